"""A plan's numbers and its case's, laid out side by side."""

import numpy as np
import pandas as pd

from mwtlib.auditing.plan_tables import Axis, arrays, period_axis
from mwtlib.auditing.routes import in_order
from mwtlib.plan import Plan
from mwtlib.validation.contents import CaseData
from mwtlib.wind import wind_scenarios


class Operation:
    """Arrays are (scenario, period, thing), or the trailing part of that, so they broadcast."""

    def __init__(self, case: CaseData, plan: Plan) -> None:
        self.case, self.plan = case, plan
        self.wind = wind_scenarios(case)
        self.scenario = Axis({"scenario": self.wind.names}, "scenario")
        self.period = period_axis(case.periods)
        self.microgrid = Axis(case._tables["microgrids"], "microgrid")
        self.bus = Axis(case._tables["buses"], "microgrid", "bus")
        self.line = Axis(case._tables["lines"], "microgrid", "from_bus", "to_bus")
        self.unit = Axis(case._tables["fleet"], "unit")
        self.store = Axis(case._tables["hydrogen"], "name")

        (self.unit_kw,) = self._read("dispatch", self.unit, "p_kw")
        self.p2h, self.h2p, self.level = self._read(
            "hydrogen", self.store, "p2h_kw", "h2p_kw", "level_kg"
        )
        self.grid_kw, self.grid_kvar = self._read("substations", self.microgrid, "p_kw", "q_kvar")
        self.shed_kw, self.shed_kvar, self.generation_kvar, self.v_pu = self._read(
            "buses", self.bus, "shed_kw", "shed_kvar", "generation_kvar", "v_pu"
        )
        self.flow_kw, self.flow_kvar = self._read("lines", self.line, "p_kw", "q_kvar")
        self.injected_kw, self.injected_kvar = self._injections()

        routes = in_order(case, plan.routes)
        by_unit = len(self.unit), case.periods
        self.on_road = routes["node"].isna().to_numpy().reshape(by_unit).T
        self.unit_bus = self.bus.locate(routes).reshape(by_unit).T  # -1 unless connected

        self.bus_microgrid = self.microgrid.locate(case._tables["buses"])
        factor, price = self._profiles()
        self.demand_kw = factor * numbers(case._tables["buses"], "p_kw")
        self.demand_kvar = factor * numbers(case._tables["buses"], "q_kvar")
        self.value_per_kwh = price + numbers(case._tables["buses"], "outage_cost_per_kwh")

    def over(self, things: Axis) -> list[Axis]:
        return [self.scenario, self.period, things]

    def _read(self, table: str, things: Axis, *columns: str) -> list[np.ndarray]:
        return arrays(table, getattr(self.plan, table), self.over(things), list(columns))

    def _injections(self) -> list[np.ndarray]:
        if self.plan.edit is None:
            return [np.zeros(1)] * 2
        table = self.plan.edit.injections
        places = Axis(table.drop_duplicates(["microgrid", "bus"]), "microgrid", "bus")
        found = arrays("injections", table, self.over(places), ["p_kw", "q_kvar"])
        return [total_at(values, self.bus.locate(places.keys), len(self.bus)) for values in found]

    def scenario_of(self, table: str) -> np.ndarray:
        """The scenario of each row of damage or profiles, or -1 if it holds in all."""
        return self.scenario.locate({"scenario": self.case.scenario_of(table)})

    def _profiles(self) -> list[np.ndarray]:
        """Load factors and prices, as (scenario, period, bus)."""
        profiles, s = self.case._tables["profiles"], self.scenario_of("profiles")
        t, m, own = self.period.locate(profiles), self.microgrid.locate(profiles), s >= 0
        found = []
        for column, default in (("load_factor", 1.0), ("price_per_kwh", 0.0)):
            given = numbers(profiles, column)
            values = np.full([len(axis) for axis in self.over(self.microgrid)], default)
            values[:, t[~own], m[~own]] = given[~own]
            values[s[own], t[own], m[own]] = given[own]
            found.append(values[..., self.bus_microgrid])
        return found


def numbers(table: pd.DataFrame, column: str) -> np.ndarray:
    return table[column].to_numpy(dtype=float)


def total_at(values: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Add up (scenario, period, thing) by the things' places, 0 to count - 1; -1 is nowhere.

    `places` is (thing,), or (period, thing) for things that move.
    """
    scenarios, periods, _ = values.shape
    rows = np.arange(scenarios * periods).reshape(scenarios, periods, 1)
    slots = rows * (count + 1) + places + 1
    sums = np.bincount(slots.ravel(), values.ravel(), minlength=rows.size * (count + 1))
    return sums.reshape(scenarios, periods, count + 1)[..., 1:]
