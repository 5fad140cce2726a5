"""What a plan's dispatch does on the real, lossy network."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mwtlib.auditing import audit
from mwtlib.auditing.ac_flows import Flow, Network, power_flows
from mwtlib.auditing.operation import Operation, numbers, total_at
from mwtlib.auditing.physics import (
    bus_generation_kw,
    line_end_buses,
    lines_in_service,
    unused_wind_kw,
)
from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.wording import listed, quoted

_KW = 1e-3  # less than this is no power, and no excess
_PU = 1e-6
_TOLERANCES = {
    "source": ("shortfall_kw", _KW),
    "reactive": ("reactive_excess_kvar", _KW),
    "voltage": ("voltage_excess_pu", _PU),
    "line": ("line_excess", _KW),
}
_COLUMNS = {
    "scenario": object,
    "period": int,
    "microgrid": object,
    "slack_bus": object,
    "islanded": bool,
    "buses": int,
    "served_kw": float,
    "converged": bool,
    "voltage_error_pu": float,
    "lowest_v_pu": float,
    "losses_kw": float,
    "extra_kw": float,
    "extra_kvar": float,
    "spare_kw": float,
    **{column: float for column, _ in _TOLERANCES.values()},
    "broken": object,
}


def ac_check(
    case: Case,
    plan: Plan,
    scenarios: Iterable[str | int] | str | int | None = None,
    periods: Iterable[int] | int | None = None,
) -> pd.DataFrame:
    """Run the dispatch through pandapower's AC power flow, island by island.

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
    state = _State(case, plan)
    chosen = _positions("scenario", scenarios, state.op.wind.names)
    times = _positions("period", periods, range(1, case.periods + 1))
    live = [
        (s, t, island, network)
        for s in chosen
        for t in times
        for island in state.islands(s, t)
        if (network := state.network(s, t, island))
    ]
    flows = power_flows([network for *_, network in live])
    rows = [state.report(*item, flow) for item, flow in zip(live, flows, strict=True)]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _positions(what: str, chosen: Any, known: Iterable[Any]) -> list[int]:
    position = {str(name): index for index, name in enumerate(known)}
    if chosen is None:
        return list(position.values())
    names = [str(name) for name in (chosen if pd.api.types.is_list_like(chosen) else [chosen])]
    if unknown := [name for name in names if name not in position]:
        raise ValueError(f"There is no {what} {quoted(unknown[0])}, only {listed(list(position))}")
    return sorted({position[name] for name in names})


@dataclass(frozen=True, eq=False)
class _Island:
    buses: np.ndarray  # positions in case.buses, ascending
    lines: np.ndarray  # positions in case.lines
    starts: np.ndarray  # positions in `buses`
    ends: np.ndarray
    substation: int | None  # a position in `buses`, if one that can supply is in the island


class _State:
    """The plan at every bus, as (scenario, period, bus)."""

    def __init__(self, case: Case, plan: Plan) -> None:
        op = self.op = Operation(case, plan)
        microgrids, lines, count = case.microgrids, case.lines, len(op.bus)
        self.bus = {name: column.to_numpy() for name, column in case.buses.items()}
        self.starts, self.ends = line_end_buses(op)
        self.in_service = lines_in_service(op)
        self._islands: dict[bytes, list[_Island]] = {}  # by the lines in service
        kv = numbers(microgrids, "base_kv")[op.microgrid.locate(lines)]
        self.impedance = (numbers(lines, "r_ohm") + 1j * numbers(lines, "x_ohm")) / kv**2
        self.ratings = numbers(lines, "max_kw"), numbers(lines, "max_kvar")

        self.most_kw = numbers(microgrids, "substation_kw")
        self.most_kvar = numbers(microgrids, "substation_kvar")
        roots = op.bus.locate(microgrids, ["microgrid", "substation_bus"])
        self.supplying = roots[self.most_kw > 0]
        self.served_kw = op.demand_kw - op.shed_kw
        # An edit's injections count as generation at their bus, or as load.
        self.generation_kw = bus_generation_kw(op) + np.maximum(op.injected_kw, 0)
        self.spare_kw = _spare_generation(op)
        taken_kw = self.served_kw + total_at(op.p2h, op.bus.locate(case.hydrogen), count)
        taken_kw = taken_kw - np.minimum(op.injected_kw, 0)
        taken_kvar = op.demand_kvar - op.shed_kvar - op.injected_kvar
        self.has_power = (taken_kw > _KW) | (abs(taken_kvar) > _KW)
        self.load_kva = taken_kw - self.generation_kw + 1j * (taken_kvar - op.generation_kvar)
        self.load_kva[..., roots] -= op.grid_kw + 1j * op.grid_kvar

    def islands(self, s: int, t: int) -> list[_Island]:
        if (key := self.in_service[s, t].tobytes()) not in self._islands:
            self._islands[key] = list(self._split(np.flatnonzero(self.in_service[s, t])))
        return self._islands[key]

    def _split(self, closed: np.ndarray) -> Iterator[_Island]:
        count = len(self.op.bus)
        links = np.ones(len(closed)), (self.starts[closed], self.ends[closed])
        found, labels = connected_components(coo_array(links, (count, count)), directed=False)
        for label in range(found):
            buses = np.flatnonzero(labels == label)
            lines = closed[labels[self.starts[closed]] == label]
            starts, ends = (np.searchsorted(buses, at[lines]) for at in (self.starts, self.ends))
            substation = next(map(int, np.flatnonzero(np.isin(buses, self.supplying))), None)
            yield _Island(buses, lines, starts, ends, substation)

    def network(self, s: int, t: int, island: _Island) -> Network | None:
        """The island as planned, or None if it is dark."""
        buses, slack = island.buses, island.substation
        if slack is None:
            # With no source, reactive loads of opposite sign may cancel, but nothing is lit.
            if self.generation_kw[s, t, buses].max() <= _KW:
                return None
            slack = int(self.generation_kw[s, t, buses].argmax())
        elif not self.has_power[s, t, buses].any():
            return None
        return Network(
            island.starts,
            island.ends,
            self.impedance[island.lines],
            self.load_kva[s, t, buses],
            slack,
            self.op.v_pu[s, t, buses[slack]],
        )

    def report(
        self, s: int, t: int, island: _Island, network: Network, flow: Flow | None
    ) -> dict[str, Any]:
        op, buses, slack = self.op, island.buses, island.buses[network.slack]
        islanded, m = island.substation is None, op.bus_microgrid[slack]
        spare_kw = self.spare_kw[s, t, slack] if islanded else self.most_kw[m] - op.grid_kw[s, t, m]
        row = {
            "scenario": op.wind.names[s],
            "period": t + 1,
            "microgrid": self.bus["microgrid"][slack],
            "slack_bus": self.bus["bus"][slack],
            "islanded": islanded,
            "buses": len(buses),
            "served_kw": self.served_kw[s, t, buses].sum(),
            "converged": flow is not None,
            "spare_kw": max(spare_kw, 0),
        }
        if flow is None:
            return row | {"broken": "no convergence"}
        extra, v_pu, into = flow.slack_kva, flow.v_pu, flow.into_lines_kva
        if islanded:
            kw = self.generation_kw[s, t, slack] + extra.real
            low, high = (kw * self.bus[bound][slack] for bound in ("q_per_p_min", "q_per_p_max"))
            kvar = op.generation_kvar[s, t, slack] + extra.imag
        else:
            low, high, kvar = 0, self.most_kvar[m], op.grid_kvar[s, t, m] + extra.imag
        outside = np.maximum(self.bus["v_min_pu"][buses] - v_pu, v_pu - self.bus["v_max_pu"][buses])
        max_kw, max_kvar = (rating[island.lines] for rating in self.ratings)
        above = np.maximum(abs(into.real) - max_kw, abs(into.imag) - max_kvar)
        row |= {
            "voltage_error_pu": abs(v_pu - op.v_pu[s, t, buses]).max(),
            "lowest_v_pu": v_pu.min(),
            "losses_kw": into.real.sum(),
            "extra_kw": extra.real,
            "extra_kvar": extra.imag,
            "shortfall_kw": max(extra.real - row["spare_kw"], 0),
            "reactive_excess_kvar": max(kvar - high, low - kvar, 0),
            "voltage_excess_pu": outside.max(initial=0),
            "line_excess": above.max(initial=0),
        }
        broken = [name for name, (column, most) in _TOLERANCES.items() if row[column] > most]
        return row | {"broken": ", ".join(broken)}


def _spare_generation(op: Operation) -> np.ndarray:
    """The kW that each bus's units and fuel cells could add within the period."""
    case, count = op.case, len(op.bus)
    is_wind = (case.fleet["kind"] == "wind").to_numpy()
    room = numbers(case.fleet, "capacity_kw") - op.unit_kw
    unused, _ = unused_wind_kw(op)
    if case.wind_limit == "turbine":
        turbines = total_at(np.minimum(room, unused) * is_wind, op.unit_bus, count)
    else:
        at_bus = unused[..., op.bus_microgrid] if case.wind_limit == "microgrid" else unused
        turbines = np.minimum(total_at(room * is_wind, op.unit_bus, count), at_bus)

    stores = case.hydrogen
    kwh_per_kg = numbers(stores, "h2p_efficiency") * numbers(stores, "h2p_kwh_per_kg")
    in_tank = (op.level - numbers(stores, "min_kg")) * kwh_per_kg / case.hours
    fuel_cells = np.minimum(numbers(stores, "h2p_kw") - op.h2p, in_tank) * (op.p2h <= _KW)
    diesel = total_at(room * ~is_wind, op.unit_bus, count)
    return turbines + diesel + total_at(fuel_cells, op.bus.locate(stores), count)
