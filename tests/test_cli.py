import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import mwtlib
from mwtlib.cli import main

SMALL = Path(__file__).parent / "data/cases/one-scenario"


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def plan():
    return mwtlib.solve(mwtlib.load_case(SMALL))


def test_json_is_alone_on_stdout_even_if_a_solver_prints(plan):
    script = """
import ctypes, os, mwtlib.cli
solve = mwtlib.solve
def noisy(*arguments, **options):
    print("from Python")
    os.write(1, b"unbuffered")
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"from C")
    return solve(*arguments, **options)
mwtlib.solve = noisy
mwtlib.cli.main()
"""
    arguments = [sys.executable, "-c", script, "solve", SMALL, "--json"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    printed = json.loads(result.stdout)
    for key in ("status", "objective", "outage_cost", "travel_cost", "bound", "gap"):
        assert printed[key] == pytest.approx(getattr(plan, key))
    assert all(noise in result.stderr for noise in ("from Python", "unbuffered", "from C"))


def test_the_options_reach_the_solve_and_json_stays_strict(plan, monkeypatch):
    def solve(case, **options):
        assert case.fleet.empty
        assert options == {"method": "full", "solver": "HIGHS", "gap": 0.01, "time_limit": 5}
        return replace(plan, bound=float("-inf"), status="time_limit")

    monkeypatch.setitem(vars(mwtlib), "solve", solve)
    options = ["--method", "full", "--solver", "highs", "--gap", "1e-2", "--time-limit", "5"]
    result = command("solve", SMALL, *options, "--no-units", "--json")
    assert (result.exit_code, json.loads(result.stdout)["bound"]) == (0, None)


def test_a_starter_case_solves_and_its_saved_plan_loads(tmp_path):
    assert command("new", tmp_path / "case").exit_code == 0
    for _ in range(2):
        result = command("solve", tmp_path / "case", "--out", tmp_path / "plan")
        assert result.exit_code == 0
    saved = mwtlib.load_plan(tmp_path / "plan")
    assert f"${saved.objective:,.0f}" in result.stdout
    assert mwtlib.audit(mwtlib.load_case(tmp_path / "case"), saved) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["case-4"], "no such folder"),
        ([SMALL, "--gap", "-1"], "gap"),
        ([SMALL, "--gap", "nan"], "gap"),
        ([SMALL, "--time-limit", "-5"], "time"),
        ([SMALL, "--solver", "GUROBI"], "GUROBI"),
        ([SMALL, "--method", "quick"], "quick"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = command("solve", *arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_slip_is_one_plain_warning(tmp_path):
    case = shutil.copytree(SMALL, tmp_path / "case")
    (case / "node.csv").touch()
    result = command("solve", case, "--no-units")
    assert result.stderr.startswith("Warning: case/node.csv")
    assert result.stderr.count("\n") == 1


def test_no_plan_exits_with_3_and_writes_nothing(tmp_path, monkeypatch):
    def solve(case, **options):
        raise mwtlib.SolveError("No plan in time.")

    monkeypatch.setitem(vars(mwtlib), "solve", solve)
    result = command("solve", SMALL, "--json", "--out", tmp_path / "runs/plan")
    assert (result.exit_code, result.stdout, result.stderr) == (3, "", "Error: No plan in time.\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("out", [".", "routes.csv", "routes.csv/plan"])
def test_an_out_folder_that_cannot_be_written_is_refused_before_solving(tmp_path, monkeypatch, out):
    (tmp_path / "routes.csv").write_text("mine")
    monkeypatch.setitem(vars(mwtlib), "solve", lambda *_, **__: pytest.fail("solved"))
    assert command("solve", SMALL, "--out", tmp_path / out).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_new_never_overwrites_a_case(tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    assert command("new", tmp_path).exit_code == 2
    assert (tmp_path / "case.toml").read_text() == "mine"


def test_the_command_starts_without_the_heavy_libraries():
    script = "import sys, mwtlib.cli; print({'cvxpy', 'pandas', 'papermill'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"set()"
