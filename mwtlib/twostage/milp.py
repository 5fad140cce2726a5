"""Solve one integer program, and make sure that its solution survives rounding.

A solver counts 0.000001 as zero. In a row such as size ≤ 1e8 · built, that buys a size of 100 for
nothing. So we round the solution and check its rows. If one fails, we split the program at that
integer column, which leaves no tolerance to use, and solve each part. The same tolerance lets a
budget of 999,999 pay a price of 1,000,000. After such a near miss we solve with a stricter one.
"""

from dataclasses import replace

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, OutOfTimeError
from mwtlib.twostage.goal import HAIR, ROUNDING, Report, Task
from mwtlib.twostage.highs import load_highs, run_highs
from mwtlib.twostage.presolve import check_empty_rows
from mwtlib.twostage.program import Program
from mwtlib.twostage.worker import run_solver

_BIG_TERM = 1e3  # in a smaller term, the integrality tolerance is worth too little to matter
_NAMES = {"SCIP": "SCIP", "HIGHS": "HiGHS"}


def solve_milp(task: Task, clock: Clock, report: Report) -> tuple[np.ndarray, float]:
    """The best solution found, and a lower bound. OutOfTimeError if it was stopped with none."""
    best, best_cost = None, np.inf
    parts = [(task.program, -np.inf)]  # those still to solve, each with a bound
    solved_bound, stopped = np.inf, False  # the least bound of the parts that are done

    def is_sound(x: np.ndarray) -> bool:
        is_near_miss = not task.strict and _misses_a_row(task.program, x)
        return not is_near_miss and _leaking_column(task.program, x) is None

    def report_part(bound: float, x: np.ndarray | None) -> bool:
        nonlocal best, best_cost, stopped
        is_better = x is not None and task.program.value(x) < best_cost
        if x is not None and is_better and is_sound(x):
            best, best_cost = x, task.program.value(x)
        overall = min(solved_bound, max(bound, known_bound), *(b for _, b in parts), np.inf)
        stopped = report(overall, x if x is best else None) or stopped
        return stopped

    while parts and not stopped:
        part, known_bound = parts.pop()
        if best is not None and known_bound >= best_cost - task.gap * abs(best_cost):
            solved_bound = min(solved_bound, known_bound)
            continue
        try:
            x, bound = _solve_part(replace(task, program=part), clock, report_part)
        except InfeasibleError:
            continue
        bound = max(bound, known_bound)
        column = None if x is None else _leaking_column(part, x)
        if x is not None and column is not None:
            parts += [(piece, bound) for piece in _split(part, column, x[column])]
        elif x is not None and not task.strict and _misses_a_row(part, x):
            task = replace(task, strict=True)
            parts.append((part, bound))
        else:
            solved_bound = min(solved_bound, bound)

    if best is None:
        raise OutOfTimeError if stopped else InfeasibleError
    bound = min(solved_bound, *(b for _, b in parts), best_cost)
    report(bound, None)
    return best, bound


def solve_nearly_whole(program: Program, solver: str, clock: Clock) -> np.ndarray:
    """The optimum of a program, such as a flow, whose linear relaxation is nearly always whole."""
    x = run_highs(load_highs(program, clock, relax=True))
    if is_whole(program, x):
        return np.where(program.integer, x.round(), x)
    task = Task(program, solver, 0.0, lean=True)
    return solve_milp(task, clock, lambda *_: clock.work_left <= 0)[0]


def is_whole(program: Program, x: np.ndarray) -> bool:
    """Whether the integer columns of x are whole, and it still meets the rows when rounded."""
    rounded = np.where(program.integer, x.round(), x)
    if abs(x - rounded).max(initial=0) >= ROUNDING:
        return False
    return not (breaks_a_row(program, rounded).any() or _misses_a_row(program, rounded))


def breaks_a_row(program: Program, x: np.ndarray) -> np.ndarray:
    """The mask of the rows that x breaks by more than a solver's tolerance allows."""
    size = abs(program.matrix) @ abs(x)
    return program.violations(x) > 10 * ROUNDING * (1 + size)


def _misses_a_row(program: Program, x: np.ndarray) -> bool:
    """Whether x breaks a row by over a hair, with no continuous column there free to mend it."""
    can_mend = ~program.integer & (program.lower < x) & (x < program.upper)
    is_missed = program.violations(x) > HAIR * (1 + abs(program.matrix) @ abs(x)) / 2
    return bool((is_missed & ~program.rows_with(can_mend)).any())


def _leaking_column(program: Program, x: np.ndarray) -> int | None:
    """An integer column with a big term in a row that the rounded solution x breaks."""
    terms = program.matrix[breaks_a_row(program, x)].tocoo()
    free_integer = program.integer & (program.lower < program.upper)
    size = abs(terms.data) * free_integer[terms.col]
    return int(terms.col[size.argmax()]) if size.max(initial=0) >= _BIG_TERM else None


def _split(program: Program, column: int, value: float) -> list[Program]:
    """The program with one column at a value, below it, and above it."""
    pieces = []
    for low, high in (value, value), (-np.inf, value - 1), (value + 1, np.inf):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
        if lower[column] <= upper[column]:
            pieces.append(replace(program, lower=lower, upper=upper))
    return pieces


def _solve_part(task: Task, clock: Clock, report: Report) -> tuple[np.ndarray | None, float]:
    """One call of the solver, which sees neither fixed columns nor rows without terms."""
    program = task.program
    if (program.lower > program.upper + ROUNDING).any():
        raise InfeasibleError
    live, rest = program.lower < program.upper, program.without_fixed_columns()
    check_empty_rows(rest)
    rest = rest.select(slice(None), (rest.terms > 0) & rest.has_side)
    latest, best_bound = None, -np.inf

    def report_whole(bound: float, values: np.ndarray | None) -> bool:
        nonlocal latest, best_bound
        best_bound = max(best_bound, bound)
        if values is None:
            return report(best_bound, None)
        latest = program.upper.copy()
        latest[live] = np.where(rest.integer, values.round(), values)
        return report(best_bound, latest)

    if not live.any():
        report_whole(rest.constant, np.zeros(0))
    elif not report_whole(-np.inf, None):
        clock.solvers_called.add(_NAMES[task.solver])
        run_solver(replace(task, program=rest), report_whole)
    return latest, best_bound
