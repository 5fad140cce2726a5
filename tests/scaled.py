"""Larger systems for the benchmark, made by repeating a case's region, day or scenarios."""

import numpy as np
import pandas as pd

import mwtlib

LINK_MINUTES = 20  # between neighbouring depots: close, so that the regions compete for units


def repeated(case, regions, seed=0):
    """`regions` copies of the case's grids, roads and fleet, each with its own damage and prices.

    Every copy draws its damaged lines afresh and keeps the case's repair times.
    """
    rng = np.random.default_rng(seed)
    ids = ["microgrid", "node", "from_node", "to_node", "depot", "unit", "name"]
    names = "microgrids buses lines damage profiles roads stops sites fleet hydrogen"

    def copy(table, region):
        return table.assign(**{c: f"R{region}-" + table[c] for c in ids if c in table})

    tables = {
        name: pd.concat([copy(getattr(case, name), r) for r in range(regions)], ignore_index=True)
        for name in names.split()
    }
    tables["buses"]["outage_cost_per_kwh"] = rng.permutation(tables["buses"].outage_cost_per_kwh)
    tables["damage"] = _redrawn(tables["damage"], tables["lines"], ["microgrid"], rng)
    depots = [f"R{region}-{case.fleet.depot[0]}" for region in range(regions)]
    highway = pd.DataFrame(
        {"from_node": depots[:-1], "to_node": depots[1:], "minutes": LINK_MINUTES, "one_way": False}
    )
    if regions > 1:
        tables["roads"] = pd.concat([tables["roads"], highway], ignore_index=True)
    return case.replace(name=f"{case.name} x {regions}", nodes=case.nodes[:0], **tables)


def longer(case, times):
    """The case's load profile, so many times over."""
    profiles = case.profiles
    days = [profiles.assign(period=profiles.period + case.periods * n) for n in range(times)]
    return case.replace(periods=times * case.periods, profiles=pd.concat(days))


def with_more_storms(case, times, seed=0):
    """A case with damage by scenario, so many times over, each time with other broken lines."""
    rng, within = np.random.default_rng(seed), ["scenario", "microgrid"]
    damages = [_redrawn(case.damage, case.lines, within, rng) for _ in range(times)]
    return mwtlib.combine_cases([case.replace(damage=damage) for damage in damages])


def _redrawn(damage, lines, within, rng):
    damage, ends = damage.copy(), ["from_bus", "to_bus"]
    for _, rows in damage.groupby(within):
        drawn = lines[lines.microgrid == rows.microgrid.iloc[0]].sample(len(rows), random_state=rng)
        damage.loc[rows.index, ends] = drawn[ends].to_numpy()
    return damage


def with_a_closed_highway(case):
    """The road 21-8 of the paper's map is closed in the first five periods."""
    is_it = case.roads.from_node.isin(["8", "21"]) & case.roads.to_node.isin(["8", "21"])
    return case.replace(roads=case.roads.assign(back_in=is_it.map({True: 6})))
