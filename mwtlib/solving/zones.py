"""Valid inequalities for switched lines.

Eqs. (22)-(26) are right for them, but weak: a line that is 30% repaired could carry all the load
behind it. We add rows that every whole solution meets, and that close this loophole.
They need all scenarios to have the same damage and load.
"""

from dataclasses import dataclass

import cvxpy as cp
import networkx as nx
import numpy as np

from mwtlib.editing.equations_file import published
from mwtlib.editing.groups import Groups
from mwtlib.editing.line_status import Range, feeder_graph, most_generation_kw, total_at_buses
from mwtlib.model.data import Data


@dataclass(frozen=True)
class Zones:
    """The pieces that a feeder falls into without the lines that can be out.

    Only feeders with a switched line have zones, and a substation's own piece is none.
    """

    buses: np.ndarray  # those in a zone
    zone_of_bus: np.ndarray  # for each of `buses`
    line: np.ndarray  # [z]: the line that leads from the zone towards its substation
    above: np.ndarray  # [z]: the zone at that line's other end, or -1 for the substation's piece


def _find_zones(data: Data, switched_lines: np.ndarray) -> Zones:
    can_be_out = np.asarray(~data.lines.in_service[0].all(axis=0))
    can_be_out[switched_lines] = True
    feeders, zone_of_bus = feeder_graph(data), np.full(len(data.buses.microgrid), -1)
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
    buses: np.ndarray  # those in a zone
    fed: cp.Variable  # [t, z]: 1 while the zone has a path to its substation
    second_stage: list[cp.Variable]
    constraints: list[cp.Constraint]


def zone_balances_if_valid(groups: Groups) -> ZoneBalances | None:
    """They follow from the published network, if every injection has bounds."""
    data, switched = groups.data, groups.x.switched
    is_published = groups.is_as_printed("line_limits") and not groups.changed_flow_groups()
    if switched is None or not (is_published and data.only_wind_differs):
        return None
    zones, injected_kw = _find_zones(data, switched.lines), groups.injected_range("kw")
    if not (len(zones.line) and np.isfinite(injected_kw).all()):
        return None
    return _zone_balances(groups, zones, injected_kw)


def _zone_balances(groups: Groups, zones: Zones, injected_kw: Range) -> ZoneBalances:
    """A zone that is not fed serves only what the units, the stores and the injections give it.

    Each `dark_` variable is one of the paper's times (1 - fed): the real thing in a dark zone, and
    0 in a fed one. Voltages, ratings and reactive power are left out.
    """
    paper, data, x, switched = published(), groups.data, groups.x, groups.x.switched
    assert switched is not None
    scenarios, count = len(data.probability), len(zones.line)
    is_decided = zones.line[:, None] == switched.lines  # [z, n]
    given = data.lines.in_service[0][:, zones.line] & ~is_decided.any(axis=1)
    in_service = switched.status @ is_decided.T.astype(float) + given

    # A zone is fed if its own line is in service, and the zone above it is fed.
    fed, is_top = cp.Variable((data.periods, count), bounds=[0, 1]), zones.above < 0
    fed_above = cp.multiply(~is_top, paper.pick(fed, zones.above.clip(min=0))) + is_top
    constraints = [fed <= in_service, fed <= fed_above, fed >= in_service + fed_above - 1]

    # What is served, generated and taken at each bus of a zone, while that zone is dark.
    is_dark = 1 - paper.pick(fed, zones.zone_of_bus)
    shape = scenarios, data.periods, len(zones.buses)
    demand = data.buses.demand_kw[0][:, zones.buses]
    dark_shed = cp.Variable(shape, nonneg=True)
    constraints.append(dark_shed <= cp.multiply(demand, is_dark))
    constraints.append(dark_shed <= paper.pick(x.shed_kw, zones.buses))
    dark_served = cp.multiply(demand, is_dark) - dark_shed

    most_made = most_generation_kw(data, wind_limits_units=groups.is_as_printed("wind_limit"))
    sources = np.flatnonzero(most_made[..., zones.buses].any(axis=(0, 1)))
    dark_made = cp.Variable((*shape[:2], len(sources)), nonneg=True)
    constraints.append(dark_made <= paper.pick(paper.generation_kw(data, x), zones.buses[sources]))
    its_most = most_made[..., zones.buses[sources]]
    constraints.append(dark_made <= cp.multiply(its_most, paper.pick(is_dark, sources)))

    # A store or an injection takes power. While its zone is fed, the substation may cover that.
    taken = paper.at_buses(data, x.p2h, data.stores.bus) - x.injected_kw
    most_charged = total_at_buses(data, data.stores.p2h_kw, data.stores.bus)
    most_taken = most_charged + np.maximum(-injected_kw[0], 0)
    most_given = np.maximum(injected_kw[1], 0)
    takers = np.flatnonzero((most_taken + most_given)[:, zones.buses].any(axis=0))
    buses, taker_is_dark = zones.buses[takers], paper.pick(is_dark, takers)
    dark_taken = cp.Variable((*shape[:2], len(takers)))
    from_the_grid = cp.multiply(most_taken[:, buses], 1 - taker_is_dark)
    constraints.append(dark_taken >= paper.pick(taken, buses) - from_the_grid)
    constraints.append(dark_taken >= -cp.multiply(most_given[:, buses], taker_is_dark))

    # A line between two dark zones carries no more than one side can give, or the other can use.
    can_give, can_use = most_made + most_given, data.buses.demand_kw[0] + most_taken
    most_in, most_out = _most_dark_flow(data, zones, can_give, can_use)
    dark_inflow = cp.Variable((scenarios, data.periods, count))
    constraints.append(dark_inflow <= cp.multiply(most_in, in_service - fed))
    constraints.append(dark_inflow >= -cp.multiply(most_out, in_service - fed))

    below = np.flatnonzero(~is_top)
    used = paper.add_up(dark_served, zones.zone_of_bus, count)
    used += paper.add_up(dark_taken, zones.zone_of_bus[takers], count)
    used += paper.add_up(paper.pick(dark_inflow, below), zones.above[below], count)
    made = paper.add_up(dark_made, zones.zone_of_bus[sources], count)
    dark = [dark_shed, dark_made, dark_taken, dark_inflow]
    return ZoneBalances(zones.buses, fed, dark, [*constraints, used <= made + dark_inflow])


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
