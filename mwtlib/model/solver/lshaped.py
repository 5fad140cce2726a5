"""The multi-cut L-shaped method: on the master's relaxation, and then in integers."""

import numpy as np

from mwtlib.model.options import Clock, InfeasibleError, Options, OutOfTimeError
from mwtlib.model.solver.cuts import SecondStage, TwoStage
from mwtlib.model.solver.highs import load_highs, run_highs
from mwtlib.model.solver.milp import Listener, Task, solve_milp
from mwtlib.model.solver.program import Program

_LARGE_MASTER = 1000  # integer variables


class LShaped:
    """The master with the cuts so far, the best whole solution, and the bound."""

    def __init__(
        self, problem: TwoStage, options: Options, clock: Clock, listener: Listener
    ) -> None:
        self.problem, self.options, self.clock, self.listener = problem, options, clock, listener
        self.best, self.cost, self.bound = np.zeros(0), np.inf, -np.inf
        started = clock.seconds
        self.second_stage = SecondStage(problem, clock)
        self.master = master = self.second_stage.master
        self.relaxation = load_highs(master, clock, relax=True)
        ends = np.where(problem.whole, master.upper[: problem.first], master.lower[: problem.first])
        self.cut_at(np.where(np.isfinite(ends), ends, 0))
        clock.reserve(4 * (clock.seconds - started))

    def solve(self) -> np.ndarray:
        """The best first stage found. The listener is told the bound."""
        x = self.cut_relaxation()
        try:
            self.branch()
        except OutOfTimeError:
            if not len(self.best):  # smaller counts than the relaxation's can often be met
                return np.floor(x[: self.problem.first] + 1e-6)
        return self.best

    @property
    def closed(self) -> bool:
        slack = self.options.inner_gap * abs(self.cost) + 1e-7
        return self.cost < np.inf and self.cost - self.bound <= slack

    def cut_at(self, x: np.ndarray, against: np.ndarray | None = None) -> float:
        """The true cost of x. Adds the cuts found there that cut off the point `against`."""
        cost, matrix, lower = self.second_stage.cuts(x)
        if against is not None:
            chosen = matrix @ against < lower - 1e-6
            matrix, lower = matrix[chosen], lower[chosen]
        upper = np.full(len(lower), np.inf)
        self.master = self.master.with_rows(matrix, lower, upper)
        self.relaxation.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        return cost

    def offer(self, x: np.ndarray) -> float:
        """Cut at a whole solution of the master, and keep it if it is the best."""
        first = self.problem.filled(x)
        cost = self.cut_at(first, x)
        if cost < self.cost:
            self.best, self.cost = first, cost
            self.listener(self.bound, first)
        return cost

    def solve_relaxation(self) -> tuple[np.ndarray, float]:
        x = run_highs(self.relaxation)
        value = self.master.value(x)
        self.bound = max(self.bound, value)
        self.listener(self.bound, None)
        return x, value

    def cut_relaxation(self) -> np.ndarray:
        """Cut until the relaxation is nearly exact, or half of the time is gone.

        Cuts are taken part-way from the best point so far to the new one, which stops the zigzag.
        """
        x = centre = self.solve_relaxation()[0]
        centre_cost = self.cut_at(centre, centre)
        while self.clock.search_left > self.clock.seconds:
            before, rows = self.bound, len(self.master.row_lower)
            x, value = self.solve_relaxation()
            if self.closed or centre_cost - value <= self.options.inner_gap / 3 * abs(value) + 1e-7:
                break
            stalled = value <= before + 1e-9 * abs(value)
            if abs(x - x.round())[self.master.integer].max(initial=0) < 1e-6:
                point, cost = x, self.offer(x)
            else:
                point = x if stalled else (x + centre) / 2
                cost = self.cut_at(point, x)
            if cost < centre_cost:
                centre, centre_cost = point, cost
            if stalled and len(self.master.row_lower) == rows:
                break
        return x

    def branch(self) -> None:
        """Search ever further from the relaxation, and cut at each solution, to close the gap."""
        margin, finest = (
            1 + 3 * self.options.inner_gap * abs(self.bound),
            self.options.inner_gap / 2,
        )
        while not self.closed:
            program, beyond = self._near_relaxation(margin)
            gap = max(finest, self._affordable_gap(program))
            self._search(program, gap, beyond)
            if (
                beyond >= self.cost
                and gap == finest
                and self.master.matrix.shape == program.matrix.shape
            ):
                return  # no new cut: only rounding error is left
            margin *= 4

    def _near_relaxation(self, margin: float) -> tuple[Program, float]:
        """The master without the choices that cost more than `margin` above its relaxation, and
        the least that a solution with one of those could cost."""
        _, floor = self.solve_relaxation()
        margin = min(margin, self.cost - floor + 1)
        reduced = np.zeros(len(self.master.cost))
        whole = np.flatnonzero(self.problem.whole)  # these move by 1 or more, if at all
        reduced[whole] = np.array(self.relaxation.getSolution().col_dual)[whole]
        far = abs(reduced) > margin
        at = np.where(reduced > 0, self.master.lower, self.master.upper)
        return self.master.fixing(far, at), floor + margin if far.any() else np.inf

    def _affordable_gap(self, program: Program) -> float:
        """A large master is solved roughly at first, so that a plan and its cuts come early."""
        if (program.integer & (program.lower < program.upper)).sum() < _LARGE_MASTER:
            return 0.0
        return (self.cost - self.bound) / abs(self.cost) / 3 if self.cost < np.inf else 0.005

    def _search(self, program: Program, gap: float, beyond: float) -> None:
        def hear(bound: float, _: np.ndarray | None) -> bool:
            self.bound = max(self.bound, min(bound, beyond, self.cost))
            return self.listener(self.bound, None)

        try:
            self.offer(solve_milp(Task(program, self.options.solver, gap, lean=True), hear)[0])
        except InfeasibleError:
            if beyond == np.inf:
                raise
            hear(np.inf, None)
