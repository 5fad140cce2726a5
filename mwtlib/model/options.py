"""What the caller asked of one solve, and its clock."""

import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mwtlib.model.backend import Search, Watch

if TYPE_CHECKING:
    import cvxpy as cp

    from mwtlib.model.rules import Variables

Rules = Callable[["Variables"], "Iterable[cp.Constraint] | cp.Constraint"]

ROUNDING = 1e-6  # the solvers' precision: a smaller relative gap cannot be proved
_QUIET_SECONDS = 10.0
_REPORT_SECONDS = 3.0


@dataclass
class Options:
    solver: str = "SCIP"
    gap: float = 0.0
    time_limit: float = np.inf
    rules: Rules | None = None
    progress: bool | None = False
    started: float = field(default_factory=time.perf_counter)
    _reported: float = -np.inf
    _bound: float = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    @property
    def inner_gap(self) -> float:
        """The gap asked of a solver: a little tighter, so that rounding cannot undo the proof."""
        return max(0.98 * self.gap, ROUNDING / 10)

    def proves(self, cost: float, bound: float) -> bool:
        return cost - bound <= max(self.gap, ROUNDING) * cost + ROUNDING

    def search(self, gap: float, *, lean: bool, watch: Watch | None = None) -> Search:
        """The terms for one call of the solver."""
        watch = None if self.progress is False else watch or self.report
        return Search(self.solver, gap, lambda: self.seconds_left, lean, watch, bool(self.progress))

    def report(self, cost: float, bound: float) -> None:
        """Show how far the proof has come: from the start if asked, else once it takes long."""
        now, self._bound = self.seconds, max(self._bound, bound)
        quiet = _QUIET_SECONDS if self.progress is None else 0 if self.progress else np.inf
        if now < max(quiet, self._reported + _REPORT_SECONDS):
            return
        self._reported = now
        best = "no plan yet"
        if 0 < cost < np.inf:
            best = f"best ${cost:,.0f}  gap {max(1 - self._bound / cost, 0):.3%}"
        print(f"{now:6.1f} s  bound ${self._bound:,.0f}  {best}", file=sys.stderr, flush=True)
