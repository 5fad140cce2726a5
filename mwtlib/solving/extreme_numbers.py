"""Numbers of very different sizes: work round them where we can, and else name them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem, SolveError
from mwtlib.model.data import Data
from mwtlib.twostage import SolverError
from mwtlib.validation.schema import TABLES

_HIGH_PRICE = 1e5  # dollars for one kW shed for one period
_LEAP = 1e3  # from one price to the next higher one
_EXTREME_POWERS = 5  # of ten, from 1: a number this far out is the likely cause of a failure


def with_moderate_prices(data: Data) -> Iterator[Data]:
    """First the data with each great leap in price made smaller, if it has one, and then itself.

    Lower prices give a true bound, so a plan that sheds nothing at those prices is optimal.
    It is for the accelerator, so all scenarios have the prices of the first.
    """
    prices, which = np.unique(data.buses.shed_cost[0], return_inverse=True)
    below = np.r_[0, prices[:-1]]
    leap = np.where((prices > _HIGH_PRICE) & (below > 0), prices / np.maximum(below, 1 / _LEAP), 1)
    lowered = prices / np.cumprod(np.maximum(leap / _LEAP, 1))
    if (lowered < prices).any():
        shape = data.buses.shed_cost.shape
        cost = np.broadcast_to(lowered[which].reshape(shape[1:]), shape)
        yield replace(data, buses=replace(data.buses, shed_cost=cost))
    yield data


@contextmanager
def extremes_named(data: Data) -> Iterator[None]:
    """Turn a solver's failure into a refusal of the case's most extreme number, if it has one."""
    # Such a store makes hydrogen from a power that is within the solvers' tolerance of none.
    if (data.stores.kg_per_kwh_in > _LEAP * data.stores.kg_per_kwh_out).any():
        rates = (
            c for c in _cells(data.case) if c[1].column in ("p2h_kg_per_kwh", "h2p_kwh_per_kg")
        )
        raise CaseError(max(rates, key=itemgetter(0))[1])
    try:
        yield
    except SolverError as error:
        distance, problem = max(_cells(data.case), key=itemgetter(0))
        if distance >= _EXTREME_POWERS:
            raise CaseError(problem) from error
        raise SolveError(
            str(error) or "Rounding error misled the solver. Try the other one."
        ) from None


def _cells(case: Case) -> Iterator[tuple[float, Problem]]:
    """Each column's number that lies the most powers of ten from 1."""
    for name, table in TABLES.items():
        frame = getattr(case, name)
        for column in table.columns if isinstance(frame, pd.DataFrame) and name != "nodes" else ():
            if column.numeric and len(frame):
                sizes = frame[column.name].to_numpy(float)
                distance = abs(np.log10(np.where(np.isfinite(sizes) & (sizes != 0), abs(sizes), 1)))
                row = frame.iloc[distance.argmax()]
                ids = ", ".join(f"{c.name} {row[c.name]}" for c in table.columns if c.kind == "id")
                message = f"{row[column.name]:g} at {ids} is too extreme for the solver's precision"
                mend = "Bring it nearer to the case's other numbers"
                yield distance.max(), Problem(table.file, message, mend, column=column.name)
