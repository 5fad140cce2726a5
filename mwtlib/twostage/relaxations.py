"""Any program with a declared first stage, as a sequence of ever tighter relaxations.

The first relaxation leaves out all that it can. Each time that its bound falls short of the cost
of its completion, `refine` puts something back. The last one is the whole program, as one MILP.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.completion import Completion
from mwtlib.twostage.errors import InfeasibleError, UnboundedError
from mwtlib.twostage.folding import alike, fold
from mwtlib.twostage.goal import ROUNDING, Goal
from mwtlib.twostage.lexicographic import bounded_tie_break
from mwtlib.twostage.milp import solve_nearly_whole
from mwtlib.twostage.presolve import Presolved
from mwtlib.twostage.problem import TwoStage
from mwtlib.twostage.program import Program, blocks
from mwtlib.twostage.scaling import with_scaled_cost
from mwtlib.twostage.search import Relaxation, Search
from mwtlib.twostage.structure import Structure

Result = TypeVar("Result")

_SMALL_PROGRAM = 1500  # columns: up to here, one MILP is the quicker method
_PRICE_CAP = 1e4  # times the usual cost: a wider range would use up the solvers' digits
_AVERAGE_GAP_SHARE = 0.25  # the rest of the gap is left for what averaging loses


class RelaxationSequence(Generic[Result]):
    """A `Formulation`. `accept` turns a solution into a way to read it, and may raise."""

    def __init__(
        self,
        structure: Structure,
        method: str,
        goal: Goal,
        clock: Clock,
        accept: Callable[[np.ndarray], Callable[[], Result]],
    ) -> None:
        """`method` is "auto", "decomposed", "compact", or "full" for the last one alone."""
        self.structure, self.method, self.goal, self.clock = structure, method, goal, clock
        self._accept, self._completion = accept, Completion(structure, clock)
        self._is_exact = method == "full"
        self._lazy_left_out = structure.lazy
        self._uses_stand_ins = bool(structure.stood_in_for.any())
        self._averages = structure.scenarios is not None
        self._is_capped = self._has_extreme_price()
        self._pays_capped_price = False  # in the last completion
        # Set by each relaxation: its program, its first-stage columns, and those that it fixed.
        self._problem: TwoStage
        self._first_columns: np.ndarray
        self._fixed_values: np.ndarray

    def run(self, search: Search[Result]) -> None:
        """Run the search. A relaxation may be unbounded for want of its lazy rows alone."""
        while True:
            try:
                return search.run(self)
            except UnboundedError:
                if not (self._completion.take_back_rows_that_bound_the_cost() and self.refine()):
                    raise

    def at_the_last(self) -> "RelaxationSequence[Result]":
        """Go straight to the last relaxation."""
        self._is_exact = True
        return self

    def complete_if_decided(self) -> bool:
        """If the first stage's own rows leave none of its integers free, complete it at once."""
        structure, program = self.structure, self.structure.program
        own = program.select(structure.first, ~program.rows_with(~structure.first))
        small = Presolved(own, keep=own.integer).tidy()
        if small.program.integer.any():
            return False
        x = np.zeros(len(program.cost))
        x[structure.first] = np.nan_to_num(small.restore(np.zeros(len(small.columns))))
        self._completed(x)
        return True

    def relaxation(self) -> Relaxation:
        structure = self.structure
        if self._is_exact:
            self._lazy_left_out = np.zeros_like(structure.lazy)
            self._set_problem(Presolved(structure.program))
            method = "full" if self.method == "full" else "compact"
            return Relaxation(self._problem, method, lean=False)

        left_out = self._lazy_left_out | (structure.stood_in_for & self._uses_stand_ins)
        program = self._capped(structure.program)
        if self._averages:
            program = self._averaged(program.select(slice(None), ~left_out))
            left_out = left_out[~left_out]
        small = Presolved(program, keep=structure.first).shrink(~left_out)
        self._drop_idle_blocks(small)
        self._set_problem(small)
        if self._averages:
            return Relaxation(self._problem, "compact", lean=False, gap_share=_AVERAGE_GAP_SHARE)
        if self.method == "auto":
            self.method = "compact" if len(small.columns) <= _SMALL_PROGRAM else "decomposed"
        return Relaxation(self._problem, self.method, lean=not structure.valid_inequalities.any())

    def complete(self, first_stage: np.ndarray) -> tuple[float, Callable[[], Result]] | None:
        x = self._fixed_values.copy()
        try:
            x[self._first_columns] = first_stage if self._is_exact else self._tidied(first_stage)
            return self._completed(x)
        except InfeasibleError:
            return None

    def refine(self) -> bool:
        if self._is_exact:
            return False
        if self._averages:
            self._averages = False
        elif (self._lazy_left_out != self._completion.waiting).any():
            self._lazy_left_out, self._uses_stand_ins = self._completion.waiting, False
        elif self._pays_capped_price:
            self._is_capped, self._pays_capped_price = np.zeros_like(self._is_capped), False
        elif self._uses_stand_ins:
            self._uses_stand_ins = False
        elif self.method == "decomposed":
            self.method = "compact"  # cuts from linear programs cannot see integers
        else:
            self._is_exact = True
        return True

    def _completed(self, x: np.ndarray) -> tuple[float, Callable[[], Result]]:
        structure, program = self.structure, self.structure.program
        # Continuous decisions stay free: the cuts may leave them a hair on the wrong side.
        fixed = structure.first & program.integer | (structure.steps.rank > 0)
        solution = self._completion.solve(fixed, structure.steps.filled(x.round()))
        self._pays_capped_price = bool((solution > program.lower + ROUNDING)[self._is_capped].any())
        return program.value(solution), self._accept(solution)

    def _has_extreme_price(self) -> np.ndarray:
        """The second-stage columns whose price is so high that it is likely never paid."""
        structure, program = self.structure, self.structure.program
        is_extreme = program.cost > _PRICE_CAP * structure.usual_cost
        return is_extreme & ~structure.first & np.isfinite(program.lower)

    def _capped(self, program: Program) -> Program:
        """A lower price for all that lies above a column's lower bound can only lower the cost."""
        capped = self._is_capped
        if not capped.any():
            return program
        cost = np.where(capped, _PRICE_CAP * self.structure.usual_cost, program.cost)
        constant = program.constant + (program.cost - cost)[capped] @ program.lower[capped]
        return replace(program, cost=cost, constant=constant)

    def _averaged(self, program: Program) -> Program:
        """One scenario that is the average of all, if they differ only in their sides and links."""
        scenarios = self.structure.scenarios
        assert scenarios is not None
        sets = alike(program, scenarios.columns, scenarios.probabilities)
        self._averages = len(sets) == 1
        if not self._averages:
            return program
        folded = fold(program, scenarios.columns, scenarios.probabilities, sets)
        return replace(folded, integer=folded.integer & self.structure.first)

    def _drop_idle_blocks(self, small: Presolved) -> None:
        """Leave out the blocks that cost nothing, and that cannot make a first stage infeasible."""
        structure, program = self.structure, small.program
        is_second = ~structure.first[small.columns]
        is_at_risk = structure.program.columns_in(structure.may_be_infeasible)[small.columns]
        count, block_of_column, block_of_row = blocks(program.matrix[:, is_second])
        matters = np.zeros(count, bool)
        matters[block_of_column[((program.cost != 0) | is_at_risk)[is_second]]] = True
        matters[block_of_row[~program.rows_with(is_second)]] = True  # the first stage's own rows
        kept = ~is_second
        kept[is_second] = matters[block_of_column]
        small.select(kept, matters[block_of_row])

    def _set_problem(self, small: Presolved) -> None:
        structure, is_first = self.structure, self.structure.first[small.columns]
        self._first_columns = first = small.columns[is_first]
        self._fixed_values = np.nan_to_num(small.restore(np.zeros(len(small.columns))))
        program = small.program.select(np.argsort(~is_first, kind="stable"), slice(None))
        steps = structure.steps.among(first)
        self._problem = TwoStage(program, len(first), structure.implied_integer[first], steps)

    def _tidied(self, x: np.ndarray) -> np.ndarray:
        """Hold what the second stage sees of x, and choose the rest for its cost and tie-break."""
        problem, structure = self._problem, self.structure
        tie_break = structure.first_tie_break[self._first_columns]
        if not tie_break.any():
            return x
        linking_rows = problem.program.rows_with(~problem.is_first)
        is_seen = problem.program.columns_in(linking_rows)[problem.is_first]
        left_out = self._lazy_left_out | structure.stood_in_for
        is_seen |= structure.program.columns_in(left_out)[self._first_columns]
        is_seen[problem.steps.count[is_seen & (problem.steps.rank > 0)]] = True

        own = problem.program.select(problem.is_first, ~linking_rows)
        own = own.fixing(is_seen & (own.integer | ~problem.implied_integer), x)
        own, _ = with_scaled_cost(replace(own, constant=0.0))
        own = replace(own, cost=own.cost + bounded_tie_break(own, tie_break))
        return solve_nearly_whole(own, self.goal.solver, self.clock)
