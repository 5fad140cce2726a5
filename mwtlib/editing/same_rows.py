"""Whether constraints say the same, however they were written.

Each entry of a linear constraint is a row a·x + b ≤ 0, and an equation is two such rows. Two rows
are the same if one is a positive multiple of the other. We read b at x = 0, and a·x at a few random
points. Rows that differ agree at all of those only if they differ by less than rounding error.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from mwtlib.editing.compiling import compile_rows

_POINTS = 3
_FAR = 2.0**100  # the points' size: so far out, no b costs a·x any of its digits
_ROUNDING = 1e-12  # relative
_MIX = np.sqrt([2, 3, 5, 7])  # turns a row's signature into one number to sort by


def find_groups(
    wanted: Mapping[str, list[cp.Constraint]], among: Iterable[cp.Constraint]
) -> tuple[set[str], set[cp.Constraint]]:
    """The groups whose rows are all there, and the constraints that say no more than those do."""
    variables = {v for rows in wanted.values() for row in rows for v in row.variables()}
    is_linear = partial(_is_linear_in, variables)
    candidates = list(filter(is_linear, among))
    comparable = {name: rows for name, rows in wanted.items() if all(map(is_linear, rows))}
    everything = [*candidates, *(row for rows in comparable.values() for row in rows)]
    signatures = _signatures(everything, variables)
    present = _Lookup([signatures[row] for row in candidates])
    found = {
        name
        for name, rows in comparable.items()
        if all(present.has_all(signatures[row]) for row in rows)
    }
    of_found = _Lookup([signatures[row] for name in found for row in wanted[name]])
    return found, {row for row in candidates if found and of_found.has_all(signatures[row])}


def is_same_cost(one: cp.Expression, other: cp.Expression) -> bool:
    """A cost's prices can be of very different sizes, so each is compared on its own."""
    if not (_is_linear_in(set(other.variables()), one <= 0) and other.is_affine()):
        return False
    rows = [one <= 0, other <= 0]
    compiled = compile_rows(rows)
    numbers = [int(compiled.row_numbers[row.id]) for row in rows]
    terms = np.c_[compiled.program.matrix[numbers].toarray(), compiled.program.row_upper[numbers]]
    return np.allclose(terms[0], terms[1], rtol=_ROUNDING, atol=0)


def _is_linear_in(variables: set[cp.Variable], row: cp.Constraint) -> bool:
    return (
        isinstance(row, Equality | Inequality)
        and row.expr.is_affine()
        and variables.issuperset(row.variables())
        and all(parameter.value is not None for parameter in row.parameters())
    )


def _signatures(
    constraints: list[cp.Constraint], variables: set[cp.Variable]
) -> dict[cp.Constraint, np.ndarray]:
    """For each constraint, (rows, points + 1): a·x and then b, divided by the size of a."""
    own_values = {variable: variable.value for variable in sorted(variables, key=lambda v: v.id)}
    random, values = np.random.default_rng(0), []
    with np.errstate(all="ignore"):
        try:
            for size in [_FAR] * _POINTS + [0]:
                for variable in own_values:
                    variable.save_value(size * random.standard_normal(variable.shape))
                values.append([_value(row) for row in constraints])
        finally:
            for variable, value in own_values.items():
                variable.save_value(value)
        return {
            row: _signature(np.column_stack(at_points), isinstance(row, Equality))
            for row, *at_points in zip(constraints, *values, strict=True)
        }


def _value(row: cp.Constraint) -> np.ndarray:
    """CVXPY may lose the shape of a part that has no entries. Such a row is not compared."""
    try:
        value = row.expr.value if row.size else 0
        return np.broadcast_to(np.asarray(value, float), row.shape).ravel()
    except ValueError:
        return np.full(row.size, np.nan)


def _signature(values: np.ndarray, is_equation: bool) -> np.ndarray:
    """A row that can never be met, or that holds NaN, gets NaN, and so matches nothing."""
    if is_equation:
        values = np.vstack([values, -values])
    constant = values[:, -1:]
    terms = (values[:, :-1] - constant) / _FAR
    size = np.linalg.norm(terms, axis=1, keepdims=True)
    always_holds = (constant == -np.inf) | ((size == 0) & (constant <= 0))
    return np.hstack([terms / size, np.arcsinh(constant / size)])[~always_holds.ravel()]


class _Lookup:
    """The rows of some constraints."""

    def __init__(self, constraints: list[np.ndarray]) -> None:
        self._constraints = [signatures for signatures in constraints if len(signatures)]

    def has_all(self, signatures: np.ndarray) -> bool:
        if not (len(signatures) and self._constraints):
            return not len(signatures)
        if any(np.array_equal(signatures, known) for known in self._constraints):
            return True  # as for a pasted constraint. It saves the sorting
        keys, known = self._sorted
        after = np.searchsorted(keys, signatures @ _MIX)
        is_there = np.zeros(len(signatures), bool)
        for neighbour in after - 1, after:
            nearest = known[neighbour.clip(0, len(keys) - 1)]
            is_there |= (abs(nearest - signatures) <= _ROUNDING).all(axis=1)
        return bool(is_there.all())

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        known = np.vstack(self._constraints)
        known = known[np.argsort(known @ _MIX)]
        return known @ _MIX, known
