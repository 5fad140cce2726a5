"""From each island's real power to its reactive power, flows and voltages, and whether they fit.

In a tree, the injections decide every flow, and the flows decide every voltage but for one level
that the whole island shares (Baran and Wu 1989). So no solver is needed. Reactive power is chosen
by a simple rule. Where that rule breaks a limit that another choice would meet, the island is
wired without need, which costs time and never accuracy.
"""

from dataclasses import dataclass

import numpy as np

from mwtlib.solving.fast.islands import Forest
from mwtlib.solving.fast.stage import DISPATCH_KINDS, Role, Solution
from mwtlib.twostage import summing

_TOLERANCE = 2e-6  # kW, kvar and kW·ohm: just above the solver's own


@dataclass(frozen=True)
class Power:
    """Real power in kW, or reactive power in kvar."""

    generated: np.ndarray  # (S, N), by units and fuel cells
    served: np.ndarray  # (S, N), to loads
    imported: np.ndarray  # (S, T · G), through the substations

    def injection(self, forest: Forest) -> np.ndarray:
        """(S, N), with the electrolysers left out."""
        imported = self.imported @ summing(forest.substation_node, forest.nodes)
        return self.generated + imported - self.served


@dataclass(frozen=True)
class PowerFlow:
    real: Power
    reactive: Power
    volt: np.ndarray  # (S, N)
    flow_kw: np.ndarray  # (S, arcs)
    flow_kvar: np.ndarray  # (S, arcs)
    broken: np.ndarray  # (S, islands): is not wired, and breaks a limit


def power_flow(
    forest: Forest, wired: np.ndarray, solution: Solution, serve_kvar: np.ndarray
) -> PowerFlow:
    """Complete a solution of the second stage. Wired islands keep the values that were solved.

    In the (S, islands) of `serve_kvar`, reactive load that is free to be shed follows the real
    load, as far as the sources allow. Elsewhere it is all shed.
    """
    p2h_kw = solution[Role.P2H] @ summing(forest.store_node, forest.nodes)
    real = _real_power(forest, wired, solution, p2h_kw)
    reactive = _reactive_power_by_rule(forest, real, serve_kvar)
    if wired.any():
        reactive = _as_solved_where_wired(forest, wired, solution, reactive)

    lines, line = forest.data.lines, forest.arc_line
    injection_kw, injection_kvar = real.injection(forest) - p2h_kw, reactive.injection(forest)
    flow_kw, flow_kvar = forest.flows(injection_kw), forest.flows(injection_kvar)
    drop = lines.r_ohm[line] * flow_kw + lines.x_ohm[line] * flow_kvar
    volt, outside_band = _voltages(forest, drop)
    broken = (
        outside_band
        | _unbalanced_or_overloaded(forest, injection_kw, flow_kw, lines.max_kw)
        | _unbalanced_or_overloaded(forest, injection_kvar, flow_kvar, lines.max_kvar)
    )
    return PowerFlow(real, reactive, volt, flow_kw, flow_kvar, broken & ~wired)


def _real_power(forest: Forest, wired: np.ndarray, solution: Solution, p2h_kw: np.ndarray) -> Power:
    """An island that is not wired serves its loads by the merit order."""
    supply_node = np.tile(forest.site_node, (DISPATCH_KINDS, 1))
    from_units = solution[Role.SUPPLY] @ summing(supply_node, forest.nodes)
    generated = from_units + solution[Role.H2P] @ summing(forest.store_node, forest.nodes)
    own_kw = generated - p2h_kw
    for_loads_kw = own_kw @ forest.by_island + forest.island_substation_kw  # (S, islands)
    by_merit_kw = forest.served_kw(for_loads_kw[:, forest.island])
    served = np.where(wired[forest.island], solution[Role.SERVED_KW], by_merit_kw)
    imported = ((served - own_kw) @ forest.by_island).clip(0, forest.island_substation_kw)
    return Power(generated, served, imported[:, forest.island[forest.substation_node.ravel()]])


def _reactive_power_by_rule(forest: Forest, real: Power, serve_kvar: np.ndarray) -> Power:
    buses, island, by_island = forest.data.buses, forest.island, forest.by_island
    served_share = np.where(forest.demand_kw > 0, _share(real.served, forest.demand_kw), 1)
    following = forest.demand_kvar * served_share
    required = following * buses.in_step[forest.bus]
    optional = (following - required) * serve_kvar[:, island]
    least, most = (real.generated * tan[forest.bus] for tan in (buses.tan_min, buses.tan_max))
    most_imported = forest.total(forest.substation_node, forest.data.substations.max_kvar)

    # Each island serves as much of its optional load as its sources can, eqs. (19) and (21).
    all_required, all_optional = required @ by_island, optional @ by_island
    can_supply = least @ by_island, most @ by_island + most_imported
    all_served = np.clip(all_required + all_optional, *can_supply)
    served = required + optional * _share(all_served - all_required, all_optional)[:, island]

    # Generators stay as near unity power factor as they may, and make what the substation cannot.
    generated = np.clip(0, least, most)
    lacking = (served - generated) @ by_island
    imported = lacking.clip(0, most_imported)
    headroom = np.where((lacking > imported)[:, island], most, least) - generated
    generated += headroom * _share(lacking - imported, headroom @ by_island)[:, island]
    return Power(generated, served, imported[:, island[forest.substation_node.ravel()]])


def _as_solved_where_wired(
    forest: Forest, wired: np.ndarray, solution: Solution, by_rule: Power
) -> Power:
    is_wired = wired[forest.island]
    has_column = is_wired & ~forest.data.buses.in_step[forest.bus]  # the others follow their kW
    substation_is_wired = is_wired[forest.substation_node.ravel()]
    return Power(
        generated=np.where(is_wired, solution[Role.GENERATION_KVAR], by_rule.generated),
        served=np.where(has_column, solution[Role.SERVED_KVAR], by_rule.served),
        imported=np.where(substation_is_wired, solution[Role.SUBSTATION_KVAR], by_rule.imported),
    )


def _voltages(forest: Forest, drop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(S, N) voltages, and the (S, islands) in which no level of the root meets every bound.

    Each island's root is as near 1 p.u. as the bounds allow.
    """
    buses, rise = forest.data.buses, forest.above_root(drop)
    lowest_root = forest.largest(buses.volt_min[forest.bus] - rise)
    highest_root = -forest.largest(rise - buses.volt_max[forest.bus])
    root = np.clip(0, lowest_root, highest_root)
    return rise + root[:, forest.island], lowest_root - highest_root > _TOLERANCE


def _unbalanced_or_overloaded(
    forest: Forest, injection: np.ndarray, flow: np.ndarray, rating: np.ndarray
) -> np.ndarray:
    """(S, islands), for real or for reactive power."""
    broken = abs(injection @ forest.by_island) > _TOLERANCE
    scenario, arc = np.nonzero(abs(flow) - rating[forest.arc_line] > _TOLERANCE)
    broken[scenario, forest.island[forest.arc_start[arc]]] = True
    return broken


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, from 0 to 1, and 0 where the whole is nothing."""
    return np.divide(part, whole, out=np.zeros_like(part), where=whole != 0).clip(0, 1)
