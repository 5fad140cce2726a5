import pytest

from mwtlib import CaseError, load_case
from tests.case_files import edit, problems_of, small_case


@pytest.fixture
def folder(tmp_path):
    return small_case(tmp_path)


# The file, an edit to it, and the row, column and words of the one problem that it makes.
FAULTS = [
    ("buses", "North,2,80", "North,2,-80", 3, "p_kw", "-80 is negative"),
    ("buses", "80,30", "80,nan", 3, "q_kvar", "not a finite number"),
    ("buses", "80,30,5", "80,30,inf", 3, "outage_cost_per_kwh", "not a finite number"),
    ("buses", "80,30,5", "80,30,1e999", 3, "outage_cost_per_kwh", "not a finite number"),
    ("buses", "80,30,5", "80,30,", 3, "outage_cost_per_kwh", "missing"),
    ("buses", "80,30,5", "1_0,30,5", 3, "p_kw", "not a finite number"),
    ("buses", "80,30,5,,", "80,30,5,1.2,", 3, "v_min_pu", "1.2 is above v_max_pu 1.1"),
    ("buses", "80,30,5,,", "80,30,5,1.02,", 3, "v_min_pu", "cannot be met"),
    ("buses", "South,1", "North,2.0,1,1,1,,,\nSouth,1", 6, "bus", "duplicate of row 3"),
    ("buses", "v_min_pu", "v_min", 1, "v_min", "misspelling of v_min_pu"),
    ("buses", "note", "P_KW", 1, "p_kw", "two columns"),
    ("lines", "r_ohm", "resistance", 1, "r_ohm", "column is missing"),
    ("lines", "max_kvar", "max_kva", 1, "max_kva", "misspelling of max_kvar"),
    ("lines", "North,3,4", "North,3,44", 4, "to_bus", "Did you mean '4'"),
    ("lines", "South,1", "North,4,2,1,1,,\nSouth,1", 5, None, "4-2 (row 5), 3-4 (row 4), 2-3"),
    ("lines", "South,1", "North,2,1,1,1,,\nSouth,1", 5, None, "duplicate line"),
    ("lines", "South,1", "North,2,2,1,1,,\nSouth,1", 5, None, "loop"),
    ("microgrids", "North,1", "North,01", 2, "substation_bus", "Did you mean '1'"),
    ("microgrids", "12.66", "12660", 2, "base_kv", "check its unit"),
    ("damage", "North,2,3", "North,2,4", 2, "to_bus", "no line joins"),
    ("damage", "1,9", "9,9", 2, "back_in", "not after"),
    ("damage", "1,9", "0,9", 2, "out_from", "at least 1"),
    ("damage", "1,9", "1.5,9", 2, "out_from", "whole number"),
    ("profiles", "North,4,0.8,0.12\n", "", None, "period", "'North' is missing period 4"),
    ("profiles", "North,4,", "North,13,1,1\nNorth,4,", 5, "period", "after the last"),
    ("profiles", "North,4,0.8", "North,4,", 5, "load_factor", "missing"),
    ("roads", "15,false", "15,maybe", 2, "one_way", "true or false"),
    ("sites", "North,3", "north,3", 2, "microgrid", "Did you mean 'North'"),
    ("sites", "South,3", "North,3", 3, "bus", "duplicate"),
    ("stops", "Clinic,2", "Depot,1", 2, "max_units", "2 units start there"),
    ("fleet", "50,Depot", "50,Dpot", 2, "depot", "Did you mean 'Depot'"),
    ("fleet", "U2,wind", "U2,deisel", 3, "kind", "Did you mean 'diesel'"),
    ("fleet", "U2", "U1", 3, "unit", "duplicate"),
    ("hydrogen", "4,1,10", "11,1,10", 2, "initial_kg", "above max_kg"),
    ("hydrogen", "4,1,10", "0,1,10", 2, "min_kg", "above initial_kg"),
    ("hydrogen", "0.7,", "70,", 2, "p2h_efficiency", "limit of 1."),
    ("hydrogen", "0.55", "0", 2, "h2p_efficiency", "more than 0"),
    ("wind", "calm,0.25,North,1,", "calm,0.3,North,1,", 3, "probability", "probability in row 2"),
    ("wind", "gale,0.75,South,12,30.0\n", "", None, "period", "'gale' is missing period 12"),
]


@pytest.mark.parametrize(("table", "old", "new", "row", "column", "words"), FAULTS)
def test_a_fault_is_placed_and_explained(folder, table, old, new, row, column, words):
    edit(folder / f"{table}.csv", old, new)
    (problem,) = problems_of(folder)
    assert problem.file.endswith(f"/{table}.csv")
    assert (problem.row, problem.column) == (row, column)
    assert words in str(problem)
    assert problem.mend


def test_the_faults_of_every_file_come_at_once(folder):
    one_each = {fault[0]: fault for fault in reversed(FAULTS) if fault[0] != "stops"}
    for table, old, new, *_ in one_each.values():
        edit(folder / f"{table}.csv", old, new)
    edit(folder / "case.toml", "period_minutes = 30", "period_minutes = 0\nnmae = 1")
    (folder / "nodes.csv").write_bytes(b"PK\x03\x04")
    found = sorted(problem.file.split("/")[1] for problem in problems_of(folder))
    assert found == sorted([*(f"{t}.csv" for t in one_each), "nodes.csv", *["case.toml"] * 2])


def test_many_faults_of_one_kind_are_cut_short(folder):
    (folder / "roads.csv").write_text("from_node,to_node,minutes\n" + "Depot,Clinic,-1\n" * 1000)
    problems = problems_of(folder)
    assert len(problems) == 51
    assert str(CaseError(*problems)).startswith("The first of many problems")


@pytest.mark.parametrize(("calm", "accepted"), [(0.24, True), (0.26, True), (0.27, False)])
def test_probabilities_must_nearly_sum_to_one(folder, calm, accepted):
    path = folder / "wind.csv"
    path.write_text(path.read_text().replace("calm,0.25", f"calm,{calm}"))
    if accepted:
        assert load_case(folder).wind.probability[0] == pytest.approx(calm / (calm + 0.75))
    else:
        assert "sum to 1.02" in str(problems_of(folder)[0])
