import pytest

from mwtlib import SolveError, load_case, solve
from mwtlib.solving import make_plan
from mwtlib.twostage import milp
from mwtlib.twostage.clock import Clock
from tests.reference import reference_case
from tests.toy import toy_case


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fast"},
        {"solver": "GUROBI"},
        {"gap": -1},
        {"gap": "1e-3"},
        {"gap": float("nan")},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=str(next(iter(options.values())))):
        solve(toy_case(), **options)


@pytest.mark.parametrize("method", ["full", "compact"])
def test_no_time_gives_no_plan(method):
    with pytest.raises(SolveError, match="No plan was found within the time limit"):
        solve(toy_case(), method, time_limit=1e-9)


def test_a_plan_that_fails_its_audit_is_withheld(monkeypatch):
    monkeypatch.setattr(make_plan, "audit", lambda case, plan: ["a line is overloaded"])
    with pytest.raises(SolveError, match="a line is overloaded"):
        solve(toy_case())


@pytest.mark.parametrize("method", ["full", "decomposed"])
@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False)])
def test_progress_goes_to_standard_error(monkeypatch, capsys, method, progress, shown):
    monkeypatch.setattr("mwtlib.solving.timekeeping._REPORT_SECONDS", 0)
    solve(reference_case("shared-stop"), method, progress=progress)
    captured = capsys.readouterr()
    assert captured.out == ""
    assert ("bound $" in captured.err and "gap" in captured.err) == shown


@pytest.mark.parametrize(("seconds", "shown"), [(3, False), (30, True)])
def test_progress_starts_by_itself_once_a_solve_is_long(monkeypatch, capsys, seconds, shown):
    monkeypatch.setattr(Clock, "seconds", seconds)
    solve(toy_case(), "decomposed")
    assert ("bound $" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
def test_the_engine_says_what_ran(monkeypatch, solver):
    calls, run = [], milp.run_solver
    monkeypatch.setattr(
        milp, "run_solver", lambda task, report: calls.append(task.solver) or run(task, report)
    )
    for method in "auto", "decomposed", "compact":
        calls.clear()
        plan = solve(reference_case("two-feeders"), method, solver)
        assert "CVXPY" in plan.engine and "HiGHS" in plan.engine and solver in calls
        assert ("SCIP" in plan.engine) == (solver == "SCIP") == ("SCIP" in calls)


def test_scip_proves_the_paper_s_cases_by_default():
    assert solve(load_case("case-2")).engine == "CVXPY model, solved by HiGHS and SCIP"
