"""Every period's network, side by side, as one forest whose trees are the islands.

A node is a bus in one period (N = T · B), and an arc is a line in a period when it is in service.
Damage is data, so the islands are known before anything is solved.

If no line, voltage or reactive limit binds, an island is a single balance of real power. Sharing
out its supply is then a continuous knapsack problem, which the merit order solves: serve the most
expensive load first (Dantzig 1957, "Discrete-variable extremum problems"). Leaving those limits out
can only lower the cost, and `power_flow` checks them afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from mwtlib.model.data import Data
from mwtlib.solving.fast.conditions import require
from mwtlib.twostage import summing


class Forest:
    """The islands, their merit orders, and the flows and voltages that follow from injections."""

    def __init__(self, data: Data) -> None:
        self.data = data
        buses, lines = data.buses, data.lines
        self.nodes = buses.demand_kw[0].size
        self.bus = np.tile(np.arange(len(buses.microgrid)), data.periods)  # (N,)
        self.demand_kw = buses.demand_kw[0].ravel()  # (N,)
        self.demand_kvar = buses.demand_kvar[0].ravel()  # (N,)
        self.shed_cost = buses.shed_cost[0].ravel()  # (N,)

        first_node = len(buses.microgrid) * np.arange(data.periods)[:, None]  # of each period
        self.substation_node = first_node + data.substations.bus  # (T, G)
        self.store_node = first_node + data.stores.bus  # (T, H)
        self.site_node = first_node + data.sites.bus  # (T, I)

        self.arc_line = np.nonzero(lines.in_service[0])[1]  # (arcs,)
        self.arc_start = (first_node + lines.start)[lines.in_service[0]]  # (arcs,)
        self.arc_end = (first_node + lines.end)[lines.in_service[0]]  # (arcs,)
        self._incidence = summing(self.arc_start, self.nodes) - summing(self.arc_end, self.nodes)

        self.islands, self.island = connected_components(self._incidence.T @ self._incidence)
        require(len(self.arc_line) == self.nodes - self.islands, "feeders with no loop")
        self.by_island = summing(self.island, self.islands)  # (N, islands)
        self.site_island = self.island[self.site_node]  # (T, I)
        self.island_load_kw = self.total(np.arange(self.nodes), self.demand_kw)
        self.island_substation_kw = self.total(self.substation_node, data.substations.max_kw)
        self.island_p2h_kw = self.total(self.store_node, data.stores.p2h_kw)

        # With the nodes sorted by island, each island is one run of them, which starts here.
        sizes = np.bincount(self.island)
        self._run_starts = sizes.cumsum() - sizes  # (islands,)
        self._island_order = np.argsort(self.island, kind="stable")  # (N,)
        self.load_ahead_kw = self._load_ahead_in_merit_order()  # (N,)

    def total(self, nodes: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """The sum, for each island, of values that stand at these nodes."""
        weights = np.broadcast_to(values, nodes.shape).ravel()
        return np.bincount(self.island[nodes].ravel(), weights, self.islands).astype(float)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """(S, N) -> (S, islands): the largest value in each island."""
        return np.maximum.reduceat(values[:, self._island_order], self._run_starts, axis=1)

    def _load_ahead_in_merit_order(self) -> np.ndarray:
        """For each node, the load of its island that is served before its own.

        Loads of 30, 40 and 10 kW, at $8, $5 and $9, have 10, 40 and 0 kW ahead of them.
        """
        queue = np.lexsort((-self.shed_cost, self.island))  # by island, then by falling price
        load_kw = self.demand_kw[queue]
        ahead_in_queue_kw = np.cumsum(load_kw) - load_kw
        in_earlier_islands_kw = ahead_in_queue_kw[self._run_starts]
        ahead_kw = np.empty(self.nodes)
        ahead_kw[queue] = ahead_in_queue_kw - in_earlier_islands_kw[self.island[queue]]
        return ahead_kw

    def served_kw(
        self, supply_kw: np.ndarray, nodes: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """What each node gets by the merit order, when its island has `supply_kw` for loads."""
        return np.clip(supply_kw - self.load_ahead_kw[nodes], 0, self.demand_kw[nodes])

    @cached_property
    def _non_roots(self) -> np.ndarray:
        """Every node but the first of each island. There are as many as there are arcs."""
        return np.delete(np.arange(self.nodes), self._island_order[self._run_starts])

    @cached_property
    def _factors(self) -> SuperLU:
        """Without the roots' columns, a forest's incidence matrix is square and has an inverse."""
        return splu(sparse.csc_array(self._incidence[:, self._non_roots]))

    def flows(self, injection: np.ndarray) -> np.ndarray:
        """(S, N) injections that balance in each island -> (S, arcs) flows."""
        if not len(self.arc_line):
            return np.zeros((len(injection), 0))
        return self._factors.solve(injection[:, self._non_roots].T, trans="T").T

    def above_root(self, drop: np.ndarray) -> np.ndarray:
        """(S, arcs) voltage drops -> (S, N) voltages above that of each island's first node."""
        rise = np.zeros((len(drop), self.nodes))
        if len(self.arc_line):
            rise[:, self._non_roots] = self._factors.solve(drop.T).T
        return rise

    @cached_property
    def _bus_set(self) -> np.ndarray:
        """(islands,): a number shared by the islands that hold the same buses."""
        members = np.split(self.bus[self._island_order], self._run_starts[1:])
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(buses.tobytes(), len(numbers)) for buses in members])

    def in_every_period(self, islands: np.ndarray) -> np.ndarray:
        """Widen a mask of islands to every period in which the same buses form an island."""
        return np.isin(self._bus_set, self._bus_set[islands]) if islands.any() else islands


@dataclass(frozen=True)
class Detail:
    """How much of the physics is written out. The less, the looser the relaxation."""

    wired: np.ndarray  # (islands,): has its lines, voltages and reactive power
    modes: np.ndarray  # (H,): has the binaries of eq. (33)

    @classmethod
    def least(cls, forest: Forest) -> "Detail":
        return cls(np.zeros(forest.islands, bool), np.zeros(len(forest.data.stores.bus), bool))

    def same_as(self, other: "Detail") -> bool:
        return bool((self.wired == other.wired).all() and (self.modes == other.modes).all())

    def on_grid(self, forest: Forest) -> np.ndarray:
        """Islands in which the substation covers every load and electrolyser: nothing is shed."""
        most_needed_kw = forest.island_load_kw + forest.island_p2h_kw
        return ~self.wired & (forest.island_substation_kw >= most_needed_kw)
