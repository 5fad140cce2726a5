"""What a feeder must be: radial, of known buses and lines, with voltage bounds that can be met."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import pandas as pd

from mwtlib.errors import Problem
from mwtlib.validation.frames import Tables, fault, faulty_rows, ids, tuples
from mwtlib.validation.schema import LINE
from mwtlib.wording import listed, quoted, suggestion

_BUS_COLUMNS = {
    "microgrids": ("substation_bus",),
    "lines": LINE[1:],
    "damage": LINE[1:],
    "sites": ("bus",),
    "hydrogen": ("bus",),
}


def feeder_faults(tables: Tables) -> Iterator[Problem]:
    if not len(tables.get("buses", ())):
        return
    buses: dict[str, set[str]] = {name: set() for name in ids(tables, "microgrids.microgrid")}
    for microgrid, bus in tuples(tables["buses"], "microgrid", "bus"):
        if microgrid and bus:
            buses.setdefault(microgrid, set()).add(bus)
    for name, columns in _BUS_COLUMNS.items():
        for column in columns if name in tables else ():
            yield from _unknown_buses(tables[name], column, buses)
    if "lines" in tables:
        trees, closing = trees_of(tables["lines"])
        yield from _loops(tables["lines"], closing) if closing else ()
        yield from _voltages(tables["buses"], trees)
        if "damage" in tables:
            yield from _unknown_lines(tables["damage"], tables["lines"], buses)


def trees_of(lines: pd.DataFrame) -> tuple[nx.utils.UnionFind, list[int]]:
    """The buses that lines join, and the rows whose lines close a loop."""
    trees, closing = nx.utils.UnionFind(), []
    # In the file's order, as tie lines tend to come last.
    for row, (microgrid, one, other) in sorted(zip(lines.index, tuples(lines, *LINE), strict=True)):
        if microgrid and one and other:
            if trees[microgrid, one] == trees[microgrid, other]:
                closing.append(row)
            trees.union((microgrid, one), (microgrid, other))
    return trees, closing


def _unknown_buses(
    frame: pd.DataFrame, column: str, buses: dict[str, set[str]]
) -> Iterator[Problem]:
    pairs = tuples(frame, "microgrid", column)
    for row in faulty_rows(frame, [bus and bus not in buses.get(m, [bus]) for m, bus in pairs]):
        bus = getattr(row, column)
        message = f"unknown bus {quoted(bus)} in microgrid {quoted(row.microgrid)}"
        mend = suggestion(bus, buses[row.microgrid], "add it to buses.csv")
        yield fault(frame, row, column, message, mend)


def _unknown_lines(
    damage: pd.DataFrame, lines: pd.DataFrame, buses: dict[str, set[str]]
) -> Iterator[Problem]:
    joined = {*tuples(lines, *LINE), *tuples(lines, "microgrid", "to_bus", "from_bus")}
    ends = tuples(damage, *LINE)
    unknown = [line not in joined and {*line[1:]} <= buses.get(line[0], set()) for line in ends]
    for row in faulty_rows(damage, unknown):
        one, other = quoted(row.from_bus), quoted(row.to_bus)
        near = sorted(line[2] for line in joined if line[:2] == (row.microgrid, row.from_bus))
        message = f"no line joins buses {one} and {other} in {quoted(row.microgrid)}"
        mend = f"Name a line of lines.csv, which joins {one} to {listed(near) or 'no bus'}"
        yield fault(damage, row, "to_bus", message, mend)


def _loops(lines: pd.DataFrame, closing: list[int]) -> Iterator[Problem]:
    forest = nx.Graph()
    for row in lines.drop(index=closing).itertuples():
        forest.add_edge((row.microgrid, row.from_bus), (row.microgrid, row.to_bus), row=row)
    for row in faulty_rows(lines, lines.index.isin(closing)):
        one, other = (row.microgrid, row.from_bus), (row.microgrid, row.to_bus)
        path = [] if one == other else nx.shortest_path(forest, one, other)
        loop = [row, *(forest.edges[edge]["row"] for edge in nx.utils.pairwise(path))]
        named = [f"{line.from_bus}-{line.to_bus} (row {line.Index})" for line in loop]
        cause = "a duplicate line makes" if len(loop) == 2 else "these lines make"
        message = f"{cause} a loop in microgrid {quoted(row.microgrid)}: {listed(named, most=40)}"
        yield fault(lines, row, None, message, "A feeder must be radial: remove one line of it")


def _voltages(buses: pd.DataFrame, trees: nx.utils.UnionFind) -> Iterator[Problem]:
    """Each tree has a voltage that suits all its buses."""
    if buses["v_min_pu"].max() <= buses["v_max_pu"].min():
        return
    members = defaultdict(list)
    for row in buses.itertuples():
        if row.v_min_pu <= row.v_max_pu and row.microgrid and row.bus:
            members[trees[row.microgrid, row.bus]].append(row)
    for tree in members.values():
        floor, ceiling = max(tree, key=lambda b: b.v_min_pu), min(tree, key=lambda b: b.v_max_pu)
        if floor.v_min_pu > ceiling.v_max_pu:
            message = (
                f"the voltage bounds cannot be met: bus {quoted(floor.bus)} needs at least "
                f"{floor.v_min_pu:g} p.u., but lines join it to bus {quoted(ceiling.bus)} "
                f"(row {ceiling.Index}), which allows at most {ceiling.v_max_pu:g}"
            )
            mend = "Widen v_min_pu or v_max_pu until one voltage suits both, as it must at no load"
            yield fault(buses, floor, "v_min_pu", message, mend)
