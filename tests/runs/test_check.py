"""The command, on a small project. tests/notebooks/test_paper.py runs it on the real notebooks."""

import json

import pytest
from click.testing import CliRunner

from mwtlib.cli import main
from mwtlib.io import paths
from mwtlib.runs import check, published, reproduce
from mwtlib.runs.runner import NotebookError
from tests.tiny_notebooks import write_notebook


@pytest.fixture
def project(tmp_path, monkeypatch):
    """In place of a kernel, its notebook 08 saves its last cell as the cost in Table 5."""
    folder = tmp_path / "project"
    (folder / "data/paper").mkdir(parents=True)
    (folder / "data/paper/trips.csv").touch()
    (folder / "data/fitted.csv").write_text("released")
    (folder / ".cache/plans").mkdir(parents=True)
    write_diesel(folder, "100")

    def execute(notebook, parameters, cwd, scratch, cores):
        assert (parameters["cache_dir"], parameters["output_dir"]) == ("", "")
        assert sorted(path.name for path in scratch.iterdir()) == ["data", "notebooks"]
        assert not scratch.is_relative_to(folder)
        if (cost := notebook.cells[-1].source) == "fail":
            raise NotebookError("ZeroDivisionError")
        (scratch / "figures").mkdir()
        if cost:
            (scratch / "figures/table5.csv").write_text(f"Case,Outage (k$)\nI,{cost}\n")
            (scratch / "figures/table5.json").write_text('{"solves": []}')

    monkeypatch.setattr(check, "execute", execute)
    assert command(folder, "--accept").exit_code == 0
    return folder


def write_diesel(folder, cost):
    parameters = 'units = 6\ngap = 1e-4\ncache_dir = "mine"\noutput_dir = "mine"'
    write_notebook(folder / "notebooks/08_diesel.ipynb", parameters, cost)


def command(*arguments, **settings):
    arguments = ["check", "-n", "8", *map(str, arguments)]
    return CliRunner(**settings).invoke(main, arguments, catch_exceptions=False)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_only_accept_changes_the_project_and_the_check_then_passes(project):
    write_diesel(project, "95")
    (project / "data/fitted.csv").write_text("mine")
    before, result = contents(project), command(project)
    assert (result.exit_code, contents(project)) == (1, before)
    assert "Table 5, Case I, outage: 100.00 → 95.00\n" in result.stdout
    assert "reference's:\n  data/fitted.csv\n" in result.stdout
    assert "100.00 -> 95.00" in command(project, charset="cp1252").stdout
    assert command(project, "-p", "gap", "0.1").exit_code == 0

    command(project, "--accept")
    result = command(project)
    assert (result.exit_code, result.stdout) == (0, "The results reproduce: table5.\n")


@pytest.mark.parametrize(("cell", "said"), [("", "Table 5 is missing"), ("fail", "ZeroDivision")])
def test_a_notebook_that_gives_no_table_fails_and_is_not_accepted(project, cell, said):
    write_diesel(project, cell)
    before, result = contents(project), command(project)
    assert (result.exit_code, said in result.stdout) == (1, True)
    assert (command(project, "--accept").exit_code, contents(project)) == (1, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "cache_dir", "full"], "sets 'cache_dir' itself"),
        (["-p", "units", "3", "--accept"], "Set 'units' in their cells"),
        (["-p", "unit", "3"], "Did you mean 'units'"),
    ],
)
def test_a_bad_option_is_refused(project, options, message):
    result = command(project, *options)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_with_no_project_the_installed_copy_is_checked_and_never_renewed(
    project, tmp_path, monkeypatch
):
    monkeypatch.setattr(paths, "_bundle", lambda: project)
    monkeypatch.setenv(paths.PROJECT_VARIABLE, str(tmp_path))
    assert [command(*words).exit_code for words in ([], ["--accept"], [tmp_path])] == [0, 2, 2]


def test_reproduce_writes_no_reference_and_its_copy_uses_the_installed_one(
    project, tmp_path, monkeypatch
):
    monkeypatch.setattr(paths, "_bundle", lambda: project)
    reproduce.reproduce(tmp_path / "copy", [], {})
    assert not (tmp_path / "copy/data/reference").exists()
    assert command(tmp_path / "copy").exit_code == 0


def test_the_published_parameters_are_those_of_the_notebooks():
    """If this fails, run `mwtlib check --accept -n 00`."""
    listed = json.loads((paths.bundled_data() / published.FILE).read_bytes())
    assert listed == json.loads(published.listing(paths.bundled_notebooks()))
    assert listed["23_repair_crews"]["parameters"]["crews"] == 4
