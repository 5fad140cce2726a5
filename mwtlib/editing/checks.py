"""What an edit may hold. Each message names the group that is at fault."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from scipy import sparse

_LINEAR = (
    "`solve` needs a linear model: multiply a variable only by numbers, and use abs, maximum or "
    "minimum only where they make a convex problem. For a small case, `m.problem()` also takes "
    "squares and norms."
)
_CONVEX = "CVXPY cannot see that it is convex: see https://www.cvxpy.org/tutorial/dcp."


def as_constraints(name: str, group: Any) -> list[cp.Constraint]:
    """A group as a list. It may be given as one constraint."""
    for row in (rows := _as_list(group)):
        if not isinstance(row, cp.Constraint):
            wanted = "a list of CVXPY constraints"
            raise ValueError(f"The group {name!r} must be {wanted}, not {row!r}.")
    return rows


def check_name(name: Any) -> None:
    if not isinstance(name, str):
        raise ValueError(f"Name each group, cost and value with text, not with {name!r}.")


def check_constraints(name: str, rows: list[cp.Constraint], *, linear: bool) -> None:
    """Refuse a group that is not linear, or with `linear=False`, one that is not convex."""
    for row in rows:
        check_numbers(f"The group {name!r}", [row] if linear else [])
        is_plain = isinstance(row, Equality | Inequality | NonNeg | NonPos | Zero)
        if linear and not (is_plain and row.is_dcp() and all(side.is_pwl() for side in row.args)):
            raise ValueError(f"The group {name!r} is not linear. {_LINEAR}")
        if not row.is_dcp():
            raise ValueError(f"The group {name!r} cannot be used. {_CONVEX}")


def checked_cost(name: str, cost: Any, shape: tuple[int, ...], *, linear: bool) -> cp.Expression:
    """A cost that is a scalar, or has one value for each scenario: this `shape`."""
    cost = as_expression(f"The cost {name!r}", cost)
    if cost.shape not in ((), shape):
        raise ValueError(
            f"The cost {name!r} has the shape {cost.shape}. Give a scalar, or one value for each "
            f"scenario, {shape}. For a cost in each period, write m.by_period(cost)."
        )
    check_numbers(f"The cost {name!r}", [cost] if linear else [])
    if linear and not (cost.is_convex() and cost.is_pwl()):
        raise ValueError(f"The cost {name!r} is not linear. {_LINEAR}")
    if not cost.is_convex():
        raise ValueError(f"The cost {name!r} cannot be used. {_CONVEX}")
    return cost


def by_period(cost: Any, shape: tuple[int, int]) -> cp.Expression:
    cost = as_expression("A cost by period", cost)
    if cost.shape not in (shape, shape[1:]):
        raise ValueError(
            f"A cost by period has the shape {shape[1:]} or {shape}, and not {cost.shape}."
        )
    return cost


def check_stage(stage: str, shape: tuple[int, ...], scenarios: int) -> None:
    if stage not in ("first", "second"):
        raise ValueError(f'A variable\'s stage is "first" or "second", not {stage!r}.')
    if stage == "second" and shape[:1] != (scenarios,):
        raise ValueError(
            f"A second-stage variable has the {scenarios} scenarios as its first axis, "
            f"but this one has the shape {shape}."
        )


def checked_status(what: str, status: Any, periods: int) -> np.ndarray | cp.Expression:
    """A line's status in each period: as booleans if it is known, and else as an expression."""
    if isinstance(status, list | tuple) and any(isinstance(s, cp.Expression) for s in status):
        status = cp.hstack(status)
    status = as_expression(what, status)
    if status.shape != (periods,):
        raise ValueError(
            f"{what} has the shape {status.shape}. Give one value for each period, ({periods},): "
            "it is the same in every scenario."
        )
    if not status.is_affine():
        raise ValueError(f"{what} is not linear. Make it a variable, and constrain that.")
    if status.variables():
        return status
    check_numbers(what, [status])
    if not np.isin(status.value, (0, 1)).all():
        raise ValueError(f"{what} must be 0 (out) or 1 (in service) in each period.")
    return np.asarray(status.value) == 1


def check_nothing_returned(returned: object, known: list[Any]) -> None:
    """An edit that only returns its constraints would change nothing."""
    ids = {id(row) for rows in known for row in _as_list(rows)}
    for row in _as_list(returned):
        if isinstance(row, cp.Constraint) and id(row) not in ids:
            raise ValueError(
                "An edit changes the model in place, so the constraints that it returns would "
                'be ignored. Write m.constraints["name"] = [...].'
            )


def over_scenarios(what: str, value: Any, shape: tuple[int, int]) -> cp.Expression:
    """A number or a linear expression, broadcast to (scenarios, periods)."""
    value = as_expression(what, value)
    if value.shape not in ((), shape, shape[1:], (1, shape[1]), (shape[0], 1)):
        raise ValueError(f"{what} has the shape {value.shape}, not (scenarios, periods), {shape}.")
    if not value.is_affine():
        raise ValueError(f"{what} is not linear. Make it a variable, and constrain that.")
    return value + np.zeros(shape)


def check_kinds(what: str, part: Any) -> None:
    if any(variable.is_complex() or variable.attributes["diag"] for variable in part.variables()):
        raise ValueError(f"{what} has a complex or diagonal variable. Use a real vector.")


def check_numbers(what: str, parts: Iterable[Any]) -> None:
    for part in parts:
        check_kinds(what, part)
        for leaf in *part.constants(), *part.parameters():
            value = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
            if value is None or np.isnan(value).any():
                raise ValueError(f"{what} holds NaN, or a parameter that has no value.")


def as_expression(what: str, value: Any) -> cp.Expression:
    try:
        return value if isinstance(value, cp.Expression) else cp.Constant(np.asarray(value, float))
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a number or a CVXPY expression, not {value!r}.") from None


def _as_list(rows: Any) -> list[Any]:
    return list(rows) if isinstance(rows, list | tuple) else [rows]
