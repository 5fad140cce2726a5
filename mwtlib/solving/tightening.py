"""Make a model quick to solve: add each shortcut whose condition holds for the model at hand.

docs/architecture.md lists the shortcuts and their conditions.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing.compiling import compile_rows, joined, without_assigning
from mwtlib.editing.groups import BALANCES, FLOW_GROUPS, Groups, second_stage_variables
from mwtlib.editing.line_status import ZoneBalances, Zones, find_zones, zone_balances
from mwtlib.model.data import Schedule
from mwtlib.solving.plain_program import plain_program
from mwtlib.solving.pooling import Pools
from mwtlib.solving.restatements import SupplySteps, TravelFlows, supply_steps, travel_flows
from mwtlib.twostage import Program, equilibrate, with_rounded_sides


class Tightened:
    """`compiled` is the program to solve. `solution` leads back to the model's own variables."""

    def __init__(self, groups: Groups, *, restate: bool, pool: bool, rescale: bool = True) -> None:
        """Without `restate`, the rows stay as they were written."""
        self.groups, self.costs = groups, groups.expected_costs()
        self.flows: TravelFlows | None = None
        self.steps: SupplySteps | None = None
        self.zones: Zones | None = None
        self.zone_balances: ZoneBalances | None = None

        has_trips = groups.is_intact("travel_times")
        travel_times = groups.of_equations["travel_times"] if has_trips else []
        self.compiled = plain_program(groups, self.costs, without=travel_times)
        uses_flows = restate and self._flows_are_exact()
        if not uses_flows:
            self._add(travel_times)
        self.edit_columns = ~self.compiled.column_mask(_variables(groups))
        self.edited_rows = self._edited_rows()
        self.on_road_is_whole = self._is_binary(groups.x.parked) and groups.is_as_printed(
            "parked_or_on_road"
        )
        uses_steps = groups.is_as_printed("unit_capacity") and self._is_binary(groups.x.connected)
        if restate:
            self._bound_the_stores()
            self._add_zones()
        self.column_unit = self._rescale() if rescale else np.ones(len(self.edit_columns))

        can_pool = pool and uses_flows and self._one_site_at_a_time()
        self.pools = Pools(groups, self.compiled, self.mask(self.edited_rows) if can_pool else None)
        each_kw = _implied_upper_bounds(self.compiled.program, self.pools.output)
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

    def drop_program(self) -> None:
        """Keep only where each variable and constraint stands. It saves a copy of the matrix."""
        program = self.compiled.program
        self._set(replace(program, matrix=sparse.csr_array(program.matrix.shape)))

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
        if not (groups.is_as_printed("travel_times") and groups.is_as_printed("parked_or_on_road")):
            return False
        on_road = self.compiled.columns(groups.x.on_road)
        has_no_short_cut = all((trip <= trip[:, [k]] + 1 + trip[k]).all() for k in range(len(trip)))
        is_never_negative = (self.compiled.program.lower[on_road] >= 0).all()
        return self._is_binary(groups.x.parked) and bool(is_never_negative) and has_no_short_cut

    def _one_site_at_a_time(self) -> bool:
        return self.groups.is_as_printed("connections") and self._is_binary(self.groups.x.connected)

    def _edited_rows(self) -> np.ndarray:
        """The rows that are not the published ones, and the balances that have an injection."""
        groups, compiled = self.groups, self.compiled
        published = [name for name in groups.of_equations if groups.is_as_printed(name)]
        edited = ~compiled.row_mask(row for name in published for row in groups.built[name])
        for name in set(BALANCES) & set(published):
            (balance,) = groups.of_equations[name]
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
        groups = self.groups
        if groups.switched is None or groups.rewritten:
            return
        injected_kw = groups.injected_range("kw")
        zones = find_zones(groups.data, groups.switched.lines)
        is_published = all(map(groups.is_as_printed, (*FLOW_GROUPS, "line_limits")))
        if is_published and len(zones.line) and np.isfinite(injected_kw).all():
            self.zones = zones
            self.zone_balances = zone_balances(
                groups.data,
                zones,
                groups.switched,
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
        scaled = equilibrate(program, rows, columns)
        whole = program.integer.copy()
        whole[self.compiled.columns(self.groups.x.on_road)] |= self.on_road_is_whole
        self._set(with_rounded_sides(scaled.program, whole, rows))
        return scaled.column_unit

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
            each_kw = np.minimum(each_kw, data.units.capacity_kw[:, None])
            each_kw = np.stack([each_kw[:, :, pool].max(axis=2) for pool in data.classes], axis=2)
            together_kw = _implied_upper_bounds(self.compiled.program, columns[2])
            self.steps = supply_steps(connected, output, room, each_kw, together_kw)
            rows += self.steps.constraints
        self._add(rows, {total.id: numbers for total, numbers in zip(totals, columns, strict=True)})


def _variables(groups: Groups) -> list[cp.Variable]:
    """Those that the published equations.py declares."""
    x = groups.x
    return [x.parked, x.connected, x.on_road, *second_stage_variables(x).values()]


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
