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
from mwtlib.twostage.cuts import SecondStage, TwoStage
from mwtlib.twostage.duality import dual_bound
from mwtlib.twostage.errors import InfeasibleError, OutOfTimeError
from mwtlib.twostage.goal import ROUNDING, Goal, Report, Task
from mwtlib.twostage.highs import check_accepted, load_highs, run_highs
from mwtlib.twostage.milp import is_whole, solve_milp
from mwtlib.twostage.program import Program

# These change only the speed. They were set on the cases of the benchmark.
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
        self.master = self.second_stage.master  # it grows cut by cut, and so does its relaxation
        self._relaxation = load_highs(self.master, clock, relax=True, is_search=True)

        # A first cut, with one unit at each place, tells the master what can be saved at all.
        first = problem.program.select(problem.is_first, slice(0))
        self._relaxed = np.clip(0, first.lower, first.upper)  # the relaxation's latest solution
        is_full = problem.implied_integer & (problem.steps.rank <= 1)
        corner = np.where(is_full, first.upper, first.lower)
        self._cut_at(np.where(np.isfinite(corner), corner, 0))
        clock.reserve(_SETUPS_RESERVED * (clock.seconds - started))

    def solve(self) -> np.ndarray:
        """The best first stage found. The bound is reported as it rises."""
        with suppress(OutOfTimeError):
            self._cut_relaxation()
            self._branch()
        if self.best is None:  # smaller counts than the relaxation's can often be met
            return np.floor(self._relaxed[: self.problem.first_columns] + ROUNDING)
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
        matrix, lower = cuts.matrix[useful], cuts.lower[useful]
        upper = np.full(len(lower), np.inf)
        terms = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        check_accepted(self._relaxation.addRows(len(lower), lower, upper, *terms))
        self.master = self.master.with_rows(matrix, lower, upper)
        return cuts.cost

    def _try(self, x: np.ndarray) -> float:
        """Cut at a whole solution of the master, and keep it if it is the best."""
        first = np.where(self.master.integer, x.round(), x)[: self.problem.first_columns]
        cost = self._cut_at(first, x)
        if cost < self.cost:
            self.best, self.cost = first, cost
            self.report(self.bound, first)
        return cost

    def _solve_relaxation(self) -> tuple[np.ndarray, float, np.ndarray]:
        """Its solution, its bound, and the reduced costs that prove that."""
        x = self._relaxed = run_highs(self._relaxation)
        proof = dual_bound(self.master, np.array(self._relaxation.getSolution().row_dual), x)
        bound = self.master.constant + proof.total
        self.bound = max(self.bound, bound)
        self._must_stop = self.report(self.bound, None)
        return x, bound, proof.reduced_costs

    def _cut_relaxation(self) -> None:
        """The first phase: cut until the relaxation is nearly exact, or half the time is gone.

        Cuts are made halfway from the best point so far to the master's new one, which stops the
        master from jumping to and fro (Ben-Ameur and Neto 2007).
        """
        wanted_gap = min(self.goal.inner_gap / 3, _RELAXATION_GAP)
        best, least_cost, is_stuck = None, np.inf, False
        while True:
            rows_before, (x, bound, _) = len(self.master.terms), self._solve_relaxation()
            is_near = least_cost <= bound + wanted_gap * abs(bound) + _TINY_COST
            if is_near or self._is_closed or self._must_stop:
                return
            is_a_plan = is_whole(self.second_stage.master, x)
            point = x if best is None or is_a_plan or is_stuck else (x + best) / 2
            if (cost := self._try(x) if is_a_plan else self._cut_at(point, x)) < least_cost:
                best, least_cost = point, cost
            is_stuck = len(self.master.terms) == rows_before
            if (is_stuck and point is x) or self.clock.search_left < self.clock.seconds:
                return

    def _branch(self) -> None:
        """The second phase: solve the master in integers, ever further from its relaxation."""
        margin = 1 + 3 * self.goal.inner_gap * abs(self.bound)  # a few times the allowed gap
        must_branch = True  # once at least, so that the proof is that of the solver asked for
        while must_branch or not self._is_closed:
            if self.clock.search_left <= 0:
                raise OutOfTimeError
            program, bound_outside = self._near_relaxation(margin)
            rows_before = len(self.master.terms)
            self._search(program, bound_outside)
            has_no_new_cut = len(self.master.terms) == rows_before
            if bound_outside >= self.cost and has_no_new_cut:
                return  # only rounding error is left
            margin, must_branch = margin * _MARGIN_GROWTH, False

    def _near_relaxation(self, margin: float) -> tuple[Program, float]:
        """Fix by reduced cost: the master without the choices that cost more than `margin` extra.

        Also returns the least that a solution with one of those choices can cost. A whole column
        that leaves a whole bound moves by at least 1, and so adds at least its reduced cost.
        """
        (_, bound, reduced), program = self._solve_relaxation(), self.master
        margin = min(margin, self.cost - bound + 1)  # beyond this, all is worse than `best`
        reduced[self.problem.first_columns :] = 0
        reduced[: self.problem.first_columns] *= self.problem.implied_integer
        end = np.where(reduced > 0, program.lower, program.upper)
        is_fixed = (abs(reduced) > margin) & np.isfinite(end) & (end == end.round())
        bound_outside = bound + margin if is_fixed.any() else np.inf
        return program.fixing(is_fixed, end), bound_outside

    def _search(self, program: Program, bound_outside: float) -> None:
        """Solve a part of the master. No solution outside it may cost less than `bound_outside`."""

        def report(bound_inside: float, _: np.ndarray | None) -> bool:
            self.bound = max(self.bound, min(bound_inside, bound_outside, self.cost))
            must_stop = self.report(self.bound, None) or self._is_closed
            return must_stop and (bound_inside > -np.inf or self.clock.search_left <= 0)

        task = Task(program, self.goal.solver, self.goal.inner_gap / 2, lean=True)
        try:
            x, _ = solve_milp(task, self.clock, report)
        except InfeasibleError:
            if bound_outside == np.inf and self.best is None:
                raise
            report(np.inf if bound_outside < np.inf else -np.inf, None)
        else:
            self._try(x)
