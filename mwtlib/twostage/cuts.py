"""What the second stage tells the first: optimality cuts and feasibility cuts.

The second stage's cost is a convex function of the first stage. Its duals at one point give a
plane that lies below that function everywhere: an optimality cut. If it has no solution there, the
duals of its least violation give a row that every feasible first stage meets: a feasibility cut
(Van Slyke and Wets 1969). The blocks are gathered into cut groups, and each group gets a cut of its
own (Birge and Louveaux 1988).

A coupling row, such as a cap on an expectation, ties many blocks into one linear program. Its dual
unties them again: the master decides how much of that row each group may use, and each group's
cut says what that use is worth. Every cut is made by `dual_bound`, so poor duals only make it weak.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.copies import merge_copies
from mwtlib.twostage.duality import DualBound, dual_bound
from mwtlib.twostage.program import Program, blocks, summing
from mwtlib.twostage.scaling import without_tiny_terms
from mwtlib.twostage.steps import Steps
from mwtlib.twostage.subproblems import Subproblems
from mwtlib.twostage.tables import Stages, tabulate

_GROUPS_FOR_A_DECISION = 4  # for blocks with the same links: more save few rounds, and slow each
_FEW_LINKS = 10  # blocks with no more are so simple that one group serves them all
_COUPLING_BLOCKS, _COUPLING_SHARE = 50, 0.1  # a coupling row has more blocks than both
_FEASIBLE = 1e-5  # a block's violation: above the master's tolerance, or its cut would not bite


@dataclass(frozen=True)
class TwoStage:
    """A program whose first `first_columns` columns are decided before the others.

    An implied integer is a column that need not be declared integer: whenever the integer columns
    are whole, some optimum has it whole too. The integer columns themselves are among them.
    """

    program: Program
    first_columns: int
    implied_integer: np.ndarray  # (first_columns,)
    steps: Steps  # of the first stage
    method: str = "compact"  # "decomposed", or else it is solved as one MILP
    lean: bool = False  # its linear relaxation is nearly whole
    gap_share: float = 1.0  # of the goal's gap; less, if it is a relaxation that itself loses some

    @property
    def is_first(self) -> np.ndarray:
        return np.arange(len(self.program.cost)) < self.first_columns


@dataclass(frozen=True)
class Cuts:
    """What was learnt at one first stage. The cuts read: matrix @ master's columns ≥ lower."""

    cost: float  # of both stages; inf if the second has no solution
    matrix: sparse.csr_array
    lower: np.ndarray


class SecondStage:
    """Makes the `master`, and cuts for it.

    The master's columns are the first stage, each group's cost, and its use of each coupling row.
    """

    def __init__(self, problem: TwoStage, clock: Clock) -> None:
        # A group's cost is counted in this unit, so that a cut's terms are near 1.
        self._unit = max(1.0, abs(problem.program.cost[~problem.is_first]).max(initial=0))
        first, second, link = tabulate(_split(problem), problem.steps, clock)
        self._first, self._second, self._link = first, second, link
        self._subproblems = Subproblems(second, np.diff(link.indptr) > 0, clock)
        self.coupling = coupling = _coupling_rows(second)
        self._over_columns, self._over_rows = _cut_groups(second, link, ~coupling)
        self._uses = uses = (abs(second.matrix[coupling]) @ self._over_columns).tocoo()

        def least(weights: sparse.csr_array) -> np.ndarray:
            """[row, group]: the least that each weighted sum can be, by the bounds."""
            ends = replace(second, matrix=weights).term_ranges()[0]
            terms = sparse.csr_array((ends, weights.indices, weights.indptr), weights.shape)
            return (terms @ self._over_columns).toarray()

        rows, least_cost = second.matrix[coupling], least(sparse.csr_array(second.cost[None]))[0]
        use_range = least(rows)[uses.coords], -least(-rows)[uses.coords]
        master = first.with_columns(self._unit, least_cost / self._unit, np.inf, len(least_cost))
        master = master.with_columns(0, *use_range, uses.nnz)
        terms = [link[coupling], sparse.csr_array(uses.shape), summing(uses.row, uses.shape[0]).T]
        sides = second.row_lower[coupling], second.row_upper[coupling]
        self.master = master.with_rows(sparse.hstack(terms), *sides)

    def cuts_at(self, x: np.ndarray) -> Cuts:
        x, second, uses = x[: len(self._first.cost)], self._second, self._uses
        recourse, groups = self._subproblems.solve(self._link @ x), uses.shape[1]
        cost = self._first.value(x) + second.value(recourse.values)
        # For each group: its cost - price · its use + duals · link · x ≥ its part of the bound.
        bound = dual_bound(second, recourse.duals, recourse.values)
        slope, lower = self._planes(bound, self._over_columns, self._over_rows)
        price = bound.duals[self.coupling][uses.row]
        paid = summing(uses.col, groups).T @ sparse.diags_array(-price)
        terms = [slope, self._unit * sparse.eye_array(groups), paid]
        matrix, lower = sparse.hstack(terms, format="csr") / self._unit, lower / self._unit

        if recourse.violations.any():
            # With no cost, a block's bound must not be above zero, if it is to have a solution.
            count, *block_of = blocks(second.matrix)
            over_columns, over_rows = (summing(block, count) for block in block_of)
            failed = recourse.violations @ over_rows > _FEASIBLE
            bound = dual_bound(second.without_cost(), recourse.violation_duals, recourse.values)
            slope, height = self._planes(bound, over_columns, over_rows)
            slope.resize(count, matrix.shape[1])
            matrix, lower = sparse.vstack([matrix, slope[failed]]), np.r_[lower, height[failed]]
            cost = np.inf if failed.any() else cost
        return Cuts(cost, *without_tiny_terms(matrix, lower, self.master.upper, self.master.lower))

    def _planes(
        self, bound: DualBound, over_columns: sparse.csr_array, over_rows: sparse.csr_array
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """For each part that the two matrices add up over, the slope and height of its bound."""
        slope = over_rows.T @ (sparse.diags_array(bound.duals) @ self._link)
        return slope.tocsr(), bound.by_column @ over_columns + bound.by_row @ over_rows


def _split(problem: TwoStage) -> Stages:
    """The two stages, with the second one relaxed and its copies merged."""
    program, is_first = problem.program, problem.is_first
    rows = program.rows_with(~is_first)
    link = program.matrix[rows][:, is_first]
    second = replace(program.select(~is_first, rows).relaxed(), constant=0.0)
    merged = merge_copies(second, link)
    return Stages(program.select(is_first, ~rows), merged.program, link[merged.rows])


def _coupling_rows(second: Program) -> np.ndarray:
    is_long = second.terms > _COUPLING_BLOCKS
    count, block_of_column, _ = blocks(second.matrix[~is_long])
    blocks_in_row = np.diff((abs(second.matrix) @ summing(block_of_column, count)).indptr)
    return blocks_in_row > max(_COUPLING_BLOCKS, _COUPLING_SHARE * count)


def _cut_groups(
    second: Program, link: sparse.csr_array, rows: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices that add up over each group's columns, and over its rows among a mask.

    Any choice gives true cuts. Blocks whose links begin at the same first-stage column are likely
    one place in several scenarios. They are dealt out to a few groups.
    """
    count, block_of_column, block_of_row = blocks(second.matrix[rows])
    terms = link[rows].tocoo()
    block = block_of_row[terms.row]
    first_link = np.full(count, link.shape[1])
    np.minimum.at(first_link, block, terms.col)
    hand = np.empty(count, int)
    hand[np.argsort(first_link, kind="stable")] = np.arange(count) % _GROUPS_FOR_A_DECISION
    hand[np.bincount(block, minlength=count) <= _FEW_LINKS] = 0
    labels, group = np.unique(first_link * _GROUPS_FOR_A_DECISION + hand, return_inverse=True)
    placed = summing(np.flatnonzero(rows), len(rows)).T.tocsr()
    over_rows = placed @ summing(group[block_of_row], len(labels))
    return summing(group[block_of_column], len(labels)), over_rows
