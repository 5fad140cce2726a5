"""The paper's λ as a decision: whether a line is in service. It is for repairs and switching.

`switched_limits` and `switched_voltages` are eqs. (22)-(26) for those lines. Alone they are right,
but weak: a line that is 30% repaired could carry all the load behind it. `zone_balances` adds rows
that every whole solution meets, and that close this loophole.
"""

from dataclasses import dataclass

import cvxpy as cp
import networkx as nx
import numpy as np

from mwtlib.model.data import Data
from mwtlib.model.equations import (
    Decisions,
    add_up,
    at_buses,
    generation_kw,
    pick,
    voltage_mismatch,
)

Range = tuple[np.ndarray, np.ndarray]  # the least and the most, [t, i]


@dataclass(frozen=True)
class Switched:
    lines: np.ndarray  # [n]: the lines whose status is a decision
    status: cp.Expression  # λ[t, n]
    most_kw: Range  # [t, n]: the most that each can carry towards its start, and towards its end
    most_kvar: Range


def switched_limits(switched: Switched, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (22), (23): -λ[t, l] P^F[l] ≤ p^f[s, t, l] ≤ λ[t, l] P^F[l], and the same in kvar."""
    constraints = []
    for flow, (back, ahead) in (x.flow_kw, switched.most_kw), (x.flow_kvar, switched.most_kvar):
        on_them = pick(flow, switched.lines)
        constraints.append(on_them <= cp.multiply(ahead, switched.status))
        constraints.append(on_them >= -cp.multiply(back, switched.status))
    return constraints


def switched_voltages(data: Data, switched: Switched, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (25), (26): |v[start] - v[end] - 2 (R p^f + X q^f)| ≤ (1 - λ[t, l]) M.

    A line that is out carries nothing, so M is the widest gap that (24) allows between its ends.
    """
    buses, start, end = data.buses, data.lines.start[switched.lines], data.lines.end[switched.lines]
    mismatch, is_out = pick(voltage_mismatch(data.lines, x), switched.lines), 1 - switched.status
    return [
        mismatch <= cp.multiply(buses.volt_max[start] - buses.volt_min[end], is_out),
        mismatch >= cp.multiply(buses.volt_min[start] - buses.volt_max[end], is_out),
    ]


def net_supply_ranges(data: Data) -> tuple[Range, Range]:
    """The least and the most that each bus can put into its lines, in kW and in kvar."""
    buses, grids = data.buses, data.substations
    generation = _most_generation_kw(data, wind_limits_units=False)[0]
    least_kw = -buses.demand_kw - _at_buses(data, data.stores.p2h_kw, data.stores.bus)
    most_kw = generation + _at_buses(data, grids.max_kw, grids.bus) + np.zeros_like(least_kw)
    least_kvar = np.minimum(buses.tan_min, 0) * generation - np.maximum(buses.demand_kvar, 0)
    most_kvar = np.maximum(buses.tan_max, 0) * generation - np.minimum(buses.demand_kvar, 0)
    return (least_kw, most_kw), (least_kvar, most_kvar + _at_buses(data, grids.max_kvar, grids.bus))


def most_flow(data: Data, lines: np.ndarray, net_supply: Range, rating: np.ndarray) -> Range:
    """[t, n]: the most that each line can carry towards its start, and towards its end.

    A feeder is a tree, so a line carries no more than one side can give, or the other can take.
    """
    feeders = _feeders(data)
    can_take, can_give = np.maximum(-net_supply[0], 0), np.maximum(net_supply[1], 0)
    most = np.zeros((2, data.periods, len(lines)))
    for n, line in enumerate(lines):
        ends = data.lines.start[line], data.lines.end[line]
        cut = nx.restricted_view(feeders, [], [ends])
        start_side, end_side = (list(nx.node_connected_component(cut, bus)) for bus in ends)
        for way, (source, sink) in enumerate([(end_side, start_side), (start_side, end_side)]):
            given, taken = can_give[:, source].sum(axis=1), can_take[:, sink].sum(axis=1)
            most[way, :, n] = np.minimum(np.minimum(given, taken), rating[line])
    return most[0], most[1]


@dataclass(frozen=True)
class Zones:
    """The pieces that a feeder falls into without the lines that can be out.

    Only feeders with a switched line have zones, and a substation's own piece is none.
    """

    buses: np.ndarray  # those in a zone
    zone_of_bus: np.ndarray  # for each of `buses`
    line: np.ndarray  # [z]: the line that leads from the zone towards its substation
    above: np.ndarray  # [z]: the zone at that line's other end, or -1 for the substation's piece


def find_zones(data: Data, switched_lines: np.ndarray) -> Zones:
    can_be_out = np.asarray(~data.lines.in_service.all(axis=0))
    can_be_out[switched_lines] = True
    feeders, zone_of_bus = _feeders(data), np.full(len(data.buses.microgrid), -1)
    lines: list[int] = []
    above: list[int] = []
    for microgrid in np.unique(data.buses.microgrid[data.lines.start[switched_lines]]):
        for near, far in nx.bfs_edges(feeders, data.substations.bus[microgrid]):
            zone_of_bus[far] = zone_of_bus[near]
            if can_be_out[line := feeders.edges[near, far]["line"]]:
                zone_of_bus[far] = len(lines)
                lines.append(line)
                above.append(zone_of_bus[near])
    buses = np.flatnonzero(zone_of_bus >= 0)
    return Zones(buses, zone_of_bus[buses], np.array(lines), np.array(above))


@dataclass(frozen=True)
class ZoneBalances:
    fed: cp.Variable  # [t, z]: 1 while the zone has a path to its substation
    second_stage: list[cp.Variable]
    constraints: list[cp.Constraint]


def zone_balances(
    data: Data,
    zones: Zones,
    switched: Switched,
    x: Decisions,
    injected_kw: Range,
    *,
    wind_limits_units: bool,
) -> ZoneBalances:
    """A zone that is not fed serves only what the units, the stores and the injections give it.

    Each `dark_` variable is one of the paper's times (1 - fed): the real thing in a dark zone, and
    0 in a fed one. Voltages, ratings and reactive power are left out.
    """
    scenarios, count = len(data.probability), len(zones.line)
    is_decided = zones.line[:, None] == switched.lines  # [z, n]
    given = data.lines.in_service[:, zones.line] & ~is_decided.any(axis=1)
    in_service = switched.status @ is_decided.T.astype(float) + given

    # A zone is fed if its own line is in service, and the zone above it is fed.
    fed, is_top = cp.Variable((data.periods, count), bounds=[0, 1]), zones.above < 0
    fed_above = cp.multiply(~is_top, pick(fed, zones.above.clip(min=0))) + is_top
    constraints = [fed <= in_service, fed <= fed_above, fed >= in_service + fed_above - 1]

    # What is served, generated and taken at each bus of a zone, while that zone is dark.
    is_dark = 1 - pick(fed, zones.zone_of_bus)
    shape = scenarios, data.periods, len(zones.buses)
    demand = data.buses.demand_kw[:, zones.buses]
    dark_shed = cp.Variable(shape, nonneg=True)
    constraints.append(dark_shed <= cp.multiply(demand, is_dark))
    constraints.append(dark_shed <= pick(x.shed_kw, zones.buses))
    dark_served = cp.multiply(demand, is_dark) - dark_shed

    most_made = _most_generation_kw(data, wind_limits_units=wind_limits_units)
    sources = np.flatnonzero(most_made[..., zones.buses].any(axis=(0, 1)))
    dark_made = cp.Variable((*shape[:2], len(sources)), nonneg=True)
    constraints.append(dark_made <= pick(generation_kw(data, x), zones.buses[sources]))
    constraints.append(
        dark_made <= cp.multiply(most_made[..., zones.buses[sources]], pick(is_dark, sources))
    )

    # A store or an injection takes power. While its zone is fed, the substation may cover that.
    taken = at_buses(data, x.p2h, data.stores.bus) - x.injected_kw
    most_taken = _at_buses(data, data.stores.p2h_kw, data.stores.bus) + np.maximum(
        -injected_kw[0], 0
    )
    most_given = np.maximum(injected_kw[1], 0)
    takers = np.flatnonzero((most_taken + most_given)[:, zones.buses].any(axis=0))
    buses, taker_is_dark = zones.buses[takers], pick(is_dark, takers)
    dark_taken = cp.Variable((*shape[:2], len(takers)))
    constraints.append(
        dark_taken >= pick(taken, buses) - cp.multiply(most_taken[:, buses], 1 - taker_is_dark)
    )
    constraints.append(dark_taken >= -cp.multiply(most_given[:, buses], taker_is_dark))

    # A line between two dark zones carries no more than one side can give, or the other can use.
    can_give, can_use = most_made + most_given, data.buses.demand_kw + most_taken
    most_in, most_out = _most_dark_flow(data, zones, can_give, can_use)
    dark_inflow = cp.Variable((scenarios, data.periods, count))
    constraints.append(dark_inflow <= cp.multiply(most_in, in_service - fed))
    constraints.append(dark_inflow >= -cp.multiply(most_out, in_service - fed))

    below = np.flatnonzero(~is_top)
    used = add_up(dark_served, zones.zone_of_bus, count)
    used += add_up(dark_taken, zones.zone_of_bus[takers], count)
    used += add_up(pick(dark_inflow, below), zones.above[below], count)
    constraints.append(used <= add_up(dark_made, zones.zone_of_bus[sources], count) + dark_inflow)
    return ZoneBalances(fed, [dark_shed, dark_made, dark_taken, dark_inflow], constraints)


def _most_dark_flow(data: Data, zones: Zones, can_give: np.ndarray, can_use: np.ndarray) -> Range:
    """[s, t, z]: the most that can flow into a dark zone from above, and out of it upwards."""
    upwards, microgrid = nx.DiGraph(enumerate(zones.above)), data.buses.microgrid
    most = np.zeros((2, *can_give.shape[:2], len(zones.line)))
    for zone, line in enumerate(zones.line):
        zone_and_below = [zone, *nx.ancestors(upwards, zone)]
        inside = zones.buses[np.isin(zones.zone_of_bus, zone_and_below)]
        in_feeder = zones.buses[microgrid[zones.buses] == microgrid[data.lines.start[line]]]
        outside = np.setdiff1d(in_feeder, inside)
        for way, (source, sink) in enumerate([(outside, inside), (inside, outside)]):
            given, used = can_give[..., source].sum(axis=-1), can_use[..., sink].sum(axis=-1)
            most[way, ..., zone] = np.minimum(given, used)
    return most[0], most[1]


def _most_generation_kw(data: Data, *, wind_limits_units: bool) -> np.ndarray:
    """[s, t, i]: the fuel cells, and as many of the largest units as a site's stop has room for."""
    units, sites = data.units, data.sites
    room = np.minimum(data.stops.max_units[sites.stop], len(units.depot)).astype(int)
    at_site = np.r_[0, np.sort(units.capacity_kw)[::-1].cumsum()][room]
    if wind_limits_units:
        turbines = np.minimum(room, units.is_wind.sum()) if data.case.wind_limit == "turbine" else 1
        by_wind = turbines * data.wind_kw[:, :, sites.microgrid]
        at_site = np.minimum(at_site, by_wind + units.capacity_kw[~units.is_wind].sum())
    most = np.zeros((len(data.probability), *data.buses.demand_kw.shape))
    most[..., sites.bus] = at_site
    return most + _at_buses(data, data.stores.h2p_kw, data.stores.bus)


def _at_buses(data: Data, values: np.ndarray, bus: np.ndarray) -> np.ndarray:
    return np.bincount(bus, values, len(data.buses.microgrid))


def _feeders(data: Data) -> nx.Graph:
    graph = nx.empty_graph(len(data.buses.microgrid))
    for line, ends in enumerate(zip(data.lines.start, data.lines.end, strict=True)):
        graph.add_edge(*ends, line=line)
    return graph
