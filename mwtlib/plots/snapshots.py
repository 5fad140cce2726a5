"""One period of a plan: the map, the feeders and the tanks."""

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.feeder_diagram import feeders
from mwtlib.plots.maps import road_map
from mwtlib.plots.readings import check_fit, weighted, weights

_MOST_NAMED = 16


def snapshot(case: Case, plan: Plan, period: int, figure: Figure | None = None) -> Figure:
    """Where the units are, which buses are lit and how full the tanks are, as expected values.

    The panels keep their places from period to period, so the pictures make an animation.
    """
    check_fit(case, plan, period)
    figure = figure or pyplot.figure(figsize=(12, 7.6), layout="none")
    figure.set_layout_engine("none")  # a figure that was passed in may have one
    has_stores = not case.hydrogen.empty
    floor = 0.23 if has_stores else 0.07
    road_map(case, plan, figure.add_axes((0.01, 0.09, 0.43, 0.84)), period=period)
    feeders(case, period, plan, figure.add_axes((0.45, floor, 0.54, 0.95 - floor)))
    if has_stores:
        _tanks(figure.add_axes((0.53, 0.05, 0.44, 0.1)), case, plan, period)
    title = (
        f"{plan.name}, period {period} of {case.periods}: "
        f"{plan.restored_percent[period]:.0f}% of demand served"
    )
    figure.suptitle(style.plain(title), x=0.02, ha="left", fontsize=12)
    return figure


def _tanks(ax: Axes, case: Case, plan: Plan, period: int) -> None:
    stores = case.hydrogen
    now = plan.hydrogen[plan.hydrogen["period"] == period]
    expected = weighted(now, "level_kg", weights(plan, None), "name")
    slots, colours = range(len(stores)), stores["microgrid"].map(style.microgrid_colours(case))
    ax.bar(slots, expected[stores["name"]], 0.5, color=colours)
    ax.bar(slots, stores["max_kg"], 0.5, fill=False, edgecolor=style.INK, lw=0.7)
    named = stores["name"] if len(stores) <= _MOST_NAMED else []
    ax.set_xticks(range(len(named)), map(style.plain, named))
    ax.set_ylabel("Hydrogen\nleft (kg)", fontsize=8)
    ax.tick_params(labelsize=8 if len(stores) <= _MOST_NAMED / 2 else 6)
    ax.grid(False)
