"""Routes as a reader types them, completed to a row for each unit and period and then checked."""

from collections.abc import Container
from functools import partial
from typing import Any

import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem
from mwtlib.roads import travel_times
from mwtlib.validation.arrivals import available_from
from mwtlib.validation.routes import route_violations
from mwtlib.wording import refuse

_COLUMNS = ["unit", "period", "node", "microgrid", "bus"]
_STAY_COLUMNS = {"unit", "node", "arrive", "leave"}
_refuse = partial(refuse, "routes")


def _id(cell: Any) -> str | None:
    """pandas turns the ids 7 and None into 7.0 and NaN; turn them back."""
    if pd.isna(cell) or not str(cell).strip():
        return None
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _period(case: Case, cell: Any, row: int, column: str) -> int:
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


def _from_stays(case: Case, stays: pd.DataFrame) -> list[list[Any]]:
    sites, fleet = case.sites, case.fleet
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
    for unit, depot, first in zip(fleet.unit, fleet.depot, available_from(case), strict=True):
        for period in range(1, case.periods + 1):
            at_depot = period == first or (period > first and unit not in moving)
            unlisted = [depot if at_depot else None, None, None]
            rows.append([unit, period, *places.get((unit, period), unlisted)])
    return rows


def complete_routes(case: Case, routes: pd.DataFrame, waived: Container[str] = ()) -> pd.DataFrame:
    """A plan's routes, or a table of stays, as drivable routes with ids as text."""
    routes = pd.DataFrame(routes)
    if set(_COLUMNS) <= set(routes):
        rows = [
            [_id(unit), _period(case, period, row, "period"), *map(_id, place)]
            for row, (unit, period, *place) in enumerate(routes[_COLUMNS].to_numpy(object), start=1)
        ]
    elif set(routes) >= _STAY_COLUMNS:
        rows = _from_stays(case, routes)
    else:
        _refuse(
            f"the columns are {', '.join(map(str, routes)) or 'missing'}",
            f"Give unit, node, arrive, leave; or {', '.join(_COLUMNS)}",
        )
    complete = pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype({"period": int})
    if reasons := route_violations(case, travel_times(case), complete, waived):
        raise CaseError(*(Problem("routes", reason, "Change that route") for reason in reasons))
    return complete
