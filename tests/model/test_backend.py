"""Known traps of CVXPY's interfaces to SCIP and HiGHS."""

import pickle

import cvxpy as cp
import highspy
import numpy as np
import pytest

from mwtlib import SolveError, solve
from mwtlib.model import equations
from mwtlib.model.backend import InfeasibleError, OutOfTimeError, Search, minimise, solve_program
from mwtlib.model.cuts import SecondStage
from mwtlib.model.data import from_case
from mwtlib.model.grid import Detail, Grid
from mwtlib.model.lp import Builder
from mwtlib.model.master import build_master
from mwtlib.model.routing import unit_classes
from tests.reference import SMALL, reference_case

both_solvers = pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])


def search(solver, gap=0.0, seconds=1e9):
    return Search(solver, gap, lambda: seconds)


def market_split(slack):
    """Far too hard to finish. With slack, any choice is feasible; without, almost none is."""
    weights = np.random.default_rng(0).integers(100, size=(6, 50))
    x = cp.Variable(50, integer=True, bounds=[0, 1])
    miss = cp.Variable(6, bounds=[0, 1e4 if slack else 0])
    return x, cp.sum(miss), [weights @ x + miss == weights.sum(axis=1) // 2]


@both_solvers
def test_an_impossible_row_without_variables_is_not_dropped(solver):
    x = cp.Variable(2, integer=True, bounds=[0, 1])
    with pytest.raises(InfeasibleError):
        minimise(cp.sum(x), 0, [], search(solver), rules=[np.zeros(2) @ x >= 1])
    lp = Builder()
    lp.columns(0, 1)
    lp.add(lp.rows(1, 1), lp.columns(0, 0))
    with pytest.raises(InfeasibleError):
        solve_program(lp.build(), search(solver))


@both_solvers
def test_bounds_on_binaries_hold(solver):
    lp = Builder()
    lp.columns([1, 0, 0], [1, 0, 1], [1, -1, -1], integer=True)
    assert solve_program(lp.build(), search(solver))[0].tolist() == [1, 0, 1]


@both_solvers
def test_bound_and_gap_count_the_constant(solver):
    _, cost, constraints = market_split(slack=True)
    # Without the constant the gap stays at 100%, and this would never end.
    bound = minimise(cost, 1e9, constraints, search(solver, gap=1e-4))
    assert (1 - 1e-4) * (1e9 + cost.value) <= bound <= 1e9 + cost.value + 1e-3


@both_solvers
def test_a_time_limit_gives_a_feasible_point_and_an_open_gap(solver):
    _, cost, constraints = market_split(slack=True)
    bound = minimise(cost, 0, constraints, search(solver, seconds=1))
    assert bound < cost.value
    assert constraints[0].violation().max() < 1e-4


@both_solvers
def test_a_time_limit_with_no_solution_leaves_no_values(solver):
    x, cost, constraints = market_split(slack=False)
    with pytest.raises(OutOfTimeError):
        minimise(cost, 0, constraints, search(solver, seconds=0.2))
    assert x.value is None


@both_solvers
def test_a_stop_at_the_gap_is_optimal_and_says_nothing_of_accuracy(solver, recwarn):
    plan = solve(reference_case("quarter-hours"), "full", solver, gap=0.5)
    assert plan.status == "optimal"
    assert plan.bound <= SMALL["quarter-hours"]["objective"] <= plan.objective + 1e-3
    assert not [warning for warning in recwarn if "inaccurate" in str(warning.message)]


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
    plan = solve(reference_case("one-scenario"), "full")
    data = pickle.dumps(plan)
    assert b"cvxpy" not in data
    assert pickle.loads(data).summary() == plan.summary()


@pytest.mark.parametrize("name", ["line-limits", "wind-per-microgrid", "two-sizes-one-site"])
def test_cuts_from_the_duals_never_rise_above_the_cost(name):
    data = from_case(reference_case(name))
    grid = Grid(data)
    wired = Detail(np.ones(grid.islands, bool), Detail.least(grid).moded)
    master = build_master(grid, wired, unit_classes(data), ruled=False)
    second_stage = SecondStage(data, master)
    points = np.random.default_rng(0).random((5, len(master.steps))) ** 3
    cuts = [second_stage.cuts(point) for point in points]
    assert cuts[0].slope.min() < 0
    for cut in cuts:
        for point, there in zip(points, cuts, strict=True):
            assert (cut.intercept + cut.slope @ point <= there.value + 1e-4).all()


def test_the_full_model_is_vectorised():
    """Loops of scalar constraints, and large Parameters, take minutes to compile."""
    data = from_case(reference_case("damage-5"))
    x = equations.declare(data)
    rows = [
        row for group in equations.FIRST_STAGE + equations.SECOND_STAGE for row in group(data, x)
    ]
    assert len(rows) < 60
    assert not [row for row in rows if row.parameters()]
