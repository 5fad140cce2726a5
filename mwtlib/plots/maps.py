"""The road map, with the routes of a plan or its units in one period."""

from collections import Counter
from itertools import compress, cycle, pairwise, product
from math import dist
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.bezier import BezierSegment
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import ConnectionStyle, FancyArrowPatch

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.labels import Labels, node_names
from mwtlib.plots.layouts import Places, extent, road_places, spread
from mwtlib.plots.readings import check_fit, position, stays_by_unit
from mwtlib.roads import travel_times
from mwtlib.validation.frames import closures

Look = dict[str, Any]

_MOST_LABELLED = 60  # on a larger map only the stops are named
_UNIT_RADIUS_PT = 7.5
_RING_WIDTH_PT = 2.5
_LOOKS: list[Look] = [  # of the units' routes. A yellow line cannot be seen.
    {"color": colour, "linestyle": dashes}
    for dashes, colour in product(
        ["-", (0, (2.5, 1)), (0, (0.8, 0.8))], [*style.PALETTE[:6], style.PALETTE[7]]
    )
]
_BACKING = {"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.8}  # over roads and arrows


def road_map(
    case: Case,
    plan: Plan | None = None,
    ax: Axes | None = None,
    *,
    period: int | None = None,
    simple: bool = False,
) -> Axes:
    """Roads, depots, and sites in their microgrid's colour. Roads that close are dotted.

    With a plan, each trip is an arrow in its unit's colour and dashes, and the driven roads are
    darker. With a period too, the map shows where the units are. For either, crowded towns are
    drawn apart.

    `simple` untangles a map of many trips. Nodes get their short names, and each unit's first trip,
    from its depot, is only a ring where it ends.
    """
    check_fit(case, plan, period)
    ax = style.axes_or_new(ax, 7, 7)
    places = road_places(case)
    stops = list(dict.fromkeys([*case.fleet["depot"], *case.sites["node"], *case.stops["node"]]))
    small, routed = len(places) <= _MOST_LABELLED, plan is not None and period is None
    if plan is not None and small and stops:
        places = spread(places, stops)
    roads = [(places[a], places[b]) for a, b in case.roads[["from_node", "to_node"]].to_numpy()]
    network = LineCollection(roads, colors="#CCCCCC", lw=1.2 if small else 0.6, zorder=1)
    ax.add_collection(network, autolim=not routed)

    labels, names = Labels(ax, roads), node_names(case)
    elbow_room = {n: sum(sorted(dist(places[n], places[s]) for s in stops)[:5]) for n in stops}
    for node in sorted(stops, key=elbow_room.__getitem__):
        # Room for units at every stop keeps the labels still from one period to the next.
        radius = _UNIT_RADIUS_PT if period or simple else 4.5
        name = names[node][-1 if simple else 0]
        labels.beside(places[node], radius, name, lead=True, fontsize=8, bbox=_BACKING)
    others = [node for node in places if node not in stops] if small and plan is None else []
    for node in others:
        labels.beside(places[node], 2.5, names[node][0], lead=True, fontsize=7, color="#777777")

    def dots(nodes: Any, marker: str, size: float, fill: str, edge: str = "white") -> None:
        xy = np.reshape([places[node] for node in nodes], (-1, 2))
        ax.plot(*xy.T, marker, ms=size, mfc=fill, mec=edge, mew=0.7, zorder=3)

    dots([*stops, *others], "o", 5, "#888888")
    dots(case.fleet["depot"], "s", 10, style.INK)
    keys: dict[str, Artist] = {"Depot": style.key("s", style.INK)}
    out_from, back_in = closures(case.roads)
    closed = (out_from <= period) & (period < back_in) if period else np.isfinite(out_from)
    if np.isfinite(out_from).any():
        look: Look = {"color": style.DAMAGE, "lw": 2, "ls": ":"}
        ax.add_collection(LineCollection([*compress(roads, closed)], gid="closed", **look), False)
        keys["Closed" if period else "Closed at some time"] = Line2D([], [], **look)
    if plan and routed:
        dots(case.sites["node"], "o", 6, "white", style.INK)  # here the colours are the units'
        keys["Site"] = style.key("o", "white", style.INK, 6)
        keys |= _routes(ax, case, plan, places, labels, simple)
    else:
        colours = style.microgrid_colours(case)
        for node, here in case.sites.groupby("node")["microgrid"].unique().items():
            for ring, microgrid in enumerate(here):  # those that share a node are nested rings
                dots([node], "o", 8.5 + 4 * (len(here) - 1 - ring), colours[microgrid])
        keys |= style.microgrid_keys(case, "o")
    if plan is not None and period is not None:
        keys |= _units(ax, case, plan, period, places)

    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.18, 0.07)
    ax.set_axis_off()
    style.legend_below(ax, keys, columns=len(keys) if len(keys) <= 6 else 4)
    return ax


def _routes(
    ax: Axes, case: Case, plan: Plan, places: Places, labels: Labels, simple: bool
) -> dict[str, Artist]:
    times, routes = travel_times(case), stays_by_unit(plan)
    looks = dict(zip(case.fleet["unit"], cycle(_LOOKS)))
    moves = [(u, a, b) for u in looks for a, b in pairwise(routes[u]) if a.node != b.node]
    trips = [(unit, a.node, b.node) for unit, a, b in moves]
    paths = [times.after(a.last).path(a.node, b.node) for _, a, b in moves]
    driven = [[places[node] for node in path] for path in paths if path]
    ax.add_collection(LineCollection(driven, colors="#999999", lw=1.2, zorder=1))
    keys: dict[str, Artist] = {}
    if simple:
        firsts = {unit: (unit, start, end) for unit, start, end in reversed(trips)}
        for trip in firsts.values():
            trips.remove(trip)
        _rings(ax, [(places[end], looks[unit]) for unit, _, end in firsts.values()])
        keys["First stop"] = style.key("o", "white", style.GREY, 9)
        keys["First stop"].set(markeredgewidth=_RING_WIDTH_PT)
    _arrows(ax, trips, places, looks, labels, clear_pt=_UNIT_RADIUS_PT if simple else 2)
    if len(looks) > len(_LOOKS):
        return keys | {f"Colours repeat after {len(_LOOKS)} units": Line2D([], [], ls="")}
    return keys | {unit: Line2D([], [], lw=2, **look) for unit, look in looks.items()}


def _rings(ax: Axes, marks: list[tuple[np.ndarray, Look]]) -> None:
    """A ring of that look at each place. Those at one place lie around one another."""
    inside: Counter[tuple[float, ...]] = Counter()
    for (x, y), look in marks:
        size = 10 + 2.4 * _RING_WIDTH_PT * inside[x, y]
        inside[x, y] += 1
        ring = ax.scatter(x, y, size**2, facecolor="none", lw=_RING_WIDTH_PT, **look)
        ring.set(zorder=3, clip_on=False, gid="first stop")


def _arrows(
    ax: Axes,
    trips: list[tuple[str, str, str]],
    places: Places,
    looks: dict[str, Look],
    labels: Labels,
    clear_pt: float,
) -> None:
    """An arrow for each unit, start and end, which stops `clear_pt` short of both."""
    centre = np.median(list(places.values()) or np.zeros(1), axis=0)
    for number, (unit, start, end) in enumerate(trips):
        (x, y), (dx, dy) = places[start] - centre, places[end] - places[start]
        twins = [{start, end} == set(trip[1:]) for trip in trips]
        apart = min(0.2, 0.7 / sum(twins))
        outwards = x * dy - y * dx  # its sign bends the arrow away from the crowd
        bend = np.copysign(0.2 + apart * sum(twins[:number]), outwards)
        arc = ConnectionStyle.Arc3(bend)
        ends: Any = places[start], places[end]
        arrow = FancyArrowPatch(*ends, shrinkA=clear_pt, shrinkB=clear_pt, connectionstyle=arc)
        arrow.set(arrowstyle="-|>", mutation_scale=12, lw=1.5, gid=unit, **looks[unit])
        ax.add_artist(arrow).set(zorder=4, in_layout=False, clip_on=False, capstyle="butt")
        curve = BezierSegment(arc.connect(*ends).vertices)(np.linspace(0, 1, 12))
        labels.avoid(curve)
        ax.update_datalim(curve)


def _units(ax: Axes, case: Case, plan: Plan, period: int, places: Places) -> dict[str, Artist]:
    times = travel_times(case)
    crowds: Counter[tuple[float, float, bool]] = Counter()
    for stays in filter(None, stays_by_unit(plan).values()):
        x, y = position(stays, period, times, places)
        parked = any(stay.first <= period <= stay.last for stay in stays)
        driving = (crowd for crowd in crowds if not (parked or crowd[2]))
        convoy = (c for c in driving if dist(c[:2], (x, y)) < 0.03 * extent(places))
        crowds[next(convoy, (x, y, parked))] += 1
    fills, size = {True: style.PALETTE[6], False: "white"}, 2 * _UNIT_RADIUS_PT
    for (x, y, parked), units in crowds.items():
        ax.plot(x, y, "h", ms=size, mfc=fills[parked], mec=style.INK, zorder=5, gid="units")
        ax.text(x, y, f"×{units}", size=7, weight=700, ha="center", va="center_baseline", zorder=6)
    return {
        "Units parked": style.key("h", fills[True], style.INK, 10),
        "Units on the road": style.key("h", fills[False], style.INK, 10),
    }
