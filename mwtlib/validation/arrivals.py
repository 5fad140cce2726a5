"""Units that start on the road: the fleet's optional column `available_from`."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from mwtlib.errors import Problem
from mwtlib.validation.schema import AVAILABLE_FROM
from mwtlib.validation.sheets import Sheet
from mwtlib.wording import quoted

if TYPE_CHECKING:
    from mwtlib.case import Case


def available_from(case: "Case") -> np.ndarray:
    """For each unit, the first period in which it is at its depot, counted from 1."""
    return case._sheets["fleet"].or_default(AVAILABLE_FROM).astype(np.int64)


def check_depot_room(fleet: Sheet, stops: Sheet, periods: int, problems: list[Problem]) -> None:
    """The units that reach a depot in the same period must fit there together.

    Those that came earlier need no room, since they can leave.
    """
    arriving = Counter(zip(fleet["depot"], fleet.or_default(AVAILABLE_FROM), strict=True))
    row_of = {node: index for index, node in enumerate(stops["node"]) if node}
    for (node, period), units in arriving.items():
        if node not in row_of or not 1 <= period <= periods:
            continue
        if units > (room := stops["max_units"][row_of[node]]):
            when = "start there" if period == 1 else f"arrive there in period {period:.0f}"
            message = f"depot {quoted(node)} holds {room:g}, but {units} units {when}"
            mend = f"Raise max_units to {units}, or change some depots in fleet.csv"
            problems.append(stops.problem(row_of[node], "max_units", message, mend))
