"""`start=`, and the unedited model's routes as the default start."""

import pytest

from mwtlib import CaseError, evaluate, solve
from mwtlib.twostage import search
from mwtlib.twostage.errors import OutOfTimeError
from tests.reference import reference_case
from tests.star import STAR, one_crew
from tests.toy import steady_wind, toy_case


def capped(m):
    m.constraints["cap"] = m.decisions.output <= 30


@pytest.fixture
def cut_short(monkeypatch):
    """From now on, the main search runs out of time before it finds anything."""
    run = search.Search.run

    def run_unless_main(self, relaxations):
        if self.until == float("inf"):
            raise OutOfTimeError
        run(self, relaxations)

    return lambda: monkeypatch.setattr(search.Search, "run", run_unless_main)


@pytest.mark.parametrize("options", [{}, {"edit": capped}, {"method": "full"}])
def test_a_solve_that_runs_out_of_time_keeps_its_start(cut_short, options):
    case = reference_case("wind-per-turbine")
    start = solve(case.with_road_times(2))
    kept = evaluate(case, start.routes, edit=options.get("edit"))
    best = solve(case, start=start, **options)
    assert best.status == "optimal" and best.objective < kept.objective - 1
    cut_short()
    plan = solve(case, start=start, time_limit=600, **options)
    assert plan.status == "time_limit" and plan.objective == pytest.approx(kept.objective)
    assert plan.routes.equals(start.routes)


def test_with_no_start_it_keeps_the_unedited_routes(cut_short):
    case = reference_case("wind-per-turbine")
    obvious = evaluate(case, solve(case).routes, edit=capped)
    cut_short()
    plan = solve(case, edit=capped, time_limit=600)
    assert plan.status == "time_limit" and plan.objective == pytest.approx(obvious.objective)


def test_a_start_brings_its_lines_too(cut_short):
    def slow_crew(m):
        one_crew(m)
        m.constraints["order"] = m.flow_kw("M", 1, 3)[:, 3] == 0

    case = STAR.with_fleet(0)
    start = solve(case, edit=slow_crew)
    cut_short()
    assert solve(case, edit=one_crew, start=start, time_limit=600).objective == pytest.approx(680)


def test_a_start_that_the_edit_rules_out_is_passed_over():
    case = toy_case(wind=steady_wind(50))
    plan = solve(case, start=solve(case), constraints=lambda m: [m.connected() == 0])
    assert plan.status == "optimal" and plan.travel_cost == 0


@pytest.mark.parametrize("other", [toy_case().with_fleet(2), toy_case(periods=8)])
def test_a_start_from_another_case_is_refused(other):
    with pytest.raises(CaseError, match=r"start: the routes .* do not fit the case toy"):
        solve(toy_case(), start=solve(other))
    with pytest.raises(TypeError, match="start= takes a Plan"):
        solve(toy_case(), start=solve(other).routes)
