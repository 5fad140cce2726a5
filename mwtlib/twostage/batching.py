"""Split a program of many independent blocks into batches of a size that suits HiGHS."""

from dataclasses import dataclass, replace

import numpy as np

from mwtlib.twostage.program import Program, blocks, largest, smallest

_BATCH_COLUMNS = 2000  # smaller wastes time on calls, larger on each pivot
# Each block's costs are scaled on their own, since HiGHS's dual tolerance is an absolute 1e-7.
_TOP_COST = 1e3  # the largest is brought to this,
_LEAST_COST = 1e-3  # or higher if the smallest would fall below this,
_HIGHEST_TOP_COST = 1e9  # but never above this


@dataclass(frozen=True)
class Batch:
    columns: np.ndarray  # their numbers in the whole program
    rows: np.ndarray
    program: Program
    row_scale: np.ndarray  # from its duals to the true ones


def batches(program: Program) -> list[Batch]:
    count, block_of_column, block_of_row = blocks(program.matrix)
    top = largest(abs(program.cost), block_of_column, count)
    least = smallest(abs(program.cost), block_of_column, count)
    scale = np.clip(least / _LEAST_COST, top / _HIGHEST_TOP_COST, top / _TOP_COST)
    program = replace(program, cost=program.cost / scale[block_of_column], constant=0.0)

    size = np.bincount(block_of_column, minlength=count)
    integers = np.bincount(block_of_column, program.integer, count)
    # Branching on independent blocks together would multiply their trees.
    is_alone = (size > _BATCH_COLUMNS) | ((integers > 0) & (integers < size))
    shared_batch = np.cumsum(size * ~is_alone) // _BATCH_COLUMNS
    batch = np.where(is_alone, -1 - np.arange(count), shared_batch)

    # Sort once, so that each batch is a slice.
    columns = np.argsort(batch[block_of_column], kind="stable")
    rows = np.argsort(batch[block_of_row], kind="stable")
    program = program.select(columns, rows)
    batch_of_column, batch_of_row = batch[block_of_column[columns]], batch[block_of_row[rows]]
    found = []
    for label in np.unique(batch_of_column):
        across = slice(*np.searchsorted(batch_of_column, [label, label + 1]))
        down = slice(*np.searchsorted(batch_of_row, [label, label + 1]))
        row_scale = scale[block_of_row[rows[down]]]
        found.append(Batch(columns[across], rows[down], program.select(across, down), row_scale))
    return found
