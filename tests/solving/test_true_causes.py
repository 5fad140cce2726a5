"""A model is called unbounded or infeasible only if its plain problem is."""

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import SolveError, solve
from tests.plain import fault, plain_optimum
from tests.reference import SMALL, reference_case

CASE, UNEDITED = reference_case("one-scenario"), SMALL["one-scenario"]["objective"]
PLACE = tuple(CASE.sites[["microgrid", "bus"]].iloc[0])


def voltage_deviation(m):
    m.costs["voltage"] = m.by_period(1000 * cp.abs(m.voltage_squared(*PLACE) - 1))


def lowest_voltage(m):
    m.costs["voltage"] = -1000 * cp.min(m.voltage_squared(*PLACE))


def kvar(m):
    m.costs["kvar"] = cp.sum(cp.abs(m.decisions.generation_kvar))


def reward_for_kvar_on_lines(m):
    m.costs["kvar"] = -0.1 * cp.sum(m.decisions.flow_kvar)


def cost_two_rows_from_the_voltage(m):
    deviation, worst = cp.Variable(m.voltage_squared(*PLACE).shape), cp.Variable()
    m.constraints["worst"] = [deviation >= 1 - m.voltage_squared(*PLACE), worst >= deviation]
    m.costs["voltage"] = 1000 * worst


def cost_bounded_by_a_mode(m):
    hours = cp.Variable()
    m.constraints["hours"] = [hours >= cp.sum(m.decisions.burning)]
    m.costs["hours"] = 20 * hours


def real_power_only(m):
    for name in "reactive_balance", "power_factor", "voltages":
        del m.constraints[name]
    m.constraints["shedding"] = m.constraints["shedding"][:1]


@pytest.mark.parametrize(
    "edit",
    [
        voltage_deviation,
        lowest_voltage,
        kvar,
        reward_for_kvar_on_lines,
        cost_two_rows_from_the_voltage,
        cost_bounded_by_a_mode,
        real_power_only,
    ],
)
def test_a_cost_that_only_lazy_rows_bound_has_the_plain_optimum(edit):
    true = plain_optimum(CASE, edit)
    assert np.isfinite(true)
    for method in ["compact", "decomposed"] + ["full"] * (edit is voltage_deviation):
        assert fault(CASE, edit, true, method=method, solver="HIGHS") is None


@pytest.mark.parametrize(("solver", "method"), [("SCIP", "compact"), ("HIGHS", "decomposed")])
@pytest.mark.parametrize(
    ("prices", "per_kw", "budget", "gain"),
    [
        ([1_000_000], 0, 999_999, 0),
        ([1_000_000], 0, 1_000_000, 5000),
        ([1_000_000], 500, 999_999, 0),
        ([1_000_003, 700_001], 0, 1_700_003, 5000),
        ([0.1, 0.2], 0, 0.3, 10_000),
    ],
)
def test_a_budget_pays_no_price_just_above_it(prices, per_kw, budget, gain, solver, method):
    def edit(m):
        bought = m.variable(len(prices), stage="first", boolean=True)
        spent = bought @ np.array(prices)
        if per_kw:
            spent += per_kw * m.variable(stage="first", nonneg=True)
        m.constraints["budget"] = [spent <= budget]
        m.costs["gain"] = -5000 * cp.sum(bought)

    assert fault(CASE, edit, UNEDITED - gain, solver=solver, method=method) is None


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
@pytest.mark.parametrize(
    ("least_kw", "cause"), [(0, "'gain' can fall without end. Bound"), (1e6, "No plan meets")]
)
def test_a_cost_with_no_bound_is_blamed_only_if_there_is_a_plan(least_kw, cause, solver):
    def edit(m):
        m.costs["gain"] = -cp.Variable(nonneg=True)
        m.constraints["least"] = [m.output_kw() >= least_kw]

    with pytest.raises(SolveError, match=cause):
        solve(CASE, edit=edit, solver=solver)
