"""Roads from other tools' files."""

import os
from pathlib import Path

import networkx as nx

from mwtlib.importers.road_graphs import graph_roads, read_graphml
from mwtlib.importers.road_tables import MINUTES, Roads
from mwtlib.importers.tntp import tntp_roads
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.validation.wording import quoted, refuse

_SOURCES = "Give a TNTP network (*_net.tntp), a .graphml file, or a networkx graph"


def read_roads(
    source: str | os.PathLike[str] | nx.Graph, time_unit: str = "min", *, weight: str | None = None
) -> Roads:
    """Read a road network: a TNTP or GraphML path, or a networkx graph.

    `time_unit` ("s", "min" or "h") is the unit of the source's times. `weight` names the edge
    attribute of a graph that holds them. Without it, the first of `minutes`, `travel_time`,
    `time`, `free_flow_time` and `weight` is used; then `minutes` is always in minutes and
    OSMnx's `travel_time` always in seconds, with a warning if `time_unit` says otherwise.
    """
    if not isinstance(time_unit, str) or time_unit not in MINUTES:
        message = f"the time unit {quoted(time_unit)} is not known"
        refuse("read_roads", message, 'Give time_unit "s", "min" or "h"')
    if isinstance(source, nx.Graph):
        return graph_roads(source, "road graph", time_unit, weight)
    if not isinstance(source, str | os.PathLike):
        message = f"a {type(source).__name__} is no road network"
        refuse("read_roads", message, _SOURCES)
    path = Path(source)
    suffix = path.suffix.lower()
    if suffix in (".graphml", ".xml"):
        graph = read_graphml(read_text(path), str(path))
        return graph_roads(graph, str(path), time_unit, weight)
    if suffix not in (".tntp", ".txt"):
        refuse(str(path), "this kind of file is not read", _SOURCES)
    if weight is not None:
        refuse(str(path), "TNTP gives free-flow times only", "Leave weight out")
    return tntp_roads(read_text(path, limits.TABLE_BYTES), path, time_unit)
