"""Time limits and Ctrl-C. The benchmark times them; here the moment of the stop is arranged."""

import json
import signal
from threading import Event

import pytest
from click.testing import CliRunner

from mwtlib import SolveError, load_plan, save_case, solve
from mwtlib.cli import main
from mwtlib.solving import timekeeping
from mwtlib.twostage import OutOfTimeError, lshaped, search
from tests.reference import LARGE, SMALL, reference_case
from tests.toy import toy_case


@pytest.fixture
def at_the_first_plan(monkeypatch):
    """Call a function when the search has found a plan, and go on once the search is to end."""

    def arrange(stop):
        complete = search._Round._complete
        monkeypatch.setattr(search, "_PATIENCE", 0)
        monkeypatch.setattr(timekeeping, "_GRACE_SECONDS", 60)

        def completed(self, first_stage):
            complete(self, first_stage)
            if self.search.clock.search_left > 0:
                stop(self.search.clock)
            while self.search.clock.search_left > 0:
                Event().wait(0.01)

        monkeypatch.setattr(search._Round, "_complete", completed)

    return arrange


def ctrl_c(_):
    signal.raise_signal(signal.SIGINT)


def assert_sound(plan, optimum):
    assert plan.bound <= optimum + 0.01 and optimum <= plan.objective + 0.01
    assert plan.gap == pytest.approx(1 - plan.bound / plan.objective)


def test_a_search_that_runs_out_of_time_gives_a_sound_plan(at_the_first_plan):
    at_the_first_plan(lambda clock: setattr(clock, "search_ends", 0))
    case = reference_case("damage-3")
    plan = solve(case, gap=0, time_limit=600, progress=False)
    assert plan.status == "time_limit"
    assert_sound(plan, LARGE["damage-3"]["objective"])


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
@pytest.mark.parametrize("method", ["full", "compact"])
def test_ctrl_c_keeps_the_best_plan(at_the_first_plan, method, solver):
    at_the_first_plan(ctrl_c)
    case = reference_case("everything-binds")
    with pytest.raises(KeyboardInterrupt, match="The best plan so far") as caught:
        solve(case, method, solver, gap=0, progress=False)
    assert caught.value.plan.status == "interrupted"
    assert_sound(caught.value.plan, SMALL["everything-binds"]["objective"])


def test_the_command_saves_the_plan_that_ctrl_c_left(at_the_first_plan, tmp_path, capfd):
    at_the_first_plan(ctrl_c)
    save_case(reference_case("everything-binds"), tmp_path / "case")
    arguments = ["solve", str(tmp_path / "case"), "--gap=0", "--json", f"--out={tmp_path / 'plan'}"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1
    assert (
        json.loads(result.stdout)["status"] == load_plan(tmp_path / "plan").status == "interrupted"
    )


def test_work_that_cannot_be_stopped_is_left_behind(monkeypatch):
    released = Event()
    monkeypatch.setattr(timekeeping, "_GRACE_SECONDS", 0.6)
    monkeypatch.setattr(search.Search, "run", lambda *_: released.wait())
    try:
        with pytest.raises(SolveError, match="No plan was found within the time limit"):
            solve(toy_case(), time_limit=0.01)
    finally:
        released.set()


def test_a_search_that_ends_within_its_first_bound_still_gives_a_plan(monkeypatch):
    def never_finishes(self):
        self.clock.search_ends = 0
        raise OutOfTimeError

    monkeypatch.setattr(lshaped.LShaped, "_solve_relaxation", never_finishes)
    case = toy_case()
    plan = solve(case, method="decomposed")
    assert (plan.status, plan.bound) == ("time_limit", 0)
    assert plan.objective == pytest.approx(solve(case.with_fleet(0), method="full").objective)
