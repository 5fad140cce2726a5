"""The two ways to search: the accelerator, and the CVXPY model. And what each starts from."""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mwtlib.auditing.itineraries import complete_routes
from mwtlib.errors import CaseError, Problem
from mwtlib.model.data import Answer, Data, Schedule, schedule_of, statuses_of
from mwtlib.plan import Plan
from mwtlib.solving.extreme_numbers import with_moderate_prices
from mwtlib.solving.fast import search_unedited
from mwtlib.solving.make_plan import Outcome
from mwtlib.solving.options import Options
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
    routes: pd.DataFrame | None = None  # to be held
    start: Plan | None = None


def search_accelerated(data: Data, request: Request, clock: Clock) -> Outcome:
    options = request.options
    held = None if request.routes is None else _drivable(data, request.routes)
    start = None if request.start is None else routes_of_plan(data, request.start, "start")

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
        if answer is None or not answer.operation.shed_kw[:, is_lowered].any():
            break
    return Outcome("accelerator", search, answer, interrupted)


def search_open_model(data: Data, request: Request, clock: Clock) -> Outcome:
    from mwtlib.editing.groups import Groups
    from mwtlib.editing.older_shapes import edited
    from mwtlib.solving.open_model import Choice, search_model
    from mwtlib.solving.read_solution import waived_groups

    options, plan, name = request.options, request.start, "CVXPY model"
    groups = edited(data, request.editor or (lambda _: None))  # in the reader's own thread
    waived = waived_groups(groups)
    held = given = None
    if request.routes is not None:
        held = Choice(_drivable(data, request.routes, waived), {})
    if plan is not None:
        given = Choice(routes_of_plan(data, plan, "start", waived), statuses_of(data, plan))
    # With no time limit the search ends with the optimum, so a start would only cost time.
    tries_unedited = bool(not plan and request.editor and options.time_limit and len(data.classes))
    if tries_unedited and options.accelerate:
        name += " (started from the accelerator's routes)"
    search = Search[Answer](options.goal, clock)

    def unedited_start() -> Choice | None:
        until = clock.seconds + _UNEDITED_SHARE * clock.search_left
        first = Search[Answer](options.goal, clock, until=until)
        with suppress(SolverError):  # a start is only an offer
            if options.accelerate:
                search_unedited(data, first, "auto", None)
            else:
                search_model(Groups(data), first, "auto")
        return Choice(first.best().schedule, {}) if first.best else None

    def work() -> None:
        start = unedited_start() if tries_unedited else given
        search_model(groups, search, options.method, held, start)

    interrupted = watch(work, search, request.progress)
    return Outcome(name, search, search.best() if search.best else None, interrupted)


def _drivable(data: Data, routes: pd.DataFrame, waived: Container[str] = ()) -> Schedule:
    return schedule_of(data, complete_routes(data.case, routes, waived))


def routes_of_plan(data: Data, plan: Plan, argument: str, waived: Container[str] = ()) -> Schedule:
    """`argument` is the name under which the reader gave the plan."""
    try:
        return _drivable(data, plan.routes, waived)
    except CaseError as error:
        reason = error.problems[0].message.rstrip(".")
        message = f"the routes of the plan for {plan.name} do not fit the case {data.case.name}"
        mend = "Give a plan for a case with the same units, periods and roads"
        raise CaseError(Problem(argument, f"{message}: {reason}", mend)) from None
