import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import mwtlib
from mwtlib.cli import main

SMALL = Path(__file__).parents[1] / "data/cases/one-scenario"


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
        assert options == {
            "method": "full",
            "solver": "HIGHS",
            "gap": 0.01,
            "time_limit": 5,
        }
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
    (case / "nodes.csv").write_text("node,name\nFarm,Café\n", "cp1252")
    result = command("solve", case, "--no-units")
    assert result.stderr.startswith("Warning: case/nodes.csv")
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


@pytest.fixture
def solves(monkeypatch):
    """Makes `solve` return or raise the given answers in turn, and lists its calls."""

    def answer_with(*answers):
        calls = []

        def solve(case, **options):
            calls.append(options)
            answer = answers[len(calls) - 1]
            if isinstance(answer, BaseException):
                raise answer
            return answer

        monkeypatch.setitem(vars(mwtlib), "solve", solve)
        return calls

    return answer_with


def interrupt(plan):
    error = KeyboardInterrupt()
    error.plan = plan
    return error


def test_solve_gives_orders_energy_and_saving(plan):
    case = mwtlib.load_case(SMALL)
    saved = mwtlib.solve(case.with_fleet(0)).objective - plan.objective
    shed = plan.buses.shed_kw.sum() * case.hours
    text = command("solve", SMALL).stdout
    assert saved > 1
    assert f"Saving against no units: ${saved:,.0f} " in text
    assert f"Energy not served: {shed:,.1f} kWh" in text
    for microgrid, bus in plan.routes[["microgrid", "bus"]].dropna().to_numpy():
        assert f"connect to bus {bus} of {microgrid}" in text
    assert "Unproved" not in text


@pytest.mark.parametrize("flag", ["--json", "--no-units"])
def test_no_second_solve_where_no_saving_is_shown(plan, solves, flag):
    calls = solves(plan)
    assert "against no units" not in command("solve", SMALL, flag).stdout
    assert len(calls) == 1


@pytest.mark.parametrize(("spent", "limits"), [(6, [10, 5]), (12.5, [10])])
def test_the_comparison_gets_only_the_time_that_is_left(plan, solves, monkeypatch, spent, limits):
    calls = solves(replace(plan, status="time_limit", bound=0.9 * plan.objective), plan)
    monkeypatch.setattr(
        "mwtlib.cli.commands.time", SimpleNamespace(monotonic=iter([0, spent]).__next__)
    )
    result = command("solve", SMALL, "--time-limit", 10)
    assert [call["time_limit"] for call in calls] == limits
    assert ("leaves no time" in result.stdout) == (len(limits) == 1)
    assert "Unproved: a better plan could cost up to 10.00% less" in result.stdout
    assert result.exit_code == 0


@pytest.mark.parametrize("fails", [True, False])
def test_no_saving_is_given_against_an_unproved_plan(plan, solves, fails):
    solves(plan, mwtlib.SolveError("Too late.") if fails else replace(plan, status="time_limit"))
    result = command("solve", SMALL, "--time-limit", 100)
    assert "The saving against no units is left out" in result.stdout
    assert result.exit_code == 0


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_ctrl_c_gives_and_saves_the_best_plan_so_far(plan, solves, tmp_path, flags):
    solves(interrupt(replace(plan, status="interrupted", bound=0.0)))
    result = command("solve", SMALL, "--out", tmp_path / "plan", *flags)
    assert result.exit_code == 1
    assert "unproved" in result.stderr
    if flags:
        assert json.loads(result.stdout)["status"] == "interrupted"
    else:
        assert "Unproved" in result.stdout and "connect to bus" in result.stdout
    saved = mwtlib.load_plan(tmp_path / "plan")
    assert (saved.status, saved.objective) == ("interrupted", plan.objective)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), interrupt(None)])
def test_ctrl_c_before_any_plan_writes_nothing(solves, tmp_path, error):
    solves(error)
    result = command("solve", SMALL, "--out", tmp_path / "plan")
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (1, "", [])
    assert "before any plan" in result.stderr


def test_ctrl_c_during_the_comparison_keeps_the_fleets_plan(plan, solves, tmp_path):
    solves(plan, interrupt(replace(plan, status="interrupted")))
    assert command("solve", SMALL, "--out", tmp_path / "plan").exit_code == 1
    assert mwtlib.load_plan(tmp_path / "plan").status == "optimal"


def test_the_manual_shows_what_the_starter_case_prints(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/running.md").read_text(encoding="utf-8")
    shown = manual.split("```text\n")[1].split("```")[0]
    command("new", tmp_path / "case")
    printed = command("solve", tmp_path / "case").stdout
    orders = [line.partition(": ")[0] for line in printed.splitlines()]
    # Alike units may swap, and the kW may differ among equally good plans.
    assert {line.partition(": ")[0] for line in shown.splitlines()} <= set(orders)


def test_a_workbook_is_a_case(plan, tmp_path):
    pytest.importorskip("openpyxl")
    mwtlib.save_case(mwtlib.load_case(SMALL), tmp_path / "case.xlsx")
    printed = json.loads(command("solve", tmp_path / "case.xlsx", "--json").stdout)
    assert printed["objective"] == pytest.approx(plan.objective)
