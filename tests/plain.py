"""What an edit means: the plain CVXPY problem of its groups and costs, solved with no shortcut."""

import warnings

import cvxpy as cp
import numpy as np

from mwtlib import SolveError, build_model, solve


def plain_optimum(case, edit):
    """inf if there is no solution, -inf if unbounded. None of the library's solver is used."""
    model = build_model(case)
    edit(model)
    problem = model.problem()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=cp.HIGHS, mip_rel_gap=1e-8, mip_feasibility_tolerance=1e-8)
        if problem.status == cp.OPTIMAL:
            return problem.value
        any_plan = cp.Problem(cp.Minimize(0), problem.constraints)
        any_plan.solve(solver=cp.HIGHS, canon_backend="SCIPY", ignore_dpp=True)
    return -np.inf if any_plan.status == cp.OPTIMAL else np.inf


def fault(case, edit, true, *, scale=1.0, gap=1e-6, **options):
    """What is wrong with the answer of `solve`, or None. `scale` is the size of one dollar."""
    try:
        plan = solve(case, edit=edit, gap=gap, progress=False, **options)
    except SolveError as error:
        is_right = np.isinf(true) and ("No plan meets" if true > 0 else "without end") in str(error)
        return None if is_right else f"{error} The optimum is {true}."
    if np.isinf(true):
        return f"{plan.status} at {plan.objective}, but the optimum is {true}."
    near = 3e-6 * abs(true) + 1e-4 * scale
    is_within_gap = true - near <= plan.objective <= true + near + gap * abs(plan.objective)
    if plan.status == "optimal" and plan.bound <= true + near and is_within_gap:
        return None
    return (
        f"{plan.status} at {plan.objective}, with a bound of {plan.bound}. The optimum is {true}."
    )
