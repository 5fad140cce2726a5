"""The ways in which a solve can end without an answer."""


class SolverError(Exception):
    """The base of those below."""


class InfeasibleError(SolverError):
    """A program has no solution."""


class UnboundedError(SolverError):
    """A program's cost can fall without end, if it has any solution. That may not be known."""


class NumericalError(SolverError):
    """A solver's answer did not hold up."""


class OutOfTimeError(SolverError):
    """Time ended before the work did."""
