"""What is asked of a search, and when it counts as proved. And what is asked of one solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from mwtlib.twostage.program import Program

ROUNDING = 1e-6  # the solvers' precision: a smaller relative gap cannot be proved
HAIR = 5e-8  # relative: the most by which whole numbers may miss a row, since no solver mends that
_NOISE = 1e-10  # of a typical cost: what floating-point sums of many such costs leave of a zero


@dataclass(frozen=True)
class Goal:
    solver: str = "SCIP"  # or "HIGHS": for the integer programs of the first stage
    gap: float = 1e-4  # the share of the cost that may be left unproved
    negligible: float = ROUNDING  # a cost that counts as zero, so that an optimum of 0 is provable

    @property
    def inner_gap(self) -> float:
        """The gap asked of a solver: a little tighter, so that rounding cannot undo the proof."""
        return max(min(0.98 * self.gap, self.gap - ROUNDING / 2), ROUNDING / 10)

    def for_costs_near(self, usual_cost: float) -> "Goal":
        """What counts as zero depends on the unit in which the costs are given."""
        return replace(self, negligible=max(ROUNDING * min(1.0, usual_cost), _NOISE * usual_cost))

    def proves(self, cost: float, bound: float) -> bool:
        allowed = max(self.gap, ROUNDING) * abs(cost) + self.negligible
        return cost < inf and cost - bound <= allowed

    def contradicts(self, cost: float, bound: float) -> bool:
        """Whether a bound lies above a real cost by more than rounding can explain."""
        return bound > cost + 10 * (ROUNDING * abs(cost) + self.negligible)


# Is told a lower bound, and a better solution or None. It answers whether to stop.
Report = Callable[[float, np.ndarray | None], bool]


@dataclass(frozen=True)
class Task:
    program: Program
    solver: str
    gap: float
    lean: bool = False  # the relaxation is nearly whole, so SCIP's usual effort is wasted
    strict: bool = False  # rows and whole numbers are held more tightly than usual

    @property
    def tolerance(self) -> float:
        return HAIR / 10 if self.strict else ROUNDING
