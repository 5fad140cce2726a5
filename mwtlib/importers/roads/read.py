"""Roads from other tools' files."""

import os
from pathlib import Path

import networkx as nx

from mwtlib.importers.roads.graphs import graph_roads, read_graphml
from mwtlib.importers.roads.tables import Roads
from mwtlib.importers.roads.tntp import tntp_roads
from mwtlib.importers.units import TIME, stated_unit
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import quoted, refuse

_SOURCES = (
    "Give a TNTP network (*_net.tntp), a .graphml file, or a networkx graph. "
    "A table with the columns of roads.csv goes to assemble_case as it is"
)


def read_roads(
    source: str | os.PathLike[str] | nx.Graph,
    time_unit: str | None = None,
    *,
    weight: str | None = None,
) -> Roads:
    """Read a road network: a TNTP or GraphML path, or a networkx graph.

    `weight` names the edge attribute of a graph that holds the times. Without it, the first of
    `minutes`, `travel_time`, `time`, `free_flow_time` and `weight` is used. `time_unit` ("s",
    "min" or "h") is their unit, which you must give if the source states none.
    """
    if time_unit is not None and not (time_unit := stated_unit(typed := time_unit, TIME)):
        refuse("read_roads", f"the time unit {quoted(typed)} is not known", "Give s, min or h")
    if isinstance(source, nx.Graph):
        return graph_roads(source, "road graph", time_unit, weight)
    if not isinstance(source, str | os.PathLike):
        message = f"a {type(source).__name__} is no road network"
        refuse("read_roads", message, _SOURCES)
    path = Path(source).expanduser()
    suffix = path.suffix.lower()
    if suffix in (".graphml", ".xml"):
        graph = read_graphml(read_text(path), str(path))
        return graph_roads(graph, str(path), time_unit, weight)
    if suffix not in (".tntp", ".txt"):
        refuse(str(path), "this kind of file is not read", _SOURCES)
    if weight is not None:
        refuse(str(path), "TNTP gives free-flow times only", "Leave weight out")
    return tntp_roads(read_text(path, limits.TABLE_BYTES), path, time_unit)
