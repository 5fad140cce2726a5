"""Warnings about what a case may hold, but is probably a slip."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mwtlib.errors import Problem
from mwtlib.validation.feeder_rules import trees_of
from mwtlib.validation.node_slips import node_slips
from mwtlib.validation.sheets import Sheet
from mwtlib.validation.table_rules import Sheets, ids
from mwtlib.wording import listed, quoted, suggestion

_SMALLEST_LIKELY_PEAK_KW = 5.0
_LOWEST_MEDIUM_KV = 1.0


def likely_slips(sheets: Sheets, periods: int) -> Iterator[Problem]:
    """What deserves a warning in a case that has passed its checks."""
    yield from _unreached_sites(sheets)
    yield from node_slips(sheets)
    yield from _untied_buses(sheets)
    yield from _loads_in_megawatts(sheets)
    damage, stores = sheets["damage"], sheets["hydrogen"]
    if len(late := np.flatnonzero(damage["out_from"] > periods)):
        message = f"the damage in row {listed(sorted(damage.rows[late]))} starts after the end"
        yield damage.problem(late[0], "out_from", message, "Count in periods, not in minutes")
    factors = ("p2h_efficiency", "p2h_kg_per_kwh", "h2p_efficiency", "h2p_kwh_per_kg")
    round_trip = np.prod([stores[name] for name in factors], axis=0)
    if len(gaining := np.flatnonzero(round_trip > 1.001)):
        message = f"store {_named(stores, 'name', gaining)} gives back more energy than it takes"
        yield stores.problem(gaining[0], None, message, f"Check {', '.join(factors)}")


def _named(sheet: Sheet, column: str, indices: list[int] | np.ndarray) -> str:
    return listed([quoted(name) for name in dict.fromkeys(sheet[column][indices])])


def _unreached_sites(sheets: Sheets) -> Iterator[Problem]:
    sites, roads = sheets["sites"], sheets["roads"]
    onward = defaultdict(list)
    for one, other, one_way in roads.tuples("from_node", "to_node", "one_way"):
        onward[one].append(other)
        if not one_way:
            onward[other].append(one)
    # A unit may wait at a stop and drive on, even where traffic may not cross it.
    closed = set(sheets["nodes"]["node"][~sheets["nodes"]["through"]])
    closed -= ids(sheets, [("sites", "node"), ("stops", "node"), ("fleet", "depot")])
    reached = set(sheets["fleet"]["depot"])
    frontier = list(reached)
    while frontier:
        new = set(onward[frontier.pop()]) - reached - closed
        reached |= new
        frontier += new
    if reached and (lost := [i for i, node in enumerate(sites["node"]) if node not in reached]):
        message = f"no road from a depot reaches the site at node {_named(sites, 'node', lost)}"
        nodes, node = set(roads["from_node"]) | set(roads["to_node"]), sites["node"][lost[0]]
        mend = suggestion(node, () if node in nodes else nodes, "add a road to it in roads.csv")
        yield sites.problem(lost[0], "node", message, mend)


def _untied_buses(sheets: Sheets) -> Iterator[Problem]:
    buses, (trees, _) = sheets["buses"], trees_of(sheets["lines"])
    fed = {trees[bus] for bus in sheets["microgrids"].tuples("microgrid", "substation_bus")}
    pairs = buses.tuples("microgrid", "bus")
    if untied := [index for index, bus in enumerate(pairs) if trees[bus] not in fed]:
        named = listed([f"{quoted(pairs[i][1])} of {quoted(pairs[i][0])}" for i in untied])
        mend = "Add the missing line to lines.csv; a broken one belongs in damage.csv too"
        yield buses.problem(untied[0], "bus", f"no line ties bus {named} to a substation", mend)


def _loads_in_megawatts(sheets: Sheets) -> Iterator[Problem]:
    buses = sheets["buses"]
    peaks: dict[str, float] = defaultdict(float)
    for microgrid, load in buses.tuples("microgrid", "p_kw"):
        peaks[microgrid] = max(peaks[microgrid], load)
    small = [
        microgrid
        for microgrid, kv in sheets["microgrids"].tuples("microgrid", "base_kv")
        # A house on a low-voltage feeder may well draw a kilowatt or two.
        if 0 < peaks[microgrid] < _SMALLEST_LIKELY_PEAK_KW / (1 if kv >= _LOWEST_MEDIUM_KV else 20)
    ]
    if small:
        message = f"the loads of microgrid {listed([quoted(name) for name in small])} look like MW"
        mend = "If they are, multiply p_kw and q_kvar by 1000"
        yield buses.problem(list(buses["microgrid"]).index(small[0]), "p_kw", message, mend)
