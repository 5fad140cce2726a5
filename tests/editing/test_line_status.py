"""A line's status as data and as a decision, on cases that can be worked out by hand."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import ac_check, audit, build_model, evaluate, load_plan, save_plan, solve
from mwtlib.twostage import relaxations
from tests.star import STAR, one_crew
from tests.toy import DARK_COST, toy_case

every_method = pytest.mark.parametrize("method", ["full", "compact", "decomposed"])


def back_in(plan):
    live = plan.edit.in_service.query("in_service")
    return live.groupby(["from_bus", "to_bus"]).period.min().to_dict()


@every_method
def test_a_crew_repairs_the_more_valuable_line_first(method):
    plan = solve(STAR.with_fleet(0), method, edit=one_crew)
    assert plan.objective == pytest.approx(2 * 120 + 4 * 100)
    assert back_in(plan) == {("3", "1"): 3, ("1", "2"): 5}
    assert plan.values["to 3"] == pytest.approx(np.tile([0, 0, 30, 30, 30, 30], (2, 1)))


@every_method
def test_a_turbine_changes_the_best_order(method):
    """It can reach only bus 3, and serves 25 of its 30 kW there from period 3."""
    case = STAR.replace(sites=STAR.sites[1:].assign(node="A"))
    plan = solve(case, method, edit=one_crew)
    assert back_in(plan) == {("1", "2"): 3, ("3", "1"): 5}
    assert plan.objective == pytest.approx(2 * 220 + 2 * 0.5 * 5 * 8 + 1)


def test_the_average_scenario_only_bounds_the_cost(monkeypatch):
    """In the mean wind of 30 kW, that turbine would serve all of bus 3."""
    averaged, fold = [], relaxations.fold
    monkeypatch.setattr(relaxations, "fold", lambda *given: averaged.append(1) or fold(*given))
    case = STAR.replace(sites=STAR.sites[1:].assign(node="A"))
    plan = solve(case, gap=0, edit=one_crew)
    assert averaged and plan.bound == pytest.approx(481)


def test_a_status_as_data_replaces_the_damage():
    case = toy_case().with_fleet(0)
    plan = solve(case, edit=lambda m: m.set_in_service("M", 2, 1, [1, 0, 0, 1, 1, 1]))
    assert plan.objective == pytest.approx(2 * DARK_COST) and plan.edits == (
        "set_in_service: added",
    )
    assert set(ac_check(case, plan).query("not islanded").period) >= {1, 4, 5}


def test_the_audit_goes_by_the_plan_s_statuses():
    case = STAR.with_fleet(0)
    plan = solve(case, edit=one_crew)
    for table in None, plan.edit.in_service.assign(in_service=False):
        wrong = replace(plan, edit=replace(plan.edit, in_service=table))
        assert "a damaged line's flow (kW) is above zero" in " ".join(audit(case, wrong))


def test_the_statuses_are_saved_and_loaded(tmp_path):
    plan = solve(STAR, edit=one_crew)
    save_plan(plan, tmp_path)
    assert load_plan(tmp_path).edit.in_service.equals(plan.edit.in_service)
    assert evaluate(STAR, plan.routes, edit=one_crew).objective == pytest.approx(plan.objective)


def test_a_status_is_made_whole():
    def edit(m):
        share = cp.Variable(6, bounds=[0, 0.9])
        m.set_in_service("M", 1, 2, share)

    assert solve(toy_case().with_fleet(0), edit=edit).objective == pytest.approx(6 * DARK_COST)


def test_a_switched_line_keeps_its_rating_and_its_voltage_drop():
    def edit(m):
        m.set_in_service("M", 1, 2, cp.Variable(6, boolean=True))

    for lines in "M,1,2,1,1,45; M,2,3,1,1,inf", "M,1,2,900,1,inf; M,2,3,1,1,inf":
        case = toy_case(lines=f"microgrid,from_bus,to_bus,r_ohm,x_ohm,max_kw;{lines}").with_fleet(0)
        intact = solve(case.replace(damage=None)).objective
        assert intact > 100 and solve(case, edit=edit).objective == pytest.approx(intact)


def tie_without_bounds(m):
    kw = cp.Variable(m.shed_kw().shape)
    m.inject("M", 1, kw=-kw)
    m.inject("M", 3, kw=kw)
    m.set_in_service("M", 1, 2, cp.Variable(6, boolean=True))


def with_a_free_status(then, first=lambda m: None):
    def edit(m):
        first(m)
        m.set_in_service("M", 1, 2, cp.Variable(6, boolean=True))
        then(m)

    return edit


def moved_limits(m):
    m.constraints["mine"] = m.constraints.pop("line_limits")


def own_limits_first(m):
    m.constraints["line_limits"] = [m.decisions.flow_kw <= 5]
    m.set_in_service("M", 1, 2, np.zeros(6))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda m: m.set_in_service("M", 1, 3, np.ones(6)),
            "no line between the buses 1 and 3.*: 2",
        ),
        (lambda m: m.flow_kw("M", 1, 9), "No bus 9 fits here"),
        (lambda m: m.set_in_service("M", 1, 2, np.ones(5)), r"one value for each period, \(6,\)"),
        (lambda m: m.set_in_service("M", 1, 2, cp.Variable((1, 6))), "the same in every scenario"),
        (lambda m: m.set_in_service("M", 1, 2, np.full(6, 0.5)), r"must be 0 \(out\) or 1"),
        (tie_without_bounds, "the line 1-2 of M.*give their variables bounds"),
        (with_a_free_status(lambda m: m.constraints.update(set_in_service=[])), "another name"),
        (
            with_a_free_status(moved_limits, lambda m: m.constraints.pop("shedding")),
            "'shedding' was changed",
        ),
        (own_limits_first, "cannot reach your own 'line_limits'"),
    ],
)
def test_bad_use_is_explained(edit, message):
    with pytest.raises(ValueError, match=message):
        solve(toy_case(), edit=edit)


def test_limits_that_were_moved_still_follow_a_later_injection():
    edit = with_a_free_status(lambda m: (moved_limits(m), m.inject("M", 3, kw=-9)))
    assert solve(toy_case().with_fleet(0), edit=edit).objective == pytest.approx(0, abs=1e-6)


def test_the_plain_problem_has_the_switched_lines_too():
    model = build_model(STAR.with_fleet(0))
    one_crew(model)
    assert model.problem().solve(solver="HIGHS") == pytest.approx(640)
