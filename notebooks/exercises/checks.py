"""The checks of the exercises. Each says right or wrong, and gives a hint but not the answer.

Students get this file, so it holds no answer: only trials, and the fingerprints of answers.
"""

import hashlib
import math
from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product
from numbers import Real
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
from verdicts import Blank, Wrong, allows, call, constraints_of, filled, need, number, task
from verdicts import is_right as is_right
from verdicts import summary as summary

import mwtlib

FINGERPRINTS = {
    "path": "018cd879d604",
    "minutes": "47abbdb0c0ce",
    "trip": "e64a5d17c3c1",
    "first_period": "d2d0ac0c965e",
    "removed": "c894c599292b",
    "new_probability": "e1fa2e9722ba",
    "forecast_worth": "8bf3081a5dda",
}


def fingerprint(name: str, answer: str | float) -> str:
    """A hash, by which a right answer can be known but not read."""
    text = answer if isinstance(answer, str) else f"{answer:g}"
    return hashlib.sha256(f"{name} = {text}".encode()).hexdigest()[:12]


def is_answer(name: str, answer: str | float) -> bool:
    return fingerprint(name, answer) == FINGERPRINTS[name]


# Week 1


@task(1)
def task1(path: Any, minutes: Any, trip: Any, first_period: Any) -> None:
    roads = nx.from_pandas_edgelist(mwtlib.load_case("toy").roads, "from_node", "to_node")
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
        is_answer("path", ", ".join(path)),
        "There is a quicker way. Roads work in both directions, and more roads may take less time.",
    )
    need(
        is_answer("minutes", number("minutes", minutes)),
        "The path is right. Add up the minutes of its roads again.",
    )
    need(
        is_answer("trip", number("trip", trip)),
        "A trip is a whole number of periods, and the turbine must have arrived by their end. "
        "How long is one of the toy's periods?",
    )
    need(
        is_answer("first_period", number("first_period", first_period)),
        "Write down the periods that it spends on the road. It cannot work in any of those.",
    )


@task(2)
def task2(speed_ms: Any, power_kw: Any) -> None:
    for share, shape, scale in (0.2, 2.0, 8.0), (0.9, 3.0, 5.0):
        speed = number("speed_ms(...)", call(speed_ms, share, shape, scale))
        said = f"speed_ms({share}, {shape}, {scale}) gives {speed:.3g}."
        need(speed >= 0, f"{said} Mind the sign: the logarithm of a share is negative.")
        below = 1 - math.exp(-((min(speed, 1e6) / scale) ** shape))  # the task's F
        need(
            not math.isclose(below, 1 - share, abs_tol=1e-3),
            f"{said} That share of the speeds lies above your answer, and it should lie below.",
        )
        need(
            math.isclose(below, share, abs_tol=1e-3),
            f"{said} Put that into F: do you get the share back? Undo the power k with a root.",
        )
    rising = "Between cut-in and rated speed, the line starts at 0 kW, at the cut-in speed."
    trials = [  # speeds, the kW at each, and a hint
        ((6, 11), (12.5, 43.75), rising),
        ((0, 3), (0, 0), "Below the cut-in speed the blades stand still."),
        ((4,), (0,), rising),
        ((12, 20), (50, 50), "From the rated speed on, it gives its capacity: no more, no less."),
        ((25,), (50,), "It stops only above that speed."),
        ((26, 40), (0, 0), "What does a turbine do in a gale?"),
    ]
    for speeds, powers, hint in trials:
        for speed, on_curve in zip(speeds, powers, strict=True):
            power = number("power_kw(...)", call(power_kw, float(speed)))
            need(abs(power - on_curve) < 0.01, f"power_kw({speed}) gives {power:.3g}. {hint}")


@task(3)
def task3(removed: Any, new_probability: Any) -> None:
    chance = {"A": 0.1, "B": 0.15, "C": 0.35, "D": 0.4}
    is_a_name = isinstance(filled("removed", removed), str) and removed in chance
    need(is_a_name, '`removed` must be one capital letter in quotes, from "A" to "D".')
    need(
        is_answer("removed", removed),
        "That is the least likely one. But how far must its probability move?"
        if removed == min(chance, key=chance.__getitem__)
        else "It has a near neighbour. But how much probability must move?",
    )
    need(
        isinstance(filled("new_probability", new_probability), dict),
        '`new_probability` must be a dict, such as {"F": 0.2, "G": 0.3, "H": 0.5}.',
    )
    given = {name: number(f"new_probability[{name!r}]", p) for name, p in new_probability.items()}
    need(not given.pop(removed, 0), f"{removed} is removed, so it has no probability left.")
    left = [name for name in chance if name != removed]
    need(set(given) == set(left), f"The keys must be the scenarios that are left: {left}.")
    need(abs(sum(given.values()) - 1) < 0.015, "The probabilities must still add up to 1.")
    need(
        is_answer("new_probability", ", ".join(f"{name} {given[name]:g}" for name in left)),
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
    worth = np.round(number("forecast_worth", forecast_worth))
    slips = {  # what each gives, in whole dollars
        2460: "That is a cost. The worth is the difference between two costs.",
        -113: "The scenarios are not equally likely.",
        24: "The trips cost money too. Use `objective`.",
        74: "Count the trips in both costs.",
        0: "With a forecast the route may differ in each wind. Solve each one by itself.",
    }
    if worth in slips:
        raise Wrong(slips[worth])
    need(
        not is_answer("forecast_worth", -worth),
        "Knowing more cannot cost more. Which way round do you subtract?",
    )
    need(
        is_answer("forecast_worth", worth),
        "Solve each scenario by itself, and weight its objective by its probability. "
        "Compare that with the objective of `drought`, not of `toy`.",
    )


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
    case, free = _case_2()
    slack = 2e-4 * free  # each plan is the best only within the solver's gap
    need(extra < free - slack, "That is the whole cost. How much of it is new?")
    need(extra > -slack, "A new rule cannot lower the cost. Which way round do you subtract?")
    need(abs(extra) > slack, "Nothing changed. Does your edit reach `solve`? Count in dollars.")
    # The rule has passed its trials, so it can stand in for ours.
    fair = mwtlib.solve(case, constraints=lambda m: constraints_of(fair_share, m.data, m.decisions))
    need(
        abs(free + extra - fair.objective) <= slack, "Compare two objectives of `case`, in dollars."
    )


@cache
def _case_2() -> tuple[mwtlib.Case, float]:
    case = mwtlib.load_case("case-2")
    return case, mwtlib.solve(case).objective
