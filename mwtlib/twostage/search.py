"""The outer loop: solve a relaxation, complete its first stage exactly, and refine what failed.

Every shortcut in this package makes a relaxation: a simpler program that allows all that the real
one allows. So its bound is true. A completion is a solution of the real program, so its cost is
real. The answer is proved when the two meet, and a shortcut that fits badly costs only time.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import NumericalError, OutOfTimeError, UnboundedError
from mwtlib.twostage.goal import Goal, Task
from mwtlib.twostage.lshaped import LShaped
from mwtlib.twostage.milp import solve_milp
from mwtlib.twostage.relaxations import RelaxationSequence
from mwtlib.twostage.scaling import with_scaled_cost

Result = TypeVar("Result")

_PATIENCE = 5.0  # seconds of search, before the best first stage so far is completed to be safe
_SEARCH_FOR_A_COMPLETION = 5  # times a completion's own time, so that completions stay a small part
_TIME_RESERVED = 1.5  # times the last completion's, for the one at the end


@dataclass
class Search(Generic[Result]):
    """The best solution and the best bound so far. Another thread may read them at any time."""

    goal: Goal
    clock: Clock
    until: float = np.inf  # seconds: a deadline of its own, for a search within a larger one
    best: Result | None = None
    cost: float = np.inf
    bound: float = -np.inf
    method: str = ""  # of the last relaxation
    exhausted: bool = False  # it ended in time, with a gap that only rounding can explain

    @property
    def is_proved(self) -> bool:
        return self.goal.proves(self.cost, self.bound)

    @property
    def is_out_of_time(self) -> bool:
        return self.clock.search_left <= 0 or self.clock.seconds > self.until

    def offer(self, cost: float, solution: Result) -> None:
        """Keep a solution if it is the best so far."""
        if cost < self.cost:
            self.cost, self.best = cost, solution

    def run(self, relaxations: RelaxationSequence) -> None:
        """Search until the goal is proved. OutOfTimeError at the deadline."""
        self.exhausted = False
        if (cost := relaxations.complete_if_decided()) is not None:
            self.cost = min(self.cost, cost)
            if self.clock.work_ends == np.inf:  # a deadline could have cut its integers short
                self.bound = max(self.bound, cost)
        while not self.is_proved:
            try:
                _Round(self, relaxations).run()
            except UnboundedError:
                if relaxations.bound_the_cost():
                    continue
                raise
            if self.is_proved:
                return
            if self.is_out_of_time:
                raise OutOfTimeError
            if not relaxations.refine():
                self.exhausted = True
                return


class _Round:
    """One relaxation, and the completion of the first stages that it gives."""

    def __init__(self, search: Search, relaxations: RelaxationSequence) -> None:
        self.search, self.relaxations = search, relaxations
        problem = relaxations.relaxation()
        program, self.cost_unit = with_scaled_cost(problem.program)
        self.problem = replace(problem, program=program)
        self.untried: np.ndarray | None = None  # the latest first stage, until it is completed
        self.tried: np.ndarray | None = None
        self.completion_due = search.clock.seconds + _PATIENCE

    def run(self) -> None:
        try:
            first_stage = self._solve()[: self.problem.first_columns]
        except OutOfTimeError:
            if self.search.is_proved:  # a solution from before has met this round's bound
                return
            raise
        if not (self.search.is_proved or np.array_equal(first_stage, self.tried)):  # type: ignore[arg-type]
            self._complete(first_stage)

    def _solve(self) -> np.ndarray:
        search, relaxation = self.search, self.problem
        search.method = relaxation.method
        if relaxation.method == "decomposed":
            with suppress(NumericalError):  # perhaps only the cuts are at fault
                method = LShaped(self.problem, search.goal, search.clock, self._report)
                with suppress(UnboundedError):  # the master may be so for want of cuts
                    return method.solve()
            search.method = "compact"
        program = self.problem.program
        lean = relaxation.lean and not program.integer[self.problem.first_columns :].any()
        gap = relaxation.gap_share * search.goal.inner_gap
        task = Task(program, search.goal.solver, gap, lean)
        x, _ = solve_milp(task, search.clock, self._report)
        return x

    def _report(self, bound: float, x: np.ndarray | None) -> bool:
        search, clock = self.search, self.search.clock
        search.bound = max(search.bound, bound * self.cost_unit)
        if x is not None:
            self.untried = x[: self.problem.first_columns]
        if self.untried is not None and self.completion_due < clock.seconds < clock.search_ends:
            self._complete(self.untried)
        return search.is_proved or search.is_out_of_time

    def _complete(self, first_stage: np.ndarray) -> None:
        clock = self.search.clock
        started, self.untried, self.tried = clock.seconds, None, first_stage
        with suppress(OutOfTimeError):
            if (cost := self.relaxations.complete(first_stage)) is not None:
                self.search.cost = min(self.search.cost, cost)
        took = clock.seconds - started
        clock.reserve(_TIME_RESERVED * took)
        self.completion_due = clock.seconds + max(_PATIENCE, _SEARCH_FOR_A_COMPLETION * took)
