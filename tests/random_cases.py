"""Small random cases in which any limit of the model may bind."""

import numpy as np
import pandas as pd

from mwtlib import Case


def frame(columns, rows):
    return pd.DataFrame(list(rows), columns=columns.split())


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    periods, scenarios = pick(1, 3, 5, 6, 7), pick(1, 2, 3)
    grids = {f"G{g}": pick(1, 3, 4, 6) for g in range(pick(1, 2))}
    buses = [(g, b) for g, size in grids.items() for b in range(size)]
    lines = [(g, *pick((b, rng.integers(b)), (rng.integers(b), b))) for g, b in buses if b]
    nodes = list(range(pick(2, 4, 5)))
    band, tight = pick(0.1, 0.1, 0.01), pick(0, 0, 0.5)
    tangents = pick((-0.48, 0.48), (-0.48, 0.48), (0, 0.2), (0.1, 0.6), (-0.5, -0.1))

    def rating():
        return rng.uniform(0, 60) if rng.random() < tight else np.inf

    def store(name):
        low, start, high = np.sort(rng.uniform(0, 5, 3))
        powers, efficiencies = (pick(0, 30, 60), pick(20, 60)), pick((0.7, 0.5), (1, 1))
        return name, *pick(*buses), *powers, *efficiencies, 0.03, 33.3, pick(start, high), low, high

    kinds = [(pick("wind", "wind", "diesel"), pick(20, 50), pick(0, 5, 200)) for _ in range(2)]
    units = [(pick(*kinds), pick(*nodes[:2])) for _ in range(pick(0, 1, 2, 3, 4))]
    at_depot = [sum(depot == node for _, depot in units) for node in nodes]
    weights = rng.dirichlet(np.ones(scenarios))
    tables = {
        "microgrids": frame(
            "microgrid substation_bus base_kv substation_kw substation_kvar",
            (
                (g, rng.integers(n), pick(2.4, 12.66), pick(0, 60, 900), pick(0, 20, 900))
                for g, n in grids.items()
            ),
        ),
        "buses": frame(
            "microgrid bus p_kw q_kvar outage_cost_per_kwh v_min_pu v_max_pu "
            "q_per_p_min q_per_p_max",
            (
                (
                    *bus,
                    pick(0, 15, 40, 90),
                    pick(-10, 0, 10, 45),
                    pick(0, 3, 20, 20, 170),
                    1 - band,
                    1 + band,
                    *tangents,
                )
                for bus in buses
            ),
        ),
        "lines": frame(
            "microgrid from_bus to_bus r_ohm x_ohm max_kw max_kvar",
            ((*line, *rng.uniform(0, 2, 2), rating(), rating()) for line in lines),
        ),
        "damage": frame(
            "microgrid from_bus to_bus out_from back_in",
            (
                (*line, min(pick(1, 1, 3), periods), pick(4, 6, np.inf))
                for line in lines
                if rng.random() < 0.4
            ),
        ),
        "profiles": frame(
            "microgrid period load_factor price_per_kwh",
            (
                (g, t + 1, pick(0, 0.5, 1, 1, 1.3), pick(0, 0.2))
                for g in grids
                for t in range(periods)
            ),
        ),
        "roads": frame(
            "from_node to_node minutes one_way",
            ((pick(*nodes[:n]), n, pick(0, 10, 25, 40), rng.random() < 0.2) for n in nodes[1:] * 2),
        ),
        "nodes": frame("node through", ((node, rng.random() < 0.8) for node in nodes)),
        "stops": frame(
            "node max_units", ((n, max(at_depot[n], pick(0, 1, 1, 2, 9))) for n in nodes)
        ),
        "sites": frame(
            "microgrid bus node", ((*bus, pick(*nodes)) for bus in buses if rng.random() < 0.5)
        ),
        "fleet": frame(
            "unit kind capacity_kw travel_cost_per_period depot co2_kg_per_kwh",
            (
                (f"U{u}", *kind, depot, 0.8 * (kind[0] == "diesel"))
                for u, (kind, depot) in enumerate(units)
            ),
        ),
        "hydrogen": frame(
            "name microgrid bus p2h_kw h2p_kw p2h_efficiency h2p_efficiency p2h_kg_per_kwh "
            "h2p_kwh_per_kg initial_kg min_kg max_kg",
            (store(f"H{h}") for h in range(pick(0, 1, 2))),
        ),
        "wind": frame(
            "scenario probability microgrid period available_kw",
            (
                (s, weights[s], g, t + 1, pick(0, 15, 45, 70, 160))
                for s in range(scenarios)
                for g in grids
                for t in range(periods)
            ),
        ),
    }
    return Case(
        name=f"random-{seed}",
        periods=periods,
        period_minutes=pick(15, 30, 60),
        setup_minutes=pick(0, 0, 20),
        wind_limit=pick("site", "microgrid", "turbine"),
        reactive_shedding=pick("free", "proportional"),
        **tables,
    )


def with_uncertain_damage(case, seed):
    """The case with more lines out in some scenarios, and often with a load of its own in one."""
    rng, names = np.random.default_rng([seed, 1]), case.wind.scenario.unique()
    ends = ["microgrid", "from_bus", "to_bus"]
    damaged = set(map(tuple, case.damage[ends].to_numpy()))
    more = [
        (*line, 1, rng.choice([3, np.inf]), name)
        for line in case.lines[ends].to_numpy()
        for name in names
        if tuple(line) not in damaged and rng.random() < 0.35
    ]
    columns = " ".join([*ends, "out_from", "back_in", "scenario"])
    damage = frame(columns, [*case.damage.assign(scenario="")[columns.split()].to_numpy(), *more])
    profiles = case.profiles.assign(scenario="")
    if rng.random() < 0.6:
        own = profiles.assign(scenario=names[-1], load_factor=rng.uniform(0, 1.5, len(profiles)))
        profiles = pd.concat([profiles, own.assign(price_per_kwh=rng.choice([0, 2]))])
    return case.replace(damage=damage, profiles=profiles)


def with_closures(case, seed):
    """The case with some roads closed for a time."""
    rng, roads = np.random.default_rng([seed, 2]), case.roads
    out_from = rng.integers(1, case.periods + 1, len(roads)).astype(float)
    back_in = out_from + rng.choice([1, 2, np.inf], len(roads))
    closes = rng.random(len(roads)) < 0.6
    times = {"out_from": out_from, "back_in": back_in}
    times = {name: np.where(closes, period, np.nan) for name, period in times.items()}
    minutes = roads.minutes + np.arange(len(roads)) / 10  # so that no two roads are the same
    return case.replace(roads=roads.assign(minutes=minutes, **times))
