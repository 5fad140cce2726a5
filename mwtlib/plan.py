"""The answer to a case, as plain data."""

from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Edit:
    """What a plan keeps of the edit under which it was solved."""

    changes: dict[str, str]  # what became of each group or cost, such as "added"
    waived: tuple[str, ...]  # the paper's groups that no longer hold, which the audit skips
    costs: dict[str, float]
    values: dict[str, np.ndarray]
    injections: pd.DataFrame  # scenario, period, (microgrid, bus) | p_kw, q_kvar
    # period, (microgrid, from_bus, to_bus) | in_service: the lines whose status the edit set
    in_service: pd.DataFrame | None = None
    # The edit's own first-stage variables, by their `name=` or by the order in which it made them
    first_stage: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Routes, the dispatch in every wind scenario, and what they cost.

    Costs are in dollars. Periods count from 1. Each table is complete: it has one row for every
    combination of the columns before the bar. Ids are text, held as categoricals in the tables
    that have a row for each scenario and period.

    routes       unit, period | node (missing on the road), microgrid, bus (only if connected)
    scenarios    scenario | probability, outage_cost
    restored     period, microgrid | demand_kw, served_kw (expected)
    dispatch     scenario, period, unit | p_kw
    hydrogen     scenario, period, name | p2h_kw, h2p_kw, level_kg (at the end of the period)
    substations  scenario, period, microgrid | p_kw, q_kvar
    buses        scenario, period, (microgrid, bus) | shed_kw, shed_kvar, generation_kvar, v_pu
    lines        scenario, period, (microgrid, from_bus, to_bus) | p_kw, q_kvar (from -> to)
    """

    name: str
    status: str  # "optimal" (within the gap asked for), "time_limit" or "interrupted"
    method: str
    solver: str  # the one that was asked for
    engine: str = "not recorded"  # what ran: which model, and the solvers that were called
    seconds: float
    outage_cost: float
    travel_cost: float
    bound: float  # no plan costs less than this
    cur: float  # capacity utilisation rate of all units, from 0 to 1
    co2_kg: float  # expected
    unserved_kwh: float = np.nan  # expected; NaN in a plan that an earlier release saved
    routes: pd.DataFrame
    scenarios: pd.DataFrame
    restored: pd.DataFrame
    dispatch: pd.DataFrame
    hydrogen: pd.DataFrame
    substations: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    edit: Edit | None = None

    @property
    def objective(self) -> float:
        """The sum of `costs`: unless they were edited, travel plus expected outage cost."""
        return sum(self.costs.values())

    @property
    def costs(self) -> dict[str, float]:
        """The expected value of each named cost."""
        printed = {"travel": self.travel_cost, "outage": self.outage_cost}
        return self.edit.costs if self.edit else printed

    @property
    def edits(self) -> tuple[str, ...]:
        """What was changed in the model, such as "reserve: added"."""
        return tuple(map(": ".join, self.edit.changes.items())) if self.edit else ()

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The value of each expression that the edit put in `m.values`."""
        return self.edit.values if self.edit else {}

    @property
    def gap(self) -> float:
        """The share of the objective that a better plan could save, at most."""
        return (self.objective - self.bound) / abs(self.objective) if self.objective else 0.0

    @property
    def restored_percent(self) -> pd.Series:
        """The expected share of all demand that is served, by period."""
        total = self.restored.groupby("period")[["served_kw", "demand_kw"]].sum()
        return (100 * total.served_kw / total.demand_kw).fillna(100.0).rename("restored_percent")

    def restored_from(self, percent: float = 99.5) -> int:
        """The period from which that share of demand stays served; one past the last if none."""
        restored = self.restored_percent
        return int(max(restored.index[restored < percent], default=0)) + 1

    def summary(self) -> dict[str, str | float]:
        """The plan's scalars, ready for JSON or for one row of a table."""
        keys = (
            "name status objective outage_cost travel_cost bound gap cur co2_kg "
            "method solver seconds"
        )
        return {key: getattr(self, key) for key in keys.split()}

    def _described(self) -> dict[str, str]:
        costs = ", ".join(f"{name} ${cost:,.0f}" for name, cost in self.costs.items())
        outage = f"${self.outage_cost:,.0f}"
        if not np.isclose(self.costs.get("outage", np.nan), self.outage_cost):
            outage += " by the paper's eq. (10), which this objective does not use"
        return {
            "Status": f"{self.status}, gap {self.gap:.4%}",
            "Objective": f"${self.objective:,.0f}",
            "Outage cost": outage,
            "Travel cost": f"${self.travel_cost:,.0f}",
            **({"Edits": "; ".join(self.edits), "Its costs": costs} if self.edits else {}),
            "Lower bound": f"${self.bound:,.0f}",
            **({"Not served": f"{self.unserved_kwh:,.0f} kWh"} if self.unserved_kwh >= 0 else {}),
            "CUR": f"{self.cur:.1%}",
            "CO2": f"{self.co2_kg:,.0f} kg",
            "Solved by": f"{self.engine} ({self.method})",
        }

    def __repr__(self) -> str:
        rows = (f"  {label:<12} {text}" for label, text in self._described().items())
        return "\n".join([f"Plan for {self.name}", *rows])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{label}</th><td>{escape(text)}</td></tr>"
            for label, text in self._described().items()
        )
        # The classes stop MathJax from reading dollar signs as mathematics.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>Plan for {escape(self.name)}</caption>{rows}</table>"
        )
