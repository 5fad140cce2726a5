"""`Case.from_period`, and the units on the road that it leaves."""

from dataclasses import replace

import numpy as np
import pytest

from mwtlib import CaseError, evaluate, load_case, save_case, solve, wind_scenarios
from mwtlib.cli.orders import orders
from tests.random_cases import random_case
from tests.toy import DARK_COST, steady_wind, table, toy_case

LIT_COST = 0.5 * 20 * 5  # a period in which 50 kW serve bus 3 and half of bus 2
STORE = (
    "name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,h2p_kwh_per_kg,"
    "initial_kg,min_kg,max_kg; H,M,3,{p2h_kw},10,1,1,0.1,10,{initial_kg},0,50"
)


@pytest.fixture(scope="module")
def case():
    """The turbine drives in periods 2 and 3. The fuel cell burns 0.5 kg in each dark period."""
    return toy_case(
        wind=steady_wind(50),
        roads="from_node,to_node,minutes; D,A,60; A,B,30",
        hydrogen=STORE.format(p2h_kw=0, initial_kg=5),
    )


@pytest.fixture(scope="module")
def plan(case):
    return solve(case)


def left_to_pay(case, plan, period):
    """Travel and outage from `period` on, summed from the tables of a plan with one scenario."""
    driving = plan.routes[plan.routes.node.isna() & (plan.routes.period >= period)]
    shed = plan.buses[plan.buses.period >= period].merge(case.buses).merge(case.profiles)
    outage = case.hours * shed.shed_kw @ (shed.outage_cost_per_kwh + shed.price_per_kwh)
    return driving.merge(case.fleet, on="unit").travel_cost_per_period.sum() + outage


def test_what_remains_matches_a_count_by_hand(case, plan):
    rest = case.from_period(3, plan)
    assert rest.periods == 4
    assert rest.fleet[["depot", "available_from"]].to_numpy().tolist() == [["A", 2]]
    assert rest.damage[["out_from", "back_in"]].to_numpy().tolist() == [[1, 4]]
    assert rest.hydrogen.initial_kg.tolist() == pytest.approx([4])
    assert rest.stops.node.tolist() == ["D"]
    # One period on the road with 10 kW for bus 3, and two with 60 kW for the 70 kW of load.
    again = solve(rest)
    assert again.objective == pytest.approx(1 + (DARK_COST - 0.5 * 10 * 8) + 2 * 0.5 * 10 * 5)
    assert "drive on to A" in orders(rest, again)


def test_the_first_period_leaves_the_whole_case_and_the_last_no_damage(case, plan):
    assert case.from_period(1, plan) == case
    last = case.from_period(6, plan)
    assert (last.periods, len(last.damage), "available_from" in last.fleet) == (1, 0, False)


def test_later_damage_profiles_and_drawn_wind_move_up():
    rows = ";".join(f"M,{period},{period / 10}" for period in range(1, 7))
    case = toy_case(
        damage="microgrid,from_bus,to_bus,out_from,back_in; M,1,2,1,3; M,2,3,5,",
        profiles=f"microgrid,period,load_factor;{rows}",
    )
    rest = case.from_period(3, solve(case))
    assert rest.damage[["to_bus", "out_from", "back_in"]].to_numpy().tolist() == [["3", 3, np.inf]]
    assert rest.profiles.load_factor.tolist() == [0.3, 0.4, 0.5, 0.6]
    before, after = wind_scenarios(case), wind_scenarios(rest)
    assert after.names == before.names
    assert after.probabilities == pytest.approx(before.probabilities)
    assert (after.available_kw == before.available_kw[:, :, 2:]).all()


def test_tanks_are_those_of_the_scenario_or_their_mean():
    """A gust of 10 kW to spare in period 1 makes 0.5 kg, which the calm after it will need."""
    wind = table(steady_wind(0, 0)).assign(probability=np.repeat([0.75, 0.25], 6))
    wind.loc[(wind.scenario == 1) & (wind.period == 1), "available_kw"] = 80
    case = toy_case(wind=wind, hydrogen=STORE.format(p2h_kw=10, initial_kg=0))
    profiles = table("microgrid,period,price_per_kwh; M,1,5; M,2,4; M,3,3; M,4,2; M,5,1; M,6,0")
    case = case.with_fleet(1, depot="A", capacity_kw=80).replace(profiles=profiles)
    plan = solve(case)
    levels = [case.from_period(2, plan, s).hydrogen.initial_kg[0] for s in (0, "1", None)]
    assert levels == pytest.approx([0, 0.5, 0.125])
    assert wind_scenarios(case.from_period(2, plan, 1)).names == ("0", "1")


@pytest.mark.parametrize("seed", range(12))
def test_with_no_news_the_optimum_is_what_was_left_to_pay(seed):
    case = random_case(seed)
    case = case.replace(wind=case.wind[case.wind.scenario == "0"].assign(probability=1))
    plan = solve(case, gap=0)
    while case.periods > 2:
        due = left_to_pay(case, plan, 2)
        case = case.from_period(2, plan)
        plan = solve(case, gap=0)
        assert plan.objective == pytest.approx(due, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("name", ["rest", "rest.xlsx"])
def test_it_saves_and_loads_like_any_case(case, plan, tmp_path, name):
    rest = case.from_period(3, plan)
    save_case(rest, tmp_path / name)
    loaded = load_case(tmp_path / name)
    assert loaded == rest and loaded.fleet.available_from.tolist() == [2]


def test_a_unit_that_never_parks_again_stays_on_the_road(case):
    leaving = evaluate(case, table("unit,node,arrive,leave; U1,D,1,2"))
    rest = case.from_period(4, leaving)
    again = solve(rest)
    assert (rest.fleet.available_from[0], again.travel_cost) == (4, 3)
    assert "stay on the road" in orders(rest, again)


@pytest.mark.parametrize(
    ("period", "scenario", "message"),
    [
        (7, None, "no period 7. Use 1 to 6"),
        (0, None, "period"),
        (2.5, None, "whole"),
        (2, "calm", "calm"),
        (2, ["0"], "only one scenario"),
    ],
)
def test_a_bad_period_or_scenario_is_refused(case, plan, period, scenario, message):
    with pytest.raises(CaseError, match=message):
        case.from_period(period, plan, scenario)


def test_a_plan_of_another_case_is_refused(case, plan):
    for other, reason in (
        (case.from_period(2, plan), "it has 6 periods"),
        (case.replace(hydrogen=None), "its stores are H"),
        (case.with_fleet(2), "U2"),
        (case.with_road_times(2), "cannot arrive"),
    ):
        with pytest.raises(CaseError, match=f"not one of this case: .*{reason}"):
            other.from_period(2, plan)
    with pytest.raises(CaseError, match="leaves 99 kg in H"):
        case.from_period(2, replace(plan, hydrogen=plan.hydrogen.assign(level_kg=99.0)))
    with pytest.raises(TypeError, match="needs a Plan"):
        case.from_period(2, plan.routes)


@pytest.mark.parametrize("method", ["compact", "decomposed"])
def test_a_late_unit_pays_for_the_road_and_then_serves(method):
    case = toy_case(wind=steady_wind(50)).with_fleet(1, depot="A", available_from=3)
    plan = solve(case, method)
    assert (plan.travel_cost, plan.outage_cost) == pytest.approx((2, 2 * DARK_COST + 3 * LIT_COST))


def test_a_unit_makes_room_for_one_that_arrives_even_with_no_site():
    """U1 must leave the depot for period 3, and is on the road for one period on its way to A."""
    case = toy_case(sites="microgrid,bus,node;", stops="node,max_units; D,1; A,1")
    plan = solve(case.with_fleet(2, available_from=[1, 3]))
    assert plan.travel_cost == 2 + 1


@pytest.mark.parametrize("seed", [3, 4, 7, 9, 14, 20])
def test_late_units_are_routed_as_in_the_papers_equations(seed):
    case = random_case(seed)
    case = case.replace(fleet=case.fleet.assign(available_from=lambda fleet: fleet.index + 1))
    expected = solve(case, "full", "HIGHS", gap=0).objective
    assert solve(case, gap=0).objective == pytest.approx(expected, rel=3e-6, abs=1e-4)


def test_a_line_keeps_the_status_that_the_edit_gave_it():
    def switch(m):
        m.set_in_service("M", 1, 2, np.array([0, 0, 1, 0, 1, 0]))

    case = toy_case(damage="microgrid,from_bus,to_bus,back_in; M,2,1,6; M,2,3,4").with_fleet(0)
    rest = case.from_period(2, solve(case, edit=switch))
    spells = rest.damage[["to_bus", "out_from", "back_in"]].to_numpy().tolist()
    assert spells == [["2", 1, 2], ["2", 3, 4], ["2", 5, np.inf], ["3", 1, 3]]


@pytest.fixture(scope="module")
def uncertain():
    """Scenario 0 has lost line 1-2, and scenario 1 line 2-3 with half the load from period 4."""
    profiles = [f",M,{period},1" for period in range(1, 7)] + ["1,M,4,0.5", "1,M,5,0.5"]
    return toy_case(
        wind=steady_wind(50, 50),
        damage="scenario,microgrid,from_bus,to_bus,back_in; 0,M,1,2,6; 1,M,2,3,6",
        profiles=";".join(["scenario,microgrid,period,load_factor", *profiles]),
        hydrogen=STORE.format(p2h_kw=0, initial_kg=5),
    )


def test_only_the_damage_and_load_that_came_true_go_on(uncertain):
    rest = uncertain.from_period(4, solve(uncertain), scenario=1)
    assert rest.damage.to_numpy().tolist() == [["M", "2", "3", 1, 3]]
    assert rest.profiles.load_factor.tolist() == [0.5, 0.5, 1]
    assert wind_scenarios(rest).names == ("0", "1")


def test_with_no_news_every_scenario_goes_on(uncertain):
    plan = solve(uncertain)
    rest = uncertain.from_period(4, plan)
    assert rest.damage[["scenario", "back_in"]].to_numpy().tolist() == [["0", 3], ["1", 3]]
    assert rest.profiles.query("scenario == '1'").period.tolist() == [1, 2]
    assert uncertain.from_period(1, plan) == uncertain
    with pytest.raises(CaseError, match="No scenario 2"):
        uncertain.from_period(4, plan, scenario=2)
