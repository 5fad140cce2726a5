"""The first stage as flows of interchangeable units on a time-expanded graph of the stops.

The graph has a vertex for each stop and period, and an edge for each trip and each stay (Ford and
Fulkerson 1958, "Constructing maximal dynamic flows from static flows"). Units of one class (axis
C) have the same kind, size and travel cost, so swapping two of them changes no cost, and it is
enough to count them. That removes their symmetry, and the weak pairwise rows of eq. (3).

A unit that is present at a stop is either parked there, or waits on the road nearby and pays.
"""

from dataclasses import dataclass, replace

import numpy as np

from mwtlib.model.data import Data, Stops
from mwtlib.solving.fast.builder import Builder
from mwtlib.solving.schedules import arrivals, trips, unit_routes
from mwtlib.solving.solution import Schedule
from mwtlib.twostage import Clock, Program, solve_nearly_whole

_TRIP_TIE_BREAK = 1e-3  # dollars a trip, so that units which drive for free do not wander


@dataclass(frozen=True)
class Routing:
    """Eqs. (1)-(9), with the numbers of their columns."""

    program: Program
    parked: np.ndarray  # (C, T, K)
    connected: np.ndarray  # (C, T, I)
    moves: np.ndarray  # one for each class and trip


def useful_stops(data: Data) -> tuple[np.ndarray, Data]:
    """The stops that can be of use, and the data with those alone.

    A stop with no site and no depot is only a car park. It is of no use if a stop with a site or
    depot has room for every unit, and is at least as near to and from all the others.
    """
    stops, numbers = data.stops, np.arange(len(data.stops.names))
    needed = np.isin(numbers, [*data.sites.stop, *data.units.depot])
    car_parks = np.flatnonzero(~needed)
    itself = car_parks[:, None] == numbers
    dominated = np.zeros(len(car_parks), bool)
    for stop in np.flatnonzero(needed & (stops.max_units >= len(data.units.depot))):
        as_near_to = stops.trip[stop] <= stops.trip[car_parks]
        as_near_from = stops.trip.T[stop] <= stops.trip.T[car_parks]
        dominated |= ((as_near_to & as_near_from) | itself).all(axis=1)

    kept = np.setdiff1d(numbers, car_parks[dominated])
    names = tuple(stops.names[stop] for stop in kept)
    return kept, replace(
        data,
        stops=Stops(names, stops.trips[:, kept][:, :, kept], stops.max_units[kept]),
        sites=replace(data.sites, stop=np.searchsorted(kept, data.sites.stop)),
        units=replace(data.units, depot=np.searchsorted(kept, data.units.depot)),
    )


def most_parked(data: Data) -> np.ndarray:
    """(C, T, K): how many units can have reached each stop, and fit there."""
    return np.minimum(_most_present(data), data.stops.max_units)


def _most_present(data: Data) -> np.ndarray:
    """(C, T, K): how many units can have reached each stop."""
    units = data.units
    # A trip of n periods ends n + 1 periods after the last one at the depot.
    delay = data.stops.trip + 1 - np.eye(len(data.stops.names))
    earliest = units.available_from[:, None] + delay[units.depot]  # (U, K)
    reached = earliest[:, None] <= np.arange(data.periods)[:, None]  # (U, T, K)
    counts = [reached[members].sum(axis=0) for members in data.classes]
    return np.array(counts, dtype=float).reshape(-1, *reached.shape[1:])


def build_routing(data: Data, most_connected: np.ndarray) -> Routing:
    """The flow model, with at most (C, T, I) `most_connected` units at each site."""
    lp, stops = Builder(), data.stops
    travel_cost = data.units.travel_cost[data.leaders]  # (C,)
    present, entering = _most_present(data), arrivals(data)
    may_be_full = stops.max_units < len(data.units.depot)  # (K,)
    several_classes = len(data.classes) > 1
    lp.constant = float(data.units.travel_cost @ data.units.available_from)

    # Once the connected counts are whole, the rest is a network flow, which has a whole optimum
    # (Hoffman and Kruskal 1956). Classes that compete for room spoil that. `routes_of` checks it.
    parked = lp.columns(entering, most_parked(data), integer=may_be_full & several_classes)
    may_wait = may_be_full & (np.arange(data.periods) > 0)[:, None]  # elsewhere it would park
    waiting = lp.columns(0, present * may_wait, travel_cost[:, None, None])
    staying = lp.columns(0, present)
    connected = lp.columns(0, most_connected, integer=True)

    # The units that are present are those that came, and also those that go on.
    came, go_on = lp.rows(entering, entering), lp.equations(present.shape)
    for rows in came, go_on:
        lp.add(rows, parked)
        lp.add(rows, waiting)
    lp.add(go_on, staying, -1)
    lp.add(came[:, 1:], staying[:, :-1], -1)

    every_trip = period, origin, _, _ = trips(data)
    mover, trip = np.nonzero(present[:, period, origin])  # each class, and each trip open to it
    period, origin, target, arrival = (field[trip] for field in every_trip)
    trip_cost = travel_cost[mover] * stops.trip[origin, target]
    moves = lp.columns(0, present[mover, period, origin], trip_cost)
    lp.add(go_on[mover, period, origin], moves, -1)
    lp.add(came[mover, arrival, target], moves, -1)

    only_if_parked = lp.at_most(np.zeros(present.shape))  # eqs. (7)-(8)
    lp.add(only_if_parked[:, :, data.sites.stop], connected)
    lp.add(only_if_parked, parked, -1)
    if several_classes:  # eq. (5); one class has it as a bound
        room = lp.at_most(np.tile(stops.max_units[may_be_full], (data.periods, 1)))
        lp.add(room, parked[:, :, may_be_full])
    return Routing(lp.build(), parked, connected, moves)


def idle_routes(data: Data) -> Schedule:
    """The cheapest routes on which no unit connects. A unit moves only to make room for another."""
    if not data.units.available_from.any():  # a case's depots hold the units that start there
        home = np.tile(data.units.depot[:, None], data.periods)
        return Schedule(home, np.full(home.shape, -1))
    routing = build_routing(data, np.zeros((len(data.classes), data.periods, len(data.sites.bus))))
    return routes_of(data, routing, np.zeros(len(routing.program.cost)))


def routes_of(data: Data, routing: Routing, solution: np.ndarray) -> Schedule:
    """The cheapest routes that make the solution's connections: no detours within the gap."""
    program = routing.program
    columns = np.arange(len(program.cost))
    program = program.fixing(np.isin(columns, routing.connected), solution[columns].round())
    tie_break = _TRIP_TIE_BREAK * np.isin(columns, routing.moves)
    program = replace(program, cost=program.cost + tie_break, integer=np.ones(len(columns), bool))
    flow = solve_nearly_whole(program, "HIGHS", Clock()).astype(int)
    return unit_routes(data, flow[routing.parked], flow[routing.connected])
