"""Roads from networkx graphs and from GraphML, as OSMnx and networkx write it."""

import math
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from mwtlib.errors import CaseError, Problem
from mwtlib.importers.road_tables import MINUTES, Roads, road_tables, to_float
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from mwtlib.validation.sheets import MOST_ALIKE, too_many
from mwtlib.validation.values import BadValue, Notation, to_value
from mwtlib.validation.wording import listed, quoted, refuse, warn

_TIMES = ("minutes", "travel_time", "time", "free_flow_time", "weight")
_NODE, _NAME, _, _, _THROUGH = TABLES["nodes"].columns
_RESAVE = "Write it again with osmnx.save_graphml or networkx.write_graphml"

Edge = tuple[Hashable, Hashable, dict[str, Any]]


def read_graphml(text: str, file: str) -> nx.MultiGraph:
    """The graph with all of its parallel edges."""
    if "<!ENTITY" in text:  # entities can expand a small file beyond any memory
        refuse(file, "it defines XML entities, which are not read", _RESAVE)
    if (edges := text.count("<edge ")) > limits.ROADS or text.count("<node ") > limits.ROADS:
        raise CaseError(too_many(file, "edges or nodes", limits.ROADS))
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
    return graph


def graph_roads(graph: nx.Graph, file: str, time_unit: str, weight: str | None) -> Roads:
    """The edges of a directed graph are one-way roads, and those of any other two-way."""
    if max(len(graph), graph.number_of_edges()) > limits.ROADS:
        raise CaseError(too_many(file, "edges or nodes", limits.ROADS))
    nodes = _nodes(graph, file)
    defaults = graph.graph.get("edge_default", {})  # GraphML's, which networkx does not apply
    edges = [(start, end, defaults | data) for start, end, data in graph.edges(data=True)]
    if weight is None and edges:
        weight, time_unit = _time_attribute(graph, edges, file, time_unit)
    links = []
    problems: list[Problem] = []
    for start, end, data in edges:
        time = data.get(weight)
        if (minutes := to_float(time) * MINUTES[time_unit]) >= 0:
            links.append((nodes[start][0], nodes[end][0], minutes))
        elif len(problems) < MOST_ALIKE:
            fault = "no time" if time is None else f"the time {quoted(time)}"
            message = f"the edge from {quoted(start)} to {quoted(end)} has {fault}"
            mend = "Give it a number of 0 or more, or inf for a closed road"
            problems.append(Problem(file, message, mend, column=weight))
    if problems:
        raise CaseError(*problems)
    return road_tables(file, links, list(nodes.values()), one_way=graph.is_directed())


def _time_attribute(graph: nx.Graph, edges: list[Edge], file: str, unit: str) -> tuple[str, str]:
    """The attribute that holds the times, and their unit."""
    present = {name for _, _, data in edges for name in data}
    name = next((name for name in _TIMES if name in present), None)
    if name is None:
        message = f"its edges have no travel time, only: {listed(sorted(map(str, present))) or '-'}"
        mend = (
            'Give each edge "minutes", or name the attribute with weight=. In OSMnx, call '
            "add_edge_speeds and add_edge_travel_times"
        )
        refuse(file, message, mend)
    from_osmnx = "osmnx" in str(graph.graph.get("created_with")).lower() or bool(
        present & {"osmid", "speed_kph", "highway"}
    )
    own = {"minutes": "min", "travel_time": "s"}.get(name, unit)
    if MINUTES[own] == MINUTES[unit]:
        return name, unit
    insist = f"time_unit={unit!r} with weight={name!r}"
    if name == "travel_time" and not from_osmnx:
        message = f"travel_time is read in {unit!r}, though OSMnx gives that name to seconds"
        warn(Problem(file, message, f"Pass time_unit='s' for seconds, or {insist} to confirm"))
        return name, unit
    whose = "OSMnx's " if name == "travel_time" else "the attribute "
    message = f"{whose}{name} is in {own!r}, so it is read as that and not in {unit!r}"
    warn(Problem(file, message, f"Pass time_unit={own!r} to confirm, or {insist} to overrule"))
    return name, own


def _nodes(graph: nx.Graph, file: str) -> dict[Hashable, tuple[str, str, float, float, bool]]:
    nodes, plain = {}, Notation()
    for node, given in graph.nodes(data=True):
        data = graph.graph.get("node_default", {}) | given
        try:
            nodes[node] = (
                to_value(str(node), _NODE, plain),
                to_value(str(data.get("name") or ""), _NAME, plain),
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
