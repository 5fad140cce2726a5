"""What every reader of roads returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import pandas as pd

from mwtlib.importers.units import TIME, settled
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from mwtlib.wording import refuse

Link = tuple[str, str, float, bool]  # a row of roads.csv


@dataclass(frozen=True, eq=False, repr=False)
class Roads:
    """Two tables of a case, with the columns of roads.csv and nodes.csv."""

    roads: pd.DataFrame
    nodes: pd.DataFrame

    def __repr__(self) -> str:
        return f"Roads(nodes={len(self.nodes)}, roads={len(self.roads)})"


def road_tables(
    file: str, links: Iterable[Link], nodes: list[tuple[str, str, float, float, bool]]
) -> Roads:
    """Of parallel links the fastest stays. An infinite time is a closed road."""
    fastest: dict[tuple[str, str, bool], float] = {}
    for start, end, minutes, one_way in links:
        if start != end and minutes < fastest.get((start, end, one_way), inf):
            fastest[start, end, one_way] = minutes
    if not fastest:
        refuse(file, "it holds no open road", "Check that it is the right file")
    limits.check_count(file, len(fastest), limits.ROADS, "roads")
    rows = [(start, end, minutes, one_way) for (start, end, one_way), minutes in fastest.items()]
    return Roads(
        pd.DataFrame(rows, columns=TABLES["roads"].names),
        pd.DataFrame(nodes, columns=TABLES["nodes"].names),
    )


def minutes_per_unit(file: str, what: str, stated: str | None, given: str | None) -> float:
    """Of the unit that the source states, or else of the one that the caller gave."""
    if not (unit := settled(file, "time_unit", stated, given)):
        refuse(file, f"it states no unit for {what}", "Pass time_unit='s', 'min' or 'h'")
    return TIME[unit].size


def to_float(value: Any) -> float:
    """A number, or the text of one; NaN for all else."""
    try:
        return nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return nan
