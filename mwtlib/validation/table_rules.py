"""Checks across the rows and tables of a case.

A table that could not be read is absent from `tables`, and a bad cell is "" or NaN. Both were
reported already, so the checks pass over them.
"""

from collections.abc import Collection, Iterator, Sequence
from math import fsum
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.errors import MOST_ALIKE, Problem
from mwtlib.validation.frames import Tables, closures, fault, faulty_rows, ids, or_default, uses
from mwtlib.validation.schema import AVAILABLE_FROM, BY_SCENARIO, FORMAT, IN_DOUBT, SCENARIO, TABLES
from mwtlib.wording import listed, quoted, suggestion

_ORDERED_COLUMNS = {
    "buses": [("v_min_pu", "v_max_pu"), ("q_per_p_min", "q_per_p_max")],
    "hydrogen": [("min_kg", "initial_kg"), ("initial_kg", "max_kg")],
}


def table_faults(name: str, frame: pd.DataFrame) -> Iterator[Problem]:
    """What is wrong within one table."""
    if name in ("microgrids", "buses", "wind") and frame.empty:
        yield fault(frame, None, None, "the table has no rows", "Add at least one")
    if key := TABLES[name].key:
        yield from _duplicates(frame, key, name in BY_SCENARIO)
    for low, high in _ORDERED_COLUMNS.get(name, ()):
        for row in faulty_rows(frame, frame[low].to_numpy() > frame[high].to_numpy()):
            message = f"{low} {getattr(row, low):.15g} is above {high} {getattr(row, high):.15g}"
            yield fault(frame, row, low, message, f"Lower {low}, or raise {high}")
    if name in ("damage", "roads"):
        out_from, back_in = closures(frame)
        for row in faulty_rows(frame, back_in <= out_from):
            message = f"back_in {row.back_in:g} is not after out_from, which is 1 if it is blank"
            mend = "Give the first period in which it works again, or leave it blank for never"
            yield fault(frame, row, "back_in", message, mend)
    if name == "wind" and len(frame):
        yield from _probabilities(frame)


def microgrid_faults(tables: Tables) -> Iterator[Problem]:
    known, mend = ids(tables, "microgrids.microgrid"), "add it to microgrids.csv"
    for name, frame in tables.items():
        if known and "microgrid" in TABLES[name].names:
            yield from _unknown(frame, "microgrid", "microgrid", known, mend)


def depot_faults(tables: Tables, periods: int) -> Iterator[Problem]:
    """Each depot is a node, with room for the units that reach it in the same period.

    Those that came earlier need no room, since they can leave.
    """
    if not {"fleet", "roads", "sites", "stops"} <= set(tables):
        return
    fleet, stops = tables["fleet"], tables["stops"]
    nodes = ids(tables, "roads.from_node", "roads.to_node", "nodes.node")
    nodes |= ids(tables, "sites.node", "stops.node")
    mend = "add a road to it in roads.csv, or list it in stops.csv"
    yield from _unknown(fleet, "depot", "node", nodes, mend)
    room = dict(zip(stops["node"], stops["max_units"], strict=True))
    arrivals = list(zip(fleet["depot"], or_default(fleet, AVAILABLE_FROM), strict=True))
    for node, period in dict.fromkeys(arrivals):
        if period <= periods and (units := arrivals.count((node, period))) > room.get(node, np.inf):
            when = "start there" if period == 1 else f"arrive there in period {period:.0f}"
            message = f"depot {quoted(node)} holds {room[node]:g}, but {units} units {when}"
            mend = f"Raise max_units to {units}, or change some depots in fleet.csv"
            for row in faulty_rows(stops, stops["node"] == node):
                yield fault(stops, row, "max_units", message, mend)


def scenario_faults(tables: Tables, periods: int | None, names: Sequence[str]) -> Iterator[Problem]:
    """No row names a scenario but `names`, and each of those has all its wind and profiles.

    A recipe's names are known only once it is drawn. Until then there are none.
    """
    source = "wind.csv has" if "wind" in tables else "the wind recipe keeps the samples"
    mend = f"leave it blank for all, or name one: {source} {listed(names, 20)}. "
    mend += "If the column holds notes, rename it"
    for name in BY_SCENARIO:
        if names and "scenario" in tables.get(name, ()):
            yield from _unknown(tables[name], "scenario", "scenario", names, mend)
    microgrids = sorted(ids(tables, "microgrids.microgrid"))
    for name in "profiles", "wind":
        if periods and microgrids and name in tables and len(frame := tables[name]):
            scenarios = names if uses(frame, SCENARIO) else [""]
            yield from _gaps(frame, scenarios, microgrids, periods, name == "profiles")


def _duplicates(frame: pd.DataFrame, key: tuple[str, ...], by_scenario: bool) -> Iterator[Problem]:
    """The rows are sorted by their key, so equal ones are neighbours."""
    columns = [frame[name].to_numpy() for name in key]
    alike = [(values[1:] == values[:-1]) & (values[1:] != "") for values in columns]
    if by_scenario:
        named = or_default(frame, SCENARIO)
        alike.append(named[1:] == named[:-1])
    mend = "Remove or change one of the two"
    if f"scenario{IN_DOUBT}" in frame:
        mend = f"If the rows differ by scenario, write format = {FORMAT} in case.toml. {mend}"
    for row in faulty_rows(frame, np.append(False, np.all(alike, axis=0))):
        what = ", ".join(f"{name} {quoted(getattr(row, name))}" for name in key)
        message = f"{what} is a duplicate of row {_before(frame, row)}"
        yield fault(frame, row, key[-1], message, mend)


def _unknown(
    frame: pd.DataFrame, column: str, kind: str, known: Collection[str], mend: str
) -> Iterator[Problem]:
    if unknown := set(frame[column].tolist()).difference(known, [""]):
        for row in faulty_rows(frame, frame[column].isin(unknown)):
            name = getattr(row, column)
            message = f"unknown {kind} {quoted(name)}"
            yield fault(frame, row, column, message, suggestion(name, known, mend))


def _probabilities(wind: pd.DataFrame) -> Iterator[Problem]:
    names, weights = wind["scenario"].to_numpy(), wind["probability"].to_numpy()
    is_first = np.append(True, names[1:] != names[:-1])
    differs = (abs(np.diff(weights, prepend=0)) > 1e-9) & ~is_first
    for row in faulty_rows(wind, differs):
        message = f"this scenario has another probability in row {_before(wind, row)}"
        yield fault(wind, row, "probability", message, "Use one in all its rows")
    total = fsum(weights[is_first & (names != "")])
    if not differs.any() and abs(total - 1) > 0.01 + 1e-9:
        message = f"the probabilities of the scenarios sum to {total:.6g}"
        yield fault(wind, None, "probability", message, "Make them sum to 1")


def _before(frame: pd.DataFrame, row: Any) -> int:
    return frame.index[frame.index.get_indexer([row.Index])[0] - 1]


def _gaps(
    frame: pd.DataFrame, scenarios: Sequence[str], microgrids: list[str], periods: int, blanks: bool
) -> Iterator[Problem]:
    """With `blanks`, a row that names no scenario holds in all."""
    period = frame["period"].to_numpy()
    for row in faulty_rows(frame, period > periods):
        message = f"period {row.period:.0f} is after the last, {periods}"
        yield fault(frame, row, "period", message, "Remove the row, or raise periods in case.toml")
    named = or_default(frame, SCENARIO)
    scenario = pd.Index(scenarios).get_indexer(named)
    place = pd.Index(microgrids).get_indexer(frame["microgrid"])
    valid = (place >= 0) & (period <= periods)
    own, shared = valid & (scenario >= 0), valid & (named == "") & blanks
    present = np.zeros((len(scenarios), len(microgrids), periods), dtype=bool)
    present[scenario[own], place[own], period[own].astype(int) - 1] = True
    present[:, place[shared], period[shared].astype(int) - 1] = True
    for s, m in np.argwhere(~present.all(axis=2))[: MOST_ALIKE + 1]:
        owner = f"microgrid {quoted(microgrids[m])}"
        owner += f" in scenario {quoted(scenarios[s])}" if scenarios[s] else ""
        message = f"{owner} is missing period {listed(list(np.flatnonzero(~present[s, m]) + 1))}"
        yield fault(frame, None, "period", message, "Give it a row for each period")
