"""The second stage over time: the wind, the stores and the load that is not served."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.readings import Scenario, check_fit, check_scenarios, weighted, weights
from mwtlib.wind import wind_scenarios

_SHARE_THE_WIND = {"site": ["bus"], "microgrid": [], "turbine": ["unit"]}  # within a microgrid


def dispatch(
    case: Case, plan: Plan, scenario: Scenario = None, figure: Figure | None = None
) -> Figure:
    """What flows in each period of the scenario of that name, or else on average.

    Each line is a total over all microgrids. The wind on offer is what the connected turbines
    could make under the paper's eqs. (34) and (35), so it is zero while they are on the road.
    """
    check_fit(case, plan)
    check_scenarios(case, plan)
    weight, periods = weights(plan, scenario), range(1, case.periods + 1)
    figure = figure or pyplot.figure(figsize=(7.5, 6.5), layout="constrained")
    units, stores, shed, tanks = figure.subplots(4, sharex=True)
    edges = np.arange(case.periods + 1) + 0.5

    def total(table: pd.DataFrame, column: str) -> pd.Series:
        return weighted(table, column, weight, "period").reindex(periods, fill_value=0.0)

    blue, orange, green, pink, sky = style.PALETTE[:5]
    output = plan.dispatch.merge(case.fleet[["unit", "kind"]], on="unit")
    wind, diesel = (output[output["kind"] == kind] for kind in ("wind", "diesel"))
    offer = total(_on_offer(case, plan), "kw")
    units.stairs(total(wind, "p_kw"), edges, fill=True, color=sky, label="Wind used")
    units.stairs(offer, edges, baseline=None, color=blue, lw=1.8, label="Wind on offer")
    if len(diesel):
        units.stairs(total(diesel, "p_kw"), edges, color=style.INK, ls="--", label="Diesel")
    burnt, made = total(plan.hydrogen, "h2p_kw"), total(plan.hydrogen, "p2h_kw")
    stores.stairs(burnt, edges, fill=True, color=green, label="Fuel cell")
    stores.stairs(-made, edges, fill=True, color=orange, label="Electrolyser\n(below zero)")
    if plan.edit and len(injected := plan.edit.injections):
        net = total(injected, "p_kw")
        units.stairs(net, edges, baseline=None, color=pink, lw=1.8, label="Injected (net)")
    shed.stairs(total(plan.buses, "shed_kw"), edges, fill=True, color=pink, label="Load not served")
    level = [case.hydrogen["initial_kg"].sum(), *total(plan.hydrogen, "level_kg")]
    tanks.plot(edges, level, color=green, lw=1.8, label="In the tanks")
    tanks.axhline(case.hydrogen["min_kg"].sum(), color=style.INK, ls=":", label="Lowest allowed")
    tanks.set_ylim(bottom=0)

    labels = "Units (kW)", "Stores (kW)", "Outage (kW)", "Hydrogen (kg)"
    for ax, label in zip((units, stores, shed, tanks), labels, strict=True):
        ax.set_ylabel(label)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.align_ylabels()
    style.period_axis(tanks, case.periods, f"Period ({case.period_minutes:g} min each)")
    shown = "mean of all scenarios" if scenario is None else f"scenario {scenario}"
    units.set_title(style.plain(f"{plan.name}, {shown}"))
    return figure


def _on_offer(case: Case, plan: Plan) -> pd.DataFrame:
    """In `kw`, what each group of connected turbines that share the wind could make."""
    turbines = case.fleet.query("kind == 'wind'")[["unit", "capacity_kw"]]
    connected = plan.routes.dropna().merge(turbines, on="unit")
    group = ["period", "microgrid", *_SHARE_THE_WIND[case.wind_limit]]
    offer = connected.groupby(group, as_index=False)[["capacity_kw"]].sum()
    offer = offer.merge(wind_scenarios(case).table())
    return offer.assign(kw=np.minimum(offer["capacity_kw"], offer["available_kw"]))
