"""Whose each variable is, the paper's or an edit's, and in which stage it is decided."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.model.equations import Decisions

FIRST_STAGE_VARIABLES = ("parked", "connected", "on_road")


class Variables:
    def __init__(self, x: Decisions, printed: Decisions) -> None:
        """`printed` is what the published `declare` gives."""
        self._x, self._printed, self._statuses = x, declared(printed), set[int]()
        self.stages: dict[int, str] = {}  # of those whose stage was declared, by id

    @property
    def are_as_printed(self) -> bool:
        ours, theirs = declared(self._x), self._printed
        return ours.keys() == theirs.keys() and all(
            _have_one_domain(ours[name], theirs[name]) for name in ours
        )

    def new_status(self, line: int, periods: int) -> cp.Variable:
        """λ[t] of a switched line."""
        status = cp.Variable(periods, integer=True, bounds=[0, 1], name=f"in_service{line}")
        self.stages[status.id] = "first"
        self._statuses.add(status.id)
        return status

    def by_scenario(self) -> list[int]:
        """The ids of the variables whose first axis is known to be the scenario."""
        own = [number for number, stage in self.stages.items() if stage == "second"]
        return [variable.id for variable in second_stage_variables(self._x).values()] + own

    def own(self, parts: Iterable[Any]) -> list[cp.Variable]:
        """An edit's variables in these parts."""
        ours = self._statuses | {variable.id for variable in papers_variables(self._x)}
        found = {v.id: v for part in parts for v in part.variables() if v.size}
        return [found[number] for number in sorted(found.keys() - ours)]

    def first_stage(self, own: list[cp.Variable]) -> dict[str, cp.Variable]:
        """By name, those that a plan keeps, and that another solve can hold."""
        first = [variable for variable in own if self.stages.get(variable.id) == "first"]
        names = Counter(variable.name() for variable in first)
        return {
            variable.name(): variable
            for variable in first
            if names[variable.name()] == 1 and not (_is_unnamed(variable) or _is_packed(variable))
        }

    def obstacle_to_holding(self, own: list[cp.Variable]) -> str | None:
        """Why the edit's first stage cannot be told from its second, or cannot be found again."""
        kept = {variable.id for variable in self.first_stage(own).values()}
        for variable in own:
            name = "" if _is_unnamed(variable) else f" {variable.name()!r}"
            which = f"The edit's variable{name} of shape {variable.shape}"
            if variable.id not in self.stages:
                return (
                    f'{which} has no stage. Make it with m.variable(shape, stage="first", '
                    'name="..."), or with stage="second" if each scenario decides it.'
                )
            if self.stages[variable.id] == "first" and variable.id not in kept:
                if _is_packed(variable):
                    return f"{which} is symmetric or sparse, and cannot be held. Use a plain one."
                return f'{which} needs a name of its own to be held. Give it name="...".'
        return None


def declared(x: Decisions) -> dict[str, cp.Variable]:
    return {name: value for name, value in vars(x).items() if isinstance(value, cp.Variable)}


def papers_variables(x: Decisions) -> list[cp.Variable]:
    """Those of both stages that the published equations.py declares."""
    return [x.parked, x.connected, x.on_road, *second_stage_variables(x).values()]


def second_stage_variables(x: Decisions) -> dict[str, cp.Variable]:
    """By name, those that have the axes s and t, and at least one more."""
    return {
        name: variable
        for name, variable in declared(x).items()
        if name not in FIRST_STAGE_VARIABLES
        and variable.shape[:2] == x.shed_kw.shape[:2]
        and variable.ndim > 2
    }


def _is_unnamed(variable: cp.Variable) -> bool:
    return variable.name() == f"var{variable.id}"


def _is_packed(variable: cp.Variable) -> bool:
    """CVXPY gives such a variable no column for each entry."""
    return bool(variable.attributes["symmetric"] or variable.attributes["sparsity"])


def _have_one_domain(one: cp.Variable, other: cp.Variable) -> bool:
    """The same shape, bounds, sign and wholeness. CVXPY keeps the bounds in two places."""
    attributes = [{**variable.attributes, "bounds": None} for variable in (one, other)]
    none: Any = None, None
    declared_and_current: Any = [(v.bounds, v.attributes["bounds"]) for v in (one, other)]
    bounds = [[*(old or none), *(new or none)] for old, new in declared_and_current]
    is_same_kind = one.shape == other.shape and attributes[0] == attributes[1]
    return is_same_kind and all(np.all(a == b) for a, b in zip(*bounds, strict=True))
