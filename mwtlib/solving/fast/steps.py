"""What the units at a site can supply, in steps (axis Z) that are taken or not.

Supply is a concave function of the number of units, since they share the wind and the island can
take only so much. Eqs. (34)-(35) follow that function only at whole numbers, while steps also
follow it in between, which makes the relaxation tighter. These are the incremental and the
multiple-choice model of Vielma, Ahmed and Nemhauser 2010, "Mixed-integer models for nonseparable
piecewise-linear optimization":

- For one class, a step is "at least j units at this site in this period". If each adds no more
  than the one before, in every scenario, they fill in order without being told to.
- Turbines of several sizes share the wind. While their mixes are few, a step is one whole mix of
  them instead, and a site takes at most one.

A step that adds no power in any scenario is left out: a unit that would take it can as well stay
parked without connecting.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from mwtlib.model.data import Data
from mwtlib.solving.fast.conditions import require
from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.routing import most_parked

_MOST_MIXES = 100  # each is a column for every site and period, so more would slow the search
_MOST_TRIED = 20 * _MOST_MIXES  # the ways to pick from many classes are too many to list
_ROUNDING = 1e-9  # as a share of the supply


@dataclass(frozen=True)
class SiteSteps:
    units: np.ndarray  # (C, Z): the units of each class that a step stands for
    family: np.ndarray  # (Z,): its class, or C for a mix
    is_wind: np.ndarray  # (Z,)
    period: np.ndarray  # (Z,)
    site: np.ndarray  # (Z,)
    before_kw: np.ndarray  # (S, Z): the supply without it, as far as the island can take that
    after_kw: np.ndarray  # (S, Z): the supply with it

    @property
    def is_mix(self) -> np.ndarray:
        return self.family == len(self.units)

    def select(self, which: ArrayLike) -> "SiteSteps":
        return SiteSteps(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def joined(self, other: "SiteSteps") -> "SiteSteps":
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return SiteSteps(*(np.hstack(pair) for pair in pairs))


def useful_steps(forest: Forest, detail: Detail) -> SiteSteps:
    """The steps that, in some scenario, add power for which the island still has a use."""
    data = forest.data
    # Lines lose nothing and a substation only supplies, so power has nowhere else to go.
    usable_kw = np.where(detail.on_grid(forest), 0, forest.island_load_kw + forest.island_p2h_kw)
    usable_kw = usable_kw[forest.site_island]  # (T, I)
    room = most_parked(data)[:, :, data.sites.stop]  # (C, T, I)
    mixes = _mixes(data)
    room_outside_mixes = np.where(mixes.sum(axis=0)[:, None, None] > 0, 0, room)
    counts = _count_steps(data, room_outside_mixes, usable_kw)
    return counts.joined(_mix_steps(data, room, usable_kw, mixes))


def _count_steps(data: Data, room: np.ndarray, usable_kw: np.ndarray) -> SiteSteps:
    """A step for each further unit of a class that fits at a site."""
    family, period, site, earlier = np.nonzero(room[..., None] > np.arange(room.max(initial=0)))
    unit = data.leaders[family]
    is_wind, capacity_kw = data.units.is_wind[unit], data.units.capacity_kw[unit]
    wind_kw = np.where(is_wind, data.wind_kw[:, period, data.sites.microgrid[site]], np.inf)
    before_kw, after_kw = (
        _supply_kw(data, [count], [capacity_kw], wind_kw, usable_kw[period, site])
        for count in (earlier, earlier + 1)
    )
    added_kw, later = after_kw - before_kw, np.flatnonzero(earlier)
    require(
        (added_kw[:, later] <= added_kw[:, later - 1] + _ROUNDING * after_kw[:, later]).all(),
        "each further unit at a site to add no more power than the one before",
    )
    units = np.arange(len(data.classes))[:, None] == family
    steps = SiteSteps(units, family, is_wind, period, site, before_kw, after_kw)
    return steps.select((added_kw > 0).any(axis=0))


def _mixes(data: Data) -> np.ndarray:
    """(mixes, C): each way to fill a site with turbines. No rows for one class or too many ways."""
    turbines = np.flatnonzero(data.units.is_wind[data.leaders])
    sizes, no_mixes = data.sizes, np.zeros((0, len(data.classes)), dtype=int)
    if len(turbines) < 2:
        return no_mixes
    most = int(min(sizes[turbines].sum(), data.stops.max_units[data.sites.stop].max()))
    picks = (p for n in range(1, most + 1) for p in combinations_with_replacement(turbines, n))
    mixes = []
    for tried, pick in enumerate(picks):
        counts = np.bincount(pick, minlength=len(sizes))
        if (counts <= sizes).all():
            mixes.append(counts)
        if tried == _MOST_TRIED or len(mixes) > _MOST_MIXES:
            return no_mixes
    return np.array(mixes) if mixes else no_mixes


def _mix_steps(data: Data, room: np.ndarray, usable_kw: np.ndarray, mixes: np.ndarray) -> SiteSteps:
    """A step for each mix that fits at a site, unless it does as well without its smallest unit."""
    fits = (mixes[:, :, None, None] <= room).all(axis=1) & (usable_kw > 0)  # (mixes, T, I)
    fits &= mixes.sum(axis=1)[:, None, None] <= data.stops.max_units[data.sites.stop]
    mix, period, site = np.nonzero(fits)
    units, capacity_kw = mixes[mix].T, data.units.capacity_kw[data.leaders]
    wind_kw = data.wind_kw[:, period, data.sites.microgrid[site]]  # (S, Z)
    smallest = np.where(units > 0, capacity_kw[:, None], np.inf).argmin(axis=0)
    one_fewer = units - (np.arange(len(data.classes))[:, None] == smallest)
    after_kw, with_one_fewer_kw = (
        _supply_kw(data, counts, capacity_kw, wind_kw, usable_kw[period, site])
        for counts in (units, one_fewer)
    )
    family, is_wind = np.full(len(mix), len(data.classes)), np.ones(len(mix), bool)
    steps = SiteSteps(units, family, is_wind, period, site, np.zeros_like(after_kw), after_kw)
    return steps.select((after_kw > with_one_fewer_kw).any(axis=0))


def _supply_kw(
    data: Data, counts: Iterable, capacities: Iterable, wind_kw: np.ndarray, usable_kw: np.ndarray
) -> np.ndarray:
    """(S, Z): eqs. (34)-(35) for so many units of each capacity, as far as that can be used."""
    by_size = (n * np.minimum(kw, wind_kw) for n, kw in zip(counts, capacities, strict=True))
    shared_kw = np.inf if data.case.wind_limit == "turbine" else wind_kw
    return np.minimum(np.minimum(sum(by_size), shared_kw), usable_kw)
