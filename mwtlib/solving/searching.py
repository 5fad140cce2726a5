"""Search with the accelerator or with the CVXPY model, from a start or with decisions held."""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mwtlib.auditing.itineraries import complete_routes
from mwtlib.editing.equations_file import may_differ
from mwtlib.errors import CaseError, Problem, SolveError
from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.extreme_numbers import with_moderate_prices
from mwtlib.solving.fast import search_unedited
from mwtlib.solving.make_plan import Outcome
from mwtlib.solving.options import Options
from mwtlib.solving.solution import Answer, Schedule, schedule_of
from mwtlib.solving.timekeeping import watch
from mwtlib.twostage import Clock, Search, SolverError

if TYPE_CHECKING:
    from mwtlib.editing.model import Model

Editor = Callable[["Model"], object]
_UNEDITED_SHARE = 0.25  # of the time limit, for finding the unedited model's routes


@dataclass(frozen=True)
class Request:
    options: Options
    editor: Editor | None
    progress: bool | None
    held: Plan | pd.DataFrame | None = None  # a whole first stage, or only routes
    start: Plan | None = None


def can_accelerate(data: Data, request: Request) -> bool:
    """The accelerator knows only the paper's model, whose scenarios differ only in their wind."""
    options = request.options
    if request.editor or not options.accelerate or options.method == "full":
        return False
    if not data.only_wind_differs:
        return False
    edit = request.held.edit if isinstance(request.held, Plan) else None
    if edit and (edit.first_stage or edit.in_service is not None):
        return False  # it has more to hold than its routes
    if not may_differ():
        return True
    from mwtlib.solving.building import edited  # CVXPY takes a second to import

    return not edited(data, None).changes


def search_accelerated(data: Data, request: Request, clock: Clock) -> Outcome:
    options = request.options
    held = None if request.held is None else routes_of(data, request.held, "plan")
    start = None if request.start is None else routes_of(data, request.start, "start")

    def work(priced: Data, search: Search[Answer]) -> None:
        if start is not None:
            first = Search[Answer](search.goal, clock)
            search_unedited(priced, first, options.method, start)
            assert first.best is not None
            search.offer(first.cost, first.best)
        search_unedited(priced, search, options.method, held)

    for priced in with_moderate_prices(data):
        search = Search[Answer](options.goal, clock)
        interrupted = watch(partial(work, priced, search), search, request.progress)
        answer = search.best() if search.best else None
        is_lowered = priced.buses.shed_cost != data.buses.shed_cost
        if answer is None or not answer.operation.shed_kw[is_lowered].any():
            break
    return Outcome("accelerator", search, answer, interrupted)


def search_open_model(data: Data, request: Request, clock: Clock) -> Outcome:
    from mwtlib.solving import first_stage
    from mwtlib.solving.building import edited
    from mwtlib.solving.first_stage import FirstStage
    from mwtlib.solving.open_model import search_model
    from mwtlib.solving.read_solution import waived_groups

    options, name = request.options, "CVXPY model"
    held_plan = request.held if isinstance(request.held, Plan) else None
    statuses = first_stage.statuses_of(data, held_plan) if held_plan else None
    groups = edited(data, request.editor, statuses)  # in the reader's own thread
    waived = waived_groups(groups)
    held = given = None
    if request.held is not None:
        routes = routes_of(data, request.held, "plan", waived)
        held = FirstStage(
            routes, first_stage.values_to_hold(groups, held_plan) if held_plan else {}
        )
        first_stage.warn_of_free_decisions(groups, held, from_plan=bool(held_plan))
    if plan := request.start:
        routes = routes_of(data, plan, "start", waived)
        given = FirstStage(routes, first_stage.values_that_fit(groups, plan))
    # With no time limit the search ends with the optimum, so a start would only cost time.
    tries_unedited = bool(not plan and groups.changes and options.time_limit and len(data.classes))
    accelerates_start = options.accelerate and data.only_wind_differs
    if tries_unedited and accelerates_start:
        name += " (started from the accelerator's routes)"
    search = Search[Answer](options.goal, clock)

    def unedited_start() -> FirstStage | None:
        until = clock.seconds + _UNEDITED_SHARE * clock.search_left
        first = Search[Answer](options.goal, clock, until=until)
        with suppress(SolverError):  # a start is only an offer
            if accelerates_start:
                search_unedited(data, first, "auto", None)
            elif request.editor:
                search_model(edited(data, None), first, "auto")
        return FirstStage(first.best().schedule) if first.best else None

    def work() -> None:
        start = unedited_start() if tries_unedited else given
        search_model(groups, search, options.method, held, start)

    try:
        interrupted = watch(work, search, request.progress)
    except SolveError as error:
        if held and "No plan meets" in str(error):
            what = "plan's whole first stage is" if held_plan else "routes are"
            raise SolveError(f"{error} The {what} held, which may be the cause.") from None
        raise
    return Outcome(name, search, search.best() if search.best else None, interrupted)


def routes_of(
    data: Data, given: Plan | pd.DataFrame, argument: str, waived: Container[str] = ()
) -> Schedule:
    """Routes that can be driven. `argument` is the name under which the reader gave a plan."""
    if not isinstance(given, Plan):
        return schedule_of(data, complete_routes(data.case, given, waived))
    try:
        return routes_of(data, given.routes, argument, waived)
    except CaseError as error:
        reason = error.problems[0].message.rstrip(".")
        message = f"the routes of the plan for {given.name} do not fit the case {data.case.name}"
        mend = "Give a plan for a case with the same units, periods and roads"
        raise CaseError(Problem(argument, f"{message}: {reason}", mend)) from None
