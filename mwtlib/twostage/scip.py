"""SCIP, called directly so that it reports as it goes and stops when it is told to."""

import re
from functools import cache
from typing import Any

import numpy as np
import pyscipopt

from mwtlib.twostage.errors import InfeasibleError, NumericalError, UnboundedError
from mwtlib.twostage.goal import Report, Task
from mwtlib.twostage.program import Program

_Event = pyscipopt.SCIP_EVENTTYPE


def branch_with_scip(task: Task, report: Report) -> None:
    model, variables = _load(task.program)
    model.hideOutput()
    model.setParams({"limits/gap": task.gap, "numerics/feastol": task.tolerance})
    model.setParam("misc/catchctrlc", False)
    if task.lean:
        model.setParams(_lean_settings())

    def tell(*, with_solution: bool) -> bool:
        values, bound = None, model.getDualbound()
        if with_solution:
            best = model.getBestSol()
            values = np.array([model.getSolVal(best, variable) for variable in variables])
        return report(-np.inf if model.isInfinity(abs(bound)) else bound, values)

    def on_event(_: object, event: Any) -> None:
        must_stop = tell(with_solution=event.getType() == _Event.BESTSOLFOUND)
        if must_stop and model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:  # there it cannot
            model.interruptSolve()

    events = [_Event.NODESOLVED, _Event.LPSOLVED, _Event.BESTSOLFOUND]
    model.attachEventHandlerCallback(on_event, events)
    try:
        _optimise(model)
        tell(with_solution=model.getNSols() > 0)
    finally:
        model.freeProb()  # the handler and the model hold each other, so neither is collected soon


def _optimise(model: pyscipopt.Model) -> None:
    try:
        model.optimizeNogil()
    except MemoryError:
        raise
    except Exception as error:  # PySCIPOpt has no classes for SCIP's errors
        raise NumericalError(f"{error}") from error
    status = model.getStatus()
    if status == "infeasible":
        raise InfeasibleError
    if status in ("unbounded", "inforunbd"):
        raise UnboundedError
    if status not in ("optimal", "gaplimit", "userinterrupt"):
        raise NumericalError(f"SCIP stopped with the status '{status}'.")


def _load(program: Program) -> tuple[pyscipopt.Model, list[pyscipopt.Variable]]:
    model, matrix = pyscipopt.Model(), program.matrix
    lowers, uppers, row_lowers, row_uppers = (
        limits.clip(-model.infinity(), model.infinity()).tolist()
        for limits in (program.lower, program.upper, program.row_lower, program.row_upper)
    )
    columns = zip(program.cost.tolist(), lowers, uppers, program.integer, strict=True)
    variables = [
        model.addVar(vtype="I" if integer else "C", lb=lower, ub=upper, obj=cost)
        for cost, lower, upper, integer in columns
    ]
    # Each row is made from a dictionary, which is many times quicker than adding up its terms.
    keys = [pyscipopt.scip.Term(variable) for variable in variables]
    key_of_term, factors = [keys[j] for j in matrix.indices], matrix.data.tolist()
    rows = zip(matrix.indptr[:-1], matrix.indptr[1:], row_lowers, row_uppers, strict=True)
    for start, end, lower, upper in rows:
        terms = dict(zip(key_of_term[start:end], factors[start:end], strict=True))
        model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(terms), lower, upper))
    model.addObjoffset(program.constant)  # so that the gap is the true one
    return model, variables


@cache
def _lean_settings() -> dict[str, int]:
    """No cuts or strong branching, and two cheap heuristics for the sake of time limits."""
    names = pyscipopt.Model().getParams()
    heuristics = [name for name in names if re.fullmatch(r"heuristics/\w+/freq", name)]
    unwanted = [name for name in heuristics if not re.search("fracdiving|simplerounding", name)]
    return dict.fromkeys(unwanted, -1) | {
        "heuristics/fracdiving/freqofs": 0,
        "branching/pscost/priority": 100_000,
        "presolving/maxrounds": 3,
        "presolving/maxrestarts": 0,
        "separating/maxrounds": 0,
        "separating/maxroundsroot": 0,
        "misc/usesymmetry": 0,
    }
