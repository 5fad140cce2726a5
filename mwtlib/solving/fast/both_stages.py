"""Both stages together: routes, the steps that they take, and the islands that those feed.

A step whose island has a table just earns its expected saving. Each other step raises the limit of
a supply in the second stage. The blocks of the second stage that no unit can feed are solved here,
once, and become a constant. `extensive_form` then writes all of it as one program (Birge and
Louveaux 2011, "Introduction to Stochastic Programming"), which `twostage` may decompose.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mwtlib.model.data import Data
from mwtlib.solving.fast.builder import NO_ROW, Builder
from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.routing import Routing, build_routing
from mwtlib.solving.fast.second_stage import build_stage
from mwtlib.solving.fast.stage import (
    DIESEL,
    DIESEL_SURPLUS,
    ROUTING_KINDS,
    WIND,
    WIND_SURPLUS,
    Role,
    Stage,
)
from mwtlib.solving.fast.steps import SiteSteps, useful_steps
from mwtlib.solving.fast.tables import expected_savings, has_table
from mwtlib.twostage import Clock, Program, solve_once, summing

_ROUNDING_KW = 1e-9  # what is left of a difference of equal powers


@dataclass(frozen=True)
class Links:
    """Each link says: if this step is taken, that supply may give so much more."""

    step_column: np.ndarray  # (links,)
    to_supply: sparse.csr_array  # (links, supplies): 1 at each link's supply
    added_kw: np.ndarray  # (S, links)


@dataclass(frozen=True)
class BothStages:
    first_stage: Program  # the routing's columns and then the steps, with all constant costs
    routing: Routing
    links: Links
    second_stage: Stage  # the blocks that the links reach


def build_both_stages(forest: Forest, detail: Detail, clock: Clock) -> BothStages:
    """The relaxation of the whole model that has this much detail."""
    steps = useful_steps(forest, detail)
    in_table = has_table(forest, detail, steps)
    saving = np.zeros(len(in_table))
    saving[in_table] = expected_savings(forest, steps.select(in_table))

    lp = Builder()
    routing = build_routing(forest.data, _most_connected(forest.data, steps))
    lp.include(routing.program)
    taken = lp.columns(0, 1, -saving)
    _match_steps_to_units(lp, steps, taken, routing.connected)

    links = _links(forest, steps.select(~in_table), taken[~in_table])
    most_kw = (links.added_kw @ links.to_supply).max(axis=0)
    stage = build_stage(
        forest,
        detail,
        most_kw.reshape(ROUTING_KINDS, *forest.site_node.shape),
        shared_sites=len(np.unique(steps.family[steps.is_wind])) > 1,
    )
    has_supply = stage.has_supply
    out_of_reach = stage.select(~has_supply).program
    lp.constant += stage.program.constant + out_of_reach.value(solve_once(out_of_reach, clock))
    return BothStages(lp.build(), routing, links, stage.select(has_supply))


def _most_connected(data: Data, steps: SiteSteps) -> np.ndarray:
    """(C, T, I): no more units connect at a site than its steps stand for."""
    in_steps = np.zeros((len(data.classes), data.periods, len(data.sites.bus)), int)
    for its_steps, units in zip(in_steps, steps.units, strict=True):
        np.add.at(its_steps, (steps.period, steps.site), units)
    return np.minimum(in_steps, data.sizes[:, None, None])


def _match_steps_to_units(
    lp: Builder, steps: SiteSteps, taken: np.ndarray, connected: np.ndarray
) -> None:
    """The steps that a site takes add up to the units that are connected, in one mix at most."""
    unit_class, step = np.nonzero(steps.units)
    place = unit_class, steps.period[step], steps.site[step]
    has_steps = np.zeros(connected.shape, bool)
    has_steps[place] = True
    same_count = np.full(connected.shape, NO_ROW)
    same_count[has_steps] = lp.equations(has_steps.sum())
    lp.add(same_count[place], taken[step], steps.units[unit_class, step])
    lp.add(same_count, connected, -1)

    site_cell = steps.period * connected.shape[2] + steps.site
    cells, cell = np.unique(site_cell[steps.is_mix], return_inverse=True)
    one_mix = lp.at_most(np.ones(len(cells)))
    lp.add(one_mix[cell], taken[steps.is_mix])


def _links(forest: Forest, steps: SiteSteps, taken: np.ndarray) -> Links:
    """Up to two links for each step: its power for the island's load, and its surplus.

    With one link, a fifth of a 50 kW turbine would serve the whole of a 10 kW island in the
    relaxation. With two, it serves only a fifth.
    """
    load_kw = forest.island_load_kw[forest.site_island[steps.period, steps.site]]
    for_load_kw = np.minimum(steps.after_kw, load_kw) - np.minimum(steps.before_kw, load_kw)
    surplus_kw = steps.after_kw - steps.before_kw - for_load_kw

    # From here on, the first half of each array is for the load, and the second is surplus.
    added_kw = np.hstack([for_load_kw, surplus_kw])
    kind = np.r_[
        np.where(steps.is_wind, WIND, DIESEL), np.where(steps.is_wind, WIND_SURPLUS, DIESEL_SURPLUS)
    ]
    place = kind, np.tile(steps.period, 2), np.tile(steps.site, 2)
    supply = np.ravel_multi_index(place, (ROUTING_KINDS, *forest.site_node.shape))
    kept = (added_kw > _ROUNDING_KW).any(axis=0)
    to_supply = summing(supply[kept], ROUTING_KINDS * forest.site_node.size)
    return Links(np.tile(taken, 2)[kept], to_supply, added_kw[:, kept])


def extensive_form(data: Data, stages: BothStages) -> Program:
    """The first stage, and a copy of each block for each scenario that it depends on."""
    lp, links = Builder(), stages.links
    lp.include(stages.first_stage)
    for part, weights in stages.second_stage.parts(data.probability):
        copies = len(weights)
        expected_cost = np.outer(weights, part.program.cost).ravel()
        program = replace(part.in_scenarios(data.wind_kw[:copies]), cost=expected_cost)
        columns = lp.include(program).reshape(copies, -1)

        # Eqs. (34)-(35): a supply is no more than its steps allow.
        is_supply = part.role == Role.SUPPLY
        limit = lp.at_most(np.zeros((copies, is_supply.sum())))
        lp.add(limit, columns[:, is_supply])
        link, supply = links.to_supply[:, part.item[is_supply]].nonzero()
        lp.add(limit[:, supply], links.step_column[link], -links.added_kw[:copies, link])
    return lp.build()
