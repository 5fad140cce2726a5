"""A two-stage program, in the form that the L-shaped method takes."""

from dataclasses import dataclass

import numpy as np

from mwtlib.twostage.program import Program
from mwtlib.twostage.steps import Steps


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

    @property
    def is_first(self) -> np.ndarray:
        return np.arange(len(self.program.cost)) < self.first_columns

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """The first stage of x, with whole integers."""
        x = x[: self.first_columns]
        return np.where(self.program.integer[: len(x)], x.round(), x)
