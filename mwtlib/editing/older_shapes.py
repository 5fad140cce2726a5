"""The model in the shapes of an earlier release, for the edits that fit only those."""

from dataclasses import replace
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing import checks
from mwtlib.editing.equations_file import published
from mwtlib.editing.model import Id, Model
from mwtlib.editing.variables import FIRST_STAGE_VARIABLES
from mwtlib.model.equations import Decisions


class OlderModel(Model):
    """Alike units share their columns of `x`, unless they are named, and no row has three axes."""

    def __init__(self, model: Model, units_apart: set[int]) -> None:
        super().__init__(model._groups, model._write)
        units, classes = (
            np.arange(len(self.case.fleet)),
            self.data.with_classes(units_apart).classes,
        )
        self._members = np.array([np.isin(units, members) for members in classes], float)
        self._named_units: set[int] = set()

    @property
    def x(self) -> Decisions:
        x, units = super().x, len(self.case.fleet)
        totals: dict[str, Any] = {}
        for name in (*FIRST_STAGE_VARIABLES, "output"):
            if (view := getattr(x, name)).size:
                places = sparse.eye_array(view.shape[1] // units)
                totals[name] = view @ sparse.kron(self._members.T, places, "csr")
        return replace(x, **totals)

    @property
    def constraints(self) -> dict[str, Any]:
        constraints = super().constraints
        for name, record in self._groups.records.items():
            if name in constraints and record.printed is not None:
                by_scenario, built = name in published().SECOND_STAGE, set(record.built)
                constraints[name] = [
                    _flat(row, by_scenario) if row in built and row.size else row
                    for row in checks.as_constraints(name, constraints[name])
                ]
        return constraints

    def _units(self, kind: Id, unit: Id) -> np.ndarray:
        units = super()._units(kind, unit)
        if unit is not None:
            self._named_units.update(np.flatnonzero(units).tolist())
        return units


def _flat(row: cp.Constraint, by_scenario: bool) -> cp.Constraint:
    """The same constraint with one row for each period, or for each scenario and period."""
    leading = 2 if by_scenario else 1
    shape = [prod(row.shape[:leading])]
    if len(row.shape) > leading:
        shape.append(prod(row.shape[leading:]))
    sides = (cp.reshape(side + np.zeros(row.shape), tuple(shape), order="C") for side in row.args)
    return type(row)(*sides)
