"""What `compact` and `decomposed` share: the routes, the steps of supply, and the islands' tables.

A step is "at least j units of this class at this site in this period" (axis Z). Each step adds no
more than the one before, in every scenario, so steps fill in order without being told to.
"""

from dataclasses import dataclass

import numpy as np

from mwtlib.model.batches import batches
from mwtlib.model.data import Data
from mwtlib.model.grid import Detail, Grid, summing
from mwtlib.model.lp import Builder, Program
from mwtlib.model.recourse import DIESEL, SURPLUS, WIND, Recourse, build_recourse
from mwtlib.model.routing import Routing, build_routing, most_parked


@dataclass(frozen=True)
class Master:
    """The whole problem, less the link between the steps and the outlets that they feed."""

    program: Program  # the routing's columns come first; the constant is what no unit changes
    routing: Routing
    steps: np.ndarray  # (Z,) columns of the steps in no table; twice if one also has a surplus
    step_outlet: np.ndarray  # (Z,)
    step_kw: np.ndarray  # (S, Z)
    outlets: int
    recourse: Recourse  # the pieces that those steps feed

    def outlet_kw(self, steps: np.ndarray) -> np.ndarray:
        """(S, outlets): the supply that (Z,) steps allow."""
        return (self.step_kw * steps) @ summing(self.step_outlet, self.outlets)


def _supply_kw(
    data: Data, unit: np.ndarray, period: np.ndarray, site: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """(S, ·): the most that `count` units like `unit` can supply, by eqs. (34)-(35)."""
    wind_kw = data.wind_kw[:, period, data.sites.microgrid[site]]
    wind_kw, capacity_kw = (
        np.where(data.units.is_wind[unit], wind_kw, np.inf),
        data.units.capacity_kw[unit],
    )
    if data.case.wind_limit == "turbine":
        return count * np.minimum(capacity_kw, wind_kw)
    return np.minimum(count * capacity_kw, wind_kw)


def _tabled(grid: Grid, detail: Detail, useful: np.ndarray, is_wind: np.ndarray) -> np.ndarray:
    """(T, I): sites whose island has no other source, and one class that shares no wind."""
    data = grid.data
    others = grid.total(grid.store_node, 1.0) + grid.island_substation_kw + detail.wired
    alone = (grid.total(grid.site_node, useful.sum(axis=0)) == 1) & (others == 0)
    tabled = alone[grid.island[grid.site_node]]
    if data.case.wind_limit == "microgrid":
        takers = useful[is_wind].sum(axis=0) @ summing(data.sites.microgrid, data.wind_kw.shape[2])
        tabled &= takers[:, data.sites.microgrid] <= 1
    return tabled


def _expected_savings(grid: Grid, island: np.ndarray, supply_kw: np.ndarray) -> np.ndarray:
    """The expected outage cost that (S, ·) supplies save, each alone in its island."""
    which, node = grid.by_island.T.tocsr()[island].nonzero()
    served_kw = grid.data.probability @ grid.served(supply_kw[:, which], node)
    return np.bincount(which, served_kw * grid.shed_cost[node], len(island))


def _fixed_cost(data: Data, recourse: Recourse) -> float:
    """The cost of the pieces that no unit can feed, with the recourse's constant."""
    cost = recourse.program.constant
    for batch in batches(data, recourse.select(~recourse.steered)):
        cost += float(batch.solve(np.zeros((1, 0)))[0] @ batch.program.cost)
    return cost


def build_master(grid: Grid, detail: Detail, classes: list[np.ndarray], *, ruled: bool) -> Master:
    """With `ruled`, units may also connect where that is of no use, since a rule may ask for it."""
    data = grid.data
    leader = np.array([units[0] for units in classes])
    is_wind = data.units.is_wind[leader]
    room = most_parked(data, classes)[:, :, data.sites.stop].astype(int)  # (C, T, I)
    group, period, site, below = np.nonzero(room[..., None] > np.arange(room.max(initial=0)))
    island = grid.island[grid.site_node[period, site]]
    before_kw = _supply_kw(data, leader[group], period, site, below)
    after_kw = _supply_kw(data, leader[group], period, site, below + 1)

    # A step is of use if, in some scenario, it adds power that the island still has room for.
    sink_kw = np.where(detail.fed(grid), 0, grid.island_kw + grid.island_p2h_kw)[island]
    adds = ((after_kw > before_kw) & (before_kw < sink_kw)).any(axis=0)
    group, period, site, island = group[adds], period[adds], site[adds], island[adds]
    before_kw, after_kw, sink_kw = before_kw[:, adds], after_kw[:, adds], sink_kw[adds]
    useful = np.zeros(room.shape, int)
    np.add.at(useful, (group, period, site), 1)

    tabled = _tabled(grid, detail, useful > 0, is_wind)[period, site]
    saving = np.zeros(len(site))
    saving[tabled] = _expected_savings(grid, island[tabled], after_kw[:, tabled])
    saving[tabled] -= _expected_savings(grid, island[tabled], before_kw[:, tabled])

    lp = Builder()
    routing = build_routing(data, classes, room if ruled else useful, ruled=ruled)
    lp.include(routing.program)
    steps = lp.columns(0, 1, -saving)
    counted = np.full(room.shape, -1)
    counted[useful > 0] = lp.rows(np.full((useful > 0).sum(), -np.inf if ruled else 0), 0)
    lp.add(counted[group, period, site], steps)
    lp.add(counted, routing.connected, -1)

    # A fraction of a unit may serve only that fraction of a small island's load. So each step is
    # split into what the load could take, and a surplus that only an electrolyser can.
    load_kw = np.minimum(after_kw, grid.island_kw[island]) - np.minimum(
        before_kw, grid.island_kw[island]
    )
    surplus_kw = np.minimum(after_kw, sink_kw) - np.minimum(before_kw, sink_kw) - load_kw
    kind, shape = np.where(is_wind[group], WIND, DIESEL), (2 * SURPLUS, *grid.site_node.shape)
    outlet = np.ravel_multi_index((np.array([kind, kind + SURPLUS]), period, site), shape).ravel()
    step_kw = np.hstack([load_kw, surplus_kw])
    linked = np.tile(~tabled, 2) & (step_kw > 1e-9).any(axis=0)
    steps, outlet, step_kw = np.tile(steps, 2)[linked], outlet[linked], step_kw[:, linked]
    outlets = int(np.prod(shape))
    most_kw = (step_kw @ summing(outlet, outlets)).max(axis=0).reshape(shape)
    recourse = build_recourse(grid, detail, most_kw, share_site=is_wind.sum() > 1)
    lp.constant = _fixed_cost(data, recourse)
    steered = recourse.select(recourse.steered)
    return Master(lp.build(), routing, steps, outlet, step_kw, outlets, steered)
