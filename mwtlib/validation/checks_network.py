"""Checks on the shape of the feeders, and doubts about what is legal but probably a slip."""

import re
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np

from mwtlib.errors import Problem
from mwtlib.validation.checks import Sheets, ids
from mwtlib.validation.sheets import Sheet
from mwtlib.validation.wording import listed, quoted, suggestion

_MOST_LOOPS_TRACED = 20
_SMALLEST_LIKELY_PEAK_KW = 5.0
_LOWEST_MEDIUM_KV = 1.0
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!"}


def check_feeders(sheets: Sheets, problems: list[Problem]) -> None:
    """Each microgrid is a forest, and each tree has a voltage that suits all its buses."""
    if "lines" not in sheets:
        return
    trees, closing = _trees(sheets["lines"])
    if closing:
        _loops(sheets["lines"], closing, problems)
    if "buses" in sheets:
        _voltages(sheets["buses"], trees, problems)


def _trees(lines: Sheet) -> tuple[nx.utils.UnionFind, list[int]]:
    """The buses that lines join, and the lines that close a loop."""
    trees, closing = nx.utils.UnionFind(), []
    ends = lines.tuples("microgrid", "from_bus", "to_bus")
    for index in np.argsort(lines.rows).tolist():  # tie lines tend to come last in a file
        microgrid, one, other = ends[index]
        if not all(ends[index]):
            continue
        if trees[microgrid, one] == trees[microgrid, other]:
            closing.append(index)
        trees.union((microgrid, one), (microgrid, other))
    return trees, closing


def _loops(lines: Sheet, closing: list[int], problems: list[Problem]) -> None:
    ends, left_out = lines.tuples("microgrid", "from_bus", "to_bus"), set(closing)
    forest = nx.Graph()
    for index, (microgrid, one, other) in enumerate(ends):
        if index not in left_out:
            forest.add_edge((microgrid, one), (microgrid, other), index=index)
    mend = "A feeder must be radial: remove one line of the loop"
    for index in closing[:_MOST_LOOPS_TRACED]:
        microgrid, one, other = ends[index]
        path = (
            [] if one == other else nx.shortest_path(forest, (microgrid, one), (microgrid, other))
        )
        loop = [index, *(forest.edges[edge]["index"] for edge in nx.utils.pairwise(path))]
        named = [f"{ends[i][1]}-{ends[i][2]} (row {lines.rows[i]})" for i in loop]
        fault = "a duplicate line makes" if len(loop) == 2 else "these lines make"
        message = f"{fault} a loop in microgrid {quoted(microgrid)}: {listed(named, most=40)}"
        problems.append(lines.problem(index, None, message, mend))
    if more := closing[_MOST_LOOPS_TRACED:]:
        message = f"more loops close in rows {listed([lines.rows[index] for index in more])}"
        problems.append(lines.problem(more[0], None, message, mend))


def _voltages(buses: Sheet, trees: nx.utils.UnionFind, problems: list[Problem]) -> None:
    low, high = buses["v_min_pu"], buses["v_max_pu"]
    members = defaultdict(list)
    for index, bus in enumerate(buses.tuples("microgrid", "bus")):
        if low[index] <= high[index] and all(bus):
            members[trees[bus]].append(index)
    for tree in members.values():
        floor, ceiling = max(tree, key=low.__getitem__), min(tree, key=high.__getitem__)
        if low[floor] > high[ceiling]:
            message = (
                f"the voltage bounds cannot be met: bus {quoted(buses['bus'][floor])} needs at "
                f"least {low[floor]:g} p.u., but lines join it to bus "
                f"{quoted(buses['bus'][ceiling])} (row {buses.rows[ceiling]}), which allows at "
                f"most {high[ceiling]:g}"
            )
            mend = "Widen v_min_pu or v_max_pu until one voltage suits both, as it must at no load"
            problems.append(buses.problem(floor, "v_min_pu", message, mend))


def doubts(sheets: Sheets, periods: int) -> Iterator[Problem]:
    """What deserves a warning in a case that has passed its checks."""
    yield from _unreached_sites(sheets)
    yield from _idle_stops(sheets)
    yield from _twin_nodes(sheets)
    yield from _untied_buses(sheets)
    yield from _loads_in_megawatts(sheets)
    roads, damage, stores = sheets["roads"], sheets["damage"], sheets["hydrogen"]
    for column in ("from_node", "to_node"):  # elsewhere such an id is unknown, which is an error
        if broken := [i for i, node in enumerate(roads[column]) if node in _SPREADSHEET_ERRORS]:
            message = f"node {_named(roads, column, broken)} looks like a spreadsheet's error"
            yield roads.problem(broken[0], column, message, "Mend the formula behind it")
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


def _idle_stops(sheets: Sheets) -> Iterator[Problem]:
    stops = sheets["stops"]
    used = ids(
        sheets,
        [("roads", "from_node"), ("roads", "to_node"), ("sites", "node"), ("fleet", "depot")],
    )
    if idle := [index for index, node in enumerate(stops["node"]) if node not in used]:
        message = f"no road, site or depot is at node {_named(stops, 'node', idle)}"
        mend = suggestion(stops["node"][idle[0]], used, "remove the row")
        yield stops.problem(idle[0], "node", message, mend)


def _twin_nodes(sheets: Sheets) -> Iterator[Problem]:
    """Any name makes a road node, so a slip in one quietly cuts a road."""
    roads, spellings = sheets["roads"], defaultdict(list)
    for node in sorted(ids(sheets, [("roads", "from_node"), ("roads", "to_node")])):
        spellings[re.sub(r"(?<=\w)[\s_-]+", " ", node.casefold())].append(node)
    if twins := [nodes for nodes in spellings.values() if len(nodes) > 1]:
        named = listed([" and ".join(map(quoted, nodes)) for nodes in twins])
        row = ((roads["from_node"] == twins[0][-1]) | (roads["to_node"] == twins[0][-1])).argmax()
        message = f"{named} are different nodes, though only letter case or spacing parts them"
        yield roads.problem(int(row), None, message, "If they are one place, spell them alike")


def _untied_buses(sheets: Sheets) -> Iterator[Problem]:
    buses, (trees, _) = sheets["buses"], _trees(sheets["lines"])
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
