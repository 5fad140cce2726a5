"""Make a program smaller, and keep its optimum.

Each reduction finds the places where it applies from the program's own numbers. They are the
usual ones (Achterberg et al. 2020, "Presolve reductions in mixed integer programming"). We do them
ourselves, so that what remains can be repeated for each scenario, and split into blocks.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.goal import HAIR, ROUNDING
from mwtlib.twostage.program import Program, blocks, smallest, summing

_TIDY_PASSES = 3  # each leaves new short rows, but further passes find little


class Presolved:
    """A smaller `program`, and the way back. `columns` holds the original number of each column."""

    def __init__(self, program: Program, keep: np.ndarray | bool = False) -> None:
        """Columns in the mask `keep` stay, unless they turn out to be fixed."""
        count = len(program.cost)
        self.program, self.columns = program, np.arange(count, dtype=np.int32)
        self._keep = np.broadcast_to(keep, count)
        self.settled = np.full(count, np.nan)  # the values of those that were fixed

    def restore(self, x: np.ndarray) -> np.ndarray:
        """The original columns' values. NaN marks one that still has to be worked out."""
        values = self.settled.copy()
        values[self.columns] = x[: len(self.columns)]
        return values

    def select(self, columns: np.ndarray, rows: np.ndarray | slice) -> None:
        """Drop what is outside two masks."""
        self.program, self.columns = self.program.select(columns, rows), self.columns[columns]

    def shrink(self, rows: np.ndarray | bool = True, may_fall: np.ndarray | None = None) -> Self:
        """Every reduction. Those in the mask `may_fall` are fixed if their least is best."""
        self.tidy(rows)
        self._join_equations()
        if may_fall is not None:
            self._fix_dominated(may_fall[self.columns])
        return self.tidy()

    def tidy(self, rows: np.ndarray | bool = True) -> Self:
        """Keep a mask of rows, turn those with one term into bounds, and drop idle columns."""
        for _ in range(_TIDY_PASSES):
            check_empty_rows(self.program, rows)
            program = with_short_rows_as_bounds(self.program, rows)
            is_fixed = program.lower >= program.upper
            values = program.upper[is_fixed]
            if (program.lower[is_fixed] > values + ROUNDING).any():
                raise InfeasibleError
            self.settled[self.columns[is_fixed]] = values
            program = program.select(slice(None), rows & (program.terms > 1) & program.has_side)
            self.program, rows = program.with_fixed_terms_moved(), True
            is_used = (program.cost != 0) | self._keep[self.columns]
            is_used[program.matrix.indices] = True
            del program, values
            self.select(is_used & ~is_fixed, slice(None))
            if (self.program.terms > 1).all():
                return self
        check_empty_rows(self.program)
        self.program = self.program.select(slice(None), self.program.terms > 0)
        return self

    def _join_equations(self) -> None:
        """Add up the equations between which a free column can move any amount.

        Such a column has no bounds and no cost, and stands in two equations alone, with opposite
        coefficients. This is how a network with no limits becomes one balance for each island.
        """
        program = self.program
        is_equation = program.row_lower == program.row_upper
        count = len(program.cost)
        column = program.matrix.indices
        is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.cost == 0)
        is_free &= ~program.integer & ~self._keep[self.columns] & ~program.columns_in(~is_equation)
        is_free &= np.bincount(column, minlength=count) == 2
        is_free &= np.bincount(column, program.matrix.data, count) == 0
        if not is_free.any():
            return
        joined_count, _, joined_row = blocks(program.matrix[:, is_free])
        self.program = program.with_rows_combined(summing(joined_row, joined_count).T.tocsr())
        self.select(~is_free, slice(None))

    def _fix_dominated(self, may_fall: np.ndarray) -> None:
        """Put a column at its lower bound, if that can neither break a row nor raise the cost.

        A slack is a column with no cost that stands in one row alone. If it can always make up for
        the others, that side of the row limits nothing. So a substation with power to spare shows
        that its island need shed no load, and needs no other supply.
        """
        program = self.program
        column, (low, high) = program.matrix.indices, program.term_ranges()
        is_slack = (program.cost == 0) & ~program.integer & ~self._keep[self.columns]
        is_slack &= np.bincount(column, minlength=len(is_slack)) == 1
        with np.errstate(invalid="ignore"):  # inf - inf is NaN, and then the side stays
            least = program.row_totals(np.where(is_slack[column], high, low))
            most = program.row_totals(np.where(is_slack[column], low, high))
        binding = replace(
            program,
            row_lower=np.where(least >= program.row_lower, -np.inf, program.row_lower),
            row_upper=np.where(most <= program.row_upper, np.inf, program.row_upper),
        )
        falls = may_fall & ~is_slack & ~binding.resists_falling() & np.isfinite(program.lower)
        self.program = program.fixing(falls, program.lower)


def check_empty_rows(program: Program, rows: np.ndarray | bool = True) -> None:
    empty = (program.terms == 0) & rows
    if (np.maximum(program.row_lower[empty], -program.row_upper[empty]) > ROUNDING).any():
        raise InfeasibleError


def with_short_rows_as_bounds(program: Program, rows: np.ndarray | bool = True) -> Program:
    """With the bounds that the one-term rows among a mask set. The rows themselves stay."""
    short = (program.terms == 1) & rows
    term = program.matrix.indptr[:-1][short]
    column, coefficient = program.matrix.indices[term], program.matrix.data[term]
    least, most = program.row_lower[short] / coefficient, program.row_upper[short] / coefficient
    turned = coefficient < 0
    least[turned], most[turned] = most[turned], least[turned]
    whole = program.integer[column]
    slack = np.minimum(HAIR, ROUNDING / abs(coefficient[whole]))
    least[whole], most[whole] = np.ceil(least[whole] - slack), np.floor(most[whole] + slack)

    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = np.ceil(lower[program.integer] - HAIR)
    upper[program.integer] = np.floor(upper[program.integer] + HAIR)
    np.maximum.at(lower, column, least)
    np.minimum.at(upper, column, most)
    return replace(program, lower=lower, upper=upper)


def with_rounded_sides(program: Program, whole: np.ndarray, rows: np.ndarray) -> Program:
    """Among a mask of rows, round the sides of those that can only take steps of one size.

    `whole` masks the columns that are whole in every solution. So x + y ≤ 2.25 becomes x + y ≤ 2,
    and x + y = 2.5 gets a lower side above its upper one. A solver may search long to find that.
    """
    chosen = np.flatnonzero(rows & ~program.rows_with(~whole))
    terms = program.matrix[chosen].tocoo()
    step = smallest(abs(terms.data), terms.row, len(chosen))
    multiple = terms.data / step[terms.row]
    is_even = np.bincount(terms.row, multiple != multiple.round(), len(chosen)) == 0
    chosen, step = chosen[is_even], step[is_even]
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[chosen] = step * np.ceil(row_lower[chosen] / step - HAIR)
    row_upper[chosen] = step * np.floor(row_upper[chosen] / step + HAIR)
    return replace(program, row_lower=row_lower, row_upper=row_upper)
