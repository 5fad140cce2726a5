"""Replace the simplest blocks of a second stage by tables of their cost.

If an island's cost depends only on the turbines that stand at one site, we work it out once for
each mix of them, and charge each step what it comes to. That is exact, and tighter than any cut.
The condition is read from the rows: the block is linked to the steps of one choice alone, or to
nothing, and it has a solution with each of those steps and with none.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.program import Program, blocks
from mwtlib.twostage.steps import Steps
from mwtlib.twostage.subproblems import Subproblems

_NO_CHOICE, _SEVERAL = -1, -2


class Stages(NamedTuple):
    """A program in two parts. A row of `second` reads: its own terms + link @ first stage."""

    first: Program
    second: Program
    link: sparse.csr_array


def tabulate(stages: Stages, steps: Steps, clock: Clock) -> Stages:
    """The same program, with the cost of the simple blocks moved into the first stage."""
    second, link, is_step = stages.second, stages.link, steps.rank > 0
    count, block_of_column, block_of_row = blocks(second.matrix)
    choice_of_block = _only_choice(link, steps, block_of_row, count)
    is_simple = choice_of_block != _SEVERAL

    columns, rows = is_simple[block_of_column], is_simple[block_of_row]
    simple, its_link = second.select(columns, rows), link[rows]
    subproblems = Subproblems(simple, np.diff(its_link.indptr) > 0, clock)
    table = np.zeros((steps.rank[its_link.indices].max(initial=0) + 1, count))
    for level, costs in enumerate(table):
        taken = its_link @ (is_step & (steps.rank == level))
        recourse = subproblems.solve(taken)
        bound = dual_bound(simple, recourse.duals, recourse.values)
        costs += np.bincount(block_of_column[columns], bound.by_column, count)
        costs += np.bincount(block_of_row[rows], bound.by_row - bound.duals * taken, count)
        is_simple[block_of_row[rows][recourse.violations > 0]] = False

    is_chosen = is_simple & (choice_of_block != _NO_CHOICE)
    extra = np.zeros((steps.choice.max(initial=0) + 1, steps.rank.max(initial=0) + 1))
    np.add.at(extra[:, : len(table)], choice_of_block[is_chosen], (table - table[0]).T[is_chosen])
    cost = stages.first.cost + extra[steps.choice, steps.rank]
    constant = stages.first.constant + table[0, is_simple].sum()
    columns, rows = ~is_simple[block_of_column], ~is_simple[block_of_row]
    first = replace(stages.first, cost=cost, constant=constant)
    return Stages(first, second.select(columns, rows), link[rows])


def _only_choice(
    link: sparse.csr_array, steps: Steps, block_of_row: np.ndarray, block_count: int
) -> np.ndarray:
    """For each block, the one choice to whose steps it is linked, or _NO_CHOICE, or _SEVERAL."""
    terms = link.tocoo()
    block = block_of_row[terms.row]
    choice = np.where(steps.rank > 0, steps.choice, _SEVERAL)[terms.col]
    found = np.full(block_count, _NO_CHOICE)
    found[block] = choice
    found[block[found[block] != choice]] = _SEVERAL
    return found
