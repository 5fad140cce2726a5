"""The power flow of one intact microgrid, straight from its tables.

Powers are complex, in kVA, and voltages are in p.u.
"""

import math
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from mwtlib.auditing.ac_flows import power_flow


class PeakFlow:
    """The buses that a substation feeds. `lines` run outwards, each as (near, far, its row)."""

    def __init__(
        self, microgrid: Any, buses: pd.DataFrame, lines: pd.DataFrame, load_factor: float = 1.0
    ) -> None:
        self.root = microgrid.substation_bus
        graph = nx.Graph()
        graph.add_node(self.root)
        for line in lines[lines["microgrid"] == microgrid.microgrid].itertuples():
            graph.add_edge(line.from_bus, line.to_bus, row=line)
        self.lines = [
            (near, far, graph.edges[near, far]["row"])
            for near, far in nx.bfs_edges(graph, self.root)
        ]
        rows = buses[buses["microgrid"] == microgrid.microgrid]
        fed = {self.root, *(far for _, far, _ in self.lines)}
        self.buses = {bus.bus: bus for bus in rows.itertuples() if bus.bus in fed}
        self.loads = {
            name: load_factor * complex(bus.p_kw, bus.q_kvar) for name, bus in self.buses.items()
        }
        # Of the line into each bus, in p.u. on 1 MVA.
        self.impedance = {
            far: complex(line.r_ohm, line.x_ohm) / microgrid.base_kv**2
            for _, far, line in self.lines
        }
        # What flows into each bus, for its own load and all the loads beyond it.
        self.flows = dict(self.loads)
        for near, far, _ in reversed(self.lines):
            self.flows[near] += self.flows[far]

    def drop(self, bus: str, reactive: bool = True) -> float:
        """By how much the squared voltage falls along the line into a bus: 2 (rP + xQ)."""
        kva = self.flows[bus] if reactive else self.flows[bus].real
        return 2 * (self.impedance[bus] * kva.conjugate()).real / 1000

    def linear_voltages(self, reactive: bool = True) -> dict[str, float]:
        """The model's voltages, by the DistFlow equations of Baran and Wu (1989) without losses."""
        squared = {self.root: self.buses[self.root].v_max_pu ** 2}
        for near, far, _ in self.lines:
            squared[far] = squared[near] - self.drop(far, reactive)
        return {bus: math.sqrt(max(value, 0)) for bus, value in squared.items()}

    def exact_voltages(self) -> dict[str, float] | None:
        """With the losses. None if the voltage collapses."""
        place = {bus: number for number, bus in enumerate(self.buses)}
        ends = np.array([(place[near], place[far]) for near, far, _ in self.lines], int)
        v_pu = power_flow(
            ends.reshape(-1, 2).T,
            np.array(list(self.impedance.values())),
            np.array(list(self.loads.values())),
            np.array([place[self.root]]),
            np.array([self.buses[self.root].v_max_pu]),
        ).v_pu
        return None if np.isnan(v_pu).any() else dict(zip(place, v_pu, strict=True))
