"""From a network as power-flow tools hold it to the three tables of a case.

1. Branches in parallel become one line, which leaves a tree for each substation.
2. Each tree is a microgrid, with all its impedances referred to one voltage level.
3. The model has no taps. A tap that all the load passes through becomes part of the substation's
   voltage. Any other tap is left out.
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

from mwtlib.importers.feeders.network import Branch, Bus, Network, Part, Substation, line_names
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
    rows: dict[str, list[tuple]] = {"microgrids": [], "buses": [], "lines": []}
    for number, (root, buses) in enumerate(members.items(), start=1):
        microgrid, station, base_kv = f"MG{number}", substations[root], _commonest_kv(buses, root)
        ratings = (_UNRATED if most == math.inf else most for most in (station.kw, station.kvar))
        rows["microgrids"].append((microgrid, root, base_kv, *ratings))

        # A tap on the trunk scales every voltage beyond it, as the substation's own voltage does.
        trunk = _trunk(graph, buses, root)
        root_pu = station.v_pu / math.prod(branch.ratio for branch in trunk)
        for name, bus in buses.items():
            bounds = (root_pu, root_pu) if name == root else _voltage_bounds(bus)
            load = bus.kva.real, bus.kva.imag
            rows["buses"].append((microgrid, name, *load, OUTAGE_COST_PER_KWH, *bounds))

        branches = [branch for *_, branch in graph.edges(buses, data="branch")]
        for branch in branches:
            ohm, kva = branch.impedance * base_kv * base_kv, branch.rating_kva
            rows["lines"].append((microgrid, *branch.ends, ohm.real, ohm.imag, kva, kva))
        taps = (branch for branch in branches if not math.isclose(branch.ratio, 1, rel_tol=1e-6))
        network.leave_out(Part.TAP, (tap.end for tap in taps if tap not in trunk))

    feeder = Feeder(*(_table(name, table) for name, table in rows.items()))
    if any(bus.name not in ("", name) for name, bus in network.buses.items()):
        feeder.buses["name"] = [network.buses[name].name for name in feeder.buses["bus"]]
    if any(bus.left_out for bus in network.buses.values()):
        parts = (sorted(network.buses[name].left_out) for name in feeder.buses["bus"])
        feeder.buses["left_out"] = [", ".join(names) for names in parts]
    _warn(network, [bus for bus in network.buses if bus not in fed_by])
    return feeder


def _commonest_kv(buses: dict[str, Bus], root: str) -> float:
    """The level of most lines, whose impedances then stay as the source gives them."""
    counts = Counter(bus.kv for name, bus in buses.items() if name != root)
    return max(counts, key=lambda kv: (counts[kv], -kv), default=buses[root].kv)


def _trunk(graph: nx.Graph, buses: dict[str, Bus], root: str) -> list[Branch]:
    """The branches that point away from the substation and carry all of its load."""
    outwards = list(nx.bfs_edges(graph, root))
    # The number of loads at each bus and beyond it. With no loads, the lines' ends stand in.
    loaded = {far for _, far in outwards if buses[far].kva}
    loads = Counter(loaded or {far for _, far in outwards if graph.degree(far) == 1})
    for near, far in reversed(outwards):
        loads[near] += loads[far]
    with_all = [(near, far) for near, far in outwards if loads[far] == loads[root]]
    return [branch for ends in with_all if (branch := graph.edges[ends]["branch"]).ends == ends]


def _warn(network: Network, unfed: list[str]) -> None:
    for message, mend in network.warnings:
        warn(network.file, message, mend)
    if left_out := "; ".join(dict.fromkeys(network.left_out)):
        message = f"the model has no place for these, so they are left out: {left_out}"
        warn(network.file, message, "Fold any that matter into the loads in .buses")
    if unfed:
        message = f"no substation feeds bus {listed(unfed)}, which goes into MG1 as an island"
        warn(network.file, message, "Close a line to it, or take it out of service")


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
