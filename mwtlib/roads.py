"""Travel times between the stops, by Dijkstra on the directed roads."""

from copy import copy

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mwtlib.validation import limits
from mwtlib.validation.contents import CaseData
from mwtlib.validation.frames import closures, ids, natural

_ROUNDING = 1e-9  # 0.1 + 0.2 minutes must fit a period of 0.3


def travel_times(case: CaseData) -> "TravelTimes":
    """The trips between the depots, the sites' nodes and the nodes of stops.csv.

    A trip takes max(1, ceil((minutes + setup_minutes) / period_minutes)) periods. No path
    crosses a node that is closed to through traffic, but a unit may call there for a period
    if that is a stop, and the trip is never longer than such a short cut.

    If roads close, a trip depends on when it begins: use `travel_times(case).after(period)`.
    """
    return TravelTimes(case)


class TravelTimes:
    """Trips from each stop (row) to each stop (column); inf means that there is no way."""

    stops: tuple[str, ...]
    trips: np.ndarray  # (period from 0, stop, stop): `periods`, after a last stay in that period

    def __init__(self, case: CaseData) -> None:
        stops = ids(case._tables, "fleet.depot", "sites.node", "stops.node")
        self.stops = tuple(sorted(stops, key=natural))
        self._map = _RoadMap(case, self.stops)
        minutes = self._map.minutes[..., : len(stops)].copy()
        exact = (minutes + case.setup_minutes) / case.period_minutes
        periods = np.maximum(1, np.ceil(exact - _ROUNDING))
        staying = np.eye(len(stops), dtype=bool)
        minutes[:, staying] = periods[:, staying] = 0

        self._via = np.full(periods.shape, -1)  # a stop to call at on the way, or -1
        for t in reversed(range(len(periods))):
            for j in self._map.uncrossable:  # any other stop can be crossed without a call
                call = np.minimum(t + periods[t, :, j] + 1, len(periods) - 1).astype(int)
                calling = periods[t, :, j, None] + 1 + periods[call, j]
                k, m = np.nonzero(calling < periods[t])
                periods[t, k, m], self._via[t, k, m] = calling[k, m], j
                minutes[t, k, m] = minutes[t, k, j] + minutes[call[k], j, m]
        self._minutes, self._t = minutes, None if len(periods) > 1 else 0
        self.trips = np.broadcast_to(periods, (case.periods, len(stops), len(stops)))

    def after(self, period: int) -> "TravelTimes":
        """The trips of a unit that is last parked in this period, counted from 1."""
        if period not in range(1, len(self.trips) + 1):
            raise ValueError(f"period must be from 1 to {len(self.trips)}, not {period!r}")
        chosen = copy(self)
        chosen._t = min(int(period), len(self._minutes)) - 1
        return chosen

    @property
    def minutes(self) -> pd.DataFrame:
        """The time along `path`, with any wait for a road to open."""
        return self._frame(self._minutes)

    @property
    def periods(self) -> pd.DataFrame:
        """The periods spent on the road, set-up included."""
        return self._frame(self.trips)

    def path(self, start: str, end: str) -> list[str]:
        """The road nodes of the trip between two stops, ends included; empty if there is none."""
        for stop in (start, end):
            if stop not in self.stops:
                raise ValueError(f"{stop!r} is not a stop; the stops are {self.stops}")
        t, k, j = self._when(), self.stops.index(start), self.stops.index(end)
        if k == j or np.isinf(self.trips[t, k, j]):
            return [start] if k == j else []
        if (via := self._via[t, k, j]) < 0:
            return self._map.path(t, k, j)
        onward = self.after(min(t + self.trips[t, k, via] + 2, len(self.trips)))
        return self.path(start, self.stops[via]) + onward.path(self.stops[via], end)[1:]

    def __repr__(self) -> str:
        return f"TravelTimes(stops={self.stops})"

    def _when(self) -> int:
        if self._t is None:
            mend = "Use travel_times(case).after(period), for a unit last parked in that period."
            raise ValueError(f"Roads close in this case, so trips differ by period. {mend}")
        return self._t

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        axes = (pd.Index(self.stops, name=name) for name in ("from_node", "to_node"))
        return pd.DataFrame(values[self._when()], *axes, copy=True)


class _RoadMap:
    """The quickest ways. Trips start from a second copy of each node, which can always be left.

    Dijkstra finds the stretches along the roads that never close. They run from a source (a stop,
    or the end of a road that closes) to a target (a stop, or the start of such a road).
    """

    def __init__(self, case: CaseData, stops: tuple[str, ...]) -> None:
        roads, listed = case._tables["roads"], case._tables["nodes"]
        names = {*stops, *ids(case._tables, "roads.from_node", "roads.to_node")}
        nodes = self.nodes = pd.Index(sorted(names), dtype=object)
        at = nodes.get_indexer(pd.Index(stops, dtype=object))
        through = ~nodes.isin(listed["node"].to_numpy()[~listed["through"].to_numpy()])
        self.uncrossable = np.flatnonzero(~through[at])

        # A link is a road in one direction, from a node or from a stop's copy.
        ends = np.array([nodes.get_indexer(roads[name]) for name in ("from_node", "to_node")])
        two_way = np.flatnonzero(~roads["one_way"].to_numpy())
        links = np.c_[np.r_[ends, [np.arange(len(roads))]], np.r_[ends[::-1, two_way], [two_way]]]
        from_copies = links[:, np.isin(links[0], at)] + [[len(nodes)], [0], [0]]
        tail, head, road = np.c_[links[:, through[links[0]]], from_copies]
        length = roads["minutes"].to_numpy()[road]
        shuts, opens = ((period[road] - 1) * case.period_minutes for period in closures(roads))
        closes = np.isfinite(shuts)
        self.graph = _graph(tail[~closes], head[~closes], length[~closes], 2 * len(nodes))

        self.sources, self.targets = np.r_[at + len(nodes), head[closes]], np.r_[at, tail[closes]]
        size, periods = len(self.sources), case.periods if closes.any() else 1
        limits.check_count("roads.csv", size * len(nodes), limits.SEARCHED_NODES, "stops x nodes")
        work = periods * len(stops) * size * closes.sum()
        limits.check_count("roads.csv", work, limits.CLOSURE_STEPS, "steps for roads that close")
        # One source at a time, as the times to all the nodes of a large map would fill the memory.
        rows = [dijkstra(self.graph, indices=source)[self.targets] for source in self.sources]
        stretches = np.reshape(rows, (size, size))
        self.minutes = np.tile(stretches[: len(stops)], (periods, 1, 1))  # (period, stop, target)
        self.last = np.arange(len(stops))[:, None] + np.zeros(self.minutes.shape, dtype=int)
        closing = list(enumerate(np.c_[length, shuts, opens][closes], start=len(stops)))
        while self._shorten(closing, stretches, case.period_minutes):
            pass

    def _shorten(self, closing: list, stretches: np.ndarray, period_minutes: float) -> bool:
        """Try each link that closes, as Bellman and Ford do. Whether any trip became quicker.

        A unit enters a road only if that stays open until it is across, and else waits for it.
        """
        sets_out, gained = period_minutes * np.arange(1, len(self.minutes) + 1)[:, None], False
        for link, (length, shuts, opens) in closing:
            there = sets_out + self.minutes[..., link]
            enters = np.where(there + length > shuts + _ROUNDING, np.maximum(there, opens), there)
            this_way = (enters + length - sets_out)[..., None] + stretches[link]
            quicker = this_way < self.minutes * (1 - _ROUNDING) - _ROUNDING
            self.minutes[quicker], self.last[quicker] = this_way[quicker], link
            gained |= quicker.any()
        return gained

    def path(self, t: int, stop: int, target: int) -> list[str]:
        """`last` holds the source at which the last stretch of each quickest way begins."""
        source = self.last[t, stop, target]
        _, before = dijkstra(self.graph, indices=self.sources[source], return_predecessors=True)
        backwards = [self.targets[target]]
        while backwards[-1] != self.sources[source]:
            backwards.append(before[backwards[-1]])
        stretch = [self.nodes[node % len(self.nodes)] for node in reversed(backwards)]
        return stretch if source == stop else self.path(t, stop, source) + stretch


def _graph(tail: np.ndarray, head: np.ndarray, minutes: np.ndarray, size: int) -> csr_array:
    """Of parallel roads, only the fastest counts."""
    by_time = np.argsort(minutes)
    fastest = by_time[np.unique((tail * size + head)[by_time], return_index=True)[1]]
    ends = tail[fastest].astype(np.int32), head[fastest].astype(np.int32)
    return csr_array((minutes[fastest], ends), shape=(size, size))
