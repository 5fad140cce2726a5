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
from mwtlib.solving.read_solution import read_answer
from mwtlib.solving.solution import Answer, Schedule
from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import (
    InfeasibleError,
    NumericalError,
    RelaxationSequence,
    Search,
    SolverError,
    Structure,
    UnboundedError,
    conflicting_rows,
)

_START_SHARE = 1 / 3  # of the time left, for choosing an edit's own integers to go with a start


def search_model(
    groups: Groups,
    search: Search[Answer],
    method: str,
    held: FirstStage | None = None,
    start: FirstStage | None = None,
) -> None:
    """Run the search, among the plans that agree with `held`."""
    try:
        _OpenModel(groups, search, method, pool=True).solve(held, start)
    except PoolingFailedError:  # the bound so far stays true
        _OpenModel(groups, search, method, pool=False).solve(held, start)


class _OpenModel:
    def __init__(self, groups: Groups, search: Search[Answer], method: str, *, pool: bool) -> None:
        self.search, self.method = search, method
        self.model = Tightened(groups, restate=method != "full", pool=pool)
        self.structure = structure_of(self.model)
        search.goal = search.goal.for_costs_near(self.structure.usual_cost)

    def solve(self, held: FirstStage | None, start: FirstStage | None) -> None:
        search, structure = self.search, self.structure
        for message in self.model.lost_shortcuts if held is None else ():
            warnings.warn(message, SlowModelWarning, stacklevel=1)
        if (impossible := structure.program.row_lower > structure.program.row_upper).any():
            raise self._unmet(impossible)
        if start is not None:
            self._try(start)
        routes = None
        if held is not None:
            structure, routes = self._holding(held), held.routes
        try:
            self._relaxations(structure, routes).run(search)
            if not search.goal.contradicts(search.cost, search.bound) and search.best is not None:
                return
        except (InfeasibleError, UnboundedError, NumericalError):
            pass  # a shortcut may be at fault, so this is no verdict on the model

        self._solve_with_no_shortcut(structure, routes)

    def _solve_with_no_shortcut(self, structure: Structure, routes: Schedule | None) -> None:
        """Something went wrong. Find the rows at fault, or else begin again as one MILP."""
        search, groups = self.search, self.model.groups
        is_feasible, is_edited = search.best is not None, bool(groups.changes)
        if is_edited and not is_feasible:
            try:
                rows = conflicting_rows(structure, search.goal, search.clock)
            except InfeasibleError:
                raise SolveError(explanations.IMPOSSIBLE_BOUNDS) from None
            if rows is not None and rows.any():
                raise self._unmet(rows)
            is_feasible = rows is not None
        search.bound = -np.inf
        try:
            search.run(self._relaxations(structure, routes).at_the_last())
        except UnboundedError:
            if not is_edited:
                raise
            raise SolveError(explanations.unbounded(groups, is_feasible=is_feasible)) from None
        except InfeasibleError:
            if not is_edited or is_feasible:
                raise
            raise self._unmet(structure.may_be_infeasible) from None

    def _try(self, start: FirstStage) -> None:
        """Offer the best plan with the start's whole first stage, or else with its routes alone."""
        search, clock = self.search, self.search.clock
        for choice in [start, FirstStage(start.routes)] if start.values else [start]:
            relaxations = self._relaxations(self._holding(choice), start.routes)
            until = clock.seconds + _START_SHARE * clock.search_left
            with suppress(SolverError):  # a start is only an offer
                if not relaxations.complete_if_decided():
                    relaxations.run(Search[Answer](search.goal, clock, until=until))
            if search.best is not None:
                return

    def _holding(self, choice: FirstStage) -> Structure:
        program = self.model.pools.holding(self.structure.program, choice.routes)
        for variable, value in choice.values.items():
            columns = self.model.compiled.columns(variable)
            program.lower[columns] = program.upper[columns] = (
                value / self.model.column_unit[columns]
            )
        return replace(self.structure, program=program)

    def _relaxations(
        self, structure: Structure, routes: Schedule | None
    ) -> RelaxationSequence[Answer]:
        model, search = self.model, self.search

        def accept(x: np.ndarray) -> Callable[[], Answer]:
            solution = model.solution(x, routes)

            def read() -> Answer:
                model.compiled.assign(solution)
                return read_answer(model.groups)

            search.offer(structure.program.value(x), read)  # at once, in case time runs out
            return read

        return RelaxationSequence(structure, self.method, search.goal, search.clock, accept)

    def _unmet(self, rows: np.ndarray) -> SolveError:
        return SolveError(explanations.unmet(self.model, rows))
