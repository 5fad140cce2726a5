"""The second stage as linear programs, solved again for each first stage that is tried."""

from dataclasses import dataclass

import highspy
import numpy as np

from mwtlib.twostage.batching import Batch, batches
from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import InfeasibleError, NumericalError
from mwtlib.twostage.highs import check_accepted, load_highs, run_highs
from mwtlib.twostage.program import Program

_MARGIN = 1e-7  # added to a row that has to give way, so that rounding cannot close it again


@dataclass
class Recourse:
    """The second stage's answer to one first stage.

    Where it has no solution, the linked rows give way by as little as they can, and `values` and
    `duals` belong to that looser program. Duals give true cuts, whichever sides they came from.
    """

    values: np.ndarray  # (columns,)
    duals: np.ndarray  # (rows,)
    violations: np.ndarray  # (rows,): how far each has given way
    violation_duals: np.ndarray  # (rows,): how the least violation changes with each side


class Subproblems:
    """Each batch keeps its solver, and starts from its last basis."""

    def __init__(self, program: Program, linked: np.ndarray, clock: Clock) -> None:
        """`linked` masks the rows that also hold first-stage columns."""
        self.program, self._clock = program, clock
        self._solvers = [
            _BatchSolver(batch, linked[batch.rows], clock) for batch in batches(program.relaxed())
        ]

    def solve(self, taken: np.ndarray) -> Recourse:
        """The optimum, once the first stage has `taken` this much from each row."""
        whole = Recourse(np.zeros(len(self.program.cost)), *np.zeros((3, len(taken))))
        for solver in self._solvers:
            self._clock.check()
            batch = solver.batch
            part = solver.solve(taken[batch.rows])
            whole.values[batch.columns] = part.values
            whole.duals[batch.rows] = batch.row_scale * part.duals
            whole.violations[batch.rows] = part.violations
            whole.violation_duals[batch.rows] = part.violation_duals
        return whole


class _BatchSolver:
    def __init__(self, batch: Batch, linked: np.ndarray, clock: Clock) -> None:
        self.batch, self._linked, self._clock = batch, np.flatnonzero(linked), clock
        self._highs = load_highs(batch.program, clock)
        self._least_violation: highspy.Highs | None = None  # loaded when it is first needed
        self._taken = np.zeros(len(batch.rows))
        self._last: Recourse | None = None

    def solve(self, taken: np.ndarray) -> Recourse:
        if self._last is not None and np.array_equal(taken, self._taken):
            return self._last
        violations, violation_duals = np.zeros((2, len(taken)))
        self._set_sides(self._highs, taken, violations)
        try:
            values = run_highs(self._highs)
        except InfeasibleError:
            violations, violation_duals = self._violations(taken)
            self._set_sides(self._highs, taken, violations + _MARGIN)
            try:
                values = run_highs(self._highs)
            except InfeasibleError:
                raise NumericalError("A second stage is badly scaled.") from None
        duals = np.array(self._highs.getSolution().row_dual)
        self._taken, self._last = taken, Recourse(values, duals, violations, violation_duals)
        return self._last

    def _violations(self, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Break the linked rows as little as possible. InfeasibleError if even that cannot help."""
        program = self.batch.program
        if self._least_violation is None:
            linked = np.isin(np.arange(len(taken)), self._linked)
            self._least_violation = load_highs(program.least_violation(linked), self._clock)
        self._set_sides(self._least_violation, taken, np.zeros(len(taken)))
        values = run_highs(self._least_violation)[: len(program.cost)]
        return program.violations(values, taken), np.array(
            self._least_violation.getSolution().row_dual
        )

    def _set_sides(self, highs: highspy.Highs, taken: np.ndarray, slack: np.ndarray) -> None:
        program, rows = self.batch.program, self._linked
        lower = (program.row_lower - taken - slack)[rows]
        upper = (program.row_upper - taken + slack)[rows]
        check_accepted(highs.changeRowsBounds(len(rows), rows, lower, upper))  # type: ignore[attr-defined]
