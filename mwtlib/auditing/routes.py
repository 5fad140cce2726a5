"""The first stage, eqs. (2)-(9): can the units drive these routes?"""

from collections import Counter
from collections.abc import Container, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from mwtlib.auditing.plan_tables import Axis, Unreadable, period_axis, row_order
from mwtlib.roads import TravelTimes, travel_times
from mwtlib.validation.contents import CaseData
from mwtlib.validation.frames import tuples

COLUMNS = ["unit", "period", "node", "microgrid", "bus"]
ROUTE_GROUPS = ("depots", "travel_times", "parking_room", "connections")


def route_violations(
    case: CaseData, routes: pd.DataFrame, waived: Container[str] = ()
) -> list[str]:
    """Why `routes`, in the form of `Plan.routes`, cannot be driven; nothing if they can."""
    try:
        routes = in_order(case, routes)
    except Unreadable as fault:
        return [str(fault)]
    times, parked = travel_times(case), routes[routes["node"].notna()]
    strangers = parked[~parked["node"].isin(times.stops)].drop_duplicates(["unit", "node"])
    if len(strangers):
        return [
            f"unit {unit} parks at node {node} in period {period}, but that node is not a stop"
            for unit, period, node in tuples(strangers, "unit", "period", "node")
        ]
    checks = (
        _starts(case, routes),
        _trips(times, parked),
        _parking(case, parked),
        _connections(case, routes),
    )
    standing = (c for name, c in zip(ROUTE_GROUPS, checks, strict=True) if name not in waived)
    return [reason for check in standing for reason in check]


def in_order(case: CaseData, routes: pd.DataFrame) -> pd.DataFrame:
    """The routes by unit, as the fleet lists them, and then by period."""
    axes = [Axis(case._tables["fleet"], "unit"), period_axis(case.periods)]
    order = row_order("routes", routes, axes, ["node", "microgrid", "bus"])
    ordered = routes.iloc[order.ravel()].astype(object)
    ordered["period"] = ordered["period"].astype(int)
    return ordered


def _starts(case: CaseData, routes: pd.DataFrame) -> Iterator[str]:
    """Eq. (4). A unit is on the road until `available_from`, and then at its depot."""
    fleet = case._tables["fleet"]
    nodes = routes["node"].to_numpy().reshape(len(fleet), case.periods)
    starts = zip(fleet["unit"], fleet["depot"], case.available_from, nodes, strict=True)
    for unit, depot, first, route in starts:
        if len(early := np.flatnonzero(pd.notna(route[: first - 1]))):
            parks = f"parks at node {route[early[0]]} in period {early[0] + 1}"
            yield f"unit {unit} is on the road before period {first}, but {parks}"
        if first <= case.periods and (pd.isna(node := route[first - 1]) or node != depot):
            when = "" if first == 1 else f" in period {first},"
            yield f"unit {unit} must start at its depot, node {depot},{when} but is {_where(node)}"


def _trips(times: TravelTimes, parked: pd.DataFrame) -> Iterator[str]:
    """Each trip is no longer than two with a call between, so neighbouring stays are enough."""
    stays = tuples(parked, "unit", "period", "node")
    for (unit, left, start), (same_unit, arrived, end) in pairwise(stays):
        if unit != same_unit or start == end:
            continue
        trip = times.trips[left - 1, times.stops.index(start), times.stops.index(end)]
        move = f"unit {unit} leaves node {start} after period {left} and is at node {end}"
        if np.isinf(trip):
            yield f"{move} in period {arrived}, but no open road leads there"
        elif arrived <= left + trip:
            yield f"{move} in period {arrived}, but cannot arrive before {left + trip + 1:.0f}"


def _parking(case: CaseData, parked: pd.DataFrame) -> Iterator[str]:
    room = dict(tuples(case._tables["stops"], "node", "max_units"))
    counts = Counter(zip(parked["node"], parked["period"], strict=True))
    for (node, period), units in sorted(counts.items()):
        if units > room.get(node, np.inf):
            crowd = f"{units} units park at node {node} in period {period}"
            yield f"{crowd}, but it has room for {room[node]:.0f}"


def _connections(case: CaseData, routes: pd.DataFrame) -> Iterator[str]:
    rows = tuples(case._tables["sites"], "microgrid", "bus", "node")
    sites = {(microgrid, bus): node for microgrid, bus, node in rows}
    connected = routes[routes["microgrid"].notna() | routes["bus"].notna()]
    for unit, period, node, microgrid, bus in tuples(connected, *COLUMNS):
        link = f"unit {unit} connects to bus {bus} of microgrid {microgrid} in period {period}"
        if (microgrid, bus) not in sites:
            yield f"{link}, but that is not a site"
        elif pd.isna(node) or node != sites[microgrid, bus]:
            yield f"{link}, but is {_where(node)} and not at node {sites[microgrid, bus]}"


def _where(node: str | None) -> str:
    return "on the road" if pd.isna(node) else f"at node {node}"
