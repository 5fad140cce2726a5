"""Problems from Birge and Louveaux, Introduction to Stochastic Programming (2011)."""

import cvxpy as cp
import numpy as np
import pytest

from mwtlib.editing.compiling import compile_rows
from mwtlib.twostage.clock import Clock
from mwtlib.twostage.conflicts import conflicting_rows
from mwtlib.twostage.cuts import SecondStage
from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.goal import Goal
from mwtlib.twostage.relaxations import RelaxationSequence
from mwtlib.twostage.scenarios import Aliases, Scenarios
from mwtlib.twostage.search import Search
from mwtlib.twostage.structure import Structure

every_way = pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])


def declared(program, first):
    """A structure of which nothing is known but its first stage."""
    rows, columns = program.matrix.shape
    no_rows = np.zeros(rows, bool)
    return Structure(
        program=program,
        scenarios=Scenarios(np.ones(1), np.flatnonzero(~first), Aliases(*np.zeros((3, 0), int))),
        supplies=None,
        implied_integer=first & program.integer,
        for_the_bound=no_rows,
        first=first,
        lazy=no_rows,
        checked=no_rows,
        detail=np.zeros(columns, bool),
        stood_in_for=no_rows,
        may_be_infeasible=~no_rows,
        usual_cost=np.inf,
        first_tie_break=np.zeros(columns),
    )


def solved(cost, rows, first, method, solver="HIGHS"):
    compiled = compile_rows(rows, cost)
    structure = declared(compiled.program, compiled.column_mask([first]))
    search = Search(Goal(solver, gap=0), Clock())
    search.run(RelaxationSequence(structure, method, search.goal, search.clock, search.offer))
    assert search.is_proved and search.method == method  # and not by falling back to one MILP
    assert search.bound == pytest.approx(search.cost)
    return search.cost, search.best.once[compiled.columns(first)]


@every_way
@pytest.mark.parametrize("method", ["decomposed", "compact", "full"])
@pytest.mark.parametrize("integer", [False, True])
def test_the_farmer_s_problem(method, solver, integer):
    """Acres of wheat, corn and sugar beet, before a good, fair or bad year."""
    acres = cp.Variable(3, bounds=[0, np.inf], integer=integer)
    bought, sold = cp.Variable((3, 2), nonneg=True), cp.Variable((3, 4), nonneg=True)
    tons = cp.multiply(np.outer([1.2, 1, 0.8], [2.5, 3, 20]), acres)
    rows = [
        cp.sum(acres) <= 500,
        tons[:, :2] + bought - sold[:, :2] >= [200, 240],
        sold[:, 2] + sold[:, 3] <= tons[:, 2],
        sold[:, 2] <= 6000,
    ]
    cost = acres @ [150, 230, 260] + cp.mean(bought @ [238, 210] - sold @ [170, 150, 36, 10])
    optimum, plan = solved(cost, rows, acres, method, solver)
    assert optimum == pytest.approx(-108_390) and plan == pytest.approx([170, 80, 250])


def needs_feasibility_cuts(most=np.inf):
    """80% of each demand must be met, so too small a stock has no second stage."""
    demand = np.array([[4, 4], [4, 8], [6, 4], [6, 8]])
    stock, made = cp.Variable(2, bounds=[0, most]), cp.Variable((4, 2))
    rows = [made @ np.array([[3, 2], [2, 5]]) <= stock, made >= 0.8 * demand, made <= demand]
    return stock @ [3, 2] - cp.mean(made @ [15, 12]), rows, stock


def test_a_problem_that_needs_feasibility_cuts(monkeypatch):
    costs, cuts_at = [], SecondStage.cuts_at
    monkeypatch.setattr(
        SecondStage, "cuts_at", lambda *given: costs.append(cuts_at(*given)) or costs[-1]
    )
    optimum, stock = solved(*needs_feasibility_cuts(), "decomposed")
    assert stock == pytest.approx([27.2, 41.6]) and optimum == pytest.approx(30.94)
    assert costs[0].cost == np.inf


def test_a_problem_with_no_solution_names_its_rows():
    cost, rows, stock = needs_feasibility_cuts(most=30)
    with pytest.raises(InfeasibleError):
        solved(cost, rows, stock, "decomposed")
    compiled = compile_rows(rows, cost)
    structure = declared(compiled.program, compiled.column_mask([stock]))
    broken = conflicting_rows(structure, Goal(), Clock())
    assert broken.any() and not broken[compiled.row_mask(rows[2:])].any()
