"""What a linear program would save with a little more on the right side of some rows.

That is their duals, but at a kink the duals are not unique. With no supply, for one, any price
above that of the most valuable use is a dual. So we offer a tiny amount first, and read them there.
"""

from dataclasses import dataclass
from math import prod

import highspy
import numpy as np
from scipy import sparse

from mwtlib.twostage.batching import WarmStarts, batches
from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.highs import load_highs, run_highs
from mwtlib.twostage.program import Program, row_sizes

_A_LITTLE = 1e-5  # a hundred times the solver's tolerance, and far below any load in kW


@dataclass(frozen=True)
class Offer:
    rows: np.ndarray  # their numbers, in any shape
    is_optional: bool = True  # it may be left unused, and so is never worth less than nothing
    is_many: bool = False  # the rows that share all but their first index are an offer of their own


def marginal_savings(program: Program, offers: list[Offer]) -> tuple[float, list[np.ndarray]]:
    """The optimum, and for each offer on its own, what each of its rows saves.

    That is -inf for an offer that must be taken, and cannot be.
    """
    program, count = program.without_fixed_columns(), len(program.row_lower)
    sizes = [offer.rows.size for offer in offers]
    row = np.concatenate([offer.rows.ravel() for offer in offers])
    offer_of = np.repeat(range(len(offers)), sizes)
    part_of = np.concatenate(
        [np.arange(o.rows.size) % max(prod(o.rows.shape[1:]), 1) for o in offers]
    )
    # Each entry of an offer is a new column, which stays at 0 until its turn.
    usable = np.flatnonzero(program.terms[row] > 0)
    size = row_sizes(program.matrix)[row[usable]]
    extra = sparse.csr_array((-size, (row[usable], np.arange(len(usable)))), (count, len(usable)))
    entry_of_column = np.r_[np.full(len(program.cost), -1), usable]
    program = program.with_columns(extra, cost=0, lower=0, upper=0)

    x, savings, starts = np.zeros(len(program.cost)), np.zeros(len(row)), WarmStarts()
    place_in_batch = np.zeros(count, int)
    for batch in batches(program):
        highs = load_highs(batch.program)
        x[batch.columns] = starts.first_solve(highs)
        place_in_batch[batch.rows] = np.arange(len(batch.rows))
        entry_of = entry_of_column[batch.columns]
        for number in np.unique(offer_of[entry_of[entry_of >= 0]]):
            offer = offers[number]
            columns = np.flatnonzero((entry_of >= 0) & (offer_of[entry_of] == number))
            entries = entry_of[columns]
            rows = place_in_batch[row[entries]]
            saved = _duals_with_more(highs, columns, rows, offer.is_optional)
            if offer.is_many and (saved > 0).any():
                # Two offers may be of use only together. Those in doubt are made one at a time.
                parts = part_of[entries]
                for part in np.unique(parts[(saved > 0) & ~_holds_alone(highs, columns)]):
                    own = parts == part
                    saved[own] = _duals_with_more(highs, columns[own], rows[own], offer.is_optional)
            savings[entries] = batch.row_scale[rows] * saved + 0.0
    by_offer = zip(np.split(savings, np.cumsum(sizes)[:-1]), offers, strict=True)
    return program.value(x), [saved.reshape(offer.rows.shape) for saved, offer in by_offer]


def _duals_with_more(
    highs: highspy.Highs, columns: np.ndarray, rows: np.ndarray, is_optional: bool
) -> np.ndarray:
    """The columns are back at 0 afterwards, and HiGHS keeps the basis that it found."""
    none, most = np.zeros(len(columns)), np.full(len(columns), _A_LITTLE)
    highs.changeColsBounds(len(columns), columns, none if is_optional else most, most)
    try:
        run_highs(highs)
        saved = -np.array(highs.getSolution().row_dual)[rows]
    except InfeasibleError:
        saved = np.full(len(rows), -np.inf)
    highs.changeColsBounds(len(columns), columns, none, none)
    return saved.clip(min=0) if is_optional else saved


def _holds_alone(highs: highspy.Highs, columns: np.ndarray) -> np.ndarray:
    """For each column: whether the last basis, and so its duals, would last if it alone rose."""
    run_highs(highs)
    status, ranging = highs.getRanging()
    if status != highspy.HighsStatus.kOk or highs.getInfo().simplex_iteration_count:
        return np.zeros(len(columns), bool)
    return np.array(ranging.col_bound_up.value_)[columns] >= _A_LITTLE
