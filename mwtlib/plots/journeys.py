"""A plan's routes as stays and trips, and the units' places in a period."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots.layouts import Places
from mwtlib.roads import TravelTimes


class Stay(NamedTuple):
    node: str
    microgrid: str  # "" unless connected
    first: int
    last: int


def stays_by_unit(plan: Plan) -> dict[str, list[Stay]]:
    routes = plan.routes.sort_values("period").astype(object)
    routes = routes.where(routes.notna(), "")
    found: dict[str, list[Stay]] = {}
    for unit, route in routes.groupby("unit"):
        found[str(unit)] = stays = []
        steps = route[["node", "microgrid", "period"]].to_numpy().tolist()
        for (node, microgrid), run in groupby(steps, key=lambda step: step[:2]):
            periods = [step[2] for step in run]
            if node:
                stays.append(Stay(node, microgrid, periods[0], periods[-1]))
    return found


def driven_links(plan: Plan, times: TravelTimes) -> Iterator[tuple[str, str]]:
    """Each directed road, once for every time that a unit takes it."""
    for stays in stays_by_unit(plan).values():
        for left, reached in pairwise(stays):
            yield from pairwise(times.path(left.node, reached.node))


def position(stays: list[Stay], period: int, times: TravelTimes, places: Places) -> np.ndarray:
    """Where a unit is; on the road, it covers its path at an even pace."""
    left = [stay for stay in stays if stay.first <= period][-1]
    reached = next((stay for stay in stays if stay.first > period), None)
    if period <= left.last or reached is None:
        return places[left.node]
    path = np.array([places[node] for node in times.path(left.node, reached.node)])
    along = np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]
    done = along[-1] * (period - left.last) / (reached.first - left.last)
    return np.array([np.interp(done, along, coordinate) for coordinate in path.T])


def check_period(case: Case, period: int) -> None:
    if period not in range(1, case.periods + 1):
        raise ValueError(f"period must be a whole number from 1 to {case.periods}, not {period!r}")


def check_plan(case: Case, plan: Plan) -> None:
    """Refuse a plan that would be drawn with units or periods missing."""
    units, periods = set(plan.routes["unit"]), plan.restored["period"].max()
    if units != set(case.fleet["unit"]) or periods != case.periods:
        raise ValueError(
            "this plan has other units or periods; pass the case that it was solved for"
        )
