import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwtlib import evaluate, solve
from mwtlib.model import full
from mwtlib.model.data import from_case
from mwtlib.model.options import Options
from tests.model.random_cases import random_case

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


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


@settings(seeded, max_examples=8)
@given(st.integers(0, 10**6))
def test_ties_break_as_they_do_in_the_full_model(seed):
    """The islands' tie-breaks against three more solves of the paper's equations."""
    data = from_case(random_case(seed))
    by_equations = full.solve_full(data, Options("HIGHS"), rules_on_dispatch=True)
    by_islands = full.solve_full(data, Options("HIGHS"), rules_on_dispatch=False)
    assert (by_equations.schedule.site == by_islands.schedule.site).all()
    for kind in data.units.is_wind, ~data.units.is_wind:
        expected, ours = (
            data.probability @ answer.operation.unit_kw[:, :, kind].sum(axis=(1, 2))
            for answer in (by_equations, by_islands)
        )
        assert ours == pytest.approx(expected, abs=0.05)
