"""The notebooks, run through papermill from an empty cache, against the reference."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import pytest

import mwtlib
from mwtlib import load_case
from mwtlib.runs.reference import Reference, moved
from mwtlib.runs.runner import execute, read_notebook
from tests.docs.pages import ROOT
from tests.notebook_runs import NOTEBOOKS, cells, run, table, things_to_try

EXPERIMENTS = ["04", "05", "06", "07", "08"]
DRAWS, GAP = 10, 1e-4
VALUES = pd.read_csv(ROOT / "data/paper/values.csv")
one_worker = pytest.mark.xdist_group("paper")  # these share one run of each notebook
slow = pytest.mark.slow


def differences(number, folder, second=""):
    """What moved in each of the notebook's released tables."""
    paths = Reference(ROOT).outputs[NOTEBOOKS[number].stem + second]
    tables = [path for path in paths if path.endswith(".csv")]
    assert tables
    fresh = {path: (folder / path.replace("beyond/", "")).read_bytes() for path in tables}
    return [f"{p}: {move}" for p in tables for move in moved(fresh[p], ROOT / "figures" / p)]


def unmarked(folder, *beginnings):
    """The tables' files that do not say that they are not the paper's."""
    files = [p for start in beginnings for p in folder.glob(f"{start}*")]
    texts = {p.name: p.read_text("utf-8") for p in files if p.suffix in (".csv", ".md", ".tex")}
    assert texts
    return [name for name, text in texts.items() if "Not the paper's setting" not in text]


def copied_project(folder):
    for part in "data", "notebooks", "figures":
        ignored = shutil.ignore_patterns("changed", "__pycache__")
        shutil.copytree(ROOT / part, folder / "project" / part, ignore=ignored)
    return folder / "project"


def contents(folder):
    return {
        p: p.read_bytes() for p in folder.rglob("*.*") if p.is_file() and "changed" not in p.parts
    }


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
@pytest.mark.parametrize("number", ["04", "05", "07"])
def test_the_tables_still_reproduce(paper, number):
    assert differences(number, paper(number)) == []


@one_worker
def test_the_first_draws_of_table_2_still_reproduce_and_are_marked(paper, tmp_path):
    shutil.copy(ROOT / "figures/table2_draws.json", tmp_path)
    first = pd.read_csv(ROOT / "figures/table2_draws.csv").head(DRAWS)
    first.to_csv(tmp_path / "table2_draws.csv", index=False)
    draws = table(paper("06"), "table2_draws").drop(columns="setting")
    assert moved(draws.to_csv().encode(), tmp_path / "table2_draws.csv") == []
    assert unmarked(paper("06"), "table2") == []
    table2 = table(paper("06"), "table2").drop(columns="setting")
    expected = draws[list(table2)].agg(["max", "min", "mean", "std"])
    assert table2.to_numpy() == pytest.approx(expected.to_numpy())


@one_worker
def test_table_1_comes_from_scip(paper):
    record = json.loads((paper("04") / "table1.json").read_bytes())
    assert any("SCIP" in engine for engine in record["engines"])


@pytest.fixture(scope="module")
def scored(paper):
    for number in "04", "05", "06", "07":
        paper(number)
    return paper("09")  # nothing has run notebook 08 yet


@one_worker
def test_the_scorecard_runs_what_is_missing_and_its_verdicts_stand(scored):
    assert differences("08", scored) == []
    fresh, committed = table(scored, "scorecard"), table(ROOT / "figures", "scorecard")
    assert list(fresh) == [*committed, "setting"]
    assert fresh.baseline.equals(committed.baseline)
    assert list(fresh.index) == list(VALUES.id)
    fewer_draws = fresh.index.str.startswith("t2")
    assert fresh.verdict[~fewer_draws].equals(committed.verdict[~fewer_draws])
    assert set(fresh.verdict[fewer_draws]) == {"not scored"}
    savings = [table(folder, "savings") for folder in (scored, ROOT / "figures")]
    assert savings[0].drop(columns="setting").to_numpy() == pytest.approx(savings[1], abs=10)
    claims = [pd.read_csv(f / "claims.csv", index_col="Claim") for f in (scored, ROOT / "figures")]
    both = claims[0].index.intersection(claims[1].index)
    assert len(both) == len(claims[1]) - 2  # two rest on Table 2
    assert claims[0].Verdict[both].equals(claims[1].Verdict[both])
    record = json.loads((scored / "scorecard.json").read_text(encoding="utf-8"))
    assert record["status"] == "optimal"
    assert record["gap"] <= GAP


@slow
def test_a_changed_number_replaces_no_released_file_and_is_not_scored(tmp_path):
    project = copied_project(tmp_path)
    before = contents(project)
    run("04", tmp_path, project, turbines=2, output_dir="")
    assert unmarked(project / "figures/changed", "table1", "fig8") == []
    run("09", tmp_path, project, output_dir="")
    scores = table(project / "figures/changed", "scorecard")
    refused = scores.index.str.match("t1|f9")
    assert (scores.verdict == "not scored").tolist() == refused.tolist()
    assert scores.ours[refused].isna().all()
    assert "table1 is not scored" in (tmp_path / NOTEBOOKS["09"].name).read_text(encoding="utf-8")
    assert {p: c for p, c in contents(project).items() if p.suffix != ".pyc"} == before


@slow
@pytest.mark.xdist_group("tries")
@pytest.mark.parametrize("number", [*EXPERIMENTS, "09"])
def test_the_things_to_try_run(number, tries_folder):
    assert things_to_try(number)
    run(number, tries_folder, tries=True, **({"draws": DRAWS} if number == "06" else {}))


@pytest.fixture(scope="module")
def tries_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tries")


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_one_edit_cell_reaches_every_solve(number):
    (edit,) = (c.source for c in cells(number) if "edit" in c.metadata.get("tags", []))
    assert edit in (cell.source for cell in cells("04"))  # whose example is run
    tree = ast.parse("\n".join(cell.source for cell in cells(number)))
    calls = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    solves = [c for c in calls if re.match(r"\w+\.(sweep|solve|evaluate)\(", c) and "))." not in c]
    assert solves
    assert all(call.startswith("study.") and "edit=edit" in call for call in solves)


@slow
def test_a_tank_reserve_typed_into_the_edit_cell_gives_a_new_table_1(tmp_path):
    figures = run("04", tmp_path, edited=True, workers=2)
    edited, paper = (table(folder, "table1").iloc[:, :2] for folder in (figures, ROOT / "figures"))
    assert (edited > 1.005 * paper).all(axis=None)
    # An independent implementation's optimum, which includes about 1 k$ of travel.
    assert edited.loc["II", "With MWTs (k$)"] == pytest.approx(33_477.027, rel=1.5 * GAP)
    assert unmarked(figures, "table1", "fig8") == []
    assert not (tmp_path / "cache").exists()


@slow
def test_fig_8_has_no_empty_panel_when_the_papers_routes_do_not_work(tmp_path):
    project = copied_project(tmp_path)
    stays = pd.read_csv(project / "data/paper/stays.csv")
    stays.loc[stays.case != "II", "arrive"] -= 1
    stays.to_csv(project / "data/paper/stays.csv", index=False)
    check = """
titles = [ax.get_title("left") for ax in side_by_side(plots.timeline, (9, 8), 6).axes if ax.patches]
assert len(titles) == len(plt.gcf().axes) == 4, titles
assert sum("do not work" in title for title in titles) == 2, titles
"""
    notebook = read_notebook(NOTEBOOKS["04"])
    notebook.cells = [cell for cell in notebook.cells if "save_figure" not in cell.source]
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    execute(notebook, {"turbines": 1, "workers": 1, "output_dir": tmp_path}, tmp_path, project)
    scores = table(tmp_path, "fig8_routes")["Saving, paper's routes (k$)"]
    assert scores.isna().tolist() == [True, False, True]


@pytest.mark.parametrize("number", ["01", "02", "03", *EXPERIMENTS, "09", "12", "13"])
def test_each_thing_to_try_is_code_that_the_tests_can_run(number):
    text = cells(number, "markdown")[-1].source.partition("Paste each into a new cell.")[2]
    assert len(re.sub(r"(?s)\n\n```.*?```", "", text).strip().split("\n\n")) == len(
        things_to_try(number)
    )


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_notebooks_import_nothing_private(number):
    source = "\n".join(cell.source for cell in cells(number))
    used = re.findall(r"\bmwtlib\.(?!model\.equations|model import equations)(\w+)", source)
    for names in re.findall(r"from mwtlib import (.*)", source):
        used += names.split(", ")
    assert set(used) <= set(dir(mwtlib))


@slow
def test_the_index_draws(tmp_path):
    run("00", tmp_path, tries=True)
    assert "image/png" in (tmp_path / NOTEBOOKS["00"].name).read_text(encoding="utf-8")


def check(project, *options):
    """`mwtlib check`, with the project's own copy of the library if it has one."""
    command = [sys.executable, "-m", "mwtlib", "check", project, "-p", "workers", "1", *options]
    variables = {"PYTHONPATH": os.pathsep.join([str(project), str(ROOT)]), "PYTHONUTF8": "1"}
    settings = {"cwd": project, "env": os.environ | variables, "encoding": "utf-8"}
    result = subprocess.run(command, capture_output=True, **settings)
    return result.returncode, result.stdout


def project_up_to_table_1(folder, last_line=""):
    """A copy whose notebook 04 ends with Table 1, and runs that line just before it saves it."""
    path = copied_project(folder) / "notebooks" / NOTEBOOKS["04"].name
    notebook, saving = read_notebook(path), 'study.save_table("table1"'
    (last,) = (place for place, cell in enumerate(notebook.cells) if saving in cell.source)
    del notebook.cells[last + 1 :]
    notebook.cells[last].source = notebook.cells[last].source.replace(
        saving, f"{last_line}\n{saving}"
    )
    nbformat.write(notebook, path)
    return folder / "project"


@slow
def test_the_check_passes_with_highs():
    code, said = check(ROOT, "-n", "08", "-p", "solver", "HIGHS")
    assert (code, said.startswith("The results reproduce: table5,")) == (0, True)


@slow
def test_the_check_catches_a_changed_cell_and_a_missing_table(tmp_path):
    project = project_up_to_table_1(tmp_path, 'table1["Saving (%)"] *= 0.99')
    code, said = check(project, "-n", "04")
    assert (code, said.count("table1, ")) == (1, 3 + ("other versions" in said))
    assert re.search(r"table1, II, Saving \(%\): 16\.3\d+ → 16\.1", said)
    assert "04_restoration no longer saves fig9.csv" in said


@slow
def test_the_check_catches_a_small_change_in_co2(tmp_path):
    project = copied_project(tmp_path)
    fitted = table(project / "data", "fitted")
    fitted.loc["diesel_co2_kg_per_kwh"] *= 1.023
    fitted.to_csv(project / "data/fitted.csv")
    code, said = check(project, "-n", "08")
    assert (code, len(re.findall(r"table5, MEG, .*CO2", said))) == (1, 6)


@slow
def test_the_check_catches_a_changed_input(tmp_path):
    project = project_up_to_table_1(tmp_path)
    stores = pd.read_csv(project / "data/alabama/hydrogen.csv")
    stores["initial_kg"] -= 1
    stores.to_csv(project / "data/alabama/hydrogen.csv", index=False)
    code, said = check(project, "-n", "04")
    assert (code, "its record has other cases" in said) == (1, True)
    assert "table1, I, With MWTs (k$): 316" in said


@slow
def test_the_check_catches_and_names_a_changed_equation(tmp_path):
    project = project_up_to_table_1(tmp_path)
    equations = shutil.copytree(ROOT / "mwtlib", project / "mwtlib") / "model/equations.py"
    thirstier = equations.read_text("utf-8").replace("(made - burnt)", "(made - 1.1 * burnt)")
    equations.write_text(thirstier, "utf-8")
    code, said = check(project, "-n", "04", "-p", "turbines", "0")  # for speed
    assert (code, "and edits" in said) == (1, True)
    assert "table1, I, Without MWTs (k$): 38197" in said


@slow
def test_the_second_reconstruction_keeps_its_scores_and_its_own_folder(tmp_path):
    figures = run("04", tmp_path, reconstruction="second")
    assert [path.name for path in figures.iterdir()] == ["second"]
    assert differences("04", figures, ", second") == []
    assert table(figures / "second", "fig8_routes")["Route score"].min() > 0.9


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_committed_notebooks_have_clean_outputs(number):
    assert all(cell.execution_count for cell in cells(number))
    outputs = [output for cell in cells(number) for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


@slow
def test_changing_the_predict_rows_cannot_change_the_fit(tmp_path):
    """The second fit also starts from other fitted data, which must not matter either."""
    altered = VALUES.copy()
    altered.loc[altered.role == "predict", ["paper", "tolerance"]] *= 3
    altered.to_csv(tmp_path / "altered.csv", index=False)
    small = {"draws": 1000, "candidates": 1, "generations": 1, "children": 1, "grid_points": 2}
    small |= {"gap": 0.02}
    project = copied_project(tmp_path)
    inputs = contents(project / "data")
    run("10", tmp_path, project, **small)
    assert contents(project / "data") == inputs
    first = contents(project / "fits")
    assert first[project / "fits/fitted.csv"] != inputs[project / "data/fitted.csv"]
    shutil.copytree(project / "fits", project / "data", dirs_exist_ok=True)
    shutil.rmtree(project / "fits")
    run("10", tmp_path, project, values_file=str(tmp_path / "altered.csv"), **small)
    assert contents(project / "fits") == first


def test_the_data_hold_the_fitted_values():
    fitted, case = table(ROOT / "data", "fitted").value, load_case("case-1")
    buses = case.buses.astype({"ieee_kw": float, "drawn_cost_per_kwh": float})
    assert buses.p_kw.tolist() == pytest.approx(buses.ieee_kw * fitted.load_scale)
    drawn = buses.drawn_cost_per_kwh * fitted.price_level
    assert buses.outage_cost_per_kwh.tolist() == pytest.approx(drawn, abs=0.51)
    for key in "scale_ms", "location_ms", "multiplier":
        assert getattr(case.wind, key) == fitted[f"wind_{key}"]


@slow
def test_your_own_system_saves_a_case_that_loads(tmp_path):
    run("11", tmp_path, case_dir=str(tmp_path / "mine"), turbines=3)
    assert len(load_case(tmp_path / "mine").fleet) == 3


@slow
def test_value_of_uncertainty_at_a_small_size(tmp_path):
    figures = run(
        "12", tmp_path, tries=True, samples=30, wind_seeds=1, fresh_samples=40, foresight_samples=3
    )
    values = table(figures, "value_of_information")
    assert (values["At least (k$)"] <= values["At most (k$)"]).all()
    assert (values["At most (k$)"] >= -0.001).all()  # the notebook rounds the sure wind
    fresh, committed = (table(folder, "parts") for folder in (figures, ROOT / "figures/beyond"))
    pd.testing.assert_frame_equal(fresh[list(committed)], committed, rtol=2 * GAP)


@slow
def test_reality_check_at_a_small_size(tmp_path):
    figures = run("13", tmp_path, tries=True, samples=5, mean_speeds_ms=[4, 12], hard_gap=0.05)
    saving = table(figures, "reality")["Saving (%)"]
    assert saving["Birmingham's wind"] < saving["Two hours of set-up"] < saving["As calibrated"]
    flows = table(figures, "ac_check").drop(columns="setting", errors="ignore")
    assert flows.loc["Flows flagged 'no convergence'"].tolist() == [0] * len(flows.columns)


@slow
def test_the_explorer_falls_back_to_a_picture(tmp_path):
    figures = run("14", tmp_path, frame_step=12)
    text = (tmp_path / NOTEBOOKS["14"].name).read_text(encoding="utf-8")
    assert "image/png" in text
    assert "jupyter.widget-view" not in text
    assert (figures / "plan.gif").read_bytes().startswith(b"GIF")
