"""Run a search in a thread, so that the caller's own is free to report, and to stop on time."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from math import inf

from mwtlib.model.data import Data
from mwtlib.plan import Plan
from mwtlib.solving.options import Options
from mwtlib.twostage import Clock, OutOfTimeError, Search, release_threads

_QUIET_SECONDS = 10.0
_REPORT_SECONDS = 3.0
_GRACE_SECONDS = 1.5  # for the dispatch: of the 2 s beyond a time limit, or of 3 s after Ctrl-C
_OVERRUN = 1.2  # times the limit: what `solve` promises, before those 2 s
_IMPORT_SECONDS = 0.5  # a command has to pay for its imports too
_AUDIT_SECONDS = 1.5e-6  # for each bus, period and scenario
_POLL_SECONDS = 0.05


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `plan` is the best plan so far, or None."""

    def __init__(self, plan: Plan | None) -> None:
        message = "There was no plan yet."
        if plan:
            message = (
                f"The best plan so far has a gap of {plan.gap:.3%}. To keep it, run this next: "
                "import sys; plan = sys.last_value.plan"
            )
        super().__init__(message)
        self.plan = plan


def start_clock(options: Options) -> Clock:
    limit = options.time_limit or inf
    return Clock(limit, _OVERRUN * limit + _GRACE_SECONDS - _IMPORT_SECONDS)


def leave_time_for_the_audit(clock: Clock, data: Data) -> None:
    clock.work_ends -= _AUDIT_SECONDS * data.buses.demand_kw.size
    clock.reserve(0)


def watch(work: Callable[[], None], search: Search, progress: bool | None) -> bool:
    """Wait for the work, as long as the clock allows. Returns whether it was interrupted."""
    clock, interrupted = search.clock, False
    due = _QUIET_SECONDS if progress is None else 0 if progress else inf
    pool = ThreadPoolExecutor(1)
    job = pool.submit(work)
    pool.submit(release_threads)
    pool.shutdown(wait=False)
    try:
        while not job.done() and clock.work_left > -2 * _POLL_SECONDS:
            try:
                wait([job], timeout=_POLL_SECONDS)
                if clock.seconds >= due and search.bound > -inf:
                    due = clock.seconds + _REPORT_SECONDS
                    _report(search)
            except KeyboardInterrupt:
                grace = 0 if interrupted else _GRACE_SECONDS
                interrupted, clock.search_ends = True, clock.seconds
                clock.work_ends = min(clock.work_ends, clock.seconds + grace)
    finally:
        if not job.done():
            clock.search_ends = clock.work_ends = -inf  # the thread is left behind, and ends soon
    if job.done() and (error := job.exception()) and not isinstance(error, OutOfTimeError):
        raise error
    return interrupted


def _report(search: Search) -> None:
    best = "no plan yet"
    if 0 < abs(search.cost) < inf:
        gap = max(search.cost - search.bound, 0) / abs(search.cost)
        best = f"best ${search.cost:,.0f}  gap {gap:.3%}"
    line = f"{search.clock.seconds:6.1f} s  bound ${search.bound:,.0f}  {best}"
    print(line, file=sys.stderr, flush=True)
