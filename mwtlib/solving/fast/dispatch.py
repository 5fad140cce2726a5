"""The exact second stage for fixed routes.

We solve it with most limits left out, check the solution against all of them, put back those that
it breaks, and solve again. An optimum of a relaxation that breaks no limit is an optimum of the
whole model (the relaxation strategy of Geoffrion 1970, "Elements of large-scale mathematical
programming"). Detail is only ever added, so this ends.
"""

from dataclasses import dataclass

import numpy as np

from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.power_flow import PowerFlow, power_flow
from mwtlib.solving.fast.second_stage import build_stage
from mwtlib.solving.fast.stage import DIESEL, DISPATCH_KINDS, WIND, Role, Solution, Stage
from mwtlib.solving.solution import Dispatch, Schedule
from mwtlib.twostage import Clock, solve_once, summing

_BOTH_MODES_KW = 1e-6  # less charging than this while a store burns is the solver's rounding
_ROUNDING_KW = 1e-9  # what is left of a load that is served in full

# The last tie-break, for each kW or kvar. Serving a load that costs nothing to shed is worth less
# than resting a store, so no hydrogen is burnt for it. Reactive load comes last.
_STORE_WEIGHT, _LOAD_WEIGHT, _REACTIVE_WEIGHT = 1.0, 0.5, 0.01


@dataclass(frozen=True)
class Feasible:
    """A second stage that breaks no limit, and the detail that it took."""

    solution: Solution
    network: PowerFlow
    detail: Detail


def dispatch(
    forest: Forest, detail: Detail, schedule: Schedule, clock: Clock, *, rough: bool = False
) -> tuple[Dispatch, Detail]:
    """The cheapest operation for a schedule, and the detail that proves it.

    Scenarios differ only in their wind. So if no turbine is connected, one stands for them all.
    """
    data = forest.data
    period, unit = np.nonzero(schedule.site.T >= 0)  # each connection
    site, is_wind = schedule.site[unit, period], data.units.is_wind[unit]
    scenarios = len(data.probability) if is_wind.any() else 1
    wind_kw = data.wind_kw[:scenarios, :, data.sites.microgrid]  # (S, T, I)

    # Eqs. (34)-(35): each unit's own limit, and then that of all the units at a supply.
    capacity_kw = data.units.capacity_kw[unit]
    own_kw = np.minimum(capacity_kw, np.where(is_wind, wind_kw[:, period, site], np.inf))
    shape = DISPATCH_KINDS, *forest.site_node.shape
    supply = np.ravel_multi_index((np.where(is_wind, WIND, DIESEL), period, site), shape)
    together_kw = own_kw @ summing(supply, DISPATCH_KINDS * forest.site_node.size)
    supply_kw = together_kw.reshape(scenarios, *shape).copy()
    if data.case.wind_limit != "turbine":
        supply_kw[:, WIND] = np.minimum(supply_kw[:, WIND], wind_kw)

    found = solve_and_refine(forest, detail, supply_kw, clock, rough=rough)
    # The units at one supply share its output in proportion to their limits.
    used_share = found.solution[Role.SUPPLY] / np.where(together_kw > 0, together_kw, 1)
    unit_kw = np.zeros((scenarios, data.periods, len(data.units.depot)))
    unit_kw[:, period, unit] = used_share[:, supply] * own_kw
    return _operation(forest, found, unit_kw), found.detail


def solve_and_refine(
    forest: Forest,
    detail: Detail,
    supply_kw: np.ndarray,
    clock: Clock,
    *,
    modes: bool = True,
    rough: bool = False,
) -> Feasible:
    """The cheapest second stage under (S, kind, T, I) limits on the supplies.

    Without `modes`, eq. (33) stays relaxed. `rough` is as for `solve_once`.
    """
    while True:
        solution = _solve(forest, detail, supply_kw, clock, rough)
        network = power_flow(forest, detail.wired, solution, np.ones((1, forest.islands), bool))
        if network.broken.any():  # shedding reactive load may be enough
            network = power_flow(forest, detail.wired, solution, ~network.broken)
        broken = network.broken.max(axis=0)  # in any scenario
        if broken.any() or not modes:  # binaries are costly, so the wires come first
            finer = Detail(detail.wired | forest.in_every_period(broken), detail.modes)
        else:
            finer = Detail(detail.wired, detail.modes | _in_both_modes(forest, solution))
        if finer.same_as(detail):
            return Feasible(solution, network, detail)
        detail = finer


def _in_both_modes(forest: Forest, solution: Solution) -> np.ndarray:
    """(H,): the stores that ever charge and burn at once, against eq. (33)."""
    both_kw = np.minimum(solution[Role.P2H], solution[Role.H2P]).max(axis=0)
    return (both_kw > _BOTH_MODES_KW).reshape(forest.store_node.shape).any(axis=0)


def _solve(
    forest: Forest, detail: Detail, supply_kw: np.ndarray, clock: Clock, rough: bool
) -> Solution:
    """The optimum of the relaxation with this detail."""
    data, scenarios = forest.data, len(supply_kw)
    items = {
        Role.SUPPLY: supply_kw[0].size,
        Role.P2H: forest.store_node.size,
        Role.H2P: forest.store_node.size,
        Role.SERVED_KW: forest.nodes,
        Role.SERVED_KVAR: forest.nodes,
        Role.GENERATION_KVAR: forest.nodes,
        Role.SUBSTATION_KVAR: forest.substation_node.size,
    }
    solution = {role: np.zeros((scenarios, count)) for role, count in items.items()}
    stage = build_stage(forest, detail, supply_kw.max(axis=0))
    limit_kw = supply_kw.reshape(scenarios, -1)
    for part, weights in stage.parts(data.probability):
        copies, is_supply = len(weights), part.role == Role.SUPPLY
        program = part.in_scenarios(data.wind_kw[:copies])
        program.upper.reshape(copies, -1)[:, is_supply] = limit_kw[:copies, part.item[is_supply]]
        tie_breaks = [np.tile(cost, copies) for cost in _tie_breaks(forest, part)]
        values = solve_once(program, clock, tie_breaks, rough=rough).reshape(copies, -1)
        for role, by_item in solution.items():
            by_item[:, part.item[part.role == role]] = values[:, part.role == role]
    return solution


def _tie_breaks(forest: Forest, part: Stage) -> list[np.ndarray]:
    """Among equal costs: least diesel, then least wind, then resting stores and served loads."""
    is_supply = part.role == Role.SUPPLY
    is_wind = is_supply & (part.item // max(forest.site_node.size, 1) == WIND)
    last = np.zeros(len(part.role))
    # Counting both of a store's flows also nets out a needless charge during discharge.
    last[np.isin(part.role, [Role.P2H, Role.H2P])] = _STORE_WEIGHT
    last[part.role == Role.SERVED_KW] = -_LOAD_WEIGHT
    is_reactive = part.role == Role.SERVED_KVAR
    last[is_reactive] = -_REACTIVE_WEIGHT * np.sign(forest.demand_kvar[part.item[is_reactive]])
    return [(is_supply & ~is_wind).astype(float), is_wind.astype(float), last]


def _operation(forest: Forest, found: Feasible, unit_kw: np.ndarray) -> Dispatch:
    """From the forest's nodes and arcs back to periods, buses and lines."""
    data, network, solved = forest.data, found.network, len(unit_kw)
    scenarios = len(data.probability)

    def by_period(values: np.ndarray) -> np.ndarray:
        """(S, T, ·), also where one scenario was solved for all."""
        values = values.reshape(solved, data.periods, values[0].size // data.periods)
        return values if solved == scenarios else values.repeat(scenarios, axis=0)

    def by_line(arc_flow: np.ndarray) -> np.ndarray:
        flows = np.zeros((scenarios, *data.lines.in_service[0].shape))
        flows[:, data.lines.in_service[0]] = arc_flow
        return flows

    p2h_kw, h2p_kw = by_period(found.solution[Role.P2H]), by_period(found.solution[Role.H2P])
    kg_per_hour = p2h_kw * data.stores.kg_per_kwh_in - h2p_kw * data.stores.kg_per_kwh_out
    shed_kw = forest.demand_kw - network.real.served
    return Dispatch(
        unit_kw=by_period(unit_kw),
        p2h_kw=p2h_kw,
        h2p_kw=h2p_kw,
        gained_kg=(data.case.hours * kg_per_hour).cumsum(axis=1),
        substation_kw=by_period(network.real.imported),
        substation_kvar=by_period(network.reactive.imported),
        shed_kw=by_period(np.where(shed_kw < _ROUNDING_KW, 0, shed_kw)),
        shed_kvar=by_period(forest.demand_kvar - network.reactive.served),
        generation_kvar=by_period(network.reactive.generated),
        volt=by_period(network.volt),
        flow_kw=by_line(network.flow_kw),
        flow_kvar=by_line(network.flow_kvar),
    )
