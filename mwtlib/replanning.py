"""`Case.from_period`: what remains of a case when a plan has been followed for some time."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mwtlib.auditing.routes import in_order, route_violations
from mwtlib.plan import Plan
from mwtlib.validation import settings
from mwtlib.validation.contents import CaseData
from mwtlib.validation.frames import closures, ids
from mwtlib.validation.lookup import matching
from mwtlib.validation.schema import Column
from mwtlib.wind import wind_scenarios
from mwtlib.wording import listed, refuse

_WHERE = "from_period"
_LINE = ["microgrid", "from_bus", "to_bus"]
_ROUNDING = 1e-5  # the share of a tank by which a solver's level may pass its bounds


def remaining_parts(
    case: CaseData, period: int, plan: Plan, scenario: str | int | None
) -> dict[str, Any]:
    """The settings and tables that change."""
    period = settings.argument(period, Column("period", "integer"), _WHERE)
    if not 1 <= period <= case.periods:
        refuse(_WHERE, f"the case has no period {period}", f"Use 1 to {case.periods}")
    _check_plan(case, plan)
    fleet, tanks = _fleet(case, period, plan), _tanks(case, period, plan, scenario)
    wind = case._tables["wind"] if case._recipe is None else wind_scenarios(case).table()
    damage, profiles = case._tables["damage"], case._tables["profiles"]
    if scenario is not None and case.differs_by_scenario:
        name = wind["scenario"][matching(_WHERE, wind, scenario=scenario)].iloc[0]
        damage, profiles = case.rows_in("damage", name), case.rows_in("profiles", name)
    return {
        "periods": case.periods - period + 1,
        "damage": _damage(damage, period, plan),
        "roads": _roads(case._tables["roads"], period),
        "profiles": _renumbered(profiles, period),
        "wind": _renumbered(wind, period),
        "hydrogen": tanks,
        "fleet": fleet,
        "stops": _stops(case, fleet),
    }


def _check_plan(case: CaseData, plan: Plan) -> None:
    """Wind, loads and damage may differ from those of the plan: that is the news to plan for."""
    if not isinstance(plan, Plan):
        raise TypeError(f"from_period needs a Plan, not {type(plan).__name__}. Call solve first.")
    if (periods := plan.restored["period"].max()) != case.periods:
        _refuse_plan(f"it has {periods} periods, and the case has {case.periods}")
    if (stores := set(plan.hydrogen["name"])) != set(case._tables["hydrogen"]["name"]):
        _refuse_plan(f"its stores are {listed(sorted(stores)) or 'none'}")
    if reasons := route_violations(case, plan.routes, plan.edit.waived if plan.edit else ()):
        _refuse_plan(reasons[0])


def _refuse_plan(reason: str) -> NoReturn:
    refuse(_WHERE, f"the plan is not one of this case: {reason}", "Use the case that it solves")


def _renumbered(table: pd.DataFrame, period: int) -> pd.DataFrame:
    """The rows from `period` on, with that period as the first."""
    later = table[table["period"] >= period]
    return later.assign(period=later["period"] - period + 1)


def _roads(roads: pd.DataFrame, period: int) -> pd.DataFrame:
    out_from, back_in = closures(roads)
    if np.isnan(out_from).all():
        return roads
    out_from, back_in = (
        np.where(back_in > period, p - period + 1, np.nan) for p in closures(roads)
    )
    return roads.assign(out_from=out_from.clip(min=1), back_in=back_in)


def _damage(damage: pd.DataFrame, period: int, plan: Plan) -> pd.DataFrame:
    if plan.edit and plan.edit.in_service is not None:
        damage = _as_switched(damage, plan.edit.in_service)
    damage = damage[damage["back_in"] > period]
    return damage.assign(
        out_from=(damage["out_from"] - period + 1).clip(lower=1),
        back_in=damage["back_in"] - period + 1,
    )


def _as_switched(damage: pd.DataFrame, in_service: pd.DataFrame) -> pd.DataFrame:
    """The damage, with the plan's own spells out of service for the lines that its edit set."""
    switched, spells = set(), []
    for (microgrid, *ends), rows in in_service.groupby(_LINE, observed=True):
        switched.add((microgrid, frozenset(ends)))
        is_out = ~rows.sort_values("period")["in_service"].to_numpy(dtype=bool)
        changes = np.flatnonzero(np.diff(is_out, prepend=False, append=False)) + 1
        for out_from, back_in in changes.reshape(-1, 2):
            never = back_in > len(is_out)
            spell = microgrid, *ends, out_from, np.inf if never else back_in
            spells.append(dict(zip([*_LINE, "out_from", "back_in"], spell, strict=True)))
    others = [
        row
        for row in damage.to_dict("records")
        if (row["microgrid"], frozenset([row["from_bus"], row["to_bus"]])) not in switched
    ]
    return pd.DataFrame([*others, *spells], columns=damage.columns)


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
