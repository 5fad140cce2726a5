"""A solver for two-stage mixed-integer linear programs. It knows nothing about power or wind.

It is given a `Structure`: a `Program`, how to repeat it, and which columns are the first stage. To
read it, begin with search.py, then scenarios.py, relaxations.py and completion.py. It is not part
of mwtlib's public interface, and the rest of mwtlib uses only the names below.
"""
# ruff: noqa: F401

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.conflicts import conflicting_rows
from mwtlib.twostage.errors import (
    InfeasibleError,
    NumericalError,
    OutOfTimeError,
    SolverError,
    UnboundedError,
)
from mwtlib.twostage.folding import alike, fold, row_owners
from mwtlib.twostage.goal import ROUNDING, Goal
from mwtlib.twostage.highs import as_file, release_threads
from mwtlib.twostage.presolve import with_rounded_sides, with_short_rows_as_bounds
from mwtlib.twostage.program import Program, mask_of, summing
from mwtlib.twostage.relaxations import RelaxationSequence
from mwtlib.twostage.scaling import equilibrate, typical_cost
from mwtlib.twostage.scenarios import Aliases, Bounds, Scenarios, Solution
from mwtlib.twostage.search import Search
from mwtlib.twostage.sensitivity import Offer, marginal_savings
from mwtlib.twostage.steps import Supplies, with_steps
from mwtlib.twostage.structure import Structure
