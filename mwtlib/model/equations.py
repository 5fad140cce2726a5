"""The paper's equations (1)-(37), one function for each group, to be read beside the paper.

To change one, copy it into a cell, and put what your copy gives in place of its group:

    m.constraints["unit_capacity"] = unit_capacity(m.data, m.decisions)

Or change it here, and `solve` solves what you wrote. docs/model.md lists where this reading departs
from the print.

Each variable has the paper's own indices as its axes, always in this order:

    s  scenario (the second stage only)
    t  period
    m  mobile unit
    k  stop on the roads,  i  site or bus,  l  line,  h  hydrogen store,  g  substation

Arrays broadcast as in NumPy, so a limit with one value for each bus holds for every s and t.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.model.data import Data, Lines

PERIOD, UNIT, PLACE = 1, -2, -1  # the axes t (of the second stage), m, and k or i

# The groups, in the order in which they enter the model. Each names a function below.
FIRST_STAGE = ("travel_times", "depots", "parking_room", "parked_or_on_road", "connections")
SECOND_STAGE = (
    "real_balance",
    "reactive_balance",
    "shedding",
    "substation_limits",
    "power_factor",
    "line_limits",
    "voltages",
    "hydrogen_balance",
    "hydrogen_modes",
    "unit_capacity",
    "wind_limit",
)


@dataclass(frozen=True)
class Switched:
    """The lines whose λ an edit has made a decision, for repairs or switching."""

    lines: np.ndarray  # [n]
    status: cp.Expression  # λ[t, n]
    most_kw: tuple[cp.Parameter, ...]  # [t, n]: the most that each can carry, back and ahead
    most_kvar: tuple[cp.Parameter, ...]


@dataclass(frozen=True)
class Decisions:
    """Eqs. (2) and (11)-(13)."""

    parked: cp.Variable  # α[t, m, k], 1 if the unit is parked at the stop
    connected: cp.Variable  # β[t, m, i], 1 if it is connected at the site
    on_road: cp.Variable  # γ[t, m], 1 if it is on the road
    output: cp.Variable  # ψ[s, t, m, i], its output at the site, in kW
    p2h: cp.Variable  # p^p2h[s, t, h], the electrolyser, in kW
    h2p: cp.Variable  # p^h2p[s, t, h], the fuel cell, in kW
    charging: cp.Variable  # μ^p2h[s, t, h], 1 if the electrolyser may run
    burning: cp.Variable  # μ^h2p[s, t, h], 1 if the fuel cell may run
    gained: cp.Variable  # E[s, t + 1, h] - E^ini[h], what the tank has gained so far, in kg
    substation_kw: cp.Variable  # p^sub[s, t, g]
    substation_kvar: cp.Variable  # q^sub[s, t, g]
    shed_kw: cp.Variable  # p^out[s, t, i], the load that is not served
    shed_kvar: cp.Variable  # q^out[s, t, i]
    generation_kvar: cp.Variable  # q^g[s, t, i]
    volt: cp.Variable  # v[s, t, i], the squared voltage, scaled as data.Buses says
    flow_kw: cp.Variable  # p^f[s, t, l]
    flow_kvar: cp.Variable  # q^f[s, t, l]
    # Not in the paper: what an edit adds with `inject`, as [s, t, i], and with `set_in_service`.
    injected_kw: cp.Expression | float = 0.0
    injected_kvar: cp.Expression | float = 0.0
    switched: Switched | None = None


def declare(data: Data) -> Decisions:
    s, t, m = len(data.probability), data.periods, len(data.units.depot)
    stops, sites, stores = len(data.stops.names), len(data.sites.bus), len(data.stores.bus)
    buses, lines = len(data.buses.microgrid), len(data.lines.start)
    substations = len(data.substations.bus)
    return Decisions(
        parked=cp.Variable((t, m, stops), integer=True, bounds=[0, 1]),
        connected=cp.Variable((t, m, sites), integer=True, bounds=[0, 1]),
        on_road=cp.Variable((t, m), nonneg=True),
        output=cp.Variable((s, t, m, sites), nonneg=True),
        p2h=cp.Variable((s, t, stores), nonneg=True),
        h2p=cp.Variable((s, t, stores), nonneg=True),
        charging=cp.Variable((s, t, stores), integer=True, bounds=[0, 1]),
        burning=cp.Variable((s, t, stores), integer=True, bounds=[0, 1]),
        gained=cp.Variable((s, t, stores)),
        substation_kw=cp.Variable((s, t, substations), nonneg=True),
        substation_kvar=cp.Variable((s, t, substations), nonneg=True),
        shed_kw=cp.Variable((s, t, buses), nonneg=True),
        shed_kvar=cp.Variable((s, t, buses)),
        generation_kvar=cp.Variable((s, t, buses)),
        volt=cp.Variable((s, t, buses)),
        flow_kw=cp.Variable((s, t, lines)),
        flow_kvar=cp.Variable((s, t, lines)),
    )


# The objective


def travel_cost(data: Data, x: Decisions) -> cp.Expression:
    """Eq. (1): Σ_t Σ_m δ[m] γ[t, m], in dollars."""
    return cp.multiply(data.units.travel_cost, x.on_road).sum()


def outage_cost(data: Data, x: Decisions) -> cp.Expression:
    """Eq. (10): Σ_t Σ_i (a[i] + b[t]) Δt p^out[s, t, i], in dollars for each scenario s."""
    return cp.multiply(data.buses.shed_cost, x.shed_kw).sum(axis=(PERIOD, PLACE))


# The first stage: the routes


def travel_times(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (3): α[t, m, k] + α[t + τ, m, j] ≤ 1 for each τ ≤ T^r[t, k, j], the trip from k to j.

    In the paper T^r has no index t. A case may close a road for a time.
    """
    constraints = []
    for tau in range(1, data.periods):
        is_too_soon = tau <= data.stops.trips[:-tau]  # [t, k, j]
        k, j = np.nonzero(is_too_soon.any(axis=0))
        most = np.where(is_too_soon[:, None, k, j], 1, 2)  # a limit of 2 rules nothing out
        if len(k):
            constraints.append(pick(x.parked[:-tau], k) + pick(x.parked[tau:], j) <= most)
    return constraints


def depots(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (4): α[1, m, k] = 1 at the unit's depot k, and 0 elsewhere.

    Not in the paper: a unit may still be on the road at first, and reach its depot later.
    """
    at_depot = data.units.depot[:, None] == np.arange(len(data.stops.names))  # [m, k]
    period, begins = np.arange(data.periods)[:, None], data.units.available_from
    is_given = period <= begins  # [t, m]
    return [x.parked[is_given] == ((period == begins)[..., None] & at_depot)[is_given]]


def parking_room(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (5): Σ_m α[t, m, k] ≤ C[k]. A stop has room for so many units."""
    room = np.minimum(data.stops.max_units, len(data.units.depot))  # no limit means all units
    return [sum_over_units(x.parked) <= room]


def parked_or_on_road(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (6), (9): γ[t, m] + Σ_k α[t, m, k] = 1. A unit is at one stop, or on the road."""
    return [x.on_road + x.parked.sum(axis=PLACE) == 1]


def connections(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (7), (8): Σ_(i at k) β[t, m, i] ≤ α[t, m, k]. A parked unit feeds one site there."""
    return [add_up(x.connected, data.sites.stop, len(data.stops.names)) <= x.parked]


# The second stage: the network


def real_balance(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (14), (20), (27): outflow[s, t, i] = p^sub + generation - p^p2h - (P^D - p^out)."""
    supply = at_buses(data, x.substation_kw, data.substations.bus) + generation_kw(data, x)
    supply += x.injected_kw - at_buses(data, x.p2h, data.stores.bus)
    served = data.buses.demand_kw - x.shed_kw
    return [outflow(data, x.flow_kw) == supply - served]


def reactive_balance(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (15): outflow[s, t, i] = q^sub + q^g - (Q^D - q^out), in kvar."""
    supply = at_buses(data, x.substation_kvar, data.substations.bus) + x.generation_kvar
    served = data.buses.demand_kvar - x.shed_kvar
    return [outflow(data, x.flow_kvar) == supply + x.injected_kvar - served]


def shedding(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (16), (17): 0 ≤ p^out ≤ P^D, and q^out lies between 0 and Q^D, which may be negative.

    Not in the paper: a case may ask for q^out / Q^D = p^out / P^D.
    """
    kw, kvar = data.buses.demand_kw, data.buses.demand_kvar
    in_step = data.buses.in_step & (kw > 0)
    kvar_per_kw = kvar[in_step] / kw[in_step]
    return [
        x.shed_kw <= kw,
        x.shed_kvar >= np.minimum(kvar, 0),
        x.shed_kvar <= np.maximum(kvar, 0),
        x.shed_kvar[in_step] == cp.multiply(kvar_per_kw, x.shed_kw[in_step]),
    ]


def substation_limits(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (18), (19): p^sub[s, t, g] ≤ P^sub[g], and q^sub[s, t, g] ≤ Q^sub[g]."""
    return [
        x.substation_kw <= data.substations.max_kw,
        x.substation_kvar <= data.substations.max_kvar,
    ]


def power_factor(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (21): tan θ_min[i] · generation ≤ q^g[s, t, i] ≤ tan θ_max[i] · generation."""
    generation = generation_kw(data, x)
    return [
        x.generation_kvar >= cp.multiply(data.buses.tan_min, generation),
        x.generation_kvar <= cp.multiply(data.buses.tan_max, generation),
    ]


def line_limits(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (22), (23): |p^f[s, t, l]| ≤ λ[s, t, l] P^F[l], and |q^f| ≤ λ Q^F likewise.

    λ is 1 while a line is in service. A line with no rating is limited only while it is out.
    In the paper λ and the demand have no index s. A case may give each scenario its own.
    """
    lines, constraints = data.lines, []
    for flow, rating in (x.flow_kw, lines.max_kw), (x.flow_kvar, lines.max_kvar):
        limit = np.where(lines.in_service, rating, 0)
        limited = np.isfinite(limit)
        constraints += [flow[limited] <= limit[limited], flow[limited] >= -limit[limited]]
    return constraints + switched_limits(x)


def voltages(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (24): V_min[i]² ≤ v[s, t, i] ≤ V_max[i]².

    Eqs. (25), (26): v[start of l] - v[end of l] = 2 (R[l] p^f + X[l] q^f), where λ = 1.
    """
    is_closed = data.lines.in_service.copy()
    if x.switched:
        is_closed[..., x.switched.lines] = False
    mismatch = voltage_mismatch(data.lines, x)
    return [
        x.volt >= data.buses.volt_min,
        x.volt <= data.buses.volt_max,
        mismatch[is_closed] == 0,
        *switched_voltages(data, x, mismatch),
    ]


# The second stage: hydrogen and the mobile units


def hydrogen_balance(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (28): E[t + 1] = E[t] + Δt (η σ p^p2h - p^h2p / (η σ)), in kg.

    Eqs. (29), (30): a tank begins at E^ini, and stays between E_min and E_max.
    """
    stores = data.stores
    made = cp.multiply(stores.kg_per_kwh_in, x.p2h)  # kg/h
    burnt = cp.multiply(stores.kg_per_kwh_out, x.h2p)
    return [
        x.gained == one_period_earlier(x.gained) + data.case.hours * (made - burnt),
        x.gained >= stores.min_kg - stores.initial_kg,
        x.gained <= stores.max_kg - stores.initial_kg,
    ]


def hydrogen_modes(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eqs. (31)-(33): p^p2h ≤ P^p2h μ^p2h, p^h2p ≤ P^h2p μ^h2p, and μ^p2h + μ^h2p ≤ 1."""
    return [
        x.p2h <= cp.multiply(data.stores.p2h_kw, x.charging),
        x.h2p <= cp.multiply(data.stores.h2p_kw, x.burning),
        x.charging + x.burning <= 1,
    ]


def unit_capacity(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (34): ψ[s, t, m, i] ≤ W[m] β[t, m, i]. A unit supplies only where it is connected."""
    return [x.output <= cp.multiply(data.units.capacity_kw[:, None], x.connected)]


def wind_limit(data: Data, x: Decisions) -> list[cp.Constraint]:
    """Eq. (35): Σ_m ψ[s, t, m, i] ≤ ξ[s, t], the wind in the microgrid of site i.

    A case may instead cap the turbines of a whole microgrid together, or each one alone.
    """
    output = x.output[:, :, data.units.is_wind]
    wind_at_site = data.wind_kw[:, :, data.sites.microgrid]
    if data.case.wind_limit == "site":
        return [sum_over_units(output) <= wind_at_site]
    if data.case.wind_limit == "microgrid":
        microgrids = len(data.substations.bus)
        return [add_up(sum_over_units(output), data.sites.microgrid, microgrids) <= data.wind_kw]
    return [output <= wind_at_site[:, :, None]]


# Terms that several equations share


def generation_kw(data: Data, x: Decisions) -> cp.Expression:
    """Eqs. (36), (37), and the fuel cells of (20): Σ_m ψ + p^h2p, at each bus."""
    from_units = at_buses(data, sum_over_units(x.output), data.sites.bus)
    return from_units + at_buses(data, x.h2p, data.stores.bus)


def outflow(data: Data, flow: cp.Expression) -> cp.Expression:
    """At each bus: the flow on the lines that start there, less that on those that end there."""
    return at_buses(data, flow, data.lines.start) - at_buses(data, flow, data.lines.end)


def voltage_mismatch(lines: Lines, x: Decisions) -> cp.Expression:
    """The left side of (25) less its right side. The factor 2 is in the scale of `volt`."""
    drop = cp.multiply(lines.r_ohm, x.flow_kw) + cp.multiply(lines.x_ohm, x.flow_kvar)
    return pick(x.volt, lines.start) - pick(x.volt, lines.end) - drop


# Eqs. (22)-(26) for the lines whose λ is a decision. The paper's experiments have none.


def switched_limits(x: Decisions) -> list[cp.Constraint]:
    """Eqs. (22), (23): -λ[t, l] P^F[l] ≤ p^f[s, t, l] ≤ λ[t, l] P^F[l], and the same in kvar."""
    if not x.switched:
        return []
    switched, constraints = x.switched, []
    for flow, (back, ahead) in (x.flow_kw, switched.most_kw), (x.flow_kvar, switched.most_kvar):
        on_them = pick(flow, switched.lines)
        constraints.append(on_them <= cp.multiply(ahead, switched.status))
        constraints.append(on_them >= -cp.multiply(back, switched.status))
    return constraints


def switched_voltages(data: Data, x: Decisions, mismatch: cp.Expression) -> list[cp.Constraint]:
    """Eqs. (25), (26): |mismatch[s, t, l]| ≤ (1 - λ[t, l]) M.

    A line that is out carries nothing, so M is the widest gap that (24) allows between its ends.
    """
    if not x.switched:
        return []
    buses, lines, is_out = data.buses, x.switched.lines, 1 - x.switched.status
    start, end = data.lines.start[lines], data.lines.end[lines]
    return [
        pick(mismatch, lines) <= cp.multiply(buses.volt_max[start] - buses.volt_min[end], is_out),
        pick(mismatch, lines) >= cp.multiply(buses.volt_min[start] - buses.volt_max[end], is_out),
    ]


# Moving values between axes. Nothing below is from the paper.


def sum_over_units(values: cp.Expression) -> cp.Expression:
    """Σ_m. CVXPY cannot work out a sum of nothing, as in a case with no units."""
    if not values.size:
        return cp.Constant(np.zeros(values.shape).sum(axis=UNIT))
    return values.sum(axis=UNIT)


def at_buses(data: Data, values: cp.Expression, bus: np.ndarray) -> cp.Expression:
    """From a value for each thing, such as a store, to the total at each bus."""
    return add_up(values, bus, len(data.buses.microgrid))


def add_up(values: cp.Expression, place: np.ndarray, places: int) -> cp.Expression:
    """Along the last axis, add up the entries that have the same place."""
    return along_last_axis(values, one_hot(place, places))


def pick(values: cp.Expression, index: np.ndarray) -> cp.Expression:
    """The same as values[..., index], and quicker for CVXPY."""
    return along_last_axis(values, one_hot(index, values.shape[-1]).T)


def one_period_earlier(values: cp.Expression) -> cp.Expression:
    """values[s, t - 1], and 0 in the first period."""
    return cp.concatenate([np.zeros(values[:, :1].shape), values], axis=PERIOD)[:, :-1]


def one_hot(index: np.ndarray, width: int) -> sparse.csr_array:
    entries = np.ones(len(index)), (np.arange(len(index)), index)
    return sparse.csr_array(entries, shape=(len(index), width))


def along_last_axis(values: cp.Expression, matrix: sparse.sparray) -> cp.Expression:
    """values @ matrix. CVXPY multiplies by a sparse matrix only in two dimensions."""
    shape = *values.shape[:-1], matrix.shape[1]
    if not values.size or not matrix.shape[1]:
        return cp.Constant(np.zeros(shape))
    flat = cp.reshape(values, (-1, values.shape[-1]), order="F")
    return cp.reshape(flat @ matrix, shape, order="F")
