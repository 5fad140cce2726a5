"""Bring a program's numbers to sizes that suit the solvers, whose tolerances are absolute.

A change of units never changes the optimum. Where a number stays out of range, it is removed in a
way that can only lower the cost, so that no bound rests on a number that a solver cannot see.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.errors import NumericalError
from mwtlib.twostage.program import Program, largest, smallest

_COMFORTABLE_COST = 1e7  # the largest cost is brought down to this, while typical ones stay ≥ 1
_LARGEST_COST = 1e10  # and to this in any case: above it, rounding hides the dual tolerance
_SMALLEST_COST = 1e-6  # ten times the solvers' dual tolerance
_VISIBLE_COST = 1e-4
_SMALLEST_TERM = 1e-8  # both solvers drop a coefficient below 1e-9 without a word
_NEAR_ONE = 4  # powers of two: a row or column that is this near to 1 is left as it was written


def typical_cost(cost: np.ndarray) -> float:
    """The median size of the costs that are not zero, or 1 if all are."""
    sizes = abs(cost[cost != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def with_scaled_cost(program: Program) -> tuple[Program, float]:
    """The program with its costs in a unit that suits the solvers, and that unit."""
    top, typical = abs(program.cost).max(initial=0), typical_cost(program.cost)
    unit = min(typical, max(1.0, top / _COMFORTABLE_COST))
    # A tiny cost on a column that can move for ever cannot be removed, so it must be kept in sight.
    endless = abs(program.cost[program.is_endless(program.cost)])
    unit = max(min(unit, endless.min(initial=np.inf) / _VISIBLE_COST), top / _LARGEST_COST)
    cost, constant = program.cost / unit, program.constant / unit
    if endless.min(initial=np.inf) / unit < _SMALLEST_COST:
        raise NumericalError(
            f"The costs range from {endless.min():.3g} to {top:.3g} for one unit of a variable, "
            "which is more than a solver can tell apart. Give the cheapest variable bounds."
        )

    unseen = (cost != 0) & (abs(cost) < _SMALLEST_COST)
    constant += cost[unseen] @ np.where(cost > 0, program.lower, program.upper)[unseen]
    return replace(program, cost=np.where(unseen, 0, cost), constant=constant), unit


def without_tiny_terms(
    matrix: sparse.csr_array, lower: np.ndarray, upper_bounds: np.ndarray, lower_bounds: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The rows `matrix @ x ≥ lower`, with each tiny term replaced by the most that it can be."""
    terms = matrix.tocoo()
    end = np.where(terms.data > 0, upper_bounds[terms.col], lower_bounds[terms.col])
    tiny = (abs(terms.data) < _SMALLEST_TERM) & np.isfinite(end)
    most = np.bincount(terms.row[tiny], terms.data[tiny] * end[tiny], len(lower))
    kept = terms.data[~tiny], (terms.row[~tiny], terms.col[~tiny])
    return sparse.csr_array(kept, matrix.shape), lower - most


def equilibrate(
    program: Program, rows: np.ndarray, columns: np.ndarray
) -> tuple[Program, np.ndarray]:
    """Scale a mask of rows and a mask of columns to fit the rest, which is scaled well already.

    The scale spreads outwards. A row is scaled so that its largest term in the continuous columns
    with a known scale is near 1. Its other continuous columns then get a scale in the same way,
    and so on. So a rule that is written in megawatts, or in millions of dollars, comes out as if
    it had been written in the units of the rest. Integer columns keep their unit.

    Also returns each column's unit: the new solution times that solves the original program.
    """
    row_count, column_count = program.matrix.shape
    terms = program.matrix[rows].tocoo()
    row, column, size = np.flatnonzero(rows)[terms.row], terms.col, abs(terms.data)
    continuous = ~program.integer[column]
    row_factor, column_unit = np.ones(row_count), np.ones(column_count)
    row_is_open, column_is_open = rows.copy(), columns & ~program.integer

    while (waiting := row_is_open[row] & continuous).any():
        guides = waiting & ~column_is_open[column]
        if not guides.any():  # these rows share no continuous column with the rest
            column_is_open[:], guides = False, waiting
        top = largest((size * column_unit[column])[guides], row[guides], row_count)
        row_factor /= _power_of_two(top)
        row_is_open[row[guides]] = False

        guides = ~row_is_open[row] & column_is_open[column]
        top = largest((size * row_factor[row])[guides], column[guides], column_count)
        column_unit /= _power_of_two(top)
        column_is_open[column[guides]] = False
    of_integers = row_is_open[row]
    row_factor /= _power_of_two(smallest(size[of_integers], row[of_integers], row_count))

    if (row_factor == 1).all() and (column_unit == 1).all():
        return program, column_unit
    scaled = program.with_rows_combined(sparse.diags_array(row_factor, format="csr"))
    scaled.matrix.data *= column_unit[scaled.matrix.indices]
    lower, upper = program.lower / column_unit, program.upper / column_unit
    return replace(scaled, cost=program.cost * column_unit, lower=lower, upper=upper), column_unit


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Dividing by a power of two adds no rounding error."""
    exponent = np.log2(sizes).round()
    return np.where(abs(exponent) > _NEAR_ONE, 2.0**exponent, 1.0)
