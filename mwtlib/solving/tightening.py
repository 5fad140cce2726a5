"""Make a model quick to solve: add each shortcut whose condition holds for the model at hand.

docs/architecture.md lists the shortcuts and their conditions.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.editing.compiling import compile_rows, joined, without_assigning
from mwtlib.editing.groups import BALANCES, Groups
from mwtlib.editing.variables import papers_variables
from mwtlib.solving.plain_program import plain_program
from mwtlib.solving.pooling import Pools
from mwtlib.solving.restatements import SupplySteps, TravelFlows, supply_steps, travel_flows
from mwtlib.solving.solution import Schedule
from mwtlib.solving.zones import ZoneBalances, Zones, find_zones, zone_balances
from mwtlib.twostage import Program, equilibrate, with_rounded_sides

_NO_FLOWS = (
    "The model no longer has {}, so the solver cannot treat the routes as flows. At the paper's "
    "size it may find no plan for minutes. Keep the paper's rows and add yours beside them, or "
    "change the roads in the case. Or try a small case, with a time_limit."
)
_NO_STEPS = (
    "The model no longer has {}, so the solver cannot count the supply in steps. At the paper's "
    "size a proof may take many minutes. Keep a row output <= number * connected for each unit "
    "and site, with any number. Or ask for a wider gap, with a time_limit."
)


class Tightened:
    """`compiled` is the program to solve. `solution` leads back to the model's own variables."""

    def __init__(self, groups: Groups, *, restate: bool, pool: bool, rescale: bool = True) -> None:
        """Without `restate`, the rows stay as they were written."""
        self.groups = groups
        self.flows: TravelFlows | None = None
        self.steps: SupplySteps | None = None
        self.zones: Zones | None = None
        self.zone_balances: ZoneBalances | None = None

        self.lost_shortcuts: list[str] = []  # why, and what helps

        printed = [name for name in groups.records if groups.is_as_printed(name)]
        own = [row for record in groups.records.values() for row in record.own]
        self.compiled = plain_program(groups, [n for n in printed if n != "travel_times"], own)
        uses_flows = restate and self._flows_are_exact()
        if not uses_flows:
            self._add(groups.printed("travel_times"))
        self.edit_columns = ~self.compiled.column_mask(papers_variables(groups.x))
        self.edited_rows = self._edited_rows(printed)
        self.on_road_is_whole = self._is_binary(groups.x.parked) and "parked_or_on_road" in printed
        if restate:
            self._bound_the_stores()
            self._add_zones()
        self.column_unit = self._rescale() if rescale else np.ones(len(self.edit_columns))
        self.capacity_rows, each_kw = self._read_capacities()
        uses_steps = restate and self._steps_are_exact(each_kw)

        can_pool = pool and uses_flows and self._one_site_at_a_time()
        unit_rules = self.mask(self.edited_rows) & ~self.capacity_rows
        self.pools = Pools(groups, self.compiled, unit_rules if can_pool else None)
        self._set(self.pools.folded(self.compiled.program))
        if restate and self.pools.data.classes:
            self._add_restatements(each_kw, with_flows=uses_flows, with_steps=uses_steps)

    def mask(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the first rows, as one of all rows."""
        return np.pad(rows, (0, len(self.compiled.program.row_lower) - len(rows)))

    def solution(self, x: np.ndarray, routes: Schedule | None) -> np.ndarray:
        """A solution with each unit apart, in the model's own units of measure."""
        x = self.pools.shared_out(x, routes)
        return x * np.pad(self.column_unit, (0, len(x) - len(self.column_unit)), constant_values=1)

    def _set(self, program: Program) -> None:
        self.compiled = replace(self.compiled, program=program)

    def _add(self, rows: list[cp.Constraint], aliases: dict[int, np.ndarray] | None = None) -> None:
        if rows:
            self.compiled = joined(self.compiled, without_assigning(compile_rows(rows)), aliases)

    def _is_binary(self, variable: cp.Variable) -> bool:
        program, columns = self.compiled.program, self.compiled.columns(variable)
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        return bool(is_binary[columns].all())

    def _flows_are_exact(self) -> bool:
        """Eq. (3) and a flow allow the same routes if a unit is whole, is at one stop at a time,
        and never gets anywhere sooner by way of a third stop."""
        groups, trip = self.groups, self.groups.data.stops.trip
        on_road, program = self.compiled.columns(groups.x.on_road), self.compiled.program
        conditions = {
            "the paper's rows of 'travel_times'": groups.is_as_printed("travel_times"),
            "the paper's rows of 'parked_or_on_road'": groups.is_as_printed("parked_or_on_road"),
            "'parked' as 0 or 1": self._is_binary(groups.x.parked),
            "'on_road' at 0 or more": (program.lower[on_road] >= 0).all(),
            "the quickest way as each trip": all(
                (trip <= trip[:, [k]] + 1 + trip[k]).all() for k in range(len(trip))
            ),
        }
        return self._all_hold(conditions, _NO_FLOWS)

    def _steps_are_exact(self, each_kw: np.ndarray) -> bool:
        """Steps need a unit to be connected or not, and to supply only while it is."""
        conditions = {
            "a limit like 'unit_capacity' on each unit": np.isfinite(each_kw).all(),
            "'connected' as 0 or 1": self._is_binary(self.groups.x.connected),
        }
        return self._all_hold(conditions, _NO_STEPS)

    def _all_hold(self, conditions: dict[str, Any], message: str) -> bool:
        lacking = [condition for condition, holds in conditions.items() if not holds]
        if lacking and self.groups.x.parked.size:
            self.lost_shortcuts.append(message.format(" or ".join(lacking)))
        return not lacking

    def _read_capacities(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows ψ[s, t, m, i] ≤ W β[t, m, i], as eq. (34) has them, and the most for each ψ.

        That is inf if nothing keeps ψ at 0 while β is.
        """
        program, x = self.compiled.program, self.groups.x
        output, switch_of = self.compiled.columns(x.output), np.full(len(program.cost), -1)
        switch_of[output] = self.compiled.columns(x.connected)
        rows = program.rows_with(switch_of >= 0) & (program.terms == 2)
        rows &= (program.row_lower == -np.inf) & (program.row_upper == 0)
        pairs = program.matrix[rows]
        # Each row has two terms. In ψ - W β ≤ 0, the one with the lower coefficient is β's.
        row_of_term = np.arange(pairs.nnz) // 2
        lower_term, higher_term = np.lexsort([pairs.data, row_of_term]).reshape(-1, 2).T
        switch, minus = pairs.indices[lower_term], pairs.data[lower_term]
        power, plus = pairs.indices[higher_term], pairs.data[higher_term]
        fits = (switch_of[power] == switch) & (minus < 0) & (plus > 0)
        rows[rows] = fits
        capacity = np.full(len(program.cost), np.inf)
        np.minimum.at(capacity, power[fits], (-minus / plus)[fits])
        bound = _implied_upper_bounds(program, output)
        is_switched = np.isfinite(capacity[output]) | (bound == 0)
        return rows, np.where(is_switched, np.minimum(capacity[output], bound), np.inf)

    def _one_site_at_a_time(self) -> bool:
        return self.groups.is_as_printed("connections") and self._is_binary(self.groups.x.connected)

    def _edited_rows(self, printed: list[str]) -> np.ndarray:
        """The rows that are not the paper's, and the balances that have an injection."""
        groups, compiled = self.groups, self.compiled
        edited = ~compiled.row_mask(row for name in printed for row in groups.printed(name))
        for name in set(BALANCES) & set(printed):
            (balance,) = groups.printed(name)
            edited[compiled.row_numbers[balance.id][..., list(groups.injections)]] = True
        return edited

    def _bound_the_stores(self) -> None:
        """Eqs. (31), (32) with μ ≤ 1, as bounds. They stay while the modes' rows are lazy."""
        x, stores, program = self.groups.x, self.groups.data.stores, self.compiled.program
        if self.groups.is_as_printed("hydrogen_modes"):
            upper = program.upper.copy()
            for power, mode, rating in (
                (x.p2h, x.charging, stores.p2h_kw),
                (x.h2p, x.burning, stores.h2p_kw),
            ):
                if self._is_binary(mode):
                    columns = self.compiled.columns(power)
                    upper[columns] = np.minimum(upper[columns], rating)
            self._set(replace(program, upper=upper))

    def _add_zones(self) -> None:
        """They follow from the published network, if every injection has bounds."""
        groups, data = self.groups, self.groups.data
        if groups.x.switched is None or not data.only_wind_differs:
            return
        injected_kw = groups.injected_range("kw")
        zones = find_zones(data, groups.x.switched.lines)
        is_published = groups.is_as_printed("line_limits") and not groups.changed_flow_groups()
        if is_published and len(zones.line) and np.isfinite(injected_kw).all():
            self.zones = zones
            self.zone_balances = zone_balances(
                data,
                zones,
                groups.x,
                injected_kw,
                wind_limits_units=groups.is_as_printed("wind_limit"),
            )
            self._add(self.zone_balances.constraints)

    def _rescale(self) -> np.ndarray:
        """Bring the edit's rows and variables to the size of ours, and round what must be whole."""
        program, rows = self.compiled.program, self.mask(self.edited_rows)
        if not rows.any():
            return np.ones(len(program.cost))
        columns = np.pad(self.edit_columns, (0, len(program.cost) - len(self.edit_columns)))
        scaled, column_unit = equilibrate(program, rows, columns)
        whole = program.integer.copy()
        whole[self.compiled.columns(self.groups.x.on_road)] |= self.on_road_is_whole
        self._set(with_rounded_sides(scaled, whole, rows))
        return column_unit

    def _add_restatements(self, each_kw: np.ndarray, *, with_flows: bool, with_steps: bool) -> None:
        groups, pools, data = self.groups, self.pools, self.pools.data
        columns = (
            pools.parked[:, data.leaders],
            pools.connected[:, data.leaders],
            pools.output[:, :, data.leaders],
        )
        parked, connected, output = totals = [cp.Variable(numbers.shape) for numbers in columns]
        rows = []
        if with_flows:
            self.flows = travel_flows(data, parked)
            rows += self.flows.constraints
        if with_steps and output.size:
            room = np.broadcast_to(data.sizes[:, None], connected.shape[1:])
            if groups.is_as_printed("connections") and groups.is_as_printed("parking_room"):
                room = np.minimum(room, data.stops.max_units[data.sites.stop])
            each_kw = np.stack([each_kw[:, :, pool].max(axis=2) for pool in data.classes], axis=2)
            together_kw = _implied_upper_bounds(self.compiled.program, columns[2])
            self.steps = supply_steps(connected, output, room, each_kw, together_kw)
            rows += self.steps.constraints
        self._add(rows, {total.id: numbers for total, numbers in zip(totals, columns, strict=True)})


def _implied_upper_bounds(program: Program, columns: np.ndarray) -> np.ndarray:
    """The most that each of these columns can be, by its bound and by the rows that cap a sum.

    Such a row, like eq. (35), holds only some of these columns, none of which can be negative.
    """
    is_chosen = np.zeros(len(program.cost), bool)
    is_chosen[columns] = True
    is_chosen &= program.lower >= 0
    rows = program.rows_with(is_chosen) & ~program.rows_with(~is_chosen)
    terms = program.matrix[rows].tocoo()
    caps_a_sum = np.bincount(terms.row, terms.data < 0, rows.sum()) == 0
    limit = np.where(caps_a_sum, program.row_upper[rows], np.inf)[terms.row] / abs(terms.data)
    upper = program.upper.copy()
    np.minimum.at(upper, terms.col, limit)
    return upper[columns].clip(min=0)
