"""The core on its own: the equations as one CVXPY problem, with no solver of ours."""

import pytest

from mwtlib.model.problem import plain_problem
from tests.reference import SMALL, reference_case


@pytest.mark.parametrize("name", ["one-scenario", "line-limits", "reactive-proportional"])
def test_the_plain_problem_has_the_independent_optimum(name):
    optimum = plain_problem(reference_case(name)).solve(solver="HIGHS", mip_rel_gap=1e-7)
    assert optimum == pytest.approx(SMALL[name]["objective"])
