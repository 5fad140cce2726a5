"""Solve a program block by block: for its cost first, and then for each tie-break cost in turn."""

from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from mwtlib.twostage.batching import batches
from mwtlib.twostage.clock import Clock
from mwtlib.twostage.copies import merge_copies
from mwtlib.twostage.errors import InfeasibleError, OutOfTimeError
from mwtlib.twostage.goal import Task
from mwtlib.twostage.highs import load_highs, run_highs
from mwtlib.twostage.milp import is_whole, solve_milp
from mwtlib.twostage.program import Program

_PRICED = 1e-7  # HiGHS's dual tolerance: a smaller dual is zero
_COST_SLACK = 1e-9  # relative: lets the optimum itself pass a row that holds the cost at it


def solve_once(program: Program, clock: Clock, tie_breaks: Sequence[np.ndarray] = ()) -> np.ndarray:
    """The optimum. Among equal ones, that with the least of each tie-break cost in turn.

    A block with integers may stop short once it has had its share of the time left.
    """
    tie_breaks = [bounded_tie_break(program, cost) for cost in tie_breaks if cost.any()]
    merged = merge_copies(program, marks=tie_breaks)
    program = merged.program
    x, all_batches = np.zeros(len(program.cost)), batches(program)
    for done, batch in enumerate(all_batches):
        clock.check()
        costs = [cost[merged.columns[batch.columns]] for cost in tie_breaks]
        costs = [cost for cost in costs if cost.any()]
        part = batch.program
        highs = load_highs(part, clock, relax=True)
        x[batch.columns] = run_highs(highs)
        if part.integer.any() and (costs or not is_whole(part, x[batch.columns])):
            # Half of an even share, since the linear programs below need time too.
            seconds = clock.work_left / (2 * (len(all_batches) - done))
            part = _with_integers_chosen(part, costs[:-1], clock, seconds)
            highs = load_highs(part, clock, relax=True)
            x[batch.columns] = run_highs(highs)
        for cost in costs:
            _keep_only_the_optima(highs)
            highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
            x[batch.columns] = run_highs(highs)
    return x.clip(program.lower, program.upper)[merged.stand_in]


def bounded_tie_break(program: Program, cost: np.ndarray) -> np.ndarray:
    """Without the columns that it would push towards no bound. It must never fall without end."""
    return np.where(program.is_endless(cost), 0, cost.astype(float))


def _keep_only_the_optima(highs: highspy.Highs) -> None:
    """By complementary slackness, the optima are the points that leave priced bounds tight."""
    solution = highs.getSolution()
    for change, values, duals in (
        (highs.changeColsBounds, solution.col_value, solution.col_dual),
        (highs.changeRowsBounds, solution.row_value, solution.row_dual),  # type: ignore[attr-defined]
    ):
        held = np.flatnonzero(np.abs(duals) > _PRICED)
        value = np.array(values)[held]
        change(len(held), held, value, value)


def _with_integers_chosen(
    program: Program, tie_breaks: list[np.ndarray], clock: Clock, seconds: float
) -> Program:
    """The program with its integers fixed at their best values, or the best found in time."""
    due, best, narrowed = clock.seconds + seconds, None, program

    def is_late(_: float, found: np.ndarray | None) -> bool:
        nonlocal best
        best = best if found is None else found
        return clock.work_left <= 0 or (best is not None and clock.seconds > due)

    for cost in program.cost, *tie_breaks:
        try:
            x, _ = solve_milp(Task(replace(narrowed, cost=cost), "HIGHS", 0.0), clock, is_late)
        except (OutOfTimeError, InfeasibleError):  # rounding can cut off the only optimum
            if best is None:
                raise
            break
        reached = cost @ x + _COST_SLACK * (1 + abs(cost @ x))
        narrowed = narrowed.with_rows(sparse.csr_array(cost[None]), -np.inf, reached)
    clock.check()
    assert best is not None
    return program.fixing(program.integer, best)
