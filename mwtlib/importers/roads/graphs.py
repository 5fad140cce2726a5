"""Roads from networkx graphs and from GraphML, as OSMnx and networkx write it."""

import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from mwtlib.importers.roads.tables import Link, Roads, minutes_per_unit, road_tables, to_float
from mwtlib.importers.units import TIME, has, stated_unit
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from mwtlib.validation.values import BadValue, Notation, to_value
from mwtlib.wording import listed, quoted, refuse

_TIMES = ("minutes", "travel_time", "time", "free_flow_time", "weight")
_NO_TIMES = "length|len|dist|distance|km|metres|meters|miles|speed|maxspeed|kph|mph"
_NODE, _NAME, _, _, _THROUGH = TABLES["nodes"].columns
_RESAVE = "Write it again with osmnx.save_graphml or networkx.write_graphml"

Edge = tuple[Hashable, Hashable, dict[str, Any]]


def read_graphml(text: str, file: str) -> nx.MultiGraph:
    """The graph with all of its parallel edges."""
    if "<!ENTITY" in text:  # entities can expand a small file beyond any memory
        refuse(file, "it defines XML entities, which are not read", _RESAVE)
    edges = text.count("<edge ")
    limits.check_count(file, max(edges, text.count("<node ")), limits.ROADS, "edges or nodes")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # on untyped keys
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    except ParseError as error:
        refuse(file, f"broken XML: {error}", _RESAVE, error.position[0])
    except Exception as error:  # networkx lets out whatever a malformed element happens to cause
        refuse(file, f"this is not GraphML ({quoted(error)})", _RESAVE)
    if graph.number_of_edges() < edges and "<!--" not in text:
        message = "some edges were lost: parallel ones share an id, or it holds several graphs"
        refuse(file, message, _RESAVE)
    for key in re.findall(r"(?s)[<:]key\s(?:[^>]*/>|.*?key>)", text.partition("<graph ")[0]):
        if "default>" in key and not re.search(r"\sfor\s*=\s*.(node|edge|graph)", key):
            message = f"networkx would lose the default of {quoted(key[1:])}"
            refuse(file, message, 'Give that key for="node" or for="edge"')
    return graph


def _defaults(graph: nx.Graph, kind: str) -> dict[str, Any]:
    """GraphML's, which networkx does not apply. Old OSMnx leaves the text "{}" here."""
    return dict(given) if isinstance(given := graph.graph.get(f"{kind}_default"), Mapping) else {}


def graph_roads(graph: nx.Graph, file: str, time_unit: str | None, weight: str | None) -> Roads:
    """The roads of a graph, in minutes, each in the directions that it may be driven."""
    size = max(len(graph), graph.number_of_edges())
    limits.check_count(file, size, limits.ROADS, "edges or nodes")
    defaults = _defaults(graph, "edge")
    edges = [(start, end, defaults | data) for start, end, data in graph.edges(data=True)]
    present = {name for _, _, data in edges for name in data}
    if closures := sorted(present & {"out_from", "back_in"}):
        mend = "Remove it, and add a column of that name to the .roads that you get"
        refuse(file, f"its edges have {closures[0]}, which is not read from a graph", mend)
    from_osmnx = "osmnx" in str(graph.graph.get("created_with")).lower() or bool(
        present & {"osmid", "speed_kph", "highway"}
    )
    nodes = _nodes(graph, file, _crossings(edges) if from_osmnx else {})
    weight, unit = _times(present, from_osmnx, file, time_unit, weight) if edges else ("", 1.0)
    links: list[Link] = []
    for start, end, data, one_way in _directed(graph, edges, from_osmnx, file):
        time = data.get(weight)
        if not (minutes := to_float(time) * unit) >= 0:
            fault = "no time" if time is None else f"the time {quoted(time)}"
            message = f"the edge from {quoted(start)} to {quoted(end)} has {fault}"
            mend = "Give it a number of 0 or more, or inf for a closed road"
            refuse(file, message, mend, column=weight)
        links.append((nodes[start][0], nodes[end][0], minutes, one_way))
    return road_tables(file, links, list(nodes.values()))


def _times(
    present: set[str], from_osmnx: bool, file: str, unit: str | None, weight: str | None
) -> tuple[str, float]:
    """The attribute that holds the times, and the minutes in their unit."""
    name = next((name for name in _TIMES if name in present), None) if weight is None else weight
    mend = (
        'Give each edge "minutes", or name its time with weight=. '
        "In OSMnx, call add_edge_speeds and add_edge_travel_times"
    )
    if name not in present:
        wanted = "travel time" if name is None else quoted(name)
        others = listed(sorted(map(str, present))) or "-"
        refuse(file, f"its edges have no {wanted}, only: {others}", mend)
    if has(name, _NO_TIMES) and not has(name, "time|duration|min|minutes"):
        refuse(file, f"{name} is no time, but a length or a speed", mend)
    stated = "s" if name == "travel_time" and from_osmnx else stated_unit(name, TIME)
    return name, minutes_per_unit(file, f"the attribute {name}", stated, unit)


def _directed(
    graph: nx.Graph, edges: list[Edge], from_osmnx: bool, file: str
) -> Iterator[tuple[Hashable, Hashable, dict[str, Any], bool]]:
    """Each edge in its direction of travel, and whether it is one-way.

    OSMnx writes True and False and gives a two-way street an edge each way. With `all_oneway` it
    keeps OpenStreetMap's own words, and a street is two-way unless they say otherwise. Either way
    it has already turned round a street with `oneway=-1`.
    """
    tags = [
        set(re.findall(r"-?\w+", str(d.get("oneway", d.get("one_way", ""))))) for *_, d in edges
    ]
    as_mapped = from_osmnx and any(tag & {"yes", "no", "-1"} for tag in tags)
    for (start, end, data), tag in zip(edges, tags, strict=True):
        words = {word.lower() for word in tag}
        backwards = bool(words & {"-1", "reverse"})
        one_way = backwards or bool(words & {"true", "yes", "1"})
        if not graph.is_directed():
            ends = {str(start): start, str(end): end}
            way = [str(data.get(key)) for key in ("from", "to")]
            if one_way and set(way) == set(ends):
                start, end = ends[way[0]], ends[way[1]]
            elif one_way:
                message = f"oneway is set for {start}-{end}, but the graph has no directions"
                refuse(file, message, 'Give a directed graph, or give each edge "from" and "to"')
        elif as_mapped or words == {"no"}:
            implied = data.get("junction") == "roundabout" or data.get("highway") == "motorway"
            one_way |= implied and "no" not in words
        else:
            if words & {"false", "0"} and not one_way and not graph.has_edge(end, start):
                message = f"oneway is false for {start}-{end}, but there is no edge back"
                refuse(file, message, "Add that edge, or set oneway to true")
            one_way = True
        if backwards and not from_osmnx:
            start, end = end, start
        yield start, end, data, one_way


def _crossings(edges: list[Edge]) -> dict[Hashable, str]:
    """OpenStreetMap names streets and seldom nodes, so a node is named for the streets at it."""
    streets: dict[Hashable, set[str]] = defaultdict(set)
    for start, end, data in edges:
        name = data.get("name") or data.get("ref")
        if isinstance(name, list | str):  # of several, which GraphML holds as text, take the first
            first = re.match(r"""\[(['"])(.*?)\1[,\]]""", str(name))
            for node in (start, end):
                streets[node].add(first[2] if first else str(name))
    return {node: " & ".join(sorted(names)[:2]) for node, names in streets.items()}


def _nodes(
    graph: nx.Graph, file: str, names: Mapping[Hashable, str]
) -> dict[Hashable, tuple[str, str, float, float, bool]]:
    nodes, plain, defaults = {}, Notation(), _defaults(graph, "node")
    for node, given in graph.nodes(data=True):
        data = defaults | given
        try:
            nodes[node] = (
                to_value(str(node), _NODE, plain),
                to_value(str(data.get("name") or names.get(node, "")), _NAME, plain),
                *_place(data),
                to_value(data.get("through"), _THROUGH, plain),
            )
        except BadValue as fault:
            message = f"node {quoted(node)}: {fault.message}"
            refuse(file, message, fault.mend)
    counts = Counter(row[0] for row in nodes.values())
    if twins := [repr(node) for node, row in nodes.items() if counts[row[0]] > 1]:
        message = f"the nodes {listed(twins)} are the same when written as text"
        refuse(file, message, "Rename them, or merge them")
    return nodes


def _place(data: Mapping[str, Any]) -> tuple[float, float]:
    pos = data.get("pos")
    pairs = [(data.get("x"), data.get("y")), (data.get("lon"), data.get("lat"))]
    if isinstance(pos, tuple | list | np.ndarray) and len(pos) == 2:
        pairs.append((pos[0], pos[1]))
    places = ((to_float(x), to_float(y)) for x, y in pairs)
    return next(((x, y) for x, y in places if math.isfinite(x + y)), (math.nan, math.nan))
