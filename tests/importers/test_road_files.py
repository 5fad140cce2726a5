import math

import networkx as nx
import pandas as pd
import pytest

import mwtlib
from mwtlib import CaseError, read_roads
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from tests.imported import INPUTS, SAMPLES, edited, public

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")

TNTP = {"1>3": 0, "3>2": 1.5, "2>4": 2, "3>4": 20, "4>3": 21, "5>4": 6}
OSM = {"9007199254740993>12": 1.5, "12>13": 0.5}


def minutes(roads):
    return {f"{road.from_node}>{road.to_node}": road.minutes for road in roads.roads.itertuples()}


def test_tntp_links_are_one_way_and_may_be_zero_parallel_or_closed():
    roads = read_roads(SAMPLES / "village_net.tntp", "min")
    assert minutes(roads) == TNTP
    assert roads.roads.one_way.all()
    assert list(roads.nodes.through) == [False, False, True, True, True]
    assert [list(roads.roads), list(roads.nodes)] == [TABLES[t].names for t in ("roads", "nodes")]


def test_no_path_crosses_a_zone():
    feeder = mwtlib.read_feeder(SAMPLES / "village.m")
    case = mwtlib.assemble_case(
        feeder, read_roads(SAMPLES / "village_net.tntp", "min"), sites={2: 4}, depot=1
    )
    assert mwtlib.travel_times(case).path("1", "4") == ["1", "3", "4"]


@pytest.mark.parametrize(("unit", "expected"), [("s", 20 / 60), ("min", 20), ("h", 1200)])
def test_tntp_time_units(unit, expected):
    assert minutes(read_roads(SAMPLES / "village_net.tntp", unit))["3>4"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "change",
    [
        ("\t;", ""),
        ("\t;", ";"),
        ("\t", " "),
        ("THRU NODE> 3", "THRU NODE> 3 ~ the first junction"),
        ("capacity\tlength", "capacity (veh/h)\tlength [km]"),
        ("\t5\t4\t", "~ a remark\n\t5.0\t04\t"),
        ("~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time", "~ Init node Term node"),
    ],
)
def test_other_tntp_spellings_read_alike(tmp_path, change):
    roads = read_roads(edited("village_net.tntp", tmp_path, change), "min")
    assert (minutes(roads), roads.nodes.through.sum()) == (TNTP, 3)


def test_tntp_columns_follow_the_header(tmp_path):
    path = edited(
        "village_net.tntp", tmp_path, ("length\tfree_flow_time", "free_flow_time\tlength")
    )
    assert set(read_roads(path, "min").roads.minutes) == {7}


def test_a_unit_in_the_tntp_header_is_not_ignored(tmp_path):
    path = edited("village_net.tntp", tmp_path, ("Flow Time", "Flow Time (h)"))
    assert minutes(read_roads(path))["2>4"] == 120
    with pytest.raises(CaseError, match="time_unit is 'min', but the source says 'h'"):
        read_roads(path, "min")
    assert minutes(read_roads(path, "h"))["2>4"] == 120
    path = edited("village_net.tntp", tmp_path, ("Flow Time", "Flow Time (Std)"))
    with pytest.raises(CaseError, match="Pass time_unit="):
        read_roads(path)
    assert minutes(read_roads(path, "h"))["2>4"] == 120


def test_the_node_file_gives_the_coordinates_that_are_numbers(tmp_path):
    path = edited("village_net.tntp", tmp_path)
    (tmp_path / "village_node.tntp").write_text("Node X Y ;\n2 -96.5 43.5 ;\n", encoding="utf-8")
    assert list(read_roads(path, "min").nodes.dropna().iloc[0]) == ["2", "", -96.5, 43.5, False]
    (tmp_path / "village_node.tntp").write_text("Node X Y ;\n2 west 43.5 ;\n", encoding="utf-8")
    assert read_roads(path, "min").nodes.x.isna().all()


@pytest.mark.parametrize(
    ("sample", "old", "new", "message"),
    [
        ("village_net.tntp", "\t1.5\t", "\t1,5\t", "row 10, column free_flow_time: '1,5'"),
        ("village_net.tntp", "\t1.5\t", "\t-1\t", "row 10, column free_flow_time"),
        ("village_net.tntp", "\t1.5\t", "\tnan\t", "row 10, column free_flow_time"),
        ("village_net.tntp", "\t7\t1.5\t", "\t1.5\t", "row 10: the row has 5 cells"),
        ("village_net.tntp", "\t5\t4\t", "\tfive\t4\t", "row 16, column init_node"),
        ("village_net.tntp", "LINKS> 8", "LINKS> 9", "holds 8 links"),
        ("village_net.tntp", "NODE> 3", "NODE> x", "row 3: <FIRST THRU NODE>"),
        ("village.graphml", '<data key="d5">30.0</data>', "", "'12' to '13' has no time"),
        ("village.graphml", ">30.0<", ">-30<", "'12' to '13' has the time '-30'"),
        ("village.graphml", '"travel_time"', '"lanes"', "add_edge_travel_times"),
        ("village.graphml", 'id="1"', 'id="0"', "edges were lost"),
        ("village.graphml", "</graph>", "", "row 19: broken XML"),
        ("village.graphml", 'key="d4"', 'key="d9"', "not GraphML"),
        ("village.graphml", "<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml ', "entities"),
    ],
)
def test_faults_are_named(tmp_path, sample, old, new, message):
    with pytest.raises(CaseError, match=message):
        read_roads(edited(sample, tmp_path, (old, new)), "s")


@pytest.mark.parametrize(
    ("name", "nodes", "links", "zones"), [("SiouxFalls", 24, 76, 0), ("Anaheim", 416, 914, 38)]
)
def test_published_networks(name, nodes, links, zones):
    roads = read_roads(public(f"{name}_net.tntp"), "min")
    assert (len(roads.nodes), len(roads.roads), sum(~roads.nodes.through)) == (nodes, links, zones)


def test_osmnx_strings_become_numbers_and_the_fastest_parallel_edge_stays():
    roads = read_roads(SAMPLES / "village.graphml", "s")
    assert minutes(roads) == pytest.approx(OSM)
    assert list(roads.nodes.iloc[0]) == ["9007199254740993", "", -86.8, 33.5, True]


def test_osmnx_seconds_are_never_taken_for_minutes():
    assert minutes(read_roads(SAMPLES / "village.graphml")) == pytest.approx(OSM)
    for weight in (None, "travel_time"):
        with pytest.raises(CaseError, match="time_unit is 'min', but the source says 's'"):
            read_roads(SAMPLES / "village.graphml", "min", weight=weight)


@pytest.mark.parametrize("name", ["travel_time", "time", "free_flow_time", "weight"])
def test_an_attribute_that_names_no_unit_needs_one(name):
    graph = nx.Graph([(1, 2, {name: 600})])
    with pytest.raises(CaseError, match=f"no unit for the attribute {name}. Pass time_unit="):
        read_roads(graph)
    assert minutes(read_roads(graph, "s")) == {"1>2": 10}


def test_minutes_stay_minutes():
    graph = nx.Graph([(1, 2, {"minutes": 9, "weight": 4})])
    assert minutes(read_roads(graph)) == {"1>2": 9}
    with pytest.raises(CaseError, match="the source says 'min'"):
        read_roads(graph, "h")


def test_an_undirected_multigraph():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([((0, 1), "b", 3), ("b", (0, 1), 8), ("b", "c", math.inf)])
    graph.add_node("b", pos=(1, 2), name="Bridge", through="no")
    roads = read_roads(graph, "min")
    assert roads.roads.to_numpy().tolist() == [["(0, 1)", "b", 3, False]]
    assert list(roads.nodes.iloc[1]) == ["b", "Bridge", 1, 2, False]


def test_graphml_defaults_apply(tmp_path):
    graph = nx.Graph([(1, 2, {"time": 4.0}), (2, 3)], edge_default={"time": 6.0})
    nx.write_graphml(graph, tmp_path / "roads.graphml")
    assert minutes(read_roads(tmp_path / "roads.graphml", "min")) == {"1>2": 4, "2>3": 6}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (nx.path_graph(3), {}, "no travel time"),
        (nx.Graph([(1, 2, {"minutes": 1}), (2, 3)]), {}, "'2' to '3' has no time"),
        (nx.Graph([(1, 2, {"weight": 1})]), {"weight": "cost"}, "have no 'cost', only: weight"),
        (nx.Graph([(1, "1", {"weight": 1})]), {}, "1, '1' are the same"),
        (nx.Graph(), {}, "no open road"),
        (nx.Graph(), {"time_unit": "m"}, "time unit 'm'"),
        (SAMPLES / "village_net.tntp", {"weight": "length"}, "free-flow"),
        (SAMPLES / "village_net.tntp", {}, "no unit for its times. Pass time_unit="),
        (nx.Graph([(1, 2, {"minutes": 1, "back_in": 4})]), {}, "back_in, which is not read"),
        (pd.DataFrame({"back_in": [4]}), {}, "goes to assemble_case as it is"),
        (SAMPLES / "village.m", {}, "not read"),
        (SAMPLES / "absent.tntp", {}, "no such file"),
        ([], {}, "no road network"),
    ],
)
def test_wrong_sources_are_refused(source, options, message):
    with pytest.raises(CaseError, match=message):
        read_roads(source, **options)


@pytest.mark.parametrize("sample", ["village_net.tntp", "village.graphml"])
def test_too_many_roads_are_refused(monkeypatch, sample):
    monkeypatch.setattr(limits, "ROADS", 3)
    with pytest.raises(CaseError, match="limit of 3"):
        read_roads(SAMPLES / sample, "s")


def one_way(roads):
    return {f"{r.from_node}>{r.to_node}" for r in roads.roads.itertuples() if r.one_way}


def test_a_weight_is_in_its_own_unit_and_must_be_a_time():
    path = INPUTS / "osmnx-weight-units/streets.graphml"
    assert minutes(read_roads(path, weight="travel_time"))["1>2"] == 3
    for weight in ("length", "speed_kph"):
        with pytest.raises(CaseError, match=f"{weight} is no time"):
            read_roads(path, weight=weight)
    graph = nx.Graph([(1, 2, {"drive_hours": 2, "distance": 9})])
    assert minutes(read_roads(graph, weight="drive_hours")) == {"1>2": 120}
    with pytest.raises(CaseError, match="distance is no time"):
        read_roads(graph, "min", weight="distance")


def test_an_undirected_graph_keeps_its_one_way_streets():
    roads = read_roads(INPUTS / "osmnx-oneway-ignored/streets.graphml", "s")
    assert (minutes(roads), one_way(roads)) == ({"2>1": 2, "1>3": 5, "2>3": 4}, {"2>1"})
    with pytest.raises(CaseError, match="oneway is set for 1-2, but the graph has no directions"):
        read_roads(nx.Graph([(1, 2, {"minutes": 1, "oneway": True})]))


def test_openstreetmaps_own_words_for_one_way():
    roads = read_roads(INPUTS / "osmnx-all-oneway/streets.graphml", "s")
    assert (minutes(roads), one_way(roads)) == ({"1>2": 3, "2>3": 2, "3>1": 8}, {"3>1"})
    graph = nx.DiGraph([(1, 2, {"oneway": "-1"}), (2, 3, {"junction": "roundabout"})])
    nx.set_edge_attributes(graph, {edge: {"osmid": 1, "minutes": 1} for edge in graph.edges})
    assert one_way(read_roads(graph)) == {"1>2", "2>3"}  # OSMnx has turned 1-2 round already
    assert one_way(read_roads(nx.DiGraph([(1, 2, {"minutes": 1, "oneway": "-1"})]))) == {"2>1"}
    with pytest.raises(CaseError, match="oneway is false for 1-2, but there is no edge back"):
        read_roads(nx.DiGraph([(1, 2, {"minutes": 1, "oneway": False})]))


def test_a_graphml_default_for_all_elements_is_refused_until_it_names_its_kind(tmp_path):
    folder = INPUTS / "graphml-default-strings"
    for name in ("for-all.graphml", "no-for.graphml"):
        with pytest.raises(CaseError, match=r'would lose the default.*for="node"'):
            read_roads(folder / name)
    text = (folder / "for-all.graphml").read_text(encoding="utf-8")
    (tmp_path / "a.graphml").write_text(text.replace('for="all"', 'for="node"'), encoding="utf-8")
    nodes = read_roads(tmp_path / "a.graphml").nodes
    assert list(nodes.node[nodes.through]) == ["cross"]


def test_the_graphml_defaults_of_old_osmnx():
    graph = nx.Graph([(1, 2, {"minutes": 3})], node_default="{}", edge_default="{}")
    assert minutes(read_roads(graph)) == {"1>2": 3}


def test_openstreetmap_nodes_are_named_for_their_streets():
    names = {(1, 2): "Oak St", (2, 3): str(["St. Mary's Rd", "A1"]), (3, 4): math.nan}
    graph = nx.Graph((*ends, {"name": n, "osmid": 1, "minutes": 1}) for ends, n in names.items())
    graph.add_node(1, name="Clinic")
    expected = ["Clinic", "Oak St & St. Mary's Rd", "St. Mary's Rd", ""]
    assert list(read_roads(graph).nodes.name) == expected


def test_a_blank_tntp_time_is_refused():
    with pytest.raises(CaseError, match=r"row 9, column free_flow_time.*inf for a closed road"):
        read_roads(INPUTS / "tntp/blank_net.tntp", "min")


@pytest.mark.parametrize(
    ("name", "place"), [("Town_Net", [310, 95.5]), ("Bay_network_2015", [4, 9.25])]
)
def test_node_files_as_the_collection_names_them(name, place):
    assert list(read_roads(INPUTS / f"tntp/{name}.tntp", "min").nodes.loc[1, ["x", "y"]]) == place
