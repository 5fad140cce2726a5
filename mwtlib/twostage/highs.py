"""HiGHS, called directly so that it keeps its basis from one solve to the next."""

import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, NumericalError, OutOfTimeError, UnboundedError
from mwtlib.twostage.goal import Report, Task
from mwtlib.twostage.program import Program

_Status = highspy.HighsModelStatus
_SLOW_ROWS = 3000  # a smaller program ends so soon that it need not look at the clock


def load_highs(
    program: Program, clock: Clock | None = None, *, relax: bool = False, is_search: bool = False
) -> highspy.Highs:
    """A quiet HiGHS that holds the program. `threads` stays unset: a second value would fail."""
    highs, matrix = highspy.Highs(), program.matrix
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    integer = program.relaxed().integer if relax else program.integer
    if not integer.any():  # our own presolve has been there, and HiGHS's costs more than it saves
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which starts sooner
    status = highs.passModel(
        len(program.cost),
        len(program.row_lower),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        integer.astype(np.int32),
    )
    check_accepted(status)
    if clock:
        clock.solvers_called.add("HiGHS")
        if len(program.row_lower) > _SLOW_ROWS:

            def stop_if_due(event: Any) -> None:
                event.interrupt((clock.search_left if is_search else clock.work_left) <= 0)

            for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt:
                callback.subscribe(stop_if_due)
    return highs


def check_accepted(status: highspy.HighsStatus) -> None:
    """HiGHS raises nothing when it refuses a change, and would go on with the old program."""
    if status == highspy.HighsStatus.kError:
        raise NumericalError("HiGHS refused the program: a number in it is too large, or is NaN.")


def run_highs(highs: highspy.Highs) -> np.ndarray:
    """Solve a linear program, and return its optimum."""
    highs.run()
    if highs.getModelStatus() not in (_Status.kOptimal, _Status.kInterrupt):
        highs.clearSolver()  # a warm start can stall on rounding error
        highs.setOptionValue("presolve", "choose")
        highs.run()
        highs.setOptionValue("presolve", "off")
    _raise_for_status(highs)
    return np.array(highs.getSolution().col_value)


def branch_with_highs(task: Task, report: Report) -> None:
    highs = load_highs(task.program)
    highs.setOptionValue("mip_rel_gap", task.gap)
    highs.setOptionValue("mip_feasibility_tolerance", task.tolerance)

    def on_progress(event: Any) -> None:
        event.interrupt(report(event.data_out.mip_dual_bound, None))

    def on_solution(event: Any) -> None:
        report(-np.inf, np.array(event.data_out.mip_solution))

    highs.cbMipInterrupt.subscribe(on_progress)
    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.run()
    if highs.getModelStatus() == _Status.kInfeasible:  # beside a big M, its presolve can be wrong
        highs.setOptionValue("presolve", "off")
        highs.run()
    if highs.getModelStatus() != _Status.kInterrupt:
        _raise_for_status(highs)
    info = highs.getInfo()
    bound = info.mip_dual_bound if task.program.integer.any() else info.objective_function_value
    # Out of time with no solution, HiGHS still hands back values.
    has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
    report(bound, np.array(highs.getSolution().col_value) if has_solution else None)


def as_file(program: Program, column_names: list[str], row_names: list[str], suffix: str) -> bytes:
    """The content of an .mps or .lp file."""
    highs = load_highs(program)
    named = highs.getLp()
    named.col_names_, named.row_names_ = column_names, row_names
    check_accepted(highs.passModel(named))
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{suffix.lower()}"
        status = highs.writeModel(str(draft))
        content = draft.read_bytes() if status != highspy.HighsStatus.kError else b""
    if not content.rstrip().endswith((b"\nend", b"\nENDATA")):  # HiGHS overlooks a failed write
        raise OSError(f"The model could not be written in {draft.parents[1]}. Is that disk full?")
    # CBC knows these sections of an LP file only by their long names, and has no use for the last.
    for short, long in (b"bin", b"\nbinary\n"), (b"gen", b"\ngeneral\n"), (b"semi", b"\n"):
        content = re.sub(rb"\r?\n%b\r?\n" % short, long, content)
    return content


def release_threads() -> None:
    """Call this before a thread that ran HiGHS ends. On Windows, it could hang otherwise."""
    highspy.Highs.resetGlobalScheduler(False)


def _raise_for_status(highs: highspy.Highs) -> None:
    status = highs.getModelStatus()
    if status == _Status.kInfeasible:
        raise InfeasibleError
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        raise UnboundedError
    if status == _Status.kInterrupt:
        raise OutOfTimeError
    if status == _Status.kMemoryLimit:
        raise MemoryError
    if status not in (_Status.kOptimal, _Status.kModelEmpty):
        words = highs.modelStatusToString(status)
        raise NumericalError(f"HiGHS stopped with the status '{words}'.")
