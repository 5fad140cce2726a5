"""A program, with what its author knows about it."""

from dataclasses import dataclass, field, replace

import numpy as np

from mwtlib.twostage.program import Program
from mwtlib.twostage.scenarios import Scenarios
from mwtlib.twostage.steps import Supplies


@dataclass(frozen=True)
class Structure:
    """The author answers for the facts. The advice changes only how fast the optimum is found, and
    which one of equal optima."""

    # Facts
    program: Program
    scenarios: Scenarios
    supplies: Supplies | None
    implied_integer: np.ndarray  # columns, as in TwoStage
    for_the_bound: np.ndarray  # rows that a completion may skip, if the first stage meets its own

    # Advice
    first: np.ndarray  # columns that are decided before the scenario is known
    lazy: np.ndarray  # rows that seldom bind
    checked: np.ndarray  # rows that only say what some columns come to, and limits on those
    detail: np.ndarray  # columns that seldom change the cost
    stood_in_for: np.ndarray  # rows that the first relaxations leave to those for the bound
    may_be_infeasible: np.ndarray  # rows that some first stages may be unable to meet
    usual_cost: float  # a typical cost of a second-stage column
    first_tie_break: np.ndarray  # columns: among equal first stages, take the least of this
    tie_breaks: list[np.ndarray] = field(default_factory=list)  # likewise in the second; all ≥ 0
    detail_tie_break: np.ndarray | None = None  # and last, among the values of the detail
    # [scenario, column]: the second stage's unrepeated columns. If given, the mean is tried first.
    averaged: np.ndarray | None = None

    @property
    def needed_rows(self) -> np.ndarray:
        """All but those that the supplies stand for."""
        has_side = self.program.has_side
        return has_side & ~self.supplies.rows if self.supplies else has_side

    def for_least_violation(self) -> "Structure":
        """The same structure, with no cost but that of breaking the rows that may be infeasible."""
        count = len(self.first)
        program = self.program.least_violation(self.may_be_infeasible & self.needed_rows)
        is_late = program.columns_in(self.program.rows_with(~self.first))[count:]

        def padded(by_column: np.ndarray) -> np.ndarray:
            return np.pad(by_column, (0, len(program.cost) - count))

        return replace(
            self,
            program=program,
            scenarios=self.scenarios.with_slacks_of(program, count),
            implied_integer=padded(self.implied_integer),
            first=np.r_[self.first, ~is_late],
            detail=padded(self.detail),
            stood_in_for=np.zeros_like(self.lazy),
            usual_cost=np.inf,
            first_tie_break=np.zeros(len(program.cost)),
            tie_breaks=[],
            detail_tie_break=None,
            averaged=None,
        )
