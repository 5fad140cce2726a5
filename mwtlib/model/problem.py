"""The equations put together: minimise eq. (1), subject to every group.

`plain_problem(case).solve()` is enough for a small case. At the paper's size use `mwtlib.solve`,
which finds the same optimum in seconds.
"""

from typing import Any

import cvxpy as cp

from mwtlib.case import Case
from mwtlib.model import equations
from mwtlib.model.data import Data, from_case


def plain_problem(case: Case) -> cp.Problem:
    """The paper's model of a case, as one mixed-integer linear program."""
    data = from_case(case)
    x = equations.declare(data)
    expected_outage_cost = data.probability @ equations.outage_cost(data, x)
    return as_problem(equations.travel_cost(data, x) + expected_outage_cost, groups_of(data, x))


def groups_of(data: Data, x: equations.Decisions) -> dict[str, list[cp.Constraint]]:
    """The constraints of both stages, under the names of the functions that write them."""
    names = [*equations.FIRST_STAGE, *equations.SECOND_STAGE]
    return {name: list(getattr(equations, name)(data, x)) for name in names}


def as_problem(cost: cp.Expression, groups: dict[str, list[cp.Constraint]]) -> cp.Problem:
    """CVXPY cannot take a constraint on nothing, such as on the stores of a case that has none."""
    constraints = [row for group in groups.values() for row in group if row.size]
    return _Problem(cp.Minimize(cost), constraints)


class _Problem(cp.Problem):
    """CVXPY's default backend cannot take variables with three axes, and would warn of that."""

    def solve(self, *args: Any, **options: Any) -> Any:
        return super().solve(*args, **{"canon_backend": "SCIPY", "ignore_dpp": True} | options)
