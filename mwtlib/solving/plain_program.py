"""The groups and costs of a model as one program, with each unit apart. Its optimum is the answer.

Most groups say the same in every wind scenario. CVXPY compiles those for one scenario, and we
repeat the rows, which saves most of its time and memory. That is done only while equations.py is
as published, and only for intact groups. The one scenario has NaN for its wind, so a group that
did read the wind could not pass unnoticed.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing.checks import as_expression, check_numbers
from mwtlib.editing.compiling import Compiled, compile_rows, joined
from mwtlib.editing.groups import (
    BALANCES,
    FIRST_STAGE_VARIABLES,
    POWERS,
    Groups,
    second_stage_variables,
)
from mwtlib.twostage import Program, summing, with_short_rows_as_bounds

_READS_THE_WIND = "wind_limit"
# One-term rows elsewhere become bounds. These stay rows: to be lazy, or to take injections.
_KEPT_AS_ROWS = ("line_limits", *BALANCES)


def plain_program(
    groups: Groups, costs: dict[str, cp.Expression], without: list[cp.Constraint]
) -> Compiled:
    """Every constraint but those in `without`."""
    rows = groups.checked_groups()
    _check_names_and_numbers(groups, rows, costs)
    variables = [v for v in vars(groups.x).values() if isinstance(v, cp.Variable)]
    shown = [as_expression(f"The value {name!r}", value) for name, value in groups.values.items()]
    shown += [power for powers in groups.injections.values() for power in powers.values()]
    shown += [status for status, _ in groups.decided.values()]
    borrowed = {row for name in rows for row in groups.added(name)}  # into another group
    repeated = [
        name
        for name in groups.equations.SECOND_STAGE
        if groups.is_intact(name) and name != _READS_THE_WIND and not groups.rewritten
        if borrowed.isdisjoint(groups.of_equations[name])
    ]

    done = {row.id for row in without} | {
        r.id for name in repeated for r in groups.of_equations[name]
    }
    rest = [row for group in rows.values() for row in group if row.id not in done]
    unused = [v for value in shown for v in value.variables()] + ([] if repeated else variables)
    injected = {
        name: groups.injected(power) == 0
        for name, power in zip(BALANCES, POWERS, strict=True)
        if groups.injections and name in repeated
    }
    compiled = compile_rows([*rest, *injected.values()], sum(costs.values()), unused)
    if not repeated:
        return compiled
    compiled = joined(_repeated(groups, repeated), compiled)
    return _with_injections(groups, compiled, injected) if injected else compiled


def _check_names_and_numbers(
    groups: Groups, rows: dict[str, list[cp.Constraint]], costs: dict[str, cp.Expression]
) -> None:
    for name in *rows, *costs, *groups.values:
        if not isinstance(name, str):
            raise ValueError(f"Name each group, cost and value with text, not with {name!r}.")
    for name in groups.changes().keys() & rows.keys():
        check_numbers(f"The group {name!r}", rows[name])
    for name, cost in costs.items():
        check_numbers(f"The cost {name!r}", [cost])
    for powers in groups.injections.values():
        check_numbers("An injection", powers.values())


def _repeated(groups: Groups, names: list[str]) -> Compiled:
    """These groups, with no injections. The routes' columns come first, then each scenario's."""
    data, x, scenarios = groups.data, groups.x, len(groups.data.probability)
    calm = replace(data, probability=np.ones(1), wind_kw=np.full_like(data.wind_kw[:1], np.nan))
    one_x = groups.equations.declare(calm)
    routes = [getattr(one_x, name) for name in FIRST_STAGE_VARIABLES]
    dispatch = second_stage_variables(one_x)
    one_groups = {name: groups.equation_rows(name, calm, one_x) for name in names}
    one_rows = [row for rows in one_groups.values() for row in rows]
    one = compile_rows(one_rows, variables=[*routes, *dispatch.values()])
    assert not np.isnan(one.program.row_upper).any() and not np.isnan(one.program.matrix.data).any()

    is_bound = one.row_mask(
        row
        for name, rows in one_groups.items()
        for row in rows
        if row.size and name not in _KEPT_AS_ROWS
        if (one.program.terms[one.row_numbers[row.id]] == 1).all()
    )
    is_shared = ~one.column_mask(dispatch.values())
    order = np.argsort(~is_shared, kind="stable")
    program = with_short_rows_as_bounds(one.program, is_bound).select(order, ~is_bound)
    new_column, new_row = np.argsort(order).astype(np.int32), (~is_bound).cumsum(dtype=np.int32) - 1
    shared, height = int(is_shared.sum()), len(program.row_lower)
    width = len(program.cost) - shared

    def in_each_scenario(numbers: np.ndarray, step: int) -> np.ndarray:
        return np.concatenate([numbers + scenario * step for scenario in range(scenarios)])

    pairs = [
        (getattr(x, name), new_column[one.columns(getattr(one_x, name))])
        for name in FIRST_STAGE_VARIABLES
    ]
    for name, variable in dispatch.items():
        pairs.append((getattr(x, name), in_each_scenario(new_column[one.columns(variable)], width)))
    rows = {
        row.id: in_each_scenario(new_row[one.row_numbers[its_one.id]], height)
        for name in names
        for row, its_one in zip(groups.of_equations[name], one_groups[name], strict=True)
        if row.size and not is_bound[one.row_numbers[its_one.id]].any()
    }

    def assign(solution: np.ndarray) -> None:
        for variable, columns in pairs:
            variable.save_value(solution[columns])

    columns = {variable.id: numbers for variable, numbers in pairs}
    return Compiled(_tiled(program, shared, scenarios), columns, rows, (assign,))


def _tiled(program: Program, shared: int, copies: int) -> Program:
    """The program's rows so many times, each time with new columns but for the first `shared`."""
    matrix, width = program.matrix, len(program.cost) - shared

    def by_column(values: np.ndarray) -> np.ndarray:
        return np.r_[values[:shared], np.tile(values[shared:], copies)]

    copy = np.arange(copies, dtype=np.int32)[:, None]
    indices = (matrix.indices + copy * width * (matrix.indices >= shared)).ravel()
    starts = np.append(matrix.indptr[:-1] + copy * matrix.nnz, np.int32(copies * matrix.nnz))
    shape = copies * matrix.shape[0], shared + copies * width
    return Program(
        cost=by_column(program.cost),
        lower=by_column(program.lower),
        upper=by_column(program.upper),
        integer=by_column(program.integer),
        matrix=sparse.csr_array((np.tile(matrix.data, copies), indices, starts), shape),
        row_lower=np.tile(program.row_lower, copies),
        row_upper=np.tile(program.row_upper, copies),
    )


def _with_injections(
    groups: Groups, compiled: Compiled, injected: dict[str, cp.Constraint]
) -> Compiled:
    """Move each row `injection == 0` into its bus's balance, on the side of the supply."""
    program = compiled.program
    target, sign = np.arange(len(program.row_lower)), np.ones(len(program.row_lower))
    for name, row in injected.items():
        (balance,) = groups.of_equations[name]
        rows = compiled.row_numbers[row.id]
        target[rows], sign[rows] = (
            compiled.row_numbers[balance.id][..., list(groups.injections)],
            -1,
        )
    adding = (sparse.diags_array(sign) @ summing(target, len(target))).T.tocsr()
    program = replace(
        program,
        matrix=adding @ program.matrix,
        row_lower=adding @ program.row_lower,
        row_upper=adding @ program.row_upper,
    )
    return replace(compiled, program=program)
