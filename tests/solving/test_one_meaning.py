"""Edits that tempt the solver into a shortcut that does not hold for them.

The optima in tests/data/wrong_answers.json are those of the plain problem, found independently.
"""

import json
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import SolveError, build_model, solve
from mwtlib.solving import engine
from tests.plain import fault, plain_optimum
from tests.reference import DATA, reference_case
from tests.toy import DARK_COST, steady_wind, toy_case

TRIALS = json.loads((DATA / "wrong_answers.json").read_text(encoding="utf-8"))


def each_drives_little(m, periods):
    m.constraints["driving"] = [m.decisions.on_road.sum(axis=0) <= periods]


def each_is_capped(m, kw):
    m.constraints["cap"] = m.decisions.output <= kw


def derated_wind(m, share):
    output, wind = m.constraints["wind_limit"][0].args
    m.constraints["wind_limit"] = output <= share * wind


def few_on_the_road(m, share):
    m.constraints["few"] = m.decisions.on_road.sum(axis=1) <= share * len(m.case.fleet)


def cvar_in_millions(m, tail):
    threshold, outage = cp.Variable(), m.costs["outage"]
    cvar = threshold + cp.pos(outage - threshold) / tail
    m.costs = {"outage": (outage + cvar) / 2e6, "travel": m.costs["travel"] / 1e6}


def soft_reserve(m, price):
    short_kg = cp.Variable(len(m.probabilities), nonneg=True)
    m.constraints["reserve"] = (
        short_kg >= 0.6 * m.case.hydrogen.initial_kg.sum() - m.level_kg()[:, -1]
    )
    m.costs["short"] = price * short_kg


def sales_through_megawatts(m, price):
    megawatts = cp.Variable(m.output_kw().shape, nonneg=True)
    kwh = cp.Variable(len(m.probabilities), nonneg=True)
    m.constraints["power"] = megawatts <= m.output_kw() / 1000
    m.constraints["energy"] = kwh <= 1000 * m.case.hours * megawatts.sum(axis=1)
    m.costs["sales"] = -price * kwh


def fixed_charge(m, big):
    for site in m.case.sites.itertuples():
        kw = cp.Variable(m.output_kw().shape, bounds=[0, 100])
        is_built, kwh = cp.Variable(boolean=True), cp.Variable(nonneg=True)
        m.inject(site.microgrid, site.bus, kw=kw)
        m.constraints[f"store {site.Index}"] = [
            m.case.hours * kw.sum(axis=1) <= kwh,
            kwh <= big * is_built,
        ]
        m.costs[f"store {site.Index}"] = 3000 * is_built + 50 * kwh


def deleted(m, group):
    del m.constraints[group]


@pytest.mark.parametrize(("method", "solver"), [("decomposed", "SCIP"), ("compact", "HIGHS")])
@pytest.mark.parametrize("name", TRIALS)
def test_the_plain_problem_s_optimum_and_a_true_bound(name, method, solver):
    trial = TRIALS[name]
    case = reference_case(trial["case"])
    case = case.with_fleet(**trial["fleet"]) if "fleet" in trial else case
    edit = partial(globals()[trial["edit"]], **trial["arguments"])
    assert fault(case, edit, trial["optimum"], scale=0, method=method, solver=solver) is None


def test_a_large_penalty_at_the_paper_s_size_is_the_hard_rule():
    def hard_reserve(m):
        m.constraints["reserve"] = m.level_kg()[:, -1] >= 0.6 * m.case.hydrogen.initial_kg.sum()

    case = reference_case("damage-5")
    hard, soft = (solve(case, edit=f) for f in (hard_reserve, partial(soft_reserve, price=1e9)))
    assert soft.bound <= hard.objective and soft.objective == pytest.approx(hard.objective, 2e-4)


def test_a_pool_that_cannot_be_shared_out_is_solved_apart(monkeypatch):

    def edit(m):
        m.constraints["neither drives"] = (
            m.decisions.on_road[1] <= 0.5
        )  # in a pool, that allows one

    monkeypatch.setattr("mwtlib.solving.tightening.with_rounded_sides", lambda program, *_: program)
    pools, tightened = [], engine.Tightened
    monkeypatch.setattr(
        engine, "Tightened", lambda *g, **o: pools.append(o["pool"]) or tightened(*g, **o)
    )
    case = toy_case(wind=steady_wind(100)).with_fleet(2)
    assert fault(case, edit, plain_optimum(case, edit)) is None
    assert pools == [True, False]


def test_each_unit_and_site_can_be_named_under_every_method():
    def second_unit_at_first_site(m):
        is_allowed = np.outer([0, 1, 0], [1, 0])
        m.constraints["only"] = m.decisions.connected <= is_allowed

    case = toy_case(wind=steady_wind(20, 40)).with_fleet(3)
    for method in "auto", "full", "decomposed":
        used = solve(case, method, edit=second_unit_at_first_site).routes.dropna(subset="bus")
        assert set(zip(used.unit, used.bus, strict=True)) == {("U2", "2")}


def test_m_x_says_what_to_write():
    with pytest.raises(AttributeError, match=r"no 'x'\. Write m\.decisions, whose"):
        solve(toy_case(), edit=lambda m: m.x.output)


def test_a_replaced_group_and_an_injection_count_together():
    def edit(m):
        (row,) = m.constraints["wind_limit"]
        m.constraints["wind_limit"] = [row.args[0] <= 10]
        m.inject("M", 3, kw=5)

    plan = solve(toy_case(wind=steady_wind(20, 40)), edit=edit)
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - 0.5 * 8 * (3 * 10 + 5 * 5))
    assert plan.edits == ("wind_limit: replaced", "injections: added")


def test_a_copy_of_a_constraint_is_another_constraint():
    def edit(m):
        row = m.constraints["unit_capacity"][0]
        m.constraints["unit_capacity"] = [row.copy([row.args[0], row.args[1] / 5])]

    plan = solve(toy_case(wind=steady_wind(50)), edit=edit)
    assert plan.outage_cost == pytest.approx(5 * DARK_COST - 3 * 0.5 * 10 * 8)


@pytest.mark.parametrize("price", [1e-7, 1e-9])
def test_a_tiny_reward_on_a_huge_number_counts(price):
    def edit(m):
        count = cp.Variable(2, integer=True)
        m.constraints["many"] = [cp.sum(count) <= 100 / price, count >= 0]
        m.costs["reward"] = -price * cp.sum(count)

    case = toy_case()
    assert fault(case, edit, solve(case).objective - 100, method="decomposed") is None


def test_bounds_that_cannot_be_met_are_named():
    half = cp.Variable(integer=True, bounds=[0.2, 0.8])
    with pytest.raises(SolveError, match="No plan meets the bounds of the variables"):
        solve(toy_case(), edit=lambda m: m.costs.update(half=half))


def moved_balance(m):
    m.constraints["mine"] = m.constraints.pop("real_balance")
    m.inject("M", 3, kw=1)


SQUARE = toy_case(wind=steady_wind(10, 20, 30, 40, 50, 60))  # six scenarios, and six periods


@pytest.mark.parametrize(
    "cost",
    [
        lambda m: 500 * m.connected(),
        lambda m: m.probabilities @ m.output_kw(),
        lambda m: np.arange(6),
        lambda m: cp.Variable(6, nonneg=True),
    ],
)
def test_a_cost_that_may_be_by_period_is_refused(cost):
    with pytest.raises(ValueError, match=r"6 scenarios and 6 periods.*m\.by_period"):
        solve(SQUARE, edit=lambda m: m.costs.update(fee=cost(m)))


def test_a_cost_that_follows_its_scenario_needs_no_word():
    def edit(m):
        m.costs["fuel"] = m.output_kw().sum(axis=1)
        m.costs["declared"] = m.variable(6, stage="second", bounds=[1, 2])
        m.costs["fee"] = m.by_period(2 * m.connected())
        sales_through_megawatts(m, price=0.5)

    idle = solve(SQUARE.with_fleet(0), edit=lambda m: m.costs.update(a=m.output_kw().sum(axis=1)))
    assert idle.costs["a"] == 0
    kw = np.mean([10, 20, 30, 40, 50, 50])
    costs = solve(SQUARE, edit=edit).costs
    named = costs["fuel"], costs["declared"], costs["fee"], costs["sales"]
    assert named == pytest.approx((3 * kw, 1, 3 * 2, -0.5 * 3 * 0.5 * kw))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: setattr(m, "probabilities", [1, 0]), "belong to the case's wind table"),
        (lambda m: m.probabilities.__setitem__(0, 1), "read-only"),
        (lambda m: m.variable(6, stage="second"), "the 2 scenarios as its first axis"),
        (moved_balance, "cannot reach your own 'real_balance'"),
        (lambda m: m.values.update(both=[m.parked(), m.parked()]), "The value 'both' must be"),
        (lambda m: m.variable(6, stage=1), '"first" or "second"'),
        (lambda m: m.by_period(m.probabilities), r"has the shape \(6,\) or \(2, 6\)"),
        (lambda m: m.costs.update(fee=m.connected()), r"m\.by_period"),
    ],
)
def test_what_would_be_ignored_or_is_unclear_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        solve(toy_case(wind=steady_wind(20, 40)), edit=edit)


def test_half_a_unit_is_refused_at_once_at_the_paper_s_size():
    with pytest.raises(SolveError, match="No plan meets the constraints 'constraints'"):
        solve(reference_case("damage-5"), constraints=lambda m: cp.sum(m.connected()) == 2.5)


def test_a_load_that_cannot_be_served_is_named_by_bus_and_period():
    load_kw = np.array([[0, 0, 0, 10, 0, 0], [0, 0, 0, 45, 0, 0]])
    with pytest.raises(
        SolveError, match=r"bus 3 of M cannot be balanced in period 4 of scenario 1"
    ):
        case = toy_case(wind=steady_wind(20, 40))
        solve(case, edit=lambda m: m.inject("M", 3, kw=-load_kw))


def test_a_generator_may_absorb_kvar():
    """The capacitive load cannot be served unless the turbine takes its kvar."""
    buses = "microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh;M,1,0,0,0;M,2,0,0,0;M,3,30,-9,8"
    case = toy_case(buses=buses, wind=steady_wind(50), reactive_shedding="proportional")
    model = build_model(case)
    assert model.problem().solve(solver="HIGHS") == pytest.approx(2 * 0.5 * 30 * 8 + 1)
    assert model.decisions.generation_kvar.value[0, 2].sum() == pytest.approx(-9)
