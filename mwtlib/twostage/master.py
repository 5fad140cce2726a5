"""The master's linear relaxation, which grows cut by cut."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.highs import check_accepted, load_highs, run_highs
from mwtlib.twostage.program import Program

_STEEPEST_EDGE = 2
_USED = 1e-9  # a smaller value of a column is rounding error


@dataclass(frozen=True)
class Relaxed:
    """A solution of the relaxation, a bound on the whole master, and the proof of that bound."""

    x: np.ndarray
    bound: float
    reduced_costs: np.ndarray  # (first-stage columns,)


class Master:
    """A large first stage is slow to solve together with cuts.

    So its `optional` columns are held at zero, until the first stage alone, at the cuts' prices,
    makes use of them. That is column generation. The bound still counts every column.
    """

    def __init__(self, program: Program, optional: np.ndarray, clock: Clock) -> None:
        """`optional` has an entry for each first-stage column, and those come first."""
        self.program, self._first = program, len(optional)
        self.held = np.pad(optional, (0, len(program.cost) - self._first))
        self._highs = load_highs(self.restricted, clock, relax=True)
        is_first = np.arange(len(program.cost)) < self._first
        is_own = ~program.rows_with(~is_first)
        self._own_rows, self.first_stage = np.flatnonzero(is_own), program.select(is_first, is_own)
        self._pricer = None
        if optional.any():
            self._pricer = load_highs(self.first_stage, clock, relax=True)
            # On a large flow, steepest-edge pricing earns back its slower start.
            self._pricer.setOptionValue("simplex_dual_edge_weight_strategy", _STEEPEST_EDGE)
            # Where most columns cost nothing, the simplex method stalls on ties until it has a
            # good basis. The interior-point method does not, and it leaves such a basis.
            if np.median(abs(self.first_stage.cost[optional])) == 0:
                self._pricer.setOptionValue("solver", "ipm")
                self._pricer.setOptionValue("presolve", "on")

    @property
    def restricted(self) -> Program:
        return self.program.fixing(self.held, self.program.lower)

    @property
    def size(self) -> int:
        """This grows with each new cut or column."""
        return len(self.program.row_lower) - int(self.held.sum())

    def add_cuts(self, matrix: sparse.csr_array, lower: np.ndarray) -> None:
        upper = np.full(len(lower), np.inf)
        terms = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        check_accepted(self._highs.addRows(len(lower), lower, upper, *terms))
        self.program = self.program.with_rows(matrix, lower, upper)

    def solve(self) -> Relaxed:
        x = run_highs(self._highs)
        duals = np.array(self._highs.getSolution().row_dual)
        if self._pricer is not None:
            duals[self._own_rows] = 0
            self.cheapest((self.program.cost - duals @ self.program.matrix)[: self._first])
            duals[self._own_rows] = self._pricer.getSolution().row_dual
        proof = dual_bound(self.program, duals, x)
        return Relaxed(x, self.program.constant + proof.total, proof.reduced_costs[: self._first])

    def cheapest(self, prices: np.ndarray) -> np.ndarray:
        """The best first stage at these prices. The columns that it uses are released."""
        assert self._pricer is not None
        check_accepted(self._pricer.changeColsCost(self._first, np.arange(self._first), prices))
        x = run_highs(self._pricer)
        self._pricer.setOptionValue("solver", "simplex")
        self._pricer.setOptionValue("presolve", "off")
        self.release(x > _USED)
        return x

    def release(self, wanted: np.ndarray | bool = True) -> None:
        """Stop holding a mask of first-stage columns, or all."""
        new = np.flatnonzero(self.held[: self._first] & wanted)
        lower, upper = self.program.lower[new], self.program.upper[new]
        check_accepted(self._highs.changeColsBounds(len(new), new, lower, upper))
        self.held[new] = False
