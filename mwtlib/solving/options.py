"""What the caller asked of one solve."""

from dataclasses import dataclass
from numbers import Real

METHODS = ("auto", "full", "compact", "decomposed")
SOLVERS = ("SCIP", "HIGHS")


@dataclass(frozen=True)
class Options:
    """The arguments of `solve`, with their defaults."""

    method: str = "auto"
    solver: str = "SCIP"
    gap: float = 1e-4
    time_limit: float | None = None

    def __post_init__(self) -> None:
        method, solver, gap, limit = self.method, self.solver, self.gap, self.time_limit
        if method not in METHODS:
            raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
        if str(solver).upper() not in SOLVERS:
            raise ValueError(f"Unknown solver {solver!r}. Choose from: {', '.join(SOLVERS)}.")
        if not (isinstance(gap, Real) and 0 <= gap < 1):
            raise ValueError(f"The gap is a share from 0 to below 1, such as 1e-4, not {gap!r}.")
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise ValueError(f"The time limit is a positive number of seconds, not {limit!r}.")
        object.__setattr__(self, "solver", solver.upper())
