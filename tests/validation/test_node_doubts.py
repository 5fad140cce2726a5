import pandas as pd
import pytest

from mwtlib import CaseError, CaseWarning, load_case, save_case, solve
from mwtlib.validation.node_doubts import node_doubts
from tests.imported import INPUTS
from tests.reference import DATA
from tests.toy import toy_case

CASE = load_case(DATA / "cases/one-scenario")
START = CASE.roads.from_node[0]


def said(*ends, nodes=None):
    """The doubts about the case with a chain of roads through `ends`."""
    more = pd.DataFrame({"from_node": [START, *ends][:-1], "to_node": ends, "minutes": 5})
    roads = pd.concat([CASE.roads, more.assign(one_way=False)]) if ends else CASE.roads
    if nodes is not None:
        nodes = pd.DataFrame({"node": sorted({*CASE.roads.from_node, *CASE.roads.to_node, *nodes})})
    return list(map(str, node_doubts(CASE.replace(roads=roads, nodes=nodes)._tables)))


@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("Clinic", "Clinic."),
        ("Clinic", "clinic;"),
        ("St. José", "St Jose"),
        ("Mill Road", "MillRoad"),
        ("Miller's", "Millers"),
        ("Clinic", "Clinc"),
        ("Clinic", "Cilnic"),
        ("Clinic", "Clinnic"),
        ("North Clinic", "North Clynic"),
    ],
)
def test_a_misspelt_node_is_named_with_the_one_meant(name, slip):
    [message] = said(name, "x", slip)
    assert repr(name) in message
    assert repr(slip) in message


@pytest.mark.parametrize(
    "pair",
    [
        ("1-23", "12-3"),
        ("1.1", "11"),
        ("-44", "44"),
        ("P", "P'"),
        ("Gate A", "Gate B"),
        ("Junction 1", "Junction 2"),
        ("Mill", "Hill"),
        ("Eastgate", "Westgate"),
        ("3-4", "May Street"),
        ("Деревня", "Станция"),
    ],
)
def test_names_that_differ_on_purpose_pass(pair):
    assert said(pair[0], "x", pair[1]) == []


def test_listing_a_node_confirms_it():
    assert said("Clinton", "x", "Clanton", nodes=["Clinton", "x", "Clanton"]) == []


@pytest.mark.parametrize(
    "date",
    ["#REF!", "04-Mar", "Mar-04", "03. Apr", "3/4/2024", "03.04.2024", "2024-03-04 00:00:00"],
)
def test_an_id_that_became_a_date(date):
    [message] = said(date)
    assert f"column to_node: node {date!r} looks like an id that a spreadsheet turned" in message


def test_a_date_in_a_workbook_is_named_by_its_cell():
    pytest.importorskip("openpyxl")
    with pytest.raises(CaseError, match=r"roads, row \d+, column \w+: node .* into a date"):
        solve(load_case(INPUTS / "excel-id-turned-date/case.xlsx"))


def test_a_number_that_nodes_csv_lacks():
    [message] = said("101", "102", "103", "1003", nodes=["101", "102", "103"])
    assert "node '1003' is missing from nodes.csv, which lists the others" in message


@pytest.fixture(params=[{}, {"nodes": None}], ids=["with nodes.csv", "without"])
def folder(tmp_path, request):
    save_case(load_case("toy").replace(**request.param), tmp_path)
    return tmp_path


def respell(folder, table, name, encoding="utf-8"):
    path = folder / f"{table}.csv"
    path.write_bytes(path.read_text("utf-8").replace("Village", name).encode(encoding, "replace"))


@pytest.mark.filterwarnings("ignore::mwtlib.CaseWarning")
@pytest.mark.parametrize("table", ["sites", "roads"])
@pytest.mark.parametrize("slip", ["village", "Village.", "Vilage"])
def test_a_slip_does_not_cut_a_site_off(folder, table, slip):
    respell(folder, table, slip)
    with pytest.raises(CaseError, match=f"'{slip}'"):
        solve(load_case(folder).with_road_times(1))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Деревня", "cp1251"), ("Łąka", "cp1250"), ("Vodárna Březí", "cp1250"), ("村庄", "gbk")],
)
def test_a_file_in_another_code_page_does_not_cut_a_site_off(folder, name, encoding):
    for path in folder.glob("[sn]*.csv"):
        respell(folder, path.stem, name)
    respell(folder, "roads", name, encoding)
    with pytest.warns(CaseWarning) as caught:
        case = load_case(folder)
    assert "roads.csv: it is read as Windows-1252" in str(caught[0].message)
    with pytest.raises(CaseError, match="another encoding than UTF-8"):
        solve(case)


def test_a_site_may_be_cut_off_on_purpose(folder):
    toy = load_case(folder)
    flooded = toy.replace(roads=toy.roads.query("from_node != 'Village' != to_node"))
    assert solve(flooded).objective == pytest.approx(2110)
    save_case(flooded.replace(nodes=None), folder)
    with pytest.warns(CaseWarning, match="no road leads to node 'Village'") as caught:
        assert load_case(folder) == flooded
    assert [warning.filename for warning in caught] == [__file__]


def test_one_stray_dead_end_is_found_on_a_small_map():
    case = toy_case(
        roads="from_node,to_node,minutes; Yard,A,30; A,B,30", nodes="node,x; D,0; A,1; B,2"
    )
    with pytest.raises(CaseError, match="node 'Yard' is missing from nodes"):
        solve(case)
