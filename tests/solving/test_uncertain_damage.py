"""Cases whose damage and load differ by scenario, against independent optima."""

import json

import pytest

from mwtlib import evaluate, load_case, solve
from mwtlib.model.problem import plain_problem
from tests.random_cases import random_case, with_uncertain_damage
from tests.reference import DATA

FOLDER = DATA / "scenarios"
OPTIMA = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", sorted(set(OPTIMA) - {"paper-size"}))
@pytest.mark.parametrize(
    ("method", "solver"),
    [
        ("auto", "SCIP"),
        pytest.param("full", "HIGHS", marks=pytest.mark.slow),
        ("compact", "SCIP"),
        ("decomposed", "HIGHS"),
    ],
)
def test_every_method_finds_the_optimum(name, method, solver):
    plan = solve(load_case(FOLDER / name), method, solver, gap=1e-6)
    assert plan.objective == pytest.approx(OPTIMA[name]["objective"], rel=2e-6)
    assert plan.engine.startswith("CVXPY") and plan.edit is None


def test_the_paper_s_size():
    case, expected = load_case(FOLDER / "paper-size"), OPTIMA["paper-size"]
    plan = solve(case)
    assert plan.status == "optimal"
    assert plan.bound <= expected["objective"] + 0.01 and expected["bound"] <= plan.objective


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_give_the_optimum_of_the_plain_problem(seed):
    case = with_uncertain_damage(random_case(seed), seed)
    plan = solve(case, gap=0, time_limit=600)
    expected = plain_problem(case).solve(solver="HIGHS", mip_rel_gap=1e-8)
    assert plan.objective == pytest.approx(expected, rel=3e-6, abs=1e-4)
    assert evaluate(case, plan).objective == pytest.approx(plan.objective, rel=1e-6, abs=1e-4)
