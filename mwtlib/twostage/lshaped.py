"""The multi-cut L-shaped method, which is Benders decomposition for two-stage programs.

A master chooses the first stage, and knows the second stage only by the cuts found so far. Its
optimum is a lower bound. The second stage is solved at the master's choice, which gives a real cost
and new cuts. We do this in two phases (McDaniel and Devine 1977): first on the master's linear
relaxation, where a round is cheap, and then in integers. The second stage is always relaxed to a
linear program, so with integers there the result is a bound, and a first stage worth trying.
"""

from contextlib import suppress

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.cuts import SecondStage
from mwtlib.twostage.errors import InfeasibleError, OutOfTimeError
from mwtlib.twostage.goal import ROUNDING, Goal, Report, Task
from mwtlib.twostage.master import Master, Relaxed
from mwtlib.twostage.milp import is_whole, solve_milp
from mwtlib.twostage.problem import TwoStage
from mwtlib.twostage.program import Program

# These change only the speed. They were set on the cases of the benchmark.
_LARGE_MASTER = 1000  # free integer columns: from here on, the master is solved roughly at first
_FIRST_GAP = 0.004  # for such a master, while there is no solution to measure the gap by
_RELAXATION_GAP = 3e-4  # the first phase is cheap, so it goes this far even if the goal is wider
_MARGIN_GROWTH = 4
_SETUPS_RESERVED = 4  # a full second stage takes about this many times as long as our setup
_TINY_COST = 1e-7


class LShaped:
    """The master with the cuts so far, the best whole first stage, its cost, and the bound."""

    def __init__(self, problem: TwoStage, goal: Goal, clock: Clock, report: Report) -> None:
        self.problem, self.goal, self.clock, self.report = problem, goal, clock, report
        self.best: np.ndarray | None = None
        self.cost, self.bound = np.inf, -np.inf
        self._must_stop = False
        started = clock.seconds
        self.second_stage = SecondStage(problem, clock)
        self.master = Master(self.second_stage.master, problem.first_columns, clock)

        # A first cut, with one unit at each place, tells the master what can be saved at all.
        first, program, rank = slice(problem.first_columns), problem.program, problem.steps.rank
        corner = np.where(
            problem.implied_integer & (rank <= 1), program.upper[first], program.lower[first]
        )
        self._cut_at(np.where(np.isfinite(corner), corner, 0))
        clock.reserve(_SETUPS_RESERVED * (clock.seconds - started))

    def solve(self) -> np.ndarray:
        """The best first stage found. The bound is reported as it rises."""
        x = self._cut_relaxation()
        with suppress(OutOfTimeError):
            self._branch()
        if self.best is None:  # smaller counts than the relaxation's can often be met
            return np.floor(x[: self.problem.first_columns] + ROUNDING)
        return self.best

    @property
    def _is_closed(self) -> bool:
        allowed = self.goal.inner_gap * abs(self.cost) + _TINY_COST
        return self.cost < np.inf and self.cost - self.bound <= allowed

    def _cut_at(self, x: np.ndarray, master_solution: np.ndarray | None = None) -> float:
        """The true cost of x. Adds its cuts, or only those that a solution of the master breaks."""
        cuts = self.second_stage.cuts_at(x)
        useful = np.ones(len(cuts.lower), bool)
        if master_solution is not None:
            useful = cuts.matrix @ master_solution < cuts.lower - ROUNDING
        self.master.add_cuts(cuts.matrix[useful], cuts.lower[useful])
        return cuts.cost

    def _try(self, x: np.ndarray, master_solution: np.ndarray) -> float:
        """Cut at a whole first stage, and keep it if it is the best."""
        first = self.problem.rounded(x)
        cost = self._cut_at(first, master_solution)
        if cost < self.cost:
            self.best, self.cost = first, cost
            self.report(self.bound, first)
        return cost

    def _solve_relaxation(self) -> Relaxed:
        relaxed = self.master.solve()
        self.bound = max(self.bound, relaxed.bound)
        self._must_stop = self.report(self.bound, None)
        return relaxed

    def _cut_relaxation(self) -> np.ndarray:
        """The first phase: cut until the relaxation is nearly exact, or half the time is gone."""
        wanted_gap, least_cost = min(self.goal.inner_gap / 3, _RELAXATION_GAP), np.inf
        while True:
            size_before, relaxed = self.master.size, self._solve_relaxation()
            x, enough = relaxed.x, relaxed.bound + wanted_gap * abs(relaxed.bound) + _TINY_COST
            if least_cost <= enough or self._is_closed or self._must_stop:
                return x
            if is_whole(self.master.first_stage, x[: self.problem.first_columns]):
                least_cost = min(least_cost, self._try(x, x))
            else:
                least_cost = min(least_cost, self._cut_at(x, x))
            if self.master.size == size_before or self.clock.search_left < self.clock.seconds:
                return x

    def _branch(self) -> None:
        """The second phase: solve the master in integers, ever further from its relaxation."""
        margin = 1 + 3 * self.goal.inner_gap * abs(self.bound)  # a few times the allowed gap
        finest_gap = self.goal.inner_gap / 2
        must_branch = True  # once at least, so that the proof is that of the solver asked for
        while must_branch or not self._is_closed:
            if self.clock.search_left <= 0:
                raise OutOfTimeError
            program, bound_outside = self._near_relaxation(margin)
            gap, size_before = finest_gap, self.master.size
            if (program.integer & (program.lower < program.upper)).sum() >= _LARGE_MASTER:
                gap = max(finest_gap, self._affordable_gap())
            self._search(program, gap, bound_outside, to_the_end=must_branch)
            has_no_new_cut = self.master.size == size_before
            if bound_outside >= self.cost and gap == finest_gap and has_no_new_cut:
                return  # only rounding error is left
            margin, must_branch = margin * _MARGIN_GROWTH, False

    def _near_relaxation(self, margin: float) -> tuple[Program, float]:
        """Fix by reduced cost: the master without the choices that cost more than `margin` extra.

        Also returns the least that a solution with one of those choices can cost. A whole column
        that leaves a whole bound moves by at least 1, and so adds at least its reduced cost.
        """
        relaxed, program = self._solve_relaxation(), self.master.program
        margin = min(margin, self.cost - relaxed.bound + 1)  # beyond this, all is worse than `best`
        reduced = np.zeros(len(program.cost))
        reduced[: self.problem.first_columns] = relaxed.reduced_costs * self.problem.implied_integer
        end = np.where(reduced > 0, program.lower, program.upper)
        is_fixed = (abs(reduced) > margin) & np.isfinite(end) & (end == end.round())
        bound_outside = relaxed.bound + margin if is_fixed.any() else np.inf
        return program.fixing(is_fixed, end), bound_outside

    def _affordable_gap(self) -> float:
        """A third of the present gap, so that a solution and its cuts come early."""
        if self.cost == np.inf:
            return _FIRST_GAP
        return (self.cost - self.bound) / abs(self.cost or 1) / 3

    def _search(
        self, program: Program, gap: float, bound_outside: float, *, to_the_end: bool = False
    ) -> float:
        """Solve a part of the master, and return a bound on that part.

        No solution outside the part may cost less than `bound_outside`.
        """

        def report(bound_inside: float, _: np.ndarray | None) -> bool:
            self.bound = max(self.bound, min(bound_inside, bound_outside, self.cost))
            must_stop = self.report(self.bound, None) or self._is_closed
            return self.clock.search_left <= 0 if to_the_end else must_stop

        try:
            x, bound = solve_milp(
                Task(program, self.goal.solver, gap, lean=True), self.clock, report
            )
        except InfeasibleError:
            if bound_outside == np.inf and self.best is None:
                raise
            report(np.inf if bound_outside < np.inf else -np.inf, None)
            return np.inf
        self._try(x, x)
        return bound
