from dataclasses import replace

import pytest

import mwtlib
from mwtlib.runs.orders import energy_not_served, orders, saving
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
    ).with_fleet(3)
    plan = driven(case, "U1,D,1,1; U1,8,4,6; U3,D,1,1; U3,8,4,6")
    assert lines(orders(case, plan))[1:] == [
        "U1, U3",
        "1 0:00-0:45 wait at D",
        "2-3 0:45-2:15 drive to Marion (node 8), via Selma, node 9",
        "4-6 2:15-4:30 connect to bus 3 of M, at Marion (node 8)",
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
    assert lines(saving(case, plan, without)) == [
        "Saving against no units: $509 (46.3%), travel included",
        "With no units the outage costs $1,100, and 175.0 kWh are not served.",
    ]


def test_a_wasted_trip_is_a_loss_and_no_outage_divides_by_nothing():
    case = toy_case(damage=None)
    plan, without = driven(case, "U1,D,1,1; U1,A,3,6"), mwtlib.solve(case.with_fleet(0))
    assert saving(case, plan, without).startswith("Loss against no units: $1, travel")
    assert energy_not_served(case, plan) == "Energy not served: 0.0 kWh expected, 0.0% of demand"
