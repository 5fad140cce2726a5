"""What a case may hold and still load, but that would give a wrong result if it is a slip."""

import re
from collections.abc import Iterator
from math import prod

import numpy as np
import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.validation import settings
from mwtlib.validation.contents import CaseData
from mwtlib.validation.feeder_rules import trees_of
from mwtlib.validation.frames import closures, fault, faulty_rows, header_key, tuples, uses
from mwtlib.validation.node_doubts import node_doubts
from mwtlib.validation.schema import FORMAT, IN_DOUBT, TABLES, TableSchema
from mwtlib.validation.values import is_blank
from mwtlib.wording import nearest, quoted

_LIKENESS = 0.85  # "availble_from" is a slip, and "available" is a note
_LABELS = ("name", "x", "y", "kind", "microgrid", "bus", "node", "unit", "depot")
_TIMING = re.compile(
    r"(repair|restor|fix|reopen|back|clos|fail|out|start|end|until|duration)[a-z]*"
    r"(_(in|at|from|until|after|by|time|period|hour|minute|h|min)s?)*"
)
_NO_WORDS = re.compile(r"\s*(\d.*|true|false|yes|no)\s*", re.IGNORECASE)
_ROUND_TRIP = ["p2h_efficiency", "p2h_kg_per_kwh", "h2p_efficiency", "h2p_kwh_per_kg"]


def refuse_doubts(case: CaseData) -> None:
    """Raise a `CaseError` that says how to settle each doubt, if there is any."""
    problems = [*case._unread.values(), *_unlikely_rows(case), *node_doubts(case._tables)]
    for name, frame in case._tables.items():
        problems += _notes_like_data(TABLES[name], frame)
    if not case._states_wind_limit and list(case._tables["fleet"]["kind"]).count("wind") > 1:
        message = "there are several turbines, and no wind_limit says whether they share the wind"
        mend = (
            'Write wind_limit = "turbine" under [model], or pass it to replace, if the wind\'s kW '
            'are those of one turbine. With "site" or "microgrid", the turbines there share them'
        )
        problems.append(Problem(settings.FILE, message, mend))
    if problems:
        raise CaseError(*problems)


def _unlikely_rows(case: CaseData) -> Iterator[Problem]:
    buses, roads, stores = (case._tables[name] for name in ("buses", "roads", "hydrogen"))
    trees, _ = trees_of(case._tables["lines"])
    fed = {trees[bus] for bus in tuples(case._tables["microgrids"], "microgrid", "substation_bus")}
    loads = tuples(buses, "microgrid", "bus", "p_kw")
    for row in faulty_rows(buses, [kw > 0 and trees[m, bus] not in fed for m, bus, kw in loads]):
        message = f"no line ties bus {quoted(row.bus)} of {quoted(row.microgrid)} to a substation"
        mend = "Add the line to lines.csv. If the bus is cut off, list that line in damage.csv too"
        yield fault(buses, row, "bus", message, mend)
    for frame in case._tables["damage"], roads:
        for row in faulty_rows(frame, closures(frame)[0] > case.periods):
            message = f"{row.out_from:g} is after the last period, {case.periods}"
            mend = "Count in periods, not in minutes, or remove what starts after the end"
            yield fault(frame, row, "out_from", message, mend)
    if (closes := np.isfinite(closures(roads)[0])).any():
        rows = tuples(roads, "from_node", "to_node", "minutes", "one_way")
        alike = [(*(ends if one_way else sorted(ends)), time) for *ends, time, one_way in rows]
        for row in faulty_rows(roads, closes & pd.Index(alike).duplicated(keep=False)):
            message = "another row repeats this road, and would keep it open while this is closed"
            mend = "Keep one row. To close a road twice, split it into two at a new node"
            yield fault(roads, row, None, message, mend)
    round_trip = prod(stores[factor].to_numpy() for factor in _ROUND_TRIP)
    for row in faulty_rows(stores, (round_trip > 1.001) & (stores["p2h_kw"].to_numpy() > 0)):
        message = f"store {quoted(row.name)} gives back more energy than it takes"
        yield fault(stores, row, None, message, f"Check {', '.join(_ROUND_TRIP)}")


def _notes_like_data(table: TableSchema, frame: pd.DataFrame) -> Iterator[Problem]:
    for header in (header for header in frame if header not in table.all_names):
        key, cells = header_key(header), [cell for cell in frame[header] if not is_blank(cell)]
        if key in _LABELS or "note" in key or not cells:
            continue
        unused = [c.name for c in table.columns + table.later if not uses(frame, c)]
        absent = [column.name for column in table.later if column.name in unused]
        homes = [other.file for other in TABLES.values() if key in other.all_names]
        homes += [settings.FILE] * (key in (*settings.NAMES, *settings.RECIPE_NAMES))
        is_time = _TIMING.fullmatch(key) and all(_NO_WORDS.fullmatch(str(cell)) for cell in cells)
        if key.endswith(IN_DOUBT):
            header = key = key.removesuffix(IN_DOUBT)
            mend = f"name it {key}, with format = {FORMAT} in {settings.FILE}"
        elif meant := nearest(key, absent, _LIKENESS) or next((n for n in absent if n in key), ""):
            mend = f"name it {meant}"
        elif is_time and {"out_from", "back_in"} & set(unused):
            mend = "give its periods under out_from or back_in"
        elif homes:
            mend = f"give it in {' or '.join(homes)}, since it counts only there"
        else:
            continue
        message = f"{quoted(header)} looks like data, but would have no effect here"
        mend = f"If it is data, {mend}. If it is a note, name it {key}_note"
        yield fault(frame, None, header, message, mend)
