"""Make a model quick to solve: add each shortcut whose condition holds for the model at hand.

docs/architecture.md lists the shortcuts and their conditions.
"""

from collections.abc import Container
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.editing.compiling import Compiled
from mwtlib.editing.groups import INJECTIONS, Groups
from mwtlib.editing.variables import papers_variables
from mwtlib.model.data import Data
from mwtlib.model.equations import Decisions
from mwtlib.solving.first_stage import FirstStage
from mwtlib.solving.flows import Flows, most_present, no_call_is_quicker, with_flows
from mwtlib.solving.one_scenario import OneScenario
from mwtlib.solving.pooling import Pools
from mwtlib.solving.store_modes import burning_for_others
from mwtlib.solving.supplies import read_capacities, supplies_of
from mwtlib.solving.zones import ZoneBalances, zone_balances_if_valid
from mwtlib.twostage import Program, Solution, Supplies, equilibrate, with_rounded_sides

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
    """`program` is the one to solve, with the `scenarios` of `one`, and with `supplies`."""

    def __init__(
        self,
        groups: Groups,
        *,
        restate: bool = True,
        pool: bool = True,
        as_written: bool = False,
        without: Container[str] = (),
    ) -> None:
        """Without `restate`, the rows stay as they are. `without` names edited groups to ignore.

        `as_written` is for a file: it has all the scenarios, in the edit's own units of measure.
        """
        self.groups, self.lost_shortcuts = groups, list[str]()  # why, and what helps
        self.flows: Flows | None = None
        self.supplies: Supplies | None = None
        self.zones: ZoneBalances | None = zone_balances_if_valid(groups) if restate else None

        printed = [name for name in groups.records if groups.is_as_printed(name)]
        own = groups.own_rows(without)

        def implied(data: Data, x: Decisions) -> list[cp.Constraint]:
            of_zones = self.zones.constraints if self.zones else []
            return of_zones + (burning_for_others(groups, data, x) if restate else [])

        names = [name for name in printed if name != "travel_times" or not restate]
        self.one = OneScenario(groups, names, own, implied, repeat=not as_written)
        self.program = self.one.compiled.program
        uses_flows = restate and self._flows_are_exact()
        if not uses_flows and names != printed:
            self.one = OneScenario(groups, printed, own, implied, repeat=not as_written)
        one, self.program = self.one, self.one.compiled.program
        if INJECTIONS in without:
            rows = self.compiled.row_mask(one.injection_rows.values())
            self.program.row_lower[rows], self.program.row_upper[rows] = -np.inf, np.inf
        self.on_road_is_whole = self._is_binary(groups.x.parked) and "parked_or_on_road" in printed
        self._column_unit = np.ones(len(self.program.cost)) if as_written else self._rescale()
        if restate:
            self._bound_the_stores()
        each_kw, capacity_rows = read_capacities(one, self.program)
        uses_steps = restate and self._steps_are_exact(each_kw)

        self._at_one_site = "connections" in printed and self._is_binary(groups.x.connected)
        can_pool = pool and uses_flows and self._at_one_site
        unit_rules = self.edited_rows & ~capacity_rows
        self.pools = Pools(one, self.program, unit_rules if can_pool else None)
        self.program = self.pools.folded(self.program)
        if uses_flows and groups.x.parked.size:
            self._add_flows()
        if uses_steps and groups.x.output.size:
            limits = each_kw, capacity_rows, self._room()
            self.supplies = supplies_of(one, self.program, self.pools, *limits)

    @property
    def compiled(self) -> Compiled:
        return replace(self.one.compiled, program=self.program)

    @property
    def edited_rows(self) -> np.ndarray:
        rows = self.one.edited_rows
        return np.pad(rows, (0, len(self.program.row_lower) - len(rows)))

    def holding(self, held: FirstStage | None) -> Program:
        """The program with the routes fixed, and some of the edit's variables."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        for columns, counts in self.pools.counts(held.routes) if held else ():
            lower[columns] = np.maximum(lower[columns], counts)
            upper[columns] = np.minimum(upper[columns], counts)
        for variable, value in held.values.items() if held else ():
            columns = self.compiled.columns(variable)
            lower[columns] = upper[columns] = value / self._column_unit[columns]
        return replace(self.program, lower=lower, upper=upper)

    def assign(self, solution: Solution) -> None:
        """Give the model's variables their values, from a solution with each unit apart."""
        self.one.assign(solution, solution.once[: len(self._column_unit)] * self._column_unit)

    def _is_binary(self, variable: cp.Variable) -> bool:
        program, columns = self.program, self.compiled.columns(variable)
        least, most = program.lower[columns], program.upper[columns]
        return bool((program.integer[columns] & (least >= 0) & (most <= 1)).all())

    def _flows_are_exact(self) -> bool:
        """Eq. (3) and a flow allow the same routes if a unit is whole, is at one stop at a time,
        and never gets anywhere sooner by way of a third stop."""
        groups, on_road = self.groups, self.compiled.columns(self.groups.x.on_road)
        conditions = {
            "the paper's rows of 'travel_times'": groups.is_as_printed("travel_times"),
            "the paper's rows of 'parked_or_on_road'": groups.is_as_printed("parked_or_on_road"),
            "'parked' as 0 or 1": self._is_binary(groups.x.parked),
            "'on_road' at 0 or more": (self.program.lower[on_road] >= 0).all(),
            "the quickest way as each trip": not on_road.size or no_call_is_quicker(groups.data),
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

    def _bound_the_stores(self) -> None:
        """Eqs. (31), (32) with μ ≤ 1, as bounds. They stay while the modes' rows are lazy."""
        x, stores, upper = self.one.x, self.groups.data.stores, self.program.upper
        for power, mode, rating in (
            (x.p2h, x.charging, stores.p2h_kw),
            (x.h2p, x.burning, stores.h2p_kw),
        ):
            if self.groups.is_as_printed("hydrogen_modes") and self._is_binary(mode):
                columns = self.compiled.columns(power)
                upper[columns] = np.minimum(upper[columns], rating)

    def _rescale(self) -> np.ndarray:
        """Bring the edit's rows and variables to the size of ours, and round what must be whole."""
        program, rows = self.program, self.edited_rows
        if not rows.any():
            return np.ones(len(program.cost))
        scaled, column_unit = equilibrate(program, rows, self.edit_columns)
        whole = program.integer.copy()
        whole[self.compiled.columns(self.groups.x.on_road)] |= self.on_road_is_whole
        self.program = with_rounded_sides(scaled, whole, rows)
        return column_unit

    @property
    def edit_columns(self) -> np.ndarray:
        """Those that CVXPY made for the edit are among them."""
        ours = papers_variables(self.groups.x)
        ours += [self.zones.fed, *self.zones.second_stage] if self.zones else []
        mask, scenarios = ~self.compiled.column_mask(ours), self.one.scenarios
        mask[scenarios.repeated] = mask[scenarios.aliases.columns] = False
        mask[self.flows.columns if self.flows else []] = False
        return mask

    def _room(self) -> np.ndarray:
        """The most units that can be connected at each site."""
        data, room = self.groups.data, np.inf
        if self._at_one_site and self.groups.is_as_printed("parking_room"):
            room = data.stops.max_units[data.sites.stop]
        return np.minimum(room, np.full(len(data.sites.stop), len(data.units.depot)))

    def _add_flows(self) -> None:
        data, program = self.pools.data, self.program
        parked, connected, on_road = (
            columns[:, data.leaders].swapaxes(0, 1)  # [c, t, ...]
            for columns in (self.pools.parked, self.pools.connected, self.pools.on_road)
        )
        most = np.broadcast_to(data.sizes[:, None, None], parked.shape)
        if self.groups.is_as_printed("depots"):
            most = most_present(data)
        program.upper[parked] = np.minimum(program.upper[parked], most)
        if self._at_one_site:
            at_sites = most[..., data.sites.stop]
            program.upper[connected] = np.minimum(program.upper[connected], at_sites)
        # Each period on the road is part of a trip or a wait. The solver is quicker if those pay.
        price = program.cost[on_road].min(axis=1).clip(min=0)
        program.cost[on_road] -= price[:, None]
        self.program, self.flows = with_flows(program, data, parked, most, price)
