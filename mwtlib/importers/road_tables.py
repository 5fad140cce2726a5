"""What every reader of roads returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import pandas as pd

from mwtlib.errors import CaseError
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from mwtlib.validation.sheets import too_many
from mwtlib.validation.wording import refuse

# Minutes in each unit of time.
MINUTES = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1 / 60),
    **dict.fromkeys(["min", "minute", "minutes"], 1.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 60.0),
}


@dataclass(frozen=True, eq=False, repr=False)
class Roads:
    """Two tables of a case, with the columns of roads.csv and nodes.csv."""

    roads: pd.DataFrame
    nodes: pd.DataFrame

    def __repr__(self) -> str:
        return f"Roads(nodes={len(self.nodes)}, roads={len(self.roads)})"


def road_tables(
    file: str,
    links: Iterable[tuple[str, str, float]],
    nodes: list[tuple[str, str, float, float, bool]],
    one_way: bool,
) -> Roads:
    """Of parallel links the fastest stays. An infinite time is a closed road."""
    fastest: dict[tuple[str, str], float] = {}
    for start, end, minutes in links:
        if start != end and minutes < fastest.get((start, end), inf):
            fastest[start, end] = minutes
    if not fastest:
        refuse(file, "it holds no open road", "Check that it is the right file")
    if len(fastest) > limits.ROADS:
        raise CaseError(too_many(file, "roads", limits.ROADS))
    rows = [(*ends, minutes, one_way) for ends, minutes in fastest.items()]
    return Roads(
        pd.DataFrame(rows, columns=TABLES["roads"].names),
        pd.DataFrame(nodes, columns=TABLES["nodes"].names),
    )


def to_float(value: Any) -> float:
    """A number, or the text of one; NaN for all else."""
    try:
        return nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return nan
