"""The command, on a small project. tests/notebooks/test_paper.py runs it on the real notebooks."""

import json
import os
import warnings

import matplotlib
import nbformat
import pandas as pd
import pytest
from click.testing import CliRunner

import mwtlib
from mwtlib.cli import main
from mwtlib.io import paths
from mwtlib.runs import check, reproduce
from mwtlib.runs.runner import execute
from tests.tiny_notebooks import BEGIN, write_notebook

PARAMETERS = 'units = 6\ngap = 1e-4\nreconstruction = "first"\noutput_dir = "mine"'
SAVE = "import pandas\nstudy.save_table({!r}, pandas.Series({{'I': {}}}, name='Outage (k$)'))"


def write(folder, cost, notebook="08_diesel", table="table5"):
    cell = SAVE.format(table, cost) if cost else ""
    return write_notebook(folder / f"notebooks/{notebook}.ipynb", PARAMETERS, BEGIN, cell)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Its cells run in this process, which saves starting a kernel for each check."""
    folder = tmp_path / "project"
    (folder / "data/paper").mkdir(parents=True)
    (folder / "data/paper/trips.csv").touch()
    write(folder, 100.0)

    def run_here(notebook, parameters, cwd, scratch, cores, cache):
        assert not scratch.is_relative_to(folder) and not cache.exists()
        names, shown = {}, notebook.cells[-1].outputs

        def show(output, saved, raw):
            shown.append(nbformat.v4.new_output("display_data", output, metadata={"saved": saved}))

        with monkeypatch.context() as patch, matplotlib.rc_context():
            patch.setenv(paths.PROJECT_VARIABLE, str(scratch))
            patch.setattr(mwtlib.notebook, "_show", show)
            patch.setattr(warnings, "formatwarning", warnings.formatwarning)
            for cell in notebook.cells:
                exec(cell.source, names)
                names |= parameters
        return notebook

    monkeypatch.setattr(check, "execute", run_here)
    monkeypatch.setattr(reproduce, "cpu_count", lambda: 1)
    assert command(folder, "--accept").exit_code == 0
    return folder


def command(*arguments, name="8", **settings):
    arguments = ["check", "-n", name, *map(str, arguments)]
    return CliRunner(**settings).invoke(main, arguments, catch_exceptions=False)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_only_accept_changes_the_project_and_the_check_then_passes(project):
    write(project, "95.0")
    before, result = contents(project), command(project, "-p", "units", "3")
    assert (result.exit_code, contents(project)) == (1, before)
    assert "table5, I, Outage (k$): 100.0 → 95.0\n" in result.stdout
    assert "its record has other parameters than" in result.stdout
    assert "100.0 -> 95.0" in command(project, charset="cp1252").stdout
    assert command(project, "-p", "gap", "0.1").exit_code == 0

    command(project, "--accept")
    result = command(project)
    assert (result.exit_code, result.stdout) == (0, "The results reproduce: table5.\n")


@pytest.mark.parametrize("suffix", ["csv", "md", "tex"])
def test_a_committed_table_that_was_altered_fails(project, suffix):
    file = project / f"figures/table5.{suffix}"
    file.write_text(file.read_text().replace("100", "90"))
    assert command(project).exit_code == 1


@pytest.mark.parametrize(("cost", "said"), [("", "no longer saves table5"), ("1 / 0", "by zero")])
def test_a_notebook_that_gives_no_table_fails_and_is_not_accepted(project, cost, said):
    write(project, cost)
    before, result = contents(project), command(project)
    assert (result.exit_code, said in result.output) == (1, True)
    assert (command(project, "--accept").exit_code, contents(project)) == (1, before)


def test_a_check_that_compared_nothing_fails_and_says_why(project):
    write(project, "", "mine")
    result = command(project, name="mine")
    assert (result.exit_code, "mine saves no table" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("notebook", "options", "path"),
    [
        ("mine", [], "other.csv"),
        ("17_battery_trucks", [], "beyond/other.csv"),
        ("mine", ["-p", "reconstruction", "second"], "second/other.csv"),
        ("13_reality_check", ["-p", "reconstruction", "second"], "second/beyond/other.csv"),
    ],
)
def test_any_notebook_gets_its_reference_from_accept(project, notebook, options, path):
    write(project, 7.0, notebook, "other")
    result = command(project, *options, name=notebook)
    assert (result.exit_code, "for which it has no reference" in result.stdout) == (1, True)
    assert command(project, *options, "--accept", name=notebook).exit_code == 0
    assert pd.read_csv(project / "figures" / path)["Outage (k$)"][0] == 7
    assert command(project, *options, name=notebook).exit_code == 0
    write(project, 8.0, notebook, "other")
    assert command(project, *options, name=notebook).exit_code == 1


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")
def test_a_readers_notebook_finds_the_projects_other_files_and_they_stay(project):
    (project / "my-case").mkdir()
    (project / "my-case/cost.txt").write_text("7.0")
    write(project, "float((study.project / 'my-case/cost.txt').read_text())", "mine", "other")
    assert command(project, "--accept", name="mine").exit_code == 0
    assert pd.read_csv(project / "figures/other.csv")["Outage (k$)"][0] == 7
    assert (project / "my-case/cost.txt").is_file()


def test_accept_removes_what_is_no_longer_saved_and_never_takes_anothers_table(project):
    write(project, 1.0, "08_diesel-Copy1")
    before, result = contents(project), command(project, "--accept", name="08_diesel-Copy1")
    assert (result.exit_code, contents(project)) == (2, before)
    assert "Two notebooks save table5.csv" in result.stderr
    write(project, 1.0, table="renamed")
    command(project, "--accept")
    assert {path.stem for path in project.glob("figures/*")} == {"renamed", "reference"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "output_dir", "full"], "sets 'output_dir' itself"),
        (["-p", "units", "3", "--accept"], "Set 'units' there"),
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


def test_in_a_real_kernel_accept_lists_each_output_and_the_table_stands_as_data(
    project, monkeypatch
):
    monkeypatch.setattr(check, "execute", execute)
    draw = "from matplotlib import pyplot\nstudy.save_figure('mine', pyplot.figure(figsize=(1, 1)))"
    cells = BEGIN, SAVE.format("mine", 2.5), draw, "study.save_file('film.gif', b'GIF')"
    path = write_notebook(project / "notebooks/mine.ipynb", PARAMETERS, *cells)
    assert command(project, "--accept", name="mine").exit_code == 0
    listing = json.loads((project / "figures/reference.json").read_bytes())
    assert listing == {"08_diesel": ["table5.csv"], "mine": ["mine.csv", "mine.png", "film.gif"]}
    output = nbformat.read(path, as_version=4).cells[2].outputs[0]
    assert output.data["application/scrapbook.scrap.json+json"] == {
        "name": "mine",
        "data": {"columns": ["", "Outage (k$)"], "data": [["I", 2.5]]},
        "encoder": "json",
        "version": 1,
    }
