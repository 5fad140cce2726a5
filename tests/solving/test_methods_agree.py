from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwtlib import evaluate, solve
from mwtlib.model.data import Data
from mwtlib.model.problem import plain_problem
from tests.random_cases import random_case

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=15)


@seeded
@given(st.integers(0, 10**6), st.sampled_from(["SCIP", "HIGHS"]))
def test_compact_and_decomposed_equal_full(seed, solver):
    case = random_case(seed)
    expected = solve(case, "full", "HIGHS", gap=0)
    for method in "compact", "decomposed":
        plan = solve(case, method, solver, gap=0)
        assert plan.objective == pytest.approx(expected.bound, rel=3e-6, abs=1e-4)
    again = evaluate(case, plan.routes)
    assert again.objective == pytest.approx(plan.objective, rel=1e-7, abs=1e-6)


@settings(seeded, max_examples=12)
@given(st.integers(0, 10**6))
def test_one_scenario_repeated_dispatches_as_all_scenarios_do(seed):
    """For the same routes: the same cost, and the same diesel and wind once ties are broken."""
    case = random_case(seed)
    repeated = solve(case, gap=0)
    with patch.object(Data, "only_wind_differs", False):
        whole = evaluate(case, repeated.routes)
    assert whole.objective == pytest.approx(repeated.objective, rel=1e-6, abs=1e-4)
    assert whole.co2_kg == pytest.approx(repeated.co2_kg, abs=0.05)
    assert whole.cur == pytest.approx(repeated.cur, abs=1e-3)


@pytest.mark.parametrize("most_mixes", [100, 1])
@pytest.mark.parametrize("seed", [4, 5, 7, 19, 20])
def test_turbines_that_all_differ_give_the_plain_optimum(seed, most_mixes, monkeypatch):
    case = random_case(seed)
    fleet = case.fleet.assign(capacity_kw=lambda fleet: fleet.capacity_kw + 3 * fleet.index)
    case = case.replace(fleet=fleet.assign(kind="wind"))
    expected = plain_problem(case).solve(solver="HIGHS", mip_rel_gap=1e-8)
    monkeypatch.setattr("mwtlib.twostage.steps._MOST_MIXES", most_mixes)
    assert solve(case, "decomposed", gap=0).objective == pytest.approx(expected, 3e-6, 1e-4)
