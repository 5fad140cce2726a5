"""Whether a case's feeders can carry their load before any line is damaged."""

from collections.abc import Iterator
from typing import Any

from mwtlib.case import Case
from mwtlib.importers.feeders.peak_flow import PeakFlow
from mwtlib.wording import listed, warn

_SLACK = 1 + 1e-6


def warn_of_shedding(case: Case) -> None:
    """Name the limits that the model's flow breaks at peak load, with every line in service."""
    peaks = case.profiles.groupby("microgrid")["load_factor"].max()
    buses, lines = case.buses, case.lines
    for microgrid in case.microgrids.query("substation_kw > 0").itertuples():
        flow = PeakFlow(microgrid, buses, lines, peaks.get(microgrid.microgrid, 1.0))
        start = f"with no damage at all, {microgrid.microgrid} will shed load"
        for cause, mend in (*_overloads(flow, microgrid), *_low_voltage(flow)):
            warn("feeder", f"{start}: {cause}", mend)


def _overloads(flow: PeakFlow, microgrid: Any) -> Iterator[tuple[str, str]]:
    flows = flow.flows(flow.loads)
    if excess := _excess(flows[flow.root], microgrid.substation_kw, microgrid.substation_kvar):
        yield f"it overloads its substation ({excess})", "Check its rating in .microgrids"
    full = []
    for _, far, line in flow.lines:
        if excess := _excess(flows[far], line.max_kw, line.max_kvar):
            full.append(f"{line.from_bus}-{line.to_bus} ({excess})")
    if full:
        yield (
            f"it overloads the branch {listed(full)}",
            "Check the ratings, or raise them in .lines",
        )


def _excess(kva: complex, max_kw: float, max_kvar: float) -> str:
    """A flow beside its limit, or "" if it is within it."""
    parts = (kva.real, max_kw, "kW"), (kva.imag, max_kvar, "kvar")
    return ", ".join(
        f"{load:,.0f} {unit} on {most:,.0f}"
        for load, most, unit in parts
        if abs(load) > most * _SLACK
    )


def _low_voltage(flow: PeakFlow) -> Iterator[tuple[str, str]]:
    voltages = flow.linear_voltages()
    if (worst := flow.furthest_below_bound(voltages)) is None:
        return
    bound = flow.buses[worst].v_min_pu
    message = (
        f"the voltage at bus {worst} would fall to {voltages[worst]:.3f} p.u., below its bound of "
        f"{bound:g}"
    )
    flows, feeds = flow.flows(flow.loads), {far: near for near, far, _ in flow.lines}
    path = [worst]
    while feeds[path[-1]] != flow.root:
        path.append(feeds[path[-1]])
    steepest = max(path, key=lambda bus: flow.drop(bus, flows[bus]))
    message += f". It drops most along {feeds[steepest]}-{steepest}"
    real_loads = {bus: complex(kva.real) for bus, kva in flow.loads.items()}
    if flow.furthest_below_bound(flow.linear_voltages(real_loads)) is None:
        message += ". The bounds would hold without the reactive load, which is shed first"
        yield message, "In .buses, lower q_kvar by what capacitors supply, or lower v_min_pu"
    else:
        message += ". The real load alone is too much for the bound"
        yield message, "Check the loads and that line's impedance, or lower v_min_pu in .buses"
