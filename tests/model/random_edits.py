"""Seeded edits of every kind, for any case."""

import cvxpy as cp
import numpy as np


def _shape(m):
    return len(m.probabilities), m.case.periods


def _bus(m, rng):
    return m.case.buses[["microgrid", "bus"]].iloc[rng.integers(len(m.case.buses))]


def _dark_bus(m, rng):
    places = m.case.sites if len(m.case.sites) else m.case.buses
    return places[["microgrid", "bus"]].iloc[rng.integers(len(places))]


def deleted_group(m, rng):
    names = ["voltages", "line_limits", "wind_limit", "unit_capacity", "hydrogen_modes"]
    names += ["power_factor", "substation_limits", "parking_room", "depots", "travel_times"]
    m.constraints.pop(rng.choice(names), None)


def cap_on_an_expectation(m, rng):
    energy = m.probabilities @ cp.sum(m.output_kw(), axis=1)
    m.constraints["cap"] = [energy <= rng.uniform(0, 30) * m.case.periods]


def bought_generators(m, rng):
    count, power = cp.Variable(integer=True, bounds=[0, 3]), cp.Variable(_shape(m), nonneg=True)
    m.constraints["generators"] = [power <= rng.uniform(5, 30) * count]
    m.costs["generators"] = rng.uniform(100, 5000) * count + 2 * cp.sum(power, axis=1)
    m.inject(*_dark_bus(m, rng), kw=power, kvar=0.2 * power)


def started_in_some_scenarios(m, rng):
    on, power = cp.Variable(_shape(m)[0], boolean=True), cp.Variable(_shape(m), nonneg=True)
    m.constraints["start"] = [power <= rng.uniform(5, 40) * on[:, None]]
    m.costs["start"] = rng.uniform(100, 9000) * on
    m.inject(*_dark_bus(m, rng), kw=power)


def risk(m, rng):
    m.costs["worst"] = rng.uniform(0, 1) * cp.max(m.costs["outage"])


def reserve(m, rng):
    m.constraints["reserve"] = [m.level_kg()[:, -1] >= rng.random() * m.case.hydrogen.max_kg.sum()]


def protected_bus(m, rng):
    shed = cp.sum(m.shed_kw(*_dark_bus(m, rng)), axis=1)
    m.constraints["protected"] = [shed <= rng.uniform(20, 100) * m.case.periods]


def voltage_floor(m, rng):
    m.constraints["floor"] = [m.voltage_squared(*_bus(m, rng)) >= rng.uniform(0.99, 1.0)]


def one_unit_rests(m, rng):
    if len(units := m.case.fleet.unit):
        m.constraints["rest"] = [cp.sum(m.connected(unit=rng.choice(units))) <= rng.integers(3)]


def new_load(m, rng):
    m.inject(
        *_bus(m, rng), kw=-rng.uniform(0, 10) * (np.arange(m.case.periods) == m.case.periods - 1)
    )


def bigger_units(m, rng):
    m.constraints["unit_capacity"] = [
        m.output_kw(grid, bus) <= 70 * m.connected(grid, bus)
        for grid, bus in m.case.sites[["microgrid", "bus"]].to_numpy()
    ]


KINDS = [
    deleted_group,
    cap_on_an_expectation,
    bought_generators,
    started_in_some_scenarios,
    risk,
    reserve,
    protected_bus,
    voltage_floor,
    one_unit_rests,
    new_load,
    bigger_units,
]


def random_edit(seed, kinds=KINDS):
    """Three kinds at once. The first goes by the seed, so that neighbouring seeds cover all."""

    def edit(m):
        rng = np.random.default_rng(seed)
        for kind in dict.fromkeys([kinds[seed % len(kinds)], *rng.choice(kinds, 2)]):
            kind(m, rng)

    return edit
