"""Larger systems for the benchmark, made by repeating a case's region along a highway."""

import numpy as np
import pandas as pd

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
    lines, damage, ends = tables["lines"], tables["damage"], ["from_bus", "to_bus"]
    for microgrid, rows in damage.groupby("microgrid").groups.items():
        drawn = lines[lines.microgrid == microgrid].sample(len(rows), random_state=rng)
        damage.loc[rows, ends] = drawn[ends].to_numpy()
    depots = [f"R{region}-{case.fleet.depot[0]}" for region in range(regions)]
    highway = pd.DataFrame(
        {"from_node": depots[:-1], "to_node": depots[1:], "minutes": LINK_MINUTES, "one_way": False}
    )
    if regions > 1:
        tables["roads"] = pd.concat([tables["roads"], highway], ignore_index=True)
    return case.replace(name=f"{case.name} x {regions}", nodes=case.nodes[:0], **tables)
