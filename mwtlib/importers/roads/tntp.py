"""Road networks in the TNTP format of the Transportation Networks collection."""

import math
import re
from pathlib import Path
from statistics import mode

from mwtlib.importers.roads.tables import Link, Roads, minutes_per_unit, road_tables, to_float
from mwtlib.importers.units import TIME, stated_unit
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.validation.frames import header_key
from mwtlib.wording import quoted, refuse

_COLUMNS = ("init_node", "term_node", "capacity", "length", "free_flow_time")
_TAG = re.compile(r"<([^<>]*)>(.*)")
_WHOLE = re.compile(r"([0-9]{1,18})(\.0*)?")
_STATED_UNIT = re.compile(r"free[ _]flow[ _]time ?[(\[](\w+)[)\]]", re.IGNORECASE)


def tntp_roads(text: str, path: Path, time_unit: str | None) -> Roads:
    """The links of a network file, with the coordinates of the node file beside it."""
    file = str(path)
    metadata, header, rows = _sections(text)
    if not metadata and not header:
        message = "it has neither TNTP's <METADATA> lines nor its ~ header"
        refuse(file, message, "Give the network file, *_net.tntp")
    first_through = _count(metadata, "FIRST THRU NODE", file) or 1
    unit = stated_unit(hint[1], TIME) if (hint := _STATED_UNIT.search(text)) else None
    links = _links(rows, header, file, minutes_per_unit(file, "its times", unit, time_unit))
    if (stated := _count(metadata, "NUMBER OF LINKS", file)) not in (None, len(links)):
        message = f"it holds {len(links):,} links, but <NUMBER OF LINKS> says {stated:,}"
        refuse(file, message, "Restore the missing rows, or correct the number")

    places = _coordinates(path)
    numbers = sorted({int(node) for link in links for node in link[:2]})
    nodes = [
        (str(n), "", *places.get(str(n), (math.nan, math.nan)), n >= first_through) for n in numbers
    ]
    return road_tables(file, links, nodes)


def _sections(text: str) -> tuple[dict[str, tuple[int, str]], list[str], list[tuple[int, str]]]:
    """The metadata, the column names, and the rows of links. Each has its line number."""
    metadata, header = {}, []
    rows: list[tuple[int, str]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        # Tags come first, since a ~ may stand inside one and is then no header.
        if tag := _TAG.match(line):
            metadata[" ".join(tag[1].upper().split())] = number, tag[2].partition("~")[0].strip()
        elif line.startswith("~"):
            names = [
                header_key(name) for name in _cells(re.sub(r"\(.*?\)|\[.*?\]", "", line[1:500]))
            ]
            if not rows and "init_node" in names:
                header = names
        elif _cells(line):
            rows.append((number, line))
    return metadata, header, rows


def _cells(line: str) -> list[str]:
    return line.partition("~")[0].replace(";", " ").split()


def _count(metadata: dict[str, tuple[int, str]], tag: str, file: str) -> int | None:
    if tag not in metadata:
        return None
    row, value = metadata[tag]
    if not (whole := _WHOLE.fullmatch(value)):
        refuse(file, f"<{tag}> is {quoted(value)}", "Write a whole number", row)
    return int(whole[1])


def _links(rows: list[tuple[int, str]], header: list[str], file: str, unit: float) -> list[Link]:
    wanted = ("init_node", "term_node", "free_flow_time")
    names = header if set(wanted) <= set(header) else list(_COLUMNS)
    positions = [names.index(name) for name in wanted]
    links = []
    width = mode([len(_cells(line)) for _, line in rows] or [0])
    for row, line in rows:
        cells = _cells(line)
        tabbed = [cell.strip() for cell in line.partition("~")[0].rstrip("; \t").split("\t")]
        cells = tabbed if len(cells) != width == len(tabbed) else cells
        # A cell too few or too many would shift the time into another column.
        if len(cells) <= max(positions) or len(cells) != width:
            mend = f"Give every link the same columns, beginning {' '.join(names[:5])}"
            refuse(file, f"the row has {len(cells)} cells", mend, row)
        start, end, time = (cells[position] for position in positions)
        for column, cell in zip(wanted, (start, end), strict=False):
            if not _node(cell):
                refuse(file, f"{quoted(cell)} is no node", "Write its number", row, column)
        if not (minutes := to_float(time) * unit) >= 0:
            mend = "Write 0 or more, with a point for decimals, or inf for a closed road"
            refuse(file, f"{quoted(time)} is no time", mend, row, wanted[2])
        links.append((_node(start), _node(end), minutes, True))
    return links


def _node(cell: str) -> str:
    return str(int(whole[1])) if (whole := _WHOLE.fullmatch(cell)) else ""


def _coordinates(network: Path) -> dict[str, tuple[float, float]]:
    """Only maps need them, so a cell that is no number just leaves its node without a place."""
    if not (around := re.fullmatch(r"(.*)net(?:work)?(.*)", network.stem, re.IGNORECASE)):
        return {}
    pattern = rf"(?i){re.escape(around[1])}nodes?({re.escape(around[2])})?\.(tntp|txt)"
    beside = [path for path in sorted(network.parent.iterdir()) if re.fullmatch(pattern, path.name)]
    lines = read_text(beside[0], limits.TABLE_BYTES).split("\n") if beside else []
    rows = (cells[:3] for cells in map(_cells, lines) if len(cells) >= 3)
    places = {_node(node): (to_float(x), to_float(y)) for node, x, y in rows}
    return {node: place for node, place in places.items() if math.isfinite(sum(place))}
