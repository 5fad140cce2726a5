"""From the model's variables to an audited Plan."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mwtlib.auditing import audit
from mwtlib.editing.groups import Groups
from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.long_tables import as_ids, long_table, period_table, value_of
from mwtlib.solving.read_solution import read_edit, read_schedule
from mwtlib.solving.schedules import Schedule
from mwtlib.twostage import NumericalError, Search, summing

_NOISE_KW = 1e-9
_IF_THE_CODE_CHANGED = (
    "The audit reads the case itself. So if you changed a number in model/data.py, the two now "
    "disagree: change it in the case, in equations.py or in an edit instead."
)


def _routes(data: Data, schedule: Schedule) -> pd.DataFrame:
    def named(names: Iterable[str], numbers: np.ndarray) -> pd.Series:
        return as_ids(np.array([*names, None], object)[numbers.ravel()])  # -1 is missing

    units, sites = data.case.fleet.unit, data.case.sites
    return pd.DataFrame(
        {
            "unit": as_ids(units.to_numpy().repeat(data.periods)),
            "period": np.tile(np.arange(1, data.periods + 1), len(units)),
            "node": named(data.stops.names, schedule.stop),
            "microgrid": named(sites.microgrid, schedule.site),
            "bus": named(sites.bus, schedule.site),
        }
    )


def _restored(data: Data, shed_kw: np.ndarray) -> pd.DataFrame:
    microgrids = data.case.microgrids[["microgrid"]].astype(object)
    by_microgrid = summing(data.buses.microgrid, len(microgrids))
    # Counted from the first scenario's, so that one demand for all comes back with no rounding.
    first_kw = data.buses.demand_kw[0]
    demand_kw = first_kw + np.tensordot(data.probability, data.buses.demand_kw - first_kw, 1)
    served_kw = demand_kw - np.tensordot(data.probability, shed_kw, 1)
    demand_kw, served_kw = demand_kw @ by_microgrid, served_kw @ by_microgrid
    return period_table(microgrids, demand_kw=demand_kw, served_kw=served_kw)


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


def make_plan(groups: Groups, search: Search, method: str, interrupted: bool) -> Plan:
    """Every number is computed from the decisions themselves, never read from a solver."""
    data, case, x, schedule = groups.data, groups.data.case, groups.x, read_schedule(groups)
    edit, shed_kw = read_edit(groups, schedule), value_of(x.shed_kw)
    shed_kw[abs(shed_kw) < _NOISE_KW] = 0
    costs = np.einsum("stb,stb->s", shed_kw, data.buses.shed_cost)
    travel_cost = float(data.units.travel_cost @ (schedule.stop < 0).sum(axis=1))
    cost = sum(edit.costs.values()) if edit else travel_cost + float(data.probability @ costs)
    status, bound = _proof(cost, search, interrupted)
    solvers = " and ".join(sorted(search.clock.solvers_called)) or "arithmetic alone"
    unit_kw = value_of(x.output).sum(axis=-1)
    mean_kw = np.tensordot(data.probability, unit_kw, 1).mean(axis=0)  # (U,)
    capacity_kw = data.units.capacity_kw.sum()
    line_ids = case.lines[["microgrid", "from_bus", "to_bus"]]
    plan = Plan(
        name=case.name,
        status=status,
        method=method,
        solver=search.goal.solver,
        engine=f"CVXPY model, solved by {solvers}",
        outage_cost=float(data.probability @ costs),
        travel_cost=travel_cost,
        bound=bound if edit else max(bound, 0.0),
        cur=float(mean_kw.sum() / capacity_kw) if capacity_kw else 0.0,
        co2_kg=float(mean_kw @ data.units.co2_kg_per_kwh) * case.periods * case.hours,
        unserved_kwh=float(data.probability @ shed_kw.sum(axis=(1, 2))) * case.hours,
        routes=_routes(data, schedule),
        scenarios=pd.DataFrame(
            {
                "scenario": as_ids(data.scenarios),
                "probability": data.probability,
                "outage_cost": costs,
            }
        ),
        restored=_restored(data, shed_kw),
        dispatch=long_table(data, case.fleet[["unit"]], p_kw=unit_kw),
        hydrogen=long_table(
            data,
            case.hydrogen[["name"]],
            p2h_kw=x.p2h,
            h2p_kw=x.h2p,
            level_kg=data.stores.initial_kg + value_of(x.gained),
        ),
        substations=long_table(
            data, case.microgrids[["microgrid"]], p_kw=x.substation_kw, q_kvar=x.substation_kvar
        ),
        buses=long_table(
            data,
            case.buses[["microgrid", "bus"]],
            shed_kw=shed_kw,
            shed_kvar=x.shed_kvar,
            generation_kvar=x.generation_kvar,
            v_pu=np.sqrt((1 + value_of(x.volt) / data.buses.volt_scale).clip(min=0)),
        ),
        lines=long_table(data, line_ids, p_kw=x.flow_kw, q_kvar=x.flow_kvar),
        seconds=search.clock.seconds,
        edit=edit,
    )
    if violations := audit(case, plan):
        listed = "\n- ".join(["The plan failed its audit, and is withheld:", *violations[:10]])
        raise NumericalError(f"{listed}\n{_IF_THE_CODE_CHANGED}")
    return plan
