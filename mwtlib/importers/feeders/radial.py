"""From a network as power-flow tools hold it to the three tables of a case.

1. Branches in parallel become one line, which leaves a tree for each substation.
2. Each tree is a microgrid, with all its impedances referred to one voltage level.
3. The model has no taps. A tap that all the load passes through becomes part of the substation's
   voltage. Behind a regulator, the lower voltage bounds are eased by what it could add. Any other
   tap is left out.
4. A warning names what was left out. The column `left_out` marks the parts that can change a plan,
   so that `assemble_case` can refuse where they would.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import pandas as pd

from mwtlib.importers.feeders.network import TAP, Branch, Bus, Network, Substation, line_names
from mwtlib.importers.feeders.parallel_branches import radial_graph
from mwtlib.validation.schema import TABLES
from mwtlib.wording import listed, warn

# No feeder file prices an outage. This is the surveyed cost to medium and large businesses of
# one that lasts 8 hours, in 2013 dollars (Sullivan et al. 2015, LBNL-6941E).
OUTAGE_COST_PER_KWH = 12.9
_BUS_DEFAULTS = {column.name: column.default for column in TABLES["buses"].columns}
_UNRATED = 1e6  # kW and kvar: a case needs a number, and no feeder draws a gigawatt


@dataclass(frozen=True, eq=False, repr=False)
class Feeder:
    """Three tables of a case, with the columns of their CSV files."""

    microgrids: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Feeder(microgrids={len(self.microgrids)}, buses={len(self.buses)}, "
            f"lines={len(self.lines)}, load={self.buses['p_kw'].sum():,.1f} kW)"
        )


def radial_feeder(network: Network) -> Feeder:
    """One microgrid for each substation, or a `CaseError` if the network is not radial."""
    network.check()
    substations = _substations(network)
    graph = radial_graph(network)
    fed_by = _supply(network, graph, substations)

    members: dict[str, dict[str, Bus]] = {root: {} for root in substations}
    first_root = next(iter(substations))  # it also takes the buses that no substation feeds
    for name, bus in network.buses.items():
        members[fed_by.get(name, first_root)][name] = bus
    microgrids = [
        _Microgrid(f"MG{number}", substations[root], buses, graph)
        for number, (root, buses) in enumerate(members.items(), start=1)
    ]
    feeder = Feeder(
        _table("microgrids", [microgrid.row() for microgrid in microgrids]),
        _table("buses", [row for microgrid in microgrids for row in microgrid.bus_rows()]),
        _table("lines", [row for microgrid in microgrids for row in microgrid.line_rows()]),
    )
    if any(bus.name not in ("", name) for name, bus in network.buses.items()):
        feeder.buses["name"] = [network.buses[name].name for name in feeder.buses["bus"]]
    taps = [branch.ends for microgrid in microgrids for branch in microgrid.taps_left_out()]
    for _, end in taps:
        network.buses[end].left_out.add(TAP)
    if taps:
        network.left_out.append(f"the off-nominal tap of {line_names(taps)}")
    if any(bus.left_out for bus in network.buses.values()):
        parts = (sorted(network.buses[name].left_out) for name in feeder.buses["bus"])
        feeder.buses["left_out"] = [", ".join(names) for names in parts]
    _warn(network, microgrids, [bus for bus in network.buses if bus not in fed_by])
    return feeder


class _Microgrid:
    """One substation's tree, and its rows of the three tables."""

    def __init__(
        self, name: str, substation: Substation, buses: dict[str, Bus], graph: nx.Graph
    ) -> None:
        self.name, self.substation, self.buses = name, substation, buses
        self.root = substation.bus
        self.branches: list[Branch] = [branch for *_, branch in graph.edges(buses, data="branch")]
        # Each branch that the substation feeds, with its near and its far bus, nearest first.
        self.outwards: list[tuple[str, str, Branch]] = [
            (near, far, graph.edges[near, far]["branch"])
            for near, far in nx.bfs_edges(graph, self.root)
        ]
        self.base_kv = self._commonest_kv()
        self.trunk = self._trunk()
        self.regulators = [
            branch
            for near, _, branch in self.outwards
            if branch.highest_tap > 1 and branch.start == near
        ]

    def row(self) -> tuple:
        kw = _UNRATED if self.substation.kw == math.inf else self.substation.kw
        kvar = _UNRATED if self.substation.kvar == math.inf else self.substation.kvar
        return self.name, self.root, self.base_kv, kw, kvar

    def line_rows(self) -> Iterable[tuple]:
        for branch in self.branches:
            ohm = branch.impedance * self.base_kv * self.base_kv
            yield self.name, *branch.ends, ohm.real, ohm.imag, branch.rating_kva, branch.rating_kva

    def bus_rows(self) -> Iterable[tuple]:
        # A tap on the trunk scales every voltage beyond it, as the substation's own voltage does.
        root_pu = self.substation.v_pu / math.prod(branch.ratio for branch in self.trunk)
        headroom = self._regulators_headroom()
        for name, bus in self.buses.items():
            low, high = _voltage_bounds(bus)
            low /= headroom.get(name, 1)
            if name == self.root:
                low = high = root_pu
            yield self.name, name, bus.kva.real, bus.kva.imag, OUTAGE_COST_PER_KWH, low, high

    def taps_left_out(self) -> list[Branch]:
        taps = (each for each in self.branches if not math.isclose(each.ratio, 1, rel_tol=1e-6))
        return [tap for tap in taps if tap not in self.trunk and tap.highest_tap == 1]

    def _commonest_kv(self) -> float:
        """The level of most lines, whose impedances then stay as the source gives them."""
        counts = Counter(bus.kv for name, bus in self.buses.items() if name != self.root)
        return max(counts, key=lambda kv: (counts[kv], -kv), default=self.buses[self.root].kv)

    def _trunk(self) -> list[Branch]:
        """The branches that point away from the substation and carry all of its load."""
        # The number of loads at each bus and beyond it. With no loads, the lines' ends stand in.
        loaded = {far for _, far, _ in self.outwards if self.buses[far].kva}
        ends = {far for _, far, _ in self.outwards} - {near for near, _, _ in self.outwards}
        loads = Counter(loaded or ends)
        for near, far, _ in reversed(self.outwards):
            loads[near] += loads[far]
        return [
            branch
            for near, far, branch in self.outwards
            if loads[far] == loads[self.root] and branch.start == near
        ]

    def _regulators_headroom(self) -> dict[str, float]:
        """The factor by which the regulators on the way to each bus can still raise its voltage."""
        headroom = {self.root: 1.0}
        for near, far, branch in self.outwards:
            factor = 1.0
            if branch in self.regulators:
                # On the trunk, its present tap is already in the substation's voltage.
                used = 1 / branch.ratio if branch in self.trunk else 1
                factor = max(1, branch.highest_tap / used)
            headroom[far] = headroom[near] * factor
        return headroom


def _warn(network: Network, microgrids: list[_Microgrid], unfed: list[str]) -> None:
    warnings = list(network.warnings)
    if regulators := [branch.ends for each in microgrids for branch in each.regulators]:
        message = (
            f"the model has no taps, so behind the regulator {line_names(regulators)} it shows the "
            "voltages before regulation, and v_min_pu is divided by the highest tap"
        )
        warnings.append((message, "To plan without regulators, raise v_min_pu in .buses"))
    if left_out := "; ".join(network.left_out):
        message = f"the model has no place for these, so they are left out: {left_out}"
        warnings.append((message, "Fold any that matter into the loads in .buses"))
    if unfed:
        message = f"no substation feeds bus {listed(unfed)}, which goes into MG1 as an island"
        warnings.append((message, "Close a line to it, or take it out of service"))
    for message, mend in warnings:
        warn(network.file, message, mend)


def _substations(network: Network) -> dict[str, Substation]:
    """Sources at one bus are one substation."""
    merged: dict[str, Substation] = {}
    for station in network.substations:
        if twin := merged.get(station.bus):
            station = replace(twin, kw=twin.kw + station.kw, kvar=twin.kvar + station.kvar)
        merged[station.bus] = station
    return merged


def _supply(network: Network, graph: nx.Graph, substations: Iterable[str]) -> dict[str, str]:
    """The substation that feeds each bus."""
    fed_by: dict[str, str] = {}
    for root in substations:
        if root in fed_by:
            path = nx.utils.pairwise(nx.shortest_path(graph, fed_by[root], root))
            network.refuse(
                f"the substations at buses {fed_by[root]} and {root} feed one network, "
                "so it is not radial",
                f"Open one of the lines {line_names(path)}",
            )
        fed_by |= dict.fromkeys(nx.node_connected_component(graph, root), root)
    return fed_by


def _voltage_bounds(bus: Bus) -> tuple[Any, Any]:
    # pandapower fills the bounds that nobody set with 0 and 2.
    return (
        bus.v_min_pu if bus.v_min_pu > 0 else _BUS_DEFAULTS["v_min_pu"],
        bus.v_max_pu if 0 < bus.v_max_pu < 2 else _BUS_DEFAULTS["v_max_pu"],
    )


def _table(name: str, rows: list[tuple]) -> pd.DataFrame:
    """The rows hold the table's first columns; the rest take their defaults."""
    columns = TABLES[name].columns
    rows = [(*row, *(column.default for column in columns[len(row) :])) for row in rows]
    frame = pd.DataFrame(rows, columns=TABLES[name].names)
    return frame.astype({column.name: float for column in columns if column.numeric})
