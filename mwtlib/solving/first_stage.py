"""All that a plan decides before the scenario is known, so that another solve can hold it."""

import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from mwtlib.editing.compiling import value_range
from mwtlib.editing.groups import Groups
from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.solution import Schedule
from mwtlib.wording import listed

_ROUNDING = 1e-5  # by which a saved value may lie outside its variable's bounds
_PACKED = ("symmetric", "diag", "sparsity")  # CVXPY gives these no column for each entry


@dataclass(frozen=True)
class FirstStage:
    """Decisions to hold, or to try first."""

    routes: Schedule
    values: dict[cp.Variable, np.ndarray] = field(default_factory=dict)  # an edit's, and λ


def own_values(groups: Groups) -> dict[str, np.ndarray]:
    """For a plan to keep: the values that the edit's first-stage variables have now."""
    return {
        name: np.array(variable.value, float)
        for name, variable in groups.own_variables().items()
        if variable.size and groups.variables.is_first_stage(variable)
        if not any(variable.attributes[kind] for kind in _PACKED)
    }


def statuses_of(data: Data, plan: Plan) -> dict[int, np.ndarray]:
    """By line, λ in each period: for those that the plan's edit set, and that this case has."""
    table = plan.edit.in_service if plan.edit else None
    if table is None or table.period.max() != data.periods:
        return {}
    ends = ["microgrid", "from_bus", "to_bus"]
    numbered = table.merge(data.case.lines[ends].assign(line=range(len(data.lines.start))))
    by_line = numbered.pivot(index="period", columns="line", values="in_service")
    return {int(line): by_line[line].to_numpy(bool) for line in by_line}


def values_that_fit(groups: Groups, plan: Plan) -> dict[cp.Variable, np.ndarray]:
    """The plan's values for those of this model's variables that can take them."""
    statuses, own = statuses_of(groups.data, plan), groups.own_variables()
    values = {status: statuses[line] for line, status in groups.decided.items() if line in statuses}
    for name, value in plan.edit.first_stage.items() if plan.edit else ():
        if name in own and own[name].shape == value.shape:
            # `project` does nothing for a variable with two attributes, such as whole and bounded.
            nearest = np.clip(own[name].project(value), *value_range(own[name]))
            if np.allclose(nearest, value, rtol=_ROUNDING, atol=_ROUNDING):
                values[own[name]] = np.asarray(nearest, float)
    return values


def values_to_hold(groups: Groups, plan: Plan) -> dict[cp.Variable, np.ndarray]:
    """The same, but every value of the plan must fit."""
    values, own = values_that_fit(groups, plan), groups.own_variables()
    if plan.edit and plan.edit.in_service is not None and not groups.lines_set:
        raise ValueError(
            "This plan's edit set the status of lines. Give the same edit=. To try its routes "
            "alone, give evaluate plan.routes."
        )
    for name, value in plan.edit.first_stage.items() if plan.edit else ():
        if name not in own or own[name] not in values:
            raise ValueError(
                f"The plan has decided {name!r}, of shape {value.shape}, but this model has no "
                "such variable that can take its value. Give the same edit= or constraints=. To "
                "let the edit decide again, give evaluate plan.routes."
            )
    return values


def warn_of_free_decisions(groups: Groups, held: FirstStage, *, from_plan: bool) -> None:
    """What is chosen again knows the case that it is tried on, and so looks too good."""
    variables = groups.variables
    free = {n: v for n, v in groups.own_variables().items() if v.size and v not in held.values}
    first = [repr(name) for name, variable in free.items() if variables.is_first_stage(variable)]
    if any(status not in held.values for status in groups.decided.values()):
        first.append("the status of lines")
    if first:
        mend = "Give the plan itself, and not its routes, to hold them too."
        if from_plan:
            mend = "The plan has no values for them. Solve it again with this edit."
        warnings.warn(
            f"Decisions of the edit's first stage are chosen again for this case: {listed(first)}. "
            f"That can understate the cost. {mend}",
            stacklevel=5,
        )
    guessed = [
        repr(name)
        for name, variable in free.items()
        if variable.id not in variables.stages and not variables.is_first_stage(variable)
    ]
    if guessed and from_plan:
        warnings.warn(
            f"Not held, since an axis is as long as the scenarios: {listed(guessed)}. Say when "
            'each is decided, with m.variable(shape, stage="first") or stage="second".',
            stacklevel=5,
        )
