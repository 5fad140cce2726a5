from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwtlib import evaluate, solve
from tests.random_cases import random_case
from tests.reference_edits import nothing

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=15)


@seeded
@given(st.integers(0, 10**6), st.sampled_from(["SCIP", "HIGHS"]))
def test_compact_and_decomposed_equal_full(seed, solver):
    case = random_case(seed)
    expected = solve(case, "full", "HIGHS", gap=0)
    for method, edit in product(("compact", "decomposed"), (None, nothing)):
        plan = solve(case, method, solver, gap=0, edit=edit)
        assert plan.objective == pytest.approx(expected.bound, rel=3e-6, abs=1e-4)
    again = evaluate(case, plan.routes)
    assert again.objective == pytest.approx(plan.objective, rel=1e-7, abs=1e-6)


@settings(seeded, max_examples=12)
@given(st.integers(0, 10**6))
def test_the_accelerator_dispatches_as_the_open_model_does(seed):
    """For the same routes: the same cost, and the same diesel and wind once ties are broken."""
    case = random_case(seed)
    fast = solve(case, gap=0)
    open_model = evaluate(case, fast.routes, edit=nothing)
    assert open_model.objective == pytest.approx(fast.objective, rel=1e-6, abs=1e-4)
    assert open_model.co2_kg == pytest.approx(fast.co2_kg, abs=0.05)
    assert open_model.cur == pytest.approx(fast.cur, abs=1e-3)


@pytest.mark.parametrize("seed", [4, 5, 7, 19, 20])
def test_the_way_of_large_masters_gives_the_same_optimum(seed, monkeypatch):
    """Units that all differ, with the moves held back until they are of use."""
    case = random_case(seed)
    fleet = case.fleet.assign(capacity_kw=lambda fleet: fleet.capacity_kw + 3 * fleet.index)
    case = case.replace(fleet=fleet.assign(kind="wind"))
    expected = solve(case, "full", "HIGHS", gap=0).bound
    monkeypatch.setattr("mwtlib.twostage.lshaped._LARGE_FIRST_STAGE", 0)
    for edit in None, nothing:
        plan = solve(case, "decomposed", gap=0, edit=edit)
        assert plan.objective == pytest.approx(expected, rel=3e-6, abs=1e-4)
