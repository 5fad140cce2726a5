"""`solve` and `evaluate`: run the edit, watch the clock, and hand back an audited plan."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from mwtlib.case import Case
from mwtlib.editing.equations_file import may_differ
from mwtlib.editing.groups import Groups
from mwtlib.editing.model import Model
from mwtlib.errors import SolveError
from mwtlib.model.data import Data, from_case
from mwtlib.plan import Plan
from mwtlib.solving import first_stage
from mwtlib.solving.building import edited
from mwtlib.solving.car_parks import without_useless_stops
from mwtlib.solving.engine import PlanSearch, search_model
from mwtlib.solving.failures import failures_named
from mwtlib.solving.first_stage import FirstStage
from mwtlib.solving.make_plan import make_plan
from mwtlib.solving.options import Options
from mwtlib.solving.read_solution import read_schedule
from mwtlib.solving.timekeeping import Interrupted, leave_time_for_the_audit, start_clock, watch
from mwtlib.twostage import Goal, NumericalError, SolverError

Editor = Callable[[Model], object]
Rules = Callable[[Model], Any]

EXACTLY = Options(solver="HIGHS", gap=0)  # for a first stage that is held
_UNEDITED_SHARE = 0.25  # of the time limit, for finding the unedited model's routes


def solve(
    case: Case,
    method: str = Options.method,
    solver: str = Options.solver,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    *,
    edit: Editor | None = None,
    constraints: Rules | None = None,
    progress: bool | None = None,
    start: Plan | None = None,
) -> Plan:
    """Find the cheapest routes and dispatch, prove them within `gap`, and audit them.

    method       "full" (the paper's equations as one MILP), "compact", "decomposed", or "auto"
                 for the one likely to be fastest. All have the same optimum.
    solver       "SCIP" or "HIGHS", for the routes. Linear programs, and the dispatch for fixed
                 routes, always use HiGHS. `plan.engine` names those that were called.
    time_limit   Seconds. The call returns within 1.2 times this, plus 2 s.
    edit         A function that changes a `Model` in place. See docs/editing.md.
    constraints  A function from the model to constraints to add to it, such as
                 `lambda m: [m.connected("MG1") <= 2]`.
    progress     Show the bound and gap: always, never, or by default once a solve is long.
    start        A plan whose first stage is tried first. If it is feasible, the result is never
                 worse. With an edit and a time limit, the default is the unedited model's routes.

    Raises SolveError when there is no plan to give. After Ctrl-C, the KeyboardInterrupt has the
    best plan so far as its `plan`, or None.
    """
    options = Options(method, solver, gap, time_limit)
    if start is not None and not isinstance(start, Plan):
        raise TypeError(f"start= takes a Plan, not {type(start).__name__}.")
    return planned(case, options, editor_of(edit, constraints), progress, start=start)[0]


def evaluate(
    case: Case,
    routes: Plan | pd.DataFrame,
    *,
    edit: Editor | None = None,
    constraints: Rules | None = None,
) -> Plan:
    """Keep what was decided first, and find the best dispatch in each of the case's scenarios.

    Of a `Plan`, all of the first stage is held: its routes, the statuses of its switched lines, and
    its edit's own first-stage variables, which need a declared stage and a name. Given only routes,
    an edit chooses those again.

    Routes are a plan's `routes`, or a table of stays with the columns `unit, node, arrive, leave`:
    the first and last period parked at that node. A unit is on the road between its stays, and one
    with no stay remains at its depot. A parked unit connects to the node's site; where a node has
    several, name one in the columns `microgrid, bus`. The other arguments are as for `solve`.

    Routes that cannot be driven raise CaseError. The plan's bound holds for these routes alone.
    """
    return planned(case, EXACTLY, editor_of(edit, constraints), progress=False, held=routes)[0]


def editor_of(edit: Editor | None, constraints: Rules | None) -> Editor | None:
    """One function that makes every change, or None if there is none to make."""
    for name, function in ("edit", edit), ("constraints", constraints):
        if function is not None and not callable(function):
            raise TypeError(f"{name}= takes a function of the model, not {function!r}.")

    def editor(model: Model) -> object:
        if constraints:
            made = constraints(model)
            if made is None:
                raise ValueError("`constraints` must return CVXPY constraints, not None.")
            model.constraints["constraints"] = list(made) if isinstance(made, Iterable) else made
        return edit(model) if edit else None

    given = edit or constraints
    editor.__name__ = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
    return editor if given else None


def planned(
    case: Case,
    options: Options,
    editor: Editor | None,
    progress: bool | None,
    held: Plan | pd.DataFrame | None = None,
    start: Plan | None = None,
) -> tuple[Plan, Groups]:
    """The plan, and the model that has its values."""
    if not isinstance(case, Case):
        raise TypeError(f"A Case is needed, not {type(case).__name__}. Call load_case first.")
    search = PlanSearch(Goal(options.solver, options.gap), start_clock(options))
    data = from_case(case)
    if editor is None and held is None and start is None and not may_differ():
        data = without_useless_stops(data)
    leave_time_for_the_audit(search.clock, data)
    with failures_named(data):
        # As a decision, a line has limits that are true only for the power that is there now.
        statuses = first_stage.statuses_of(data, held) if isinstance(held, Plan) else {}
        groups = edited(data, editor, statuses)  # in the reader's own thread
        fixed = None if held is None else first_stage.to_hold(groups, held)
        given = None if start is None else first_stage.to_try(groups, start)
        # With no time limit the search ends with the optimum, so a start would only cost time.
        needs_a_start = options.time_limit and editor and groups.changes and data.classes

        def work() -> None:
            first = given or (_unedited_routes(data, search) if needs_a_start else None)
            search_model(groups, search, options.method, fixed, first)

        interrupted = watch(work, search, progress)
        if search.best is None:
            if interrupted:
                raise Interrupted(None)
            if search.exhausted:
                raise NumericalError
            raise SolveError(
                "No plan was found within the time limit. Allow more time, or set no limit."
            )
        method = search.method or ("compact" if options.method == "auto" else options.method)
        method = "fixed routes" if fixed else method
        search.best()
        plan = make_plan(groups, search, method, interrupted)
    if interrupted:
        raise Interrupted(plan)
    return plan, groups


def _unedited_routes(data: Data, search: PlanSearch) -> FirstStage | None:
    clock = search.clock
    unedited = PlanSearch(search.goal, clock, clock.seconds + _UNEDITED_SHARE * clock.search_left)
    groups = edited(data, None)
    with suppress(SolverError):  # a start is only an offer
        search_model(groups, unedited, "auto")
    if unedited.best is None:
        return None
    unedited.best()
    return FirstStage(read_schedule(groups))
