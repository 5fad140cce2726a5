"""A program whose second stage is written once, for one scenario, and repeated for the others.

A row that holds a repeated column holds in every scenario. The scenarios differ in the bounds of
some columns: the wind, for one, is a column that is fixed at another value in each. A row that
tells the scenarios apart, such as a limit on their mean, holds aliases instead. An alias is a
column that stands for one scenario's copy of a repeated column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.presolve import Presolved
from mwtlib.twostage.program import Program, blocks, mask_of


@dataclass(frozen=True)
class Bounds:
    """Of some repeated columns, in each scenario."""

    columns: np.ndarray
    lower: np.ndarray  # (columns, scenarios)
    upper: np.ndarray


@dataclass(frozen=True)
class Aliases:
    columns: np.ndarray
    originals: np.ndarray
    scenarios: np.ndarray


@dataclass(frozen=True)
class Scenarios:
    """How a program is repeated. A repeated column's cost is weighted, and no other's."""

    weights: np.ndarray
    repeated: np.ndarray  # the numbers of those columns, in rising order
    aliases: Aliases
    bounds: tuple[Bounds, ...] = ()

    def with_bounds(self, bounds: Bounds) -> "Scenarios":
        return replace(self, bounds=(*self.bounds, bounds))

    def with_originals(self, columns: np.ndarray) -> np.ndarray:
        """A mask of columns, with the originals of the aliases among them."""
        chosen = columns[self.aliases.columns]
        return columns | mask_of(self.aliases.originals[chosen], len(columns))

    def with_aliases(self, columns: np.ndarray) -> np.ndarray:
        """A mask of columns, with the aliases of the originals among them."""
        chosen = columns[self.aliases.originals]
        return columns | mask_of(self.aliases.columns[chosen], len(columns))

    def with_slacks_of(self, elastic: Program, first_slack: int) -> "Scenarios":
        """For `least_violation`: a repeated row has a slack of its own in each scenario."""
        rows = elastic.rows_with(mask_of(self.repeated, len(elastic.cost)))
        slacks = first_slack + np.flatnonzero(elastic.columns_in(rows)[first_slack:])
        return replace(self, repeated=np.r_[self.repeated, slacks])


class Solution:
    """`solution[columns]` has the scenarios as its last axis. NaN marks what is not known yet."""

    def __init__(self, scenarios: Scenarios, values: np.ndarray) -> None:
        """`values` has one for each column, which a repeated one takes in every scenario."""
        self.scenarios, self.once, repeated = scenarios, values.copy(), scenarios.repeated
        self.each = np.tile(values[repeated], (len(scenarios.weights), 1)).T
        self.once[repeated] = 0
        self._slot = np.full(len(values), -1, np.int32)
        self._slot[repeated] = np.arange(len(repeated))

    def __getitem__(self, repeated: np.ndarray) -> np.ndarray:
        return self.each[self._slot[repeated]]

    def __setitem__(self, repeated: np.ndarray, values: np.ndarray) -> None:
        self.each[self._slot[repeated]] = values

    def fill_aliases(self) -> None:
        aliases = self.scenarios.aliases
        self.once[aliases.columns] = self.each[self._slot[aliases.originals], aliases.scenarios]

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's least and most over the scenarios."""
        least, most, repeated = self.once.copy(), self.once.copy(), self.scenarios.repeated
        least[repeated], most[repeated] = self.each.min(axis=1), self.each.max(axis=1)
        return least, most

    def activities(self, matrix: sparse.csr_array) -> Iterator[np.ndarray]:
        """For one scenario after another, the sum of each row's terms."""
        repeated, once = matrix[:, self.scenarios.repeated], matrix @ self.once
        return (repeated @ values + once for values in self.each.T)

    def cost(self, program: Program) -> float:
        by_scenario = np.einsum("c,cs", program.cost[self.scenarios.repeated], self.each)
        return program.value(self.once) + float((by_scenario * self.scenarios.weights).sum())

    def breaks(self, program: Program, tolerance: float) -> np.ndarray:
        """The mask of the rows that it breaks, or that hold a column which is out of its bounds."""
        least, most = self.extremes()
        size = np.maximum(abs(least), abs(most))
        beyond = np.maximum(program.lower - least, most - program.upper)
        is_outside = beyond > tolerance * (1 + size)
        slack = tolerance * (1 + abs(program.matrix) @ size)
        lower, upper = program.row_lower - slack, program.row_upper + slack
        is_met = ~program.rows_with(is_outside)
        for activity in self.activities(program.matrix):
            is_met &= (lower <= activity) & (activity <= upper)
        return ~is_met


class Repeated:
    """`program` is an ordinary one, with all the scenarios, for a mask of rows.

    The one scenario is presolved first. Then only the blocks that can differ are repeated: those
    with a column that has bounds by scenario, or an alias. Any other block has the same optimum in
    every scenario, and is taken once.
    """

    def __init__(
        self,
        one: Program,
        scenarios: Scenarios,
        rows: np.ndarray,
        keep: np.ndarray,
        may_fall: np.ndarray | None,
        varying: np.ndarray | None = None,
    ) -> None:
        """`keep` and `may_fall` are as for `Presolved`. With no `may_fall`, nothing is presolved.

        The columns numbered in `varying` get a copy in each scenario, even if they are fixed.
        """
        self.scenarios, count = scenarios, len(one.cost)
        is_alias = mask_of(scenarios.aliases.columns, count)
        is_tied = rows & one.rows_with(is_alias)
        tied = replace(one.select(slice(None), is_tied), cost=one.cost * is_alias, constant=0.0)
        is_used = (tied.cost != 0) | mask_of(tied.matrix.indices, count)
        one = _within(replace(one, cost=one.cost - tied.cost), scenarios.bounds)
        rows = rows & ~is_tied

        is_needed = scenarios.with_originals(is_used) & ~is_alias
        is_needed[varying if varying is not None else []] = True
        resists = scenarios.with_originals(tied.resists_falling())
        is_live = is_needed | keep | one.columns_in(rows) | (one.cost != 0)
        for bounds in scenarios.bounds:
            differs = (bounds.lower != bounds.lower[:, :1]).any(axis=1)
            resists[bounds.columns[differs]] = True
            differs |= (bounds.upper != bounds.upper[:, :1]).any(axis=1)
            is_needed[bounds.columns[differs & is_live[bounds.columns]]] = True

        self._small = Presolved(one, keep=(keep | is_needed) & ~is_alias)
        if may_fall is None:
            self._small.select(~is_alias, rows)
        else:
            self._small.shrink(rows, may_fall & ~resists)
        self._repeat(is_needed)
        self._add(tied, is_used)

    def columns(self, numbers: np.ndarray) -> np.ndarray:
        """Where some of the one scenario's columns now stand, with the scenarios as a last axis."""
        return self._place(numbers[..., None], np.arange(len(self.scenarios.weights)))

    def spread(self, by_column: np.ndarray) -> np.ndarray:
        """A value for each of the one scenario's columns, as one for each of the program's."""
        return by_column[self.originals]

    def copies(self) -> np.ndarray:
        """[scenario, column]: the columns that were repeated."""
        return self.columns(self._varying).T

    def shared(self, x: np.ndarray) -> np.ndarray:
        """From the program's values, those of the one scenario's columns that were taken once."""
        values = self._small.settled.copy()
        values[self.originals[: self._shared]] = x[: self._shared]
        return values

    def solution(self, x: np.ndarray) -> Solution:
        solution = Solution(self.scenarios, self.shared(x))
        solution[self._varying] = x[self.copies().T]
        solution.fill_aliases()
        return solution

    def _place(self, columns: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        place = self._first_place[columns]
        return place + scenarios * len(self._varying) * (place >= self._shared)

    def _repeat(self, is_needed: np.ndarray) -> None:
        weights, count = self.scenarios.weights, len(is_needed)
        # Presolve has dropped the columns that it fixed. Those that are needed later come back.
        back = np.flatnonzero(is_needed & ~np.isnan(self._small.settled))
        values = self._small.settled[back]
        small = self._small.program.with_columns(0, values, values, len(back))
        numbers = np.r_[self._small.columns, back]

        is_repeated = mask_of(self.scenarios.repeated, count)[numbers]
        block_count, block_of_column, block_of_row = blocks(small.matrix[:, is_repeated])
        differs = mask_of(block_of_column[is_needed[numbers][is_repeated]], block_count)
        columns, rows = is_repeated.copy(), differs[block_of_row]
        columns[is_repeated] = differs[block_of_column]

        order = np.argsort(columns, kind="stable")
        self._shared, self._varying = int((~columns).sum()), numbers[columns]
        self._first_place = np.full(count, -1)
        self._first_place[numbers[order]] = np.arange(len(order))
        self.originals = np.r_[numbers[~columns], np.tile(self._varying, len(weights))]

        program = small.select(order, rows).repeated(len(weights), self._shared)
        program.cost[self._shared :] *= weights.repeat(len(self._varying))
        for bounds in self.scenarios.bounds:
            is_there = self._first_place[bounds.columns] >= self._shared
            at = self.columns(bounds.columns[is_there])
            program.lower[at] = np.maximum(program.lower[at], bounds.lower[is_there])
            program.upper[at] = np.minimum(program.upper[at], bounds.upper[is_there])
        once = small.select(~columns, ~rows).with_columns(0, 0, 0, len(program.cost) - self._shared)
        program = program.with_rows(once.matrix, once.row_lower, once.row_upper)
        self.program = replace(program, constant=small.constant)

    def _add(self, tied: Program, is_used: np.ndarray) -> None:
        """The rows and costs of the aliases, which move to the copies that they stand for."""
        if not is_used.any():
            return
        program, aliases, place = self.program, self.scenarios.aliases, self._first_place.copy()
        place[aliases.columns] = self._place(aliases.originals, aliases.scenarios)
        cost = program.cost + np.bincount(place[is_used], tied.cost[is_used], len(program.cost))
        terms = tied.matrix.data, place[tied.matrix.indices], tied.matrix.indptr
        matrix = sparse.csr_array(terms, (len(tied.row_lower), len(cost)))
        self.program = replace(program, cost=cost).with_rows(matrix, tied.row_lower, tied.row_upper)


def _within(program: Program, all_bounds: tuple[Bounds, ...]) -> Program:
    """With the narrowest bounds that hold in all scenarios."""
    lower, upper = program.lower.copy(), program.upper.copy()
    for bounds in all_bounds:
        at = bounds.columns
        lower[at] = np.maximum(lower[at], bounds.lower.min(axis=1))
        upper[at] = np.minimum(upper[at], bounds.upper.max(axis=1))
    return replace(program, lower=lower, upper=upper)
