"""The multi-cut L-shaped method, which is Benders decomposition for two-stage programs.

A master chooses the first stage, and knows the second stage only by the cuts found so far. Its
optimum is a lower bound. The second stage is solved at the master's choice, which gives a real cost
and new cuts. We do this in two phases (McDaniel and Devine 1977): first on the master's linear
relaxation, where a round is cheap, and then in integers. The second stage is always relaxed to a
linear program, so with integers there the result is a bound, and a first stage worth trying.
"""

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
_LARGE_FIRST_STAGE = 8000  # columns: from here on, they are generated as they are needed
_SINGLE_FLOW_FACTOR = 4  # a single flow is large only at this many times as many
_LARGE_MASTER = 1000  # free integer columns: from here on, the master is solved roughly at first
_FIRST_GAP = 0.004  # for such a master, while there is no solution to measure the gap by
_FRANK_WOLFE_ROUNDS = 12
_RELAXATION_GAP = 3e-4  # the first phase is cheap, so it goes this far even if the goal is wider
_MARGIN_GROWTH = 4
_SETUPS_RESERVED = 4  # a full second stage takes about this many times as long as our setup

_NO_PROGRESS = 1e-9  # relative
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
        self.master = Master(self.second_stage.master, self._optional_columns(), clock)

        # A first cut where every count is at its most tells the master what can be saved at all.
        first, program = slice(problem.first_columns), problem.program
        corner = np.where(problem.implied_integer, program.upper[first], program.lower[first])
        self._cut_at(np.where(np.isfinite(corner), corner, 0))
        clock.reserve(_SETUPS_RESERVED * (clock.seconds - started))

    def solve(self) -> np.ndarray:
        """The best first stage found. The bound is reported as it rises."""
        generates_columns = self.master.held.any()
        start = self._frank_wolfe() if generates_columns else self._solve_relaxation().x
        x = self._cut_relaxation(start)
        try:
            if generates_columns:
                self._search_generated_columns()
            self._branch()
        except OutOfTimeError:
            pass
        if self.best is None:  # smaller counts than the relaxation's can often be met
            return np.floor(x[: self.problem.first_columns] + ROUNDING)
        return self.best

    @property
    def _is_closed(self) -> bool:
        allowed = self.goal.inner_gap * abs(self.cost) + _TINY_COST
        return self.cost < np.inf and self.cost - self.bound <= allowed

    def _optional_columns(self) -> np.ndarray:
        """In a large first stage, the columns that only connect others, such as trips."""
        problem, first = self.problem, slice(self.problem.first_columns)
        limit = _LARGE_FIRST_STAGE * (_SINGLE_FLOW_FACTOR if problem.single_flow else 1)
        if problem.first_columns <= limit or not problem.implied_integer.all():
            return np.zeros(problem.first_columns, bool)
        is_linked = abs(self.second_stage.link).sum(axis=0) > 0
        return ~problem.program.integer[first] & ~is_linked & (problem.program.lower[first] == 0)

    def _cut_at(self, x: np.ndarray, master_solution: np.ndarray | None = None) -> float:
        """The true cost of x. Adds its cuts, or only those that a solution of the master breaks."""
        cuts = self.second_stage.cuts_at(x)
        useful = np.ones(len(cuts.lower), bool)
        if master_solution is not None:
            useful = cuts.matrix @ master_solution < cuts.lower - ROUNDING
        self.master.add_cuts(cuts.matrix[useful], cuts.lower[useful])
        return cuts.cost

    def _try(self, x: np.ndarray, master_solution: np.ndarray | None) -> float:
        """Cut at a whole first stage, and keep it if it is the best."""
        first = self.problem.rounded(x)
        cost = self._cut_at(first, master_solution)
        if cost < self.cost:
            self.best, self.cost = first, cost
            self.report(self.bound, first)
        return cost

    def _solve_relaxation(self) -> Relaxed:
        try:
            relaxed = self.master.solve()
        except InfeasibleError:
            if not self.master.held.any():
                raise
            self.master.release()  # the columns so far cannot meet a feasibility cut
            relaxed = self.master.solve()
        self.bound = max(self.bound, relaxed.bound)
        self._must_stop = self.report(self.bound, None)
        return relaxed

    def _frank_wolfe(self) -> np.ndarray:
        """A point near the optimum, found with no master, whose first rounds are its slowest.

        Each round moves part of the way to the best first stage at the present slope of the cost
        (Frank and Wolfe 1956).
        """
        x, corner, found = np.zeros(self.problem.first_columns), np.zeros(0), []
        for done in range(_FRANK_WOLFE_ROUNDS):
            if done and self.clock.search_left < self.clock.seconds:
                break
            found.append(self.second_stage.cuts_at(x))
            last, corner = corner, self.master.cheapest(found[-1].slope)
            if np.array_equal(corner, last):
                break
            x += 2 / (done + 2) * (corner - x)
            if is_whole(self.master.first_stage, corner):
                self._try(corner, None)
        for cuts in found[len(found) // 2 :]:  # the earlier ones were made far from the optimum
            self.master.add_cuts(cuts.matrix, cuts.lower)
        return x

    def _cut_relaxation(self, x: np.ndarray) -> np.ndarray:
        """The first phase: cut until the relaxation is nearly exact, or half of the time is gone.

        Cuts are made halfway from the best point so far to the master's new one, which stops the
        master from jumping to and fro (Ben-Ameur and Neto 2007).
        """
        first = self.problem.first_columns
        centre, centre_cost = x[:first], self._cut_at(x, x if len(x) > first else None)
        wanted_gap = min(self.goal.inner_gap / 3, _RELAXATION_GAP)
        while self.clock.search_left > self.clock.seconds or self.bound == -np.inf:
            bound_before, size_before = self.bound, self.master.size
            relaxed = self._solve_relaxation()
            x, bound = relaxed.x, relaxed.bound
            is_near = centre_cost - bound <= wanted_gap * abs(bound) + _TINY_COST
            if is_near or self._is_closed or self._must_stop:
                break
            has_stalled = bound <= bound_before + _NO_PROGRESS * abs(bound)
            point = x[:first]
            if is_whole(self.master.first_stage, point):
                cost = self._try(x, x)
            else:
                if not has_stalled and centre_cost < np.inf:
                    point = (point + centre) / 2
                cost = self._cut_at(point, x)
            if cost < centre_cost:
                centre, centre_cost = point, cost
            if has_stalled and self.master.size == size_before:
                break
        return x

    def _search_generated_columns(self) -> None:
        """Good solutions come quickly from the columns that the relaxation has used."""
        while not self._is_closed:
            size_before = self.master.size
            gap = max(self._affordable_gap(), self.goal.inner_gap / 2)
            bound_inside = self._search(self.master.restricted, gap, bound_outside=self.bound)
            has_little_left = bound_inside > (self.cost + self.bound) / 2
            if self.master.size == size_before or has_little_left:
                return

    def _branch(self) -> None:
        """The second phase: solve the master in integers, ever further from its relaxation."""
        margin = 1 + 3 * self.goal.inner_gap * abs(self.bound)  # a few times the allowed gap
        finest_gap, must_branch = self.goal.inner_gap / 2, self.goal.always_branch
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
