"""A program, with what its author knows about it."""

from dataclasses import dataclass, field

import numpy as np

from mwtlib.twostage.problem import Steps
from mwtlib.twostage.program import Program


@dataclass(frozen=True)
class Scenarios:
    """The second stage's columns, scenario by scenario."""

    columns: np.ndarray  # (scenarios, columns of one)
    probabilities: np.ndarray


@dataclass(frozen=True)
class Structure:
    """The author answers for `implied_integer`, `steps` and `valid_inequalities`: they are facts.

    The rest is advice, which changes how fast the optimum is found, and which one of equal optima.
    """

    program: Program
    first: np.ndarray  # columns that are decided before the scenario is known
    implied_integer: np.ndarray  # columns, as in TwoStage
    steps: Steps
    lazy: np.ndarray  # rows that seldom bind
    family: np.ndarray  # columns, from 1: detail whose lazy rows all return if one has to
    valid_inequalities: np.ndarray  # rows that the others imply, which are there for the bound
    stood_in_for: np.ndarray  # rows that the first relaxations leave to the valid inequalities
    may_be_infeasible: np.ndarray  # rows that some first stages may be unable to meet
    usual_cost: float  # a typical cost of a second-stage column
    first_tie_break: np.ndarray  # columns: among equal first stages, take the least of this
    tie_breaks: list[np.ndarray] = field(default_factory=list)  # and among second stages, of each
    detail_tie_break: np.ndarray | None = None  # and last, among the values of the families
    scenarios: Scenarios | None = None  # if given, their average is tried first

    def for_least_violation(self) -> "Structure":
        """The same structure, with no cost but that of breaking the rows that may be infeasible."""
        program = self.program.least_violation(self.may_be_infeasible)
        added = len(program.cost) - len(self.first)
        is_late = program.columns_in(self.program.rows_with(~self.first))[len(self.first) :]

        def padded(by_column: np.ndarray) -> np.ndarray:
            return np.pad(by_column, (0, added))

        return Structure(
            program=program,
            first=np.r_[self.first, ~is_late],
            implied_integer=padded(self.implied_integer),
            steps=Steps(padded(self.steps.count), padded(self.steps.rank)),
            lazy=self.lazy,
            family=padded(self.family),
            valid_inequalities=self.valid_inequalities,
            stood_in_for=np.zeros_like(self.lazy),
            may_be_infeasible=np.zeros_like(self.lazy),
            usual_cost=np.inf,
            first_tie_break=np.zeros(len(program.cost)),
        )
