"""From a network as power-flow tools hold it to the radial tables of a case."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NoReturn

import networkx as nx
import pandas as pd

from mwtlib.errors import Problem
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from mwtlib.validation.wording import listed, refuse, warn

# No feeder file prices an outage. This is the surveyed cost to medium and large businesses of
# one that lasts 8 hours, in 2013 dollars (Sullivan et al. 2015, LBNL-6941E).
OUTAGE_COST_PER_KWH = 12.9
_BUS_DEFAULTS = {column.name: column.default for column in TABLES["buses"].columns}
_AMPLE = 10  # an unrated substation can supply this many times its microgrid's load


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


@dataclass
class Bus:
    kv: float
    v_min_pu: float  # NaN or 0 where the source gives none
    v_max_pu: float
    kva: complex = 0j


@dataclass(frozen=True)
class Branch:
    """A closed line, switch or transformer."""

    start: str
    end: str
    impedance: complex  # p.u. on 1 MVA, so that it holds at every voltage level
    rating_kva: float = math.inf
    ratio: float = 1.0  # an ideal transformer at the start divides the voltage by this


@dataclass(frozen=True)
class Substation:
    bus: str
    v_pu: float
    kw: float = math.inf
    kvar: float = math.inf


@dataclass
class Grid:
    """What is in service in a source, whatever its shape."""

    file: str
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    substations: list[Substation] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def refuse(self, message: str, mend: str) -> NoReturn:
        refuse(self.file, message, mend)


def radial_feeder(grid: Grid) -> Feeder:
    """One microgrid for each substation, or a `CaseError` if the grid is not radial."""
    _check_magnitudes(grid)
    substations = _substations(grid)
    forest = _forest(grid)
    fed_by = _supply(grid, forest, substations)
    _check_voltage_levels(grid)
    members: dict[str, list[str]] = {root: [] for root in substations}
    for name in grid.buses:
        members[fed_by.get(name, next(iter(substations)))].append(name)

    microgrids, buses, lines, tapped = [], [], [], []
    for number, (root, names) in enumerate(members.items(), start=1):
        microgrid, station = f"MG{number}", substations[root]
        base_kv = _commonest_kv(grid, names, root)
        ample = _AMPLE * sum(abs(grid.buses[name].kva) for name in names)
        kw, kvar = (ample if limit == math.inf else limit for limit in (station.kw, station.kvar))
        microgrids.append((microgrid, root, base_kv, kw, kvar))

        v_pu = station.v_pu
        for _, _, branch in forest.edges(names, data="branch"):
            if branch.start == root and forest.degree(root) == 1:
                v_pu /= branch.ratio  # the tap scales every voltage downstream, as this does
            elif not math.isclose(branch.ratio, 1, rel_tol=1e-6):
                tapped.append(f"{branch.start}-{branch.end}")
            ohm, limit = branch.impedance * base_kv * base_kv, branch.rating_kva
            lines.append((microgrid, branch.start, branch.end, ohm.real, ohm.imag, limit, limit))
        for name in names:
            bus = grid.buses[name]
            band = (v_pu, v_pu) if name == root else _voltage_band(bus)
            buses.append((microgrid, name, bus.kva.real, bus.kva.imag, OUTAGE_COST_PER_KWH, *band))

    feeder = Feeder(
        _table("microgrids", microgrids), _table("buses", buses), _table("lines", lines)
    )
    left_out = grid.left_out + [f"the off-nominal tap of {listed(tapped)}"] * bool(tapped)
    stranded = [bus for bus in grid.buses if bus not in fed_by]
    for message, mend in _doubts(feeder, left_out, stranded):
        warn(Problem(grid.file, message, mend))
    return feeder


def _substations(grid: Grid) -> dict[str, Substation]:
    """Sources at one bus are one substation."""
    if not grid.substations:
        grid.refuse(
            "there is no substation in service",
            "Mark its bus: type 3 in MATPOWER, an ext_grid in pandapower",
        )
    merged: dict[str, Substation] = {}
    for station in grid.substations:
        if not (0 < station.v_pu < 2 and station.kw >= 0 and station.kvar >= 0):
            grid.refuse(
                f"the substation at bus {station.bus} has {station.v_pu:g} p.u., "
                f"{station.kw:g} kW and {station.kvar:g} kvar",
                "Give it a voltage near 1 and limits of 0 or more",
            )
        if twin := merged.get(station.bus):
            station = replace(twin, kw=twin.kw + station.kw, kvar=twin.kvar + station.kvar)
        merged[station.bus] = station
    return merged


def _forest(grid: Grid) -> nx.Graph:
    """The buses and their branches, with parallel branches as one."""
    forest = nx.Graph()
    forest.add_nodes_from(grid.buses)
    busbars = nx.utils.UnionFind()
    for branch in grid.branches:
        start, end = branch.start, branch.end
        if not (0 < branch.ratio < math.inf and branch.rating_kva >= 0):
            grid.refuse(
                f"branch {start}-{end} has the rating {branch.rating_kva:g} kVA "
                f"and the ratio {branch.ratio:g}",
                "Make both positive",
            )
        if branch.impedance == 0:
            if busbars[start] == busbars[end]:
                continue  # a ring of closed switches is one busbar, not a loop
            busbars.union(start, end)
        forest.add_edge(start, end)
        forest.edges[start, end].setdefault("parallel", []).append(branch)
    if loops := len(forest.edges) - len(forest) + nx.number_connected_components(forest):
        loop = _named(nx.find_cycle(forest))
        grid.refuse(
            f"the network is not radial: it has {loops} loop(s), one through lines {loop}",
            "Open a line of each loop",
        )
    for _, _, edge in forest.edges(data=True):
        edge["branch"] = reduce(partial(_in_parallel, grid), edge["parallel"])
    return forest


def _named(lines: Iterable[tuple[str, str]]) -> str:
    return listed([f"{start}-{end}" for start, end in lines], most=40)


def _in_parallel(grid: Grid, first: Branch, second: Branch) -> Branch:
    """Each carries the share that its impedance gives it, until one is full."""
    ratio = second.ratio if second.start == first.start else 1 / second.ratio
    total = first.impedance + second.impedance
    if abs(total) * limits.MAGNITUDE <= abs(first.impedance) or not math.isclose(
        first.ratio, ratio, rel_tol=1e-6
    ):
        grid.refuse(
            f"the parallel branches {first.start}-{first.end} drive a current round their loop",
            "Give them one tap ratio and positive impedances, or open one",
        )
    shares = (first, abs(second.impedance / total)), (second, abs(first.impedance / total))
    rating = min((b.rating_kva / share for b, share in shares if share), default=math.inf)
    return replace(first, impedance=first.impedance * second.impedance / total, rating_kva=rating)


def _supply(grid: Grid, forest: nx.Graph, substations: Iterable[str]) -> dict[str, str]:
    """The substation that feeds each bus."""
    fed_by: dict[str, str] = {}
    for root in substations:
        if root in fed_by:
            path = nx.utils.pairwise(nx.shortest_path(forest, fed_by[root], root))
            grid.refuse(
                f"the substations at buses {fed_by[root]} and {root} feed one network, "
                "so it is not radial",
                f"Open one of the lines {_named(path)}",
            )
        fed_by |= dict.fromkeys(nx.node_connected_component(forest, root), root)
    return fed_by


def _check_voltage_levels(grid: Grid) -> None:
    if unknown := [name for name, bus in grid.buses.items() if not 0 < bus.kv < limits.MAGNITUDE]:
        grid.refuse(
            f"bus {listed(unknown)} has no base voltage, so the impedances in ohm are unknown",
            "Give each bus its line-to-line kV",
        )


def _commonest_kv(grid: Grid, names: list[str], root: str) -> float:
    """The level of most lines, whose impedances then stay as the source gives them."""
    levels = Counter(grid.buses[name].kv for name in names if name != root)
    return max(levels, key=lambda kv: (levels[kv], -kv), default=grid.buses[root].kv)


def _voltage_band(bus: Bus) -> tuple[object, object]:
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


def _check_magnitudes(grid: Grid) -> None:
    for what, values in (
        ("the load at bus", [(name, bus.kva) for name, bus in grid.buses.items()]),
        ("the impedance of", [(f"{b.start}-{b.end}", b.impedance) for b in grid.branches]),
    ):
        if bad := [name for name, z in values if not abs(z.real) + abs(z.imag) < limits.MAGNITUDE]:
            grid.refuse(f"{what} {listed(bad)} is missing or far too large", "Give it a number")


def _doubts(feeder: Feeder, left_out: list[str], stranded: list[str]) -> Iterator[tuple[str, str]]:
    """What would surprise whoever solves this feeder, each with its mend."""
    buses, lines = feeder.buses, feeder.lines
    if left_out:
        message = f"the model has no place for these, so they are left out: {'; '.join(left_out)}"
        yield message, "Fold any that matter into the loads in .buses"
    if stranded:
        message = f"no substation feeds bus {listed(stranded)}, which goes into MG1 as an island"
        yield message, "Close a line to it, or take it out of service"
    if negative := list(buses["bus"][buses["p_kw"] < 0]):
        message = f"bus {listed(negative)} has a negative load, which a case does not take"
        yield message, 'To drop that generation, clip .buses["p_kw"] at 0'
    if len(odd := lines[(lines["r_ohm"] < 0) | (lines["x_ohm"] < 0)]):
        named = _named(zip(odd["from_bus"], odd["to_bus"], strict=True))
        message = f"line {named} has a negative impedance, which a case does not take"
        yield message, "In .lines, merge it with the line that it compensates"
    fixed = buses["bus"][buses["v_min_pu"] >= buses["v_max_pu"]]
    if pinned := list(fixed[~fixed.isin(feeder.microgrids["substation_bus"])]):
        message = f"the voltage of bus {listed(pinned)} may not vary, though it is no substation"
        yield message, "Widen its bounds in .buses, or the model will shed load to hold it"
    loads = buses.groupby("microgrid", sort=False)[["p_kw", "q_kvar"]].sum()
    for station, (kw, kvar) in zip(feeder.microgrids.itertuples(), loads.to_numpy(), strict=True):
        if station.substation_kw < kw or station.substation_kvar < kvar:
            message = (
                f"the substation at bus {station.substation_bus} has {station.substation_kw:,.0f} "
                f"kW and {station.substation_kvar:,.0f} kvar for a load of {kw:,.0f} kW and "
                f"{kvar:,.0f} kvar"
            )
            yield message, "Raise them in .microgrids, or the model will shed load"
