"""Whose each variable is, the paper's or an edit's, and in which stage it is decided."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.model.equations import Decisions

FIRST_STAGE_VARIABLES = ("parked", "connected", "on_road")


class Variables:
    def __init__(self, x: Decisions, printed: Decisions) -> None:
        """`printed` is what the published `declare` gives."""
        self._x, self._statuses = x, set[int]()
        self.stages: dict[int, str] = {}  # of those whose stage was declared, by id
        ours, theirs = declared(x), declared(printed)
        self.are_as_printed = ours.keys() == theirs.keys() and all(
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

    def own(self, parts: Iterable[Any]) -> dict[str, cp.Variable]:
        """An edit's variables in these parts, under names that last from one run to the next.

        That is a variable's `name=`, or else its place in the order in which they were made.
        """
        papers = papers_variables(self._x)
        found = {variable.id: variable for part in parts for variable in part.variables()}
        named: dict[str, cp.Variable] = {}
        for number in sorted(found.keys() - self._statuses - {variable.id for variable in papers}):
            name = found[number].name()
            is_usable = name not in (f"var{number}", *named)
            named[name if is_usable else f"variable {len(named) + 1}"] = found[number]
        return named

    def is_first_stage(self, variable: cp.Variable) -> bool:
        """With no declared stage, it is if none of its axes could run over the scenarios."""
        if stage := self.stages.get(variable.id):
            return stage == "first"
        scenarios, periods = self._x.shed_kw.shape[:2]
        lengths = {scenarios, scenarios * periods} if scenarios > 1 else {1}
        return lengths.isdisjoint(variable.shape)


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


def _have_one_domain(one: cp.Variable, other: cp.Variable) -> bool:
    """The same shape, bounds, sign and wholeness."""
    attributes = [{**variable.attributes, "bounds": None} for variable in (one, other)]
    bounds = zip(one.bounds or [None] * 2, other.bounds or [None] * 2, strict=True)
    is_same_kind = one.shape == other.shape and attributes[0] == attributes[1]
    return is_same_kind and all(np.all(ours == theirs) for ours, theirs in bounds)
