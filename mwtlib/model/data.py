"""A case as plain arrays: the `data` of equations.py, and the `m.data` of an edit.

Axes: S scenarios, T periods, G microgrids, B buses, L lines, H stores, I sites, K stops, U units.
Everything is numbered from 0, in the order of the case's tables.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mwtlib.case import Case
from mwtlib.roads import travel_times
from mwtlib.validation.doubts import refuse_doubts
from mwtlib.validation.frames import tuples
from mwtlib.validation.schema import LINE
from mwtlib.wind import wind_scenarios


@dataclass(frozen=True)
class Buses:
    microgrid: np.ndarray  # (B,)
    demand_kw: np.ndarray  # (S, T, B), P^D
    demand_kvar: np.ndarray  # (S, T, B), Q^D
    shed_cost: np.ndarray  # (S, T, B), (a + b) Δt of eq. (10): $ for one kW shed for one period
    in_step: np.ndarray  # (B,), whether reactive load must be shed in step with real load
    tan_min: np.ndarray  # (B,)
    tan_max: np.ndarray  # (B,)
    # Voltage is held as (v² - 1) · volt_scale, in kW·ohm. In p.u.², a solver's tolerance
    # on a voltage row would be worth whole kilowatts of flow.
    volt_scale: np.ndarray  # (B,)
    volt_min: np.ndarray  # (B,)
    volt_max: np.ndarray  # (B,)


@dataclass(frozen=True)
class Lines:
    start: np.ndarray  # (L,) bus
    end: np.ndarray  # (L,) bus
    r_ohm: np.ndarray  # (L,)
    x_ohm: np.ndarray  # (L,)
    max_kw: np.ndarray  # (L,)
    max_kvar: np.ndarray  # (L,)
    in_service: np.ndarray  # (S, T, L), λ. It is True for a line that an edit may switch


@dataclass(frozen=True)
class Substations:
    bus: np.ndarray  # (G,)
    max_kw: np.ndarray  # (G,)
    max_kvar: np.ndarray  # (G,)


@dataclass(frozen=True)
class Stores:
    bus: np.ndarray  # (H,), as are the rest
    p2h_kw: np.ndarray
    h2p_kw: np.ndarray
    kg_per_kwh_in: np.ndarray
    kg_per_kwh_out: np.ndarray
    initial_kg: np.ndarray
    min_kg: np.ndarray
    max_kg: np.ndarray


@dataclass(frozen=True)
class Sites:
    bus: np.ndarray  # (I,)
    microgrid: np.ndarray  # (I,)
    stop: np.ndarray  # (I,)


@dataclass(frozen=True)
class Stops:
    names: tuple[str, ...]
    trips: np.ndarray  # (T, K, K), periods on the road after a last stay in t; inf is never
    max_units: np.ndarray  # (K,)

    @property
    def trip(self) -> np.ndarray:
        """(K, K): the trips of a case in which they are the same all day."""
        if (self.trips != self.trips[0]).any():
            raise ValueError("Roads close in this case, so use data.stops.trips[t] for period t.")
        return self.trips[0]


@dataclass(frozen=True)
class Units:
    is_wind: np.ndarray  # (U,), as are the rest
    capacity_kw: np.ndarray
    depot: np.ndarray
    available_from: np.ndarray  # the period, from 0, in which it reaches its depot; T is never
    travel_cost: np.ndarray
    co2_kg_per_kwh: np.ndarray


@dataclass(frozen=True)
class Data:
    case: Case
    scenarios: tuple[str, ...]
    probability: np.ndarray  # (S,)
    wind_kw: np.ndarray  # (S, T, G), ξ
    buses: Buses
    lines: Lines
    substations: Substations
    stores: Stores
    sites: Sites
    stops: Stops
    units: Units
    classes: list[np.ndarray]  # for the solver: sets of units alike in all but name and depot

    @property
    def periods(self) -> int:
        return self.case.periods

    @property
    def only_wind_differs(self) -> bool:
        """Whether the scenarios share their broken lines, demand and prices, as the paper's do."""
        buses = self.buses
        arrays = self.lines.in_service, buses.demand_kw, buses.demand_kvar, buses.shed_cost
        return all((by_scenario == by_scenario[:1]).all() for by_scenario in arrays)

    @property
    def sizes(self) -> np.ndarray:
        """The number of units in each class."""
        return np.array([len(units) for units in self.classes], dtype=int)

    @property
    def leaders(self) -> np.ndarray:
        """A unit of each class."""
        return np.array([units[0] for units in self.classes], dtype=int)


def islands(data: Data, in_service: np.ndarray) -> np.ndarray:
    """From [..., l] to [..., i]: a number that buses share if lines in service join them."""
    shape = *in_service.shape[:-1], len(data.buses.microgrid)
    node = np.arange(np.prod(shape)).reshape(shape)
    ends = [node[..., bus][in_service] for bus in (data.lines.start, data.lines.end)]
    graph = coo_array((np.ones(len(ends[0])), ends), (node.size, node.size))
    return connected_components(graph, directed=False)[1].reshape(shape)


def positions(keys: Iterable[Hashable], among: Iterable[Hashable]) -> np.ndarray:
    """Where each key stands in `among`."""
    index = {key: position for position, key in enumerate(among)}
    return np.array([index[key] for key in keys], dtype=int)


def read_only(part: Any) -> Any:
    """The same data, in arrays that refuse to be changed."""
    if isinstance(part, np.ndarray):
        return np.broadcast_to(part, part.shape)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{name: read_only(value) for name, value in vars(part).items()})
    return part


def _scenario_masks(case: Case, table: str, scenarios: tuple[str, ...]) -> np.ndarray:
    """(S, rows): whether each row holds in each scenario. If none is named, S is 1, for all."""
    named = case.scenario_of(table)
    names = np.array(scenarios if (named != "").any() else [""], dtype=object)
    return (named == "") | (named == names[:, None])


def _floats(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float)


def _buses(case: Case, scenarios: tuple[str, ...]) -> Buses:
    buses, grids, profiles = case.buses, case.microgrids, case.profiles
    microgrid = positions(buses.microgrid, grids.microgrid)
    period, grid = profiles.period.to_numpy(int) - 1, positions(profiles.microgrid, grids.microgrid)
    holds = _scenario_masks(case, "profiles", scenarios)
    shape = len(holds), case.periods, len(grids)
    load, price = np.ones(shape), np.zeros(shape)
    for rows in holds.all(axis=0), ~holds.all(axis=0):  # a scenario's own rows come last, and win
        scenario, row = np.nonzero(holds & rows)
        load[scenario, period[row], grid[row]] = _floats(profiles.load_factor)[row]
        price[scenario, period[row], grid[row]] = _floats(profiles.price_per_kwh)[row]
    load, price = load[..., microgrid], price[..., microgrid]

    def in_each_scenario(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (len(scenarios), case.periods, len(buses)))

    volt_scale = 1000 * _floats(grids.base_kv)[microgrid] ** 2 / 2
    return Buses(
        microgrid=microgrid,
        demand_kw=in_each_scenario(load * _floats(buses.p_kw)),
        demand_kvar=in_each_scenario(load * _floats(buses.q_kvar)),
        shed_cost=in_each_scenario((price + _floats(buses.outage_cost_per_kwh)) * case.hours),
        in_step=(_floats(buses.p_kw) > 0) & (case.reactive_shedding == "proportional"),
        tan_min=_floats(buses.q_per_p_min),
        tan_max=_floats(buses.q_per_p_max),
        volt_scale=volt_scale,
        volt_min=(_floats(buses.v_min_pu) ** 2 - 1) * volt_scale,
        volt_max=(_floats(buses.v_max_pu) ** 2 - 1) * volt_scale,
    )


def bus_numbers(case: Case, table: pd.DataFrame, column: str = "bus") -> np.ndarray:
    """The number of the bus that each row names."""
    buses = tuples(case.buses, "microgrid", "bus")
    return positions(tuples(table, "microgrid", column), buses)


def _lines(case: Case, scenarios: tuple[str, ...]) -> Lines:
    lines, damage = case.lines, case.damage
    start, end = (bus_numbers(case, lines, column) for column in LINE[1:])
    ends = np.transpose([bus_numbers(case, damage, column) for column in LINE[1:]])
    damaged = positions(map(frozenset, ends), map(frozenset, zip(start, end, strict=True)))
    period = np.arange(1, case.periods + 1)
    holds = _scenario_masks(case, "damage", scenarios)
    in_service = np.ones((len(holds), case.periods, len(lines)), dtype=bool)
    for row, (out_from, back_in) in enumerate(zip(damage.out_from, damage.back_in, strict=True)):
        is_out = holds[:, [row]] & (out_from <= period) & (period < back_in)
        in_service[is_out, damaged[row]] = False
    in_service = np.broadcast_to(in_service, (len(scenarios), *in_service.shape[1:]))
    sizes = {name: _floats(lines[name]) for name in ("r_ohm", "x_ohm", "max_kw", "max_kvar")}
    return Lines(start, end, **sizes, in_service=in_service)


def _stores(case: Case) -> Stores:
    stores = case.hydrogen
    return Stores(
        bus=bus_numbers(case, stores),
        p2h_kw=_floats(stores.p2h_kw),
        h2p_kw=_floats(stores.h2p_kw),
        kg_per_kwh_in=_floats(stores.p2h_efficiency) * _floats(stores.p2h_kg_per_kwh),
        kg_per_kwh_out=1 / (_floats(stores.h2p_efficiency) * _floats(stores.h2p_kwh_per_kg)),
        initial_kg=_floats(stores.initial_kg),
        min_kg=_floats(stores.min_kg),
        max_kg=_floats(stores.max_kg),
    )


def from_case(case: Case) -> Data:
    """Number everything in the order of the case's rows."""
    refuse_doubts(case)
    wind, times = wind_scenarios(case), travel_times(case)
    grids, sites, fleet, limits = case.microgrids, case.sites, case.fleet, case.stops
    max_units = np.full(len(times.stops), np.inf)
    max_units[positions(limits.node, times.stops)] = _floats(limits.max_units)
    alike = defaultdict(list)
    for unit, kind in enumerate(tuples(fleet, "kind", "capacity_kw", "travel_cost_per_period")):
        alike[kind].append(unit)
    return Data(
        case=case,
        scenarios=tuple(wind.names),
        probability=np.asarray(wind.probabilities),
        wind_kw=np.asarray(wind.available_kw).transpose(0, 2, 1),
        buses=_buses(case, wind.names),
        lines=_lines(case, wind.names),
        substations=Substations(
            bus_numbers(case, grids, "substation_bus"),
            _floats(grids.substation_kw),
            _floats(grids.substation_kvar),
        ),
        stores=_stores(case),
        sites=Sites(
            bus_numbers(case, sites),
            positions(sites.microgrid, grids.microgrid),
            positions(sites.node, times.stops),
        ),
        stops=Stops(tuple(times.stops), times.trips, max_units),
        units=Units(
            is_wind=(fleet.kind == "wind").to_numpy(dtype=bool),
            capacity_kw=_floats(fleet.capacity_kw),
            depot=positions(fleet.depot, times.stops),
            available_from=(case.available_from - 1).clip(max=case.periods),
            travel_cost=_floats(fleet.travel_cost_per_period),
            co2_kg_per_kwh=_floats(fleet.co2_kg_per_kwh),
        ),
        classes=[np.array(units) for units in alike.values()],
    )
