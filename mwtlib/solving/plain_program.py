"""The groups and costs of a model as one program, with each unit apart. Its optimum is the answer.

Most of the paper's groups say the same in every scenario. CVXPY compiles those for one scenario,
and we repeat the rows, which saves most of its time and memory. What differs by scenario is NaN in
that one, so a group that did read it could not pass unnoticed.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing.checks import as_expression
from mwtlib.editing.compiling import Compiled, compile_rows, joined
from mwtlib.editing.equations_file import published
from mwtlib.editing.groups import BALANCES, LINE_GROUPS, POWERS, Groups
from mwtlib.editing.variables import FIRST_STAGE_VARIABLES, declared, second_stage_variables
from mwtlib.model.data import Data
from mwtlib.twostage import summing, with_short_rows_as_bounds

_READ_THE_LOAD = (*BALANCES, "shedding")
# A limit with one term becomes a bound, but for these: they must stay rows, to be lazy.
_KEPT_AS_ROWS = "line_limits"


def plain_program(groups: Groups, printed: list[str], others: list[cp.Constraint]) -> Compiled:
    """The costs, with the paper's rows of the groups `printed`, and the constraints `others`."""
    borrowed = set(others)  # each of these keeps its row numbers, and so cannot become a bound
    alike = _alike_in_every_scenario(groups)
    repeated = [n for n in printed if n in alike and borrowed.isdisjoint(groups.printed(n))]
    base, done = _repeated(groups, repeated) if repeated else (None, set())
    rest = [row for name in printed for row in groups.printed(name) if row not in done]
    injected = {
        name: groups.injected(power) == 0
        for name, power in zip(BALANCES, POWERS, strict=True)
        if groups.injections and name in repeated
    }
    shown = [as_expression(name, value) for name, value in groups.values.items()]
    shown += [power for powers in groups.injections.values() for power in powers.values()]
    unused = [variable for value in shown for variable in value.variables()]
    unused += [*groups.decided.values(), *([] if base else declared(groups.x).values())]
    cost = sum(groups.expected_costs.values())
    compiled = compile_rows([*rest, *others, *injected.values()], cost, unused)
    if base:
        compiled = joined(base, compiled)
    return _with_injections(groups, compiled, injected) if injected else compiled


def _alike_in_every_scenario(groups: Groups) -> set[str]:
    if not groups.variables.are_as_printed:
        return set()
    differing = ["wind_limit"]
    differing += LINE_GROUPS if groups.data.damage_differs else ()
    differing += _READ_THE_LOAD if groups.data.load_differs else ()
    return set(published().SECOND_STAGE).difference(differing)


def _one_scenario(data: Data) -> Data:
    def first(values: np.ndarray, differs: bool) -> np.ndarray:
        return np.full(values[:1].shape, np.nan) if differs else values[:1]

    buses = replace(
        data.buses,
        demand_kw=first(data.buses.demand_kw, data.load_differs),
        demand_kvar=first(data.buses.demand_kvar, data.load_differs),
    )
    lines = replace(data.lines, in_service=first(data.lines.in_service, data.damage_differs))
    wind_kw = first(data.wind_kw, True)
    return replace(data, probability=np.ones(1), wind_kw=wind_kw, buses=buses, lines=lines)


def _repeated(groups: Groups, names: list[str]) -> tuple[Compiled, set[cp.Constraint]]:
    """These groups with no injections, and the model's constraints that this stands for.

    The routes' columns come first, then each scenario's.
    """
    x, scenarios, one_data = groups.x, len(groups.data.probability), _one_scenario(groups.data)
    one_x = replace(published().declare(one_data), switched=x.switched)
    routes = [getattr(one_x, name) for name in FIRST_STAGE_VARIABLES]
    dispatch = second_stage_variables(one_x)
    # For each of the model's constraints: its group, and itself in the one scenario.
    in_one = {
        row: (name, its_one)
        for name in names
        for row, its_one in zip(
            groups.printed(name), getattr(published(), name)(one_data, one_x), strict=True
        )
        if set(groups.decided.values()).isdisjoint(its_one.variables())
    }
    one_rows = [row for _, row in in_one.values()]
    one = compile_rows(one_rows, variables=[*routes, *dispatch.values()])
    assert not np.isnan(one.program.row_upper).any() and not np.isnan(one.program.matrix.data).any()

    kept_as_rows = one.row_mask(row for name, row in in_one.values() if name == _KEPT_AS_ROWS)
    is_bound = (one.program.terms == 1) & np.isinf(one.program.row_lower) & ~kept_as_rows
    is_shared = ~one.column_mask(dispatch.values())
    order = np.argsort(~is_shared, kind="stable")
    program = with_short_rows_as_bounds(one.program, is_bound).select(order, ~is_bound)
    # Those rows still need a number, so they share an empty one at the end.
    program = program.with_rows(sparse.csr_array((1, len(order))), -np.inf, np.inf)
    new_row = np.where(is_bound, (~is_bound).sum(), (~is_bound).cumsum() - 1).astype(np.int32)
    new_column = np.argsort(order).astype(np.int32)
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
        for row, (_, its_one) in in_one.items()
        if row.size and not is_bound[one.row_numbers[its_one.id]].all()
    }

    def assign(solution: np.ndarray) -> None:
        for variable, columns in pairs:
            variable.save_value(solution[columns])

    columns = {variable.id: numbers for variable, numbers in pairs}
    return Compiled(program.repeated(scenarios, shared), columns, rows, (assign,)), set(in_one)


def _with_injections(
    groups: Groups, compiled: Compiled, injected: dict[str, cp.Constraint]
) -> Compiled:
    """Move each row `injection == 0` into its bus's balance, on the side of the supply."""
    program = compiled.program
    target, sign = np.arange(len(program.row_lower)), np.ones(len(program.row_lower))
    for name, row in injected.items():
        (balance,) = groups.printed(name)
        rows = compiled.row_numbers[row.id]
        target[rows], sign[rows] = (
            compiled.row_numbers[balance.id][..., list(groups.injections)],
            -1,
        )
    adding = (sparse.diags_array(sign) @ summing(target, len(target))).T.tocsr()
    return replace(compiled, program=program.with_rows_combined(adding))
