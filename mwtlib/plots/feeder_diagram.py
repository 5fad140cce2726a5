"""One-line diagrams of the microgrids in one period."""

from math import ceil, sqrt

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mwtlib.case import Case
from mwtlib.model.data import from_case, islands, positions
from mwtlib.plan import Plan
from mwtlib.plots import style
from mwtlib.plots.labels import Labels, node_names
from mwtlib.plots.layouts import bus_places
from mwtlib.plots.readings import Scenario, check_fit, check_scenarios, weights

Bus = tuple[str, str]  # microgrid, bus

_LIGHT = colormaps["cividis"]  # from dark to lit
_PITCH = np.array([1.16, 1.75])  # from one microgrid's unit square to the next
_MOST_LABELLED = 300  # among more buses, or with a plan, only the sites and the stores are named
_SITE, _STORE = style.PALETTE[2], style.PALETTE[4]


def feeders(
    case: Case,
    period: int = 1,
    plan: Plan | None = None,
    ax: Axes | None = None,
    *,
    scenario: Scenario = None,
) -> Axes:
    """Each feeder with its damaged lines, sites and stores, in that scenario or else on average.

    Without a plan, a bus is as bright as the chance that its substation reaches it. With one, it
    is as bright as the share of its load that is served, and sites show their units. A line that
    is out in only some scenarios has a hollow cross, which grows with that chance. A line whose
    status the plan's edit decided is drawn as decided, whatever the case's damage says.
    """
    check_fit(case, plan, period)
    chance_out, light = _state(case, period, plan, scenario)
    count = len(case.microgrids)
    columns = _columns(count)
    ax = style.axes_or_new(ax, min(5 + 3 * columns, 16), min(1.5 + 1.4 * ceil(count / columns), 16))

    lines = list(zip(_keys(case.lines, "from_bus"), _keys(case.lines, "to_bus"), strict=True))
    places = _places(case, lines)
    segments = np.reshape([(places[a], places[b]) for a, b in lines], (-1, 2, 2))
    out = np.isclose(chance_out, 1)
    maybe = (chance_out > 0) & ~out
    ax.add_collection(LineCollection(list(segments[~out]), colors="#666666", linewidths=1.2))
    ax.add_collection(LineCollection(list(segments[out]), colors=style.DAMAGE, linestyles=":"))
    x, y = segments.mean(axis=1).T
    ax.plot(x[out], y[out], "X", ms=7, color=style.DAMAGE, mew=0, gid="damage")
    crosses = ax.scatter(x[maybe], y[maybe], 15 + 60 * chance_out[maybe], "white", marker="X")
    crosses.set(zorder=3, edgecolor=style.DAMAGE, linewidth=0.8, gid="possible damage")

    xy = np.array([places[bus] for bus in _keys(case.buses)])
    size, colours = 40 if len(xy) <= _MOST_LABELLED else 12, _LIGHT(light)
    ax.scatter(
        xy[:, 0], xy[:, 1], size, colours, edgecolors=style.INK, lw=0.5, zorder=4, gid="buses"
    )
    _annotate(ax, case, period, plan, places, Labels(ax, segments))

    ax.set_xlim(-0.085, (columns - 1) * _PITCH[0] + 1.06)
    ax.set_ylim(-(ceil(count / columns) - 1) * _PITCH[1] - 0.4, 1.4)
    ax.set_axis_off()
    keys = {
        "Lit": style.key("o", _LIGHT(1.0), style.INK, 6),
        **({"Half lit": style.key("o", _LIGHT(0.5), style.INK, 6)} if plan or maybe.any() else {}),
        "Dark": style.key("o", _LIGHT(0.0), style.INK, 6),
        "Damage": style.key("X", style.DAMAGE),
        **({"In some scenarios": style.key("X", "white", style.DAMAGE)} if maybe.any() else {}),
        "Substation": style.key("s", style.GREY),
        "Site": style.key("o", _SITE),
        "Store": style.key("D", _STORE, size=7),
    }
    style.legend_below(ax, keys, columns=len(keys))
    return ax


def _keys(table: pd.DataFrame, column: str = "bus") -> list[Bus]:
    return list(zip(table["microgrid"], table[column], strict=True))


def _places(case: Case, lines: list[tuple[Bus, Bus]]) -> dict[Bus, np.ndarray]:
    places, buses, grid = {}, case.buses, nx.Graph(lines)
    grid.add_nodes_from(_keys(buses))
    roots = _keys(case.microgrids, "substation_bus")
    for number, (microgrid, root) in enumerate(roots):
        own = buses[buses["microgrid"] == microgrid]
        feeder = nx.Graph({bus: [end for _, end in grid[microgrid, bus]] for bus in own["bus"]})
        for bus, xy in bus_places(own, feeder, root).items():
            places[microgrid, bus] = xy + _corner(number, len(roots))
    return places


def _columns(microgrids: int) -> int:
    return ceil(sqrt(microgrids / 5))


def _corner(number: int, microgrids: int) -> np.ndarray:
    row, column = divmod(number, _columns(microgrids))
    return _PITCH * (column, -row)


def _state(
    case: Case, period: int, plan: Plan | None, scenario: Scenario
) -> tuple[np.ndarray, np.ndarray]:
    """The chance that each line is out, and how lit each bus is, from 0 to 1."""
    data, weight = from_case(case), weights(plan or case, scenario)
    differs = case.differs_by_scenario
    if plan and differs:
        check_scenarios(case, plan)
    drawn = positions(weight, data.scenarios) if differs else np.zeros(len(weight), dtype=int)
    in_service = data.lines.in_service[drawn, period - 1]
    demand = data.buses.demand_kw[drawn, period - 1] * (plan is not None)
    served = demand
    if plan:
        now = plan.buses[plan.buses["period"] == period]
        shed = now.pivot(index="scenario", columns=["microgrid", "bus"], values="shed_kw")
        served = demand - shed.loc[list(weight), _keys(case.buses)].to_numpy()
    if plan and plan.edit and plan.edit.in_service is not None:
        lines = case.lines[["microgrid", "from_bus", "to_bus"]].reset_index(names="line")
        decided = plan.edit.in_service.merge(lines).query("period == @period")
        in_service[:, decided["line"]] = decided["in_service"]
    # The share of each bus's load that is served. A bus with none is as lit as its island.
    island = islands(data, in_service)
    supplying = data.substations.bus[data.substations.max_kw > 0]
    light = np.isin(island, island[:, supplying]).astype(float)
    totals = [np.bincount(island.ravel(), kw.ravel())[island] for kw in (served, demand)]
    for part, whole in totals, (served, demand):
        np.divide(part, whole, out=light, where=whole > 0)
    probability = np.array(list(weight.values()))
    return probability @ ~in_service, probability @ light


def _annotate(
    ax: Axes,
    case: Case,
    period: int,
    plan: Plan | None,
    places: dict[Bus, np.ndarray],
    labels: Labels,
) -> None:
    """Mark substations, sites and stores, and name the microgrids and their buses."""
    roots, sites = _keys(case.microgrids, "substation_bus"), _keys(case.sites)
    stores = _keys(case.hydrogen)
    for buses, marker, size, colour in (
        (roots, "s", 13, style.GREY),
        (stores, "D", 12, _STORE),
        (sites, "o", 12, _SITE),
    ):
        xy = np.reshape([places[bus] for bus in buses], (-1, 2))
        ax.plot(*xy.T, marker, ms=size, color=colour, mew=0, zorder=3)

    for number, (microgrid, _) in enumerate(roots):
        x, y = _corner(number, len(roots))
        name = style.plain(microgrid if len(microgrid) <= 12 else microgrid[:11] + "…")
        ax.text(x - 0.05, y + 0.5, name, rotation=90, ha="right", va="center", weight="bold")
        for height in (0.25, 0.5, 0.75):
            labels.beside((x - 0.07, y + height), 5)  # keeps other labels off the name

    connected = [] if plan is None else _keys(plan.routes[plan.routes["period"] == period].dropna())
    names = node_names(case)
    for site, node in zip(sites, case.sites["node"], strict=True):
        units = connected.count(site)
        place = f"node {node}" if names[node][-1] == node else names[node][-1]
        note = f"{units} unit{'s' * (units > 1)}" if units else place
        weight = "bold" if units else "normal"
        labels.beside(
            places[site], 6.5, f"{site[1]} ({note})", lead=True, fontsize=7, weight=weight
        )
    for bus in [*dict.fromkeys([*stores, *roots, *places])]:
        marked = bus in stores or bus in roots
        if bus not in sites:
            text = bus[1] if marked or (len(places) <= _MOST_LABELLED and not plan) else ""
            labels.beside(places[bus], 7 if marked else 3.5, text, fontsize=6.5, color="#555555")
