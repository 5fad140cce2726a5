"""A route for each unit, as numbers: from a table, or from the counts of its pool."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from mwtlib.model.data import Data, bus_numbers, positions

# What a matching avoids, with 1 for a change of site: most of all a drive, and then a long wait.
_DRIVING, _WAITING = 1e4, 10
_FORCED = -1e9  # a reward that outweighs all the other costs of a matching


@dataclass(frozen=True)
class Schedule:
    """The first stage: where each unit is."""

    stop: np.ndarray  # (U, T), -1 on the road
    site: np.ndarray  # (U, T), -1 unless connected


def schedule_of(data: Data, routes: pd.DataFrame) -> Schedule:
    """A table in the form of `Plan.routes`, as numbers."""
    stop, site = np.full((2, len(data.units.depot), data.periods), -1)
    parked, connected = routes.dropna(subset="node"), routes.dropna(subset="bus")
    stops = positions(parked.node, data.stops.names)
    sites = positions(bus_numbers(data.case, connected), data.sites.bus)
    for places, rows, numbers in (stop, parked, stops), (site, connected, sites):
        places[positions(rows.unit, data.case.fleet.unit), rows.period - 1] = numbers
    return Schedule(stop, site)


def unit_routes(data: Data, parked: np.ndarray, connected: np.ndarray) -> Schedule:
    """From (C, T, K) and (C, T, I) counts to a route for each unit, with the fewest changes."""
    stop = np.full((len(data.units.depot), data.periods), -1)
    site = stop.copy()
    for units, its_parked, its_connected in zip(data.classes, parked, connected, strict=True):
        places = _places(data, its_parked, its_connected)
        unit = units if len(units) == 1 else _takers(data, units, places)
        stop[unit, places[0]], site[unit, places[0]] = places[1:]
    return Schedule(stop, site)


def _takers(data: Data, units: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The unit in each place. It comes from an earlier place in reach, or from its depot."""
    # Each unit gets a place of its own at its depot, in the period before it arrives there.
    # An edit may let it begin anywhere in period 1.
    before_arrival = data.units.available_from[units] - 1
    starts = np.array([before_arrival, data.units.depot[units], np.full(len(units), -1)])
    period, stop, site = np.hstack([starts, places])
    unit = np.r_[units, 0 * places[0]]
    # A period in which every unit is parked cuts the matching in two.
    cuts = np.union1d(-1, np.flatnonzero(np.bincount(period + 1) == len(units)) - 1)
    is_start = np.arange(len(period)) < len(units)
    for first, last in zip(cuts, [*cuts[1:], data.periods], strict=True):
        old = np.flatnonzero((first <= period) & (period < last))
        new = np.flatnonzero((first < period) & (period <= last) & ~is_start)[:, None]
        wait = period[new] - period[old]
        cost = _WAITING * wait + _DRIVING * (stop[new] != stop[old]) + (site[new] != site[old])
        trip = data.stops.trips[period[old], stop[old], stop[new]]
        cost[(wait <= trip) & (period[old] >= 0)] = np.inf
        is_late = is_start[old] & (period[old] >= 0)
        cost[is_late & (wait == 1) & (stop[new] == stop[old])] = _FORCED
        for place, before in zip(*linear_sum_assignment(cost), strict=True):
            unit[new[place]] = unit[old[before]]
    return unit[len(units) :]


def _places(data: Data, parked: np.ndarray, connected: np.ndarray) -> np.ndarray:
    """The period, stop and site (or -1) of each parked unit, earliest first."""
    places = []
    for period, stop in zip(*np.nonzero(parked), strict=True):
        sites = np.flatnonzero(data.sites.stop == stop)
        plugs = [*sites.repeat(connected[period, sites]), *[-1] * parked[period, stop]]
        places += [(period, stop, site) for site in plugs[: parked[period, stop]]]
    return np.array(places, dtype=int).reshape(-1, 3).T
