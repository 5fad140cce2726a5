"""Run SCIP or HiGHS on an integer program, here or in a process of its own.

On a large program, a solver can go for many seconds without asking whether to stop. A process can
be ended at any moment, and its memory goes with it.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Queue
from threading import Thread
from typing import Any

import numpy as np

from mwtlib.twostage.errors import SolverError
from mwtlib.twostage.goal import Report, Task
from mwtlib.twostage.highs import branch_with_highs

# From so many terms on, the wait for a solver outweighs a process's start. SCIP cannot be stopped
# within a linear program, and those of a task that is not lean take seconds at a smaller size.
_OWN_PROCESS_TERMS, _OWN_PROCESS_TERMS_OF_HARD_SCIP = 60_000, 20_000
_POLL_SECONDS = 0.05


def run_solver(task: Task, report: Report) -> None:
    is_hard = task.solver == "SCIP" and not task.lean
    most = min(_OWN_PROCESS_TERMS, _OWN_PROCESS_TERMS_OF_HARD_SCIP if is_hard else np.inf)
    run = _run_in_own_process if task.program.matrix.nnz > most else _run_here
    run(task, report)


def _run_here(task: Task, report: Report) -> None:
    # A solver swallows what its callback raises. So keep that, stop, and raise it afterwards.
    raised: list[BaseException] = []

    def guarded(bound: float, x: np.ndarray | None) -> bool:
        try:
            return bool(raised) or report(bound, x)
        except BaseException as error:
            raised.append(error)
            return True

    try:
        _solver(task.solver)(task, guarded)
    finally:
        if raised:
            raise raised[0]


def _solver(name: str) -> Callable[[Task, Report], None]:
    if name != "SCIP":
        return branch_with_highs
    try:  # only now, so that HiGHS still works where SCIP does not
        from mwtlib.twostage.scip import branch_with_scip
    except (ImportError, OSError) as error:
        raise ImportError(
            f"SCIP cannot be loaded: {error}. Install PySCIPOpt again, or choose the solver HIGHS."
        ) from error
    return branch_with_scip


def _run_in_own_process(task: Task, report: Report) -> None:
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as worker; worker._serve()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # Ctrl-C must reach the parent alone. The first is for POSIX, the second for Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    messages: Queue[Any] = Queue()  # (bound, solution), then None or an error

    def converse() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), child:
            assert child.stdin and child.stdout
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            while True:
                messages.put(pickle.load(child.stdout))
        messages.put(SolverError(f"{task.solver} ended early, perhaps for lack of memory."))

    Thread(target=converse, daemon=True).start()
    try:
        while True:
            try:
                message = messages.get(timeout=_POLL_SECONDS)
            except Empty:
                message = -np.inf, None  # no news, but the caller may want to stop
            if isinstance(message, Exception):
                raise message
            if message is None or report(*message):
                return
    finally:
        child.kill()


def _serve() -> None:
    """The other end of `_run_in_own_process`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a solver may print
    task = pickle.load(sys.stdin.buffer)

    def end_with_the_parent() -> None:
        os.read(0, 1)  # returns when the parent's end of the pipe closes
        os._exit(0)

    def send(message: object) -> bool:
        pickle.dump(message, replies)
        replies.flush()
        return False

    Thread(target=end_with_the_parent, daemon=True).start()
    try:
        _run_here(task, lambda bound, x: send((bound, x)))
        send(None)
    except (SolverError, MemoryError, ImportError) as error:
        send(error)
