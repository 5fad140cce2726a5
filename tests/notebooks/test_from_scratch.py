"""Notebook 03b, which shares no code with the library, and so checks its trips and its wind."""

import ast
import shutil
import sys
import warnings
from unittest import mock

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mwtlib
from mwtlib.io.paths import PROJECT_VARIABLE
from mwtlib.runs.runner import read_notebook
from tests.docs.pages import ROOT
from tests.notebook_runs import NOTEBOOKS, cells, run, shown, things_to_try
from tests.student import Student, papermill

# From an independent implementation: the objective, and the outage cost with six turbines.
OPTIMA = {
    "case-1": (31_669_335, 31_668_185),
    "case-2": (32_926_713, 32_925_563),
    "case-3": (39_238_537, 39_237_287),
}
AGREES = "The library agrees."


def run_here(*, then=(), **parameters):
    """The notebook's names after its last cell. No kernel is started, and a warning is an error."""
    first, *rest = (cell.source for cell in cells("03b"))
    names = {}
    exec(first, names)
    names |= parameters
    with (
        matplotlib.rc_context({"backend": "agg"}),
        warnings.catch_warnings(action="error"),
        mock.patch("warnings.formatwarning", warnings.formatwarning),
    ):
        for source in [*rest, *then]:
            exec(source.replace("plt.show()", ""), names)
            pyplot.close("all")
    return names


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """A reader's copy of the data, with JupyterLab's working directory."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    monkeypatch.delenv(PROJECT_VARIABLE, raising=False)
    return tmp_path


def own_case(project, settings="", **tables):
    """Case II with two scenarios, other settings and other tables, in data/mine."""
    folder = project / "data/mine"
    folder.mkdir()
    text = f'format = 1\nbase = "../case-2"\n{settings}\nwind.samples = 10\nwind.keep = 2\n'
    (folder / "case.toml").write_text(text, encoding="utf-8")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def alabama(name):
    return pd.read_csv(ROOT / f"data/alabama/{name}.csv")


@pytest.mark.parametrize(("row", "case_name"), list(enumerate(OPTIMA)))
def test_it_gives_table_1_with_the_librarys_trips_and_wind(row, case_name, capsys):
    tries = things_to_try("03b") if case_name == "case-2" else []
    names = run_here(case_name=case_name, then=tries)
    plan = names["plan"]
    assert (plan.objective, plan.outage_cost) == pytest.approx(OPTIMA[case_name], abs=1)
    assert names["whole"][0] == pytest.approx(OPTIMA[case_name][0], abs=1)
    table1 = pd.read_csv(ROOT / "figures/table1.csv", index_col=0)
    assert names["table1"].Ours.tolist() == pytest.approx(table1.iloc[row].tolist(), rel=1e-3)

    case = mwtlib.load_case(case_name)
    times, wind = mwtlib.travel_times(case), mwtlib.wind_scenarios(case)
    assert tuple(map(str, names["stops"])) == times.stops
    np.testing.assert_array_equal(names["trip"], times.periods)
    np.testing.assert_allclose(names["probability"], wind.probabilities)
    for number, microgrid in enumerate(wind.microgrids):
        np.testing.assert_allclose(names["wind"][microgrid], wind.available_kw[:, number])

    _, agrees, later = capsys.readouterr().out.partition(AGREES)
    assert agrees
    answers = [float(line.strip("$").replace(",", "")) for line in later.splitlines()[1:]]
    assert [dollars > 1000 for dollars in answers] == [True] * len(tries)


def test_the_runner_starts_it_elsewhere_and_no_turbines_save_nothing(project, tmp_path_factory):
    own_case(project)
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    run("03b", elsewhere, project, case_name="mine", turbines=0)
    *_, table1, _, check = (
        cell for cell in read_notebook(elsewhere / NOTEBOOKS["03b"].name).cells if "outputs" in cell
    )
    assert shown(table1).split()[-1] == "0.00"
    assert "Paper" not in shown(table1)
    assert AGREES in shown(check)


def test_the_last_section_shows_up_what_the_notebook_leaves_out(project):
    own_case(project, lines=alabama("lines").assign(max_kw=200))
    student = Student("03b", project, case_name="mine", turbines=0)
    student.replace("np.ceil(minutes / settings", "np.floor(minutes / settings")
    student.replace('recipe["multiplier"] *', "2 *")
    student.run_from(0)
    assert "The library gets other trips and winds and costs." in student.text
    assert AGREES not in student.text


@pytest.mark.parametrize(
    ("settings", "table", "columns", "what"),
    [
        ("", "roads", {"back_in": 6}, "roads that close"),
        ("", "roads", {"Out From": 3}, "roads that close"),
        ("", "roads", {"one_way": "Yes"}, "one-way roads"),
        ("", "nodes", {"through": False}, "nodes that no path may cross"),
        ("", "profiles", {"scenario": "s1"}, "damage or load by scenario"),
        ("setup_minutes = 60", "roads", {}, "a time to set up"),
        ("wind.autocorrelation = 0.9", "roads", {}, "correlated wind"),
        ("wind.correlation = 0.5", "roads", {}, "correlated wind"),
        ("wind.calm_share = 0.1", "roads", {}, "calm periods"),
        ('model.wind_limit = "turbine"', "roads", {}, "another wind_limit"),
    ],
)
def test_what_the_notebook_would_get_wrong_is_refused(project, settings, table, columns, what):
    """Only the first row holds the new columns' values."""
    first_row = pd.DataFrame(columns, index=[0])
    own_case(project, settings, **{table: alabama(table).join(first_row)})
    with pytest.raises(ValueError, match=f"mine has {what}, which this notebook omits"):
        run_here(case_name="mine")


def test_columns_that_change_nothing_are_no_reason_to_refuse(project, capsys):
    own_case(
        project,
        roads=alabama("roads").assign(one_way=False),
        nodes=alabama("nodes").assign(through=1),
    )
    run_here(case_name="mine", turbines=0)
    assert AGREES in capsys.readouterr().out


def test_under_papermill_a_misspelt_parameter_is_an_error(project):
    own_case(project)
    given = "-p case_name mine -p turbines 0 -p turbine 2"
    done = papermill(NOTEBOOKS["03b"], project, *given.split())
    assert done.returncode == 1
    assert "There is no parameter 'turbine'. Did you mean 'turbines'?" in done.stderr


@pytest.mark.parametrize(
    ("parameters", "tables", "message"),
    [
        ({"case_name": "II"}, {}, "no case 'II'. Choose from .*case-2"),
        ({"turbines": -1}, {}, "whole number, 0 or more, not -1"),
        ({"turbines": 2.5}, {}, "whole number, 0 or more, not 2.5"),
        ({"case_name": "toy"}, {}, "not built on data/alabama"),
        ({"case_name": "alabama"}, {}, "has no damage.csv"),
        ({}, {"fleet": alabama("fleet").assign(kind="diesel")}, "wind turbines that are all alike"),
        ({}, {"fleet": alabama("fleet").assign(depot=range(1, 7))}, "all alike"),
        ({}, {"damage": alabama("lines")[:0]}, "cuts no bus off"),
        ({}, {"sites": alabama("sites").assign(node=1)}, "a road node of its own"),
    ],
)
def test_what_does_not_fit_is_refused(project, parameters, tables, message):
    own_case(project, **tables)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        run_here(**{"case_name": "mine"} | parameters)


def test_it_says_when_there_is_no_data(project):
    shutil.rmtree(project / "data")
    with pytest.raises(FileNotFoundError, match="no data/ here"):
        run_here()


def test_it_is_short_and_each_step_shows_something():
    code = cells("03b")
    assert sum(bool(line) for cell in code for line in cell.source.splitlines()) <= 290
    assert max(len(cell.source.splitlines()) for cell in code) <= 21
    silent = [cell.source.split()[:2] for cell in code[2:] if not cell.outputs]
    assert silent == [["def", "solve(count,"]]  # beside the parameters and the imports


def test_only_its_last_section_imports_the_library():
    everything = read_notebook(NOTEBOOKS["03b"]).cells
    (check,) = (n for n, cell in enumerate(everything) if cell.source.startswith("## 7. Check"))

    def imported(part):
        tree = ast.parse("\n".join(cell.source for cell in part if cell.cell_type == "code"))
        modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        modules += [a.name for n in ast.walk(tree) if isinstance(n, ast.Import) for a in n.names]
        return {module.split(".")[0] for module in modules} - sys.stdlib_module_names

    allowed = {"cvxpy", "matplotlib", "networkx", "numpy", "pandas", "scipy"}
    assert imported(everything[:check]) == allowed
    assert imported(everything[check:]) == {"mwtlib"}
