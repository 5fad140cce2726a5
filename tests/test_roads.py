from itertools import pairwise, permutations
from math import ceil, inf

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, travel_times
from mwtlib.validation import limits
from tests.toy import toy_case


def times_on(roads, **changes):
    return travel_times(toy_case(roads=f"from_node,to_node,minutes,one_way;{roads}", **changes))


@pytest.mark.parametrize(
    ("roads", "changes", "periods"),
    [
        ("D,x,10,no; x,y,10,no; y,A,10,no", {}, 1),  # rounded once, not link by link
        ("D,A,30.01,no", {}, 2),
        ("D,A,0,no", {}, 1),
        ("D,x,0,no; x,A,45,no", {}, 2),
        ("D,A,100,no; A,D,50,no; D,A,70,no", {}, 2),
        ("D,x,0.1,no; x,A,0.2,no", {"period_minutes": 0.3}, 1),
        ("D,x,10,no; x,A,10,no", {"setup_minutes": 40}, 2),
        ("A,D,10,yes", {}, inf),
    ],
)
def test_trip_from_the_depot(roads, changes, periods):
    assert times_on(roads + "; A,B,30,no", **changes).periods.loc["D", "A"] == periods


def test_one_way_roads_make_the_way_back_another():
    times = times_on("D,A,10,yes; A,B,40,yes; B,D,40,yes")
    assert (times.minutes.loc["D", "A"], times.minutes.loc["A", "D"]) == (10, 80)
    assert times.path("A", "D") == ["A", "B", "D"]


def test_a_stop_out_of_reach_has_no_path():
    times = times_on("D,A,10,no; B,x,10,no")
    assert times.minutes.loc["D", "B"] == times.periods.loc["D", "B"] == inf
    assert times.path("D", "B") == []
    assert times.path("B", "B") == ["B"]
    assert np.diag(times.periods).tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="'x' is not a stop"):
        times.path("D", "x")


def test_stops_are_depots_sites_and_listed_nodes_in_natural_order():
    roads = "D,A,10,no; A,B,10,no; B,10,5,no; 10,9,5,no; 9,8,5,no"
    assert times_on(roads, stops="node,max_units; 10,1; 9,1").stops == ("9", "10", "A", "B", "D")


def test_a_closed_node_is_driven_around():
    times = times_on("D,x,1,no; x,A,1,no; D,A,200,no; A,B,1,no", nodes="node,through; x,no")
    assert times.path("D", "A") == ["D", "A"]
    assert times.minutes.loc["D", "A"] == 200


@pytest.mark.parametrize(
    ("bypass", "periods", "path"),
    [("; D,B,300,no", 3, "DAB"), ("", 3, "DAB"), ("; D,B,60,no", 2, "DB")],
)
def test_a_closed_stop_is_a_short_cut_that_costs_a_call(bypass, periods, path):
    times = times_on("D,A,10,no; A,B,10,no" + bypass, nodes="node,through; A,no")
    assert times.periods.loc["D", "B"] == periods
    assert times.path("D", "B") == list(path)


def test_no_stops_at_all():
    assert travel_times(toy_case(sites=None, fleet=None, roads=None)).periods.shape == (0, 0)


@pytest.mark.parametrize("seed", range(8))
def test_matches_networkx_on_random_roads(seed):
    rng = np.random.default_rng(seed)
    names = list("DABuvwxy")
    links = [pair for pair in permutations(names, 2) if rng.random() < 0.3] + list(pairwise(names))
    roads = pd.DataFrame(links, columns=["from_node", "to_node"]).drop_duplicates()
    roads = roads.assign(minutes=rng.integers(0, 90, len(roads)), one_way=True)
    closed = {name for name in names if rng.random() < 0.3}
    nodes = pd.DataFrame({"node": names, "through": [name not in closed for name in names]})
    stops = pd.DataFrame({"node": names[:6]})
    times = travel_times(toy_case(roads=roads, nodes=nodes, stops=stops, setup_minutes=5))

    graph = nx.from_pandas_edgelist(roads, "from_node", "to_node", "minutes", nx.DiGraph)
    calls = nx.DiGraph()
    calls.add_nodes_from(times.stops)
    for start, end in permutations(times.stops, 2):
        usable = graph.subgraph(set(names) - closed | {start, end})
        if nx.has_path(usable, start, end):
            minutes = nx.shortest_path_length(usable, start, end, "minutes")
            calls.add_edge(start, end, weight=ceil((minutes + 5) / 30) + 1)
    expected = nx.floyd_warshall(calls)
    for start, end in permutations(times.stops, 2):
        assert times.periods.loc[start, end] == expected[start][end] - 1
        if path := times.path(start, end):
            assert nx.path_weight(graph, path, "minutes") == times.minutes.loc[start, end]


def test_too_many_stops_on_too_large_a_map_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "SEARCHED_NODES", 11)
    with pytest.raises(CaseError, match="limit of 11 stops x nodes"):
        times_on("D,x,1,no; x,A,1,no; A,B,1,no")
