"""A two-stage program, in the form that the L-shaped method takes."""

from dataclasses import dataclass

import numpy as np

from mwtlib.twostage.program import Program


@dataclass(frozen=True)
class Steps:
    """Columns that spell out a count: the step of rank j is 1 if the count is at least j.

    Whoever supplies steps promises two things. The steps of a count add up to it, and filling them
    in order is never worse than filling them in any other way.
    """

    count: np.ndarray  # (columns,): the column that a step counts
    rank: np.ndarray  # (columns,): from 1, and 0 for a column that is no step

    @classmethod
    def none(cls, columns: int) -> "Steps":
        return cls(np.zeros(columns, np.int32), np.zeros(columns, np.int32))

    def filled(self, x: np.ndarray) -> np.ndarray:
        """x, with the steps that its counts call for."""
        x, steps = x.copy(), np.flatnonzero(self.rank)
        x[steps] = x[self.count[steps]].round() >= self.rank[steps]
        return x

    def among(self, columns: np.ndarray) -> "Steps":
        """The steps of a program that has only these columns, which are in rising order."""
        has_count = np.isin(self.count[columns], columns)
        count = np.searchsorted(columns, self.count[columns])
        return Steps(count * has_count, self.rank[columns] * has_count)


@dataclass(frozen=True)
class TwoStage:
    """A program whose first `first_columns` columns are decided before the others.

    An implied integer is a column that need not be declared integer: whenever the integer columns
    are whole, some optimum has it whole too. The integer columns themselves are among them.
    """

    program: Program
    first_columns: int
    implied_integer: np.ndarray  # (first_columns,)
    steps: Steps  # of the first stage
    single_flow: bool = False  # such a first stage stays quick to solve at a larger size

    @property
    def is_first(self) -> np.ndarray:
        return np.arange(len(self.program.cost)) < self.first_columns

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """The first stage of x, with whole integers and its steps filled in order."""
        x = x[: self.first_columns]
        return self.steps.filled(np.where(self.program.integer[: len(x)], x.round(), x))
