"""A reader's own constraints: the variables that they may use, the same for every method."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from mwtlib.model.data import Data
from mwtlib.model.options import Rules
from mwtlib.model.routing import Routing

Id = str | int | None


def _matching(table: pd.DataFrame, **wanted: Id) -> np.ndarray:
    """The rows that have every wanted value. None matches all."""
    rows = np.ones(len(table), bool)
    for column, value in wanted.items():
        if value is not None:
            known = ", ".join(table[column][rows].unique()[:20])
            rows &= (table[column] == str(value)).to_numpy()
            if not rows.any():
                raise ValueError(
                    f"No {column} {value!r} fits here. Choose from: {known or 'none'}."
                )
    return rows


@dataclass
class Variables:
    """What `solve(case, constraints=f)` hands to `f`. Each method gives a CVXPY expression.

    An argument left out means "all of them, added up". Index 0 is period 1.
    """

    _data: Data
    _classes: list[np.ndarray]
    _parked: cp.Expression  # (T, C · K)
    _connected: cp.Expression  # (T, C · I)
    _dispatch: dict[str, cp.Expression] = field(default_factory=dict)  # each (S · T, items)
    _named_units: set[int] = field(default_factory=set)
    _dispatch_used: bool = False

    def parked(self, node: Id = None, *, kind: Id = None, unit: Id = None) -> cp.Expression:
        """(periods,): the number of units parked at a stop."""
        stops = _matching(pd.DataFrame({"node": self._data.stops.names}), node=node)
        return self._parked @ np.kron(self._groups(kind, unit), stops)

    def connected(
        self, microgrid: Id = None, bus: Id = None, *, kind: Id = None, unit: Id = None
    ) -> cp.Expression:
        """(periods,): the number of units connected at a site."""
        sites = _matching(self._data.case.sites, microgrid=microgrid, bus=bus)
        return self._connected @ np.kron(self._groups(kind, unit), sites)

    def output_kw(self, *, kind: Id = None, unit: Id = None) -> cp.Expression:
        """(scenarios, periods): the units' output. Needs the `full` method."""
        return self._total("output", _matching(self._data.case.fleet, kind=kind, unit=unit))

    def shed_kw(self, microgrid: Id = None, bus: Id = None) -> cp.Expression:
        """(scenarios, periods): the load that is not served. Needs the `full` method."""
        return self._total("shed", _matching(self._data.case.buses, microgrid=microgrid, bus=bus))

    def level_kg(self, name: Id = None) -> cp.Expression:
        """(scenarios, periods): the hydrogen left after each period. Needs the `full` method."""
        return self._total("level", _matching(self._data.case.hydrogen, name=name))

    def _groups(self, kind: Id, unit: Id) -> np.ndarray:
        units = _matching(self._data.case.fleet, kind=kind, unit=unit)
        if unit is not None:
            self._named_units.update(np.flatnonzero(units).tolist())
        return np.array([units[members[0]] for members in self._classes], dtype=float)

    def _total(self, name: str, items: np.ndarray) -> cp.Expression:
        self._dispatch_used = True
        total = self._dispatch[name] @ items.astype(float)
        return cp.reshape(total, (len(self._data.probability), self._data.periods), order="C")


def apply_rules(rules: Rules, variables: Variables) -> list[cp.Constraint]:
    made = rules(variables)
    constraints = list(made) if hasattr(made, "__iter__") else [made]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(f"`constraints` must return CVXPY constraints, not {constraint!r}.")
        if not (constraint.is_dcp() and all(side.is_pwl() for side in constraint.args)):
            raise ValueError(f"The model is linear, and this constraint is not: {constraint}")
    return constraints


def survey_rules(data: Data, rules: Rules) -> tuple[frozenset[int], bool]:
    """A dry run: the units that the rules name, and whether they touch the second stage."""
    units, rows = len(data.units.depot), len(data.probability) * data.periods
    sizes = {"output": units, "shed": len(data.buses.microgrid), "level": len(data.stores.bus)}
    variables = Variables(
        data,
        list(np.arange(units)[:, None]),
        cp.Variable((data.periods, units * len(data.stops.names))),
        cp.Variable((data.periods, units * len(data.sites.bus))),
        {name: cp.Variable((rows, size)) for name, size in sizes.items()},
    )
    apply_rules(rules, variables)
    return frozenset(variables._named_units), variables._dispatch_used


def rules_on_flows(
    data: Data, routing: Routing, rules: Rules | None
) -> Callable[[cp.Expression], list[cp.Constraint]] | None:
    """The rules, as a function of the columns of a program that begins with the routing's."""
    if rules is None:
        return None

    def constraints(x: cp.Expression) -> list[cp.Constraint]:
        def by_period(columns: np.ndarray) -> cp.Expression:
            chosen = sparse.eye_array(x.size, format="csr")[columns.transpose(1, 0, 2).ravel()]
            return cp.reshape(chosen @ x, (data.periods, columns.size // data.periods), order="C")

        counts = by_period(routing.parked), by_period(routing.connected)
        return apply_rules(rules, Variables(data, routing.classes, *counts))

    return constraints
