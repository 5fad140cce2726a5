"""A solver for two-stage mixed-integer linear programs. It knows nothing about power or wind.

It is given a `Program`, and is told which columns are the first stage. To read it, begin with
search.py, then relaxations.py and lshaped.py. It is not part of mwtlib's public interface,
and the rest of mwtlib uses only the names below.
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
from mwtlib.twostage.lexicographic import solve_once
from mwtlib.twostage.milp import breaks_a_row, solve_nearly_whole
from mwtlib.twostage.presolve import with_rounded_sides, with_short_rows_as_bounds
from mwtlib.twostage.problem import Steps, TwoStage
from mwtlib.twostage.program import Program, blocks, summing
from mwtlib.twostage.relaxations import RelaxationSequence
from mwtlib.twostage.scaling import equilibrate, typical_cost
from mwtlib.twostage.search import Relaxation, Search
from mwtlib.twostage.sensitivity import Offer, marginal_savings
from mwtlib.twostage.structure import Scenarios, Structure
