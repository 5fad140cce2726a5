"""Units that start on the road: the fleet's optional column `available_from`."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mwtlib.errors import Problem
from mwtlib.validation.schema import AVAILABLE_FROM
from mwtlib.validation.sheets import Sheet, header_key
from mwtlib.validation.values import BadValue, Notation, to_value
from mwtlib.validation.wording import nearest, quoted

if TYPE_CHECKING:
    from mwtlib.case import Case

_NAME = AVAILABLE_FROM.name
_LIKENESS = 0.85  # "availble_from" is a slip, and "available" is a note


def first_periods(fleet: Sheet) -> np.ndarray:
    """For each unit, the first period in which it is at its depot, counted from 1."""
    return fleet.columns.get(_NAME, np.ones(len(fleet), dtype=np.int64))


def available_from(case: "Case") -> np.ndarray:
    """The same for a case: 1, unless its fleet says otherwise."""
    return first_periods(case._sheets["fleet"]).copy()


def starts_on_the_road(fleet: Sheet) -> bool:
    """Whether any unit does."""
    return bool((first_periods(fleet) > 1).any())


def with_typed_arrivals(fleet: Sheet, problems: list[Problem]) -> Sheet:
    """The fleet with the column, if it has one, as whole numbers. A bad cell is reported, and 0."""
    headers = [header for header in fleet.columns if header_key(header) == _NAME]
    if not headers:
        return fleet
    for header in headers[1:]:
        message = "two columns have this name"
        problems.append(Problem(fleet.file, message, "Remove or rename one", column=header))
    periods, faults = np.zeros(len(fleet), dtype=np.int64), {}
    for index, cell in enumerate(fleet[headers[0]]):
        try:
            periods[index] = to_value(cell, AVAILABLE_FROM, Notation(decimal=None))
        except BadValue as fault:
            faults[index] = fault
    for index in fleet.few(list(faults), _NAME, problems):
        problems.append(fleet.problem(index, _NAME, faults[index].message, faults[index].mend))
    others = {name: cells for name, cells in fleet.columns.items() if name not in headers}
    return Sheet(fleet.file, fleet.rows, others | {_NAME: periods})


def check_depot_room(fleet: Sheet, stops: Sheet, periods: int, problems: list[Problem]) -> None:
    """The units that reach a depot in the same period must fit there together.

    Those that came earlier need no room, since they can leave.
    """
    arriving = Counter(zip(fleet["depot"], first_periods(fleet).tolist(), strict=True))
    row_of = {node: index for index, node in enumerate(stops["node"]) if node}
    for (node, period), units in arriving.items():
        if node not in row_of or not 1 <= period <= periods:
            continue
        if units > (room := stops["max_units"][row_of[node]]):
            when = "start there" if period == 1 else f"arrive there in period {period}"
            message = f"depot {quoted(node)} holds {room:g}, but {units} units {when}"
            mend = f"Raise max_units to {units}, or change some depots in fleet.csv"
            problems.append(stops.problem(row_of[node], "max_units", message, mend))


def misspelt_arrivals(fleet: Sheet) -> Iterator[Problem]:
    """A warning and no error, because earlier releases saved notes under any name."""
    if _NAME in fleet.columns:
        return
    for header in fleet.columns:
        if nearest(header_key(header), [_NAME], _LIKENESS):
            message = f"{quoted(header)} is kept as a note, though it looks like {_NAME}"
            mend = f"If it says when each unit reaches its depot, rename it to {_NAME}"
            yield Problem(fleet.file, message, mend, column=header)
