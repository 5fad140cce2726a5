"""Plans over time: the paper's Figs. 8 and 9."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.labels import Labels, node_names
from mwtlib.plots.readings import check_fit, stays_by_unit


def timeline(case: Case, plan: Plan, ax: Axes | None = None) -> Axes:
    """Each unit's stays, labelled by road node and coloured by microgrid, and its trips between."""
    check_fit(case, plan)
    units, stays = case.fleet["unit"], stays_by_unit(plan)
    ax = style.axes_or_new(ax, 8, 1.4 + 0.3 * max(len(units), 2))
    colours, labels, names = style.microgrid_colours(case), Labels(ax), node_names(case)
    road: dict[str, Any] = {"color": style.INK, "lw": 1, "ls": ":"}
    for row, unit in enumerate(units):
        ax.plot([0.5, case.periods + 0.5], [row, row], zorder=1, **road)
        for node, microgrid, first, last in stays[unit]:
            middle, length = (first + last) / 2, last - first + 1
            colour = colours.get(microgrid, style.GREY)
            ax.barh(row, length, 0.72, first - 0.5, color=colour, edgecolor="white", zorder=2)
            ink = "white" if colour == style.PALETTE[0] else "black"
            labels.inside(middle, row, length, names[node], color=ink, fontsize=7.5)
    ax.set_yticks(range(len(units)), map(style.plain, units))
    ax.set_ylim(max(len(units), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    style.period_axis(ax, case.periods, f"Period ({case.period_minutes:g} min each)")
    keys = style.microgrid_keys(case, "s")
    keys |= {"Not connected": style.key("s", style.GREY), "On the road": Line2D([], [], **road)}
    style.legend_below(
        ax, keys, columns=6, drop_pt=32, title="A label is the road node where the unit is parked"
    )
    return ax


def restoration(plans: Mapping[Any, Plan], ax: Axes | None = None) -> Axes:
    """The expected share of all demand that each plan serves, period by period."""
    if not plans:
        raise ValueError("plans must map at least one label to a plan")
    ax = style.axes_or_new(ax, 7, 4)
    shares = [plan.restored_percent for plan in plans.values()]
    dashes = cycle(["-", "--", "-.", ":"])
    steps = [
        ax.stairs(share, np.arange(len(share) + 1) + 0.5, baseline=None, color=c, ls=d, lw=1.8)
        for share, c, d in zip(shares, cycle(style.PALETTE), dashes)
    ]
    style.period_axis(ax, max(map(len, shares)), "Period")
    ax.set_ylabel("Demand restored (%)")
    ax.legend(steps, map(style.plain, plans), loc="best")
    return ax
