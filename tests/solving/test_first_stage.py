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
    size_kwh = m.variable(stage="first", name="size", bounds=[0, 200])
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


@pytest.mark.filterwarnings("error")
def test_given_only_routes_it_is_chosen_again():
    plan = solve(DARK, edit=battery)
    assert evaluate(INTACT, plan.routes, edit=battery).objective == pytest.approx(0)


@pytest.mark.parametrize("hold", [evaluate, shadow_prices])
def test_a_plan_that_lacks_a_decision_is_refused(hold):
    with pytest.raises(ValueError, match=r"has not decided 'size'.*plan\.routes"):
        hold(DARK, solve(DARK), edit=battery)
    plan = solve(STAR, edit=one_crew)
    with pytest.raises(ValueError, match="has not decided the status of a line"):
        hold(STAR, replace(plan, edit=replace(plan.edit, in_service=None)), edit=one_crew)


def test_the_order_of_repairs_is_held_when_the_other_would_be_better():
    case = STAR.with_fleet(0)
    plan = solve(case, edit=one_crew)
    other = case.replace(buses=case.buses.assign(outage_cost_per_kwh=[0, 50, 8]))
    assert evaluate(other, plan, edit=one_crew).objective == pytest.approx(2 * 120 + 4 * 1000)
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
    with pytest.raises(ValueError, match=r"has decided 'size'.*Give the same edit="):
        evaluate(DARK, plan)
    with pytest.raises(ValueError, match="set the status of lines"):
        evaluate(STAR, solve(STAR, edit=one_crew))

    def small(m):
        battery(m)
        m.constraints["small"] = [m.values["kwh"] <= 10]

    with pytest.raises(SolveError, match=r"'small'.*first stage is held"):
        evaluate(DARK, plan, edit=small)


@pytest.mark.parametrize("hold", [evaluate, shadow_prices])
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (lambda m: [cp.Variable(6, name="kw") for _ in m.probabilities], "'kw'.*has no stage"),
        (lambda m: [cp.Variable((2, 6))], r"of shape \(2, 6\) has no stage"),
        (lambda m: [m.variable(stage="first")], "needs a name of its own"),
        (lambda m: [m.variable(stage="first", name="a") for _ in "12"], "'a'.*a name of its own"),
        (lambda m: [m.variable((3, 3), stage="first", name="a", symmetric=True)], "symmetric"),
    ],
)
def test_a_variable_that_would_have_to_be_guessed_is_solved_but_not_held(hold, variables, message):
    def edit(m):
        m.costs["own"] = sum(cp.sum(cp.abs(variable - 1)) for variable in variables(m))

    plan = solve(DARK, edit=edit)
    for again in solve(DARK, edit=edit, start=plan), evaluate(DARK, plan.routes, edit=edit):
        assert again.objective == pytest.approx(5 * DARK_COST)
    with pytest.raises(ValueError, match=message):
        hold(DARK, plan, edit=edit)


def test_variables_are_held_by_name_in_whatever_order_they_are_made():
    def generators(m, buses=(2, 3)):
        for bus in buses:
            kw = m.variable(stage="first", name=f"kw at {bus}", bounds=[0, 10 * bus])
            m.inject("M", bus, kw=kw)

    plan = solve(DARK, edit=generators)
    tried = evaluate(DARK, plan, edit=partial(generators, buses=(3, 2)))
    assert tried.edit.first_stage == pytest.approx({"kw at 2": 20, "kw at 3": 30})
    with pytest.raises(ValueError, match="has decided 'kw at 3'"):
        evaluate(DARK, plan, edit=partial(generators, buses=(1, 2)))


def test_a_whole_number_outside_its_new_bounds_is_not_held():
    def generators(m, most=9):
        count = m.variable(stage="first", name="count", integer=True, bounds=[0, most])
        m.inject("M", 2, kw=count)

    plan, fewer = solve(DARK, edit=generators), partial(generators, most=2)
    assert solve(DARK, edit=fewer, start=plan).objective == pytest.approx(5 * (DARK_COST - 2 * 4))
    with pytest.raises(ValueError, match="no such variable that can take its value"):
        evaluate(DARK, plan, edit=fewer)


def test_the_variables_of_the_short_form_are_held_too():
    def rules(m):
        return [m.connected() <= m.variable(stage="first", name="may", boolean=True)]

    plan = solve(STAR, constraints=rules)
    assert evaluate(STAR, plan, constraints=rules).objective == pytest.approx(plan.objective)
