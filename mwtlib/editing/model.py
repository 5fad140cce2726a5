"""The model that a reader can change: named groups of CVXPY constraints, and named costs."""

import os
from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, Any, NoReturn

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from mwtlib.case import Case
from mwtlib.editing import checks
from mwtlib.editing.groups import Groups
from mwtlib.editing.slips import refuse_unnamed
from mwtlib.editing.variables import FIRST_STAGE_VARIABLES
from mwtlib.model.data import Data
from mwtlib.model.equations import Decisions
from mwtlib.model.problem import as_problem
from mwtlib.validation.lookup import matching
from mwtlib.wording import nearest

Id = str | int | list | None
FilePath = str | os.PathLike[str]

_NAMED = ("constraints", "costs", "values")
_OTHER_WORDS = {"objective": "costs", "cons": "constraints", "groups": "constraints"}
_LIKENESS = 0.8  # "constraint" is a slip, and "note" is not


class Model:
    """What `solve(case, edit=f)` hands to `f`, to change in place.

    constraints  named lists of CVXPY constraints: add, replace or delete them
    costs        named costs in dollars: a scalar is paid once, and a (scenarios,) vector is
                 weighted by `probabilities`
    values       named expressions, whose values come back in `plan.values`
    data         with `decisions`, the two arguments of each function in model/equations.py

    Each method that gives an expression adds up over the arguments that are left out, and takes
    an id or a list of them. Index 0 is period 1.
    """

    def __init__(self, groups: Groups, write: Callable[[Groups, FilePath], None]) -> None:
        self._groups, self._write = groups, write

    def __setattr__(self, name: str, value: Any) -> None:
        """A reader may keep notes of their own on the model, but a near miss would be ignored."""
        if name in _NAMED:
            if not isinstance(value, dict):
                refuse_unnamed(name)
            setattr(self._groups, name, value)
        elif name == "probabilities":
            raise ValueError(
                "The probabilities belong to the case's wind table, so change them there. To weigh "
                'one cost in another way, write m.costs["outage"] = weights @ m.costs["outage"].'
            )
        elif not name.startswith("_") and (meant := _nearest_member(name)) in _NAMED:
            raise AttributeError(f'm.{name} cannot be set. Write m.{meant}["my name"] = ...')
        else:
            super().__setattr__(name, value)

    if not TYPE_CHECKING:  # or mypy would take any name for a member

        def __getattr__(self, name: str) -> NoReturn:
            meant = _nearest_member(name)
            if name in Decisions.__annotations__:
                meant = f"decisions.{name}"
            if name == "x":
                meant = "decisions, whose variables have the axes of equations.py"
            advice = f"Write m.{meant}" if meant else "help(m) lists what it has"
            raise AttributeError(f"The model has no {name!r}. {advice}.")

    @property
    def data(self) -> Data:
        """The case as the arrays of model/data.py. They cannot be changed."""
        return self._groups.data

    @property
    def decisions(self) -> Decisions:
        """The variables of model/equations.py, with the paper's axes."""
        return self._groups.x

    @property
    def case(self) -> Case:
        return self._groups.data.case

    @property
    def probabilities(self) -> np.ndarray:
        """(scenarios,). They belong to the case, so they cannot be changed here."""
        return self._groups.data.probability

    @property
    def constraints(self) -> dict[str, Any]:
        self._groups.refresh()
        return self._groups.constraints

    @property
    def costs(self) -> dict[str, Any]:
        return self._groups.costs

    @property
    def values(self) -> dict[str, Any]:
        return self._groups.values

    def parked(self, node: Id = None, *, kind: Id = None, unit: Id = None) -> cp.Expression:
        """(periods,): α, the number of units parked at a stop."""
        stops = matching("stops", pd.DataFrame({"node": self._groups.data.stops.names}), node=node)
        return self._total("parked", np.outer(self._units(kind, unit), stops))

    def connected(
        self, microgrid: Id = None, bus: Id = None, *, kind: Id = None, unit: Id = None
    ) -> cp.Expression:
        """(periods,): β, the number of units connected at a site."""
        sites = self.case.where("sites", microgrid=microgrid, bus=bus)
        return self._total("connected", np.outer(self._units(kind, unit), sites))

    def output_kw(
        self, microgrid: Id = None, bus: Id = None, *, kind: Id = None, unit: Id = None
    ) -> cp.Expression:
        """(scenarios, periods): ψ, the units' output at a site."""
        sites = self.case.where("sites", microgrid=microgrid, bus=bus)
        return self._total("output", np.outer(self._units(kind, unit), sites))

    def shed_kw(self, microgrid: Id = None, bus: Id = None) -> cp.Expression:
        """(scenarios, periods): the load that is not served."""
        return self._total("shed_kw", self.case.where("buses", microgrid=microgrid, bus=bus))

    def level_kg(self, name: Id = None) -> cp.Expression:
        """(scenarios, periods): E, the hydrogen that is left after each period."""
        stores = self.case.where("hydrogen", name=name).to_numpy()
        return self._total("gained", stores) + self._groups.data.stores.initial_kg[stores].sum()

    def voltage_squared(self, microgrid: Id, bus: Id) -> cp.Expression:
        """(scenarios, periods): v, in p.u.²."""
        scale = self._groups.data.buses.volt_scale
        return 1 + self._total("volt", (np.arange(len(scale)) == self._bus(microgrid, bus)) / scale)

    def flow_kw(self, microgrid: Id, from_bus: Id, to_bus: Id) -> cp.Expression:
        """(scenarios, periods): the flow on a line, positive from the first bus to the second."""
        return self._total("flow_kw", self._line_direction(microgrid, from_bus, to_bus))

    def inject(self, microgrid: Id, bus: Id, kw: Any = 0, kvar: Any = 0) -> None:
        """Add to a bus's balances what broadcasts to (scenarios, periods). Negative is a load."""
        place = f"The injection at bus {bus} of {microgrid}"
        powers = (checks.over_scenarios(place, value, self._shape) for value in (kw, kvar))
        self._groups.inject(self._bus(microgrid, bus), *powers)

    def set_in_service(self, microgrid: Id, from_bus: Id, to_bus: Id, status: Any) -> None:
        """Set the paper's λ for one line, in place of the case's damage to it.

        `status` is 1 in each period in which the line is in service, and else 0. It is a
        (periods,) array, or a CVXPY expression, which is then decided before the wind is known.
        """
        line = int(np.flatnonzero(self._line_direction(microgrid, from_bus, to_bus))[0])
        what = f"The status of the line {from_bus}-{to_bus} of {microgrid}"
        self._groups.set_in_service(line, checks.checked_status(what, status, self.case.periods))

    def variable(self, shape: Any = (), *, stage: str, **attributes: Any) -> cp.Variable:
        """A `cp.Variable` whose stage is declared.

        A "first" one is decided before the wind is known. A "second" one is decided in each
        scenario, and its first axis runs over the scenarios. A plan keeps a "first" one under its
        `name=`, so that `evaluate` can hold it.
        """
        variable = cp.Variable(shape, **attributes)
        checks.check_stage(stage, variable.shape, len(self.probabilities))
        self._groups.variables.stages[variable.id] = stage
        return variable

    def by_period(self, cost: Any) -> cp.Expression:
        """The expected total of a cost for each period, (periods,) or (scenarios, periods)."""
        cost = checks.by_period(cost, self._shape)
        return cp.sum(cost if cost.ndim == 1 else self.probabilities @ cost)

    def problem(self) -> cp.Problem:
        """The groups and costs as they stand, with no shortcut. This is what an edit means.

        Here an edit may also be quadratic, or use cones, if it is convex. At the paper's size
        the problem is too large for `problem.solve()`.
        """
        groups = self._groups.finish(linear=False)
        written = {name: groups.written(name) for name in groups.constraints}
        return as_problem(sum(groups.expected_costs.values(), cp.Constant(0)), written)

    def write(self, path: FilePath) -> None:
        """Write the model for another solver, as an MPS file (.mps) or an LP file (.lp)."""
        self._write(self._groups.finish(), path)

    def __repr__(self) -> str:
        groups, costs = ", ".join(self.constraints), ", ".join(self.costs)
        return f"Model of {self.case.name}\n  constraints: {groups}\n  costs: {costs}"

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.probabilities), self.case.periods

    def _total(self, name: str, weights: Any) -> cp.Expression:
        """A weighted sum over the units and places of a variable."""
        shape = self._shape[1:] if name in FIRST_STAGE_VARIABLES else self._shape
        if not np.size(weights):
            return cp.Constant(np.zeros(shape))
        column = sparse.csr_array(np.asarray(weights, float).reshape(-1, 1))
        rows = cp.reshape(getattr(self._groups.x, name), (prod(shape), column.shape[0]), order="C")
        return cp.reshape(rows @ column, shape, order="C")

    def _units(self, kind: Id, unit: Id) -> np.ndarray:
        return self.case.where("fleet", kind=kind, unit=unit).to_numpy()

    def _bus(self, microgrid: Id, bus: Id) -> int:
        found = np.flatnonzero(self.case.where("buses", microgrid=microgrid, bus=bus))
        if len(found) != 1:
            raise ValueError(f"Name one bus of one microgrid, not {bus!r} of {microgrid!r}.")
        return int(found[0])

    def _line_direction(self, microgrid: Id, from_bus: Id, to_bus: Id) -> np.ndarray:
        """For each line: 1 if it runs from the first bus to the second, -1 if back, and else 0."""
        lines = self._groups.data.lines
        one, other = self._bus(microgrid, from_bus), self._bus(microgrid, to_bus)
        direction = 1.0 * ((lines.start == one) & (lines.end == other))
        direction -= (lines.start == other) & (lines.end == one)
        if not direction.any():
            neighbours = np.r_[lines.end[lines.start == one], lines.start[lines.end == one]]
            names = ", ".join(self.case.buses.bus.iloc[neighbours]) or "no other bus"
            raise ValueError(
                f"{microgrid} has no line between the buses {from_bus} and {to_bus}. "
                f"Lines lead from bus {from_bus} to: {names}."
            )
        return direction


def _nearest_member(name: str) -> str | None:
    match = nearest(name, [*_OTHER_WORDS, *(m for m in vars(Model) if m[0] != "_")], _LIKENESS)
    return _OTHER_WORDS.get(match or "", match)
