import cvxpy as cp
import pytest

from mwtlib import SolveError, solve
from tests.reference import SMALL, reference_case
from tests.toy import toy_case

METHODS = ["full", "compact", "decomposed"]
CASE = "mixed-fleet"
RULES = {
    "one at a time": lambda x: [x.connected() <= 1],
    "no diesel": lambda x: x.connected(kind="diesel") == 0,
    "a named unit rests": lambda x: [x.connected(unit="U1") == 0, x.parked(unit="U1")[3] == 0],
    "a budget": lambda x: [cp.sum(x.connected("MG1")) <= 2, cp.sum(x.connected("MG2")) <= 3],
}


@pytest.mark.parametrize("rule", RULES)
def test_every_method_finds_the_same_dearer_optimum(rule):
    case = reference_case(CASE)
    full, *others = (solve(case, m, "HIGHS", gap=0, constraints=RULES[rule]) for m in METHODS)
    assert full.objective > SMALL[CASE]["objective"] + 1
    assert [plan.objective for plan in others] == pytest.approx([full.objective] * 2, rel=3e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_rule_can_ask_for_what_is_of_no_use(method):
    # Index 5 is period 6, when the line is back. This also pins the axes' order.
    plan = solve(toy_case(), method, constraints=lambda x: [x.connected("M", 3)[5] == 1])
    assert plan.routes.bus.iloc[5] == "3"


def test_rules_on_the_dispatch_hold_in_the_plan():
    case = reference_case("one-way-roads")
    store = case.hydrogen.iloc[0]

    def rules(x):
        return [x.level_kg(store["name"])[:, -1] >= store.initial_kg, x.output_kw()[0, 4] == 0]

    plan = solve(case, solver="HIGHS", constraints=rules)
    assert plan.objective > SMALL["one-way-roads"]["objective"] + 1
    last = plan.hydrogen[
        (plan.hydrogen.period == case.periods) & (plan.hydrogen.name == store["name"])
    ]
    assert last.level_kg.min() >= store.initial_kg - 1e-5
    first = plan.scenarios.scenario[0]
    assert (
        plan.dispatch[(plan.dispatch.scenario == first) & (plan.dispatch.period == 5)].p_kw.sum()
        < 1e-5
    )
    for method in METHODS:
        other = solve(case, method, "HIGHS", constraints=rules)
        assert other.objective == pytest.approx(plan.objective, rel=1e-4)


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
@pytest.mark.parametrize("method", METHODS)
def test_an_impossible_rule_gives_no_plan(method, solver):
    with pytest.raises(SolveError, match="No plan meets"):
        solve(toy_case(), method, solver, constraints=lambda x: [x.parked("B")[1] == 1])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x: [x.parked("Z") <= 1], "No node 'Z' fits here. Choose from: A, B, D"),
        (lambda x: [x.connected("M", 1) <= 1], "No bus 1 fits here. Choose from: 2, 3"),
        (lambda x: None, "must return CVXPY constraints"),
        (lambda x: [cp.sum_squares(x.connected()) <= 1], "needs a linear model"),
    ],
)
def test_a_mistaken_rule_is_explained(rule, message):
    with pytest.raises(ValueError, match=message):
        solve(toy_case(), constraints=rule)
