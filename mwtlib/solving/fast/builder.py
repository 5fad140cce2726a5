"""Write a Program from whole arrays of columns, rows and coefficients."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mwtlib.twostage import Program

NO_ROW = -1  # a term that is added to this row is dropped


class Builder:
    """Each method broadcasts its arguments to one shape, and returns numbers in that shape."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns = _Entries(4)  # cost, lower, upper, integer
        self._rows = _Entries(2)  # lower, upper
        self._terms = _Entries(3)  # row, column, coefficient

    def columns(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0, integer: ArrayLike = False
    ) -> np.ndarray:
        """Add variables."""
        return self._columns.append(cost, lower, upper, integer)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Add empty constraints `lower ≤ ... ≤ upper`."""
        return self._rows.append(lower, upper)

    def equations(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Add empty constraints `... = 0`."""
        return self.rows(np.zeros(shape), 0)

    def at_most(self, limit: ArrayLike) -> np.ndarray:
        """Add empty constraints `... ≤ limit`."""
        return self.rows(-np.inf, limit)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficient: ArrayLike = 1) -> None:
        """Add coefficient · column to each row."""
        self._terms.append(rows, columns, coefficient)

    def include(self, program: Program) -> np.ndarray:
        """Add a whole program, and return the numbers of its columns."""
        columns = self.columns(program.lower, program.upper, program.cost, program.integer)
        rows = self.rows(program.row_lower, program.row_upper)
        terms = program.matrix.tocoo()
        self.add(rows[terms.row], columns[terms.col], terms.data)
        self.constant += program.constant
        return columns

    def build(self) -> Program:
        cost, lower, upper, integer = self._columns.fields()
        row_lower, row_upper = self._rows.fields()
        row, column, coefficient = self._terms.fields()
        kept = (row != NO_ROW) & (coefficient != 0)
        places = row[kept].astype(int), column[kept].astype(int)
        matrix = sparse.csr_array((coefficient[kept], places), shape=(len(row_lower), len(cost)))
        matrix.eliminate_zeros()  # terms in one place are added up, and may cancel
        return Program(cost, lower, upper, integer > 0, matrix, row_lower, row_upper, self.constant)


class _Entries:
    """A growing list of numbered entries, each with the same few fields."""

    def __init__(self, fields: int) -> None:
        self._pieces = [np.zeros((fields, 0))]
        self._count = 0

    def append(self, *fields: ArrayLike) -> np.ndarray:
        piece = np.array(np.broadcast_arrays(*fields), dtype=float)
        numbers = self._count + np.arange(piece[0].size).reshape(piece[0].shape)
        self._pieces.append(piece.reshape(len(fields), -1))
        self._count += numbers.size
        return numbers

    def fields(self) -> np.ndarray:
        return np.hstack(self._pieces)
