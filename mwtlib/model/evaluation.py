"""The cost of routes that are already chosen."""

import numpy as np
import pandas as pd

from mwtlib.auditing.itineraries import complete_routes
from mwtlib.case import Case
from mwtlib.model.data import Answer, Data, Schedule, from_case, positions
from mwtlib.model.dispatch import dispatch
from mwtlib.model.grid import Detail, Grid
from mwtlib.model.options import Options
from mwtlib.model.results import make_plan
from mwtlib.plan import Plan


def fixed_answer(data: Data, schedule: Schedule) -> Answer:
    """The best operation for a schedule. It is exact, so its cost is its own bound."""
    grid = Grid(data)
    operation, _ = dispatch(grid, Detail.least(grid), schedule)
    return Answer(schedule, operation, Answer(schedule, operation, 0).cost(data))


def _schedule(data: Data, routes: pd.DataFrame) -> Schedule:
    case = data.case
    stop = np.full((len(data.units.depot), data.periods), -1)
    site = stop.copy()
    parked, connected = routes.dropna(subset="node"), routes.dropna(subset="bus")
    stop[positions(parked.unit, case.fleet.unit), parked.period - 1] = positions(
        parked.node, data.stops.names
    )
    site[positions(connected.unit, case.fleet.unit), connected.period - 1] = positions(
        zip(connected.microgrid, connected.bus, strict=True),
        zip(case.sites.microgrid, case.sites.bus, strict=True),
    )
    return Schedule(stop, site)


def evaluate(case: Case, routes: pd.DataFrame) -> Plan:
    """Keep the routes, and find the best dispatch in each of the case's wind scenarios.

    `routes` is a plan's `routes`, or a table of stays with the columns `unit, node, arrive, leave`:
    the first and last period parked at that node. A unit is on the road between its stays, and one
    with no stay remains at its depot. A parked unit connects to the node's site; where a node has
    several, name one in the columns `microgrid, bus`.

    Routes that cannot be driven raise CaseError. The plan's bound holds for these routes alone.
    """
    options = Options(solver="HIGHS")
    data = from_case(case)
    schedule = _schedule(data, complete_routes(case, routes))
    return make_plan(data, fixed_answer(data, schedule), "fixed routes", options)
