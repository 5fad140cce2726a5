"""Make a program smaller, and keep its optimum.

Each reduction finds the places where it applies from the program's own numbers. They are the
usual ones (Achterberg et al. 2020, "Presolve reductions in mixed integer programming"), done for
all scenarios at once, so that the blocks which remain can be compared and solved apart.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.goal import HAIR, ROUNDING
from mwtlib.twostage.program import Program, blocks, smallest, summing

_TIDY_PASSES = 3  # each leaves new short rows, but further passes find little
_LONGEST_RANGE = 1e7  # a running sum over wider ranges would lose the digits that matter


class Presolved:
    """A smaller `program`, and the way back. `columns` holds the original number of each column."""

    def __init__(self, program: Program, keep: np.ndarray | bool = False) -> None:
        """Columns in the mask `keep` stay, unless they turn out to be fixed."""
        count = len(program.cost)
        self.program, self.columns = program, np.arange(count, dtype=np.int32)
        self._keep = np.broadcast_to(keep, count)
        self._fixed_values = np.full(count, np.nan)

    def restore(self, x: np.ndarray) -> np.ndarray:
        """The original columns' values. NaN marks one that still has to be worked out."""
        values = self._fixed_values.copy()
        values[self.columns] = x[: len(self.columns)]
        return values

    def select(self, columns: np.ndarray, rows: np.ndarray | slice) -> None:
        """Drop what is outside two masks."""
        self.program, self.columns = self.program.select(columns, rows), self.columns[columns]

    def shrink(
        self, rows: np.ndarray | bool = True, tie_breaks: Sequence[np.ndarray] = ()
    ) -> "Presolved":
        """Every reduction. `tie_breaks` are further costs, which choose among equal optima."""
        self.tidy(rows)
        self._join_equations()
        self._fix_by_merit_order(tie_breaks)
        return self.tidy()

    def tidy(self, rows: np.ndarray | bool = True) -> "Presolved":
        """Keep a mask of rows, turn those with one term into bounds, and drop idle columns."""
        for _ in range(_TIDY_PASSES):
            check_empty_rows(self.program, rows)
            program = with_short_rows_as_bounds(self.program, rows)
            is_fixed = program.lower >= program.upper
            values = program.upper[is_fixed]
            if (program.lower[is_fixed] > values + ROUNDING).any():
                raise InfeasibleError
            self._fixed_values[self.columns[is_fixed]] = values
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

    def _fix_by_merit_order(self, tie_breaks: Sequence[np.ndarray]) -> None:
        """Fix the columns that are always at a bound, because cheaper ones come before them.

        Take the continuous columns that stand in one equation and nowhere else, such as the loads
        of an island that may be shed. Whatever the equation's other columns leave over, these fill
        it cheapest first. The other columns' bounds say how much can be left over, at least and at
        most. A column that is filled before the least is reached is always full, and one whose
        turn comes after the most is always empty.
        """
        program = self.program
        terms = program.matrix.tocoo()
        row, column, coefficient = terms.row, terms.col, terms.data
        ends = coefficient * program.lower[column], coefficient * program.upper[column]
        low, high = np.minimum(*ends), np.maximum(*ends)  # the range of each term

        is_filler = np.bincount(column)[column] == 1
        is_filler &= ~(program.integer | self._keep[self.columns])[column]
        is_filler &= (program.row_lower == program.row_upper)[row]
        is_filler &= high - low < _LONGEST_RANGE

        def left_over(others_at: np.ndarray) -> np.ndarray:
            """What the fillers must add, above their own low ends, in each row."""
            used = np.bincount(row, np.where(is_filler, low, others_at), len(program.row_lower))
            return np.nan_to_num(program.row_lower) - used

        least, most = left_over(high), left_over(low)
        row, column, coefficient = row[is_filler], column[is_filler], coefficient[is_filler]
        room = (high - low)[is_filler]
        costs = [program.cost[column], *(cost[self.columns[column]] for cost in tie_breaks)]
        # The last key sorts first: by row, then by cost for each unit of the row, then by ties.
        order = np.lexsort([*(cost / coefficient for cost in reversed(costs)), row])
        row, column, coefficient, room = row[order], column[order], coefficient[order], room[order]

        filled = pd.Series(room).groupby(row).cumsum().to_numpy()
        is_full, is_empty = filled <= least[row], filled - room >= most[row]
        at_upper = is_full == (coefficient > 0)
        fixed, values = np.zeros(len(program.cost), bool), np.zeros(len(program.cost))
        fixed[column] = is_full | is_empty
        values[column] = np.where(at_upper, program.upper[column], program.lower[column])
        self.program = program.fixing(fixed, values)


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
