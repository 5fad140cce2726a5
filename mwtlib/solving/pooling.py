"""Solve alike units as one pool, and share the pool's solution out among them afterwards.

Alike units can swap names without changing any cost, and a solver would search every way of naming
them. A pool has one set of columns, which count its units. twostage/folding.py finds which units
have the same coefficients in the compiled program, and why the pooled bound is true. Sharing out
may break a rule on single units, so we check it. If it does, the units are solved apart.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mwtlib.model.data import Data
from mwtlib.solving.one_scenario import OneScenario
from mwtlib.solving.schedules import Schedule, unit_routes
from mwtlib.twostage import ROUNDING, Program, Solution, alike, fold, mask_of, row_owners


class PoolingFailedError(Exception):
    """The pooled solution cannot be shared out without breaking a rule on a single unit."""


class Pools:
    """`data.classes` are the pools. The columns of a pool's first unit hold its totals."""

    def __init__(self, one: OneScenario, program: Program, edited_rows: np.ndarray | None) -> None:
        """With no mask of the edit's rows, each unit is a pool of its own."""
        groups, x, data, columns = one.groups, one.x, one.groups.data, one.compiled.columns
        self.parked, self.connected = columns(x.parked), columns(x.connected)
        self.on_road, self.output = columns(x.on_road), columns(x.output)
        self._outputs = np.vstack([self.output, one.aliases_of(groups.x.output)])
        units = range(len(data.units.depot))
        self._parts = np.array([self._columns_of(unit) for unit in units], int, ndmin=2)
        pools = [np.array([unit]) for unit in units]
        self._unit_rules: Program | None = None
        if edited_rows is not None and len(data.classes) < len(units):
            holds_a_unit = program.rows_with(mask_of(self._parts, len(program.cost)))
            self._unit_rules = program.select(slice(None), holds_a_unit)
            pools = self._find(data, self._unit_rules, edited_rows[holds_a_unit])
        if not groups.is_as_printed("depots"):  # a unit may then begin anywhere, at once
            no_delay = np.zeros_like(data.units.available_from)
            data = replace(data, units=replace(data.units, available_from=no_delay))
        self.data = replace(data, classes=pools)
        self._shared = [pool for pool in pools if len(pool) > 1]

    def folded(self, program: Program) -> Program:
        if not self._shared:
            return program
        return fold(program, self._parts, np.ones(len(self._parts)), self._shared)

    def counts(self, routes: Schedule) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Columns of the pooled program, and the values that these routes give them."""
        for columns, places in (self.parked, routes.stop), (self.connected, routes.site):
            is_there = _one_hot(places, columns.shape[2])
            for pool in self.data.classes:
                yield columns[:, pool[0]], is_there[:, pool].sum(axis=1)

    def share_out(self, solution: Solution, routes: Schedule | None) -> None:
        """Set each unit apart. Without `routes`, they are found from the counts."""
        if not self._shared:
            return
        x, leaders = solution.once, self.data.leaders
        if routes is None:
            counts = (x[c[:, leaders]].round().astype(int) for c in (self.parked, self.connected))
            routes = unit_routes(self.data, *(count.swapaxes(0, 1) for count in counts))
        is_parked = _one_hot(routes.stop, self.parked.shape[2])
        is_connected = _one_hot(routes.site, self.connected.shape[2])
        for pool in self._shared:
            x[self.parked[:, pool]] = is_parked[:, pool]
            x[self.connected[:, pool]] = is_connected[:, pool]
            x[self.on_road[:, pool]] = ~is_parked[:, pool].any(axis=2)
            # The units at a site share evenly. An edit may allow output with none there.
            takers = is_connected[:, pool] | ~is_connected[:, pool].any(axis=1, keepdims=True)
            share = takers / takers.sum(axis=1, keepdims=True)
            total = solution[self.output[:, :, pool[:1]]]
            solution[self.output[:, :, pool]] = total * share[..., None]

        solution.fill_aliases()
        rules = self._unit_rules
        assert rules is not None
        added = len(x) - len(rules.cost)
        if solution.breaks(rules.with_columns(0, -np.inf, np.inf, added), 10 * ROUNDING).any():
            raise PoolingFailedError

    def _columns_of(self, unit: int) -> np.ndarray:
        routes = self.parked[:, unit], self.connected[:, unit], self.on_road[:, unit]
        return np.concatenate([columns.ravel() for columns in (*routes, self._outputs[:, :, unit])])

    def _find(self, data: Data, rules: Program, edited_rows: np.ndarray) -> list[np.ndarray]:
        """The units that may be folded, and that are likely to be shared out well.

        An edit's bounds on single columns seldom get in the way, if they are the same for each
        unit. Its longer rules on one unit, such as a battery's size, nearly always do.
        """
        owner = np.where(edited_rows, row_owners(rules, self._parts), -1)
        kinds = {unit: kind for kind, units in enumerate(data.classes) for unit in units}
        pools: dict[object, list[int]] = {}
        for number, units in enumerate(alike(rules, self._parts, np.ones(len(self._parts)))):
            for unit in units:
                own = owner == unit
                sides = rules.row_lower[own].tobytes(), rules.row_upper[own].tobytes()
                key = unit if (rules.terms[own] > 1).any() else (number, kinds[unit], sides)
                pools.setdefault(key, []).append(unit)
        return [np.array(units) for units in sorted(pools.values())]


def _one_hot(places: np.ndarray, count: int) -> np.ndarray:
    """From a place for each unit and period, or -1, to booleans [t, m, place]."""
    return places.T[..., None] == np.arange(count)
