"""Route on a relaxation of the islands, dispatch exactly, and add the detail that was missed.

`twostage.search` runs that loop. The relaxation's bound is true and the dispatch's cost is real, so
a poor guess of the detail that matters costs another round, and never a wrong answer.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mwtlib.model.data import Data
from mwtlib.solving.fast.both_stages import BothStages, build_both_stages, extensive_form
from mwtlib.solving.fast.conditions import check_signs, check_trips, require
from mwtlib.solving.fast.dispatch import dispatch, solve_and_refine
from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.routing import idle_routes, most_parked, routes_of, useful_stops
from mwtlib.solving.fast.stage import DIESEL, DISPATCH_KINDS, WIND
from mwtlib.solving.memory import refuse_if_too_large
from mwtlib.solving.solution import Answer, Schedule
from mwtlib.twostage import Clock, Relaxation, Search, Steps, TwoStage

# Up to about so many columns, one MILP is quicker than the decomposition. That gains most where
# blocks repeat in every scenario.
_COMPACT_COLUMNS_WITH_SCENARIOS = 1500
_COMPACT_COLUMNS = 8000


def search_unedited(
    data: Data, search: Search[Answer], method: str, routes: Schedule | None
) -> None:
    """Run the search. With `routes`, or with nowhere to go, only the dispatch is left to find."""
    require(data.only_wind_differs, "one damage and one load for all scenarios")
    check_signs(data)
    if routes is None and len(data.units.depot) and len(data.sites.bus):
        search.run(_Accelerated(data, method, search.clock))
        return
    refuse_if_too_large(data, routed=False)
    routes, forest = routes or idle_routes(data), Forest(data)
    operation, _ = dispatch(forest, Detail.least(forest), routes, search.clock)
    answer = Answer(routes, operation)
    search.method = "compact" if method == "auto" else method
    search.cost = search.bound = answer.cost(data)
    search.best = lambda: answer


class _Accelerated:
    """A `twostage.search.Formulation`."""

    def __init__(self, data: Data, method: str, clock: Clock) -> None:
        self._kept_stops, self._data = useful_stops(data)
        refuse_if_too_large(self._data)
        check_trips(self._data)
        self._method, self._clock = method, clock
        self._forest = Forest(self._data)
        self._routing_detail = _first_detail(self._data, clock)
        self._dispatch_detail = self._routing_detail  # grows as routes are dispatched
        self._stages = build_both_stages(self._forest, self._routing_detail, clock)

    def relaxation(self) -> Relaxation:
        stages = self._stages
        first = len(stages.first_stage.cost)
        problem = TwoStage(
            extensive_form(self._data, stages),
            first_columns=first,
            implied_integer=np.ones(first, bool),  # a flow with whole counts can be whole
            steps=Steps.none(first),  # its own tables have already taken what they can
            single_flow=len(self._data.classes) == 1,
        )
        if stages.second_stage.program.integer.any():
            return Relaxation(problem, "compact")  # cuts from linear programs cannot see the modes
        method = _quicker_method(self._data, stages) if self._method == "auto" else self._method
        return Relaxation(problem, method)

    def complete(self, first_stage: np.ndarray) -> tuple[float, Callable[[], Answer]]:
        routes = routes_of(self._data, self._stages.routing, first_stage)
        operation, self._dispatch_detail = dispatch(
            self._forest, self._dispatch_detail, routes, self._clock, rough=True
        )
        stop_in_case = np.where(routes.stop >= 0, self._kept_stops[routes.stop], routes.stop)
        answer = Answer(replace(routes, stop=stop_in_case), operation)
        return answer.cost(self._data), lambda: answer

    def refine(self) -> bool:
        old, needed = self._routing_detail, self._dispatch_detail
        if needed.same_as(old):
            return False
        # Modes are costly, so they wait until the wires alone have failed to close the gap.
        has_new_wires = (needed.wired != old.wired).any()
        self._routing_detail = replace(needed, modes=old.modes) if has_new_wires else needed
        self._stages = build_both_stages(self._forest, self._routing_detail, self._clock)
        return True


def _first_detail(data: Data, clock: Clock) -> Detail:
    """Wire the islands that break with every site full in the strongest wind, or with no units.

    Any start is exact. This one needs only one scenario, and usually saves whole rounds.
    """
    strongest_kw = data.wind_kw.max(axis=0, keepdims=True)
    forest = Forest(replace(data, probability=np.ones(1), wind_kw=strongest_kw))
    full_kw = np.zeros((1, DISPATCH_KINDS, *forest.site_node.shape))
    for unit, room in zip(data.leaders, most_parked(data), strict=True):
        capacity_kw = room[:, data.sites.stop] * data.units.capacity_kw[unit]
        if data.units.is_wind[unit]:
            full_kw[0, WIND] += np.minimum(capacity_kw, strongest_kw[0][:, data.sites.microgrid])
        else:
            full_kw[0, DIESEL] += capacity_kw
    detail = Detail.least(forest)
    # Units can hide a broken limit where they relieve a substation that is too weak.
    if ((forest.island_substation_kw > 0) & ~detail.on_grid(forest)).any():
        detail = solve_and_refine(forest, detail, np.zeros_like(full_kw), clock, modes=False).detail
    return solve_and_refine(forest, detail, full_kw, clock, modes=False).detail


def _quicker_method(data: Data, stages: BothStages) -> str:
    copies = np.where(stages.second_stage.has_wind, len(data.probability), 1)
    columns = copies.sum() + np.count_nonzero(stages.first_stage.upper)
    most = _COMPACT_COLUMNS_WITH_SCENARIOS if (copies > 1).any() else _COMPACT_COLUMNS
    return "compact" if columns <= most else "decomposed"
