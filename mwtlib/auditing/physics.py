"""The second stage, eqs. (14)-(37): one check for each law."""

from collections.abc import Iterator

import numpy as np

from mwtlib.auditing.operation import Operation, total_at
from mwtlib.auditing.plan_tables import KW, Axis, exceeds, outside

_SQUARED_PU = 2e-7  # the tolerance on squared voltages, which is 1e-7 p.u.


def unit_capacity(op: Operation) -> Iterator[str]:
    """Eq. (34): a unit supplies only while it is connected, and at most its capacity."""
    limit = op.unit["capacity_kw"] * (op.unit_bus >= 0)
    yield from outside("a unit's output (kW)", op.unit_kw, 0, limit, op.over(op.unit))


def wind_limit(op: Operation) -> Iterator[str]:
    """Eq. (35), in the case's reading."""
    unused, things = unused_wind_kw(op)
    yield from exceeds("wind output (kW) is above the wind on offer", -unused, op.over(things))


def shedding(op: Operation) -> Iterator[str]:
    """Eqs. (16)-(17): no more is shed than is asked for."""
    axes, kvar = op.over(op.bus), op.demand_kvar
    yield from outside("shed load (kW)", op.shed_kw, 0, op.demand_kw, axes)
    yield from outside("shed load (kvar)", op.shed_kvar, kvar.clip(max=0), kvar.clip(min=0), axes)
    if op.case.reactive_shedding == "proportional":
        loaded = op.demand_kw > 0
        in_step = op.shed_kw * kvar / np.where(loaded, op.demand_kw, 1)
        miss = abs(op.shed_kvar - in_step) * loaded
        yield from exceeds("shed load (kvar) is out of proportion", miss, axes)


def substation_limits(op: Operation) -> Iterator[str]:
    """Eqs. (18)-(19): a substation only supplies."""
    axes = op.over(op.microgrid)
    most_kw, most_kvar = op.microgrid["substation_kw"], op.microgrid["substation_kvar"]
    yield from outside("a substation's supply (kW)", op.grid_kw, 0, most_kw, axes)
    yield from outside("a substation's supply (kvar)", op.grid_kvar, 0, most_kvar, axes)


def real_balance(op: Operation) -> Iterator[str]:
    """Eqs. (14) and (20): what reaches a bus is used there or flows on."""
    electrolysis = total_at(op.p2h, op.store_bus, len(op.bus))
    local = op.generation_kw + op.injected_kw - electrolysis - op.demand_kw + op.shed_kw
    return _balance(op, "real balance (kW)", local, op.grid_kw, op.flow_kw)


def reactive_balance(op: Operation) -> Iterator[str]:
    """Eq. (15)."""
    local = op.generation_kvar + op.injected_kvar - op.demand_kvar + op.shed_kvar
    return _balance(op, "reactive balance (kvar)", local, op.grid_kvar, op.flow_kvar)


def _balance(
    op: Operation, name: str, local: np.ndarray, grid: np.ndarray, flow: np.ndarray
) -> Iterator[str]:
    (source, sink), count = op.line_ends, len(op.bus)
    net = local + total_at(flow, sink, count) - total_at(flow, source, count)
    net[..., op.substation_bus] += grid
    yield from exceeds(f"the {name} is off", abs(net), op.over(op.bus))


def power_factor(op: Operation) -> Iterator[str]:
    """Eq. (21), on a bus's generation."""
    real = op.generation_kw
    low, high = real * op.bus["q_per_p_min"], real * op.bus["q_per_p_max"]
    yield from outside("reactive generation (kvar)", op.generation_kvar, low, high, op.over(op.bus))


def line_limits(op: Operation) -> Iterator[str]:
    """Eqs. (22)-(23): a line keeps to its rating, and a damaged one carries nothing."""
    axes, live = op.over(op.line), op.in_service
    for unit, flow, rating in (("kW", op.flow_kw, "max_kw"), ("kvar", op.flow_kvar, "max_kvar")):
        size = abs(flow)
        yield from exceeds(f"a damaged line's flow ({unit}) is above zero", size * ~live, axes)
        yield from exceeds(f"a flow ({unit}) is above its limit", size - op.line[rating], axes)


def voltages(op: Operation) -> Iterator[str]:
    """Eqs. (24)-(26): bounds, and the linear drop along each line in service."""
    low, high = op.bus["v_min_pu"], op.bus["v_max_pu"]
    yield from outside("a voltage (p.u.)", op.v_pu, low, high, op.over(op.bus), _SQUARED_PU / 2)

    source, sink = op.line_ends
    loading = op.line["r_ohm"] * op.flow_kw + op.line["x_ohm"] * op.flow_kvar
    squared = op.v_pu**2
    miss = squared[..., source] - squared[..., sink] - 2 * loading / (1000 * op.line_kv**2)
    rule = "a voltage drop (p.u. squared) is off"
    yield from exceeds(rule, abs(miss) * op.in_service, op.over(op.line), _SQUARED_PU)


def hydrogen_balance(op: Operation) -> Iterator[str]:
    """Eqs. (28)-(30): a tank gains what is electrolysed and loses what is burnt."""
    axes = op.over(op.store)
    made = op.p2h * op.store["p2h_efficiency"] * op.store["p2h_kg_per_kwh"]
    burnt = op.h2p / (op.store["h2p_efficiency"] * op.store["h2p_kwh_per_kg"])
    gain = np.diff(op.level - op.store["initial_kg"], axis=1, prepend=0)
    miss = abs(gain - op.case.hours * (made - burnt))
    tolerance = KW + 1e-15 * op.level  # a huge tank has no digits left for grams
    yield from exceeds("the tank balance (kg) is off", miss, axes, tolerance)
    low, high = op.store["min_kg"], op.store["max_kg"]
    yield from outside("a tank's level (kg)", op.level, low, high, axes)


def hydrogen_modes(op: Operation) -> Iterator[str]:
    """Eqs. (31)-(33): a store charges or discharges, within its ratings, and never both."""
    axes = op.over(op.store)
    yield from outside("an electrolyser (kW)", op.p2h, 0, op.store["p2h_kw"], axes)
    yield from outside("a fuel cell (kW)", op.h2p, 0, op.store["h2p_kw"], axes)
    both = np.minimum(op.p2h, op.h2p)
    yield from exceeds("charging and discharging (kW) overlap", both, axes)


# Each is named for the model's group that it checks.
LAWS = (
    unit_capacity,
    wind_limit,
    shedding,
    substation_limits,
    real_balance,
    reactive_balance,
    power_factor,
    line_limits,
    voltages,
    hydrogen_balance,
    hydrogen_modes,
)


def unused_wind_kw(op: Operation) -> tuple[np.ndarray, Axis]:
    """The wind on offer less the output, for each of the things that the case's limit is on."""
    output = op.unit_kw * (op.unit["kind"] == "wind")
    wind = op.wind.available_kw.transpose(0, 2, 1)
    microgrid = np.where(op.unit_bus >= 0, op.bus_microgrid[op.unit_bus], -1)
    if op.case.wind_limit == "turbine":
        return np.take_along_axis(wind, microgrid[None], axis=2) - output, op.unit
    if op.case.wind_limit == "microgrid":
        return wind - total_at(output, microgrid, len(op.microgrid)), op.microgrid
    return wind[..., op.bus_microgrid] - total_at(output, op.unit_bus, len(op.bus)), op.bus
