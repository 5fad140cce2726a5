"""Linear programs as sparse matrices, so that CVXPY and highspy can share one statement of them."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mwtlib.errors import SolveError


@dataclass(frozen=True)
class Program:
    """Minimise cost · x + constant, with lower ≤ x ≤ upper and row_lower ≤ matrix x ≤ row_upper."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    constant: float = 0.0

    def select(self, columns: np.ndarray, rows: np.ndarray | slice = slice(None)) -> "Program":
        """These columns and rows alone, as if the other columns were zero."""
        return Program(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.constant,
        )

    def repeat(self, copies: int) -> "Program":
        """Independent copies side by side, with no constant."""
        return Program(
            np.tile(self.cost, copies),
            np.tile(self.lower, copies),
            np.tile(self.upper, copies),
            np.tile(self.integer, copies),
            sparse.csr_array(sparse.kron(sparse.eye_array(copies), self.matrix, format="csr")),
            np.tile(self.row_lower, copies),
            np.tile(self.row_upper, copies),
        )


class Builder:
    """Collects a Program from whole arrays of columns, rows and coefficients."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns = [np.zeros((4, 0))]
        self._rows = [np.zeros((2, 0))]
        self._terms = [np.zeros((3, 0))]

    @staticmethod
    def _append(blocks: list[np.ndarray], *fields: ArrayLike) -> np.ndarray:
        first = sum(block.shape[1] for block in blocks)
        block = np.array(np.broadcast_arrays(*fields), dtype=float)
        blocks.append(block.reshape(len(fields), -1))
        return first + np.arange(block[0].size).reshape(block[0].shape)

    def columns(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0, integer: ArrayLike = False
    ) -> np.ndarray:
        """Add variables in the arguments' common shape, and return their numbers."""
        return self._append(self._columns, cost, lower, upper, integer)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Add empty constraints in the arguments' common shape, and return their numbers."""
        return self._append(self._rows, lower, upper)

    def equations(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Add empty constraints `... = 0`."""
        return self.rows(np.zeros(shape), 0)

    def at_most(self, limit: ArrayLike) -> np.ndarray:
        """Add empty constraints `... ≤ limit`."""
        return self.rows(-np.inf, limit)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficient: ArrayLike = 1) -> None:
        """Add coefficient · column to each row. Row -1 stands for no row."""
        self._append(self._terms, rows, columns, coefficient)

    def include(self, program: Program) -> np.ndarray:
        """Add a whole program, and return the numbers of its columns."""
        columns = self.columns(program.lower, program.upper, program.cost, program.integer)
        rows = self.rows(program.row_lower, program.row_upper)
        terms = program.matrix.tocoo()
        self.add(rows[terms.row], columns[terms.col], terms.data)
        self.constant += program.constant
        return columns

    def build(self) -> Program:
        cost, lower, upper, integer = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        terms = np.hstack(self._terms)
        row, column, value = terms[:, (terms[0] >= 0) & (terms[2] != 0)]
        matrix = sparse.csr_array(
            (value, (row.astype(int), column.astype(int))), shape=(len(row_lower), len(cost))
        )
        return Program(cost, lower, upper, integer > 0, matrix, row_lower, row_upper, self.constant)


def load_highs(program: Program, *, relax: bool = False) -> highspy.Highs:
    """A quiet HiGHS that holds the program, and keeps its basis from one solve to the next."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    # `threads` stays unset: HiGHS refuses a second value within one process.
    matrix = program.matrix
    highs.passModel(
        len(program.cost),
        len(program.row_lower),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        (program.integer & (not relax)).astype(np.int32),
    )
    return highs


def is_optimal(highs: highspy.Highs) -> bool:
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def run_highs(highs: highspy.Highs) -> np.ndarray:
    """Solve a program that is known to have an optimum, and return it."""
    highs.run()
    if not is_optimal(highs):  # a warm start can stall on rounding error
        highs.clearSolver()
        highs.run()
    if not is_optimal(highs):
        raise SolveError(
            f"HiGHS ended a subproblem as '{highs.modelStatusToString(highs.getModelStatus())}'. "
            "Look for numbers of very different sizes in the case."
        )
    return np.array(highs.getSolution().col_value)
