"""From a first stage to a solution of the whole program, with every row met."""

from dataclasses import replace

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, UnboundedError
from mwtlib.twostage.goal import ROUNDING
from mwtlib.twostage.lexicographic import bounded_tie_break, solve_once
from mwtlib.twostage.presolve import Presolved
from mwtlib.twostage.program import Program, blocks
from mwtlib.twostage.structure import Structure


class Completion:
    """Solves the second stage in two passes, and learns which lazy rows are needed.

    The first pass leaves out the lazy rows, and finds the least cost. The second holds what the
    first decided, and looks for values of the detail that meet every row. If there are some, no
    solution is cheaper. If not, the rows at fault return, and we begin again.
    """

    def __init__(self, structure: Structure, clock: Clock) -> None:
        self.structure, self.clock = structure, clock
        self.waiting = structure.lazy  # the lazy rows that have not been needed so far

    def solve(self, fixed: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The optimum with a mask of columns held at x. InfeasibleError if there is none."""
        structure = self.structure
        program = structure.program
        if (
            np.maximum(program.lower[fixed] - x[fixed], x[fixed] - program.upper[fixed]).max(
                initial=0
            )
            > ROUNDING
        ):
            raise InfeasibleError
        program, real = program.fixing(fixed, x), ~structure.valid_inequalities
        is_shut = _shut_rows(program, fixed)
        while True:
            try:
                x = self._cheapest(program, real & (~self.waiting | is_shut))
            except UnboundedError:
                if self.take_back_rows_that_bound_the_cost():
                    continue
                raise
            is_decided = ~np.isnan(x) & ((structure.family == 0) | (program.cost != 0))
            detail = program.fixing(is_decided, x).without_cost()
            try:
                return self._solved(detail, real, structure.detail_tie_break)
            except InfeasibleError:
                solution = self._take_back_rows(detail)
            if solution is not None:
                return solution

    def take_back_rows_that_bound_the_cost(self) -> bool:
        """Without its lazy rows, a program may be unbounded. False if none is left to blame."""
        program = self.structure.program
        with_endless_cost = program.rows_with(program.is_endless(program.cost))
        with_integer_detail = program.rows_with(program.integer & (self.structure.family > 0))
        for rows in with_endless_cost, ~with_integer_detail, with_integer_detail:  # slowest last
            if (self.waiting & rows).any():
                self.waiting = self.waiting & ~rows
                return True
        return False

    def _cheapest(self, program: Program, rows: np.ndarray) -> np.ndarray:
        small = Presolved(program).shrink(rows, self.structure.tie_breaks)
        tie_breaks = [cost[small.columns] for cost in self.structure.tie_breaks]
        return small.restore(solve_once(small.program, self.clock, tie_breaks, rough=True))

    def _solved(
        self, program: Program, rows: np.ndarray | bool = True, tie_break: np.ndarray | None = None
    ) -> np.ndarray:
        """A value for every column. A tie-break stands in for the program's own cost."""
        small = Presolved(program, keep=True).tidy(rows)
        program = small.program
        if tie_break is not None:
            program = replace(program, cost=bounded_tie_break(program, tie_break[small.columns]))
        return small.restore(solve_once(program, self.clock, rough=True))

    def _take_back_rows(self, detail: Program) -> np.ndarray | None:
        """Bring back the lazy rows that cannot be met. If none, return the nearest point."""
        structure, real = self.structure, ~self.structure.valid_inequalities
        elastic = detail.select(slice(None), real).least_violation(structure.lazy[real])
        x = self._solved(elastic)
        _, _, block_of_row = blocks(elastic.matrix[:, elastic.lower < elastic.upper])
        failed_blocks = block_of_row[elastic.rows_with(elastic.cost * x > ROUNDING)]
        at_fault = np.zeros(len(real), bool)
        at_fault[real] = np.isin(block_of_row, failed_blocks)
        if not (at_fault & self.waiting).any():
            return x[: len(detail.cost)]  # it was rounding error
        families = np.setdiff1d(structure.family[detail.columns_in(at_fault)], 0)
        in_those_families = detail.rows_with(np.isin(structure.family, families))
        self.waiting = self.waiting & ~at_fault & ~in_those_families
        return None


def _shut_rows(program: Program, fixed: np.ndarray) -> np.ndarray:
    """The rows such as flow ≤ rating · switch whose switch is fixed at 0. They are sure to bind."""
    is_off = fixed & (program.upper == 0)
    has_side_zero = (program.row_lower == 0) | (program.row_upper == 0)
    return (program.terms == 2) & has_side_zero & program.rows_with(is_off)
