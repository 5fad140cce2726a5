"""The whole audit: routes, physics, and the totals that a plan reports."""

from collections.abc import Iterator

import numpy as np

from mwtlib.auditing.operation import Operation, total_at
from mwtlib.auditing.physics import LAWS
from mwtlib.auditing.plan_tables import KW, Unreadable, arrays, exceeds
from mwtlib.auditing.routes import ROUTE_GROUPS, route_violations
from mwtlib.plan import Plan
from mwtlib.validation.contents import CaseData

GROUPS = (*ROUTE_GROUPS, *(law.__name__ for law in LAWS))


def audit(case: CaseData, plan: Plan) -> list[str]:
    """Every rule of the model that the plan breaks, each at its worst place; none if it is sound.

    Tolerances are 1e-4 in kW, kvar and kg, 1e-7 p.u., and a millionth of each total.
    The audit shows that a plan is feasible and costs what it says, not that it is the cheapest.
    Of an edited plan, it counts the injections and skips the groups that were replaced or deleted.
    """
    waived = plan.edit.waived if plan.edit else ()
    found = route_violations(case, plan.routes, waived)
    try:
        op = Operation(case, plan)
        for check in (*(law for law in LAWS if law.__name__ not in waived), _totals, _restored):
            found.extend(check(op))
    except Unreadable as fault:
        if str(fault) not in found:
            found.append(str(fault))
    return found


def _totals(op: Operation) -> Iterator[str]:
    """Eqs. (1) and (10), the capacity utilisation rate and the emissions."""
    case, plan, weights = op.case, op.plan, op.wind.probabilities
    axes = [op.scenario]
    costs = case.hours * (op.shed_kw * op.value_per_kwh).sum(axis=(1, 2))
    chance, stated = arrays("scenarios", plan.scenarios, axes, ["probability", "outage_cost"])
    yield from exceeds("a scenario's probability is off", abs(chance - weights), axes, 1e-9)
    yield from exceeds("a scenario's outage cost is off", abs(stated - costs), axes, _slack(costs))

    kwh = case.hours * weights @ op.unit_kw.sum(axis=1)
    most_kwh = case.hours * case.periods * op.unit["capacity_kw"].sum()
    true = {
        "outage_cost": weights @ costs,
        "travel_cost": op.on_road.sum(axis=0) @ op.unit["travel_cost_per_period"],
        "cur": kwh.sum() / most_kwh if most_kwh else 0.0,
        "co2_kg": kwh @ op.unit["co2_kg_per_kwh"],
    }
    if not np.isnan(plan.unserved_kwh):  # an earlier release did not save it
        true["unserved_kwh"] = case.hours * weights @ op.shed_kw.sum(axis=(1, 2))
    for name, value in true.items():
        if not abs(getattr(plan, name) - value) <= _slack(value):
            yield f"{name} is given as {getattr(plan, name):.9g}, but the tables give {value:.9g}"
    named, edited = dict(plan.costs), plan.edit.changes if plan.edit else {}
    for name in "travel", "outage":
        if not {f"cost {name}", f"{name}_cost", "parked_or_on_road"} & set(edited):
            named[name] = true[f"{name}_cost"]
    objective = sum(named.values())
    if plan.edit and not abs(plan.objective - objective) <= _slack(objective):
        yield f"the objective is {plan.objective:.9g}, but the tables give {objective:.9g}"
    if not plan.bound <= objective + _slack(objective):
        yield f"the bound, {plan.bound:.9g}, is above the plan's own cost, {objective:.9g}"


def _restored(op: Operation) -> Iterator[str]:
    axes = [op.period, op.microgrid]
    columns = ["demand_kw", "served_kw"]
    expected = [
        np.tensordot(op.wind.probabilities, kw, axes=1)
        for kw in (op.demand_kw, op.demand_kw - op.shed_kw)
    ]
    true = total_at(np.stack(expected), op.bus_microgrid, len(op.microgrid))
    stated = arrays("restored", op.plan.restored, axes, columns)
    for column, given, value in zip(columns, stated, true, strict=True):
        tolerance = KW + _slack(value)
        yield from exceeds(f"restored: {column} is off", abs(given - value), axes, tolerance)


def _slack(value: np.ndarray | float) -> np.ndarray:
    return 1e-6 * np.maximum(np.abs(value), 1)
