"""What a linear program would save with a little more on the right side of some rows.

That is their duals, but at a kink the duals are not unique. With no supply, for one, any price
above that of the most valuable use is a dual. So we offer a tiny amount first, and read them there.
"""

from dataclasses import dataclass, replace
from math import prod

import highspy
import numpy as np
from scipy import sparse

from mwtlib.twostage.batching import Batch, batches
from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.highs import load_highs, run_highs
from mwtlib.twostage.program import Program, blocks, row_sizes
from mwtlib.twostage.scaling import typical_cost

_A_LITTLE = 1e-5  # a hundred times the solver's tolerance, and far below any load in kW
_TINY_COST = 1e-7  # of a typical one


@dataclass(frozen=True)
class Offer:
    rows: np.ndarray  # their numbers, in any shape
    is_optional: bool = True  # it may be left unused, and so is never worth less than nothing
    is_many: bool = False  # the rows that share all but their first index are an offer of their own


def marginal_savings(program: Program, offers: list[Offer], rivals: np.ndarray) -> list[np.ndarray]:
    """For each offer on its own, what each of its rows saves.

    That is -inf for an offer that must be taken, and cannot be. `rivals` is [2, pairs]: columns of
    which only one may be above 0. The program does not know that, so where its answer to an offer
    uses both, the saving is not known, and is NaN.
    """
    # A tiny cost keeps the program from using both where that gains nothing.
    cost, is_open = program.cost.copy(), program.lower < program.upper
    cost[rivals[0]] += _TINY_COST * typical_cost(cost)
    rivals = (is_open.cumsum() - 1)[rivals[:, is_open[rivals].all(axis=0)]]
    program = replace(program, cost=cost)
    program, count = program.without_fixed_columns(), len(program.row_lower)
    sizes = [offer.rows.size for offer in offers]
    row = np.concatenate([offer.rows.ravel() for offer in offers])
    offer_of = np.repeat(range(len(offers)), sizes)
    parts_by_offer = [np.arange(o.rows.size) % max(prod(o.rows.shape[1:]), 1) for o in offers]
    part_of = np.concatenate(parts_by_offer)
    # Each entry of an offer is a new column, which stays at 0 until its turn.
    usable = np.flatnonzero(program.terms[row] > 0)
    size = row_sizes(program.matrix)[row[usable]]
    extra = sparse.csr_array((-size, (row[usable], np.arange(len(usable)))), (count, len(usable)))
    entry_of_column = np.r_[np.full(len(program.cost), -1), usable]
    program = program.with_columns(0, 0, 0, len(usable), extra)

    savings, place_in_batch = np.zeros(len(row)), np.zeros(count, int)
    for batch in batches(program):
        place_in_batch[batch.rows] = np.arange(len(batch.rows))
        entry_of, solver = entry_of_column[batch.columns], _BatchSolver(batch, rivals)
        for number in np.unique(offer_of[entry_of[entry_of >= 0]]):
            offer = offers[number]
            columns = np.flatnonzero((entry_of >= 0) & (offer_of[entry_of] == number))
            entries = entry_of[columns]
            rows = place_in_batch[row[entries]]
            saved = solver.duals_with_more(columns, rows, offer.is_optional)
            if offer.is_many and saved.any():
                # Two offers may be of use only together. Those in doubt are made one at a time.
                parts, in_doubt = part_of[entries], (saved > 0) & ~solver.holds_alone(columns)
                for part in np.unique(parts[in_doubt | np.isnan(saved)]):
                    own = parts == part
                    saved[own] = solver.duals_with_more(columns[own], rows[own], offer.is_optional)
            savings[entries] = batch.row_scale[rows] * saved + 0.0
    by_offer = zip(np.split(savings, np.cumsum(sizes)[:-1]), offers, strict=True)
    return [saved.reshape(offer.rows.shape) for saved, offer in by_offer]


class _BatchSolver:
    def __init__(self, batch: Batch, rivals: np.ndarray) -> None:
        self._highs, order = load_highs(batch.program), np.argsort(batch.columns)
        rivals = rivals[:, np.isin(rivals, batch.columns).all(axis=0)]
        self._rivals = order[np.searchsorted(batch.columns, rivals, sorter=order)]
        _, self._block_of_column, self._block_of_row = blocks(batch.program.matrix)

    def duals_with_more(
        self, columns: np.ndarray, rows: np.ndarray, is_optional: bool
    ) -> np.ndarray:
        """The columns are back at 0 afterwards, and HiGHS keeps the basis that it found."""
        highs, none, most = self._highs, np.zeros(len(columns)), np.full(len(columns), _A_LITTLE)
        highs.changeColsBounds(len(columns), columns, none if is_optional else most, most)
        try:
            uses_both = run_highs(highs)[self._rivals].min(axis=0) > _A_LITTLE / 1000
            saved = -np.array(highs.getSolution().row_dual)[rows]
            unknown = self._block_of_column[self._rivals[0, uses_both]]
            saved[np.isin(self._block_of_row[rows], unknown)] = np.nan
        except InfeasibleError:
            saved = np.full(len(rows), -np.inf)
        highs.changeColsBounds(len(columns), columns, none, none)
        return saved.clip(min=0) if is_optional else saved

    def holds_alone(self, columns: np.ndarray) -> np.ndarray:
        """For each column: whether the basis, and so its duals, would last if it alone rose."""
        run_highs(self._highs)
        status, ranging = self._highs.getRanging()
        if status != highspy.HighsStatus.kOk or self._highs.getInfo().simplex_iteration_count:
            return np.zeros(len(columns), bool)
        return np.array(ranging.col_bound_up.value_)[columns] >= _A_LITTLE
