"""Any program with a declared first stage, as a sequence of ever tighter relaxations.

The first relaxation leaves out all that it can. Each time that its bound falls short of the cost
of its completion, `refine` puts something back. The last one is the whole program, as one MILP.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mwtlib.twostage.clock import Clock
from mwtlib.twostage.completion import Completion
from mwtlib.twostage.cuts import TwoStage
from mwtlib.twostage.errors import InfeasibleError
from mwtlib.twostage.folding import alike, fold
from mwtlib.twostage.goal import Goal
from mwtlib.twostage.lexicographic import bounded_tie_break, solve_once
from mwtlib.twostage.milp import solve_nearly_whole
from mwtlib.twostage.presolve import Presolved
from mwtlib.twostage.program import Program, mask_of
from mwtlib.twostage.scaling import with_scaled_cost
from mwtlib.twostage.scenarios import Repeated, Solution
from mwtlib.twostage.steps import Steps, with_steps
from mwtlib.twostage.structure import Structure

_SMALL_PROGRAM = 1500  # columns: up to here, one MILP is the quicker method
_PRICE_CAP = 1e4  # times the usual cost: a wider range would use up the solvers' digits
_AVERAGE_GAP_SHARE = 0.25  # the rest of the gap is left for what averaging loses


class RelaxationSequence:
    """`accept` is given each solution and its cost. It may raise."""

    def __init__(
        self,
        structure: Structure,
        method: str,
        goal: Goal,
        clock: Clock,
        accept: Callable[[float, Solution], None],
    ) -> None:
        """`method` is "auto", "decomposed" or "compact". "full" and "exact" are the last alone."""
        self.structure, self.method, self.goal, self.clock = structure, method, goal, clock
        self._accept, self._completion = accept, Completion(structure, clock)
        self._is_exact = method in ("full", "exact")
        self._lazy_left_out = structure.lazy
        self._uses_stand_ins = bool(structure.stood_in_for.any())
        self._averages = structure.averaged is not None
        self._caps_prices = True
        # Set by each relaxation: its program, and the way back from its first stage.
        self._problem: TwoStage
        self._first_columns: np.ndarray  # in the structure's program; the steps follow them
        self._fixed_values: np.ndarray

    def complete_if_decided(self) -> float | None:
        """If the first stage's own rows leave none of its integers free: its least cost."""
        if self.method != "auto":
            return None
        structure, program = self.structure, self.structure.program
        own = program.select(structure.first, ~program.rows_with(~structure.first)).without_cost()
        small = Presolved(own, keep=True).tidy()
        if small.program.integer.any():
            return None
        x = np.zeros(len(program.cost))
        x[structure.first] = small.restore(solve_once(small.program, self.clock))
        return self._completed(x)

    def relaxation(self) -> TwoStage:
        structure = self.structure
        if self._is_exact:
            self._set_problem(*self._in_all_scenarios(structure.needed_rows))
            return replace(self._problem, method="full" if self.method == "full" else "compact")

        left_out = self._lazy_left_out | (structure.stood_in_for & self._uses_stand_ins)
        repeated, program, steps = self._in_all_scenarios(structure.needed_rows & ~left_out)
        if self._averages:
            program = self._averaged(repeated, program)
        self._set_problem(repeated, program, steps)
        if self._caps_prices:
            self._cap_prices()
        if self._averages:
            return replace(self._problem, gap_share=_AVERAGE_GAP_SHARE)
        if self.method == "auto":
            is_small = len(self._problem.program.cost) <= _SMALL_PROGRAM
            self.method = "compact" if is_small else "decomposed"
        return replace(self._problem, method=self.method, lean=not structure.stood_in_for.any())

    def complete(self, first_stage: np.ndarray) -> float | None:
        """The true cost of a first stage of the last relaxation, or None if it has no solution."""
        x = self._fixed_values.copy()
        try:
            first_stage = first_stage if self._is_exact else self._tidied(first_stage)
            x[self._first_columns] = first_stage[: len(self._first_columns)]
            return self._completed(x)
        except InfeasibleError:
            return None

    def refine(self) -> bool:
        """Tighten the relaxation. False if it was exact."""
        if self._is_exact:
            return False
        if self._averages:
            self._averages = False
        elif (self._lazy_left_out != self._completion.waiting).any():
            self._lazy_left_out, self._uses_stand_ins = self._completion.waiting, False
        elif self._caps_prices:
            self._caps_prices = False
        elif self._uses_stand_ins:
            self._uses_stand_ins = False
        elif self.method == "decomposed":
            self.method = "compact"  # cuts from linear programs cannot see integers
        else:
            self._is_exact = True
        return True

    def bound_the_cost(self) -> bool:
        """A relaxation may be unbounded for want of its lazy rows alone. False if it is not."""
        return self._completion.take_back_rows_that_bound_the_cost() and self.refine()

    def _completed(self, x: np.ndarray) -> float:
        solution = self._completion.solve(x)
        cost = solution.cost(self.structure.program)
        self._accept(cost, solution)
        return cost

    def _in_all_scenarios(self, rows: np.ndarray) -> tuple[Repeated, Program, Steps]:
        structure = self.structure
        program = structure.program.select(slice(None), rows)
        supplies, first, rows = structure.supplies, structure.first, rows[rows]
        # Presolve could treat the scenarios' own rows unevenly, and then they have no mean.
        may_fall = None if self._is_exact or self._averages else ~first
        if supplies is None:
            repeated = Repeated(program, structure.scenarios, rows, first, may_fall)
            return repeated, repeated.program, Steps.none(len(repeated.originals))
        if self._is_exact:
            supplies = supplies.apart()
        program, supplies = supplies.merged(program)
        varying = np.r_[supplies.count.ravel(), supplies.supply.ravel()]
        repeated = Repeated(program, structure.scenarios, rows, first, may_fall, varying)
        count, supply = repeated.columns(supplies.count)[..., 0], repeated.columns(supplies.supply)
        return repeated, *with_steps(repeated.program, supplies, count, supply)

    def _averaged(self, repeated: Repeated, program: Program) -> Program:
        """One scenario that is the mean of all, if they differ only in their sides and links."""
        structure, weights = self.structure, self.structure.scenarios.weights
        assert structure.averaged is not None
        own = repeated.columns(structure.averaged)[..., 0]
        parts = np.hstack([repeated.copies(), own[:, (own >= 0).all(axis=0)]])
        sets = alike(program, parts, weights)
        self._averages = len(sets) == 1
        if not self._averages:
            return program
        folded = fold(program, parts, weights, sets)
        return replace(folded, integer=folded.integer & ~mask_of(parts, len(folded.cost)))

    def _set_problem(self, repeated: Repeated, program: Program, steps: Steps) -> None:
        structure, is_step = self.structure, steps.rank > 0

        def with_the_steps(mask: np.ndarray) -> np.ndarray:
            return np.r_[repeated.spread(mask), is_step[is_step]]

        is_first = with_the_steps(structure.first)
        small = Presolved(program, keep=is_first)
        if not self._is_exact:
            small.shrink()
        order = np.argsort(~is_first[small.columns], kind="stable")
        first = small.columns[is_first[small.columns]]
        implied_integer = with_the_steps(structure.implied_integer)[first]
        program = small.program.select(order, slice(None))
        self._problem = TwoStage(program, len(first), implied_integer, steps.among(first))
        self._first_columns = repeated.originals[first[~is_step[first]]]
        self._fixed_values = np.nan_to_num(repeated.shared(small.settled))

    def _cap_prices(self) -> None:
        """A lower price for all that lies above a column's lower bound can only lower the cost."""
        problem, cap = self._problem, _PRICE_CAP * self.structure.usual_cost
        program = problem.program
        capped = (program.cost > cap) & ~problem.is_first & np.isfinite(program.lower)
        self._caps_prices = bool(capped.any())
        constant = program.constant + (program.cost[capped] - cap) @ program.lower[capped]
        program = replace(program, cost=np.where(capped, cap, program.cost), constant=constant)
        self._problem = replace(problem, program=program)

    def _tidied(self, x: np.ndarray) -> np.ndarray:
        """Hold what the second stage sees of x, and choose the rest for its cost and tie-break."""
        problem, structure = self._problem, self.structure

        def of_first(by_column: np.ndarray) -> np.ndarray:
            return np.pad(by_column[self._first_columns], (0, len(x) - len(self._first_columns)))

        tie_break = of_first(structure.first_tie_break)
        if not tie_break.any():
            return x
        program = structure.program
        is_seen = program.columns_in(program.rows_with(~structure.first))
        is_own = ~problem.program.rows_with(~problem.is_first)
        own = problem.program.select(problem.is_first, is_own)
        own = own.fixing(of_first(is_seen) & (own.integer | ~problem.implied_integer), x)
        own, _ = with_scaled_cost(replace(own, constant=0.0))
        own = replace(own, cost=own.cost + bounded_tie_break(own, tie_break))
        return solve_nearly_whole(own, self.goal.solver, self.clock)
