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
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.problem import TwoStage
from mwtlib.twostage.program import Program, blocks, row_sizes, summing
from mwtlib.twostage.scaling import without_tiny_terms
from mwtlib.twostage.subproblems import Recourse, Subproblems
from mwtlib.twostage.tables import Stages, tabulate

_GROUPS_FOR_A_DECISION = 4  # for blocks with the same links: more save few rounds, and slow each
_FEW_LINKS = 10  # blocks with no more are so simple that one group serves them all
_COUPLING_BLOCKS = 50  # a row across more blocks than this is a coupling row
_FEASIBLE = 1e-5  # a block's violation: above the master's tolerance, or its cut would not bite


@dataclass(frozen=True)
class Cuts:
    """What was learnt at one first stage. The cuts read: matrix @ master's columns ≥ lower."""

    cost: float  # of both stages; inf if the second has no solution
    matrix: sparse.csr_array
    lower: np.ndarray


class SecondStage:
    """Makes the `master`, and cuts for it.

    The master's columns are, in order: the first stage; each group's cost; each group's use of
    each coupling row; and the columns that stand in coupling rows alone, which need no cuts.
    """

    def __init__(self, problem: TwoStage, clock: Clock) -> None:
        whole = _split(problem)
        # A group's cost is counted in this unit, so that a cut's terms are near 1.
        self._unit = max(1.0, abs(problem.program.cost[~problem.is_first]).max(initial=0))
        stages = tabulate(whole, problem.steps, clock)
        self.coupling = _coupling_rows(stages.second)
        near_one = sparse.diags_array(
            np.where(self.coupling, 1 / row_sizes(stages.second.matrix), 1)
        )
        self._first, self.link = stages.first, near_one @ stages.link
        self._second = stages.second.with_rows_combined(near_one)
        second, coupling = self._second, self.coupling
        self._subproblems = Subproblems(second, np.diff(self.link.indptr) > 0, clock)
        _, self._block_of_column, self._block_of_row = blocks(second.matrix)

        self._in_master = second.columns_in(coupling) & ~second.columns_in(~coupling)
        grouped = second.select(~self._in_master, ~coupling)
        group_of_column, group_of_row = _cut_groups(grouped.matrix, self.link[~coupling])
        self._groups = max(group_of_column.max(initial=-1), group_of_row.max(initial=-1)) + 1
        # Multiplying by these adds up over each group's columns, or over its rows.
        self._over_columns = _placed(~self._in_master) @ summing(group_of_column, self._groups)
        self._over_rows = _placed(~coupling) @ summing(group_of_row, self._groups)
        self._uses = (abs(second.matrix[coupling]) @ self._over_columns).tocoo()  # (row, group)
        self.master = self._master()

    def cuts_at(self, x: np.ndarray) -> Cuts:
        x = x[: len(self._first.cost)]
        recourse = self._subproblems.solve(self.link @ x)
        matrix, lower = self._optimality_cuts(recourse)
        cost = self._first.value(x) + self._second.value(recourse.values)

        violation = np.bincount(self._block_of_row, recourse.violations)
        if (violation > _FEASIBLE).any():
            more, its_lower = self._feasibility_cuts(
                recourse, np.flatnonzero(violation > _FEASIBLE)
            )
            matrix, lower = sparse.vstack([matrix, more], format="csr"), np.r_[lower, its_lower]
            cost = np.inf
        matrix, lower = without_tiny_terms(matrix, lower, self.master.upper, self.master.lower)
        return Cuts(cost, matrix, lower)

    def _optimality_cuts(self, recourse: Recourse) -> tuple[sparse.csr_array, np.ndarray]:
        """For each group: its cost - price · its use + duals · link · x ≥ its part of the bound."""
        bound = dual_bound(self._second, recourse.duals, recourse.values)
        slope = self._over_rows.T @ (sparse.diags_array(bound.duals) @ self.link)
        price = bound.duals[self.coupling][self._uses.row]
        uses = summing(self._uses.col, self._groups).T @ sparse.diags_array(-price)
        terms = [slope / self._unit, sparse.eye_array(self._groups), uses / self._unit]
        matrix = sparse.hstack(terms, format="csr")
        matrix.resize(self._groups, len(self.master.cost))
        lower = bound.by_column @ self._over_columns + bound.by_row @ self._over_rows
        return matrix, lower / self._unit

    def _feasibility_cuts(
        self, recourse: Recourse, failed: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """With no cost, a block's bound must not be above zero, if it is to have a solution."""
        bound = dual_bound(self._second.without_cost(), recourse.violation_duals, recourse.values)
        count = max(self._block_of_column.max(initial=0), self._block_of_row.max()) + 1
        over_rows = summing(self._block_of_row, count)
        matrix = (over_rows.T @ (sparse.diags_array(bound.duals) @ self.link)).tocsr()[failed]
        matrix.resize(len(failed), len(self.master.cost))
        lower = bound.by_row @ over_rows + np.bincount(
            self._block_of_column, bound.by_column, count
        )
        return matrix, lower[failed]

    def _master(self) -> Program:
        second, coupling, uses = self._second, self.coupling, self._uses
        least_cost = self._least(sparse.csr_array(second.cost[None]))[0] / self._unit
        least_use = self._least(second.matrix[coupling])[uses.coords]
        most_use = -self._least(-second.matrix[coupling])[uses.coords]
        own = second.select(self._in_master, coupling)

        master = self._first
        for count, cost, lower, upper in (
            (self._groups, self._unit, least_cost, np.inf),
            (uses.nnz, 0.0, least_use, most_use),
            (len(own.cost), own.cost, own.lower, own.upper),
        ):
            master = master.with_columns(cost, lower, upper, count)
        count = len(own.row_lower)
        no_costs = sparse.csr_array((count, self._groups))
        terms = [self.link[coupling], no_costs, summing(uses.row, count).T, own.matrix]
        return master.with_rows(sparse.hstack(terms), own.row_lower, own.row_upper)

    def _least(self, weights: sparse.csr_array) -> np.ndarray:
        """(rows of weights, groups): the least that each weighted sum can be, by the bounds."""
        second, terms = self._second, weights.tocoo()
        end = np.where(terms.data > 0, second.lower[terms.col], second.upper[terms.col])
        least = sparse.csr_array((terms.data * end, terms.coords), weights.shape)
        return (least @ self._over_columns).toarray()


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
    if not is_long.any():
        return is_long
    count, block_of_column, _ = blocks(second.matrix[~is_long])
    blocks_in_row = np.diff((abs(second.matrix) @ summing(block_of_column, count)).indptr)
    return is_long & (blocks_in_row > _COUPLING_BLOCKS)


def _cut_groups(matrix: sparse.csr_array, link: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The group of each column and of each row. Any choice gives true cuts.

    Blocks whose links begin at the same first-stage column are likely one place in several
    scenarios. They are dealt out to a few groups.
    """
    count, block_of_column, block_of_row = blocks(matrix)
    terms = link.tocoo()
    block = block_of_row[terms.row]
    first_link = np.full(count, link.shape[1])
    np.minimum.at(first_link, block, terms.col)
    hand = np.empty(count, int)
    hand[np.argsort(first_link, kind="stable")] = np.arange(count) % _GROUPS_FOR_A_DECISION
    hand[np.bincount(block, minlength=count) <= _FEW_LINKS] = 0
    group = np.unique(first_link * _GROUPS_FOR_A_DECISION + hand, return_inverse=True)[1]
    return group[block_of_column], group[block_of_row]


def _placed(mask: np.ndarray) -> sparse.csr_array:
    """(all items, masked items): a 1 where each masked item stands among all."""
    return summing(np.flatnonzero(mask), len(mask)).T.tocsr()
