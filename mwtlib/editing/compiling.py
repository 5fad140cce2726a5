"""From CVXPY constraints to the arrays of a `Program`, and from its solution back to the variables.

This is the one place that reads CVXPY's compiled form, which is why its version is bounded.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse

from mwtlib.twostage import Program


@dataclass(frozen=True)
class Compiled:
    """A program, and where each variable and constraint stands in it, by its CVXPY id.

    Each array of numbers has the shape of its variable or constraint. CVXPY adds variables and
    constraints of its own for abs, maximum and the like. They are listed too.
    """

    program: Program
    column_numbers: dict[int, np.ndarray]
    row_numbers: dict[int, np.ndarray]
    assigners: tuple[Callable[[np.ndarray], None], ...] = ()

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

    def assign(self, x: np.ndarray) -> None:
        """Give every variable its value."""
        for assigner in self.assigners:
            assigner(x)


def compile_rows(
    constraints: Iterable[cp.Constraint],
    cost: cp.Expression | float = 0.0,
    variables: Iterable[cp.Variable] = (),
) -> Compiled:
    """Each of `variables` gets its columns, even if nothing uses it."""
    by_id = {row.id: row for row in constraints if row.size}
    anchor = cp.Variable(bounds=[0, 0], name="anchor")  # CVXPY compiles nothing without a variable
    unused = sum(0 * cp.sum(variable) for variable in variables if variable.size)
    problem = cp.Problem(cp.Minimize(cost + unused + anchor), list(by_id.values()))
    data, chain, inverses = problem.get_problem_data(
        cp.HIGHS, canon_backend="SCIPY", ignore_dpp=True
    )
    layout, program = data["param_prob"], _program(data, float(inverses[-1]["offset"]))

    def numbered(start: int, shape: tuple[int, ...]) -> np.ndarray:
        return start + np.arange(np.prod(shape, dtype=int), dtype=np.int32).reshape(
            shape, order="F"
        )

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
    return Compiled(program, columns, rows, (assign,))


def joined(
    base: Compiled, part: Compiled, aliases: dict[int, np.ndarray] | None = None
) -> Compiled:
    """One program with the rows and costs of both.

    A variable that the base has keeps its columns and its bounds there. `aliases` gives the columns
    of further variables of the part, which stand for some of the base's.
    """
    old, new = base.program, part.program
    known = base.column_numbers | (aliases or {})
    place = np.full(len(new.cost), -1, np.int32)
    for variable_id, columns in part.column_numbers.items():
        if variable_id in known:
            place[columns] = known[variable_id]
    is_new = place < 0
    place[is_new] = len(old.cost) + np.arange(is_new.sum())
    width = len(old.cost) + int(is_new.sum())

    def widened(matrix: sparse.csr_array, indices: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((matrix.data, indices, matrix.indptr), (matrix.shape[0], width))

    rows = [widened(old.matrix, old.matrix.indices), widened(new.matrix, place[new.matrix.indices])]
    cost = np.pad(old.cost, (0, width - len(old.cost)))
    cost[place] += new.cost
    program = Program(
        cost=cost,
        lower=np.r_[old.lower, new.lower[is_new]],
        upper=np.r_[old.upper, new.upper[is_new]],
        integer=np.r_[old.integer, new.integer[is_new]],
        matrix=sparse.vstack(rows, format="csr"),
        row_lower=np.r_[old.row_lower, new.row_lower],
        row_upper=np.r_[old.row_upper, new.row_upper],
        constant=old.constant + new.constant,
    )
    placed = {key: place[numbers] for key, numbers in part.column_numbers.items()}
    shifted = {key: len(old.row_lower) + numbers for key, numbers in part.row_numbers.items()}
    its_assigners = part.assigners

    def assign(x: np.ndarray) -> None:
        for assigner in its_assigners:
            assigner(x[place])

    assigners = (*base.assigners, assign)
    return Compiled(program, placed | base.column_numbers, base.row_numbers | shifted, assigners)


def without_assigning(compiled: Compiled) -> Compiled:
    """For a part whose variables need no values. This lets CVXPY's own arrays go."""
    return replace(compiled, assigners=())


def value_range(expression: cp.Expression) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each entry of a linear expression, by its variables' bounds."""
    row = expression <= 0
    compiled = compile_rows([row])
    program, rows = compiled.program, compiled.row_numbers[row.id]
    terms = program.matrix.tocoo()
    ends = terms.data * program.lower[terms.col], terms.data * program.upper[terms.col]
    count = len(program.row_upper)
    least = np.bincount(terms.row, np.minimum(*ends), count) - program.row_upper
    most = np.bincount(terms.row, np.maximum(*ends), count) - program.row_upper
    return least[rows], most[rows]


def _program(data: dict[str, Any], constant: float) -> Program:
    """CVXPY lists the equations first. Each other row reads A x ≤ b."""
    matrix, row_upper, count = sparse.csr_array(data["A"]), data["b"], len(data["c"])
    matrix.eliminate_zeros()
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    matrix = sparse.csr_array((matrix.data, indices, starts), matrix.shape)
    row_lower = np.where(np.arange(len(row_upper)) < data["dims"].zero, row_upper, -np.inf)

    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    if data["lower_bounds"] is not None:
        lower[:] = data["lower_bounds"]
    if data["upper_bounds"] is not None:
        upper[:] = data["upper_bounds"]
    binary, integer = np.array(data["bool_vars_idx"], int), np.zeros(count, bool)
    lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
    integer[binary] = integer[np.array(data["int_vars_idx"], int)] = True
    return Program(
        np.array(data["c"]), lower, upper, integer, matrix, row_lower, row_upper, constant
    )
