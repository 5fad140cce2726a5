"""No test sees the future: a plan that is tried on another case keeps all that it decided first."""

import warnings
from dataclasses import replace
from functools import partial

import cvxpy as cp
import pytest

from mwtlib import SolveError, evaluate, load_plan, save_plan, shadow_prices, solve
from mwtlib.twostage import Search
from tests.star import STAR, one_crew
from tests.toy import DARK_COST, steady_wind, toy_case

DARK = toy_case(wind=steady_wind(20, 40)).with_fleet(0)
INTACT = DARK.replace(damage=None, wind=DARK.wind.query("scenario == '0'").assign(probability=1))


def battery(m, per_kwh=6):
    """At $6/kWh it pays for bus 3's 75 kWh at $8, and not for bus 2's at $5."""
    size_kwh = cp.Variable(bounds=[0, 200])
    kw = m.variable((len(m.probabilities), m.case.periods), stage="second", nonneg=True)
    m.constraints["battery"] = [m.case.hours * cp.sum(kw, axis=1) <= size_kwh]
    m.inject("M", 3, kw=kw)
    m.costs["battery"] = per_kwh * size_kwh
    m.values["kwh"] = size_kwh


def test_a_battery_keeps_its_size_on_other_damage_also_after_saving(tmp_path):
    save_plan(solve(DARK, edit=battery), tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tried = evaluate(INTACT, load_plan(tmp_path), edit=battery)
    assert tried.values["kwh"] == pytest.approx(75) and tried.objective == pytest.approx(6 * 75)


def test_given_only_routes_it_is_chosen_again_with_a_warning():
    plan = solve(DARK, edit=battery)
    with pytest.warns(UserWarning, match="chosen again.*'variable 1'.*Give the plan itself"):
        assert evaluate(INTACT, plan.routes, edit=battery).objective == pytest.approx(0)
    older = replace(plan, edit=replace(plan.edit, first_stage={}))
    with pytest.warns(UserWarning, match="The plan has no values for them"):
        evaluate(INTACT, older, edit=battery)


def test_the_order_of_repairs_is_held_when_the_other_would_be_better():
    case = STAR.with_fleet(0)
    plan = solve(case, edit=one_crew)
    other = case.replace(buses=case.buses.assign(outage_cost_per_kwh=[0, 50, 8]))
    assert evaluate(other, plan, edit=one_crew).objective == pytest.approx(2 * 120 + 4 * 1000)
    with pytest.warns(UserWarning, match="the status of lines"):
        again = evaluate(other, plan.routes, edit=one_crew)
    assert again.objective == pytest.approx(4 * 120 + 2 * 1000)


def test_prices_hold_the_size_too():
    """A kW at bus 3 frees the battery for bus 2, at $5/kWh. A smaller battery would save $6."""
    prices = shadow_prices(DARK, solve(DARK, edit=battery), edit=battery)
    assert prices.power.query("bus == '3' and period == 1").per_kw.item() == pytest.approx(2.5)


def test_a_start_is_tried_with_its_whole_first_stage(monkeypatch):
    plan, offers = solve(DARK, edit=battery), []
    monkeypatch.setattr(
        "mwtlib.twostage.Search.offer",
        lambda self, cost, read, offer=Search.offer: offers.append(cost) or offer(self, cost, read),
    )
    assert solve(INTACT, edit=battery, start=plan).objective == pytest.approx(0)
    assert offers[0] == pytest.approx(6 * 75)


def test_a_plan_with_no_edit_is_its_routes():
    plan = solve(STAR)
    assert evaluate(STAR, plan).objective == pytest.approx(plan.objective)
    assert evaluate(DARK, solve(DARK)).unserved_kwh == pytest.approx(5 * 0.5 * 70)
    assert solve(DARK).outage_cost == pytest.approx(5 * DARK_COST)


def test_a_first_stage_that_does_not_fit_is_refused():
    plan = solve(DARK, edit=battery)
    with pytest.raises(ValueError, match=r"has decided 'variable 1'.*Give the same edit="):
        evaluate(DARK, plan)
    with pytest.raises(ValueError, match="set the status of lines"):
        evaluate(STAR, solve(STAR, edit=one_crew))

    def small(m):
        battery(m)
        m.constraints["small"] = [m.values["kwh"] <= 10]

    with pytest.raises(SolveError, match=r"'small'.*whole first stage is held"):
        evaluate(DARK, plan, edit=small)


def test_a_stage_that_is_guessed_from_a_shape_is_named():
    def crews(m):
        m.costs["crews"] = cp.sum(cp.Variable((2, 6), bounds=[1, 2], name="crews"))

    with pytest.warns(UserWarning, match="as long as the scenarios: 'crews'"):
        evaluate(DARK, solve(DARK, edit=crews), edit=crews)


def test_a_whole_number_outside_its_new_bounds_is_not_held():
    def generators(m, most=9):
        count = m.variable(stage="first", integer=True, bounds=[0, most])
        m.inject("M", 2, kw=count)

    plan, fewer = solve(DARK, edit=generators), partial(generators, most=2)
    assert solve(DARK, edit=fewer, start=plan).objective == pytest.approx(5 * (DARK_COST - 2 * 4))
    with pytest.raises(ValueError, match="no such variable that can take its value"):
        evaluate(DARK, plan, edit=fewer)


def test_a_symmetric_variable_is_chosen_again_with_a_warning():
    def edit(m):
        m.costs["a"] = cp.sum(cp.abs(cp.Variable((3, 3), symmetric=True, name="links") - 1))

    plan = solve(DARK, edit=edit)
    assert solve(DARK, edit=edit, start=plan).objective == pytest.approx(5 * DARK_COST)
    with pytest.warns(UserWarning, match="chosen again for this case: 'links'"):
        evaluate(DARK, plan, edit=edit)


def test_the_variables_of_the_short_form_are_held_too():
    def rules(m):
        return [m.connected() <= cp.Variable(boolean=True)]

    plan = solve(STAR, constraints=rules)
    assert evaluate(STAR, plan, constraints=rules).objective == pytest.approx(plan.objective)
