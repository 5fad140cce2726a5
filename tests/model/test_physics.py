"""Cases small enough that the right answer is known on paper."""

import pytest

from mwtlib import solve
from tests.toy import DARK_COST, steady_wind, table, toy_case

pytestmark = pytest.mark.parametrize("method", ["full", "compact", "decomposed"])

FLEET = "unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh"
STORE = (
    "name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,"
    "p2h_kg_per_kwh,h2p_kwh_per_kg,initial_kg,min_kg,max_kg"
)
NEVER_REPAIRED = "microgrid,from_bus,to_bus; M,1,2"


def served_kwh(case, plan):
    return plan.restored.served_kw.sum() * case.hours


def energy_kwh(plan, unit):
    return 0.5 * plan.dispatch.query("unit == @unit").p_kw.sum()


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_a_full_lossless_store_serves_exactly_what_it_holds(method, minutes):
    case = toy_case(
        periods=180 // minutes,
        period_minutes=minutes,
        damage=NEVER_REPAIRED,
        hydrogen=f"{STORE}; H,M,2,70,70,1,1,0.04,25,4,0,4",  # 100 kWh
        wind=steady_wind(0, periods=180 // minutes),
    )
    assert served_kwh(case, solve(case, method)) == pytest.approx(100)


def test_an_empty_store_serves_nothing_in_the_last_period(method):
    empty = f"{STORE}; H,M,2,70,70,1,1,0.04,25,0,0,4"
    case = toy_case(damage=NEVER_REPAIRED, hydrogen=empty, wind=steady_wind(0))
    assert served_kwh(case, solve(case, method)) == pytest.approx(0, abs=1e-6)


def test_a_full_store_curtails_surplus_wind(method):
    case = toy_case(
        damage=NEVER_REPAIRED,
        fleet=f"{FLEET}; U1,wind,200,A,1,0",
        hydrogen=f"{STORE}; H,M,2,70,0,0.7,0.5,0.03,33,4,0,4",
        wind=steady_wind(200),
    )
    plan = solve(case, method)
    assert plan.objective == pytest.approx(0, abs=1e-6)
    assert plan.hydrogen.p2h_kw.max() == pytest.approx(0, abs=1e-6)
    assert plan.cur == pytest.approx(70 / 200)


def test_a_store_never_charges_while_it_discharges_even_where_that_would_pay(method):
    # Doing both would make the reactive power that the load at bus 2 needs.
    case = toy_case(
        periods=1,
        buses="microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh; M,1,0,0,0; M,2,10,24,5; M,3,0,0,0",
        damage=NEVER_REPAIRED,
        fleet=f"{FLEET}; U1,wind,50,A,1,0",
        hydrogen=f"{STORE}; H,M,2,100,100,0.7,0.5,0.03,33,4,0,4",
        wind=steady_wind(0, periods=1),
        reactive_shedding="proportional",
    )
    assert solve(case, method).outage_cost == pytest.approx(10 * 5 * 0.5)


def test_a_store_charges_from_a_turbine_on_another_bus(method):
    wind = table(steady_wind(0)).assign(available_kw=[100, 0, 0, 0, 0, 0])
    case = toy_case(
        damage=NEVER_REPAIRED,
        fleet=f"{FLEET}; U1,wind,100,A,1,0",
        hydrogen=f"{STORE}; H,M,3,100,100,1,1,0.04,25,0,0,4",
        wind=wind,
    )
    # All 50 kWh reach the dearer load, though it can take only 15 kWh at once.
    assert solve(case, method).outage_cost == pytest.approx(6 * DARK_COST - 50 * 8)


def test_a_trip_of_two_periods_from_period_one_arrives_in_period_four(method):
    case = toy_case(roads="from_node,to_node,minutes; D,A,60; A,B,600", wind=steady_wind(50))
    plan = solve(case, method)
    assert plan.routes.node.tolist()[:4] == ["D", None, None, "A"]
    assert plan.travel_cost == 2
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - 2 * 0.5 * (30 * 8 + 20 * 5))


def test_one_unit_feeds_one_of_two_sites_at_its_stop(method):
    case = toy_case(
        damage="microgrid,from_bus,to_bus; M,1,2; M,2,3",
        sites="microgrid,bus,node; M,2,D; M,3,D",
        fleet=f"{FLEET}; U1,diesel,100,D,1,0.8",
    )
    plan = solve(case, method)
    assert set(plan.routes.bus) == {"3"}
    assert plan.co2_kg == pytest.approx(0.8 * 30 * 3)


@pytest.mark.parametrize(("limit", "kw"), [("site", 30), ("microgrid", 15), ("turbine", 45)])
def test_each_wind_limit(method, limit, kw):
    fleet = f"{FLEET}; U1,wind,50,A,999,0; U2,wind,50,A,999,0; U3,wind,50,B,999,0"
    case = toy_case(damage=NEVER_REPAIRED, fleet=fleet, wind=steady_wind(15), wind_limit=limit)
    assert served_kwh(case, solve(case, method)) == pytest.approx(3 * kw)


def test_ties_take_the_least_diesel_and_then_the_least_wind(method):
    fleet = f"{FLEET}; G,diesel,100,A,1,1; W,wind,60,A,1,0"
    case = toy_case(
        damage=NEVER_REPAIRED,
        sites="microgrid,bus,node; M,2,A",
        fleet=fleet,
        hydrogen=f"{STORE}; H,M,2,50,50,1,1,0.04,25,0,0,4",
        wind=steady_wind(60),
    )
    plan = solve(case, method, constraints=lambda x: [x.connected() == 2])
    assert energy_kwh(plan, "G") == pytest.approx(3 * 10)
    assert energy_kwh(plan, "W") == pytest.approx(3 * 60)


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        pytest.param({"fleet": f"{FLEET};"}, 5 * DARK_COST, id="no units"),
        pytest.param({"sites": "microgrid,bus,node;"}, 5 * DARK_COST, id="no sites"),
        pytest.param({"damage": "microgrid,from_bus,to_bus;"}, 0, id="no damage"),
        pytest.param({"periods": 1, "wind": steady_wind(50, periods=1)}, DARK_COST, id="1 period"),
        pytest.param({"sites": "microgrid,bus,node; M,2,Far"}, 5 * DARK_COST, id="no road"),
        pytest.param({"wind": steady_wind(50)}, 5 * DARK_COST - 3 * 170 + 1, id="1 scenario"),
        pytest.param({"wind": steady_wind(50, 50)}, 5 * DARK_COST - 3 * 170 + 1, id="twins"),
        pytest.param(
            {"damage": "microgrid,from_bus,to_bus; M,2,3", "wind": steady_wind(50)},
            3 * 120 + 2,
            id="one-bus island",
        ),
    ],
)
def test_sizes_of_zero_and_one(method, changes, objective):
    plan = solve(toy_case(**changes), method)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(objective))
    assert plan.gap <= 1e-4
