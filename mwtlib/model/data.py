"""A case and its decisions as plain arrays.

Axes: S scenarios, T periods, G microgrids, B buses, L lines, H stores, I sites, K stops, U units,
C classes of units.
"""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mwtlib.case import Case
from mwtlib.plan import Edit, Plan
from mwtlib.roads import travel_times
from mwtlib.validation.arrivals import available_from
from mwtlib.wind import wind_scenarios


@dataclass(frozen=True)
class Buses:
    microgrid: np.ndarray  # (B,)
    demand_kw: np.ndarray  # (T, B)
    demand_kvar: np.ndarray  # (T, B)
    shed_cost: np.ndarray  # (T, B), (a + b) Δt of eq. (10): $ for one kW shed for one period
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
    in_service: np.ndarray  # (T, L), λ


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
    trip: np.ndarray  # (K, K), periods on the road; inf is never
    max_units: np.ndarray  # (K,)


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
    classes: list[np.ndarray]  # the units of each class, which are alike in all but name and depot

    @property
    def periods(self) -> int:
        return self.case.periods

    @property
    def sizes(self) -> np.ndarray:
        """(C,): the number of units in each class."""
        return np.array([len(units) for units in self.classes], dtype=int)

    @property
    def leaders(self) -> np.ndarray:
        """(C,): a unit of each class."""
        return np.array([units[0] for units in self.classes], dtype=int)

    def with_classes(self, apart: Container[int] = ()) -> "Data":
        """Pool the units that are alike, but for those that must stand `apart`."""
        units, classes = self.units, defaultdict(list)
        kinds = zip(units.is_wind, units.capacity_kw, units.travel_cost, strict=True)
        for unit, kind in enumerate(kinds):
            classes[unit if unit in apart else kind].append(unit)
        return replace(self, classes=[np.array(members) for members in classes.values()])


@dataclass(frozen=True)
class Schedule:
    """The first stage: where each unit is."""

    stop: np.ndarray  # (U, T), -1 on the road
    site: np.ndarray  # (U, T), -1 unless connected

    def travel_cost(self, data: Data) -> float:
        return float(data.units.travel_cost @ (self.stop < 0).sum(axis=1))


@dataclass(frozen=True)
class Dispatch:
    """The second stage: what flows in each scenario."""

    unit_kw: np.ndarray  # (S, T, U)
    p2h_kw: np.ndarray  # (S, T, H)
    h2p_kw: np.ndarray  # (S, T, H)
    gained_kg: np.ndarray  # (S, T, H), since the start
    substation_kw: np.ndarray  # (S, T, G)
    substation_kvar: np.ndarray  # (S, T, G)
    shed_kw: np.ndarray  # (S, T, B)
    shed_kvar: np.ndarray  # (S, T, B)
    generation_kvar: np.ndarray  # (S, T, B)
    volt: np.ndarray  # (S, T, B), scaled as in Buses
    flow_kw: np.ndarray  # (S, T, L)
    flow_kvar: np.ndarray  # (S, T, L)

    def scenario_costs(self, data: Data) -> np.ndarray:
        return np.einsum("stb,tb->s", self.shed_kw, data.buses.shed_cost)


@dataclass(frozen=True)
class Answer:
    """Both stages, and what an edit adds to them."""

    schedule: Schedule
    operation: Dispatch
    edit: Edit | None = None

    def cost(self, data: Data) -> float:
        if self.edit:
            return sum(self.edit.costs.values())
        outage = data.probability @ self.operation.scenario_costs(data)
        return self.schedule.travel_cost(data) + float(outage)


def positions(keys: Iterable[Hashable], among: Iterable[Hashable]) -> np.ndarray:
    """Where each key stands in `among`."""
    index = {key: position for position, key in enumerate(among)}
    return np.array([index[key] for key in keys], dtype=int)


def _floats(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float)


def _buses(case: Case) -> Buses:
    buses, grids, profiles = case.buses, case.microgrids, case.profiles
    microgrid = positions(buses.microgrid, grids.microgrid)
    load, price = np.ones((case.periods, len(grids))), np.zeros((case.periods, len(grids)))
    cell = profiles.period.to_numpy(dtype=int) - 1, positions(profiles.microgrid, grids.microgrid)
    load[cell], price[cell] = _floats(profiles.load_factor), _floats(profiles.price_per_kwh)
    volt_scale = 1000 * _floats(grids.base_kv)[microgrid] ** 2 / 2
    return Buses(
        microgrid=microgrid,
        demand_kw=load[:, microgrid] * _floats(buses.p_kw),
        demand_kvar=load[:, microgrid] * _floats(buses.q_kvar),
        shed_cost=(price[:, microgrid] + _floats(buses.outage_cost_per_kwh)) * case.hours,
        in_step=(_floats(buses.p_kw) > 0) & (case.reactive_shedding == "proportional"),
        tan_min=_floats(buses.q_per_p_min),
        tan_max=_floats(buses.q_per_p_max),
        volt_scale=volt_scale,
        volt_min=(_floats(buses.v_min_pu) ** 2 - 1) * volt_scale,
        volt_max=(_floats(buses.v_max_pu) ** 2 - 1) * volt_scale,
    )


def _bus_of(case: Case, table: pd.DataFrame, column: str = "bus") -> np.ndarray:
    buses = case.buses
    return positions(
        zip(table.microgrid, table[column], strict=True),
        zip(buses.microgrid, buses.bus, strict=True),
    )


def _lines(case: Case) -> Lines:
    lines, damage = case.lines, case.damage
    start, end = _bus_of(case, lines, "from_bus"), _bus_of(case, lines, "to_bus")
    ends = zip(_bus_of(case, damage, "from_bus"), _bus_of(case, damage, "to_bus"), strict=True)
    damaged = positions(map(frozenset, ends), map(frozenset, zip(start, end, strict=True)))
    period = np.arange(1, case.periods + 1)
    in_service = np.ones((case.periods, len(lines)), dtype=bool)
    for line, out_from, back_in in zip(damaged, damage.out_from, damage.back_in, strict=True):
        in_service[(out_from <= period) & (period < back_in), line] = False
    limits = (_floats(lines[column]) for column in ("r_ohm", "x_ohm", "max_kw", "max_kvar"))
    r_ohm, x_ohm, max_kw, max_kvar = limits
    return Lines(start, end, r_ohm, x_ohm, max_kw, max_kvar, in_service)


def _stores(case: Case) -> Stores:
    stores = case.hydrogen
    return Stores(
        bus=_bus_of(case, stores),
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
    wind, times = wind_scenarios(case), travel_times(case)
    grids, sites, fleet, limits = case.microgrids, case.sites, case.fleet, case.stops
    max_units = np.full(len(times.stops), np.inf)
    max_units[positions(limits.node, times.stops)] = _floats(limits.max_units)
    return Data(
        case=case,
        scenarios=tuple(wind.names),
        probability=np.asarray(wind.probabilities),
        wind_kw=np.asarray(wind.available_kw).transpose(0, 2, 1),
        buses=_buses(case),
        lines=_lines(case),
        substations=Substations(
            _bus_of(case, grids, "substation_bus"),
            _floats(grids.substation_kw),
            _floats(grids.substation_kvar),
        ),
        stores=_stores(case),
        sites=Sites(
            _bus_of(case, sites),
            positions(sites.microgrid, grids.microgrid),
            positions(sites.node, times.stops),
        ),
        stops=Stops(tuple(times.stops), times.periods.to_numpy(dtype=float), max_units),
        units=Units(
            is_wind=(fleet.kind == "wind").to_numpy(dtype=bool),
            capacity_kw=_floats(fleet.capacity_kw),
            depot=positions(fleet.depot, times.stops),
            available_from=(available_from(case) - 1).clip(max=case.periods),
            travel_cost=_floats(fleet.travel_cost_per_period),
            co2_kg_per_kwh=_floats(fleet.co2_kg_per_kwh),
        ),
        classes=[],
    ).with_classes()


def schedule_of(data: Data, routes: pd.DataFrame) -> Schedule:
    """A table in the form of `Plan.routes`, as numbers."""
    case = data.case
    stop, site = np.full((2, len(data.units.depot), data.periods), -1)
    parked, connected = routes.dropna(subset="node"), routes.dropna(subset="bus")
    stop[positions(parked.unit, case.fleet.unit), parked.period - 1] = positions(
        parked.node, data.stops.names
    )
    site[positions(connected.unit, case.fleet.unit), connected.period - 1] = positions(
        _bus_of(case, connected), data.sites.bus
    )
    return Schedule(stop, site)


def statuses_of(data: Data, plan: Plan) -> dict[int, np.ndarray]:
    """By line, λ in each period: for those that the plan's edit set, and that this case has."""
    table = plan.edit.in_service if plan.edit else None
    if table is None:
        return {}
    ends = ["microgrid", "from_bus", "to_bus"]
    numbered = table.merge(data.case.lines[ends].assign(line=range(len(data.lines.start))))
    by_line = numbered.pivot(index="period", columns="line", values="in_service")
    return {int(line): by_line[line].to_numpy(bool) for line in by_line}
