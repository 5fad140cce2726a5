"""Shadow prices: what a little more of something would save, once the routes are fixed.

With every whole decision held, the model is a linear program, and its duals are these prices. But
at a kink the duals are not unique. On an island with no supply, for one, any price above that of
the most valuable load is a dual. So we offer a tiny amount more first, and read the duals there.
"""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from mwtlib.case import Case
from mwtlib.editing.compiling import Compiled
from mwtlib.editing.groups import Groups
from mwtlib.editing.older_shapes import edited
from mwtlib.model.data import Answer, from_case, statuses_of
from mwtlib.plan import Plan
from mwtlib.solving.extreme_numbers import extremes_named
from mwtlib.solving.open_model import Choice, search_model
from mwtlib.solving.plain_program import plain_program
from mwtlib.solving.read_solution import waived_groups
from mwtlib.solving.searching import Editor, routes_of_plan
from mwtlib.solving.solve import Rules, editor_of
from mwtlib.twostage import (
    Clock,
    Goal,
    Program,
    Search,
    WarmStarts,
    batches,
    load_highs,
    row_sizes,
    run_highs,
)

_A_LITTLE = 1e-5  # in kW or kg: a hundred times the solver's tolerance, and far below any load


@dataclass(frozen=True, eq=False, repr=False)
class ShadowPrices:
    """Each price is the fall in the expected cost, in dollars, for a small amount more.

    power     period, (microgrid, bus) | per_kw, for that one period and in every scenario
    hydrogen  period, name | per_kg, put into the tank as that period begins
    groups    for each group that the edit added to or rewrote, an array for each of its own
              constraints: the saving if a limit is loosened by 1, or an equation's right side
              is raised by 1
    """

    power: pd.DataFrame
    hydrogen: pd.DataFrame
    groups: dict[str, list[np.ndarray]]

    def __repr__(self) -> str:
        return f"ShadowPrices with .power, .hydrogen and .groups ({', '.join(self.groups)})"


def shadow_prices(
    case: Case, plan: Plan, *, edit: Editor | None = None, constraints: Rules | None = None
) -> ShadowPrices:
    """What one more kW, kg or unit of a limit is worth, with the plan's routes and lines fixed.

    Give the same `edit` or `constraints` as to `solve`. An edit's own integer variables are held
    at their best values.
    """
    if not (isinstance(case, Case) and isinstance(plan, Plan)):
        raise TypeError("shadow_prices takes a Case, and then a Plan for it.")
    data = from_case(case)
    groups = edited(data, editor_of(edit, constraints) or (lambda _: None))
    if plan.edit and plan.edit.changes and not groups.changes():
        raise ValueError(
            f"This plan was edited ({'; '.join(plan.edits)}). Give the same edit= or constraints=."
        )
    if not (groups.is_intact("connections") and groups.is_intact("parked_or_on_road")):
        raise ValueError(
            "This edit lets a unit be in several places, so a plan's routes do not say all that "
            "would have to be held. Keep 'connections' and 'parked_or_on_road'."
        )
    if not (groups.is_intact("real_balance") and groups.is_intact("hydrogen_balance")):
        raise ValueError("Prices come from 'real_balance' and 'hydrogen_balance'. Keep both.")

    search = Search[Answer](Goal("HIGHS", gap=0), Clock())
    routes = routes_of_plan(data, plan, "plan", waived_groups(groups))
    with extremes_named(data):
        search_model(groups, search, "auto", held=Choice(routes, statuses_of(data, plan)))
        assert search.best is not None
        search.best()  # gives the variables their values
        return _prices(groups, search)


def _prices(groups: Groups, search: Search[Answer]) -> ShadowPrices:
    case, x = groups.data.case, groups.x
    compiled = plain_program(groups, groups.expected_costs(), without=[])
    own = {name: rows for name in groups.constraints if (rows := groups.added(name))}
    power, hydrogen = (
        groups.of_equations["real_balance"][0],
        groups.of_equations["hydrogen_balance"][0],
    )
    is_limit = np.isinf(compiled.program.row_lower)
    offers = [compiled.row_mask([power]), compiled.row_mask([hydrogen])]
    offers += [compiled.row_mask(rows) & is_limit for rows in own.values()]

    # A resting store may take up either mode, so the modes stay free unless that lowers the cost.
    held = _with_integers_held(groups, compiled)
    is_mode = compiled.column_mask([x.charging, x.burning])
    free_modes = replace(
        held,
        lower=np.where(is_mode, compiled.program.lower, held.lower),
        upper=np.where(is_mode, compiled.program.upper, held.upper),
    )
    cost, savings = _savings(free_modes, offers)
    if not search.goal.proves(search.cost, cost):
        _, savings = _savings(held, offers)

    def of(row: cp.Constraint, saving: np.ndarray) -> np.ndarray:
        return np.asarray(saving[compiled.row_numbers[row.id]] if row.size else np.zeros(row.shape))

    return ShadowPrices(
        power=_by_period(case.buses[["microgrid", "bus"]], "per_kw", of(power, savings[0])),
        hydrogen=_by_period(case.hydrogen[["name"]], "per_kg", of(hydrogen, savings[1])),
        groups={
            name: [of(row, saving) for row in rows]
            for (name, rows), saving in zip(own.items(), savings[2:], strict=True)
        },
    )


def _with_integers_held(groups: Groups, compiled: Compiled) -> Program:
    parts: list[Any] = [row for rows in groups.checked_groups().values() for row in rows]
    parts += groups.expected_costs().values()
    program = compiled.program
    values, is_held = np.zeros(len(program.cost)), np.zeros(len(program.cost), bool)
    for variable in {variable for part in parts for variable in part.variables()}:
        if variable.size and variable.id in compiled.column_numbers:
            columns = compiled.columns(variable)
            if program.integer[columns].any():
                values[columns], is_held[columns] = variable.value, program.integer[columns]
    return program.fixing(is_held, values.round()).relaxed()


def _savings(program: Program, offers: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """The optimum, and for each mask of rows, every row's saving with a little more on offer."""
    program, count = program.without_fixed_columns(), len(program.row_lower)
    offered = [np.flatnonzero(rows & (program.terms > 0)) for rows in offers]
    row = np.concatenate(offered)
    size = row_sizes(program.matrix)[row]
    extra = sparse.csr_array((-size, (row, np.arange(len(row)))), (count, len(row)))
    offer_of_column = np.r_[
        np.full(len(program.cost), -1), np.repeat(range(len(offers)), list(map(len, offered)))
    ]
    program = program.with_columns(extra, cost=0, lower=0, upper=0)

    x, savings, starts = np.zeros(len(program.cost)), np.zeros((len(offers), count)), WarmStarts()
    for batch in batches(program):
        highs, offer = load_highs(batch.program), offer_of_column[batch.columns]
        x[batch.columns] = starts.first_solve(highs)
        columns = np.flatnonzero(offer >= 0)
        for number, saving in enumerate(savings):
            most = np.where(offer[columns] == number, _A_LITTLE, 0)
            highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), most)
            run_highs(highs)
            saving[batch.rows] = -batch.row_scale * highs.getSolution().row_dual
    # What is on offer may be left unused, so it is never worth less than nothing.
    return program.value(x), list(np.where(offers, savings.clip(min=0), savings) + 0.0)


def _by_period(things: pd.DataFrame, column: str, by_scenario: np.ndarray) -> pd.DataFrame:
    """The duals already carry their scenario's probability, so they only need adding up."""
    _, periods, count = by_scenario.shape
    table = things.iloc[np.tile(np.arange(count), periods)].reset_index(drop=True)
    table.insert(0, "period", np.arange(1, periods + 1).repeat(count))
    return table.assign(**{column: by_scenario.sum(axis=0).ravel()})
