"""Solve the CVXPY model, whatever an edit has made of it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mwtlib.editing.groups import Groups
from mwtlib.errors import SlowModelWarning, SolveError
from mwtlib.solving import explanations
from mwtlib.solving.first_stage import FirstStage
from mwtlib.solving.model_structure import structure_of
from mwtlib.solving.pooling import PoolingFailedError
from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import (
    InfeasibleError,
    NumericalError,
    RelaxationSequence,
    Search,
    Solution,
    SolverError,
    UnboundedError,
    conflicting_rows,
)

PlanSearch = Search[Callable[[], None]]  # its `best` gives the model's variables their values

_START_SHARE = 1 / 3  # of the time left, for choosing an edit's own integers to go with a start
_EXPLAINING_SECONDS = 30.0


def search_model(
    groups: Groups,
    search: PlanSearch,
    method: str,
    held: FirstStage | None = None,
    start: FirstStage | None = None,
) -> None:
    """Run the search, among the plans that agree with `held`."""
    try:
        _Engine(groups, search, method, held, pool=True).solve(start)
    except PoolingFailedError:  # the bound so far stays true
        _Engine(groups, search, method, held, pool=False).solve(start)


class _Engine:
    def __init__(
        self, groups: Groups, search: PlanSearch, method: str, held: FirstStage | None, pool: bool
    ) -> None:
        self.search, self.method, self.held, self.pool = search, method, held, pool
        self.model = Tightened(groups, restate=method != "full", pool=pool)
        self.structure = structure_of(self.model)
        search.goal = search.goal.for_costs_near(self.structure.usual_cost)

    def solve(self, start: FirstStage | None) -> None:
        search, program = self.search, self.structure.program
        for message in self.model.lost_shortcuts if self.held is None else ():
            warnings.warn(message, SlowModelWarning, stacklevel=1)
        if (impossible := program.row_lower > program.row_upper).any():
            raise self._unmet(impossible, with_others=False)
        if start is not None:
            self._try(start)
        # A shortcut may be at fault for an error, so that is no verdict on the model.
        with suppress(InfeasibleError, UnboundedError, NumericalError):
            search.run(self._relaxations(self.held, self.method))
            if not search.goal.contradicts(search.cost, search.bound) and search.best is not None:
                return
        self._solve_with_no_shortcut()

    def _solve_with_no_shortcut(self) -> None:
        """Something went wrong. Find the rows at fault, or else begin again as one MILP."""
        search, groups = self.search, self.model.groups
        is_feasible, is_edited = search.best is not None, bool(groups.changes)
        if is_edited and not is_feasible:
            until = search.clock.seconds + _EXPLAINING_SECONDS
            try:
                rows = self._conflict(self.model, until)
            except InfeasibleError:
                raise SolveError(explanations.IMPOSSIBLE_BOUNDS) from None
            if rows is not None and rows.any():
                raise self._unmet(rows)
            is_feasible = rows is not None
        search.bound = -np.inf
        try:
            search.run(self._relaxations(self.held, "full" if self.method == "full" else "exact"))
        except UnboundedError:
            if not is_edited:
                raise
            raise SolveError(explanations.unbounded(groups, is_feasible=is_feasible)) from None
        except InfeasibleError:
            if not is_edited or is_feasible:
                raise
            raise self._unmet(self.model.edited_rows, with_others=False) from None

    def _try(self, start: FirstStage) -> None:
        """Offer the best plan with the start's whole first stage, or else with its routes alone."""
        search, clock = self.search, self.search.clock
        for choice in [start, FirstStage(start.routes)] if start.values else [start]:
            until = clock.seconds + _START_SHARE * clock.search_left
            with suppress(SolverError):  # a start is only an offer
                Search[None](search.goal, clock, until=until).run(self._relaxations(choice, "auto"))
            if search.best is not None:
                return

    def _relaxations(self, held: FirstStage | None, method: str) -> RelaxationSequence:
        model, search = self.model, self.search

        def accept(cost: float, solution: Solution) -> None:
            model.pools.share_out(solution, held.routes if held else None)
            search.offer(cost, lambda: model.assign(solution))

        structure = replace(self.structure, program=model.holding(held))
        return RelaxationSequence(structure, method, search.goal, search.clock, accept)

    def _conflict(self, model: Tightened, until: float) -> np.ndarray | None:
        structure = replace(structure_of(model), program=model.holding(self.held))
        return conflicting_rows(structure, self.search.goal, self.search.clock, until)

    def _unmet(self, rows: np.ndarray, *, with_others: bool = True) -> SolveError:
        """Name the groups of these rows, and those without which they could be met."""
        groups, clock = self.model.groups, self.search.clock
        broken, others = explanations.edited_groups(self.model, rows)
        harmless = [] if with_others else others
        until = min(clock.seconds + _EXPLAINING_SECONDS, clock.search_ends)
        for trial in [others, *([name] for name in others)] if len(others) > 1 else [others]:
            if clock.seconds < until and not set(trial) <= set(harmless):
                model = Tightened(groups, pool=self.pool, without=[*harmless, *trial])
                with suppress(SolverError):
                    still = self._conflict(model, until)
                    harmless += trial if still is not None and still.any() else []
        at_fault = [name for name in others if name not in harmless]
        hint = " The given first stage is held, which may be the cause." if self.held else ""
        return SolveError(explanations.unmet(self.model, rows, broken, at_fault) + hint)
