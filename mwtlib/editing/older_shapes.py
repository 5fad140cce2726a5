"""Run a reader's edit on a fresh model, also if it was written for release d2cefdf's shapes."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing import checks
from mwtlib.editing.groups import FIRST_STAGE_VARIABLES, Groups
from mwtlib.editing.model import Id, Model
from mwtlib.model.data import Data
from mwtlib.model.equations import Decisions

_OLDER_SHAPES = (
    "This edit fits only the shapes of an older release, and was run on those. m.x now has a "
    "column for each unit, and a constraint has the axes of equations.py: see docs/editing.md."
)


def edited(data: Data, edit: Callable[[Model], object]) -> Groups:
    """The groups after an edit. One that fails on today's shapes is tried on the older ones."""
    try:
        return _apply(edit, Model(Groups(data)))
    except (ValueError, IndexError) as error:
        first_error = error
    named: set[int] = set()
    while True:
        model = _OlderModel(Groups(data), data.with_classes(named).classes)
        try:
            groups = _apply(edit, model)
        except (ValueError, IndexError):
            raise first_error from first_error.__cause__
        if model.named_units <= named:
            warnings.warn(_OLDER_SHAPES, stacklevel=5)
            return groups
        named |= model.named_units


def _apply(edit: Callable[[Model], object], model: Model) -> Groups:
    groups = model._groups
    with checks.line_quoted(len(groups.data.probability), groups.data.periods):
        returned = edit(model)
    checks.check_nothing_returned(returned, [*groups.constraints.items(), *groups.built.items()])
    if isinstance(model, _OlderModel):
        model.restore_rows()
    groups.refresh(finished=True)
    return groups


class _OlderModel(Model):
    """Alike units share their columns of `x`, unless they are named, and no row has three axes."""

    def __init__(self, groups: Groups, classes: list[np.ndarray]) -> None:
        super().__init__(groups)
        units = np.arange(len(groups.data.units.depot))
        self._members = np.array([np.isin(units, members) for members in classes], float)
        self._flat_rows: dict[cp.Constraint, cp.Constraint] = {}
        self.named_units: set[int] = set()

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
        self.restore_rows()
        groups = self._groups
        groups.refresh()
        for name, rows in groups.built.items():
            for row in rows:
                if row.size and row not in self._flat_rows:
                    self._flat_rows[row] = _flat(row, name in groups.equations.SECOND_STAGE)
        self._swap(self._flat_rows)
        return groups.constraints

    @constraints.setter
    def constraints(self, groups: dict[str, Any]) -> None:
        self._groups.constraints = groups

    def inject(self, microgrid: Id, bus: Id, kw: Any = 0, kvar: Any = 0) -> None:
        self.restore_rows()
        super().inject(microgrid, bus, kw, kvar)

    def restore_rows(self) -> None:
        """Put back our own rows where the edit has kept their flat forms."""
        self._swap({flat: row for row, flat in self._flat_rows.items()})

    def _swap(self, new_for_old: dict[cp.Constraint, cp.Constraint]) -> None:
        for name, group in self._groups.constraints.items():
            rows = checks.as_constraints(name, group)
            self._groups.constraints[name] = [new_for_old.get(row, row) for row in rows]

    def _units(self, kind: Id, unit: Id) -> np.ndarray:
        units = super()._units(kind, unit)
        if unit is not None:
            self.named_units.update(np.flatnonzero(units).tolist())
        return units


def _flat(row: cp.Constraint, by_scenario: bool) -> cp.Constraint:
    """The same constraint with one row for each period, or for each scenario and period."""
    leading = 2 if by_scenario else 1
    shape = [prod(row.shape[:leading])]
    if len(row.shape) > leading:
        shape.append(prod(row.shape[leading:]))
    sides = (cp.reshape(side + np.zeros(row.shape), tuple(shape), order="C") for side in row.args)
    return type(row)(*sides)
