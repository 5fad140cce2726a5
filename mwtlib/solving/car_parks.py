"""Leave out the stops at which no unit need ever stand. It is exact for the paper's model."""

from dataclasses import replace

import numpy as np

from mwtlib.model.data import Data, Stops


def without_useless_stops(data: Data) -> Data:
    """A stop with no site and no depot is only a car park.

    It is of no use if a stop with a site or depot has room for every unit, and is at least as near
    to and from all the others, at any time.
    """
    stops, numbers = data.stops, np.arange(len(data.stops.names))
    is_needed = np.isin(numbers, [*data.sites.stop, *data.units.depot])
    car_parks, is_kept = numbers[~is_needed], np.ones(len(numbers), bool)
    itself = car_parks[:, None] == numbers
    for stop in np.flatnonzero(is_needed & (stops.max_units >= len(data.units.depot))):
        there_and_back = stops.trips, stops.trips.swapaxes(1, 2)
        as_near = [(trips[:, [stop]] <= trips[:, car_parks]) | itself for trips in there_and_back]
        is_kept[car_parks] &= ~np.all(as_near, axis=(0, 1, 3))
    if is_kept.all():
        return data
    kept = numbers[is_kept]
    names = tuple(stops.names[stop] for stop in kept)
    return replace(
        data,
        stops=Stops(names, stops.trips[:, kept][:, :, kept], stops.max_units[kept]),
        sites=replace(data.sites, stop=np.searchsorted(kept, data.sites.stop)),
        units=replace(data.units, depot=np.searchsorted(kept, data.units.depot)),
    )
