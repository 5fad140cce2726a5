"""The bundled data keeps to what the paper states, whatever values the fit gives it."""

from itertools import pairwise

import nbformat
import numpy as np
import pandas as pd
import pytest

from mwtlib import load_case, travel_times
from mwtlib.io.paths import bundled_data
from mwtlib.runs.runner import execute, read_notebook
from tests.docs.pages import ROOT, blocks


@pytest.fixture(scope="module")
def cases():
    return [load_case(f"case-{number}") for number in (1, 2, 3)]


def test_dijkstra_gives_all_of_the_papers_trips(cases):
    trips = pd.read_csv(bundled_data() / "paper" / "trips.csv", dtype=str).to_numpy()
    periods = travel_times(cases[0]).periods
    assert len(trips) == 18
    for start, end, printed in trips:
        assert periods.loc[start, end] == periods.loc[end, start] == int(printed)


def test_every_road_is_driven_at_one_speed(cases):
    place = np.radians(cases[0].nodes.set_index("node")[["x", "y"]])
    roads = cases[0].roads
    (x0, y0), (x1, y1) = (place.loc[roads[end]].to_numpy().T for end in ("from_node", "to_node"))
    km = 6371 * np.arccos(np.sin(y0) * np.sin(y1) + np.cos(y0) * np.cos(y1) * np.cos(x1 - x0))
    assert roads["minutes"].tolist() == np.round(60 * km / 65).tolist()


def test_the_system_has_the_papers_size(cases):
    for case in cases:
        assert (case.periods, case.period_minutes) == (24, 30)
        assert case.buses.groupby("microgrid").size().tolist() == [33] * 4
        assert (
            case.fleet[["kind", "capacity_kw", "depot"]].to_numpy().tolist()
            == [["wind", 50, "14"]] * 6
        )
        assert (case.wind.samples, case.wind.keep) == (500, 20)


def test_loads_are_one_multiple_of_the_33_bus_feeders(cases):
    totals = cases[0].buses.groupby("microgrid")[["p_kw", "q_kvar"]].sum() / [3715, 2300]
    assert totals.to_numpy() == pytest.approx(totals.iloc[0, 0], rel=1e-3)


def test_each_cases_damage_extends_the_last_and_is_mended_in_time(cases):
    for case, count in zip(cases, (3, 5, 8), strict=True):
        lines = case.damage.drop_duplicates(["microgrid", "from_bus", "to_bus"])
        assert lines.groupby("microgrid").size().tolist() == [count] * 4
        assert case.damage["back_in"].max() <= case.periods
    for lighter, heavier in pairwise(cases):
        assert len(lighter.damage.merge(heavier.damage)) == len(lighter.damage)


def test_every_provenance_row_has_an_origin_and_a_source():
    provenance = pd.read_csv(bundled_data() / "provenance.csv", keep_default_na=False)
    assert set(provenance["origin"]) == {"paper", "public", "assumed", "fitted"}
    assert provenance["input"].is_unique
    assert (provenance[["value", "source"]] != "").all(axis=None)


@pytest.mark.slow
def test_the_calibration_notebooks_things_to_try_run(tmp_path):
    notebook = read_notebook(ROOT / "notebooks/10_calibration.ipynb")
    things_to_try = [block.code for block in blocks(notebook.cells[-1].source)]
    assert things_to_try
    notebook.cells += map(nbformat.v4.new_code_cell, things_to_try)
    small = {"draws": 1000, "candidates": 1, "generations": 0, "grid_points": 1, "gap": 0.02}
    folders = {"data_dir": str(tmp_path), "output_dir": str(tmp_path)}
    execute(notebook, small | folders | {"workers": 1}, tmp_path, ROOT)
    assert len(pd.read_csv(tmp_path / "case-3/damage.csv")) == 32
