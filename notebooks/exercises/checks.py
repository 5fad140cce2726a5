"""The checks of the exercises. Each says right or wrong, and gives a hint but not the answer."""

import math
import textwrap
import traceback
from collections.abc import Callable, Iterable
from functools import cache, wraps
from itertools import pairwise, product
from numbers import Real
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import stats

import mwtlib

TASKS = 8
verdicts: dict[int, str] = {}  # by task, from its latest check


class Wrong(Exception):
    """Its text is the hint."""


class Blank(Exception):
    """Its text says what is still missing."""


def task(number: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a check print its verdict, so that a wrong answer never stops the notebook."""

    def decorate(check: Callable[..., None]) -> Callable[..., None]:
        @wraps(check)
        def report(*answers: Any) -> None:
            try:
                check(*answers)
                verdict, hint = "right", ""
            except Blank as blank:
                verdict, hint = "not done yet", str(blank)
            except Wrong as wrong:
                verdict, hint = "wrong", f"Hint: {wrong}"
            verdicts[number] = verdict
            for line in f"Task {number}: {verdict}. {hint}".splitlines():
                print(textwrap.fill(line, 90))  # JupyterLab would break a line inside a word

        return report

    return decorate


def is_right(number: int) -> bool:
    return verdicts.get(number) == "right"


def summary() -> None:
    """Say which tasks are right so far."""
    left = [str(n) for n in range(1, TASKS + 1) if not is_right(n)]
    to_do = f" Still to do: {', '.join(left)}." if left else ""
    print(f"{TASKS - len(left)} of {TASKS} tasks are right.{to_do}")


# What the checks share


def need(condition: Any, hint: str) -> None:
    if not condition:
        raise Wrong(hint)


def filled(name: str, answer: Any) -> Any:
    if answer is ... or answer is None:
        raise Blank(f"Next, give `{name}` a value.")
    return answer


def number(name: str, answer: Any) -> float:
    is_number = isinstance(filled(name, answer), Real) or (
        isinstance(answer, np.ndarray) and answer.shape == () and answer.dtype.kind in "fiu"
    )
    need(is_number, f"`{name}` must be one number, and yours is of type {type(answer).__name__}.")
    return float(answer)


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the student's function returns. An error in it becomes a hint that quotes its line."""
    name = getattr(function, "__name__", "")
    need(hasattr(function, "__code__"), "Give the check your function itself, with no brackets.")
    try:
        result = function(*arguments)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == function.__code__.co_filename]
        where = f" in this line:\n    {own[-1].line}\n" if own and own[-1].line else ". "
        raise Wrong(f"`{name}` stopped{where}{type(error).__name__}: {error}") from None
    if result is ...:
        raise Blank(f"Next, write `{name}`.")
    need(result is not None, f"`{name}` returns nothing. Is a `return` missing?")
    return result


def constraints_of(function: Callable[..., Any], *arguments: Any) -> list[cp.Constraint]:
    made = call(function, *arguments)
    rows = list(made) if isinstance(made, list | tuple) else [made]
    need(
        all(isinstance(row, cp.Constraint) for row in rows),
        "Return one flat list of CVXPY constraints, such as [a <= 1, b <= 1].",
    )
    need(
        all(row.is_dcp() for row in rows),
        "The model must stay linear. Add variables up, and do not multiply one by another.",
    )
    return rows


def allows(rows: list[cp.Constraint]) -> bool:
    """Whether the values that the variables now hold meet these constraints."""
    need(
        all(variable.value is not None for row in rows for variable in row.variables()),
        "Use only the variables that the task names. You need no new ones.",
    )
    return all(row.value() for row in rows)


# Week 1


@task(1)
def task1(path: Any, minutes: Any, trip: Any, first_period: Any) -> None:
    toy = mwtlib.load_case("toy")
    times = mwtlib.travel_times(toy)
    roads = nx.from_pandas_edgelist(toy.roads, "from_node", "to_node")
    need(
        isinstance(filled("path", path), list | tuple) and all(isinstance(n, str) for n in path),
        'Write the path as a list of names, such as ["Depot", "Bridge"].',
    )
    for node in path:
        need(node in roads, f"There is no {node!r}. The nodes are {', '.join(roads)}.")
    need([*path[:1], *path[-1:]] == ["Village", "Pump"], "Begin at Village, and end at Pump.")
    for start, end in pairwise(path):
        need(roads.has_edge(start, end), f"No road joins {start} and {end}.")
    need(
        list(path) == times.path("Village", "Pump"),
        "There is a quicker way. Roads work in both directions, and more roads may take less time.",
    )
    need(
        number("minutes", minutes) == times.minutes.loc["Village", "Pump"],
        "The path is right. Add up the minutes of its roads again.",
    )
    periods = times.periods.loc["Village", "Pump"]
    need(
        number("trip", trip) == periods,
        "A trip is a whole number of periods, and the turbine must have arrived by their end. "
        "How long is one of the toy's periods?",
    )
    need(
        number("first_period", first_period) == 3 + periods + 1,
        "Write down the periods that it spends on the road. It cannot work in any of those.",
    )


@task(2)
def task2(speed_ms: Any, power_kw: Any) -> None:
    for share, shape, scale in (0.2, 2.0, 8.0), (0.9, 3.0, 5.0):
        speed = number("speed_ms(...)", call(speed_ms, share, shape, scale))
        said = f"speed_ms({share}, {shape}, {scale}) gives {speed:.3g}."
        weibull = stats.weibull_min(shape, scale=scale)
        need(speed >= 0, f"{said} Mind the sign: the logarithm of a share is negative.")
        need(
            not math.isclose(speed, weibull.isf(share), rel_tol=1e-3),
            f"{said} That share of the speeds lies above your answer, and it should lie below.",
        )
        need(
            math.isclose(speed, weibull.ppf(share), rel_tol=1e-3),
            f"{said} Put that into F: do you get the share back? Undo the power k with a root.",
        )
    parts = {
        "Between cut-in and rated speed, the line starts at 0 kW, at the cut-in speed.": (6, 11),
        "Below the cut-in speed the blades stand still.": (0, 3),
        "A turbine never gives more than its capacity.": (12, 20),
        "What does a turbine do in a gale?": (26, 40),
    }
    for hint, speeds in parts.items():
        for speed in speeds:
            power = number("power_kw(...)", call(power_kw, float(speed)))
            on_curve = np.interp(speed, [4, 12, 25], [0, 50, 50], right=0)
            need(abs(power - on_curve) < 0.01, f"power_kw({speed}) gives {power:.3g}. {hint}")


@task(3)
def task3(removed: Any, new_probability: Any) -> None:
    names, kw, chance = "ABCD", [0, 28, 40, 46], [0.1, 0.15, 0.35, 0.4]
    reduction = mwtlib.reduce_scenarios(kw, 3, chance)
    kept = {names[s]: p for s, p in zip(reduction.kept, reduction.probabilities, strict=True)}
    is_a_name = isinstance(filled("removed", removed), str) and removed in [*names]
    need(is_a_name, '`removed` must be one capital letter in quotes, from "A" to "D".')
    need(removed != "A", "That is the least likely one. But how far must its probability move?")
    need(removed not in kept, "It has a near neighbour. But how much probability must move?")
    need(
        isinstance(filled("new_probability", new_probability), dict)
        and set(new_probability) == set(kept),
        "`new_probability` must be a dict, with the name of each scenario that is left as a key.",
    )
    given = {name: number(f"new_probability[{name!r}]", new_probability[name]) for name in kept}
    need(abs(sum(given.values()) - 1) < 0.015, "The probabilities must still add up to 1.")
    need(
        all(abs(given[name] - kept[name]) < 1e-6 for name in kept),
        "Do not share the probability out. All of it goes to one scenario: the nearest in kW.",
    )


@task(4)
def task4(dark_buses: Any) -> None:
    feeder = [(1, 2), (2, 3), (3, 4), (4, 5), (6, 2), (7, 6)]
    trials = [  # broken lines, the substation, the dark buses, and a hint
        ([], 1, set(), "No line is broken. Power can flow along a line in either direction."),
        ([(3, 4)], 1, {4, 5}, "A bus is dark if no way of working lines joins it to the grid."),
        ([(4, 5)], 1, {5}, "A bus whose only line is broken must still be in your graph."),
        ([(2, 3), (7, 6)], 1, {3, 4, 5, 7}, "There can be more than one island."),
        ([(1, 2)], 1, {2, 3, 4, 5, 6, 7}, "The piece with power need not be the largest."),
        ([(3, 4)], 5, {1, 2, 3, 6, 7}, "The substation need not be at bus 1."),
    ]
    for broken, substation, dark, hint in trials:
        found = call(dark_buses, list(feeder), list(broken), substation)
        found = list(found) if isinstance(found, Iterable) else [None]
        need(all(isinstance(bus, Real) for bus in found), "Return one set of buses, as in {8, 9}.")
        said = f"dark_buses({feeder}, {broken}, {substation}) gives {sorted(map(int, found))}."
        need(set(found) != set(range(1, 8)) - dark, f"{said} Those are the buses that have power.")
        need(set(found) == dark, f"{said} {hint}")


# Week 2


@task(5)
def task5(unserved_kwh: Any) -> None:
    store = mwtlib.load_case("toy").hydrogen.iloc[0]
    low, usual, full = store.min_kg, store.initial_kg, store.max_kg
    bounds = (
        "The wind is limited. The tank starts at `initial_kg`, and never falls below `min_kg`, "
        "not even after the last period."
    )
    trials = [  # demand, wind, hours, the tank's first level, the kWh not served, and a hint
        ([60, 60], [50, 20], 1, low, 50, bounds),
        ([10, 10], [90, 90], 1, low, 0, "Wind that nobody needs may go unused."),
        ([40] * 6, [0] * 6, 1, usual, 110, "How many kWh does the fuel cell get from one kg?"),
        ([80], [0], 1, usual, 30, "The fuel cell has a largest power."),
        ([0, 40], [20, 0], 1, low, 30, "How many kg does the electrolyser make of one kWh?"),
        ([0, 40], [90, 0], 1, low, 25, "The electrolyser has a largest power."),
        ([40, 0], [0, 20], 1, low, 40, "Hydrogen cannot be used before it is made."),
        ([0, *[50] * 4], [30, *[0] * 4], 1, full, 20, "A full tank takes no more."),
        ([40] * 8, [0] * 8, 0.5, usual, 30, "Both the tank and the result depend on `hours`."),
    ]
    for demand, wind, hours, first_kg, unserved, hint in trials:
        tank = store.copy()
        tank["initial_kg"] = first_kg
        result = call(unserved_kwh, np.array(demand, float), np.array(wind, float), hours, tank)
        kwh = number("unserved_kwh(...)", result)
        said = f"With demand {demand}, wind {wind}, periods of {hours} h and {first_kg:g} kg"
        need(
            math.isfinite(kwh),
            f"{said}, your model has no optimum. Load may be shed and wind may go unused, "
            "but no power is negative.",
        )
        need(kwh > -0.01, f"{said}, you get {kwh:.3g} kWh. Can a negative load be shed?")
        need(abs(kwh - unserved) < 0.01, f"{said}, you get {round(kwh, 2) + 0:g} kWh. {hint}")


@task(6)
def task6(travel_times: Any) -> None:
    periods, trip = 6, np.array([[0, 1, 3], [2, 0, 2], [3, 1, 0]])
    parked = cp.Variable((periods, len(trip)), boolean=True)
    rows = constraints_of(travel_times, parked, trip.copy())

    # Each trial parks the turbine twice: at k in period t, and at j in the later period u.
    visits = product(range(periods), range(len(trip)))
    trials = [(t, k, u, j) for (t, k), (u, j) in product(visits, repeat=2) if t < u]
    allowed = {}
    for t, k, u, j in trials:
        value = np.zeros(parked.shape)
        value[t, k] = value[u, j] = 1
        parked.value = value
        allowed[t, k, u, j] = allows(rows)
    need(
        any(allowed[t, k, u, j] != (u - t > trip[j, k]) for t, k, u, j in trials),
        "A trip can take longer one way than the other. trip[k, j] is the one from k to j.",
    )
    for t, k, u, j in trials:
        said = f"parked[{t}, {k}] = parked[{u}, {j}] = 1, where trip[{k}, {j}] is {trip[k, j]}"
        if u - t > trip[k, j]:
            hint = "A turbine may stay where it is." if k == j else "Is that not time enough?"
            need(allowed[t, k, u, j], f"You forbid {said}. {hint}")
        else:
            hint = "Do your loops reach the first and the last value of both τ and t?"
            need(not allowed[t, k, u, j], f"You allow {said}. That is too fast. {hint}")


@task(7)
def task7(forecast_worth: Any) -> None:
    worth = number("forecast_worth", forecast_worth)
    plan, chance, known = _drought_plans()
    objectives, outages = ([getattr(p, a) for p in known] for a in ("objective", "outage_cost"))
    right = plan.objective - chance @ objectives
    slips = {
        "Knowing more cannot cost more. Which way round do you subtract?": -right,
        "That is a cost. The worth is the difference between two costs.": chance @ objectives,
        "The scenarios are not equally likely.": plan.objective - np.mean(objectives),
        "The trips cost money too. Use `objective`.": plan.outage_cost - chance @ outages,
        "Count the trips in both costs.": plan.objective - chance @ outages,
        "With a forecast the route may differ in each wind. Solve each one by itself.": 0,
    }
    for hint, slip in slips.items():
        need(abs(worth - slip) > 0.5, hint)
    need(
        abs(worth - right) <= 0.5,
        "Solve each scenario by itself, and weight its objective by its probability. "
        "Compare that with the objective of `drought`, not of `toy`.",
    )


@cache
def _drought_plans() -> tuple[mwtlib.Plan, np.ndarray, list[mwtlib.Plan]]:
    toy = mwtlib.load_case("toy")
    drought = toy.replace(buses=toy.buses.assign(outage_cost_per_kwh=[0, 9, 9, 0, 27]))
    winds = [wind for _, wind in toy.wind.groupby("scenario")]
    known = [mwtlib.solve(drought.replace(wind=wind.assign(probability=1.0))) for wind in winds]
    return mwtlib.solve(drought), np.array([wind.probability.iloc[0] for wind in winds]), known


@task(8)
def task8(fair_share: Any, extra_cost: Any) -> None:
    model = mwtlib.build_model(mwtlib.load_case("case-2").with_wind(samples=2, keep=2))
    data, x = model.data, model.decisions
    rows = constraints_of(fair_share, data, x)

    def allows_units(*places: tuple[int, int, Any]) -> bool:
        """Each place is a unit, the site at which it is connected, and the periods."""
        connected, parked = np.zeros(x.connected.shape), np.zeros(x.parked.shape)
        for unit, site, periods in places:
            connected[periods, unit, site] = parked[periods, unit, data.sites.stop[site]] = 1
        x.connected.value, x.parked.value = connected, parked
        return allows(rows)

    always, early, late = slice(None), slice(0, 8), slice(16, None)
    sites = [np.flatnonzero(data.sites.microgrid == g) for g in np.unique(data.sites.microgrid)]
    for name, (first, *_, last) in zip(data.case.microgrids.microgrid, sites, strict=True):
        need(
            allows_units((0, first, 5), (1, last, 5)),
            f"You forbid two turbines in {name}, but two are allowed.",
        )
        need(
            allows_units(*((m, first, early if m < 2 else late) for m in range(4))),
            f"You forbid two turbines in {name} early, and two others later. "
            "The limit holds in each period by itself, so do not add up over the periods.",
        )
        need(
            not allows_units((0, first, always), (1, first, always), (2, first, always)),
            f"You allow three turbines at one site of {name}. Add up over the turbines, "
            "and write the limit for every microgrid. `data.sites.microgrid` counts from 0.",
        )
        for t in range(data.periods):
            need(
                not allows_units((3, first, t), (4, first, t), (5, last, t)),
                f"You allow three turbines at two sites of {name}, in period {t + 1}. "
                "In each period, add up over all the turbines and all the microgrid's sites.",
            )
    need(
        allows_units(*((m, sites[m // 2][0], always) for m in range(6))),
        "You forbid two turbines in each of three microgrids. Each has a limit of its own.",
    )

    if extra_cost is ... or extra_cost is None:
        raise Blank("Your constraint is right. Now solve with it, and give `extra_cost` a value.")
    extra = number("extra_cost", extra_cost)
    free, fair = _case_2_objectives()
    slack = 2e-4 * fair  # each plan is the best only within the solver's gap
    need(abs(extra - fair) > 10 * slack, "That is the whole cost. How much of it is new?")
    need(extra > -slack, "A new rule cannot lower the cost. Which way round do you subtract?")
    need(abs(extra) > slack, "Nothing changed. Does your edit reach `solve`? Count in dollars.")
    need(abs(extra - (fair - free)) <= slack, "Compare two objectives of `case`, in dollars.")


@cache
def _case_2_objectives() -> tuple[float, float]:
    case = mwtlib.load_case("case-2")
    names = case.microgrids.microgrid
    fair = mwtlib.solve(case, constraints=lambda m: [m.connected(name) <= 2 for name in names])
    return mwtlib.solve(case).objective, fair.objective
