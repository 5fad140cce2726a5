"""The copying and keeping of files. The packaging tests run the command with a real kernel."""

import os
import signal
import subprocess
import sys
import time
from threading import Barrier

import nbformat
import pytest
from click.testing import CliRunner
from joblib import cpu_count

from mwtlib.cli import main
from mwtlib.errors import NotebookError
from mwtlib.io import paths
from mwtlib.runs import reproduce
from mwtlib.runs.released import BEYOND_THE_PAPER, CALIBRATIONS
from mwtlib.runs.released import PAPER as PAPERS
from tests.tiny_notebooks import printed, write_notebook

NOTEBOOKS = [*PAPERS, *BEYOND_THE_PAPER, *CALIBRATIONS]
RELEASED = sorted(path.stem for path in paths.bundled_notebooks().glob("*.ipynb"))
NUMBERS = [name.partition("_")[0] for name in RELEASED]
PAPER = [number for number in NUMBERS if number < "10"]


@pytest.fixture(autouse=True)
def bundle(tmp_path, monkeypatch):
    folder = tmp_path / "bundle"
    for name in NOTEBOOKS:
        parameters = "workers = 0\ndraws = 100" if name.startswith("06") else "workers = 0"
        write_notebook(folder / f"notebooks/{name}.ipynb", parameters, "first")
    write_notebook(folder / "notebooks/exercises/01_paths.ipynb", "", "fail")
    (folder / "data/paper").mkdir(parents=True)
    (folder / "data/paper/trips.csv").write_text("released")
    monkeypatch.setattr(paths, "_bundle", lambda: folder)
    return folder


@pytest.fixture(autouse=True)
def runs(monkeypatch):
    """Stands in for the kernel: the last cell prints its own source."""
    given = []

    def execute(notebook, parameters, cwd, project, cores):
        given.append(parameters)
        cell = notebook.cells[-1]
        if cell.source == "fail":
            raise NotebookError("ZeroDivisionError")
        cell.outputs = [nbformat.v4.new_output("stream", text=f"{cell.source} {len(given)}")]
        return notebook

    monkeypatch.setattr(reproduce, "execute", execute)
    monkeypatch.setattr(reproduce, "cpu_count", lambda: 1)
    return given


def command(*arguments):
    return CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def executed(folder):
    notebooks = sorted(folder.glob("notebooks/*.ipynb"))
    return [path.name.partition("_")[0] for path in notebooks if printed(path)]


def test_the_lists_hold_the_notebooks_that_are_released():
    assert sorted(NOTEBOOKS) == RELEASED


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ([], PAPER),
        (["-n", "03"], ["03"]),
        (["-n", "03b"], ["03b"]),
        (["-n", "3b"], ["03b"]),
        (["--beyond"], [number for number in NUMBERS if number > "10" and number != "15"]),
        (
            ["-n", "4", "-n", "calibration", "-n", "notebooks/02_wind_scenarios.ipynb"],
            ["02", "04", "10"],
        ),
    ],
)
def test_everything_is_copied_and_the_chosen_notebooks_run(tmp_path, options, numbers):
    assert command(tmp_path / "copy", *options).exit_code == 0
    assert executed(tmp_path / "copy") == numbers
    assert len(list(tmp_path.glob("copy/notebooks/*.ipynb"))) == len(RELEASED)
    assert printed(tmp_path / "copy/notebooks/exercises/01_paths.ipynb") == ""
    assert (tmp_path / "copy/data/paper/trips.csv").read_text() == "released"


def test_edited_files_are_used_and_kept_and_deleted_ones_come_back(tmp_path):
    copy = tmp_path / "copy"
    command(copy, "-n", "4")
    mine = write_notebook(copy / "notebooks/04_restoration.ipynb", "workers = 0", "mine")
    (copy / "data/paper/trips.csv").write_text("mine")
    (copy / "notebooks/05_fleet_size.ipynb").unlink()
    command(copy, "-n", "4", "-n", "5")
    assert (printed(mine), executed(copy)) == ("mine 2", ["04", "05"])
    assert (copy / "data/paper/trips.csv").read_text() == "mine"


def test_a_copy_for_students_runs_nothing_and_never_gets_the_answers(tmp_path, bundle, runs):
    others = "notebooks/exercises/solutions.ipynb", "notebooks/exercises/make_exercises.py"
    for name in *others, "figures/changed/table1.csv", "figures/table1.csv", "data/.hidden":
        (bundle / name).parent.mkdir(parents=True, exist_ok=True)
        (bundle / name).touch()
    copy = tmp_path / "copy"
    assert (command(copy, "--copy-only").exit_code, runs) == (0, [])
    command(copy, "-n", "4")
    assert [path.name for path in copy.glob("notebooks/exercises/*")] == ["01_paths.ipynb"]
    assert [path.name for path in copy.glob("figures/*")] == ["table1.csv"]
    assert not (copy / "data/.hidden").exists()


def test_a_checkout_is_refreshed_in_place(bundle, monkeypatch):
    monkeypatch.chdir(bundle / "notebooks")
    assert command("-p", "workers", "1").exit_code == 0
    assert executed(bundle) == PAPER
    assert sorted(path.name for path in bundle.iterdir()) == ["data", "notebooks"]


def test_an_edit_saved_during_the_run_survives(bundle, monkeypatch):
    path = bundle / "notebooks/04_restoration.ipynb"

    def execute(notebook, *_, **__):
        path.write_text("saved meanwhile")
        return notebook

    monkeypatch.setattr(reproduce, "execute", execute)
    command(bundle, "-n", "4")
    assert path.read_text() == "saved meanwhile"


def test_a_number_means_the_original_and_not_the_readers_copy(tmp_path):
    mine = write_notebook(tmp_path / "copy/notebooks/04_restoration-Copy1.ipynb", "x = 0", "mine")
    command(tmp_path / "copy", "-n", "4", "-n", mine.name)
    assert printed(mine.with_name("04_restoration.ipynb")) == "first 1"
    assert printed(mine) == "mine 2"


@pytest.mark.parametrize("options", [[], ["--beyond"]])
def test_a_readers_copy_in_a_checkout_does_not_run_with_the_released_ones(bundle, options):
    for name in "04_restoration-Copy1", "16_tie_switches-Copy1", "05_my_idea":
        write_notebook(bundle / f"notebooks/{name}.ipynb", "workers = 0", "fail")
    assert command(bundle, *options).exit_code == 0


def test_a_parameter_goes_to_the_notebooks_that_have_it(bundle, runs):
    command(bundle, "-n", "5", "-n", "6", "-p", "draws", "10")
    assert runs == [{"draws": 10}, {}]
    assert executed(bundle) == ["05"]
    assert printed(bundle / "executed/06_random_failures.ipynb") == "first 1"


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
    path = write_notebook(bundle / "notebooks/05_fleet_size.ipynb", "workers = 0", "fail")
    before = path.read_bytes()
    result = command(bundle, "-n", "9", "-n", "6", "-n", "5", "-n", "4")
    assert (result.exit_code, executed(bundle), path.read_bytes()) == (1, ["04", "06"], before)
    assert "05_fleet_size.ipynb failed" in result.stderr


def test_the_papers_notebooks_run_side_by_side_and_the_scorecard_waits(bundle, monkeypatch):
    both, log = Barrier(2, timeout=30), []

    def execute(notebook, parameters, cwd, project, cores):
        if "draws" in notebook.cells[0].source or notebook.cells[1].source == "fleet":
            both.wait()
            time.sleep(0.2)  # a scorecard that did not wait would now finish first
        log.append((notebook.cells[1].source, cores))
        return notebook

    write_notebook(bundle / "notebooks/05_fleet_size.ipynb", "workers = 0", "fleet")
    write_notebook(bundle / "notebooks/09_scorecard.ipynb", "workers = 0", "scorecard")
    monkeypatch.setattr(reproduce, "execute", execute)
    monkeypatch.setattr(reproduce, "cpu_count", lambda: 6)
    assert command(bundle, "-n", "9", "-n", "5", "-n", "6").exit_code == 0
    assert (set(log[:2]), log[2]) == ({("first", 6), ("fleet", 3)}, ("scorecard", 6))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_every_kernel_and_changes_no_notebook(tmp_path):
    cell = "import os, sys, time\nprint('pid', os.getpid(), file=sys.stderr, flush=True)"
    cell += "\ntime.sleep(600)"
    names = "04_restoration.ipynb", "05_fleet_size.ipynb"
    cells = cell, "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\n" + cell
    paths = [
        write_notebook(tmp_path / "notebooks" / n, "", c) for n, c in zip(names, cells, strict=True)
    ]
    before = [path.read_bytes() for path in paths]
    arguments = [sys.executable, "-m", "mwtlib", "reproduce", tmp_path, "-n", "4", "-n", "5"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        pids = (int(line.split()[1]) for line in process.stderr if line.startswith("pid"))
        kernels = [next(pids) for _ in range(min(2, cpu_count()))]
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 1
        assert "Traceback" not in process.stderr.read()
    for pid in kernels:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
    assert [path.read_bytes() for path in paths] == before
