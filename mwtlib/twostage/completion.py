"""From a first stage to a solution of the whole program, with every row met.

Most of a second stage does not change its cost, and much of it is no decision at all. So we find
it in three passes, each of which holds what the one before has decided:

1. The least cost, without the lazy rows. No solution can be cheaper.
2. The detail that the lazy rows decide, without the rows that are only checked.
3. The columns that follow from equations, by one factorisation for all scenarios.

Then every row is checked. A block that fails moves up one pass, and we begin that pass again.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, NumericalError, UnboundedError
from mwtlib.twostage.goal import ROUNDING
from mwtlib.twostage.lexicographic import bounded_tie_break, solve_once
from mwtlib.twostage.presolve import Presolved
from mwtlib.twostage.program import Program, blocks, mask_of, summing
from mwtlib.twostage.scenarios import Bounds, Repeated, Scenarios, Solution
from mwtlib.twostage.structure import Structure


class Completion:
    """What it learns about the rows from one first stage, it keeps for the next."""

    def __init__(self, structure: Structure, clock: Clock) -> None:
        self.structure, self.clock = structure, clock
        self.waiting = structure.lazy  # the lazy rows that the first pass has not needed so far
        self._failed = np.zeros_like(structure.lazy)  # rows that the second pass must see to
        self._real = structure.needed_rows & ~structure.for_the_bound

    def solve(self, x: np.ndarray) -> Solution:
        """The optimum with the first stage's integers as in x. InfeasibleError if there is none."""
        structure, program = self.structure, self.structure.program
        # Continuous decisions stay free: the cuts may leave them a hair on the wrong side.
        is_helper = structure.implied_integer & ~program.columns_in(self._real)
        fixed = structure.first & (program.integer | is_helper)
        x = np.where(program.integer, x.round(), x)
        if (np.maximum(program.lower - x, x - program.upper)[fixed] > ROUNDING).any():
            raise InfeasibleError
        program, scenarios = program.fixing(fixed, x), structure.scenarios
        if structure.supplies:
            scenarios = scenarios.with_bounds(structure.supplies.bounds(x))
        is_shut = _shut_rows(program, fixed)
        while True:
            try:
                cheapest = self._cheapest(program, scenarios, ~self.waiting | is_shut)
            except UnboundedError:
                if self.take_back_rows_that_bound_the_cost():
                    continue
                raise
            solution = self._with_detail(*self._holding(program, cheapest), is_shut)
            if solution is not None:
                return solution

    def take_back_rows_that_bound_the_cost(self) -> bool:
        """Without its lazy rows, a program may be unbounded. False if none is left to blame."""
        structure, program = self.structure, self.structure.program
        is_endless = structure.scenarios.with_originals(program.is_endless(program.cost))
        with_endless_cost = program.rows_with(is_endless)
        with_integer_detail = program.rows_with(program.integer & structure.detail)
        for rows in with_endless_cost, ~with_integer_detail, with_integer_detail:  # slowest last
            if (self.waiting & rows).any():
                self.waiting = self.waiting & ~rows
                return True
        return False

    def _cheapest(self, program: Program, scenarios: Scenarios, rows: np.ndarray) -> Solution:
        tie_breaks = self.structure.tie_breaks
        has_tie_break = abs(np.reshape(tie_breaks, (-1, len(program.cost)))).sum(axis=0) > 0
        is_priced = has_tie_break | (program.cost > 0)  # the rest is left to the lazy rows
        return self._solved(program, scenarios, rows, has_tie_break, is_priced, tie_breaks)

    def _holding(self, program: Program, cheapest: Solution) -> tuple[Program, Scenarios]:
        """With no cost, and with all held that has one or is no detail."""
        scenarios = cheapest.scenarios
        is_held = ~self.structure.detail | scenarios.with_originals(program.cost != 0)
        is_held[scenarios.aliases.columns] = False
        least, most = cheapest.extremes()
        varying = scenarios.repeated[(is_held & (least != most))[scenarios.repeated]]
        values = cheapest[varying]
        is_known = ~np.isnan(values)
        varying, values, is_known = (a[is_known.any(axis=1)] for a in (varying, values, is_known))
        lower, upper = (np.where(is_known, values, free) for free in (-np.inf, np.inf))
        program = program.fixing(is_held & (least == most), least).without_cost()
        return program, scenarios.with_bounds(Bounds(varying, lower, upper))

    def _with_detail(
        self, program: Program, scenarios: Scenarios, is_shut: np.ndarray
    ) -> Solution | None:
        """The second and third pass. None if lazy rows had to return to the first."""
        structure, (is_open, given) = self.structure, _open_columns(program, scenarios)
        open_rows = self._real & (self.waiting | program.rows_with(is_open))
        tie_break = structure.detail_tie_break
        if tie_break is not None:
            program = replace(program, cost=bounded_tie_break(program, tie_break * is_open))
        beyond_equations = ~mask_of(scenarios.repeated, len(is_open))  # the third pass cannot find
        for bounds in scenarios.bounds:
            beyond_equations[bounds.columns] = is_open[bounds.columns]
        while True:
            rows = open_rows & (~structure.checked | self._failed | is_shut)
            keep = scenarios.with_originals(program.columns_in(open_rows & self._failed))
            keep |= beyond_equations
            try:
                solution = self._solved(program, scenarios, rows, keep, ~keep & (program.cost > 0))
            except InfeasibleError:
                at_fault = self._failed  # likely, and quicker than asking
                if not (at_fault & self.waiting).any():
                    solution, is_broken = self._nearest(program, scenarios, rows, keep)
                    at_fault = self._blocks(is_broken, is_open)
                if (at_fault & self.waiting).any():
                    self.waiting, self._failed = self.waiting & ~at_fault, self._failed | at_fault
                    return None
            for bounds in given:
                solution[bounds.columns] = bounds.lower
            checked = program.select(slice(None), open_rows)
            _solve_equations(checked, solution)
            is_broken = open_rows.copy()
            is_broken[open_rows] = solution.breaks(checked, ROUNDING / 10)
            if not (is_broken & ~self._failed).any():  # the rest must be rounding error
                if is_broken.any() and solution.breaks(checked, 100 * ROUNDING).any():
                    raise NumericalError("A second stage is badly scaled.")
                return solution
            is_tied = open_rows & program.rows_with(mask_of(scenarios.aliases.columns, len(keep)))
            self._failed = self._failed | self._blocks(is_broken | is_tied & self.waiting, is_open)

    def _solved(
        self,
        program: Program,
        scenarios: Scenarios,
        rows: np.ndarray,
        keep: np.ndarray,
        may_fall: np.ndarray,
        tie_breaks: Sequence[np.ndarray] = (),
    ) -> Solution:
        repeated = Repeated(program, scenarios, self._real & rows, keep, may_fall)
        small = Presolved(repeated.program, repeated.spread(keep)).shrink()
        its_costs = [cost[repeated.originals[small.columns]] for cost in tie_breaks]
        x = solve_once(small.program, self.clock, its_costs)
        return repeated.solution(small.restore(x))

    def _nearest(
        self, program: Program, scenarios: Scenarios, rows: np.ndarray, keep: np.ndarray
    ) -> tuple[Solution, np.ndarray]:
        """The point that breaks the lazy rows least, and the mask of those that it breaks."""
        count, elastic = len(keep), program.least_violation(rows & self.structure.lazy)
        keep = np.pad(keep, (0, len(elastic.cost) - count))
        with_slacks = scenarios.with_slacks_of(elastic, count)
        found = self._solved(elastic, with_slacks, rows, keep, np.zeros_like(keep))
        solution = Solution(scenarios, found.once[:count])
        solution[scenarios.repeated] = found[scenarios.repeated]
        return solution, elastic.rows_with(elastic.cost * found.extremes()[1] > ROUNDING)

    def _blocks(self, rows: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """These rows, and all that open columns tie to them."""
        aliases, column = self.structure.scenarios.aliases, np.arange(len(is_open))
        column[aliases.columns] = aliases.originals
        matrix = abs(self.structure.program.matrix[self._real][:, is_open])
        _, _, block = blocks(matrix @ summing(column[is_open], len(column)))
        found = self._real.copy()
        found[self._real] = np.isin(block, block[rows[self._real]])
        return found


def _open_columns(program: Program, scenarios: Scenarios) -> tuple[np.ndarray, list[Bounds]]:
    """The mask of the columns with no value yet, and the bounds that fix others by scenario."""
    is_open, given = program.lower < program.upper, []
    for bounds in scenarios.bounds:
        is_fixed = (bounds.lower == bounds.upper).all(axis=1)
        columns, values = bounds.columns[is_fixed], bounds.lower[is_fixed]
        is_open[columns] = False
        given.append(Bounds(columns, values, values))
    is_open[scenarios.aliases.columns] = is_open[scenarios.aliases.originals]
    return is_open, given


def _solve_equations(program: Program, solution: Solution) -> None:
    """Give the unknown columns their values. Those that no equation settles are set near 0."""
    repeated, near_zero = solution.scenarios.repeated, np.clip(0, program.lower, program.upper)
    solution.once = np.where(np.isnan(solution.once), near_zero, solution.once)
    unknown = repeated[np.isnan(solution.each).any(axis=1)][::-1]  # so the first is left at 0
    solution[unknown] = near_zero[unknown, None]
    equations = program.select(slice(None), program.row_lower == program.row_upper)
    terms = equations.matrix[:, unknown]
    terms.sort_indices()
    partner = maximum_bipartite_matching(terms, perm_type="column")
    equations, unknown = equations.select(slice(None), partner >= 0), unknown[partner[partner >= 0]]
    try:
        factors = splu(equations.matrix[:, unknown].tocsc())
    except RuntimeError:  # singular, so the check fails and the second pass takes over
        return solution.fill_aliases()
    slots = np.searchsorted(repeated, unknown)
    activities = solution.activities(equations.matrix)
    for values, activity in zip(solution.each.T, activities, strict=True):
        values[slots] += factors.solve(equations.row_upper - activity)
    solution.fill_aliases()


def _shut_rows(program: Program, fixed: np.ndarray) -> np.ndarray:
    """The rows such as flow ≤ rating · switch whose switch is fixed at 0. They are sure to bind."""
    is_off = fixed & (program.upper == 0)
    has_side_zero = (program.row_lower == 0) | (program.row_upper == 0)
    return (program.terms == 2) & has_side_zero & program.rows_with(is_off)
