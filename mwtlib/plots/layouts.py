"""Where to draw road nodes and buses: at their coordinates, or else by the graph's shape."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd

from mwtlib.case import Case

Places = dict[str, np.ndarray]

_MOST_STRESSED = 500  # a stress layout of more nodes takes minutes


def road_places(case: Case) -> Places:
    """Longitudes are shrunk so that a kilometre east is as long as a kilometre north."""
    graph = nx.Graph(case.roads[["from_node", "to_node"]].to_numpy().tolist())
    graph.add_nodes_from([*case.fleet["depot"], *case.sites["node"], *case.stops["node"]])
    if not graph:
        return {}
    xy = case.nodes.set_index("node").reindex(list(graph))[["x", "y"]].to_numpy(dtype=float)
    if np.isnan(xy).any():
        return _graph_layout(graph)
    if (abs(xy) <= (180, 85)).all() and np.ptp(xy, axis=0).max() < 20:
        xy = xy * (np.cos(np.radians(xy[:, 1].mean())), 1)
    return dict(zip(graph, xy, strict=True))


def extent(places: Places) -> float:
    return np.ptp(list(places.values()), axis=0).max()


def spread(places: Places, stops: list[str]) -> Places:
    """Push apart the stops that stand too close for their labels. Other nodes move with them."""
    start = xy = np.array([places[stop] for stop in stops])
    room = extent(places) * min(0.16, 0.6 / np.sqrt(len(stops)))
    for _ in range(40):
        apart = xy[:, None] - xy
        distance = np.linalg.norm(apart, axis=2, keepdims=True)
        xy = xy + 0.2 * (apart * (room - distance).clip(0) / (distance + 1e-12)).sum(axis=1)
    pulls = {node: 1 / (((start - at) ** 2).sum(axis=1) + 1e-30) for node, at in places.items()}
    return {node: at + np.average(xy - start, 0, pulls[node]) for node, at in places.items()}


def _graph_layout(graph: nx.Graph) -> Places:
    if len(graph) > _MOST_STRESSED:
        parts = list(nx.connected_components(graph))
        graph.add_edges_from((max(part), min(following)) for part, following in pairwise(parts))
        return _pivot_layout(graph)
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    names = list(graph)
    return nx.kamada_kawai_layout(graph, dist=pd.DataFrame(hops, names, names).to_dict())


def _pivot_layout(graph: nx.Graph) -> Places:
    """Classical scaling of the hops to a few dozen nodes (Brandes and Pich 2007)."""
    nodes = list(graph)
    reaches = [nx.shortest_path_length(graph, pivot) for pivot in nodes[:: len(nodes) // 40]]
    squares = pd.DataFrame(reaches)[nodes].to_numpy(dtype=float).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    return dict(zip(nodes, axes[:, :2] * np.sqrt(strengths[:2]), strict=True))


def bus_places(buses: pd.DataFrame, feeder: nx.Graph, root: str) -> Places:
    """One microgrid's buses in the unit square, by the columns x and y if they are complete."""
    given = buses.set_index("bus").reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce")
    xy = given.to_numpy(dtype=float)
    if not np.isfinite(xy).all():
        tree = _tree_layout(feeder, root)
        xy = np.array([tree[bus] for bus in given.index], dtype=float)
    span = np.ptp(xy, axis=0)
    scaled = np.where(span > 0, (xy - xy.min(axis=0)) / np.where(span > 0, span, 1), 0.5)
    return dict(zip(given.index, scaled, strict=True))


def _tree_layout(feeder: nx.Graph, root: str) -> dict[str, tuple[int, int]]:
    """Depth runs to the right. The longest branch keeps its row; the others start new ones."""
    places: dict[str, tuple[int, int]] = {}
    row = 0
    for start in (root, *feeder):
        if start in places:
            continue
        tree = nx.bfs_tree(feeder, start)
        height: dict[str, int] = {}
        for bus in reversed(list(tree)):
            height[bus] = 1 + max((height[child] for child in tree[bus]), default=0)
        stack = [(start, 0)]
        while stack:
            bus, depth = stack.pop()
            places[bus] = depth, row
            stack += [(child, depth + 1) for child in sorted(tree[bus], key=height.__getitem__)]
            row -= not tree[bus]
    return places
