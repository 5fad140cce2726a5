"""Say what in the case made the solver fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter

import numpy as np
import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem, SolveError
from mwtlib.model.data import Data
from mwtlib.twostage import SolverError
from mwtlib.validation.schema import TABLES

_MISLED = "Rounding error misled the solver. Try the other one."
_EXTREME_POWERS = 5  # of ten, from 1: a number this far out is the likely cause of a failure


@contextmanager
def failures_named(data: Data) -> Iterator[None]:
    """Blame the case's size, or its most extreme number if it has one."""
    try:
        yield
    except MemoryError:
        size = f"{len(data.probability):,} scenarios of {data.periods:,} periods"
        raise SolveError(f"The memory ran out, with {size}. Keep fewer scenarios.") from None
    except SolverError as error:
        distance, problem = max(_cells(data.case), key=itemgetter(0))
        if distance >= _EXTREME_POWERS:
            raise CaseError(problem) from error
        raise SolveError(str(error) or _MISLED) from None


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
