"""`solve`: check the options, pick a method, and hand back an audited plan."""

from numbers import Real

import numpy as np

from mwtlib.case import Case
from mwtlib.model.data import Data, Schedule, from_case
from mwtlib.model.evaluation import fixed_answer
from mwtlib.model.full import solve_full
from mwtlib.model.options import Options, Rules
from mwtlib.model.refinement import refine
from mwtlib.model.results import make_plan
from mwtlib.model.routing import unit_classes
from mwtlib.model.rules import survey_rules
from mwtlib.plan import Plan

METHODS = ("auto", "full", "compact", "decomposed")
SOLVERS = ("SCIP", "HIGHS")


def _check(case: Case, method: str, solver: str, gap: float, time_limit: float | None) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"solve takes a Case, not {type(case).__name__}. Call load_case first.")
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
    if str(solver).upper() not in SOLVERS:
        raise ValueError(f"Unknown solver {solver!r}. Choose from: {', '.join(SOLVERS)}.")
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise ValueError(f"The gap is a share from 0 to below 1, such as 1e-4, not {gap!r}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"The time limit is a positive number of seconds, not {time_limit!r}.")


def _staying_home(data: Data) -> Schedule:
    stop = np.tile(data.units.depot[:, None], data.periods)
    return Schedule(stop, np.full(stop.shape, -1))


def solve(
    case: Case,
    method: str = "auto",
    solver: str = "SCIP",
    gap: float = 1e-4,
    time_limit: float | None = None,
    *,
    constraints: Rules | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find the cheapest routes and dispatch, prove them within `gap`, and audit them.

    method       "full" (the paper's equations one by one), "compact", "decomposed", or "auto"
                 for the one likely to be fastest. All have the same optimum.
    solver       "SCIP" or "HIGHS", for the routes. Dispatch for fixed routes always uses HiGHS.
    time_limit   Seconds of search. Dispatching and auditing the best routes comes on top.
    constraints  A function from the model's variables to CVXPY constraints of your own,
                 such as `lambda x: [x.connected("MG1") <= 2]`. See docs/model.md.
    progress     Show the bound and gap: always, never, or by default once a solve is long.

    Raises SolveError when there is no plan to give.
    """
    _check(case, method, solver, gap, time_limit)
    options = Options(solver.upper(), gap, time_limit or np.inf, constraints, progress)
    data = from_case(case)
    named, on_dispatch = survey_rules(data, constraints) if constraints else (frozenset(), False)
    if on_dispatch and method not in ("auto", "full"):
        raise ValueError(
            'Constraints on output, shedding or hydrogen need method="full" or "auto".'
        )

    has_choices = len(data.units.depot) > 0 and len(data.sites.bus) > 0
    if method == "full" or on_dispatch or (constraints and not has_choices):
        answer = solve_full(data, options, rules_on_dispatch=on_dispatch)
        return make_plan(data, answer, "full", options)
    if not has_choices:
        method = "compact" if method == "auto" else method
        return make_plan(data, fixed_answer(data, _staying_home(data)), method, options)
    answer, method = refine(data, unit_classes(data, named), method, options)
    return make_plan(data, answer, method, options)
