"""Refuse at once a model that would exhaust the memory."""

import psutil

from mwtlib.model.data import Data
from mwtlib.wording import refuse

_MOST_TRIPS = 3_000_000
# Peak memory in the benchmark, for each trip, and for each bus or supply in a period and scenario.
_BYTES_FOR_A_TRIP, _BYTES_REPEATED = 2000, 450
_BYTES_UNREPEATED = 3400  # if damage or load differs by scenario, so that CVXPY compiles them all
_SUPPLIES_TO_A_BUS = 6  # a bus has about six columns, and a supply has one


def memory_bytes() -> int:
    """What is left for a model: of the machine's memory, or of a lower limit on this process."""
    process = psutil.Process()
    left = psutil.virtual_memory().total - process.memory_info().rss
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return min(left, limit - process.memory_info().vms) if limit > 0 else left


def refuse_if_too_large(data: Data) -> None:
    classes, stops = len(data.classes), len(data.stops.names)
    trips = classes * (data.periods - 1 - data.stops.trips[0]).clip(min=0).sum()
    supplies = len(data.units.depot) * len(data.sites.bus)
    places = len(data.buses.microgrid) + supplies / _SUPPLIES_TO_A_BUS
    each = _BYTES_REPEATED if data.only_wind_differs else _BYTES_UNREPEATED
    dispatch = len(data.probability) * data.periods * places * each
    needed, there = dispatch + trips * _BYTES_FOR_A_TRIP, memory_bytes()
    if trips <= _MOST_TRIPS and needed <= there:
        return
    cause = f"the model needs about {needed / 1e9:,.1f} GB, and {there / 1e9:,.1f} are left"
    if trips > _MOST_TRIPS:
        cause = f"at most {_MOST_TRIPS:,} can be solved"
    elif 2 * dispatch > needed:
        size = f"{len(data.probability):,} scenarios of {data.periods:,} periods"
        refuse("wind", f"with {size}, {cause}", "Keep fewer scenarios, or fewer periods")
    size = f"{stops:,} stops, {data.periods:,} periods and {classes:,} classes of units"
    message = f"{size} allow {trips:,.0f} trips: {cause}"
    refuse("stops.csv", message, "Use fewer stops, or make units alike")
