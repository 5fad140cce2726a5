"""From CVXPY constraints to the arrays of a `Program`, and from its solution back to the variables.

This is the one place that reads CVXPY's compiled form, which is why its version is bounded.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse

from mwtlib.twostage import Program, with_short_rows_as_bounds


@dataclass(frozen=True)
class Compiled:
    """A program, and where each variable and constraint stands in it, by its CVXPY id.

    Each array of numbers has the shape of its variable or constraint. CVXPY adds variables and
    constraints of its own for abs, maximum and the like. They are listed too.
    """

    program: Program
    column_numbers: dict[int, np.ndarray]
    row_numbers: dict[int, np.ndarray]
    assign: Callable[[np.ndarray], None]  # gives every variable its value

    def columns(self, variable: cp.Variable) -> np.ndarray:
        return self.column_numbers[variable.id] if variable.size else np.zeros(variable.shape, int)

    def column_mask(self, variables: Iterable[cp.Variable]) -> np.ndarray:
        mask = np.zeros(len(self.program.cost), bool)
        for variable in variables:
            mask[self.column_numbers.get(variable.id, [])] = True
        return mask

    def row_mask(self, constraints: Iterable[cp.Constraint]) -> np.ndarray:
        mask = np.zeros(len(self.program.row_lower), bool)
        for constraint in constraints:
            mask[self.row_numbers.get(constraint.id, [])] = True
        return mask


def compile_rows(
    constraints: Iterable[cp.Constraint],
    cost: cp.Expression | float = 0.0,
    variables: Iterable[cp.Variable] = (),
) -> Compiled:
    """Each of `variables` gets its columns, even if nothing uses it."""
    by_id = {row.id: row for row in constraints if row.size}
    anchor = cp.Variable(bounds=[0, 0], name="anchor")  # CVXPY compiles nothing without a variable
    objective = cp.Minimize(cost + anchor)
    used = {v.id for part in (objective, *by_id.values()) for v in part.variables()}
    if unused := [0 * cp.sum(v) for v in variables if v.size and v.id not in used]:
        objective = cp.Minimize(sum(unused, objective.expr))
    problem = cp.Problem(objective, list(by_id.values()))
    data, chain, inverses = problem.get_problem_data(
        cp.HIGHS, canon_backend="SCIPY", ignore_dpp=bool(problem.parameters())
    )
    layout, program = data["param_prob"], _program(data, float(inverses[-1]["offset"]))

    def numbered(start: int, shape: tuple[int, ...]) -> np.ndarray:
        return start + np.arange(prod(shape), dtype=np.int32).reshape(shape, order="F")

    columns = {v.id: numbered(layout.var_id_to_col[v.id], v.shape) for v in layout.variables}
    rows, start = {}, 0
    for row in layout.constraints:
        rows[row.id] = numbered(start, by_id.get(row.id, row).shape)
        start += row.size
    steps_back = list(zip(chain.reductions[:-1], inverses[:-1], strict=True))[::-1]
    all_variables, vector_id = problem.variables(), layout.x.id

    def assign(x: np.ndarray) -> None:
        solution = Solution(cp.OPTIMAL, 0.0, {vector_id: x}, {}, {})
        for reduction, inverse in steps_back:
            solution = reduction.invert(solution, inverse)
        for variable in all_variables:
            variable.save_value(solution.primal_vars[variable.id])

    program.cost[columns[anchor.id]] = 0
    return Compiled(program, columns, rows, assign)


def with_rows_as_bounds(compiled: Compiled, rows: np.ndarray) -> Compiled:
    """For a mask of rows with one term. They still need a number, and share an empty row's."""
    program = with_short_rows_as_bounds(compiled.program, rows).select(slice(None), ~rows)
    program = program.with_rows(sparse.csr_array((1, len(program.cost))), -np.inf, np.inf)
    new_number = np.where(rows, (~rows).sum(), (~rows).cumsum() - 1).astype(np.int32)
    row_numbers = {key: new_number[numbers] for key, numbers in compiled.row_numbers.items()}
    return replace(compiled, program=program, row_numbers=row_numbers)


def value_range(expression: cp.Expression) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each entry of a linear expression, by its variables' bounds."""
    row = expression <= 0
    compiled = compile_rows([row])
    program, rows = compiled.program, compiled.row_numbers[row.id]
    least, most = (program.row_totals(ends) - program.row_upper for ends in program.term_ranges())
    return least[rows], most[rows]


def _program(data: dict[str, Any], constant: float) -> Program:
    """CVXPY lists the equations first. Each other row reads A x ≤ b."""
    matrix, row_upper, count = sparse.csr_array(data["A"]), data["b"], len(data["c"])
    matrix.eliminate_zeros()
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    matrix = sparse.csr_array((matrix.data, indices, starts), matrix.shape)
    row_lower = np.where(np.arange(len(row_upper)) < data["dims"].zero, row_upper, -np.inf)

    lower = np.full(count, -np.inf if data["lower_bounds"] is None else data["lower_bounds"], float)
    upper = np.full(count, np.inf if data["upper_bounds"] is None else data["upper_bounds"], float)
    binary, integer = np.array(data["bool_vars_idx"], int), np.zeros(count, bool)
    lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
    integer[binary] = integer[np.array(data["int_vars_idx"], int)] = True
    return Program(
        np.array(data["c"]), lower, upper, integer, matrix, row_lower, row_upper, constant
    )
