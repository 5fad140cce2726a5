"""All that a plan decides before the scenario is known, so that another solve can hold it."""

from collections.abc import Container
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import pandas as pd

from mwtlib.auditing import GROUPS
from mwtlib.auditing.itineraries import complete_routes
from mwtlib.editing.compiling import value_range
from mwtlib.editing.groups import Groups
from mwtlib.errors import CaseError, Problem
from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.schedules import Schedule, schedule_of

_ROUNDING = 1e-5  # by which a saved value may lie outside its variable's bounds
_CHOOSE_AGAIN = "To let the edit decide again for this case, give evaluate plan.routes."
# The audit checks these together with a bound that `declare` sets, such as p^sub ≥ 0.
_HAVE_DECLARED_BOUNDS = ("substation_limits", "shedding", "hydrogen_modes", "unit_capacity")


@dataclass(frozen=True)
class FirstStage:
    """Decisions to hold, or to try first."""

    routes: Schedule
    values: dict[cp.Variable, np.ndarray] = field(default_factory=dict)  # an edit's, and λ


def to_try(groups: Groups, plan: Plan) -> FirstStage:
    """As much of a plan's first stage as fits this model."""
    routes = _routes(groups.data, plan, "start", waived_groups(groups))
    return FirstStage(routes, _values_that_fit(groups, plan))


def to_hold(groups: Groups, given: Plan | pd.DataFrame) -> FirstStage:
    """Routes, or a plan's whole first stage. That must be this model's, no more and no less."""
    routes = _routes(groups.data, given, "plan", waived_groups(groups))
    if not isinstance(given, Plan):
        return FirstStage(routes)
    if obstacle := groups.variables.obstacle_to_holding(groups.own_variables()):
        raise ValueError(f"{obstacle} Then solve again. {_CHOOSE_AGAIN}")
    if given.edit and given.edit.in_service is not None and not groups.lines_set:
        raise ValueError(
            "This plan's edit set the status of lines. Give the same edit=. To try its routes "
            "alone, give evaluate plan.routes."
        )
    values, ours = _values_that_fit(groups, given), groups.own_first_stage()
    for name, value in given.edit.first_stage.items() if given.edit else ():
        if name not in ours or ours[name] not in values:
            raise ValueError(
                f"The plan has decided {name!r}, of shape {value.shape}, but this model has no "
                "such variable that can take its value. Give the same edit= or constraints=. "
                f"{_CHOOSE_AGAIN}"
            )
    lacking = [repr(name) for name, variable in ours.items() if variable not in values]
    if lacking := [*lacking, *["the status of a line"] * bool(groups.decided)]:
        raise ValueError(
            f"The plan has not decided {lacking[0]}, which is of this edit's first stage. Solve "
            f"with this edit. {_CHOOSE_AGAIN}"
        )
    return FirstStage(routes, values)


def waived_groups(groups: Groups) -> list[str]:
    """Those that the audit knows, and that no longer hold as they were published."""
    loosened = () if groups.variables.are_as_printed else _HAVE_DECLARED_BOUNDS
    return [name for name in GROUPS if name in loosened or not groups.is_as_printed(name)]


def statuses_of(data: Data, plan: Plan) -> dict[int, np.ndarray]:
    """By line, λ in each period: for those that the plan's edit set, and that this case has."""
    table = plan.edit.in_service if plan.edit else None
    if table is None or table.period.max() != data.periods:
        return {}
    ends = ["microgrid", "from_bus", "to_bus"]
    numbered = table.merge(data.case.lines[ends].assign(line=range(len(data.lines.start))))
    by_line = numbered.pivot(index="period", columns="line", values="in_service")
    return {int(line): by_line[line].to_numpy(bool) for line in by_line}


def _values_that_fit(groups: Groups, plan: Plan) -> dict[cp.Variable, np.ndarray]:
    """The plan's values for those of this model's variables that can take them."""
    statuses, own = statuses_of(groups.data, plan), groups.own_first_stage()
    values = {status: statuses[line] for line, status in groups.decided.items() if line in statuses}
    for name, value in plan.edit.first_stage.items() if plan.edit else ():
        if name in own and own[name].shape == value.shape:
            # `project` does nothing for a variable with two attributes, such as whole and bounded.
            nearest = np.clip(own[name].project(value), *value_range(own[name]))
            if np.allclose(nearest, value, rtol=_ROUNDING, atol=_ROUNDING):
                values[own[name]] = np.asarray(nearest, float)
    return values


def _routes(
    data: Data, given: Plan | pd.DataFrame, argument: str, waived: Container[str]
) -> Schedule:
    """Routes that can be driven. `argument` is the name under which the reader gave a plan."""
    if not isinstance(given, Plan):
        return schedule_of(data, complete_routes(data.case, given, waived))
    try:
        return _routes(data, given.routes, argument, waived)
    except CaseError as error:
        reason = error.problems[0].message.rstrip(".")
        message = f"the routes of the plan for {given.name} do not fit the case {data.case.name}"
        mend = "Give a plan for a case with the same units, periods and roads"
        raise CaseError(Problem(argument, f"{message}: {reason}", mend)) from None
