"""Routes as a reader types them, completed to a row for each unit and period and then checked."""

from collections.abc import Container
from functools import partial
from typing import Any

import pandas as pd

from mwtlib.auditing.routes import COLUMNS, route_violations
from mwtlib.errors import CaseError, Problem
from mwtlib.validation.contents import CaseData
from mwtlib.validation.lookup import id_text
from mwtlib.wording import refuse

_STAY_COLUMNS = {"unit", "node", "arrive", "leave"}
_refuse = partial(refuse, "routes")


def _id(cell: Any) -> str | None:
    return None if pd.isna(cell) else id_text(cell) or None


def _period(case: CaseData, cell: Any, row: int, column: str) -> int:
    text = _id(cell) or ""
    if not (text.isdecimal() and 1 <= int(text) <= case.periods):
        _refuse(f"{cell!r} is not a period", f"Use 1 to {case.periods}", row, column)
    return int(text)


def _site(
    sites: pd.DataFrame, node: str | None, stay: dict[str, Any], row: int
) -> list[str | None]:
    """The microgrid and bus that a stay names, or else its node's only site."""
    named = [_id(stay.get("microgrid")), _id(stay.get("bus"))]
    here = sites[sites.node == node]
    if any(named) or here.empty:
        return named
    if len(here) > 1:
        _refuse(f"node {node} has {len(here)} sites", "Name one under microgrid and bus", row)
    return [here.microgrid.iloc[0], here.bus.iloc[0]]


def _from_stays(case: CaseData, stays: pd.DataFrame) -> list[list[Any]]:
    sites, fleet = case._tables["sites"], case._tables["fleet"]
    places: dict[tuple[str | None, int], list[str | None]] = {}
    for row, stay in enumerate(stays.to_dict("records"), start=1):
        unit, node = _id(stay["unit"]), _id(stay["node"])
        arrive, leave = (_period(case, stay[name], row, name) for name in ("arrive", "leave"))
        if unit not in set(fleet.unit):
            _refuse(f"there is no unit {unit}", f"Use one of {', '.join(fleet.unit)}", row, "unit")
        if node is None or leave < arrive:
            _refuse("this stay has no node, or ends before it begins", "Mend or remove it", row)
        for period in range(arrive, leave + 1):
            if (unit, period) in places:
                _refuse(f"{unit} has two stays in period {period}", "Shorten one of them", row)
            places[unit, period] = [node, *_site(sites, node, stay, row)]
    moving = {unit for unit, _ in places}
    rows = []
    for unit, depot, first in zip(fleet.unit, fleet.depot, case.available_from, strict=True):
        for period in range(1, case.periods + 1):
            at_depot = period == first or (period > first and unit not in moving)
            unlisted = [depot if at_depot else None, None, None]
            rows.append([unit, period, *places.get((unit, period), unlisted)])
    return rows


def complete_routes(
    case: CaseData, routes: pd.DataFrame, waived: Container[str] = ()
) -> pd.DataFrame:
    """A plan's routes, or a table of stays, as drivable routes with ids as text."""
    routes = pd.DataFrame(routes)
    if set(COLUMNS) <= set(routes):
        rows = [
            [_id(unit), _period(case, period, row, "period"), *map(_id, place)]
            for row, (unit, period, *place) in enumerate(routes[COLUMNS].to_numpy(object), start=1)
        ]
    elif set(routes) >= _STAY_COLUMNS:
        rows = _from_stays(case, routes)
    else:
        mend = f"Give unit, node, arrive, leave; or {', '.join(COLUMNS)}"
        _refuse(f"the columns are {', '.join(map(str, routes)) or 'missing'}", mend)
    complete = pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype({"period": int})
    if reasons := route_violations(case, complete, waived):
        raise CaseError(*(Problem("routes", reason, "Change that route") for reason in reasons))
    return complete
