"""Fold parts of a program that are alike into one, such as alike units or scenarios.

A part is a list of columns. A row that holds the columns of one part alone is that part's own.
Folding adds up the parts' own rows, the first with the first and so on, and keeps a single set of
columns, which stand for the (weighted) totals. Any solution of the program gives one of the folded
program at the same cost. So the folded program is a relaxation, and its bound is true. This needs
the parts to have the same coefficients, which `alike` checks. Their sides and bounds may differ.
See Grohe et al. 2014, "Dimension reduction via colour refinement", and for scenarios Birge 1985,
"Aggregation bounds in stochastic linear programming".
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.program import Program, ranks

NO_PART, SHARED = -1, -2
_SAME = 1e-12  # relative: dividing by a weight leaves noise in the last digits


def row_owners(program: Program, parts: np.ndarray) -> np.ndarray:
    """Each row's owner among `parts`, which is (parts, columns), or NO_PART, or SHARED."""
    owner = np.full(len(program.row_lower), NO_PART)
    terms = program.matrix[:, parts.ravel()].tocoo()
    part = terms.col // max(parts.shape[1], 1)
    owner[terms.row] = part
    owner[terms.row[owner[terms.row] != part]] = SHARED
    return owner


def alike(program: Program, parts: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """The parts, in sets that may be folded with these weights."""
    owner = row_owners(program, parts)
    # A shared row is known by its number, and an own row by its place among its owner's.
    row_key, own = np.arange(len(owner)), owner >= 0
    row_key[own] = -1 - ranks(owner[own])
    by_column = program.matrix[:, parts.ravel()].tocsc()
    width = parts.shape[1]

    def described(part: int) -> tuple[bytes, np.ndarray]:
        """Where the part's numbers stand, and those numbers."""
        terms, columns = by_column[:, part * width : (part + 1) * width].tocoo(), parts[part]
        key = row_key[terms.row]
        order = np.lexsort([key, terms.col])
        values = np.where(key < 0, terms.data, terms.data / weights[part])[order]
        pattern = np.r_[key[order], terms.col[order], program.integer[columns]]
        return pattern.tobytes(), np.r_[values, program.cost[columns] / weights[part]]

    sets: list[tuple[bytes, np.ndarray, list[int]]] = []
    for part in range(len(parts)):
        pattern, values = described(part)
        for its_pattern, its_values, members in sets:
            if pattern == its_pattern and np.allclose(values, its_values, rtol=_SAME, atol=0):
                members.append(part)
                break
        else:
            sets.append((pattern, values, [part]))
    return [np.array(members) for _, _, members in sets]


def fold(
    program: Program, parts: np.ndarray, weights: np.ndarray, sets: list[np.ndarray]
) -> Program:
    """Fold each set, which `alike` must have found, into its first part.

    Rows and columns keep their numbers: those of the other parts are left empty.
    """
    owner = row_owners(program, parts)
    row_count = len(owner)
    target, row_weight = np.arange(row_count), np.ones(row_count)
    cost, lower, upper = program.cost, program.lower.copy(), program.upper.copy()
    integer, column_factor = program.integer.copy(), np.ones(len(cost))
    for members in sets:
        columns, its_weights = parts[members], weights[members]
        first_rows = np.flatnonzero(owner == members[0])
        for member in members:
            rows = np.flatnonzero(owner == member)
            target[rows], row_weight[rows] = first_rows, weights[member]
        for bounds in lower, upper:
            bounds[columns[0]] = its_weights @ bounds[columns]
            bounds[columns[1:]] = 0
        column_factor[columns[0]], column_factor[columns[1:]] = 1 / its_weights[0], 0
        integer[columns[0]] &= bool((its_weights == 1).all())

    starts = np.arange(row_count + 1, dtype=np.int32)
    adding = sparse.csc_array((row_weight, target.astype(np.int32), starts), (row_count,) * 2)
    folded = program.with_rows_combined(adding.tocsr())
    folded.matrix.data *= column_factor[folded.matrix.indices]
    folded.matrix.eliminate_zeros()
    return replace(folded, cost=cost * column_factor, lower=lower, upper=upper, integer=integer)
