"""The `full` method: the paper's equations as one MILP."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from mwtlib.model import equations
from mwtlib.model.backend import InfeasibleError, OutOfTimeError, Search, minimise
from mwtlib.model.data import Answer, Data, Operation, Schedule
from mwtlib.model.dispatch import dispatch
from mwtlib.model.grid import Detail, Grid
from mwtlib.model.options import Options
from mwtlib.model.rules import Variables, apply_rules


def _value(variable: cp.Variable) -> np.ndarray:
    return np.asarray(variable.value) if variable.size else np.zeros(variable.shape)


def _schedule(data: Data, x: equations.Decisions) -> Schedule:
    def chosen(binary: cp.Variable, places: int) -> np.ndarray:
        ones = _value(binary).round().reshape(data.periods, len(data.units.depot), places)
        return (ones @ np.arange(1, places + 1)).astype(int).T - 1

    return Schedule(
        chosen(x.parked, len(data.stops.names)), chosen(x.connected, len(data.sites.bus))
    )


def _operation(data: Data, x: equations.Decisions) -> Operation:
    values = {
        "unit_kw": _value(x.output) @ equations.by_unit(data, len(data.sites.bus)),
        "p2h_kw": _value(x.p2h),
        "h2p_kw": _value(x.h2p),
    }
    values |= {name: _value(getattr(x, name)) for name in Operation.__annotations__.keys() - values}
    shape = len(data.probability), data.periods
    return Operation(**{name: v.reshape(*shape, v.shape[1]) for name, v in values.items()})


def _break_ties(
    data: Data, x: equations.Decisions, constraints: list[cp.Constraint], search: Search
) -> Operation:
    """With the routes held: least cost, then least diesel, then least wind."""
    output = data.probability.repeat(data.periods) @ x.output
    is_wind = data.units.is_wind.repeat(len(data.sites.bus))
    held = constraints + [binary == _value(binary).round() for binary in (x.parked, x.connected)]
    operation = _operation(data, x)
    aims = [output @ (1.0 * kind) for kind in (~is_wind, is_wind) if kind.any()]
    for aim in equations.total_cost(data, x), *aims:
        try:
            minimise(aim, 0, held, replace(search, gap=0, watch=None, log=False))
        except (OutOfTimeError, InfeasibleError):  # the last operation is still as cheap
            break
        operation = _operation(data, x)
        held.append(aim <= np.asarray(aim.value) * (1 + 1e-9) + 1e-6)
    return operation


def solve_full(data: Data, options: Options, *, rules_on_dispatch: bool) -> Answer:
    x = equations.declare(data)
    groups = equations.FIRST_STAGE + equations.SECOND_STAGE
    constraints = [row for group in groups for row in group(data, x) if row.size]
    rules = []
    if options.rules:
        output = x.output @ equations.by_unit(data, len(data.sites.bus))
        second_stage = {"output": output, "shed": x.shed_kw, "level": x.level}
        units = list(np.arange(len(data.units.depot))[:, None])
        rules = apply_rules(
            options.rules, Variables(data, units, x.parked, x.connected, second_stage)
        )

    search = options.search(options.inner_gap, lean=False)
    bound = minimise(equations.total_cost(data, x), 0, constraints, search, rules)
    schedule = _schedule(data, x)
    if rules_on_dispatch:
        return Answer(schedule, _break_ties(data, x, constraints + rules, search), bound)
    # Much quicker than three more solves of this model. The bound above still checks its cost.
    grid = Grid(data)
    return Answer(schedule, dispatch(grid, Detail.least(grid), schedule)[0], bound)
