"""What the caller asked of one solve, and its clock."""

import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import cvxpy as cp

    from mwtlib.model.rules import Variables

Rules = Callable[["Variables"], "Iterable[cp.Constraint] | cp.Constraint"]

ROUNDING = 1e-6  # the solvers' precision: a smaller relative gap cannot be proved
_QUIET_SECONDS = 10.0
_REPORT_SECONDS = 2.0


@dataclass
class Options:
    solver: str = "SCIP"
    gap: float = 0.0
    time_limit: float = float("inf")
    rules: Rules | None = None
    progress: bool | None = False
    started: float = field(default_factory=time.perf_counter)
    _reported: float = 0.0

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

    def report(self, cost: float, bound: float) -> None:
        """Show how far the proof has come: always if asked, and by default once it takes long."""
        now = self.seconds
        due = now > max(_QUIET_SECONDS, self._reported + _REPORT_SECONDS)
        if self.progress or (self.progress is None and due):
            self._reported = now
            plan = "no plan yet"
            if 0 < cost < float("inf"):
                plan = f"best plan ${cost:,.0f}  gap {(cost - bound) / cost:.3%}"
            print(f"{now:6.1f} s  bound ${max(bound, 0):,.0f}  {plan}", file=sys.stderr, flush=True)
