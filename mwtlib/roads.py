"""Travel times between the stops, by Dijkstra on the directed roads."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mwtlib.validation import limits
from mwtlib.validation.contents import CaseData
from mwtlib.validation.frames import ids, natural

_ROUNDING = 1e-9  # in periods: 0.1 + 0.2 minutes must fit a period of 0.3


@dataclass(frozen=True, eq=False)
class TravelTimes:
    """Trips from each stop (row) to each stop (column); inf means that there is no way."""

    stops: tuple[str, ...]
    minutes: pd.DataFrame = field(repr=False)  # of driving, along `path`
    periods: pd.DataFrame = field(repr=False)  # spent on the road, set-up included
    trips: np.ndarray = field(repr=False)  # (period, stop, stop): `periods`, by when a unit leaves
    _nodes: pd.Index = field(repr=False)
    _links: csr_array = field(repr=False)
    _via: np.ndarray = field(repr=False)  # (stop, stop): a stop to call at on the way, or -1

    def path(self, start: str, end: str) -> list[str]:
        """The road nodes of the trip between two stops, ends included; empty if there is none."""
        for stop in (start, end):
            if stop not in self.stops:
                raise ValueError(f"{stop!r} is not a stop; the stops are {self.stops}")
        k, j = self.stops.index(start), self.stops.index(end)
        if k == j:
            return [start]
        if np.isinf(self.periods.to_numpy()[k, j]):
            return []
        if self._via[k, j] >= 0:
            call = self.stops[self._via[k, j]]
            return self.path(start, call) + self.path(call, end)[1:]
        origin, last = self._nodes.get_indexer(pd.Index([start, end], dtype=object))
        _, before = dijkstra(
            self._links, indices=origin + len(self._nodes), return_predecessors=True
        )
        backwards = [last]
        while before[backwards[-1]] < len(self._nodes):
            backwards.append(before[backwards[-1]])
        return [start, *self._nodes[backwards[::-1]]]


def travel_times(case: CaseData) -> TravelTimes:
    """The trips between the depots, the sites' nodes and the nodes of stops.csv.

    A trip takes max(1, ceil((minutes + setup_minutes) / period_minutes)) periods. No path
    crosses a node that is closed to through traffic, but a unit may call there for a period
    if that is a stop, and the trip is never longer than such a short cut.
    """
    stops = sorted(ids(case._tables, "fleet.depot", "sites.node", "stops.node"), key=natural)
    roads = case._tables["roads"]
    nodes = pd.Index(sorted({*stops, *roads["from_node"], *roads["to_node"]}), dtype=object)
    limits.check_count("roads.csv", len(stops) * len(nodes), limits.SEARCHED_NODES, "stops x nodes")
    at = nodes.get_indexer(pd.Index(stops, dtype=object))
    listed = case._tables["nodes"]
    closed = nodes.isin(listed["node"][~listed["through"]])
    links = _links(roads, nodes, closed)
    # One stop at a time, as the times to all the nodes of a large map would fill the memory.
    rows = [dijkstra(links, indices=start + len(nodes))[at] for start in at]
    minutes = np.reshape(rows, (len(at), len(at)))
    exact = (minutes + case.setup_minutes) / case.period_minutes
    periods = np.maximum(1, np.ceil(exact - _ROUNDING))
    np.fill_diagonal(minutes, 0)
    np.fill_diagonal(periods, 0)

    via = np.full(periods.shape, -1)
    for j in np.flatnonzero(closed[at]):  # any other stop can be crossed without a call
        calling = periods[:, [j]] + 1 + periods[[j]]
        k, m = np.nonzero(calling < periods)
        periods[k, m], minutes[k, m], via[k, m] = calling[k, m], minutes[k, j] + minutes[j, m], j

    axes = pd.Index(stops, name="from_node"), pd.Index(stops, name="to_node")
    frames = pd.DataFrame(minutes, *axes), pd.DataFrame(periods, *axes)
    trips = np.broadcast_to(periods, (case.periods, *periods.shape))
    return TravelTimes(tuple(stops), *frames, trips, nodes, links, via)


def _links(roads: pd.DataFrame, nodes: pd.Index, closed: np.ndarray) -> csr_array:
    """Minutes between nodes. Trips start from a second copy of each node, which is never closed."""
    start, end = (nodes.get_indexer(pd.Index(roads[name])) for name in ("from_node", "to_node"))
    minutes, two_way = roads["minutes"].to_numpy(dtype=float), ~roads["one_way"].to_numpy()
    tail, head = np.r_[start, end[two_way]], np.r_[end, start[two_way]]
    minutes = np.r_[minutes, minutes[two_way]]
    # Of parallel roads, only the fastest counts.
    by_time = np.argsort(minutes)
    fastest = by_time[np.unique((tail * len(nodes) + head)[by_time], return_index=True)[1]]
    tail, head, minutes = tail[fastest], head[fastest], minutes[fastest]
    crossable = ~closed[tail]
    rows = np.r_[tail[crossable], tail + len(nodes)].astype(np.int32)
    columns = np.r_[head[crossable], head].astype(np.int32)
    size = 2 * len(nodes)
    return csr_array((np.r_[minutes[crossable], minutes], (rows, columns)), shape=(size, size))
