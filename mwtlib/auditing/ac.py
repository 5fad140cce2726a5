"""What a plan's dispatch does on the real, lossy network."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mwtlib.auditing import audit
from mwtlib.auditing.ac_flows import power_flow
from mwtlib.auditing.operation import Operation, total_at
from mwtlib.auditing.physics import unused_wind_kw
from mwtlib.plan import Plan
from mwtlib.validation.contents import CaseData
from mwtlib.validation.lookup import matching

_KW = 1e-3  # less than this is no power, and no excess
_TOLERANCES = {
    "source": ("shortfall_kw", _KW),
    "reactive": ("reactive_excess_kvar", _KW),
    "voltage": ("voltage_excess_pu", 1e-6),
    "line": ("line_excess", _KW),
}


def ac_check(
    case: CaseData,
    plan: Plan,
    scenarios: Iterable[str | int] | str | int | None = None,
    periods: Iterable[int] | int | None = None,
) -> pd.DataFrame:
    """Run the dispatch through an AC power flow, island by island.

    Loads and sources keep their planned power, but for one slack source, which holds its planned
    voltage: the substation, or else the bus that generates most. `scenarios` (names) and `periods`
    (from 1) default to all. There is a row for each scenario, period and island with power in it:

    microgrid, slack_bus   the island; `islanded` is True if its slack is not the substation
    buses, served_kw       its size, and the load that the plan serves in it
    converged              if False, the AC columns are NaN
    voltage_error_pu       the largest difference between a planned voltage and the AC one
    lowest_v_pu            in the AC flow
    losses_kw              in the lines; the linear model has none
    extra_kw, extra_kvar   what the slack must supply beyond the plan
    spare_kw               what more it could supply, given its rating, the wind and its tank
    shortfall_kw           by how much extra_kw exceeds spare_kw
    reactive_excess_kvar   how far the slack is outside its reactive range
    voltage_excess_pu      how far the worst bus is outside its bounds
    line_excess            how far the worst line is above its limit, in kW or kvar
    broken                 "", or some of "source, reactive, voltage, line", or "no convergence"
    """
    if violations := audit(case, plan):
        raise ValueError(f"This is not a sound plan for this case: {violations[0]}")
    op = Operation(case, plan)
    chosen = _positions("scenario", scenarios, op.wind.names)
    times = _positions("period", periods, range(1, case.periods + 1))
    buses, tables = _bus_states(op), []
    for s in chosen:
        states = {name: values[s, times].ravel() for name, values in buses.items()}
        tables.append(_islands(op, s, states, op.in_service[s, times]))
    table = pd.concat(tables, ignore_index=True)
    broken = np.transpose([table[column] > most for column, most in _TOLERANCES.values()])
    words = [", ".join(compress(_TOLERANCES, row)) for row in broken]
    return table.assign(broken=np.where(table["converged"], words, "no convergence"))


def _positions(what: str, chosen: Any, known: Iterable[Any]) -> np.ndarray:
    return np.flatnonzero(matching("ac_check", pd.DataFrame({what: known}), **{what: chosen}))


def _bus_states(op: Operation) -> dict[str, np.ndarray]:
    """The plan at every bus, as (scenario, period, bus)."""
    count, roots = len(op.bus), op.substation_bus
    most_kw = op.microgrid["substation_kw"][op.bus_microgrid]
    supplies = np.isin(np.arange(count), roots) & (most_kw > 0)
    grid_kw, grid_kvar = (total_at(power, roots, count) for power in (op.grid_kw, op.grid_kvar))
    served_kw = op.demand_kw - op.shed_kw
    # An edit's injections count as generation at their bus, or as load.
    made_kw = op.generation_kw + np.maximum(op.injected_kw, 0)
    taken_kw = served_kw + total_at(op.p2h, op.store_bus, count) - np.minimum(op.injected_kw, 0)
    taken_kvar = op.demand_kvar - op.shed_kvar - op.injected_kvar
    states = {
        "period": np.arange(1, op.case.periods + 1)[:, None],
        "bus": np.arange(count),
        "supplies": supplies,
        "has_power": (taken_kw > _KW) | (abs(taken_kvar) > _KW),
        "v_pu": op.v_pu,
        "served_kw": served_kw,
        "made_kw": made_kw,
        "load_kw": taken_kw - made_kw - grid_kw,
        "load_kvar": taken_kvar - op.generation_kvar - grid_kvar,
        # What counts if the bus is a slack: a substation's figures, or else its generation's.
        "spare_kw": np.where(supplies, most_kw - grid_kw, _spare_generation(op)).clip(min=0),
        "source_kvar": np.where(supplies, grid_kvar, op.generation_kvar),
        "most_kvar": op.microgrid["substation_kvar"][op.bus_microgrid],
    }
    return {name: np.broadcast_to(values, op.v_pu.shape) for name, values in states.items()}


def _islands(
    op: Operation, scenario: int, state: dict[str, np.ndarray], in_service: np.ndarray
) -> pd.DataFrame:
    """The rows of one scenario. Its periods stand side by side, as one network of many islands."""
    bus, count = state["bus"], len(state["bus"])
    time, line = np.nonzero(in_service)
    ends = np.array(op.line_ends)[:, line] + time * len(op.bus)
    links = coo_array((np.ones(len(line)), tuple(ends)), shape=(count, count))
    islands, island = connected_components(links, directed=False)

    def largest(values: np.ndarray, among: np.ndarray = island) -> np.ndarray:
        found = np.zeros(islands)
        with np.errstate(invalid="ignore"):  # NaN spreads to its island, as it should
            np.maximum.at(found, among, values)
        return found

    by_rank = np.lexsort([-state["made_kw"], ~state["supplies"], island])
    slacks = by_rank[np.searchsorted(island[by_rank], np.arange(islands))]
    slack = {name: values[slacks] for name, values in state.items()}
    # With no source, reactive loads of opposite sign may cancel, but nothing is lit.
    lit = np.where(slack["supplies"], largest(state["has_power"]) > 0, slack["made_kw"] > _KW)

    impedance = (op.line["r_ohm"] + 1j * op.line["x_ohm"]) / op.line_kv**2
    load_kva = (state["load_kw"] + 1j * state["load_kvar"]) * lit[island]
    v_pu, into, extra = power_flow(ends, impedance[line], load_kva, slacks, slack["v_pu"])

    outside = np.maximum(op.bus["v_min_pu"][bus] - v_pu, v_pu - op.bus["v_max_pu"][bus])
    above_kw = abs(into.real).max(axis=0) - op.line["max_kw"][line]
    above_kvar = abs(into.imag).max(axis=0) - op.line["max_kvar"][line]
    kw, kvar = slack["made_kw"] + extra.real, slack["source_kvar"] + extra.imag
    low, high = (kw * op.bus[name][slack["bus"]] for name in ("q_per_p_min", "q_per_p_max"))
    low, high = np.where(slack["supplies"], [0 * kw, slack["most_kvar"]], [low, high])
    error = largest(abs(v_pu - state["v_pu"]))

    def if_converged(values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(error), np.nan, values)

    columns = {
        "scenario": op.wind.names[scenario],
        "period": slack["period"],
        "microgrid": op.bus["microgrid"][slack["bus"]],
        "slack_bus": op.bus["bus"][slack["bus"]],
        "islanded": ~slack["supplies"],
        "buses": np.bincount(island),
        "served_kw": np.bincount(island, state["served_kw"]),
        "converged": ~np.isnan(error),
        "voltage_error_pu": error,
        "lowest_v_pu": 1 / largest(1 / v_pu),
        "losses_kw": if_converged(np.bincount(island[ends[0]], into.real.sum(axis=0), islands)),
        "extra_kw": if_converged(extra.real),
        "extra_kvar": if_converged(extra.imag),
        "spare_kw": slack["spare_kw"],
        "shortfall_kw": if_converged(extra.real - slack["spare_kw"]).clip(min=0),
        "reactive_excess_kvar": if_converged(np.maximum(kvar - high, low - kvar)).clip(min=0),
        "voltage_excess_pu": largest(outside),
        "line_excess": if_converged(largest(np.maximum(above_kw, above_kvar), island[ends[0]])),
    }
    return pd.DataFrame(columns)[lit]


def _spare_generation(op: Operation) -> np.ndarray:
    """The kW that each bus's units and fuel cells could add within the period."""
    case, count = op.case, len(op.bus)
    is_wind = op.unit["kind"] == "wind"
    room = op.unit["capacity_kw"] - op.unit_kw
    unused, _ = unused_wind_kw(op)
    if case.wind_limit == "turbine":
        turbines = total_at(np.minimum(room, unused) * is_wind, op.unit_bus, count)
    else:
        at_bus = unused[..., op.bus_microgrid] if case.wind_limit == "microgrid" else unused
        turbines = np.minimum(total_at(room * is_wind, op.unit_bus, count), at_bus)

    kwh_per_kg = op.store["h2p_efficiency"] * op.store["h2p_kwh_per_kg"]
    in_tank = (op.level - op.store["min_kg"]) * kwh_per_kg / case.hours
    fuel_cells = np.minimum(op.store["h2p_kw"] - op.h2p, in_tank) * (op.p2h <= _KW)
    diesel = total_at(room * ~is_wind, op.unit_bus, count)
    return turbines + diesel + total_at(fuel_cells, op.store_bus, count)
