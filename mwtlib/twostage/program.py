"""A mixed-integer linear program as arrays, and the few things that every step does with one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class Program:
    """Minimise cost · x + constant, with lower ≤ x ≤ upper and row_lower ≤ matrix x ≤ row_upper.

    An entry of x is a column. A mask is a boolean array over the columns, or over the rows.
    """

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    constant: float = 0.0

    @cached_property
    def terms(self) -> np.ndarray:
        """The number of terms in each row."""
        return np.diff(self.matrix.indptr)

    @cached_property
    def row_of_term(self) -> np.ndarray:
        return np.arange(len(self.terms), dtype=np.int32).repeat(self.terms)

    @property
    def has_side(self) -> np.ndarray:
        """The mask of the rows that limit anything."""
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    def value(self, x: np.ndarray) -> float:
        # Not `cost @ x`, which would start threads that then spin on the other cores.
        return self.constant + float(np.einsum("i,i", self.cost, x[: len(self.cost)]))

    def is_endless(self, cost: np.ndarray) -> np.ndarray:
        """The mask of the columns that a cost pushes towards no bound."""
        return (cost > 0) & np.isinf(self.lower) | (cost < 0) & np.isinf(self.upper)

    def violations(self, x: np.ndarray, taken: np.ndarray | float = 0.0) -> np.ndarray:
        """By how much x breaks each row, if other columns have `taken` so much of it."""
        activity = self.matrix @ x + taken
        return np.maximum(self.row_lower - activity, activity - self.row_upper).clip(min=0)

    def rows_with(self, columns: np.ndarray) -> np.ndarray:
        """The mask of the rows that hold any of a mask of columns."""
        matrix = self.matrix
        hits = columns[matrix.indices] & (matrix.data != 0)
        pattern = sparse.csr_array((hits, matrix.indices, matrix.indptr), matrix.shape)
        return pattern @ np.ones(len(self.cost), bool)

    def columns_in(self, rows: np.ndarray) -> np.ndarray:
        """The mask of the columns that stand in any of a mask of rows."""
        terms = rows.repeat(self.terms) & (self.matrix.data != 0)
        return mask_of(self.matrix.indices[terms], len(self.cost))

    def term_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each term of the matrix can be, by its column's bounds."""
        matrix = self.matrix
        ends = matrix.data * self.lower[matrix.indices], matrix.data * self.upper[matrix.indices]
        return np.minimum(*ends), np.maximum(*ends)

    def row_totals(self, by_term: np.ndarray) -> np.ndarray:
        return np.bincount(self.row_of_term, by_term, len(self.row_lower))

    def resists_falling(self) -> np.ndarray:
        """The mask of the columns that could break a row, or raise the cost, by getting smaller."""
        row, is_positive = self.row_of_term, self.matrix.data > 0
        side = np.where(is_positive, self.row_lower[row], self.row_upper[row])
        return (self.cost < 0) | mask_of(self.matrix.indices[np.isfinite(side)], len(self.cost))

    def select(self, columns: np.ndarray | slice, rows: np.ndarray | slice) -> "Program":
        """These columns and rows alone, as if the other columns were zero."""
        matrix = self.matrix
        if not _is_everything(rows):
            matrix = matrix[rows]
        if not _is_everything(columns):
            matrix = matrix[:, columns]
        return Program(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=matrix,
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            constant=self.constant,
        )

    def fixing(self, columns: np.ndarray, x: np.ndarray) -> "Program":
        """With a mask of columns held at their values in x, whatever their bounds were."""
        lower, upper = (np.where(columns, x, bound) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    def with_fixed_terms_moved(self) -> "Program":
        """With the fixed columns counted in the rows' sides and the constant. Drop them next."""
        values = np.where(self.lower >= self.upper, self.upper, 0)
        taken = self.matrix @ values
        lower, upper = self.row_lower - taken, self.row_upper - taken
        return replace(self, row_lower=lower, row_upper=upper, constant=self.value(values))

    def without_fixed_columns(self) -> "Program":
        return self.with_fixed_terms_moved().select(self.lower < self.upper, slice(None))

    def relaxed(self) -> "Program":
        """The linear relaxation: no column has to be whole."""
        return replace(self, integer=np.zeros_like(self.integer))

    def without_cost(self) -> "Program":
        return replace(self, cost=np.zeros(len(self.cost)), constant=0.0)

    def with_columns(
        self,
        cost: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        count: int,
        terms: sparse.sparray | None = None,
    ) -> "Program":
        """With so many new continuous columns at the end, which may have terms in the old rows."""

        def extended(old: np.ndarray, new: ArrayLike) -> np.ndarray:
            return np.concatenate([old, np.broadcast_to(new, count)])

        terms = sparse.csr_array((len(self.terms), count)) if terms is None else terms
        return replace(
            self,
            cost=extended(self.cost, cost),
            lower=extended(self.lower, lower),
            upper=extended(self.upper, upper),
            integer=extended(self.integer, False),
            matrix=sparse.hstack([self.matrix, terms], format="csr"),
        )

    def with_rows(self, matrix: sparse.sparray, lower: ArrayLike, upper: ArrayLike) -> "Program":
        lower = np.r_[self.row_lower, np.broadcast_to(lower, matrix.shape[0])]
        upper = np.r_[self.row_upper, np.broadcast_to(upper, matrix.shape[0])]
        matrix = sparse.vstack([self.matrix, matrix], format="csr")
        return replace(self, matrix=matrix, row_lower=lower, row_upper=upper)

    def with_rows_combined(self, weights: sparse.sparray) -> "Program":
        """Each new row is a weighted sum of old ones. Only an equation may weigh less than 0."""
        lower, upper = weights @ self.row_lower, weights @ self.row_upper
        return replace(self, matrix=weights @ self.matrix, row_lower=lower, row_upper=upper)

    def repeated(self, copies: int, shared: int = 0) -> "Program":
        """The rows so many times, each time with new columns but for the first `shared`."""
        matrix, width = self.matrix, len(self.cost) - shared

        def by_column(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values[:shared], *[values[shared:]] * copies])

        copy = np.arange(copies, dtype=np.int32)[:, None]
        indices = (matrix.indices + copy * width * (matrix.indices >= shared)).ravel()
        starts = np.append(matrix.indptr[:-1] + copy * matrix.nnz, np.int32(copies * matrix.nnz))
        shape = copies * matrix.shape[0], shared + copies * width
        return Program(
            cost=by_column(self.cost),
            lower=by_column(self.lower),
            upper=by_column(self.upper),
            integer=by_column(self.integer),
            matrix=sparse.csr_array((np.tile(matrix.data, copies), indices, starts), shape),
            row_lower=np.tile(self.row_lower, copies),
            row_upper=np.tile(self.row_upper, copies),
        )

    def least_violation(self, rows: np.ndarray) -> "Program":
        """The program that breaks a mask of rows as little as it can, and has no other cost.

        Each of those rows gets a slack column at the end, for each side that it has. One unit of
        slack is one unit of the row's largest term.
        """
        too_low = np.flatnonzero(rows & (self.row_lower > -np.inf))
        too_high = np.flatnonzero(rows & (self.row_upper < np.inf))
        row = np.r_[too_low, too_high]
        direction = np.r_[np.ones(len(too_low)), -np.ones(len(too_high))]
        size = direction * row_sizes(self.matrix[row])
        slack = sparse.csr_array((size, (row, np.arange(len(row)))), (len(rows), len(row)))
        return self.without_cost().with_columns(1, 0, np.inf, len(row), slack)


def _is_everything(chosen: np.ndarray | slice) -> bool:
    """If so, there is no need to copy the matrix."""
    if isinstance(chosen, slice):
        return chosen == slice(None)
    return chosen.dtype == bool and bool(chosen.all())


def mask_of(numbers: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(count, bool)
    mask[numbers] = True
    return mask


def summing(labels: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix M for which `values @ M` adds up the values that share a label."""
    labels = np.ravel(labels).astype(np.int32)
    starts = np.arange(labels.size + 1, dtype=np.int32)
    return sparse.csr_array((np.ones(labels.size), labels, starts), shape=(labels.size, count))


def row_sizes(matrix: sparse.csr_array) -> np.ndarray:
    """Each row's largest coefficient, or 1 if it has none."""
    terms = matrix.tocoo()
    return largest(abs(terms.data), terms.row, matrix.shape[0])


def largest(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The largest of the values that share each label, or 1 if none is positive."""
    most = np.zeros(count)
    np.maximum.at(most, labels, values)
    return np.where(most > 0, most, 1)


def smallest(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The smallest of the positive values that share each label, or 1 if there is none."""
    least = np.full(count, np.inf)
    np.minimum.at(least, labels, np.where(values > 0, values, np.inf))
    return np.where(least < np.inf, least, 1)


def ranks(labels: np.ndarray) -> np.ndarray:
    """Each item's place, from 0, among the items that have its label."""
    sizes, places = np.bincount(labels), np.empty(len(labels), np.int32)
    places[np.argsort(labels, kind="stable")] = np.arange(len(labels), dtype=np.int32)
    places -= (sizes.cumsum() - sizes).astype(np.int32)[labels]
    return places


def blocks(matrix: sparse.csr_array) -> tuple[int, np.ndarray, np.ndarray]:
    """How many blocks there are, and the block of each column and of each row.

    A block is a part of a program that shares no row and no column with the rest.
    """
    rows, columns = matrix.shape
    # A graph with a node for each column and then each row, and an edge for each term.
    starts = np.r_[np.zeros(columns, matrix.indptr.dtype), matrix.indptr]
    graph = sparse.csr_array((matrix.data, matrix.indices, starts), (columns + rows,) * 2)
    count, label = connected_components(graph, directed=False)
    return count, label[:columns], label[columns:]
