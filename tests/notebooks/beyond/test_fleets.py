"""Notebooks 17, 18, 20 and 22. The toy's dark buses need 40 kW at $5 and 30 kW at $8 a kWh.

A unit leaves the depot after period 1, drives in period 2 for $1, and works at A from period 3.
"""

from functools import partial

import pytest

from mwtlib import solve
from tests.extension_cells import defined
from tests.toy import DARK_COST, steady_wind, table, toy_case

TRUCKS, DIESEL, PLACING = defined(17), defined(18), defined(20)
FLEET = "unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh;"


def trucks_alone(count, kw, **changes):
    case = TRUCKS["with_trucks"](
        toy_case(wind=steady_wind(0, periods=8), periods=8, **changes), count, kw
    )
    return case.replace(fleet=case.fleet.query("unit != 'U1'"))


@pytest.mark.parametrize(("count", "saved"), [(1, 30 * 8), (2, 45 * 8 + 15 * 5)])
def test_each_truck_gives_its_charge_to_the_dearest_load(count, saved):
    edit = partial(TRUCKS["battery_trucks"], kwh=30, recharge=False)
    plan = solve(trucks_alone(count, 100), edit=edit)
    assert plan.objective == pytest.approx(5 * DARK_COST + count - saved)
    assert plan.values["BAT1"][0, [0, -1]] == pytest.approx([30, 0], abs=1e-6)


@pytest.mark.parametrize(("efficiency", "second_kwh"), [(1, 15), (0.6, 9)])
def test_a_truck_fetches_power_from_a_live_site(efficiency, second_kwh):
    """It empties at B in period 3, draws 30 kW at A in period 5, and is back for period 7."""
    case = trucks_alone(
        1,
        30,
        damage="microgrid,from_bus,to_bus,back_in; M,2,3,8",
        roads="from_node,to_node,minutes; D,B,30; A,B,30",
    )
    edit = partial(TRUCKS["battery_trucks"], kwh=15, efficiency=efficiency)
    assert solve(case, edit=edit).outage_cost == pytest.approx(8 * (7 * 15 - 15 - second_kwh))


def test_a_truck_cannot_recharge_in_the_dark():
    case = trucks_alone(1, 30, damage="microgrid,from_bus,to_bus; M,1,2")
    plan = solve(case, edit=partial(TRUCKS["battery_trucks"], kwh=15, efficiency=1))
    assert plan.outage_cost == pytest.approx(8 * DARK_COST - 15 * 8)


@pytest.mark.parametrize(
    ("fuel", "cap_kg", "kwh", "saved"),
    [(1, None, 75, 45 * 8 + 30 * 5), (6, None, 45, 45 * 8), (1, 25, 50, 45 * 8 + 5 * 5)],
)
def test_a_generator_runs_while_its_fuel_pays_and_the_cap_allows(fuel, cap_kg, kwh, saved):
    case = toy_case(wind=steady_wind(0), fleet=FLEET + "G,diesel,50,D,1,0.5")
    edit = partial(DIESEL["diesel"], fuel_per_kwh=fuel, co2_kg_per_kwh=0.5, cap_kg=cap_kg)
    plan = solve(case, edit=edit)
    assert plan.costs == pytest.approx(
        {"travel": 1, "outage": 5 * DARK_COST - saved, "fuel": fuel * kwh}
    )
    assert plan.co2_kg == pytest.approx(0.5 * kwh)


def test_the_cap_holds_on_average_so_a_calm_day_may_use_it_all():
    case = toy_case(wind=steady_wind(0, 50), fleet=FLEET + "G,diesel,50,D,1,1; T,wind,50,D,1,0")
    plan = solve(case, edit=partial(DIESEL["diesel"], fuel_per_kwh=0, co2_kg_per_kwh=1, cap_kg=20))
    # 40 kWh at $8 when calm; the turbine's 75 kWh when windy.
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - (40 * 8 + 45 * 8 + 30 * 5) / 2)


def forked(bus):
    """Buses 2 and 3 each hang from the substation, and one is cut off. The wind averages 20 kW."""
    return toy_case(
        wind=steady_wind(10, 30),
        lines="microgrid,from_bus,to_bus,r_ohm,x_ohm; M,1,2,1,1; M,1,3,1,1",
        damage=f"microgrid,from_bus,to_bus,back_in; M,1,{bus},6",
    )


@pytest.mark.parametrize(
    ("failed", "starts", "saved"),
    [([2, 3], [0, 1, 0], 5 * 80 + 3 * 50 - 1), ([2, 2, 3], [1, 0, 0], 2 * 5 * 50 + 3 * 80 - 1)],
)
def test_the_turbine_waits_where_a_late_start_would_cost_most(failed, starts, saved):
    """It saves $50 a period at A and $80 at B, and loses two periods if it waits at the other."""
    copies = PLACING["side_by_side"]([forked(bus) for bus in failed])
    edit = partial(PLACING["same_start"], stops=["A", "B", "D"], copies=len(failed))
    plan = solve(copies, edit=edit)
    assert plan.values["starts"] == pytest.approx(starts)
    assert plan.objective == pytest.approx(sum({2: 500, 3: 600}[bus] for bus in failed) - saved)


def test_the_knapsack_keeps_to_its_budget_and_to_one_offer_of_a_group():
    """Both sets of ties would save 190, and the keenest offers first 160."""
    offers = table("group,most,price,saving; ties,1,3,90; ties,1,4,100; truck,5,2,35; tank,1,9,170")
    taken = defined(22, "knapsack")["knapsack"](offers, budget=8)
    assert taken.times.to_dict() == {1: 1, 2: 2}
