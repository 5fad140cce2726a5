"""Whether a case's feeders carry their peak load, and whether a part that was left out matters.

A feeder that breaks its own limits sheds load in its source too, so that gets a warning. If a
generator, capacitor or tap that we left out could have served the load, the case is refused.
Powers are complex, in kVA, and voltages are in p.u.
"""

import math
from collections.abc import Collection, Iterator
from typing import Any

import networkx as nx
import pandas as pd

from mwtlib.case import Case
from mwtlib.importers.feeders.network import Part
from mwtlib.wording import listed, refuse, warn

_ROUNDING = 1e-6
_GO_WITHOUT = 'To plan without it, first type: del feeder.buses["left_out"]'

Findings = Iterator[tuple[str, str, set[str]]]  # a cause, its mend, and the parts that would help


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


def check_peak_load(case: Case) -> None:
    peaks = case.profiles.groupby("microgrid")["load_factor"].max()
    buses, lines, damage = case.buses, case.lines, case.damage
    # In an island, only proportional shedding makes the real load depend on a capacitor.
    proportional = case.reactive_shedding == "proportional"
    for_islands = {Part.GENERATOR, Part.CAPACITOR} if proportional else {Part.GENERATOR}
    for microgrid in case.microgrids.itertuples():
        name = microgrid.microgrid
        flow = PeakFlow(microgrid, buses, lines, peaks.get(name, 1.0))
        own = buses[buses["microgrid"] == name]
        fed = _always_fed(flow, damage[damage["microgrid"] == name])
        cut_off = own[~own["bus"].isin(fed)] if microgrid.substation_kw > 0 else own
        if parts := _left_out(cut_off, for_islands):
            message = f"an island of {name} could use what the model leaves out: the {parts}"
            refuse("feeder", message, _GO_WITHOUT)
        if microgrid.substation_kw == 0:
            continue
        for cause, mend, helpful in (*_overloads(flow, microgrid), *_low_voltage(flow)):
            message = f"with no damage at all, {name} will shed load: {cause}"
            if parts := _left_out(own, helpful):
                message += f". The model leaves out the {parts}, which may be why"
                refuse("feeder", message, f"{mend}. {_GO_WITHOUT}")
            warn("feeder", message, mend)


def _always_fed(flow: PeakFlow, damage: pd.DataFrame) -> set[str]:
    damaged = set(map(frozenset, zip(damage["from_bus"], damage["to_bus"], strict=True)))
    fed = {flow.root}
    for near, far, _ in flow.lines:
        if near in fed and {near, far} not in damaged:
            fed.add(far)
    return fed


def _left_out(buses: pd.DataFrame, kinds: Collection[str]) -> str:
    """The parts of these kinds, by the column that `read_feeder` adds."""
    marks = list(zip(buses["bus"], buses.get("left_out", ()), strict=False))
    found = [f"{kind} at bus {bus}" for bus, mark in marks for kind in kinds if kind in str(mark)]
    return listed(sorted(found))


def _overloads(flow: PeakFlow, microgrid: Any) -> Findings:
    ratings = {flow.root: ("its substation", microgrid.substation_kw, microgrid.substation_kvar)}
    for near, far, line in flow.lines:
        ratings[far] = f"the branch {near}-{far}", line.max_kw, line.max_kvar
    full, helpful = [], {Part.GENERATOR}
    for bus, (what, max_kw, max_kvar) in ratings.items():
        kva = flow.flows[bus]
        if abs(kva.real) > max_kw * (1 + _ROUNDING):
            full.append(f"{what} ({kva.real:,.0f} kW on {max_kw:,.0f})")
        if abs(kva.imag) > max_kvar * (1 + _ROUNDING):
            full.append(f"{what} ({kva.imag:,.0f} kvar on {max_kvar:,.0f})")
            helpful.add(Part.CAPACITOR)
    if full:
        mend = "Raise the ratings in .lines and .microgrids, or lower the loads in .buses"
        yield f"it overloads {listed(full)}", mend, helpful


def _low_voltage(flow: PeakFlow) -> Findings:
    voltages = flow.linear_voltages()
    if (worst := _furthest_below_bound(flow, voltages)) is None:
        return
    feeds = {far: near for near, far, _ in flow.lines}
    path = [worst]
    while feeds[path[-1]] != flow.root:
        path.append(feeds[path[-1]])
    steepest = max(path, key=flow.drop)
    message = (
        f"the voltage at bus {worst} would fall to {voltages[worst]:.3f} p.u., below its bound of "
        f"{flow.buses[worst].v_min_pu:g}. It drops most along {feeds[steepest]}-{steepest}"
    )
    if _furthest_below_bound(flow, flow.linear_voltages(reactive=False)) is None:
        message += ". The bounds would hold without the reactive load, which is shed first"
        mend = "In .buses, lower q_kvar by what capacitors supply, or lower v_min_pu"
    else:
        message += ". The real load alone is too much for the bound"
        mend = "Check the loads and that line's impedance, or lower v_min_pu in .buses"
    yield message, mend, {Part.GENERATOR, Part.CAPACITOR, Part.TAP}


def _furthest_below_bound(flow: PeakFlow, voltages: dict[str, float]) -> str | None:
    worst = min(voltages, key=lambda bus: voltages[bus] - flow.buses[bus].v_min_pu)
    return worst if voltages[worst] < flow.buses[worst].v_min_pu - _ROUNDING else None
