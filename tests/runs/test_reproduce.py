"""The copying and keeping of files. tests/test_packaging.py runs the command with a real kernel."""

import nbformat
import pytest
from click.testing import CliRunner

from mwtlib.cli import main
from mwtlib.io import paths
from mwtlib.runs import reproduce
from mwtlib.runs.runner import NotebookError
from tests.tiny_notebooks import printed, write_notebook


@pytest.fixture(autouse=True)
def bundle(tmp_path, monkeypatch):
    folder = tmp_path / "bundle"
    for number in range(15):
        parameters = "workers = 0\ndraws = 100" if number == 6 else "workers = 0"
        write_notebook(folder / f"notebooks/{number:02}_title{number}.ipynb", parameters, "first")
    (folder / "data/paper").mkdir(parents=True)
    (folder / "data/paper/trips.csv").write_text("released")
    monkeypatch.setattr(paths, "_bundle", lambda: folder)
    return folder


@pytest.fixture(autouse=True)
def runs(monkeypatch):
    """Stands in for the kernel: the last cell prints its own source."""
    given = []

    def execute(notebook, parameters, cwd, project):
        given.append(parameters)
        cell = notebook.cells[-1]
        if cell.source == "fail":
            raise NotebookError("ZeroDivisionError")
        cell.outputs = [nbformat.v4.new_output("stream", text=f"{cell.source} {len(given)}")]
        return notebook

    monkeypatch.setattr(reproduce, "execute", execute)
    return given


def command(*arguments):
    return CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def executed(folder):
    return [int(path.name[:2]) for path in sorted(folder.glob("notebooks/*")) if printed(path)]


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ([], list(range(10))),
        (["--beyond"], [11, 12, 13, 14]),
        (["-n", "4", "-n", "title10", "-n", "notebooks/02_title2.ipynb"], [2, 4, 10]),
    ],
)
def test_everything_is_copied_and_the_chosen_notebooks_run(tmp_path, options, numbers):
    assert command(tmp_path / "copy", *options).exit_code == 0
    assert executed(tmp_path / "copy") == numbers
    assert len(list(tmp_path.glob("copy/notebooks/*"))) == 15
    assert (tmp_path / "copy/data/paper/trips.csv").read_text() == "released"


def test_untouched_files_are_refreshed_and_follow_a_new_release(tmp_path, bundle):
    notebook = tmp_path / "copy/notebooks/04_title4.ipynb"
    for expected in ("first 1", "first 2"):
        command(tmp_path / "copy", "-n", "4")
        assert printed(notebook) == expected
    command(tmp_path / "copy", "-n", "5")
    assert printed(notebook) == "first 2"
    write_notebook(bundle / "notebooks" / notebook.name, "workers = 0", "second")
    command(tmp_path / "copy", "-n", "4")
    assert printed(notebook) == "second 4"


@pytest.mark.parametrize("file_list", [None, "", "[1]", '{"data/paper/trips.csv": 1}'])
def test_edited_files_are_used_and_never_overwritten(tmp_path, file_list):
    copy = tmp_path / "copy"
    command(copy, "-n", "4")
    mine = write_notebook(copy / "notebooks/04_title4.ipynb", "workers = 0", "mine")
    (copy / "data/paper/trips.csv").write_text("mine")
    if file_list is not None:
        (copy / ".mwtlib-files.json").write_text(file_list)
    before = mine.read_bytes()
    result = command(copy, "-n", "4", "-n", "5")
    assert mine.read_bytes() == before
    assert (copy / "data/paper/trips.csv").read_text() == "mine"
    assert printed(copy / "executed" / mine.name) == "mine 2"
    assert executed(copy) == [5]
    assert "Keeping your" in result.stderr


def test_a_checkout_is_refreshed_in_place(bundle, monkeypatch):
    monkeypatch.chdir(bundle / "notebooks")
    assert command("-p", "workers", "1").exit_code == 0
    assert executed(bundle) == list(range(10))
    assert sorted(path.name for path in bundle.iterdir()) == ["data", "notebooks"]


def test_an_edit_saved_during_the_run_survives(bundle, monkeypatch):
    path = bundle / "notebooks/04_title4.ipynb"

    def execute(notebook, *_):
        path.write_text("saved meanwhile")
        return notebook

    monkeypatch.setattr(reproduce, "execute", execute)
    command(bundle, "-n", "4")
    assert path.read_text() == "saved meanwhile"


def test_a_number_means_the_original_and_not_the_readers_copy(tmp_path):
    mine = write_notebook(tmp_path / "copy/notebooks/04_title4-Copy1.ipynb", "x = 0", "mine")
    command(tmp_path / "copy", "-n", "4", "-n", mine.name)
    assert printed(mine.with_name("04_title4.ipynb")) == "first 1"
    assert printed(tmp_path / "copy/executed" / mine.name) == "mine 2"


def test_a_parameter_goes_to_the_notebooks_that_have_it(bundle, runs):
    command(bundle, "-n", "5", "-n", "6", "-p", "draws", "10")
    assert runs == [{}, {"draws": 10}]
    assert executed(bundle) == [5]
    assert printed(bundle / "executed/06_title6.ipynb") == "first 2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "draw", "10"], "Did you mean 'draws'"),
        (["-p", "draws", "many"], "whole number"),
        (["-n", "77"], "no notebook '77'"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(tmp_path, options, message):
    result = command(tmp_path / "copy", *options)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not (tmp_path / "copy").exists()


def test_a_failure_stops_the_later_notebooks_that_would_read_stale_tables(bundle):
    write_notebook(bundle / "notebooks/02_title2.ipynb", "workers = 0", "fail")
    result = command(bundle)
    assert (result.exit_code, executed(bundle)) == (1, [0, 1])
    assert "02_title2.ipynb failed" in result.stderr
