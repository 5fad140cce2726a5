"""A plan's numbers and its case's, laid out side by side."""

import numpy as np

from mwtlib.auditing.plan_tables import Axis, Unreadable, arrays, period_axis
from mwtlib.auditing.routes import in_order
from mwtlib.plan import Plan
from mwtlib.validation.contents import CaseData
from mwtlib.validation.schema import LINE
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
        self.line = Axis(case._tables["lines"], *LINE)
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
        self.store_bus = self.bus.locate(self.store.table)
        self.substation_bus = self.bus.locate(self.microgrid.table, ["microgrid", "substation_bus"])
        self.line_ends = [self.bus.locate(self.line.keys, ["microgrid", end]) for end in LINE[1:]]
        self.line_kv = self.microgrid["base_kv"][self.bus_microgrid[self.line_ends[0]]]
        self.in_service = self._in_service()
        fuel_cells = total_at(self.h2p, self.store_bus, len(self.bus))
        self.generation_kw = fuel_cells + total_at(self.unit_kw, self.unit_bus, len(self.bus))
        factor, price = self._profiles()
        self.demand_kw = factor * self.bus["p_kw"]
        self.demand_kvar = factor * self.bus["q_kvar"]
        self.value_per_kwh = price + self.bus["outage_cost_per_kwh"]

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

    def _scenario_of(self, table: str) -> np.ndarray:
        """The scenario of each row of damage or profiles, or -1 if it holds in all."""
        return self.scenario.locate({"scenario": self.case.scenario_of(table)})

    def _in_service(self) -> np.ndarray:
        damage, period = self.case._tables["damage"], self.period.keys["period"]
        reverse = self.line.locate(damage, ["microgrid", "to_bus", "from_bus"])
        hit = np.maximum(self.line.locate(damage), reverse)
        live = np.ones([len(axis) for axis in self.over(self.line)], dtype=bool)
        spells = zip(damage["out_from"], damage["back_in"], strict=True)
        for s, line, (out, back) in zip(self._scenario_of("damage"), hit, spells, strict=True):
            live[s if s >= 0 else slice(None), (out <= period) & (period < back), line] = False
        if self.plan.edit and (table := self.plan.edit.in_service) is not None:
            lines = Axis(table.drop_duplicates(list(LINE)), *LINE)
            if ((places := self.line.locate(lines.keys)) < 0).any():
                raise Unreadable("in_service: it names a line that the case does not have")
            (status,) = arrays("in_service", table, [self.period, lines], ["in_service"])
            live[..., places] = status == 1
        return live

    def _profiles(self) -> list[np.ndarray]:
        """Load factors and prices, as (scenario, period, bus)."""
        profiles, s = self.case._tables["profiles"], self._scenario_of("profiles")
        t, m, own = self.period.locate(profiles), self.microgrid.locate(profiles), s >= 0
        found = []
        for column, default in (("load_factor", 1.0), ("price_per_kwh", 0.0)):
            given = profiles[column].to_numpy()
            values = np.full([len(axis) for axis in self.over(self.microgrid)], default)
            values[:, t[~own], m[~own]] = given[~own]
            values[s[own], t[own], m[own]] = given[own]
            found.append(values[..., self.bus_microgrid])
        return found


def total_at(values: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Add up (scenario, period, thing) by the things' places, 0 to count - 1; -1 is nowhere.

    `places` is (thing,), or (period, thing) for things that move.
    """
    scenarios, periods, _ = values.shape
    rows = np.arange(scenarios * periods).reshape(scenarios, periods, 1)
    slots = rows * (count + 1) + places + 1
    sums = np.bincount(slots.ravel(), values.ravel(), minlength=rows.size * (count + 1))
    return sums.reshape(scenarios, periods, count + 1)[..., 1:]
