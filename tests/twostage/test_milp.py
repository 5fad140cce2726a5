"""Known traps of SCIP and HiGHS."""

from dataclasses import replace

import numpy as np
import pytest

from mwtlib.twostage import worker
from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, NumericalError, OutOfTimeError
from mwtlib.twostage.goal import Task
from mwtlib.twostage.highs import load_highs
from mwtlib.twostage.milp import solve_milp
from tests.twostage.programs import program_of

both_solvers = pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])


@pytest.fixture(params=["here", "in its own process"])
def anywhere(request, monkeypatch):
    if request.param != "here":
        monkeypatch.setattr(worker, "_OWN_PROCESS_TERMS", 0)


def to_the_end(bound, x):
    return False


def market_split(slack, constant=0.0):
    """Far too hard to finish. With slack, any choice is feasible; without, almost none is."""
    weights = np.random.default_rng(0).integers(100, size=(6, 50))
    halves, is_choice = weights.sum(axis=1) // 2, np.arange(56) < 50
    rows = zip(np.c_[weights, np.eye(6)], halves, halves, strict=True)
    upper = np.where(is_choice, 1, 1e4 * slack)
    program = program_of(~is_choice, list(rows), upper=upper, integer=is_choice)
    return replace(program, constant=constant)


@both_solvers
def test_an_impossible_row_without_variables_is_not_dropped(solver):
    program = program_of([0, 0], [([0, 1], 1, 1)], upper=[1, 0])
    with pytest.raises(InfeasibleError):
        solve_milp(Task(program, solver, 0), Clock(), to_the_end)


@both_solvers
def test_bounds_on_binaries_hold(solver):
    program = program_of([1, -1, -1], [], [1, 0, 0], [1, 0, 1], integer=True)
    assert solve_milp(Task(program, solver, 0), Clock(), to_the_end)[0].tolist() == [1, 0, 1]


@both_solvers
def test_bound_and_gap_count_the_constant(solver, anywhere):
    # Without the constant the gap stays at 100%, and this would never end.
    program = market_split(slack=True, constant=1e9)
    x, bound = solve_milp(Task(program, solver, 1e-4), Clock(), to_the_end)
    assert (1 - 1e-4) * program.value(x) <= bound <= program.value(x) + 1e-3


@both_solvers
def test_a_stop_gives_a_feasible_point_and_an_open_gap(solver, anywhere):
    program, found = market_split(slack=True), []

    def at_the_first_solution(bound, x):
        found.extend([] if x is None else [x])
        return bool(found)

    x, bound = solve_milp(Task(program, solver, 0), Clock(), at_the_first_solution)
    assert bound < program.value(x)
    assert program.matrix @ x == pytest.approx(program.row_lower)


@both_solvers
def test_a_stop_with_no_solution_gives_no_values(solver, anywhere):
    with pytest.raises(OutOfTimeError):
        solve_milp(
            Task(market_split(slack=False), solver, 0), Clock(), lambda bound, x: bound > -np.inf
        )


@both_solvers
def test_an_error_in_a_callback_reaches_the_caller(solver):
    def failing(bound, x):
        if x is not None:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        solve_milp(Task(market_split(slack=True), solver, 0), Clock(), failing)


@both_solvers
@pytest.mark.parametrize("big", [1e4, 1e8, 1e12])
def test_a_big_m_buys_nothing_for_free(solver, big):
    """Columns: built, size and shortfall. Building costs 30 + 1 each, and a shortfall 2 each."""
    rows = [([-big, 1, 0], -np.inf, 0), ([0, 1, 1], 50, np.inf)]
    program = program_of([30, 1, 2], rows, upper=[1, np.inf, np.inf], integer=[1, 0, 0])
    x, bound = solve_milp(Task(program, solver, 0), Clock(), to_the_end)
    assert [*x, bound] == pytest.approx([1, 50, 0, 80])


def test_a_program_that_highs_refuses_is_an_error():
    program = program_of([1], [([1], 0, 1)])
    with pytest.raises(NumericalError, match="HiGHS refused"):
        load_highs(replace(program, matrix=1e30 * program.matrix))
