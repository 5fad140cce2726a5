"""The notebooks, run through papermill from an empty cache, against the committed results."""

import json
import re
import shutil

import pandas as pd
import pytest

from mwtlib import load_case
from mwtlib.runs.parameters import assignments
from mwtlib.runs.runner import parameters_cell, read_notebook, run_notebook
from tests.committed_tables import GAP, ROOT, differences

NOTEBOOKS = {path.name[:2]: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
DRAWS = 10
VALUES = pd.read_csv(ROOT / "data/paper/values.csv")
one_worker = pytest.mark.xdist_group("paper")  # these share one run of each notebook


def run(number, folder, project=ROOT, **parameters):
    """Run from a working directory outside the project, and return where the tables went."""
    source = NOTEBOOKS[number]
    declared = assignments(parameters_cell(read_notebook(source)))
    places = {
        "output_dir": str(folder / "figures"),
        "cache_dir": str(folder / "cache"),
        "workers": 1,
    }
    parameters |= {name: value for name, value in places.items() if name in declared}
    run_notebook(source, folder / source.name, parameters, project=project)
    return folder / "figures"


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def copied_project(folder):
    for part in "data", "notebooks":
        shutil.copytree(ROOT / part, folder / "project" / part)
    return folder / "project"


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """Runs each of the paper's notebooks once, at full size but for Table 2's draws."""
    folder, done = tmp_path_factory.mktemp("paper"), set()

    def figures(number):
        if number not in done:
            run(number, folder, **({"draws": DRAWS} if number == "06" else {}))
            done.add(number)
        return folder / "figures"

    return figures


@one_worker
@pytest.mark.parametrize(
    ("number", "name"),
    [
        ("03", "model_check"),
        ("04", "table1"),
        ("05", "fig10"),
        ("06", "table2_draws"),
        ("07", "table3"),
        ("07", "table4"),
    ],
)
def test_table_still_reproduces(paper, number, name):
    assert differences(name, paper(number), DRAWS if number == "06" else None) == []


@one_worker
def test_the_scorecard_runs_what_is_missing_and_its_verdicts_stand(paper):
    paper("06")
    figures = paper("09")  # nothing has run notebook 08 yet
    assert differences("table5", figures) == []
    fresh, committed = table(figures, "scorecard"), table(ROOT / "figures", "scorecard")
    assert list(fresh) == ["paper", "ours", "role", "verdict"]
    assert list(fresh.index) == list(VALUES.id)
    same_size = ~fresh.index.str.startswith("t2")
    assert fresh.verdict[same_size].equals(committed.verdict[same_size])
    record = json.loads((figures / "scorecard.json").read_text(encoding="utf-8"))
    assert record["status"] == "optimal"
    assert record["gap"] <= GAP


@pytest.mark.parametrize(
    ("number", "written"), [("00", []), ("01", ["road_map.pdf"]), ("02", ["wind_reduction.png"])]
)
def test_the_opening_notebooks_draw(tmp_path, number, written):
    figures = run(number, tmp_path)
    assert "image/png" in (tmp_path / NOTEBOOKS[number].name).read_text(encoding="utf-8")
    assert [name for name in written if not (figures / name).is_file()] == []


def test_the_check_fails_when_an_input_changes(tmp_path):
    project = copied_project(tmp_path)
    stores = pd.read_csv(project / "data/alabama/hydrogen.csv")
    stores["initial_kg"] -= 1
    stores.to_csv(project / "data/alabama/hydrogen.csv", index=False)
    assert "With MWTs" in differences("table1", run("04", tmp_path, project))[0]


def test_the_notebooks_equations_give_the_librarys_optimum():
    optima = table(ROOT / "figures", "model_check").iloc[:, 0]
    assert optima.tolist() == pytest.approx([optima["this notebook"]] * 4, rel=1e-6)


def test_table_2_summarises_all_its_draws():
    draws, table2 = table(ROOT / "figures", "table2_draws"), table(ROOT / "figures", "table2")
    assert len(draws) == 100
    expected = draws[list(table2)].agg(["max", "min", "mean", "std"])
    assert table2.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_docs_give_the_scorecards_counts(page):
    scores = table(ROOT / "figures", "scorecard")
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    for _, verdicts in scores.groupby("role").verdict:
        assert f"{(verdicts == 'match').sum()} of the {len(verdicts)}" in text


def test_the_docs_name_every_miss():
    scores = table(ROOT / "figures", "scorecard")
    named = re.findall(
        r"`([tf]\d+-[\w-]+)`", (ROOT / "docs/results.md").read_text(encoding="utf-8")
    )
    assert set(named) == set(scores.index[scores.verdict != "match"])


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_committed_notebooks_have_clean_outputs(number):
    cells = [cell for cell in read_notebook(NOTEBOOKS[number]).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


def test_changing_the_predict_rows_cannot_change_the_fit(tmp_path):
    """The second fit also starts from other fitted data, which must not matter either."""
    altered = VALUES.copy()
    altered.loc[altered.role == "predict", ["paper", "tolerance"]] *= 3
    altered.to_csv(tmp_path / "altered.csv", index=False)
    small = {"draws": 1000, "candidates": 1, "generations": 1, "children": 1, "grid_points": 2}
    small |= {"gap": 0.02}
    project = copied_project(tmp_path)
    run("10", tmp_path, project, **small)
    first = {path: path.read_bytes() for path in (project / "data").rglob("*.*")}
    assert first[project / "data/fitted.csv"] != (ROOT / "data/fitted.csv").read_bytes()
    run("10", tmp_path, project, values_file=str(tmp_path / "altered.csv"), **small)
    assert {path: path.read_bytes() for path in first} == first


def test_the_data_hold_the_fitted_values():
    fitted, case = table(ROOT / "data", "fitted").value, load_case("case-1")
    buses = case.buses.astype({"ieee_kw": float, "drawn_cost_per_kwh": float})
    assert buses.p_kw.tolist() == pytest.approx(buses.ieee_kw * fitted.load_scale)
    drawn = buses.drawn_cost_per_kwh * fitted.price_level
    assert buses.outage_cost_per_kwh.tolist() == pytest.approx(drawn, abs=0.51)
    for key in "scale_ms", "location_ms", "multiplier":
        assert getattr(case.wind, key) == fitted[f"wind_{key}"]


def test_your_own_system_saves_a_case_that_loads(tmp_path):
    run("11", tmp_path, case_dir=str(tmp_path / "mine"), turbines=3)
    assert len(load_case(tmp_path / "mine").fleet) == 3


def test_value_of_uncertainty_at_a_small_size(tmp_path):
    figures = run("12", tmp_path, samples=30, fresh_samples=40, foresight_samples=3)
    values = table(figures, "value_of_information")
    assert (values["At least (k$)"] <= values["At most (k$)"]).all()
    assert (values["At most (k$)"] >= 0).all()
    assert differences("parts", figures) == []


def test_reality_check_at_a_small_size(tmp_path):
    figures = run("13", tmp_path, samples=5, mean_speeds_ms=[4, 12], hard_gap=0.05)
    saving = table(figures, "reality")["Saving (%)"]
    assert saving["Birmingham's wind"] < saving["Two hours of set-up"] < saving["As calibrated"]
    assert table(figures, "ac_check").loc["Flows flagged 'no convergence'"].sum() == 0


def test_the_explorer_falls_back_to_a_picture(tmp_path):
    figures = run("14", tmp_path, frame_step=12)
    text = (tmp_path / NOTEBOOKS["14"].name).read_text(encoding="utf-8")
    assert "image/png" in text
    assert "jupyter.widget-view" not in text
    assert (figures / "plan.gif").read_bytes().startswith(b"GIF")
