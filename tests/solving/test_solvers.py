"""Known traps of SCIP and HiGHS, as a reader would meet them."""

import pickle

import cvxpy as cp
import highspy
import pytest

from mwtlib import SolveError, build_model, solve
from tests.reference import SMALL, reference_case

both_solvers = pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])


@both_solvers
def test_a_stop_at_the_gap_is_optimal(solver):
    plan = solve(reference_case("quarter-hours"), "full", solver, gap=0.5)
    assert plan.status == "optimal"
    assert plan.bound <= SMALL["quarter-hours"]["objective"] <= plan.objective + 1e-3


def test_a_failed_solve_never_returns_the_plan_before_it():
    case = reference_case("one-scenario")
    solve(case)
    with pytest.raises(SolveError, match="No plan meets"):
        solve(case, constraints=lambda x: [x.connected() >= 99])


def test_highs_still_works_after_a_caller_has_chosen_its_threads():
    highspy.Highs.resetGlobalScheduler(True)
    x = cp.Variable(integer=True, bounds=[0, 3])
    cp.Problem(cp.Maximize(x)).solve(solver="HIGHS", threads=3)
    plan = solve(reference_case("one-scenario"), solver="HIGHS")
    highspy.Highs.resetGlobalScheduler(True)
    assert plan.objective == pytest.approx(SMALL["one-scenario"]["objective"], rel=1e-4)


def test_a_plan_holds_no_solver_object():
    plan = solve(reference_case("one-scenario"), edit=lambda m: m.values.update(a=m.parked()))
    data = pickle.dumps(plan)
    assert b"cvxpy" not in data
    assert pickle.loads(data).summary() == plan.summary()


def test_the_model_is_vectorised():
    """Loops of scalar constraints, and large Parameters, take minutes to compile."""
    problem = build_model(reference_case("damage-5")).problem()
    assert len(problem.constraints) < 60
    assert not problem.parameters()
