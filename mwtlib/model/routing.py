"""The first stage as flows of interchangeable units on a time-expanded graph of the stops.

Units alike in all but name and depot form a class (axis C). A unit that is present at a stop is
either parked there, or waiting on the road nearby and paying for it.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from mwtlib.model.data import Data, Schedule
from mwtlib.model.lp import Builder, Program, load_highs, run_highs


def unit_classes(data: Data, apart: frozenset[int] = frozenset()) -> list[np.ndarray]:
    """The units of each class. A unit in `apart` is a class of its own."""
    units, classes = data.units, defaultdict(list)
    for unit, key in enumerate(
        zip(units.is_wind, units.capacity_kw, units.travel_cost, strict=True)
    ):
        classes[unit if unit in apart else key].append(unit)
    return [np.array(members) for members in classes.values()]


def _starts(data: Data, classes: list[np.ndarray]) -> np.ndarray:
    """(C, K): the units that begin at each stop."""
    stops = len(data.stops.names)
    return np.array([np.bincount(data.units.depot[units], minlength=stops) for units in classes])


def most_parked(data: Data, classes: list[np.ndarray]) -> np.ndarray:
    """(C, T, K): how many units can have reached each stop, and fit there."""
    return np.minimum(_most_present(data, classes), data.stops.max_units)


def _most_present(data: Data, classes: list[np.ndarray]) -> np.ndarray:
    arrival = data.stops.trip + 1 - np.eye(len(data.stops.names))
    reached = arrival <= np.arange(data.periods)[:, None, None]
    return np.einsum("cd,tdk->ctk", _starts(data, classes), reached.astype(int))


@dataclass(frozen=True)
class Routing:
    """Eqs. (1)-(9), with the numbers of their columns."""

    program: Program
    classes: list[np.ndarray]
    parked: np.ndarray  # (C, T, K)
    connected: np.ndarray  # (C, T, I)
    moves: np.ndarray  # (moves,)
    move_keys: np.ndarray  # (moves, 5): class, last period at the origin, origin, target, arrival
    ruled: bool  # whether a reader's constraints may hold the parked counts


def build_routing(
    data: Data, classes: list[np.ndarray], most_connected: np.ndarray, *, ruled: bool
) -> Routing:
    """The flow model, with at most (C, T, I) `most_connected` units at each site."""
    lp, stops = Builder(), data.stops
    delta = data.units.travel_cost[[units[0] for units in classes]]
    present = _most_present(data, classes)
    limited = stops.max_units < len(data.units.depot)
    later = (np.arange(data.periods) > 0)[:, None]

    # Once the connected counts are whole, the rest is a network flow, whose optimum is whole too.
    # Classes that compete for room, or a reader's constraints, spoil that.
    whole = ruled | (limited & (len(classes) > 1))
    parked = lp.columns(0, most_parked(data, classes), integer=whole)
    waiting = lp.columns(0, present * (later & (limited | ruled)), delta[:, None, None])
    staying = lp.columns(0, present)
    connected = lp.columns(0, most_connected, integer=True)

    start = np.zeros(present.shape)
    start[:, 0] = _starts(data, classes)
    arrive, leave = lp.rows(start, start), lp.equations(present.shape)
    for rows in arrive, leave:
        lp.add(rows, parked)
        lp.add(rows, waiting)
    lp.add(leave, staying, -1)
    lp.add(arrive[:, 1:], staying[:, :-1], -1)

    arrival = np.arange(data.periods)[:, None, None] + stops.trip + 1  # (T, K, K)
    drivable = (arrival < data.periods) & ~np.eye(len(stops.names), dtype=bool)
    group, period, origin, target = np.nonzero((present > 0)[..., None] & drivable)
    arrives = arrival[period, origin, target].astype(int)
    moves = lp.columns(0, present[group, period, origin], delta[group] * stops.trip[origin, target])
    lp.add(leave[group, period, origin], moves, -1)
    lp.add(arrive[group, arrives, target], moves, -1)

    plugged = lp.at_most(np.zeros(present.shape))  # eqs. (7)-(8)
    lp.add(plugged[:, :, data.sites.stop], connected)
    lp.add(plugged, parked, -1)
    if len(classes) > 1:  # eq. (5); one class has it as a bound
        room = lp.at_most(np.tile(stops.max_units[limited], (data.periods, 1)))
        lp.add(room, parked[:, :, limited])
    keys = np.column_stack([group, period, origin, target, arrives])
    return Routing(lp.build(), classes, parked, connected, moves, keys, ruled)


def _whole_flow(routing: Routing, solution: np.ndarray) -> np.ndarray:
    """The cheapest whole flow that makes the solution's connections: no detours within the gap."""
    program = routing.program
    fixed = program.integer if routing.ruled else routing.connected.ravel()
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[fixed] = upper[fixed] = solution[: len(lower)][fixed].round()
    cost = program.cost.copy()
    cost[routing.moves] += 1e-3  # of equally cheap flows, the one with the fewest trips
    program = replace(program, cost=cost, lower=lower, upper=upper)
    flow = run_highs(load_highs(program, relax=True))
    if abs(flow - flow.round()).max() > 1e-6:
        flow = run_highs(load_highs(replace(program, integer=np.ones(len(cost), bool))))
    return flow.round().astype(int)


def split_flow(data: Data, routing: Routing, solution: np.ndarray) -> Schedule:
    """One route for each unit. A unit keeps its place and its site for as long as it can."""
    flow = _whole_flow(routing, solution)
    stop = np.full((len(data.units.depot), data.periods), -1)
    site = stop.copy()
    departures = defaultdict(list)
    for group, period, origin, target, arrival in routing.move_keys.repeat(flow[routing.moves], 0):
        departures[group, period, origin].append((arrival, target))

    for group, units in enumerate(routing.classes):
        present: list[dict[int, list[int]]] = [defaultdict(list) for _ in range(data.periods + 1)]
        for unit in units:
            present[0][data.units.depot[unit]].append(unit)
        for period in range(data.periods):
            for place, here in present[period].items():
                parked = here[: flow[routing.parked[group, period, place]]]
                stop[parked, period] = place
                counts = flow[routing.connected[group, period]] * (data.sites.stop == place)
                plugs = np.repeat(np.arange(len(counts)), counts).tolist()
                for unit in sorted(parked, key=lambda u: site[u, period - 1] not in plugs):
                    if plugs:
                        before = site[unit, period - 1]
                        site[unit, period] = before if before in plugs else plugs[-1]
                        plugs.remove(site[unit, period])
                here.sort(key=lambda u: site[u, period] < 0)
                for arrival, target in departures[group, period, place]:
                    present[arrival][target].append(here.pop())
                present[period + 1][place][:0] = here
    return Schedule(stop, site)
