"""Shadow prices, by hand and against finite differences."""

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import CaseError, evaluate, load_case, shadow_prices, solve
from mwtlib.model import equations
from tests.finite_differences import with_more_power
from tests.random_edits import trial
from tests.reference import reference_case
from tests.star import STAR, one_crew
from tests.toy import steady_wind, toy_case


def per_kw(prices, microgrid, bus):
    return prices.power.query("microgrid == @microgrid and bus == @bus").per_kw.to_numpy()


def test_a_kw_is_worth_the_next_load_that_it_would_serve():
    """A dark period has $4 for a kW at bus 3. With 20 kW of wind that stays, and with 40 it is
    bus 2's $2.50. Once the line is back, a kW is worth nothing."""
    case = toy_case(wind=steady_wind(20, 40))
    prices = shadow_prices(case, solve(case))
    assert per_kw(prices, "M", "2") == pytest.approx([4, 4, 3.25, 3.25, 3.25, 0])
    assert per_kw(prices, "M", "1") == pytest.approx(0) and prices.hydrogen.empty


def test_the_price_of_a_limit_and_of_an_equation():
    def edit(m):
        m.constraints["cap"] = [m.output_kw()[:, 2] <= 25, cp.sum(m.parked()) >= 1]
        m.constraints["exact"] = m.output_kw()[0, 3] == 10

    case = toy_case(wind=steady_wind(20, 40))
    groups = shadow_prices(case, solve(case, edit=edit), edit=edit).groups
    assert groups["cap"][0] == pytest.approx([0, 0.5 * 4]) and groups["cap"][1] == 0
    assert groups["exact"] == [pytest.approx(0.5 * 4)]


def test_a_short_form_and_a_borrowed_constraint_have_prices():
    def rules(m):
        return [m.output_kw() <= 10, *m.constraints["substation_limits"]]

    case = toy_case(wind=steady_wind(20))
    prices = shadow_prices(case, solve(case, constraints=rules), constraints=rules)
    assert prices.groups["constraints"][0].sum() == pytest.approx(3 * 4)


def test_each_of_two_tight_limits_has_its_own_price():
    def edit(m):
        m.constraints["caps"] = [m.output_kw() <= 10, m.output_kw(unit="U1") <= 10]

    case = toy_case(wind=steady_wind(20))
    prices = shadow_prices(case, solve(case, edit=edit), edit=edit)
    assert [price.sum() for price in prices.groups["caps"]] == [0, 0]


def test_power_that_helps_only_at_two_buses_together_has_no_price_at_one():
    def fair(m):
        m.constraints["fair"] = [m.shed_kw("M", 2) - m.shed_kw("M", 3) == 10]

    case = STAR.with_fleet(0)
    prices = shadow_prices(case, solve(case, edit=fair), edit=fair)
    assert prices.power.per_kw.tolist() == pytest.approx([0] * 18)


def test_an_equation_at_a_kink_is_priced_for_more_and_not_for_less():
    """At 30 kW bus 3 is served, so more goes to bus 2. The wind has no more than 40 kW."""

    def edit(m):
        m.constraints["exact"] = [m.output_kw()[0, 2] == 30, m.output_kw()[0, 3] == 40]

    case = toy_case(wind=steady_wind(40))
    prices = shadow_prices(case, solve(case, edit=edit), edit=edit)
    assert prices.groups["exact"] == [pytest.approx(2.5), -np.inf]


def test_a_group_that_is_pasted_back_has_its_price():
    def edit(m):
        m.constraints["wind_limit"] = equations.wind_limit(m.data, m.decisions)
        m.costs["fee"] = 1

    case = toy_case(wind=steady_wind(20))
    prices = shadow_prices(case, solve(case, edit=edit), edit=edit)
    assert prices.groups["wind_limit"][0][0, 2:5, 0] == pytest.approx([4] * 3)


def test_power_can_flow_back_through_a_switched_line():
    """Nothing behind the line 2-3 gives power, but one more kW there would serve bus 2."""

    def edit(m):
        closed = m.variable(6, stage="first", name="closed", boolean=True)
        m.constraints["closed"] = [closed == 1]
        m.set_in_service("M", 2, 3, closed)

    case = toy_case(sites=None).with_fleet(0)
    case = case.replace(buses=case.buses.assign(outage_cost_per_kwh=[0, 50, 8]))
    prices = shadow_prices(case, solve(case, edit=edit), edit=edit)
    assert per_kw(prices, "M", "3") == pytest.approx([25] * 5 + [0])


def test_the_plan_s_lines_are_held():
    case = STAR.with_fleet(0)
    prices = shadow_prices(case, solve(case, edit=one_crew), edit=one_crew)
    assert per_kw(prices, "M", "2") == pytest.approx([2.5] * 4 + [0] * 2)
    assert per_kw(prices, "M", "3") == pytest.approx([4] * 2 + [0] * 4)


@pytest.mark.parametrize("name", ["line-limits", "voltage-limits", "weak-substation"])
def test_prices_equal_finite_differences(name):
    case, step, rng = reference_case(name), 1e-2, np.random.default_rng(0)

    def reserve(m, kg=0.0):
        m.constraints["reserve"] = m.level_kg()[:, -1] >= kg + 0.7 * case.hydrogen.initial_kg.sum()

    plan = solve(case, gap=0, edit=reserve)
    prices = shadow_prices(case, plan, edit=reserve)

    def saving(edit, changed=case):
        return (plan.objective - evaluate(changed, plan.routes, edit=edit).objective) / step

    for row in prices.power.query("per_kw > 0").sample(2, random_state=rng).itertuples():

        def offered(m, row=row):
            reserve(m)
            most = step * (np.arange(case.periods) == row.period - 1)
            m.inject(row.microgrid, row.bus, kw=cp.Variable(case.periods, bounds=[0, most]))

        assert saving(offered) == pytest.approx(row.per_kw, rel=1e-3)
    step = 1e-4
    looser = saving(lambda m: reserve(m, -step))
    assert looser > 1 and prices.groups["reserve"][0].sum() == pytest.approx(looser, rel=1e-3)
    fuller = case.hydrogen
    fuller.loc[0, "initial_kg"] += step
    found = saving(reserve, case.replace(hydrogen=fuller))
    assert prices.hydrogen.per_kg[0] == pytest.approx(found, rel=1e-3)


def test_the_prices_of_case_2_that_were_found_independently():
    case = load_case("case-2")
    prices = shadow_prices(case, solve(case))
    assert per_kw(prices, "MG4", "14")[9] == pytest.approx(923.56, rel=1e-4)
    at_the_start = prices.hydrogen.query("period == 1").set_index("name").per_kg
    assert at_the_start["HSS4"] == pytest.approx(44_964, rel=1e-4)


def test_bad_use_is_explained():
    with pytest.raises(ValueError, match="Give the same edit="):
        shadow_prices(STAR, solve(STAR, edit=one_crew))
    with pytest.raises(CaseError, match="do not fit the case"):
        shadow_prices(STAR.with_fleet(2), solve(STAR))


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_copy_of_the_balance_under_another_name_does_not_hide_the_prices(is_moved):
    def edit(m):
        m.constraints["mine"] = equations.real_balance(m.data, m.decisions)
        if is_moved:
            del m.constraints["real_balance"]

    case = toy_case(wind=steady_wind(20))
    prices = shadow_prices(case, solve(case, edit=edit), edit=edit)
    assert per_kw(prices, "M", "2") == pytest.approx([4] * 5 + [0])


@pytest.mark.parametrize("seed", [234, 666])
def test_no_price_is_wrong_where_it_would_pay_to_charge_and_burn_at_once(seed):
    assert trial(seed) == ("solved", None)


def test_where_a_resting_store_would_gain_by_both_modes_a_price_is_true_or_missing():
    toy = load_case("toy")
    loads = {"p_kw": [0, 40, 20, 30, 20], "q_kvar": [0, 10, 5, 40, 5]}
    case = toy.replace(
        reactive_shedding="proportional",
        hydrogen=toy.hydrogen.assign(initial_kg=0.8),
        buses=toy.buses.assign(**loads, outage_cost_per_kwh=[0, 9, 9, 50, 19]),
        sites=toy.sites.head(1),
        fleet=toy.fleet.assign(depot="Village"),
    )
    plan = solve(case)
    power = shadow_prices(case, plan).power.query("period in (1, 5)")
    assert set(power.bus[power.per_kw.isna()]) == {"3", "4"}  # the store's island
    for row in power.dropna().itertuples():
        more = evaluate(case, plan, edit=with_more_power(lambda m: None, row, 0.1))
        assert row.per_kw == pytest.approx((plan.objective - more.objective) / 0.1, abs=1e-3)
