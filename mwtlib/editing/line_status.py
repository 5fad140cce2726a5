"""The most that a switched line can carry: the P^F and Q^F that eqs. (22), (23) need for it."""

from collections.abc import Iterable

import cvxpy as cp
import networkx as nx
import numpy as np

from mwtlib.model.data import Data
from mwtlib.model.equations import Switched

Range = tuple[np.ndarray, np.ndarray]  # the least and the most, [t, i]


def switched_lines(statuses: dict[int, cp.Variable]) -> Switched | None:
    """From λ by line. Until `set_most_flows`, the limits are a number that no reader would type."""
    if not statuses:
        return None
    status = cp.vstack(list(statuses.values())).T
    limits = [cp.Parameter(status.shape, value=np.full(status.shape, np.pi)) for _ in range(4)]
    return Switched(np.array(list(statuses)), status, tuple(limits[:2]), tuple(limits[2:]))


def set_most_flows(
    data: Data,
    switched: Switched,
    injected: list[Range],
    changed_groups: list[str],
    rows: Iterable[cp.Constraint],
    ratings_hold: bool,
) -> None:
    """Give the limits their values, or refuse if one that `rows` use is not known.

    `injected` is in kW and in kvar. If a group that limits the loads or the sources is changed,
    only a line's rating is sure, and only if the edit has not raised it.
    """
    in_use = {parameter.id for row in rows for parameter in row.parameters()}
    limits = switched.most_kw, switched.most_kvar
    ratings = data.lines.max_kw, data.lines.max_kvar
    for parameters, rating, supply, extra in zip(
        limits, ratings, _net_supply_ranges(data), injected, strict=True
    ):
        low, high = supply[0].min(axis=0) + extra[0], supply[1].max(axis=0) + extra[1]
        if changed_groups:
            low, high = np.full(low.shape, -np.inf), np.full(low.shape, np.inf)
        most_flows = _most_flow(data, switched.lines, (low, high))
        for parameter, flow in zip(parameters, most_flows, strict=True):
            most = flow.clip(max=rating[switched.lines]) if ratings_hold else flow
            is_unlimited = np.isinf(most).any(axis=0)
            if is_unlimited.any() and parameter.id in in_use:
                line = switched.lines[is_unlimited][0]
                raise ValueError(_no_limit(data, line, changed_groups, ratings_hold))
            parameter.value = np.nan_to_num(most, posinf=0)


def _no_limit(data: Data, line: int, changed: list[str], ratings_hold: bool) -> str:
    row = data.case.lines.iloc[line]
    cause = "the injections on both sides of it have no bounds"
    mend = "give their variables bounds=[low, high]"
    if changed:
        cause, mend = f"{changed[0]!r} was changed", "leave that as it is"
    kept = "" if ratings_hold else " in the case, and keep 'line_limits' as it is"
    return (
        f"To switch the line {row.from_bus}-{row.to_bus} of {row.microgrid}, the model must know "
        f"the most that it can carry, but {cause}. Give the line max_kw and max_kvar{kept}, "
        f"or {mend}."
    )


def _net_supply_ranges(data: Data) -> tuple[Range, Range]:
    """[s, t, i]: the least and the most that each bus can put into its lines, in kW and in kvar."""
    buses, grids = data.buses, data.substations
    generation = most_generation_kw(data, wind_limits_units=False)
    least_kw = -buses.demand_kw - total_at_buses(data, data.stores.p2h_kw, data.stores.bus)
    most_kw = generation + total_at_buses(data, grids.max_kw, grids.bus) + np.zeros_like(least_kw)
    least_kvar = np.minimum(buses.tan_min, 0) * generation - np.maximum(buses.demand_kvar, 0)
    most_kvar = np.maximum(buses.tan_max, 0) * generation - np.minimum(buses.demand_kvar, 0)
    most_kvar += total_at_buses(data, grids.max_kvar, grids.bus)
    return (least_kw, most_kw), (least_kvar, most_kvar)


def _most_flow(data: Data, lines: np.ndarray, net_supply: Range) -> Range:
    """[t, n]: the most that each line can carry towards its start, and towards its end.

    A feeder is a tree, so a line carries no more than one side can give, or the other can take.
    """
    feeders = feeder_graph(data)
    can_take, can_give = np.maximum(-net_supply[0], 0), np.maximum(net_supply[1], 0)
    most = np.zeros((2, data.periods, len(lines)))
    for n, line in enumerate(lines):
        ends = data.lines.start[line], data.lines.end[line]
        cut = nx.restricted_view(feeders, [], [ends])
        start_side, end_side = (list(nx.node_connected_component(cut, bus)) for bus in ends)
        for way, (source, sink) in enumerate([(end_side, start_side), (start_side, end_side)]):
            given, taken = can_give[:, source].sum(axis=1), can_take[:, sink].sum(axis=1)
            most[way, :, n] = np.minimum(given, taken)
    return most[0], most[1]


def most_generation_kw(data: Data, *, wind_limits_units: bool) -> np.ndarray:
    """[s, t, i]: the fuel cells, and as many of the largest units as a site's stop has room for."""
    units, sites = data.units, data.sites
    room = np.minimum(data.stops.max_units[sites.stop], len(units.depot)).astype(int)
    at_site = np.r_[0, np.sort(units.capacity_kw)[::-1].cumsum()][room]
    if wind_limits_units:
        turbines = np.minimum(room, units.is_wind.sum()) if data.case.wind_limit == "turbine" else 1
        by_wind = turbines * data.wind_kw[:, :, sites.microgrid]
        at_site = np.minimum(at_site, by_wind + units.capacity_kw[~units.is_wind].sum())
    most = np.zeros(data.buses.demand_kw.shape)
    most[..., sites.bus] = at_site
    return most + total_at_buses(data, data.stores.h2p_kw, data.stores.bus)


def total_at_buses(data: Data, values: np.ndarray, bus: np.ndarray) -> np.ndarray:
    return np.bincount(bus, values, len(data.buses.microgrid))


def feeder_graph(data: Data) -> nx.Graph:
    graph = nx.empty_graph(len(data.buses.microgrid))
    for line, ends in enumerate(zip(data.lines.start, data.lines.end, strict=True)):
        graph.add_edge(*ends, line=line)
    return graph
