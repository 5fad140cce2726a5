"""Find the blocks of a program that are copies of each other, so that each is solved only once.

An island with no turbine, for one, is the same in every wind scenario. Two blocks are copies if
they agree in every bound, side and coefficient, and their costs differ by one factor. They then
have the same solutions. Agreement is judged by a 64-bit hash of all those numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.program import Program, blocks, largest, ranks

_COST_DIGITS = 40  # binary digits: dividing by a scenario's weight leaves noise in the last few
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads bits evenly


@dataclass(frozen=True)
class Merged:
    program: Program  # one block of each kind, with the costs of all its copies added up
    columns: np.ndarray  # the original numbers of its columns
    rows: np.ndarray  # the mask of the original rows that it has
    stand_in: np.ndarray  # for each original column, the one that now stands for it


def merge_copies(
    program: Program, link: sparse.csr_array | None = None, marks: Sequence[np.ndarray] = ()
) -> Merged:
    """Keep the first block of each kind.

    Copies must also agree in `link`, which holds each row's terms in columns outside the program,
    and in each of `marks`, which has a further number for each column.
    """
    count, block_of_column, block_of_row = blocks(program.matrix)
    column_place = ranks(block_of_column)
    key = np.zeros(count, np.uint64)
    by_column = [_relative_cost(program.cost, block_of_column, count), program.lower, program.upper]
    np.add.at(key, block_of_column, _hashes(column_place, program.integer, *by_column, *marks))
    by_row = [program.row_lower, program.row_upper, _term_hashes(program.matrix, column_place)]
    by_row += [] if link is None else [_term_hashes(link, np.arange(link.shape[1]))]
    np.add.at(key, block_of_row, _hashes(ranks(block_of_row), *by_row))

    _, first_of_kind, kind = np.unique(key, return_index=True, return_inverse=True)
    is_kept = first_of_kind[kind] == np.arange(count)
    columns, rows = is_kept[block_of_column], is_kept[block_of_row]
    # A column's twin has the same place in the first block of its kind.
    by_block = np.argsort(block_of_column[columns], kind="stable")
    block_start = np.searchsorted(block_of_column[columns][by_block], first_of_kind[kind])
    stand_in = by_block[block_start[block_of_column] + column_place]
    cost = np.bincount(stand_in, program.cost, columns.sum())
    merged = replace(program.select(columns, rows), cost=cost)
    return Merged(merged, np.flatnonzero(columns), rows, stand_in)


def _relative_cost(cost: np.ndarray, block: np.ndarray, count: int) -> np.ndarray:
    """As a share of the largest in its block."""
    relative, priced = np.zeros(len(cost)), np.flatnonzero(cost)
    cost, block = cost[priced], block[priced]
    digits, exponent = np.frexp(cost / largest(abs(cost), block, count)[block])
    relative[priced] = np.ldexp(np.ldexp(digits, _COST_DIGITS).round(), exponent - _COST_DIGITS)
    return relative


def _term_hashes(matrix: sparse.csr_array, column_place: np.ndarray) -> np.ndarray:
    """For each row, the sum of a hash of each of its terms."""
    hashes = _hashes(column_place[matrix.indices], matrix.data)
    terms = sparse.csr_array((hashes, matrix.indices, matrix.indptr), matrix.shape)
    return terms @ np.ones(matrix.shape[1], np.uint64)


def _hashes(*fields: np.ndarray) -> np.ndarray:
    """A hash of each item's numbers. It works in place, since the fields are long."""
    mixed, spare = np.ones(len(fields[0]), np.uint64), np.empty(len(fields[0]), np.uint64)
    for values in fields:
        if values.dtype != np.uint64:  # adding 0.0 makes a float, and turns -0.0 into 0.0
            values = np.add(values, 0.0, out=spare.view(float)).view(np.uint64)
        mixed ^= values
        for _ in range(3):
            mixed ^= np.right_shift(mixed, np.uint64(32), out=spare)
            mixed *= _ODD
    return mixed
