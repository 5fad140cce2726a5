"""The notebooks, run through papermill from an empty cache, against the reference."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from types import SimpleNamespace

import matplotlib
import nbformat
import pandas as pd
import pytest

import mwtlib
from mwtlib import load_case
from mwtlib.runs.reference import moved
from mwtlib.runs.released import NOTEBOOKS as RELEASED
from mwtlib.runs.runner import execute, read_notebook
from tests.docs.pages import ROOT
from tests.notebook_runs import NOTEBOOKS, cells, run, table, things_to_try

EXPERIMENTS = ["04", "05", "06", "07", "08"]
DRAWS, GAP = 10, 1e-4
VALUES = pd.read_csv(ROOT / "data/paper/values.csv")
one_worker = pytest.mark.xdist_group("paper")  # these share one run of each notebook


def differences(name, folder):
    return moved(name, folder, ROOT / "data/reference", GAP)


def unmarked(folder, *beginnings):
    """The tables' files that do not say that they are not the paper's."""
    files = [p for start in beginnings for p in folder.glob(f"{start}*")]
    texts = {p.name: p.read_text("utf-8") for p in files if p.suffix in (".csv", ".md", ".tex")}
    assert texts
    return [name for name, text in texts.items() if "Not the paper's setting" not in text]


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
            run(number, folder, tries=True, **({"draws": DRAWS} if number == "06" else {}))
            done.add(number)
        return folder / "figures"

    return figures


@one_worker
@pytest.mark.parametrize("notebook", ["04_restoration", "05_fleet_size", "07_wind_and_roads"])
def test_the_tables_still_reproduce(paper, notebook):
    figures = paper(notebook[:2])
    for name in RELEASED[notebook].checked:
        assert differences(name, figures) == []
        assert "setting" not in table(figures, name)


@one_worker
def test_the_first_draws_of_table_2_still_reproduce(paper):
    said = differences("table2_draws", paper("06"))
    assert {int(re.search(r"Draw (\d+)", line)[1]) for line in said} == set(range(DRAWS + 1, 101))


@one_worker
def test_table_1_comes_from_the_cvxpy_model_and_the_large_sweeps_do_not(paper):
    def engines(number, name):
        return json.loads((paper(number) / f"{name}.json").read_bytes())["engines"]

    assert all("CVXPY" in engine for engine in engines("04", "table1"))
    assert any("SCIP" in engine for engine in engines("04", "table1"))
    assert not any("CVXPY" in engine for engine in engines("05", "fig10"))


@one_worker
def test_fewer_draws_are_marked_in_every_table(paper):
    assert unmarked(paper("06"), "table2") == []


@pytest.fixture(scope="module")
def scored(paper):
    for number in "04", "05", "06", "07":
        paper(number)
    return paper("09")  # nothing has run notebook 08 yet


@one_worker
def test_the_scorecard_runs_what_is_missing_and_its_verdicts_stand(scored):
    assert differences("table5", scored) == []
    for name in "table1", "table3", "table4", "table5":
        fresh, committed = (table(f, f"{name}_beside_paper") for f in (scored, ROOT / "figures"))
        pd.testing.assert_frame_equal(fresh, committed, rtol=0.03)
        assert fresh.filter(like="paper").equals(committed.filter(like="paper"))
    fresh, committed = table(scored, "scorecard"), table(ROOT / "figures", "scorecard")
    assert list(fresh) == list(committed)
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


@one_worker
def test_the_scorecard_refuses_a_table_from_another_parameter(scored, tmp_path):
    shutil.copytree(scored.parent, tmp_path, dirs_exist_ok=True)
    assert differences("table1", run("04", tmp_path, turbines=2, accelerate=True)) != []
    assert unmarked(tmp_path / "figures", "table1", "fig8") == []
    scores = table(run("09", tmp_path), "scorecard")
    refused = scores.index.str.match("t1|f9|t2")
    assert (scores.verdict == "not scored").tolist() == refused.tolist()
    assert scores.ours[refused].isna().all()
    assert "table1 is not scored" in (tmp_path / NOTEBOOKS["09"].name).read_text(encoding="utf-8")


@one_worker
def test_the_diesel_notebook_and_its_things_to_try_run_from_the_cache(scored, paper):
    assert differences("table5", paper("08")) == []


@pytest.mark.parametrize("reconstruction", ["first", "second"])
def test_a_hundred_draws_are_the_papers_setting(reconstruction, tmp_path, monkeypatch):
    """The setting depends on the cases alone, so one made-up plan serves for all of them."""
    plan = SimpleNamespace(outage_cost=1.0, objective=1.0, bound=1.0, gap=0.0, edits=())
    plan.method = plan.solver = plan.engine = plan.status = ""
    monkeypatch.setattr(mwtlib.notebook, "sweep", lambda cases, **_: dict.fromkeys(cases, plan))
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)
    first, *rest = (cell.source for cell in cells("06"))
    names = {}
    exec(first, names)
    names |= {"reconstruction": reconstruction, "output_dir": str(tmp_path)}
    with matplotlib.rc_context({"backend": "agg"}):
        exec("\n".join(rest).partition("figure, axes =")[0], names)
    assert names["study"].caveat == ""


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_one_edit_cell_reaches_every_solve(number):
    (edit,) = (c.source for c in cells(number) if "edit" in c.metadata.get("tags", []))
    assert edit in (cell.source for cell in cells("04"))  # whose example is run
    tree = ast.parse("\n".join(cell.source for cell in cells(number)))
    calls = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    solves = [c for c in calls if re.match(r"\w+\.(sweep|solve|evaluate)\(", c) and "))." not in c]
    assert solves
    assert all(call.startswith("study.") and "edit=edit" in call for call in solves)


def test_a_tank_reserve_typed_into_the_edit_cell_gives_a_new_table_1(tmp_path):
    figures = run("04", tmp_path, edited=True, workers=2)
    edited, paper = (table(folder, "table1").iloc[:, :2] for folder in (figures, ROOT / "figures"))
    assert (edited > 1.005 * paper).all(axis=None)
    # An independent implementation's optimum, which includes about 1 k$ of travel.
    assert edited.loc["II", "With MWTs (k$)"] == pytest.approx(33_477.027, rel=1.5 * GAP)
    assert unmarked(figures, "table1", "fig8") == []
    assert not (tmp_path / "cache").exists()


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
    execute(notebook, {"turbines": 1, "accelerate": True, "workers": 1}, tmp_path, project)
    scores = table(project / "figures", "fig8_routes")["Route score"]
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


def test_the_check_passes_with_highs():
    code, said = check(ROOT, "-n", "08", "-p", "solver", "HIGHS")
    assert (code, said.splitlines()[-1]) == (0, "The results reproduce: table5.")


def test_the_check_catches_a_changed_cell_and_a_missing_table(tmp_path):
    project = project_up_to_table_1(tmp_path, 'table1["Saving (%)"] *= 0.95')
    code, said = check(project, "-n", "04", "-p", "accelerate", "True")
    assert (code, said.count("Table 1")) == (1, 3)
    assert "Table 1, Case II, saving: 16.34 → 15.52\n" in said
    assert "Fig. 9 is missing" in said


def test_the_check_catches_and_names_a_changed_input(tmp_path):
    project = project_up_to_table_1(tmp_path)
    stores = pd.read_csv(project / "data/alabama/hydrogen.csv")
    stores["initial_kg"] -= 1
    stores.to_csv(project / "data/alabama/hydrogen.csv", index=False)
    code, said = check(project, "-n", "04", "-p", "accelerate", "True")
    assert (code, "\n  data/alabama/hydrogen.csv\n" in said) == (1, True)
    assert "Table 1, Case I, with MWTs: 31,668.19 → " in said


def test_the_check_catches_and_names_a_changed_equation(tmp_path):
    project = project_up_to_table_1(tmp_path)
    equations = shutil.copytree(ROOT / "mwtlib", project / "mwtlib") / "model/equations.py"
    thirstier = equations.read_text("utf-8").replace("(made - burnt)", "(made - 1.1 * burnt)")
    equations.write_text(thirstier, "utf-8")
    code, said = check(project, "-n", "04", "-p", "turbines", "0")  # for speed
    assert (code, "\n  equations.py: hydrogen_balance\n" in said) == (1, True)
    assert "Table 1, Case I, without MWTs: 38,197.09 → " in said


@one_worker
def test_table_2_summarises_all_its_draws(paper):
    draws, table2 = table(paper("06"), "table2_draws"), table(paper("06"), "table2")
    table2 = table2.drop(columns="setting")
    assert len(draws) == DRAWS
    expected = draws[list(table2)].agg(["max", "min", "mean", "std"])
    assert table2.to_numpy() == pytest.approx(expected.to_numpy())


def test_the_second_reconstruction_keeps_its_scores_and_its_own_folder(tmp_path):
    figures = run("04", tmp_path, reconstruction="second", accelerate=True)
    assert [path.name for path in figures.iterdir()] == ["second"]
    fresh = table(figures / "second", "table1_scores")
    committed = table(ROOT / "figures/second", "scorecard").loc[fresh.index]
    assert "setting" not in {*fresh, *table(figures / "second", "table1")}
    assert fresh.ours.tolist() == pytest.approx(committed.ours.tolist(), rel=2e-3)
    assert table(figures / "second", "fig8_routes")["Route score"].min() > 0.9


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_committed_notebooks_have_clean_outputs(number):
    assert all(cell.execution_count for cell in cells(number))
    outputs = [output for cell in cells(number) for output in cell.outputs]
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
    figures = run("12", tmp_path, tries=True, samples=30, fresh_samples=40, foresight_samples=3)
    values = table(figures, "value_of_information")
    assert (values["At least (k$)"] <= values["At most (k$)"]).all()
    assert (values["At most (k$)"] >= 0).all()
    fresh, committed = (table(folder, "parts") for folder in (figures, ROOT / "figures"))
    pd.testing.assert_frame_equal(fresh[list(committed)], committed, rtol=2 * GAP)


def test_reality_check_at_a_small_size(tmp_path):
    figures = run("13", tmp_path, tries=True, samples=5, mean_speeds_ms=[4, 12], hard_gap=0.05)
    saving = table(figures, "reality")["Saving (%)"]
    assert saving["Birmingham's wind"] < saving["Two hours of set-up"] < saving["As calibrated"]
    assert (
        table(figures, "ac_check")
        .drop(columns="setting")
        .loc["Flows flagged 'no convergence'"]
        .sum()
        == 0
    )


def test_the_explorer_falls_back_to_a_picture(tmp_path):
    figures = run("14", tmp_path, frame_step=12)
    text = (tmp_path / NOTEBOOKS["14"].name).read_text(encoding="utf-8")
    assert "image/png" in text
    assert "jupyter.widget-view" not in text
    assert (figures / "plan.gif").read_bytes().startswith(b"GIF")
