"""`solve` and `evaluate`: pick the way, watch the clock, and hand back an audited plan."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from mwtlib.case import Case
from mwtlib.errors import SolveError
from mwtlib.model.data import from_case
from mwtlib.plan import Plan
from mwtlib.solving.extreme_numbers import extremes_named
from mwtlib.solving.make_plan import make_plan
from mwtlib.solving.memory import shortage_named
from mwtlib.solving.options import Options
from mwtlib.solving.searching import (
    Editor,
    Request,
    can_accelerate,
    search_accelerated,
    search_open_model,
)
from mwtlib.solving.timekeeping import Interrupted, leave_time_for_the_audit, start_clock
from mwtlib.twostage import NumericalError

if TYPE_CHECKING:  # CVXPY takes a second to import, and the accelerator does not need it
    from mwtlib.editing.model import Model

Rules = Callable[["Model"], Any]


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
    accelerate: bool = Options.accelerate,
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
    accelerate   False builds and solves the CVXPY model of equations.py even with no edit.
    start        A plan whose first stage is tried first. If it is feasible, the result is never
                 worse. With an edit and a time limit, the default is the unedited model's routes.

    Raises SolveError when there is no plan to give. After Ctrl-C, the KeyboardInterrupt has the
    best plan so far as its `plan`, or None.
    """
    options = Options(method, solver, gap, time_limit, accelerate)
    if start is not None and not isinstance(start, Plan):
        raise TypeError(f"start= takes a Plan, not {type(start).__name__}.")
    return _plan(case, Request(options, editor_of(edit, constraints), progress, start=start))


def evaluate(
    case: Case,
    routes: Plan | pd.DataFrame,
    *,
    edit: Editor | None = None,
    constraints: Rules | None = None,
    accelerate: bool = Options.accelerate,
) -> Plan:
    """Keep what was decided first, and find the best dispatch in each of the case's scenarios.

    Of a `Plan`, all of the first stage is held: its routes, the statuses of its switched lines, and
    its edit's own first-stage variables. Given only routes, an edit chooses those again.

    Routes are a plan's `routes`, or a table of stays with the columns `unit, node, arrive, leave`:
    the first and last period parked at that node. A unit is on the road between its stays, and one
    with no stay remains at its depot. A parked unit connects to the node's site; where a node has
    several, name one in the columns `microgrid, bus`. The other arguments are as for `solve`.

    Routes that cannot be driven raise CaseError. The plan's bound holds for these routes alone.
    """
    options = Options(solver="HIGHS", gap=0, accelerate=accelerate)
    return _plan(case, Request(options, editor_of(edit, constraints), progress=False, held=routes))


def editor_of(edit: Editor | None, constraints: Rules | None) -> Editor | None:
    """One function that makes every change, or None if there is none to make."""
    for name, function in ("edit", edit), ("constraints", constraints):
        if function is not None and not callable(function):
            raise TypeError(f"{name}= takes a function of the model, not {function!r}.")

    def editor(model: "Model") -> object:
        if constraints:
            made = constraints(model)
            if made is None:
                raise ValueError("`constraints` must return CVXPY constraints, not None.")
            model.constraints["constraints"] = list(made) if isinstance(made, Iterable) else made
        if edit:
            return edit(model)
        return None

    given = edit or constraints
    editor.__name__ = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
    return editor if given else None


def _plan(case: Case, request: Request) -> Plan:
    if not isinstance(case, Case):
        raise TypeError(f"A Case is needed, not {type(case).__name__}. Call load_case first.")
    options = request.options
    clock = start_clock(options)
    data = from_case(case)
    leave_time_for_the_audit(clock, data)
    search = search_accelerated if can_accelerate(data, request) else search_open_model
    with shortage_named(data), extremes_named(data):
        outcome = search(data, request, clock)
        if outcome.answer is None:
            if outcome.interrupted:
                raise Interrupted(None)
            if outcome.search.exhausted:
                raise NumericalError("Rounding error misled the solver. Try the other one.")
            raise SolveError(
                "No plan was found within the time limit. Allow more time, or set no limit."
            )
        method = outcome.search.method if request.held is None else "fixed routes"
        plan = make_plan(data, outcome, method or options.method)
    if outcome.interrupted:
        raise Interrupted(plan)
    return plan
