"""What a feeder must be: radial, with voltage bounds that can be met."""

from collections import defaultdict

import networkx as nx
import numpy as np

from mwtlib.errors import Problem
from mwtlib.validation.sheets import Sheet
from mwtlib.validation.table_rules import Sheets
from mwtlib.wording import listed, quoted

_MOST_LOOPS_TRACED = 20


def check_feeders(sheets: Sheets, problems: list[Problem]) -> None:
    """Each microgrid is a forest, and each tree has a voltage that suits all its buses."""
    if "lines" not in sheets:
        return
    trees, closing = trees_of(sheets["lines"])
    if closing:
        _loops(sheets["lines"], closing, problems)
    if "buses" in sheets:
        _voltages(sheets["buses"], trees, problems)


def trees_of(lines: Sheet) -> tuple[nx.utils.UnionFind, list[int]]:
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
