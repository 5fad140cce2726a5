"""A plan in an operator's words: who goes where, what stays dark, and what the fleet saves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import TypeVar

import pandas as pd

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.roads import TravelTimes, travel_times
from mwtlib.validation.frames import closures
from mwtlib.wording import listed

_MOST_WAYPOINTS = 10  # a street map would give hundreds
_MOST_BUSES = 40  # named in one entry; the saved plan has them all
_LEAST_KW = 0.005  # less is a solver's rounding error
_TRICKLE = 0.02  # of a store's largest flow; less would only break up its schedule

_State = TypeVar("_State")


def orders(case: Case, plan: Plan) -> str:
    """Each unit's waits, trips and connections. Units with the same orders share an entry."""
    if plan.routes.empty:
        return "There are no units to give orders to."
    times, names = travel_times(case), dict(case.nodes[["node", "name"]].to_numpy())
    output_kw, convoys = _expected(plan, plan.dispatch, ["unit"], "p_kw"), defaultdict(list)
    for unit, route in plan.routes.sort_values("period", kind="stable").groupby("unit", sort=False):
        convoys[tuple(_steps(case, route, output_kw.loc[unit], times, names))].append(str(unit))
    lines = ["Orders, by period and by hours:minutes from the start, with each unit's expected kW"]
    for steps, units in convoys.items():
        lines.append(f"  {', '.join(units)}")
        lines += [_entry(case, *step) for step in steps]
    return "\n".join(lines)


def hydrogen_schedule(case: Case, plan: Plan) -> str:
    """When each store gives or draws power, and what it then holds. Empty with no store."""
    if plan.hydrogen.empty:
        return ""
    gives, draws, level = (
        _expected(plan, plan.hydrogen, ["name"], column)
        for column in ("h2p_kw", "p2h_kw", "level_kg")
    )
    lines = ["Hydrogen stores, with the expected kW and what is left afterwards"]
    for store in case.hydrogen.itertuples():
        place = f"bus {store.bus} of {store.microgrid}"
        lines.append(f"  {store.name}, at {place}, starts with {store.initial_kg:,.1f} kg")
        flows = pd.DataFrame({"give": gives.loc[store.name], "draw": draws.loc[store.name]})
        is_active = flows >= max(_LEAST_KW, _TRICKLE * flows.to_numpy().max())
        for first, last, _ in _spells(map(tuple, is_active.to_numpy())):
            mean_kw = flows.loc[first:last, is_active.loc[first]].mean()
            actions = [f"{verb} {_kw(kw)}" for verb, kw in mean_kw.items()]
            action = " and ".join(actions) or "stand by"
            if len(actions) > 1:
                action += f", as the {'scenario' if case.differs_by_scenario else 'wind'} decides"
            left_kg = level.at[store.name, last]
            lines.append(_entry(case, first, last, f"{action}; {left_kg:z,.1f} kg left"))
    return "\n".join(lines)


def dark_buses(case: Case, plan: Plan) -> str:
    """The buses that are expected to lose over half their load, by when. Empty if none is."""
    shed_kw = _expected(plan, plan.buses, ["microgrid", "bus"], "shed_kw")
    demand_kw = plan.restored.set_index(["microgrid", "period"])["demand_kw"].sort_index()
    lines = []
    for microgrid, buses in case.buses.groupby("microgrid", sort=False):
        own_kw = shed_kw.loc[microgrid]
        load_factor = demand_kw.loc[microgrid] / buses["p_kw"].sum()  # its mean over the scenarios
        dark: dict[tuple[int, int], list[str]] = defaultdict(list)
        for bus, peak_kw in zip(buses["bus"], buses["p_kw"], strict=True):
            half_kw = peak_kw * load_factor / 2
            for first, last, is_dark in _spells(own_kw.loc[bus] > half_kw + _LEAST_KW):
                if is_dark:
                    dark[first, last].append(bus)
        if dark:
            lines.append(f"  {microgrid}")
        lines += [_entry(case, *spell, _buses(names)) for spell, names in sorted(dark.items())]
    heading = "Buses left dark, which are expected to lose over half their load"
    return "\n".join([heading, *lines]) if lines else ""


def energy_not_served(case: Case, plan: Plan) -> str:
    """The expected energy that is shed, in all and in each microgrid that sheds any."""
    by_microgrid = plan.restored.groupby("microgrid", sort=False)
    kwh = by_microgrid[["demand_kw", "served_kw"]].sum() * case.hours
    shed, demand = kwh["demand_kw"] - kwh["served_kw"], kwh["demand_kw"].sum()
    share = f", {plan.unserved_kwh / demand:z.1%} of demand" if demand else ""
    lines = [f"Energy not served: {plan.unserved_kwh:z,.1f} kWh expected{share}"]
    lines += [f"  {name:<12} {its:,.1f} kWh" for name, its in shed.items() if its >= 0.05]
    return "\n".join(lines)


def saving(plan: Plan, without: Plan) -> str:
    """What the plan saves, travel paid, against the plan `without` any unit."""
    saved = round(without.objective - plan.objective, 2) + 0.0  # never "-0"
    share = f" ({abs(saved) / without.objective:.1%})" if without.objective else ""
    return (
        f"{'Loss' if saved < 0 else 'Saving'} against no units: ${abs(saved):,.0f}{share}, "
        f"travel included\n  With no units the outage costs ${without.objective:,.0f}, "
        f"and {without.unserved_kwh:z,.1f} kWh are not served."
    )


def _expected(plan: Plan, table: pd.DataFrame, ids: list[str], column: str) -> pd.DataFrame:
    """The column's mean over the scenarios, with a row for each id and a column for each period."""
    weights = table["scenario"].astype(object).map(plan.scenarios.set_index("scenario").probability)
    keys = [*(table[name].astype(str) for name in ids), table["period"].astype(int)]
    return (table[column] * weights).groupby(keys).sum().unstack()


def _spells(states: Iterable[_State]) -> Iterator[tuple[int, int, _State]]:
    """The first and last period of each run of one state."""
    last = 0
    for state, run in groupby(states):
        first, last = last + 1, last + len(list(run))
        yield first, last, state


def _entry(case: Case, first: int, last: int, words: str) -> str:
    periods = f"{first}-{last}" if last > first else f"{first}"
    hours = f"{_clock(case, first - 1)}-{_clock(case, last)}"
    return f"    {periods:<6} {hours:<12} {words}"


def _kw(kw: float) -> str:
    return f"{kw:z,.1f} kW"


def _buses(names: list[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, _MOST_BUSES)}"


def _steps(
    case: Case, route: pd.DataFrame, output_kw: pd.Series, times: TravelTimes, names: dict[str, str]
) -> Iterator[tuple[int, int, str]]:
    """The first period, last period and words of each order to one unit."""
    states = route[["node", "microgrid", "bus"]].astype(object)
    spells = list(_spells(map(tuple, states.where(states.notna(), "").to_numpy())))
    nodes = ["", *(node for _, _, (node, _, _) in spells), ""]
    for index, (first, last, (node, microgrid, bus)) in enumerate(spells):
        before, after = nodes[index], nodes[index + 2]
        if bus:
            mean_kw = _kw(output_kw.loc[first:last].mean())
            order = f"connect to bus {bus} of {microgrid}, at {_place(node, names)}: {mean_kw}"
        elif node:
            order = f"wait at {_place(node, names)}"
        elif before and after:
            path = times.after(first - 1).path(before, after)
            order = "; ".join([_trip(path, names), *_closed(case, path, first, last, names)])
        elif before:
            order = f"leave {_place(before, names)}"
        else:  # a unit that starts on the road
            order = f"drive on to {_place(after, names)}" if after else "stay on the road"
        yield first, last, order


def _trip(path: list[str], names: dict[str, str]) -> str:
    if len(path) == 1:
        return f"leave {_place(path[0], names)} and come back"
    between = [names.get(node) or _place(node, names) for node in path[1:-1]]
    way = ", ".join(between) if len(between) <= _MOST_WAYPOINTS else "the fastest roads"
    return f"drive to {_place(path[-1], names)}" + (f", via {way}" if way else "")


def _closed(case: Case, path: list[str], first: int, last: int, names: dict[str, str]) -> list[str]:
    """The roads of a trip that are closed during it. The unit passes before that, or waits."""
    legs, roads = {frozenset(leg) for leg in pairwise(path)}, case.roads
    return [
        f"the road between {_place(a, names)} and {_place(b, names)} is closed from "
        + _clock(case, shuts - 1)
        + (f" to {_clock(case, opens - 1)}" if opens <= case.periods else " on")
        for a, b, shuts, opens in zip(roads.from_node, roads.to_node, *closures(roads), strict=True)
        if shuts <= last and opens > first and {a, b} in legs
    ]


def _place(node: str, names: dict[str, str]) -> str:
    name = names.get(node)
    if name and name != node:
        return f"{name} (node {node})"
    return f"node {node}" if node.isdigit() else node


def _clock(case: Case, periods: int) -> str:
    hours, minutes = divmod(round(periods * case.period_minutes), 60)
    return f"{hours}:{minutes:02}"
