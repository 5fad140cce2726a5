"""The comparison itself, on changed copies of the reference's tables."""

import json
import shutil

import pandas as pd
import pytest

from mwtlib.io.paths import bundled_data
from mwtlib.runs.reference import changed_sources, moved
from mwtlib.runs.released import NOTEBOOKS

REFERENCE = bundled_data() / "reference"
TABLES = [table for notebook in NOTEBOOKS.values() for table in notebook.checked]


@pytest.fixture
def compared(tmp_path):
    def after(name, change, gap=1e-4):
        change(pd.read_csv(REFERENCE / f"{name}.csv")).to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / f"{name}.json").write_text(json.dumps({"solves": [{"objective": 45e6}]}))
        return moved(name, tmp_path, REFERENCE, gap)

    return after


def scaled(column, factor, rows=slice(None)):
    def change(table):
        table[column] = table[column].astype(float)
        table.loc[rows, column] *= factor
        return table

    return change


def test_a_moved_number_is_named_in_words(compared):
    said = compared("table1", scaled("Saving (%)", 0.95, 1))
    assert said == ["Table 1, Case II, saving: 16.34 → 15.52"]
    said = compared("fig10", scaled("CUR (%)", 0.9, 0))
    assert said == ["Fig. 10, Case I, MWTs 6, CUR: 68.71 → 61.84"]


@pytest.mark.parametrize("name", TABLES)
def test_every_column_of_results_is_guarded(compared, name):
    assert compared(name, lambda table: table.assign(setting="marked")) == []
    for column in pd.read_csv(REFERENCE / f"{name}.csv").select_dtypes("float"):
        assert compared(name, scaled(column, 0.95)), column


@pytest.mark.parametrize(
    ("name", "column", "row", "within", "beyond"),
    [
        ("table1", "With MWTs (k$)", 0, 1 + 1e-4, 1 + 3e-4),
        ("table2", "With MWTs (k$)", 3, 1 + 4e-4, 1 + 1e-3),  # the deviation of much larger costs
        ("fig8_routes", "Saving, our routes (k$)", 0, 1 + 1e-3, 1 + 2e-3),
        ("fig9", "With MWTs (%)", 20, 1.02, 1.05),
    ],
)
def test_an_equally_good_plan_passes_and_a_worse_one_does_not(
    compared, name, column, row, within, beyond
):
    assert compared(name, scaled(column, within, row)) == []
    assert compared(name, scaled(column, beyond, row))


def test_a_wider_gap_allows_more(compared):
    assert compared("table1", scaled("With MWTs (k$)", 1.005), gap=1e-2) == []


def test_a_curve_that_is_a_little_low_throughout_fails_by_its_mean(compared):
    said = compared("fig9", scaled("With MWTs (%)", 0.99))
    assert [line.split(":")[0] for line in said] == [
        f"Fig. 9, Case {case}, Period mean, with MWTs" for case in ("I", "II", "III")
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table[:2],
        lambda table: table[:0],
        lambda table: table.drop(columns="Saving (%)"),
        lambda table: table.assign(**{"Saving (%)": None}),
        lambda table: table.assign(**{"Saving (%)": "high"}),
        lambda table: table.drop(columns="Case"),
    ],
)
def test_a_missing_number_fails(compared, change):
    assert "Table 1, Case III, saving: 13.56 → missing" in compared("table1", change)


def test_a_missing_table_or_reference_fails(tmp_path):
    assert "Table 3 is missing" in moved("table3", tmp_path, REFERENCE, 1e-4)[0]
    assert "the reference has no table3.csv" in moved("table3", tmp_path, tmp_path, 1e-4)[0]


def test_inputs_are_named_but_not_for_their_line_ends_or_if_the_paper_does_not_read_them(tmp_path):
    data = shutil.copytree(bundled_data(), tmp_path / "data")
    before = changed_sources("04_restoration", data, REFERENCE)
    roads = data / "alabama/roads.csv"
    roads.write_bytes(roads.read_bytes().replace(b"\n", b"\r\n"))
    for name in "small/buses.csv", "case-2/damage.csv", "case-1/wind.csv":
        (data / name).write_text("changed")
    named = changed_sources("04_restoration", data, REFERENCE) - before
    assert named == {"data/case-2/damage.csv", "data/case-1/wind.csv"}
