"""The `decomposed` method: multi-cut L-shaped, on the master's relaxation and then in integers."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from mwtlib.model.backend import InfeasibleError, OutOfTimeError, solve_program
from mwtlib.model.cuts import Cuts, SecondStage
from mwtlib.model.data import Data
from mwtlib.model.grid import summing
from mwtlib.model.lp import Builder, Program, load_highs, run_highs
from mwtlib.model.master import Master
from mwtlib.model.options import Options
from mwtlib.model.rules import rules_on_flows

_LARGE_MASTER = 1000  # integer variables


class _Search:
    """The master with the cuts so far, the best whole solution, and the bound."""

    def __init__(self, data: Data, master: Master, options: Options) -> None:
        self.master, self.options = master, options
        self.rules = rules_on_flows(data, master.routing, options.rules)
        self.second_stage = SecondStage(data, master)
        self.best, self.cost, self.bound = np.zeros(0), np.inf, 0.0

        # Shares are counted in kW of the dearest load, which keeps the cuts well scaled.
        self.unit = max(1.0, abs(master.recourse.program.cost).max(initial=0))
        self.lp = Builder()
        self.lp.include(master.program)
        at_best = self.second_stage.cuts(np.ones(len(master.steps)))
        self.shares = self.lp.columns(at_best.value / self.unit, np.inf, self.unit)
        self.relaxation = load_highs(self.lp.build(), relax=True)

    def price(self, x: np.ndarray, against: np.ndarray) -> float:
        """The true cost of x. Adds the cuts found there that cut off the point `against`."""
        cuts = self.second_stage.cuts(x[self.master.steps])
        reach = cuts.intercept + cuts.slope @ against[self.master.steps]
        self._add(cuts, np.flatnonzero(reach / self.unit > against[self.shares] + 1e-6))
        program = self.master.program
        return program.constant + program.cost @ x[: len(program.cost)] + cuts.value.sum()

    def _add(self, cuts: Cuts, chosen: np.ndarray) -> None:
        columns = self.relaxation.getNumCol()
        slope = cuts.slope[chosen] @ summing(self.master.steps, columns) / self.unit
        matrix = sparse.csr_array(summing(self.shares[chosen], columns) - slope)
        lower, upper = cuts.intercept[chosen] / self.unit, np.full(len(chosen), np.inf)
        self.relaxation.addRows(
            len(chosen), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        terms = matrix.tocoo()
        self.lp.add(self.lp.rows(lower, upper)[terms.row], terms.col, terms.data)

    def solve_relaxation(self) -> tuple[np.ndarray, float]:
        x = run_highs(self.relaxation)
        value = self.relaxation.getInfo().objective_function_value
        self.bound = max(self.bound, value)
        return x, value

    def offer(self, x: np.ndarray, cost: float) -> None:
        if cost < self.cost:
            self.best, self.cost = x, cost

    @property
    def closed(self) -> bool:
        slack = self.options.inner_gap * self.cost + 1e-7
        return np.isfinite(self.cost) and self.cost - self.bound <= slack

    def cut_relaxation(self) -> None:
        """Cut until the relaxation is nearly exact, or half of the time is gone.

        Cuts are taken part-way from the best point so far to the new one, which stops the zigzag.
        """
        centre, _ = self.solve_relaxation()
        centre_cost = self.price(centre, centre)
        whole = self.master.program.integer
        while self.options.seconds_left > self.options.seconds:
            before = self.bound
            x, value = self.solve_relaxation()
            self.options.report(self.cost, self.bound)
            if (
                self.closed
                or centre_cost - value <= self.options.inner_gap / 3 * centre_cost + 1e-7
            ):
                return
            counts = x[: len(whole)][whole]
            is_whole = self.rules is None and abs(counts - counts.round()).max(initial=0) < 1e-6
            stalled = value <= before + 1e-9 * abs(value)
            point = x if is_whole or stalled else (x + centre) / 2
            rows = self.relaxation.getNumRow()
            cost = self.price(point, x)
            if is_whole:
                self.offer(x, cost)
            if cost < centre_cost:
                centre, centre_cost = point, cost
            if stalled and self.relaxation.getNumRow() == rows:
                return

    def _near_relaxation(self, margin: float) -> Program:
        """The master without the choices that cost more than `margin` above its relaxation."""
        program = self.lp.build()
        reduced = np.array(self.relaxation.getSolution().col_dual)
        reduced[self.shares] = (
            0  # the other columns are whole in some optimum, so move by 1 or more
        )
        return replace(
            program,
            lower=np.where(reduced < -margin, program.upper, program.lower),
            upper=np.where(reduced > margin, program.lower, program.upper),
        )

    def _affordable_gap(self, program: Program) -> float:
        """A large master is solved roughly at first, so that a plan and its cuts come early."""
        if (program.integer & (program.lower < program.upper)).sum() < _LARGE_MASTER:
            return 0.0
        return (1 - self.bound / self.cost) / 3 if np.isfinite(self.cost) else 0.005

    def _watch(self, beyond: float, _: float, bound: float) -> None:
        self.options.report(self.cost, min(bound, beyond))

    def branch(self) -> None:
        """Search ever further from the relaxation, and cut at each solution, to close the gap."""
        options = self.options
        margin = 1 + 3 * options.inner_gap * self.bound
        finest = options.inner_gap / 2
        while not self.closed:
            _, floor = self.solve_relaxation()
            margin = min(margin, self.cost - floor + 1)
            whole_master = margin > abs(np.array(self.relaxation.getSolution().col_dual)).max()
            rows, program = self.relaxation.getNumRow(), self._near_relaxation(margin)
            gap = max(finest, self._affordable_gap(program))
            beyond = np.inf if whole_master else floor + margin  # the least that the rest can cost
            search = options.search(gap, lean=True, watch=partial(self._watch, beyond))
            try:
                x, bound = solve_program(program, search, self.rules)
            except InfeasibleError:
                if whole_master:
                    raise
                bound = np.inf
            else:
                self.offer(x, self.price(x, x))
            self.bound = max(self.bound, min(bound, beyond))
            options.report(self.cost, self.bound)
            if beyond >= self.cost and gap == finest and self.relaxation.getNumRow() == rows:
                return  # only rounding error is left
            margin *= 4


def solve_decomposed(data: Data, master: Master, options: Options) -> tuple[np.ndarray, float]:
    """The best values found for the master's columns, and a lower bound."""
    search = _Search(data, master, options)
    search.cut_relaxation()
    try:
        search.branch()
    except OutOfTimeError:
        if not len(search.best):
            if options.rules:
                raise
            # Fewer connections than the relaxation makes can always be driven.
            return np.floor(search.solve_relaxation()[0] + 1e-6), search.bound
    return search.best, min(search.bound, search.cost)
