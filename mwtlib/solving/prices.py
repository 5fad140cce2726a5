"""Shadow prices: what a little more of something would save, once the first stage is fixed.

With every whole decision held too, the model is a linear program, and its duals are these prices.
"""

from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.constraints import Equality, Zero

from mwtlib.case import Case
from mwtlib.editing.compiling import Compiled
from mwtlib.editing.equations_file import may_differ
from mwtlib.editing.groups import Groups
from mwtlib.editing.same_rows import find_groups
from mwtlib.editing.variables import declared
from mwtlib.plan import Plan
from mwtlib.solving.failures import failures_named
from mwtlib.solving.long_tables import period_table
from mwtlib.solving.one_scenario import OneScenario
from mwtlib.solving.solve import EXACTLY, Editor, Rules, editor_of, planned
from mwtlib.solving.store_modes import burning_for_others
from mwtlib.twostage import Offer, Program, marginal_savings

_PRICED = ("real_balance", "hydrogen_balance")
_MODES = ("charging", "burning")


@dataclass(frozen=True, eq=False, repr=False)
class ShadowPrices:
    """Each price is the fall in the expected cost, in dollars, for a small amount more.

    power     period, (microgrid, bus) | per_kw, for that one period and in every scenario
    hydrogen  period, name | per_kg, put into the tank as that period begins
    groups    for each group that the edit added to or rewrote, an array for each of its own
              constraints: the saving if that limit is loosened by 1, or that equation's right
              side is raised by 1. It is -inf if the right side cannot be raised.

    A price is NaN where a store would gain by charging and burning at once. Eq. (33) forbids that,
    and the best that it does allow is not known.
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
    editor = editor_of(edit, constraints)
    if plan.edits and editor is None and not may_differ():
        raise ValueError(
            f"This plan was edited ({'; '.join(plan.edits)}). Give the same edit= or constraints=."
        )
    _, groups = planned(case, EXACTLY, editor, progress=False, held=plan)
    _check_can_be_priced(groups)
    with failures_named(groups.data):
        return _prices(groups)


def _check_can_be_priced(groups: Groups) -> None:
    if not (groups.is_as_printed("connections") and groups.is_as_printed("parked_or_on_road")):
        raise ValueError(
            "This edit lets a unit be in several places, so a plan's routes do not say all that "
            "would have to be held. Keep 'connections' and 'parked_or_on_road'."
        )
    rules = groups.own_rows(without=["hydrogen_modes"])
    used = {v.id for part in (*rules, *groups.expected_costs.values()) for v in part.variables()}
    if any(getattr(groups.x, mode).id in used for mode in _MODES):
        raise ValueError(
            "A rule or a cost on the stores' modes makes the cost jump, so it has no price. "
            "Keep the modes to 'hydrogen_modes', or try a change with evaluate."
        )
    if not all(map(groups.is_as_printed, _PRICED)):
        raise ValueError(
            "Prices come from the paper's 'real_balance' and 'hydrogen_balance'. Keep both."
        )


def _prices(groups: Groups) -> ShadowPrices:
    case, (own, one) = groups.data.case, _as_written(groups)
    compiled = one.compiled
    offers = [Offer(_row_numbers(compiled, one.printed[name][0]), is_many=True) for name in _PRICED]
    offers += [
        Offer(_row_numbers(compiled, row), is_optional=not isinstance(row, Equality | Zero))
        for rows in own.values()
        for row in rows
    ]

    # A resting store may take up either mode, so the modes stay free.
    x, program = groups.x, _with_decisions_held(groups, compiled)
    rivals = np.array([compiled.columns(power).ravel() for power in (x.p2h, x.h2p)])
    has_modes = "hydrogen_modes" in groups.constraints
    savings = marginal_savings(program, offers, rivals if has_modes else rivals[:, :0])

    # The duals already carry their scenario's probability, so they only need adding up.
    per_kw, per_kg, of_own = savings[0].sum(axis=0), savings[1].sum(axis=0), iter(savings[2:])
    return ShadowPrices(
        power=period_table(case.buses[["microgrid", "bus"]], per_kw=per_kw),
        hydrogen=period_table(case.hydrogen[["name"]], per_kg=per_kg),
        groups={name: [next(of_own) for _ in rows] for name, rows in own.items()},
    )


def _as_written(groups: Groups) -> tuple[dict[str, list[cp.Constraint]], OneScenario]:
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
    implied = partial(burning_for_others, groups)
    return own, OneScenario(groups, printed, others, implied, repeat=False)


def _row_numbers(compiled: Compiled, row: cp.Constraint) -> np.ndarray:
    return compiled.row_numbers[row.id] if row.size else np.zeros(row.shape, int)


def _with_decisions_held(groups: Groups, compiled: Compiled) -> Program:
    program = compiled.program
    values, is_held = np.zeros(len(program.cost)), np.zeros(len(program.cost), bool)
    first = {variable.id for variable in groups.own_first_stage().values()}
    papers = [variable for name, variable in declared(groups.x).items() if name not in _MODES]
    for variable in *papers, *groups.own_variables():
        if variable.id in first or program.integer[compiled.column_mask([variable])].any():
            columns, value = compiled.columns(variable), np.asarray(variable.value)
            is_whole = program.integer[columns]
            values[columns] = np.where(is_whole, value.round(), value)
            is_held[columns] = is_whole | (variable.id in first)
    return program.fixing(is_held, values).relaxed()
