from dataclasses import replace

import pytest

import mwtlib
from mwtlib.cli.orders import dark_buses, energy_not_served, hydrogen_schedule, orders, saving
from tests.docs.pages import ROOT
from tests.toy import DARK_COST, steady_wind, table, toy_case


def driven(case, stays):
    return mwtlib.evaluate(case, table(f"unit,node,arrive,leave;{stays}"))


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_orders_name_the_places_and_times_and_join_a_convoy():
    nodes = "node,name; 7,Selma; 8,Marion; 9,"
    case = toy_case(
        period_minutes=45,
        roads="from_node,to_node,minutes; D,7,20; 7,9,20; 9,8,20",
        sites="microgrid,bus,node; M,3,8",
        nodes=nodes,
        wind=steady_wind(0),
    ).with_fleet(3)
    plan = driven(case, "U1,D,1,1; U1,8,4,6; U3,D,1,1; U3,8,4,6")
    assert lines(orders(case, plan))[1:] == [
        "U1, U3",
        "1 0:00-0:45 wait at D",
        "2-3 0:45-2:15 drive to Marion (node 8), via Selma, node 9",
        "4-6 2:15-4:30 connect to bus 3 of M, at Marion (node 8): 0.0 kW",
        "U2",
        "1-6 0:00-4:30 wait at D",
    ]


def test_a_unit_may_make_room_or_end_on_the_road():
    case = toy_case()
    plan = driven(case, "U1,D,1,6")
    routes = plan.routes.assign(node=["D", None, "D", "D", None, None])
    assert [
        line.split(maxsplit=2)[2] for line in lines(orders(case, replace(plan, routes=routes)))[2:]
    ] == [
        "wait at D",
        "leave D and come back",
        "wait at D",
        "leave D",
    ]


@pytest.mark.parametrize(
    ("closure", "stays", "order"),
    [
        ("1,4", "U1,D,1,1; U1,B,5,6", "drive to B, via C"),
        ("1,4", "U1,D,1,3; U1,B,6,6", "drive to B, via A"),
        (
            "1,3",
            "U1,D,1,1; U1,B,5,6",
            "drive to B, via A; the road between D and A is closed from 0:00 to 1:00",
        ),
        (
            "3,",
            "U1,D,1,1; U1,B,4,6",
            "drive to B, via A; the road between D and A is closed from 1:00 on",
        ),
    ],
)
def test_a_drive_takes_the_way_that_is_quickest_when_it_begins(closure, stays, order):
    """By A it takes an hour, and any wait. The way by C is longer."""
    detour = 45 if closure == "1,4" else 60
    roads = f"D,A,30,{closure}; A,B,30,,; D,C,{detour},,; C,B,{detour},,"
    case = toy_case(roads=f"from_node,to_node,minutes,out_from,back_in; {roads}")
    assert lines(orders(case, driven(case, stays)))[3].split(maxsplit=2)[2] == order


def test_a_long_way_is_not_spelled_out():
    nodes = ["D", *range(30), "A"]
    roads = ";".join(f"{nodes[k]},{nodes[k + 1]},0.5" for k in range(31))
    case = toy_case(roads=f"from_node,to_node,minutes;{roads}", sites="microgrid,bus,node; M,2,A")
    assert "drive to A, via the fastest roads" in orders(case, driven(case, "U1,D,1,1; U1,A,3,6"))


def test_energy_and_saving_match_a_count_by_hand():
    """70 kW is dark for five half hours. From period 3, 50 kW serve bus 3 and half of bus 2."""
    case = toy_case(wind=steady_wind(50))
    plan, without = driven(case, "U1,D,1,1; U1,A,3,6"), mwtlib.solve(case.with_fleet(0))
    assert lines(energy_not_served(case, plan)) == [
        "Energy not served: 100.0 kWh expected, 47.6% of demand",
        "M 100.0 kWh",
    ]
    assert without.objective == pytest.approx(5 * DARK_COST)
    assert lines(saving(plan, without)) == [
        "Saving against no units: $509 (46.3%), travel included",
        "With no units the outage costs $1,100, and 175.0 kWh are not served.",
    ]


def test_a_wasted_trip_is_a_loss_and_no_outage_divides_by_nothing():
    case = toy_case(damage=None)
    plan, without = driven(case, "U1,D,1,1; U1,A,3,6"), mwtlib.solve(case.with_fleet(0))
    assert saving(plan, without).startswith("Loss against no units: $1, travel")
    assert energy_not_served(case, plan) == "Energy not served: 0.0 kWh expected, 0.0% of demand"


def test_a_units_power_is_its_mean_over_the_wind_and_its_stay():
    wind = table(steady_wind(10, 50)).assign(probability=[0.75] * 6 + [0.25] * 6)
    case = toy_case(wind=wind)
    assert lines(orders(case, driven(case, "U1,D,1,1; U1,A,3,5")))[-2].endswith("at A: 20.0 kW")


def test_a_bus_is_dark_while_it_loses_over_half_its_load():
    """From period 3, bus 3 gets its 30 kW. Bus 2 gets 20 of 40 kW, or with less wind only 15."""
    for kw, bus_2 in (
        (50, ["1-2 0:00-1:00 buses 2, 3"]),
        (45, ["1-2 0:00-1:00 bus 3", "1-5 0:00-2:30 bus 2"]),
    ):
        case = toy_case(wind=steady_wind(kw))
        assert lines(dark_buses(case, driven(case, "U1,D,1,1; U1,A,3,6")))[1:] == ["M", *bus_2]


def test_darkness_follows_the_load_profile():
    rows = ";".join(f"M,{period},0.25" for period in range(1, 7))
    case = toy_case(profiles=f"microgrid,period,load_factor;{rows}").with_fleet(0)
    assert lines(dark_buses(case, mwtlib.solve(case)))[2:] == ["1-5 0:00-2:30 buses 2, 3"]


def test_darkness_is_weighed_over_each_scenarios_own_damage_and_load():
    """The line is out only in scenario 1. That has most of the load until period 2, then little."""
    rows = ";".join(f"1,M,{period},{3 if period <= 2 else 0.5}" for period in range(1, 7))
    rows += "".join(f";0,M,{period},1" for period in range(1, 7))
    case = toy_case(
        wind=steady_wind(0, 0),
        damage="scenario,microgrid,from_bus,to_bus,back_in; 1,M,1,2,6",
        profiles=f"scenario,microgrid,period,load_factor;{rows}",
    ).with_fleet(0)
    plan = mwtlib.solve(case)
    assert lines(dark_buses(case, plan))[2:] == ["1-2 0:00-1:00 buses 2, 3"]
    kwh = 0.5 * 70 * (2 * 3 + 3 * 0.5) * case.hours
    assert energy_not_served(case, plan).startswith(f"Energy not served: {kwh:.1f} kWh")


def test_a_case_with_no_store_and_no_outage_has_neither_list():
    case = toy_case(damage=None)
    plan = mwtlib.solve(case)
    assert (hydrogen_schedule(case, plan), dark_buses(case, plan)) == ("", "")


def test_the_hydrogen_schedule_joins_like_periods():
    case = mwtlib.load_case(ROOT / "data/starter")
    plan = mwtlib.solve(case)
    first = plan.scenarios.iloc[0]
    period, in_first = plan.hydrogen.period, plan.hydrogen.scenario == first.scenario
    hydrogen = plan.hydrogen.assign(
        h2p_kw=10.0 * (period <= 3) + 0.1 * (period == 9) + 8.0 * ((period == 6) & ~in_first),
        p2h_kw=20.0 * (period.between(4, 5) | ((period == 6) & in_first)),
        level_kg=period / 10,
    )
    mixed = f"give {8 * (1 - first.probability):.1f} kW and draw {20 * first.probability:.1f} kW"
    assert lines(hydrogen_schedule(case, replace(plan, hydrogen=hydrogen)))[1:] == [
        "H1, at bus 4 of North, starts with 4.0 kg",
        "1-3 0:00-1:30 give 10.0 kW; 0.3 kg left",
        "4-5 1:30-2:30 draw 20.0 kW; 0.5 kg left",
        f"6 2:30-3:00 {mixed}, as the wind decides; 0.6 kg left",
        "7-12 3:00-6:00 stand by; 1.2 kg left",
    ]
