"""The routes, the steps of supply, and the islands that are simple enough to be tables.

A step is "at least j units of this class at this site in this period" (axis Z). Each step adds no
more than the one before, in every scenario, so steps fill in order without being told to.
"""

from dataclasses import dataclass, replace

import numpy as np

from mwtlib.model.data import Data
from mwtlib.model.fast.builder import Builder
from mwtlib.model.fast.islands import Detail, Grid
from mwtlib.model.fast.routing import Routing, build_routing, most_parked
from mwtlib.model.fast.second_stage import DIESEL, SURPLUS, WIND, Role, Stage, build_stage
from mwtlib.model.options import Clock
from mwtlib.model.schedules import supply_kw
from mwtlib.model.solver.program import Program, summing
from mwtlib.model.solver.subproblems import solve_once


@dataclass(frozen=True)
class Master:
    """The whole problem, less the link between the steps and the supplies that they allow."""

    program: Program  # the routing's columns come first; the constant is what no unit changes
    routing: Routing
    steps: np.ndarray  # (Z,) columns of the steps in no table; twice if one also has a surplus
    step_supply: np.ndarray  # (Z,)
    step_kw: np.ndarray  # (S, Z)
    supplies: int
    second_stage: Stage  # the blocks that those steps reach


@dataclass(frozen=True)
class _Steps:
    place: tuple[np.ndarray, np.ndarray, np.ndarray]  # (Z,) each: class, period and site
    island: np.ndarray  # (Z,)
    before_kw: np.ndarray  # (S, Z), the supply without this step, as far as the island can take it
    after_kw: np.ndarray  # (S, Z)


def _useful_steps(grid: Grid, detail: Detail) -> _Steps:
    """The steps that, in some scenario, add power for which the island still has room."""
    data = grid.data
    room = most_parked(data)[:, :, data.sites.stop]  # (C, T, I)
    group, period, site, below = np.nonzero(room[..., None] > np.arange(room.max(initial=0)))
    island = grid.island[grid.site_node[period, site]]
    sink_kw = np.where(detail.on_grid(grid), 0, grid.island_kw + grid.island_p2h_kw)[island]
    before, after = (
        np.minimum(supply_kw(data, data.leaders[group], period, site, below + j), sink_kw)
        for j in (0, 1)
    )
    adds = (after > before).any(axis=0)
    place = group[adds], period[adds], site[adds]
    return _Steps(place, island[adds], before[:, adds], after[:, adds])


def _has_table(grid: Grid, detail: Detail, useful: np.ndarray) -> np.ndarray:
    """(T, I): sites whose island has no other source, and one class that shares no wind."""
    data = grid.data
    others = grid.total(grid.store_node, 1.0) + grid.island_substation_kw + detail.wired
    alone = (grid.total(grid.site_node, useful.sum(axis=0)) == 1) & (others == 0)
    simple = alone[grid.island[grid.site_node]]
    if data.case.wind_limit == "microgrid":
        turbines = useful[data.units.is_wind[data.leaders]].sum(axis=0)
        takers = turbines @ summing(data.sites.microgrid, data.wind_kw.shape[2])
        simple &= takers[:, data.sites.microgrid] <= 1
    return simple


def _expected_savings(grid: Grid, island: np.ndarray, supply_kw: np.ndarray) -> np.ndarray:
    """The expected outage cost that (S, ·) supplies save, each alone in its island."""
    which, node = grid.by_island.T.tocsr()[island].nonzero()
    served_kw = grid.data.probability @ grid.served(supply_kw[:, which], node)
    return np.bincount(which, served_kw * grid.shed_cost[node], len(island))


def _split_supply(grid: Grid, steps: _Steps) -> tuple[np.ndarray, np.ndarray]:
    """Each step's (2 Z,) supplies and their (S, 2 Z) power: for the load, and beyond it.

    So a fraction of a unit serves only that fraction of a small island's load.
    """
    (group, period, site), load_kw = steps.place, grid.island_kw[steps.island]
    for_load = np.minimum(steps.after_kw, load_kw) - np.minimum(steps.before_kw, load_kw)
    kind = np.where(grid.data.units.is_wind[grid.data.leaders[group]], WIND, DIESEL)
    shape = 2 * SURPLUS, *grid.site_node.shape
    supply = np.ravel_multi_index((np.array([kind, kind + SURPLUS]), period, site), shape)
    return supply.ravel(), np.hstack([for_load, steps.after_kw - steps.before_kw - for_load])


def build_master(grid: Grid, detail: Detail, clock: Clock) -> Master:
    data, steps = grid.data, _useful_steps(grid, detail)
    useful = np.zeros((len(data.classes), *grid.site_node.shape), int)
    np.add.at(useful, steps.place, 1)
    table = _has_table(grid, detail, useful > 0)[steps.place[1:]]
    saving = np.zeros(len(table))
    saving[table] = _expected_savings(grid, steps.island[table], steps.after_kw[:, table])
    saving[table] -= _expected_savings(grid, steps.island[table], steps.before_kw[:, table])

    lp, routing = Builder(), build_routing(data, useful)
    lp.include(routing.program)
    taken, counted = lp.columns(0, 1, -saving), np.full(useful.shape, -1)
    counted[useful > 0] = lp.equations((useful > 0).sum())
    lp.add(counted[steps.place], taken)
    lp.add(counted, routing.connected, -1)

    supply, step_kw = _split_supply(grid, steps)
    linked = np.tile(~table, 2) & (step_kw > 1e-9).any(axis=0)
    supply, step_kw, supplies = supply[linked], step_kw[:, linked], 2 * SURPLUS * useful[0].size
    most_kw = (step_kw @ summing(supply, supplies)).max(axis=0).reshape(-1, *useful[0].shape)
    stage = build_stage(
        grid, detail, most_kw, share_site=data.units.is_wind[data.leaders].sum() > 1
    )
    beyond_reach = stage.select(~stage.reached).program
    lp.constant = stage.program.constant + beyond_reach.value(solve_once(beyond_reach, clock))
    linked_steps = np.tile(taken, 2)[linked], supply, step_kw
    return Master(lp.build(), routing, *linked_steps, supplies, stage.select(stage.reached))


def extensive_form(data: Data, master: Master) -> Program:
    """The master, and a copy of each block for each scenario that it depends on."""
    lp = Builder()
    lp.include(master.program)
    for windy, weights in (False, np.ones(1)), (True, data.probability):
        part = master.second_stage.select(master.second_stage.windy == windy)
        copies = part.in_scenarios(data.wind_kw[: len(weights)])
        cost = np.outer(weights, part.program.cost).ravel()
        columns = lp.include(replace(copies, cost=cost)).reshape(len(weights), len(part.role))

        # Eqs. (34)-(35): a supply is no more than its steps allow.
        is_supply = part.role == Role.SUPPLY
        limit = lp.at_most(np.zeros((len(weights), is_supply.sum())))
        lp.add(limit, columns[:, is_supply])
        by_supply = summing(master.step_supply, master.supplies)
        step, supply = by_supply[:, part.item[is_supply]].nonzero()
        lp.add(limit[:, supply], master.steps[step], -master.step_kw[: len(weights), step])
    return lp.build()
