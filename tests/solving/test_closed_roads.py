"""Roads that close and reopen, against independent optima."""

import json

import numpy as np
import pytest

from mwtlib import evaluate, load_case, solve
from mwtlib.model.problem import plain_problem
from tests.random_cases import random_case, with_closures
from tests.reference import DATA
from tests.scaled import with_a_closed_highway

FOLDER = DATA / "roads"
OPTIMA = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("error")  # such as that the flows are lost
@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize(
    ("method", "solver"),
    [
        ("auto", "SCIP"),
        pytest.param("full", "HIGHS", marks=pytest.mark.slow),
        ("compact", "HIGHS"),
        ("decomposed", "SCIP"),
    ],
)
def test_every_method_finds_the_optimum(name, method, solver):
    plan = solve(load_case(FOLDER / name), method, solver, gap=1e-6)
    assert plan.objective == pytest.approx(OPTIMA[name]["objective"], rel=2e-6)


def test_the_paper_s_size():
    plan = solve(with_a_closed_highway(load_case("case-2")))
    assert plan.status == "optimal" and plan.bound - 1 <= 34_157_422 <= plan.objective + 1


@pytest.mark.filterwarnings("error::mwtlib.errors.SlowModelWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_cases_give_the_optimum_of_the_plain_problem(seed):
    case = with_closures(random_case(seed).replace(reactive_shedding="free"), seed)
    plan = solve(case, gap=0)
    expected = plain_problem(case).solve(solver="HIGHS", mip_rel_gap=1e-8)
    assert plan.objective == pytest.approx(expected, rel=3e-6, abs=1e-4)
    assert np.isclose(evaluate(case, plan).objective, plan.objective, rtol=1e-6, atol=1e-4)
