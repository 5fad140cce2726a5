"""The road map, with the routes of a plan or its units in one period."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.journeys import check_period, check_plan, driven_links, position, stays_by_unit
from mwtlib.plots.labels import Labels
from mwtlib.plots.layouts import Places, road_places
from mwtlib.roads import travel_times

_MOST_LABELLED = 60  # on a larger map only the stops are named
_UNIT_RADIUS_PT = 7.5
_ROUTE = "#555555"


def road_map(
    case: Case, plan: Plan | None = None, ax: Axes | None = None, *, period: int | None = None
) -> Axes:
    """Roads, depots, and sites in their microgrid's colour.

    With a plan, the roads that its units drive are the wider the more often they are driven.
    With a period too, the map shows where the units are instead.
    """
    if plan is not None:
        check_plan(case, plan)
    if period is not None:
        check_period(case, period)
    ax = style.axes_or_new(ax, 7, 7)
    places = road_places(case)
    roads = [(places[a], places[b]) for a, b in case.roads[["from_node", "to_node"]].to_numpy()]
    width = 1.5 if len(places) <= _MOST_LABELLED else 0.6
    ax.add_collection(LineCollection(roads, colors=style.GREY, linewidths=width, zorder=1))
    labels = Labels(ax, roads)

    keys = {"Depot": style.key("s", style.INK), **style.microgrid_keys(case, "o")}
    if plan is not None and period is not None:
        keys |= _draw_units(ax, case, plan, period, places)
    elif plan is not None:
        keys |= _draw_routes(ax, case, plan, places)
    # Room for units at every stop keeps the labels still from one period to the next.
    _draw_nodes(ax, case, places, labels, 5.5 if period is None else _UNIT_RADIUS_PT)

    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1, 0.05)
    ax.set_axis_off()
    style.legend_below(ax, keys, columns=min(len(keys), 6) if len(keys) <= 6 else 4)
    return ax


def _draw_nodes(
    ax: Axes, case: Case, places: Places, labels: Labels, stop_radius_pt: float
) -> None:
    colours, depots = style.microgrid_colours(case), dict.fromkeys(case.fleet["depot"])
    names = dict(case.nodes[["node", "name"]].to_numpy())
    sites = case.sites.drop_duplicates(["node", "microgrid"])
    stops = dict.fromkeys([*depots, *sites["node"], *case.stops["node"]])
    others = [node for node in places if node not in stops and len(places) <= _MOST_LABELLED]

    def dot(node: str, marker: str, size: float, colour: str) -> None:
        ax.plot(*places[node], marker, ms=size, color=colour, mec="white", mew=0.7, zorder=3)

    def elbow_room(node: str) -> float:
        return np.sort([np.hypot(*(places[node] - places[stop])) for stop in stops])[:5].sum()

    for node in [*sorted(stops, key=elbow_room), *others]:
        dot(node, "o", 5, "#888888")
        text = f"{node} {names.get(node, '')}".strip()
        if node in stops:
            labels.beside(
                places[node], stop_radius_pt, text, lead=True, fontsize=8, color=style.INK
            )
        else:
            labels.beside(places[node], 2.5, text, lead=True, fontsize=7, color="#777777")
    for node in depots:
        dot(node, "s", 10, style.INK)
    for _, here in sites.groupby("node"):
        # Microgrids that share a node are rings around one another.
        for ring, (node, microgrid) in enumerate(here[["node", "microgrid"]].to_numpy()):
            dot(node, "o", 8.5 + 4 * (len(here) - 1 - ring), colours[microgrid])


def _draw_routes(ax: Axes, case: Case, plan: Plan, places: Places) -> dict[str, Artist]:
    trips = Counter(driven_links(plan, travel_times(case)))
    if not trips:
        return {}
    ends = np.array([(places[a], places[b]) for a, b in trips])
    both_ways = np.array([count + trips[b, a] for (a, b), count in trips.items()])
    widths = 1.2 + 2.3 * both_ways / both_ways.max()
    ax.add_collection(
        LineCollection(list(ends), colors=_ROUTE, linewidths=widths, capstyle="round", zorder=2)
    )
    lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    roomy = lengths > 0.06 * _extent(places)
    for (start, end), width in zip(ends[roomy], widths[roomy], strict=True):
        head = {"arrowstyle": "-|>", "color": _ROUTE, "lw": 0, "mutation_scale": 12 + 2.5 * width}
        tip, tail = (start + share * (end - start) for share in (0.75, 0.25))
        ax.annotate("", tip, tail, arrowprops=head, zorder=2)
    return {"Routes": Line2D([], [], color=_ROUTE, lw=3)}


def _draw_units(ax: Axes, case: Case, plan: Plan, period: int, places: Places) -> dict[str, Artist]:
    times = travel_times(case)
    crowds: Counter[tuple[float, float, bool]] = Counter()
    for stays in stays_by_unit(plan).values():
        x, y = position(stays, period, times, places)
        parked = any(stay.first <= period <= stay.last for stay in stays)
        driving = (crowd for crowd in crowds if not (parked or crowd[2]))
        convoy = (c for c in driving if np.hypot(c[0] - x, c[1] - y) < 0.03 * _extent(places))
        crowds[next(convoy, (x, y, parked))] += 1
    fills = {True: style.PALETTE[6], False: "white"}
    count: dict[str, Any] = {
        "fontsize": 7,
        "weight": "bold",
        "ha": "center",
        "va": "center_baseline",
    }
    for (x, y, parked), units in crowds.items():
        ax.plot(
            x,
            y,
            "h",
            ms=2 * _UNIT_RADIUS_PT,
            mfc=fills[parked],
            mec=style.INK,
            zorder=5,
            gid="units",
        )
        ax.text(x, y, f"×{units}", zorder=6, **count)
    return {
        "Units parked": style.key("h", fills[True], style.INK, 10),
        "Units on the road": style.key("h", fills[False], style.INK, 10),
    }


def _extent(places: Places) -> float:
    return np.ptp(list(places.values()), axis=0).max()
