"""What the classes of units can do, and the way back from their counts to a route for each."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from mwtlib.errors import CaseError, Problem
from mwtlib.model.data import Data, Schedule

_MOST_MOVES = 3_000_000
_MOST_VARIABLES = 12_000_000


def check_size(data: Data, *, open_model: bool = False) -> None:
    """Refuse at once a model that would exhaust the memory."""
    classes, stops, sites = len(data.classes), len(data.stops.names), len(data.sites.bus)
    moves = classes * (data.periods - 1 - data.stops.trip).clip(min=0).sum()
    if moves > _MOST_MOVES:
        message = (
            f"{stops:,} stops, {data.periods:,} periods and {classes:,} classes of units allow "
            f"{moves:,.0f} trips, and at most {_MOST_MOVES:,} can be solved"
        )
        raise CaseError(Problem("stops.csv", message, "Use fewer stops, or make units alike"))
    each = (
        4 * len(data.buses.microgrid) + 2 * len(data.lines.start)
    ) * open_model + classes * sites
    if (variables := len(data.probability) * data.periods * each) > _MOST_VARIABLES:
        message = (
            f"the model has {variables:,} variables, and at most {_MOST_VARIABLES:,} can be solved"
        )
        raise CaseError(Problem("wind", message, "Keep fewer scenarios, or fewer periods"))


def trips(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each trip that ends in time: its last period at the origin, origin, target and arrival."""
    arrival = np.arange(data.periods)[:, None, None] + data.stops.trip + 1  # (T, K, K)
    drivable = (arrival < data.periods) & ~np.eye(len(data.stops.names), dtype=bool)
    return *np.nonzero(drivable), arrival[drivable].astype(int)  # type: ignore[return-value]


def supply_kw(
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


def unit_routes(data: Data, parked: np.ndarray, connected: np.ndarray) -> Schedule:
    """From (C, T, K) and (C, T, I) counts to a route for each unit, with the fewest changes."""
    stop = np.full((len(data.units.depot), data.periods), -1)
    site = stop.copy()
    for units, its_parked, its_connected in zip(data.classes, parked, connected, strict=True):
        period, at_stop, at_site = _places(data, its_parked, its_connected)
        unit = units if len(units) == 1 else _takers(data, units, period, at_stop, at_site)
        stop[unit, period], site[unit, period] = at_stop, at_site
    return Schedule(stop, site)


def _takers(
    data: Data, units: np.ndarray, period: np.ndarray, stop: np.ndarray, site: np.ndarray
) -> np.ndarray:
    """The unit in each place. It comes from an earlier place in reach, or from its depot."""
    wait = period[:, None] - period
    cost = 10 * wait + 1000 * (stop[:, None] != stop) + (site[:, None] != site)
    cost *= wait > data.stops.trip[stop, stop[:, None]]
    fresh = 10**6 * (1 + period[:, None]) + 10**5 * (stop[:, None] != data.units.depot[units])
    _, source = min_weight_full_bipartite_matching(sparse.csr_array(np.hstack([cost, fresh])))
    unit = np.r_[np.zeros(len(period), int), units]
    for place, before in enumerate(source):
        unit[place] = unit[before]
    return unit[: len(period)]


def _places(data: Data, parked: np.ndarray, connected: np.ndarray) -> np.ndarray:
    """The period, stop and site (or -1) of each parked unit, earliest first."""
    places = []
    for period, stop in zip(*np.nonzero(parked), strict=True):
        sites = np.flatnonzero(data.sites.stop == stop)
        plugs = [*sites.repeat(connected[period, sites]), *[-1] * parked[period, stop]]
        places += [(period, stop, site) for site in plugs[: parked[period, stop]]]
    return np.array(places, dtype=int).reshape(-1, 3).T
