"""A network's graph, in which all the branches between two buses have become one line.

Three kinds of loop are no real loops: a ring of closed switches, twin lines or transformers, and
a bank of single-phase transformers. Any other loop is refused, since the model needs trees.
"""

import math
from dataclasses import replace

import networkx as nx
from networkx.utils import UnionFind

from mwtlib.importers.feeders.network import Branch, Network, line_names
from mwtlib.validation import limits

_PHASES = 3


def radial_graph(network: Network) -> nx.Graph:
    """A tree for each connected part. Each edge holds its `branch`."""
    graph = nx.Graph()
    graph.add_nodes_from(network.buses)

    # Buses that closed switches join are one busbar. A switch that closes a ring adds nothing.
    busbars = UnionFind()
    for branch in network.branches:
        if branch.impedance == 0 and busbars[branch.start] != busbars[branch.end]:
            busbars.union(*branch.ends)
            graph.add_edge(*branch.ends, branch=branch)

    groups = _groups_in_parallel(network, busbars)
    graph.add_edges_from(group[0].ends for group in groups)
    _refuse_loops(network, graph)
    for group in groups:
        graph.add_edge(*group[0].ends, branch=_as_one(network, group, busbars))
    return graph


def _groups_in_parallel(network: Network, busbars: UnionFind) -> list[list[Branch]]:
    """The branches with an impedance, grouped by the two busbars that they join."""
    groups: dict[frozenset[str], list[Branch]] = {}
    for branch in network.branches:
        start, end = busbars[branch.start], busbars[branch.end]
        # A closed switch beside a line carries all of its current.
        bypassed = start == end and branch.start != branch.end and branch.ratio == 1
        if branch.impedance != 0 and not bypassed:
            groups.setdefault(frozenset((start, end)), []).append(branch)
    return list(groups.values())


def _refuse_loops(network: Network, graph: nx.Graph) -> None:
    # A tree has one edge fewer than it has buses, and each further edge closes a loop.
    loops = len(graph.edges) - len(graph) + nx.number_connected_components(graph)
    if loops:
        network.refuse(
            f"the network is not radial: it has {loops} loop(s), "
            f"one through lines {line_names(nx.find_cycle(graph))}",
            "Open a line of each loop",
        )


def _as_one(network: Network, group: list[Branch], busbars: UnionFind) -> Branch:
    """The line that stands for the group. It has the ends and direction of the first."""
    first, *others = group
    if not others:
        return first
    if moved := [other.ends for other in others if {*other.ends} != {*first.ends}]:
        message = (
            f"closed switches put {line_names(moved)} in parallel with "
            f"{line_names([first.ends])}, so they are one line"
        )
        network.warnings.append((message, "Name that one in damage"))
    for index, other in enumerate(others):
        if busbars[other.start] != busbars[first.start]:  # it was entered the other way round
            others[index] = replace(other, ratio=1 / other.ratio)
    # Units on different phases drive no current round a loop, whatever their taps. A line beside
    # them is the jumper of an open delta, and is dropped.
    units = [branch for branch in (first, *others) if branch.in_bank]
    is_bank = len(units) > 1 and len(group) <= _PHASES
    branches = units if is_bank else [first, *others]

    admittance = sum(1 / branch.impedance for branch in branches)
    cancel_out = not abs(admittance * branches[0].impedance) * limits.MAGNITUDE > 1
    one_tap = all(math.isclose(each.ratio, branches[0].ratio, rel_tol=1e-6) for each in branches)
    if cancel_out or not (one_tap or is_bank):
        network.refuse(
            f"the parallel branches {first.start}-{first.end} drive a current round their loop",
            "Give them one tap ratio and positive impedances, or open one",
        )
    if not one_tap:
        network.left_out.append(f"the unequal taps of the bank {units[0].start}-{units[0].end}")
    if is_bank:
        rating = sum(unit.rating_kva for unit in units)
    else:  # each carries the share that its impedance gives it, and the first to be full counts
        rating = min(each.rating_kva * abs(each.impedance * admittance) for each in branches)
    mean_tap = sum(1 / branch.ratio for branch in branches) / len(branches)
    return replace(first, impedance=1 / admittance, rating_kva=rating, ratio=1 / mean_tap)
