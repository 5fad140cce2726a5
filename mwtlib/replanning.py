"""`Case.from_period`: what remains of a case when a plan has been followed for some time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.auditing.routes import in_order, route_violations
from mwtlib.plan import Plan
from mwtlib.validation import settings
from mwtlib.validation.contents import CaseData
from mwtlib.validation.frames import closures, ids, tuples
from mwtlib.validation.lookup import matching
from mwtlib.validation.schema import LINE, Column
from mwtlib.wind import wind_scenarios
from mwtlib.wording import listed, refuse

_WHERE = "from_period"
_ROUNDING = 1e-5  # the share of a tank by which a solver's level may pass its bounds


def remaining_parts(
    case: CaseData, period: int, plan: Plan, scenario: str | int | None
) -> dict[str, Any]:
    """The settings and tables that change."""
    period = settings.argument(period, Column("period", "integer"), _WHERE)
    if not 1 <= period <= case.periods:
        refuse(_WHERE, f"the case has no period {period}", f"Use 1 to {case.periods}")
    if not isinstance(plan, Plan):
        raise TypeError(f"from_period needs a Plan, not {type(plan).__name__}. Call solve first.")
    for reason in _misfits(case, plan):
        refuse(_WHERE, f"the plan is not one of this case: {reason}", "Use the case that it solves")
    fleet, tanks = _fleet(case, period, plan), _tanks(case, period, plan, scenario)
    wind = case._tables["wind"] if case._recipe is None else wind_scenarios(case).table()
    damage, profiles = case._tables["damage"], case._tables["profiles"]
    if scenario is not None and case.differs_by_scenario:
        name = wind["scenario"][matching(_WHERE, wind, scenario=scenario)].iloc[0]
        damage, profiles = case.rows_in("damage", name), case.rows_in("profiles", name)
    if plan.edit and plan.edit.in_service is not None:
        damage = _as_switched(damage, plan.edit.in_service)
    return {
        "periods": case.periods - period + 1,
        "damage": _later(damage, period).dropna(subset="out_from"),
        "roads": _later(case._tables["roads"], period),
        "profiles": _renumbered(profiles, period),
        "wind": _renumbered(wind, period),
        "hydrogen": tanks,
        "fleet": fleet,
        "stops": _stops(case, fleet),
    }


def _misfits(case: CaseData, plan: Plan) -> Iterator[str]:
    """Wind, loads and damage may differ from those of the plan: that is the news to plan for."""
    if (periods := plan.restored["period"].max()) != case.periods:
        yield f"it has {periods} periods, and the case has {case.periods}"
    if (stores := set(plan.hydrogen["name"])) != set(case._tables["hydrogen"]["name"]):
        yield f"its stores are {listed(sorted(stores)) or 'none'}"
    yield from route_violations(case, plan.routes, plan.edit.waived if plan.edit else ())


def _renumbered(table: pd.DataFrame, period: int) -> pd.DataFrame:
    """The rows from `period` on, with that period as the first."""
    later = table[table["period"] >= period]
    return later.assign(period=later["period"] - period + 1)


def _later(table: pd.DataFrame, period: int) -> pd.DataFrame:
    """Damage or roads from `period` on. A spell that is over by then becomes blank."""
    if "out_from" not in table and "back_in" not in table:
        return table
    out_from, back_in = closures(table)
    shift = np.where(back_in > period, period - 1, np.nan)
    return table.assign(out_from=(out_from - shift).clip(min=1), back_in=back_in - shift)


def _as_switched(damage: pd.DataFrame, in_service: pd.DataFrame) -> pd.DataFrame:
    """The damage, with the plan's own spells out of service for the lines that its edit set."""
    switched, spells = set(), []
    for (microgrid, one, other), rows in in_service.groupby(list(LINE), observed=True):
        switched |= {(microgrid, one, other), (microgrid, other, one)}
        is_out = ~rows.sort_values("period")["in_service"].to_numpy(dtype=bool)
        changes = np.flatnonzero(np.diff(is_out, prepend=False, append=False)) + 1.0
        changes[changes > len(is_out)] = np.inf
        spells += [(microgrid, one, other, *spell) for spell in changes.reshape(-1, 2)]
    others = damage.loc[[line not in switched for line in tuples(damage, *LINE)]]
    decided = pd.DataFrame(spells, columns=[*LINE, "out_from", "back_in"]).to_dict("records")
    return pd.DataFrame(others.to_dict("records") + decided, columns=damage.columns)


def _tanks(case: CaseData, period: int, plan: Plan, scenario: str | int | None) -> pd.DataFrame:
    """The stores, filled as at the end of the period before."""
    stores, scenarios = case._tables["hydrogen"], plan.scenarios
    if scenario is None:
        weights = scenarios["probability"]
    elif pd.api.types.is_list_like(scenario):
        refuse(_WHERE, "only one scenario can have happened", "Name one, or none for their mean")
    else:
        weights = matching(_WHERE, scenarios, scenario=scenario).astype(float)
    if period == 1 or stores.empty:
        return stores

    ended = plan.hydrogen[plan.hydrogen["period"] == period - 1]
    levels = ended.pivot(index="name", columns="scenario", values="level_kg")
    level = levels.loc[stores["name"], scenarios["scenario"]].to_numpy() @ weights.to_numpy()
    within = level.clip(stores["min_kg"].to_numpy(), stores["max_kg"].to_numpy())
    for store in np.flatnonzero(abs(level - within) > _ROUNDING * (1 + within)):
        message = f"the plan leaves {level[store]:g} kg in {stores['name'].iloc[store]}"
        refuse(_WHERE, f"{message}, outside its bounds", "Widen min_kg and max_kg in the case")
    return stores.assign(initial_kg=within)


def _fleet(case: CaseData, period: int, plan: Plan) -> pd.DataFrame:
    """Each unit's depot becomes the first stop at which it is parked from `period` on."""
    fleet = case._tables["fleet"]
    nodes = in_order(case, plan.routes)["node"].to_numpy().reshape(len(fleet), case.periods)
    depots, arrivals = fleet["depot"].to_numpy(copy=True), case.available_from
    for unit, route in enumerate(nodes):
        parked = np.flatnonzero(pd.notna(route)) + 1
        if len(to_come := parked[parked >= period]):
            depots[unit], arrivals[unit] = route[to_come[0] - 1], to_come[0]
        else:  # it stays on the road until the end
            arrivals[unit] = max(arrivals[unit], case.periods + 1)
    fleet = fleet.assign(depot=depots, available_from=arrivals - period + 1)
    return fleet if (arrivals > period).any() else fleet.drop(columns="available_from")


def _stops(case: CaseData, fleet: pd.DataFrame) -> pd.DataFrame:
    """A depot that every unit has left is still a place to park, so it joins the stops."""
    stops = case._tables["stops"]
    left = ids(case._tables, "fleet.depot") - ids(case._tables, "sites.node", "stops.node")
    added = [{"node": node, "max_units": np.inf} for node in sorted(left - {*fleet["depot"]})]
    return pd.DataFrame([*stops.to_dict("records"), *added], columns=stops.columns)
