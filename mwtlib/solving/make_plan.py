"""From a method's arrays to an audited Plan."""

import numpy as np
import pandas as pd

from mwtlib.auditing import audit
from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.solution import Answer, Schedule
from mwtlib.twostage import NumericalError, Search, summing

_IF_THE_CODE_CHANGED = (
    "The audit reads the case itself. So if you changed a number in model/data.py, the two now "
    "disagree: change it in the case, in equations.py or in an edit instead."
)


def _ids(values: object) -> pd.Series:
    """Text as objects, so that a plan is the same under pandas 2 and 3."""
    return pd.Series(np.array(values, dtype=object), dtype=object)


def _routes(data: Data, schedule: Schedule) -> pd.DataFrame:
    def named(names: object, numbers: np.ndarray) -> pd.Series:
        return _ids(
            np.append(np.array(names, dtype=object), [None])[numbers.ravel()]
        )  # -1 is missing

    units, sites = data.case.fleet.unit, data.case.sites
    return pd.DataFrame(
        {
            "unit": _ids(units.to_numpy().repeat(data.periods)),
            "period": np.tile(np.arange(1, data.periods + 1), len(units)),
            "node": named(data.stops.names, schedule.stop),
            "microgrid": named(sites.microgrid, schedule.site),
            "bus": named(sites.bus, schedule.site),
        }
    )


def long_table(data: Data, items: pd.DataFrame, **values: np.ndarray) -> pd.DataFrame:
    """(S, T, items) arrays as a table with a row for each scenario, period and item."""
    scenarios, periods, count = len(data.scenarios), data.periods, len(items)
    columns = {
        "scenario": _categorical(data.scenarios).repeat(periods * count),
        "period": np.tile(np.arange(1, periods + 1).repeat(count), scenarios),
    }
    item = np.tile(np.arange(count), scenarios * periods)
    columns |= {name: _categorical(items[name]).take(item) for name in items}
    return pd.DataFrame(
        columns | {name: array.ravel() for name, array in values.items()}, copy=False
    )


def period_table(items: pd.DataFrame, **values: np.ndarray) -> pd.DataFrame:
    """(T, items) arrays as a table with a row for each period and item."""
    periods, count = next(iter(values.values())).shape
    table = items.iloc[np.tile(np.arange(count), periods)].reset_index(drop=True)
    table.insert(0, "period", np.arange(1, periods + 1).repeat(count))
    return table.assign(**{name: array.ravel() for name, array in values.items()})


def _categorical(ids: object) -> pd.Categorical:
    return pd.Categorical(_ids(ids), categories=pd.Index(_ids(ids).unique(), dtype=object))


def _restored(data: Data, shed_kw: np.ndarray) -> pd.DataFrame:
    microgrids = data.case.microgrids[["microgrid"]].astype(object)
    by_microgrid = summing(data.buses.microgrid, len(microgrids))
    # Counted from the first scenario's, so that one demand for all comes back with no rounding.
    first_kw = data.buses.demand_kw[0]
    demand_kw = first_kw + np.tensordot(data.probability, data.buses.demand_kw - first_kw, 1)
    served_kw = demand_kw - np.tensordot(data.probability, shed_kw, 1)
    return period_table(
        microgrids, demand_kw=demand_kw @ by_microgrid, served_kw=served_kw @ by_microgrid
    )


def _proof(cost: float, search: Search, interrupted: bool) -> tuple[str, float]:
    """The status, and the bound with the solver's rounding taken out."""
    goal, bound = search.goal, search.bound
    if goal.contradicts(cost, bound):
        raise NumericalError(f"The solver's bound, {bound}, is above the cost of its plan, {cost}.")
    bound = cost if bound > cost - goal.negligible else bound
    if goal.proves(cost, bound):
        return "optimal", bound
    if search.exhausted:
        raise NumericalError(
            f"Rounding error stopped the proof at a cost of {cost} and a bound of {bound}. "
            "Ask for a wider gap, or try the other solver."
        )
    return "interrupted" if interrupted else "time_limit", bound


def make_plan(data: Data, answer: Answer, search: Search, method: str, interrupted: bool) -> Plan:
    """Every number is computed from the decisions themselves, never read from a solver."""
    case, x = data.case, answer.operation
    costs = x.scenario_costs(data)
    status, bound = _proof(answer.cost(data), search, interrupted)
    solvers = " and ".join(sorted(search.clock.solvers_called)) or "arithmetic alone"
    mean_kw = np.tensordot(data.probability, x.unit_kw, 1).mean(axis=0)  # (U,)
    capacity_kw = data.units.capacity_kw.sum()
    plan = Plan(
        name=case.name,
        status=status,
        method=method,
        solver=search.goal.solver,
        engine=f"CVXPY model, solved by {solvers}",
        outage_cost=float(data.probability @ costs),
        travel_cost=answer.schedule.travel_cost(data),
        bound=bound if answer.edit else max(bound, 0.0),
        cur=float(mean_kw.sum() / capacity_kw) if capacity_kw else 0.0,
        co2_kg=float(mean_kw @ data.units.co2_kg_per_kwh) * case.periods * case.hours,
        unserved_kwh=float(data.probability @ x.shed_kw.sum(axis=(1, 2))) * case.hours,
        routes=_routes(data, answer.schedule),
        scenarios=pd.DataFrame(
            {
                "scenario": _ids(data.scenarios),
                "probability": data.probability,
                "outage_cost": costs,
            }
        ),
        restored=_restored(data, x.shed_kw),
        dispatch=long_table(data, case.fleet[["unit"]], p_kw=x.unit_kw),
        hydrogen=long_table(
            data,
            case.hydrogen[["name"]],
            p2h_kw=x.p2h_kw,
            h2p_kw=x.h2p_kw,
            level_kg=data.stores.initial_kg + x.gained_kg,
        ),
        substations=long_table(
            data, case.microgrids[["microgrid"]], p_kw=x.substation_kw, q_kvar=x.substation_kvar
        ),
        buses=long_table(
            data,
            case.buses[["microgrid", "bus"]],
            shed_kw=x.shed_kw,
            shed_kvar=x.shed_kvar,
            generation_kvar=x.generation_kvar,
            v_pu=np.sqrt((1 + x.volt / data.buses.volt_scale).clip(min=0)),
        ),
        lines=long_table(
            data,
            case.lines[["microgrid", "from_bus", "to_bus"]],
            p_kw=x.flow_kw,
            q_kvar=x.flow_kvar,
        ),
        seconds=search.clock.seconds,
        edit=answer.edit,
    )
    if violations := audit(case, plan):
        listed = "\n- ".join(["The plan failed its audit, and is withheld:", *violations[:10]])
        raise NumericalError(f"{listed}\n{_IF_THE_CODE_CHANGED}")
    return plan
