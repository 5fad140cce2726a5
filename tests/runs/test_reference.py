"""The comparison itself."""

import json
from pathlib import Path

import pytest

from mwtlib.runs.reference import Reference, moved

ROOT = Path(__file__).parents[2]
RECORD = {"parameters": {"gap": 1e-4}, "largest_cost": 40e6}


@pytest.fixture
def compared(tmp_path):
    def compare(old, new, **record):
        (tmp_path / "table.csv").write_text(old, encoding="utf-8")
        (tmp_path / "table.json").write_text(json.dumps(RECORD | record))
        return moved(new.encode(), tmp_path / "table.csv")

    return compare


def test_a_moved_number_is_named_by_its_row_and_column(compared):
    table = "Case,MWTs,CUR (%),Cost (k$)\nI,6,68.7,1.5\nI,10,{},1.5\n"
    assert compared(table.format(64.0), table.format(61.8)) == ["I, 10, CUR (%): 64.0 → 61.8"]


@pytest.mark.parametrize(
    ("column", "row", "was", "within", "beyond"),
    [
        ("Saving (k$)", "I", 6000.0, 6007.9, 6008.1),
        ("Saving ($)", "I", 6000.0, 13_900.0, 14_100.0),
        ("Price (k$)", "I", 1e6, 1e6 + 199, 1e6 + 202),
        ("Saving (%)", "I", 16.34, 16.359, 16.361),
        ("CO2 (t)", "I", 7.443, 7.444, 7.443 * 1.023),
        ("Price ($/kWh)", "I", 2000.0, 2000.3, 2001.0),
        ("Case I", "With MWTs (k$)", 31_668.0, 31_675.0, 31_677.0),
        ("Saving (%)", "At a price of 5 k$", 16.34, 16.35, 16.37),
        ("Trips", "I", 7, 7.0, 8),
        ("Gain", "I", 0.0, -0.0, 1e-9),
    ],
)
def test_an_equally_good_plan_passes_and_a_worse_one_does_not(
    compared, column, row, was, within, beyond
):
    old, near, far = (f",{column}\n{row},{value}\n" for value in (was, within, beyond))
    assert (compared(old, near), len(compared(old, far))) == ([], 1)


def test_a_wider_gap_allows_more(compared):
    old, new = "Cost (k$)\n30000.0\n", "Cost (k$)\n30150.0\n"
    assert (len(compared(old, new)), compared(old, new, parameters={"gap": 1e-2})) == (1, [])


def test_a_stated_tolerance_is_found_by_column_and_then_by_row(compared):
    old = "Quantity,ours,Trips,Route\nCUR of six,60.0,7,a\nCost,60.0,7,a\n"
    new = "Quantity,ours,Trips,Route\nCUR of six,61.0,9,b\nCost,61.0,8,b\n"
    assert compared(old, new, tolerance={"CUR": 2, "Trips": 1, "Route": None}) == [
        "CUR of six, Trips: 7 → 9",
        "Cost, ours: 60.0 → 61.0",
    ]


@pytest.mark.parametrize(
    ("new", "said"),
    [
        ("Case,Cost\n", "the number of rows: 1 → 0"),
        ("", "the columns"),
        ("Case,Price\nI,1.5\n", "the columns"),
        ("Case,Cost\nI,\n", "I, Cost: 1.5 → empty"),
        ("Case,Cost\nI,high\n", "1.5 → high"),
        ("Case,Cost\nI,inf\n", "1.5 → inf"),
        ("Case,Cost\nII,1.5\n", "Case: I → II"),
    ],
)
def test_a_missing_number_or_another_text_fails(compared, new, said):
    (sentence,) = compared("Case,Cost\nI,1.5\n", new)
    assert said in sentence


def test_an_infinite_reference_does_not_allow_everything(compared):
    assert compared("Case,Cost\nI,inf\n", "Case,Cost\nI,1.5\n") == ["I, Cost: inf → 1.5"]


def test_the_committed_files_are_those_that_the_reference_lists():
    reference = Reference(ROOT)
    stems = {str(Path(path).with_suffix("")) for path in reference.paths} | {"reference"}
    for folder in "", "beyond":
        files = (ROOT / "figures" / folder).glob("[!.]*.*")
        assert {str(Path(folder, file.stem)) for file in files} <= stems
    for notebook, paths in reference.outputs.items():
        assert {"beyond/" in path for path in paths} == {notebook >= "10"}
        assert all((ROOT / "figures" / path).is_file() for path in paths if path.endswith(".csv"))
