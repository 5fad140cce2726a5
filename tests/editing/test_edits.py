"""The open model: what an edit can do, and what it is told when it cannot."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from mwtlib import SolveError, ac_check, audit, build_model, evaluate, load_plan, save_plan, solve
from mwtlib.auditing import GROUPS
from mwtlib.editing import compiling
from tests.random_edits import KINDS, trial
from tests.reference import SMALL, reference_case
from tests.reference_edits import EDITS, reference_edit
from tests.toy import DARK_COST, steady_wind, toy_case

METHODS = ["full", "compact", "decomposed"]
every_method = pytest.mark.parametrize("method", METHODS)


def toy(**changes):
    """The turbine can supply from period 3, and the line is back in period 6."""
    return toy_case(**{"wind": steady_wind(20, 40)} | changes)


@pytest.mark.parametrize("name", EDITS)
def test_the_reference_edits_give_their_optima(name):
    gap, expected = 1e-3 if name == "cvar" else 1e-4, EDITS[name]
    plan = solve(reference_case(expected["case"]), gap=gap, edit=reference_edit(name))
    assert plan.status == "optimal" and plan.gap <= gap
    assert plan.bound <= expected["objective"] + 0.01 and expected["bound"] <= plan.objective + 0.01


@pytest.mark.parametrize("seed", [*range(len(KINDS) + 10), 412])  # 412 has a big M
def test_random_edits_give_the_optimum_of_the_plain_problem(seed):
    assert trial(seed)[1] is None


def test_the_model_is_a_plain_cvxpy_problem():
    model = build_model(reference_case("one-scenario"))
    assert set(model.constraints) == {*GROUPS, "parked_or_on_road"}
    assert list(model.costs) == ["travel", "outage"]
    assert model.problem().solve(solver="HIGHS", mip_rel_gap=0) == (
        pytest.approx(SMALL["one-scenario"]["objective"])
    )
    assert model.parked(unit="U1").value[0] == pytest.approx(1)


@every_method
def test_costs_are_paid_once_or_by_scenario(method):
    def edit(m):
        m.costs = m.costs | {"fee": 7}
        m.costs["fuel"] = 2 * m.case.hours * cp.sum(m.output_kw(), axis=1)

    plain, plan = solve(toy()), solve(toy(), method, edit=edit)
    assert plan.costs == pytest.approx(plain.costs | {"fee": 7, "fuel": 2 * 0.5 * 3 * 30})
    assert plan.objective == pytest.approx(plain.objective + 97)
    assert plan.outage_cost == pytest.approx(plain.outage_cost)
    assert plan.edits == ("cost fee: added", "cost fuel: added") and plain.edits == ()


@every_method
def test_an_objective_may_be_negative(method):
    plan = solve(toy(), method, edit=lambda m: m.costs.update(grant=-1e6))
    assert plan.objective == pytest.approx(solve(toy()).objective - 1e6, rel=1e-4)
    assert plan.status == "optimal" and plan.bound <= plan.objective and 0 <= plan.gap <= 1e-4


@pytest.mark.parametrize(
    ("groups", "saved"),
    [
        ([], 3 * 0.5 * (20 * 8 + 30 * 8 + 10 * 5) / 2),
        (["wind_limit"], 3 * 0.5 * (30 * 8 + 20 * 5)),
        (["wind_limit", "unit_capacity"], 5 * DARK_COST),
        (["unit_capacity"], 5 * 0.5 * (30 * 8 + 10 * 5 + 30 * 8 + 40 * 5) / 2),  # ξ at both sites
        (["depots"], 5 * 0.5 * (20 * 8 + 30 * 8 + 10 * 5) / 2),
        (["travel_times"], 4 * 0.5 * (20 * 8 + 30 * 8 + 10 * 5) / 2),
        (["line_limits"], 5 * DARK_COST),
    ],
)
@every_method
def test_deleting_a_group_has_the_effect_that_it_has_in_the_equations(method, groups, saved):
    plan = solve(
        toy(), method, edit=lambda m: [m.constraints.pop(name) for name in groups] and None
    )
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - saved, abs=1e-4)
    assert set(plan.edits) == {f"{name}: deleted" for name in groups}


def battery(m):
    size = cp.Variable(integer=True, bounds=[0, 3])
    given = cp.Variable((len(m.probabilities), m.case.periods), nonneg=True)
    m.constraints["battery"] = m.case.hours * cp.sum(given, axis=1) <= 10 * size
    m.costs["battery"] = size
    m.inject("M", 3, kw=given)
    m.values.update({"size": size, "given": given, "=volts": m.voltage_squared("M", 3)})


@every_method
def test_a_new_device_serves_load_and_hands_its_values_back(method):
    plan = solve(toy().with_fleet(0), method, edit=battery)
    assert plan.costs == pytest.approx({"travel": 0, "outage": 5 * DARK_COST - 240, "battery": 3})
    assert plan.values["size"] == 3
    assert plan.values["given"].sum(axis=1) == pytest.approx([60, 60])
    assert plan.values["=volts"].ravel() == pytest.approx(plan.buses.query("bus == '3'").v_pu ** 2)
    assert "battery: added" in repr(plan)


def test_the_audit_counts_injections_and_skips_only_what_was_deleted():
    def edit(m):
        battery(m)
        del m.constraints["wind_limit"]

    case = toy()
    plan = solve(case, edit=edit)

    def violations(**changes):
        return " ".join(audit(case, replace(plan, edit=replace(plan.edit, **changes))))

    assert "real balance" in violations(injections=plan.edit.injections.assign(p_kw=0.0))
    assert "above the wind on offer" in violations(waived=())
    assert "the objective is" in violations(costs=plan.costs | {"outage": 1e6})
    lit = ac_check(case.with_fleet(0), solve(case.with_fleet(0), edit=battery)).query("islanded")
    assert lit.served_kw.sum() == pytest.approx(120) and lit.extra_kw.max() < 0.01


def test_a_plan_that_breaks_its_edit_is_withheld(monkeypatch):
    compile_it = compiling._program

    def without_that_row(*arguments):
        program = compile_it(*arguments)
        program.row_upper[program.row_upper == 0.125] = np.inf
        return program

    monkeypatch.setattr(compiling, "_program", without_that_row)
    with pytest.raises(SolveError, match="breaks the group 'home'"):
        solve(toy(), edit=lambda m: m.constraints.update(home=[cp.sum(m.connected()) <= 0.125]))


def test_an_edited_plan_is_saved_and_loaded_whole(tmp_path):
    plan = solve(toy(), edit=battery)
    save_plan(plan, tmp_path)
    for again in load_plan(tmp_path), pickle.loads(pickle.dumps(plan)):
        assert (again.summary(), again.costs, again.edits) == (
            plan.summary(),
            plan.costs,
            plan.edits,
        )
        np.testing.assert_equal(again.values, plan.values)
        pd.testing.assert_frame_equal(again.edit.injections, plan.edit.injections)
        assert audit(toy(), again) == []
    save_plan(solve(toy()), tmp_path)
    assert load_plan(tmp_path).edits == () and not (tmp_path / "injections.csv").exists()


def test_evaluate_holds_the_routes_and_still_chooses_the_edit_s_own_variables():
    home = pd.DataFrame(columns=["unit", "node", "arrive", "leave"])
    plan = evaluate(toy(), home, edit=battery)
    assert plan.objective == pytest.approx(5 * DARK_COST - 240 + 3)
    assert set(plan.routes.node) == {"D"}
    early = pd.DataFrame({"unit": ["U1"], "node": "A", "arrive": 1, "leave": 6})
    assert evaluate(toy(), early, edit=lambda m: m.constraints.pop("depots")).travel_cost == 0


def test_units_that_are_alike_are_told_apart_once_they_are_named():
    case = toy().with_fleet(3)
    plan = solve(case, constraints=lambda m: [m.output_kw(unit=["U1", "U3"]) == 0])
    assert set(plan.dispatch.query("p_kw > 1e-6").unit) == {"U2"}


@every_method
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda m: m.constraints.update(fine=m.parked() <= 1, lit=m.shed_kw() == 0),
            r"'lit' \(line \d+\)\. Relax",
        ),
        (lambda m: m.constraints.update(rush=m.parked("B")[1] == 1), "constraints 'rush' "),
        (lambda m: m.constraints.update(half=2 * cp.sum(m.connected()) == 1), "'half'"),
        (lambda m: m.constraints.update(volts=m.voltage_squared("M", 2) >= 2), "'volts'"),
        (lambda m: m.inject("M", 3, kw=-5), "meets the injections. .* bus 3 of M"),
        (lambda m: m.costs.update(gain=cp.Variable()), "'gain' can fall without end"),
    ],
)
def test_an_edit_that_cannot_be_met_is_named(method, edit, message):
    with pytest.raises(SolveError, match=message):
        solve(toy(), method, edit=edit)


def test_an_edit_that_cannot_be_met_is_named_at_the_paper_s_size():
    with pytest.raises(SolveError, match="No plan meets the constraints 'hospital'"):
        solve(
            reference_case("damage-5"),
            edit=lambda m: m.constraints.update(hospital=m.shed_kw("MG1", 11) == 0),
        )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.constraints.update(a=cp.square(m.shed_kw()) <= 1), "'a' is not linear"),
        (lambda m: m.constraints.update(a=cp.abs(m.shed_kw()) >= 1), "'a' is not linear"),
        (lambda m: m.constraints.update(a=[1 < 2]), "'a' must be a list of CVXPY constraints"),
        (lambda m: m.constraints.update(a=m.shed_kw() <= np.nan), "'a' holds NaN|NaN"),
        (lambda m: m.constraints.update(a=m.shed_kw() <= np.ones(5)), r"at `.*a=m.shed.*\(2, 6\)"),
        (lambda m: m.costs.update(a=m.output_kw()), r"'a' has the shape \(2, 6\)"),
        (lambda m: m.costs.update(a=m.parked() @ m.parked()), "'a' is not linear"),
        (lambda m: m.costs.update(a="ten"), "'a' must be a number"),
        (lambda m: m.inject("M", 3, kw=np.ones(5)), "bus 3 of M has the shape"),
        (lambda m: m.inject("M", 9, kw=1), "No bus 9 fits here"),
        (lambda m: m.inject("M", None, kw=1), "Name one bus"),
        (lambda m: [m.parked() <= 1], "would be ignored"),
    ],
)
def test_a_mistaken_edit_is_explained(edit, message):
    with pytest.raises(ValueError, match=message):
        solve(toy(), edit=edit)
