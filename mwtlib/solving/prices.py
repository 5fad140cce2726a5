"""Shadow prices: what a little more of something would save, once the first stage is fixed.

With every whole decision held too, the model is a linear program, and its duals are these prices.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.constraints import Equality, Zero

from mwtlib.case import Case
from mwtlib.editing.compiling import Compiled
from mwtlib.editing.groups import Groups
from mwtlib.editing.same_rows import find_groups
from mwtlib.editing.variables import declared
from mwtlib.model.data import from_case
from mwtlib.plan import Plan
from mwtlib.solving.building import edited
from mwtlib.solving.extreme_numbers import extremes_named
from mwtlib.solving.first_stage import FirstStage, statuses_of, values_to_hold
from mwtlib.solving.make_plan import period_table
from mwtlib.solving.memory import shortage_named
from mwtlib.solving.open_model import search_model
from mwtlib.solving.plain_program import plain_program
from mwtlib.solving.read_solution import waived_groups
from mwtlib.solving.searching import Editor, routes_of
from mwtlib.solving.solution import Answer
from mwtlib.solving.solve import Rules, editor_of
from mwtlib.twostage import (
    Clock,
    Goal,
    InfeasibleError,
    Offer,
    Program,
    Search,
    marginal_savings,
)

_PRICED = ("real_balance", "hydrogen_balance")
_RESTING_KW = 1e-7
_MAY_BE_LOW = (
    "These prices may be too low. In this model it would pay to charge and burn at once, so the "
    "stores that rest were tried all charging and all burning, but not in a mix of the two."
)


@dataclass(frozen=True, eq=False, repr=False)
class ShadowPrices:
    """Each price is the fall in the expected cost, in dollars, for a small amount more.

    power     period, (microgrid, bus) | per_kw, for that one period and in every scenario
    hydrogen  period, name | per_kg, put into the tank as that period begins
    groups    for each group that the edit added to or rewrote, an array for each of its own
              constraints: the saving if that limit is loosened by 1, or that equation's right
              side is raised by 1. It is -inf if the right side cannot be raised.
    """

    power: pd.DataFrame
    hydrogen: pd.DataFrame
    groups: dict[str, list[np.ndarray]]

    def __repr__(self) -> str:
        return f"ShadowPrices with .power, .hydrogen and .groups ({', '.join(self.groups)})"


def shadow_prices(
    case: Case, plan: Plan, *, edit: Editor | None = None, constraints: Rules | None = None
) -> ShadowPrices:
    """What one more kW, kg or unit of a limit is worth, with the plan's first stage held.

    Give the same `edit` or `constraints` as to `solve`. The first stage is held as by `evaluate`,
    and an edit's other integer variables are held at their best values.
    """
    if not (isinstance(case, Case) and isinstance(plan, Plan)):
        raise TypeError("shadow_prices takes a Case, and then a Plan for it.")
    data = from_case(case)
    # As a decision, a line has limits that are true only for the power that is there now.
    groups = edited(data, editor_of(edit, constraints), statuses_of(data, plan))
    _check_can_be_priced(groups, plan)
    routes = routes_of(data, plan, "plan", waived_groups(groups))
    held = FirstStage(routes, values_to_hold(groups, plan))
    search = Search[Answer](Goal("HIGHS", gap=0), Clock())
    with shortage_named(data), extremes_named(data):
        search_model(groups, search, "auto", held)
        assert search.best is not None
        search.best()  # gives the variables their values
        return _prices(groups, held, search)


def _check_can_be_priced(groups: Groups, plan: Plan) -> None:
    if plan.edit and plan.edit.changes and not groups.changes:
        raise ValueError(
            f"This plan was edited ({'; '.join(plan.edits)}). Give the same edit= or constraints=."
        )
    if groups.decided:
        raise ValueError("The edit switches a line that the plan does not. Solve with this edit.")
    if not (groups.is_as_printed("connections") and groups.is_as_printed("parked_or_on_road")):
        raise ValueError(
            "This edit lets a unit be in several places, so a plan's routes do not say all that "
            "would have to be held. Keep 'connections' and 'parked_or_on_road'."
        )
    if not all(map(groups.is_as_printed, _PRICED)):
        raise ValueError(
            "Prices come from the paper's 'real_balance' and 'hydrogen_balance'. Keep both."
        )


def _prices(groups: Groups, held: FirstStage, search: Search[Answer]) -> ShadowPrices:
    case, x = groups.data.case, groups.x
    power, hydrogen = (groups.printed(name)[0] for name in _PRICED)
    own, compiled = _as_written(groups)
    offers = [Offer(_row_numbers(compiled, row), is_many=True) for row in (power, hydrogen)]
    offers += [
        Offer(_row_numbers(compiled, row), is_optional=not isinstance(row, Equality | Zero))
        for rows in own.values()
        for row in rows
    ]

    # A resting store may take up either mode, so the modes stay free unless that lowers the cost.
    fixed = _with_decisions_held(groups, compiled, held)
    is_mode = compiled.column_mask([x.charging, x.burning])
    free_modes = replace(
        fixed,
        lower=np.where(is_mode, compiled.program.lower, fixed.lower),
        upper=np.where(is_mode, compiled.program.upper, fixed.upper),
    )
    cost, savings = marginal_savings(free_modes, offers)
    tried = [savings]
    if not search.goal.proves(search.cost, cost):
        tried = [marginal_savings(fixed, offers)[1]]
        for program in _with_resting_stores_ready(groups, compiled, fixed):
            with suppress(InfeasibleError):  # an edit may limit the modes, or put a cost on them
                cost, savings = marginal_savings(program, offers)
                if search.goal.proves(cost, search.cost):
                    tried.append(savings)

    of_power, of_hydrogen, *of_own = zip(*tried, strict=True)
    largest = (max(savings, key=np.sum) for savings in of_own)
    # The duals already carry their scenario's probability, so they only need adding up.
    per_kw, per_kg = (np.sum(each, axis=1).max(axis=0) for each in (of_power, of_hydrogen))
    return ShadowPrices(
        power=period_table(case.buses[["microgrid", "bus"]], per_kw=per_kw),
        hydrogen=period_table(case.hydrogen[["name"]], per_kg=per_kg),
        groups={name: [next(largest) for _ in rows] for name, rows in own.items()},
    )


def _with_resting_stores_ready(groups: Groups, compiled: Compiled, fixed: Program) -> list[Program]:
    """With all of them in the mode to charge, and with all in the mode to burn."""
    x = groups.x
    rests = np.asarray((x.p2h + x.h2p).value) < _RESTING_KW if x.p2h.size else np.False_
    if not rests.any():
        return []
    warnings.warn(_MAY_BE_LOW, stacklevel=4)
    modes = [compiled.columns(mode)[rests] for mode in (x.charging, x.burning)]
    columns = np.arange(len(fixed.cost))
    return [fixed.fixing(np.isin(columns, modes), 1.0 * np.isin(columns, on)) for on in modes]


def _as_written(groups: Groups) -> tuple[dict[str, list[cp.Constraint]], Compiled]:
    """The edit's constraints, and a program that has them even where they are the paper's rows.

    A limit or a balance that stood there twice would seem to cost nothing.
    """
    priced = {name: groups.printed(name) for name in _PRICED}
    written = [row for name in groups.constraints for row in groups.written(name)]
    _, copies = find_groups(priced, written)
    printed = [name for name in groups.records if groups.is_as_printed(name)]
    printed = [name for name in printed if name in _PRICED or groups.is_intact(name)]
    balances = {row for row in copies if isinstance(row, Equality) and row.size}
    own, others = {}, []
    for name in groups.constraints:
        twice = copies if name in _PRICED else balances
        if rows := [row for row in groups.added(name) if row not in twice]:
            own[name] = rows
        others += rows if name in printed else [r for r in groups.written(name) if r not in twice]
    return own, plain_program(groups, printed, others)


def _row_numbers(compiled: Compiled, row: cp.Constraint) -> np.ndarray:
    return compiled.row_numbers[row.id] if row.size else np.zeros(row.shape, int)


def _with_decisions_held(groups: Groups, compiled: Compiled, held: FirstStage) -> Program:
    program = compiled.program
    values, is_held = np.zeros(len(program.cost)), np.zeros(len(program.cost), bool)
    for variable in *declared(groups.x).values(), *groups.own_variables().values():
        if variable in held.values or program.integer[compiled.column_mask([variable])].any():
            columns, value = compiled.columns(variable), np.asarray(variable.value)
            is_whole = program.integer[columns]
            values[columns] = np.where(is_whole, value.round(), value)
            is_held[columns] = is_whole | (variable in held.values)
    return program.fixing(is_held, values).relaxed()
