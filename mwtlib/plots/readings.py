"""What the pictures read from a plan: its stays and trips, and its values by scenario."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots.layouts import Places
from mwtlib.roads import TravelTimes
from mwtlib.wind import wind_scenarios

Scenario = str | int | None  # a name, or None for the mean of all
Weights = dict[str, float]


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


def position(stays: list[Stay], period: int, times: TravelTimes, places: Places) -> np.ndarray:
    """Where a unit is; on the road, it covers its path at an even pace."""
    # A unit that starts on the road is drawn where it will arrive.
    left = next((stay for stay in reversed(stays) if stay.first <= period), stays[0])
    reached = next((stay for stay in stays if stay.first > period), None)
    if period <= left.last or reached is None:
        return places[left.node]
    nodes = times.after(left.last).path(left.node, reached.node)
    path = np.array([places[node] for node in nodes])
    along = np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]
    done = along[-1] * (period - left.last) / (reached.first - left.last)
    return np.array([np.interp(done, along, coordinate) for coordinate in path.T])


def check_fit(case: Case, plan: Plan | None, period: int | None = None) -> None:
    """Refuse a period that the case lacks, or a plan that would be drawn with parts missing."""
    if period is not None and period not in range(1, case.periods + 1):
        raise ValueError(f"period must be a whole number from 1 to {case.periods}, not {period!r}")
    size = plan and (set(plan.routes["unit"]), plan.restored["period"].max())
    if size and size != (set(case.fleet["unit"]), case.periods):
        raise ValueError("this plan has other units or periods; pass the case it was solved for")


def weights(source: Case | Plan, scenario: Scenario) -> Weights:
    """The weight of each scenario that is drawn: its probability, or 1 for the one named."""
    table = source.scenarios if isinstance(source, Plan) else wind_scenarios(source).table()
    known = dict(zip(table["scenario"], table["probability"], strict=True))
    if scenario is None:
        return known
    if str(scenario) not in known:
        raise ValueError(f"there is no scenario {scenario!r}; the names are {list(known)}")
    return {str(scenario): 1.0}


def weighted(table: pd.DataFrame, column: str, weight: Weights, by: str) -> pd.Series:
    """For each value of `by`, the sum of a column with each row weighted by its scenario."""
    values = table[column] * table["scenario"].map(weight).astype(float).fillna(0)
    return values.groupby(table[by], observed=True).sum()


def check_scenarios(case: Case, plan: Plan) -> None:
    if set(wind_scenarios(case).names) != set(plan.scenarios["scenario"]):
        raise ValueError("this plan has other scenarios; pass the case it was solved for")
