"""Read the routes and an edit's results from the model's variables, once they have values."""

import numpy as np
import pandas as pd

from mwtlib.editing.groups import POWERS, Groups
from mwtlib.errors import SolveError
from mwtlib.plan import Edit
from mwtlib.solving.first_stage import waived_groups
from mwtlib.solving.long_tables import long_table, period_table, value_of
from mwtlib.solving.schedules import Schedule

_TOLERANCE = 1e-4  # on an edited constraint, as in the audit
_RELATIVE_TOLERANCE = 1e-7  # of its larger side
# The audit works these out from where a plan's routes say that each unit is connected.
_NEED_A_SITE = ("real_balance", "power_factor", "wind_limit", "unit_capacity")


def read_edit(groups: Groups, schedule: Schedule) -> Edit | None:
    """What a plan keeps of its edit, if it has one."""
    if not (groups.changes or groups.values):
        return None
    _check_edited_groups(groups)
    waived, output_kw = waived_groups(groups), value_of(groups.x.output)
    is_at_its_site = schedule.site.T[..., None] == np.arange(output_kw.shape[-1])
    if (abs(output_kw) * ~is_at_its_site > _TOLERANCE).any():
        waived += _NEED_A_SITE
    return Edit(
        changes=groups.changes,
        waived=tuple(dict.fromkeys(waived)),
        costs={name: float(value_of(cost)) for name, cost in groups.expected_costs.items()},
        values={name: value_of(value) for name, value in groups.values.items()},
        injections=_injections(groups),
        in_service=_in_service(groups),
        first_stage={name: value_of(v) for name, v in groups.own_first_stage().items()},
    )


def read_schedule(groups: Groups) -> Schedule:
    """An edit may let a unit be in several places at once. The routes then show its busiest."""
    data, x = groups.data, groups.x
    parked, connected = value_of(x.parked), value_of(x.connected)
    for name, values in ("parked", parked), ("connected", connected):
        if abs(values - values.round()).max(initial=0) > _TOLERANCE:
            raise SolveError(
                f"The optimum has a fraction of a unit in {name!r}, which a plan's routes cannot "
                "show. Declare it with integer=True, or solve m.problem() and read m.decisions."
            )
    energy = np.tensordot(data.probability, value_of(x.output), axes=1)
    site = _best(np.where(connected > 0.5, 1 + abs(energy), 0))
    stop_of_site = np.append(data.sites.stop, -1)[site]
    has_the_site = stop_of_site[..., None] == np.arange(parked.shape[-1])
    stop = _best(np.where(parked > 0.5, 1 + has_the_site, 0))
    return Schedule(stop.T, site.T)


def _best(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, the place with the highest score, or -1 if none is above zero."""
    return np.pad(scores, [(0, 0), (0, 0), (1, 0)]).argmax(axis=-1) - 1


def _check_edited_groups(groups: Groups) -> None:
    """By CVXPY's own arithmetic, which shares nothing with the compiled program."""
    for name, record in groups.records.items():
        for row in dict.fromkeys([*record.own, *groups.added(name)]):
            if not row.size:
                continue
            sides = [value_of(side) for side in row.args]
            size = max(abs(side).max(where=np.isfinite(side), initial=0) for side in sides)
            miss = np.max(row.violation())
            if not miss <= _TOLERANCE + _RELATIVE_TOLERANCE * size:
                message = f"The plan breaks the group {name!r} by {miss:.3g}, and is withheld."
                raise SolveError(message)


def _injections(groups: Groups) -> pd.DataFrame:
    data, buses = groups.data, sorted(groups.injections)
    injected = np.zeros((2, len(data.probability), data.periods, len(buses)))
    for place, bus in enumerate(buses):
        injected[..., place] = [value_of(groups.injections[bus][power]) for power in POWERS]
    places = data.case.buses.iloc[buses][["microgrid", "bus"]]
    return long_table(data, places, p_kw=injected[0], q_kvar=injected[1])


def _in_service(groups: Groups) -> pd.DataFrame | None:
    if not groups.lines_set:
        return None
    in_service = groups.data.lines.in_service[0].copy()
    for line, status in groups.decided.items():
        in_service[:, line] = value_of(status) > 0.5
    lines = sorted(groups.lines_set)
    names = groups.data.case.lines.iloc[lines][["microgrid", "from_bus", "to_bus"]]
    return period_table(names.astype(object), in_service=in_service[:, lines])
