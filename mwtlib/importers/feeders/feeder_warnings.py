"""What would surprise whoever solves an imported feeder. Each warning comes with its mend."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from mwtlib.importers.feeders.network import Network, line_names
from mwtlib.importers.feeders.peak_flow import PeakFlow
from mwtlib.wording import listed

if TYPE_CHECKING:
    from mwtlib.importers.feeders.radial import Feeder

_LARGE_ERROR_PU = 0.02  # a fifth of the way from 1 p.u. to the usual lower bound

Warnings = Iterator[tuple[str, str]]
Taps = Mapping[tuple[str, str], float]  # the ratio of each line whose tap is left out


def odd_values(feeder: "Feeder") -> Warnings:
    """Values that a case refuses, or that make it shed load."""
    buses, lines = feeder.buses, feeder.lines
    if negative := list(buses["bus"][buses["p_kw"] < 0]):
        message = f"bus {listed(negative)} has a negative load, which a case does not take"
        yield message, 'To drop that generation, clip .buses["p_kw"] at 0'
    if len(odd := lines[(lines["r_ohm"] < 0) | (lines["x_ohm"] < 0)]):
        named = line_names(zip(odd["from_bus"], odd["to_bus"], strict=True))
        message = f"line {named} has a negative impedance, which a case does not take"
        yield message, "In .lines, merge it with the line that it compensates"
    fixed = buses["bus"][buses["v_min_pu"] >= buses["v_max_pu"]]
    if pinned := list(fixed[~fixed.isin(feeder.microgrids["substation_bus"])]):
        message = f"the voltage of bus {listed(pinned)} may not vary, though it is no substation"
        yield message, "Widen its bounds in .buses, or the model will shed load to hold it"
    loads = buses.groupby("microgrid", sort=False)[["p_kw", "q_kvar"]].sum()
    for station, (kw, kvar) in zip(feeder.microgrids.itertuples(), loads.to_numpy(), strict=True):
        if station.substation_kw < kw or station.substation_kvar < kvar:
            message = (
                f"the substation at bus {station.substation_bus} has {station.substation_kw:,.0f} "
                f"kW and {station.substation_kvar:,.0f} kvar for a load of {kw:,.0f} kW and "
                f"{kvar:,.0f} kvar"
            )
            yield message, "Raise them in .microgrids, or the model will shed load"


def untrue_voltages(feeder: "Feeder", network: Network, taps: Taps) -> Warnings:
    """Where the model's voltages at full load are not those of the source, and why."""
    for microgrid in feeder.microgrids.itertuples():
        if microgrid.base_kv**2 > 0:  # else it is too small to compute with, and a case refuses it
            flow = PeakFlow(microgrid, feeder.buses, feeder.lines)
            yield from _missing_losses(flow, microgrid.microgrid)
            yield from _missing_support(flow, network, taps)


def _missing_losses(flow: PeakFlow, microgrid: str) -> Warnings:
    linear, exact = flow.linear_voltages(), flow.exact_voltages()
    mend = "Check a plan with ac_check. To shrink the error, lower q_kvar by what capacitors supply"
    if exact is None:
        message = (
            f"at full load {microgrid} has no AC power flow without its taps, capacitors and "
            "generators. The model has no losses, so it does not see the voltage collapse"
        )
        yield message, "Check the units of the loads and impedances, and check a plan with ac_check"
        return
    worst = max(exact, key=lambda bus: linear[bus] - exact[bus])
    if linear[worst] - exact[worst] > _LARGE_ERROR_PU:
        message = (
            f"the model has no losses, and on this feeder they matter: at full load it puts bus "
            f"{worst} at {linear[worst]:.3f} p.u., where an AC power flow of the same tables "
            f"gives {exact[worst]:.3f}"
        )
        yield message, mend


def _missing_support(flow: PeakFlow, network: Network, taps: Taps) -> Warnings:
    """If a bound is broken, put back what was left out, to see whether that is the cause."""
    if (worst := flow.furthest_below_bound(flow.linear_voltages())) is None:
        return
    capacitors = [bus for bus in flow.buses if network.buses[bus].capacitor_kvar]
    compensated = {
        bus: kva - 1j * network.buses[bus].capacitor_kvar for bus, kva in flow.loads.items()
    }
    fold = f"lower q_kvar at bus {listed(capacitors)} by the capacitors' kvar"
    lower = f"lower v_min_pu behind {line_names(ends for ends in taps if ends[0] in flow.buses)}"
    for cause, loads, ratios, mend in (
        ("capacitors", compensated, {}, fold),
        ("taps", flow.loads, taps, lower),
        ("capacitors and taps", compensated, taps, f"{fold}, and {lower}"),
    ):
        if flow.furthest_below_bound(flow.linear_voltages(loads, ratios)) is None:
            message = (
                f"at full load the voltage at bus {worst} breaks its bound only because the "
                f"{cause} are left out, so the model will shed load with no damage"
            )
            yield message, f"In .buses, {mend}"
            return
