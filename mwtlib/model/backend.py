"""One call of SCIP or HiGHS through CVXPY, with a status and a bound that can be trusted."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP
from pyscipopt import SCIP_EVENTTYPE, Model

from mwtlib.errors import SolveError
from mwtlib.model.grid import summing
from mwtlib.model.lp import Program

Watch = Callable[[float, float], None]  # is told SCIP's best cost and its bound, as it searches

_HIGHS_FEASIBLE = 2  # kSolutionStatusFeasible


class InfeasibleError(SolveError):
    """There is no solution. Staying at home is always one, so added constraints are the cause."""

    def __str__(self) -> str:
        return "No plan meets the constraints that were added."


class OutOfTimeError(SolveError):
    """Time ended before the solver had any solution."""

    def __str__(self) -> str:
        return "No plan was found within the time limit. Allow more time, or set no limit."


@dataclass(frozen=True)
class Search:
    """How long and how far a solver may search."""

    solver: str
    gap: float
    seconds_left: Callable[[], float]
    lean: bool = False
    watch: Watch | None = None
    log: bool = False  # show HiGHS's own log, since CVXPY gives no way to watch it


class _WatchedScip(SCIP):
    def __init__(self, watch: Watch) -> None:
        self.watch = watch

    def _solve(self, model: Model, *arguments: Any) -> dict[str, Any]:  # type: ignore[override]
        def tell(model: Model, _: object) -> None:
            cost = model.getPrimalbound()
            self.watch(np.inf if model.isInfinity(cost) else cost, model.getDualbound())

        model.attachEventHandlerCallback(tell, [SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPSOLVED])
        return super()._solve(model, *arguments)


@cache
def _lean_scip() -> dict[str, int]:
    """The flow model's relaxation is nearly whole, so SCIP's usual effort is wasted on it.

    Skip the cuts and strong branching, and keep two cheap heuristics for the sake of time limits.
    """
    heuristics = [
        name for name in Model().getParams() if re.fullmatch(r"heuristics/\w+/freq", name)
    ]
    return {name: -1 for name in heuristics if not re.search("fracdiving|simplerounding", name)} | {
        "heuristics/fracdiving/freqofs": 0,
        "branching/pscost/priority": 100_000,
        "presolving/maxrounds": 3,
        "presolving/maxrestarts": 0,
        "separating/maxrounds": 0,
        "separating/maxroundsroot": 0,
        "misc/usesymmetry": 0,
    }


def _settings(search: Search) -> dict[str, Any]:
    seconds = min(search.seconds_left(), 1e20)
    if seconds <= 0:
        raise OutOfTimeError
    if search.solver == "SCIP":
        lean = _lean_scip() if search.lean else {}
        return {"scip_params": {"limits/gap": search.gap, "limits/time": seconds, **lean}}
    return {"mip_rel_gap": search.gap, "time_limit": seconds}


def _scip_bound(raw: dict[str, Any]) -> float:
    status, model = raw["scip_status"], raw["model"]
    if status == "userinterrupt":  # SCIP catches Ctrl-C itself
        raise KeyboardInterrupt
    if status in ("infeasible", "inforunbd"):
        raise InfeasibleError
    if status == "timelimit" and not model.getNSols():
        raise OutOfTimeError
    if status not in ("optimal", "gaplimit", "timelimit"):
        raise SolveError(f"SCIP stopped with the status '{status}'.")
    return float(model.getDualbound())


def _highs_bound(raw: dict[str, Any]) -> float:
    status, info = raw["model_status"], raw["info"]
    if status in ("kInfeasible", "kUnboundedOrInfeasible"):
        raise InfeasibleError
    # Out of time with no solution, HiGHS still hands back values.
    if status == "kTimeLimit" and info.primal_solution_status != _HIGHS_FEASIBLE:
        raise OutOfTimeError
    if status not in ("kOptimal", "kTimeLimit"):
        raise SolveError(f"HiGHS stopped with the status '{status}'.")
    return float(info.mip_dual_bound)


def minimise(
    cost: cp.Expression,
    constant: float,
    constraints: Sequence[cp.Constraint],
    search: Search,
    rules: Sequence[cp.Constraint] = (),
) -> float:
    """Minimise cost + constant, give the variables their values, and return a lower bound.

    `cost` must hold no constant. Each call makes a new Problem, since a used one keeps its old
    status and values when a solve fails.
    """
    # Solvers never see a constant, so it rides on a variable: their gap is then the true one.
    # As an integer, that variable also keeps SCIP's presolve on and gives HiGHS a MIP bound.
    one = cp.Variable(integer=True, bounds=[1, 1])
    problem = cp.Problem(cp.Minimize(cost + constant * one), [*constraints, *rules])
    data, chain, inverse = problem.get_problem_data(search.solver, canon_backend="SCIPY")
    is_scip = search.solver == "SCIP"
    solver = _WatchedScip(search.watch) if is_scip and search.watch else chain.solver
    raw: Any = solver.solve_via_data(data, False, search.log and not is_scip, _settings(search))
    bound = _scip_bound(raw) if is_scip else _highs_bound(raw)
    with warnings.catch_warnings():  # CVXPY calls every stop at a limit "inaccurate"
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.unpack_results(raw, chain, inverse)
    # CVXPY hides from SCIP any row without variables, even one that cannot hold.
    if any(np.max(rule.violation(), initial=0) > 1e-3 for rule in rules):
        raise InfeasibleError
    return bound


def solve_program(
    program: Program,
    search: Search,
    rules: Callable[[cp.Expression], list[cp.Constraint]] | None = None,
) -> tuple[np.ndarray, float]:
    """A solution of the program and of the rules on its columns, and a lower bound."""
    live = np.flatnonzero((program.lower != 0) | (program.upper != 0))
    live = live[np.argsort(~program.integer[live], kind="stable")]
    small = program.select(live)
    whole = int(small.integer.sum())
    x = cp.hstack(
        [
            cp.Variable(
                len(live[part]), integer=integer, bounds=[small.lower[part], small.upper[part]]
            )
            for part, integer in ((slice(whole), True), (slice(whole, None), False))
            if len(live[part])
        ]
    )
    low, high = small.row_lower, small.row_upper
    used = np.diff(small.matrix.indptr) > 0
    if (low[~used] > 0).any() or (high[~used] < 0).any():
        raise InfeasibleError
    equal = used & (low == high)
    above, below = used & ~equal & np.isfinite(low), used & ~equal & np.isfinite(high)
    constraints = [
        small.matrix[equal] @ x == low[equal],
        small.matrix[above] @ x >= low[above],
        small.matrix[below] @ x <= high[below],
    ]
    columns = summing(live, len(program.cost)).T @ x
    added = rules(columns) if rules else []
    bound = minimise(
        small.cost @ x, program.constant, [c for c in constraints if c.size], search, added
    )
    return np.asarray(columns.value), bound
