"""Find out which rows keep a program from having a solution."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.errors import OutOfTimeError
from mwtlib.twostage.goal import ROUNDING, Goal
from mwtlib.twostage.relaxations import RelaxationSequence
from mwtlib.twostage.scenarios import Solution
from mwtlib.twostage.search import Search
from mwtlib.twostage.structure import Structure

_GAP = 0.5  # any gap below 1 proves that the least violation is above zero


def conflicting_rows(
    structure: Structure, goal: Goal, clock: Clock, until: float = np.inf
) -> np.ndarray | None:
    """The rows that are broken when as little as possible is: none, if all can be met.

    At `until`, the least so far has to do. None if it is then not known whether they can.
    """
    elastic = structure.for_least_violation()
    goal = replace(goal, gap=_GAP, negligible=ROUNDING)
    search = Search[Solution](goal, clock, until=until)
    with suppress(OutOfTimeError):
        search.run(RelaxationSequence(elastic, "auto", goal, clock, search.offer))
    if search.best is None:
        return None
    program = elastic.program
    broken = program.rows_with(program.cost * search.best.extremes()[1] > ROUNDING / 10)
    return broken if search.bound > 0 or not broken.any() else None
