"""The master's linear relaxation, which grows cut by cut."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.highs import check_accepted, load_highs, run_highs
from mwtlib.twostage.program import Program


@dataclass(frozen=True)
class Relaxed:
    """A solution of the relaxation, a bound on the whole master, and the proof of that bound."""

    x: np.ndarray
    bound: float
    reduced_costs: np.ndarray  # (first-stage columns,)


class Master:
    def __init__(self, program: Program, first_columns: int, clock: Clock) -> None:
        self.program, self._first = program, first_columns
        self._highs = load_highs(program, clock, relax=True)
        is_first = np.arange(len(program.cost)) < first_columns
        self.first_stage = program.select(is_first, ~program.rows_with(~is_first))

    @property
    def size(self) -> int:
        """This grows with each new cut."""
        return len(self.program.row_lower)

    def add_cuts(self, matrix: sparse.csr_array, lower: np.ndarray) -> None:
        upper = np.full(len(lower), np.inf)
        terms = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        check_accepted(self._highs.addRows(len(lower), lower, upper, *terms))
        self.program = self.program.with_rows(matrix, lower, upper)

    def solve(self) -> Relaxed:
        x = run_highs(self._highs)
        duals = np.array(self._highs.getSolution().row_dual)
        proof = dual_bound(self.program, duals, x)
        return Relaxed(x, self.program.constant + proof.total, proof.reduced_costs[: self._first])
