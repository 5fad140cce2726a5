"""Second-stage programs with the routes fixed, cut to a size that HiGHS solves quickly."""

from collections.abc import Iterator

import highspy
import numpy as np

from mwtlib.model.data import Data
from mwtlib.model.lp import is_optimal, load_highs, run_highs
from mwtlib.model.recourse import Recourse, Role

_BATCH_COLUMNS = 2000  # smaller wastes time on calls, larger on each pivot
_PRICED = 1e-7  # a dual beyond this holds its column or row in place


class Batch:
    """Some pieces of the second stage in some scenarios."""

    def __init__(
        self, data: Data, part: Recourse, scenarios: np.ndarray, *, relax: bool = False
    ) -> None:
        self.part, self.scenarios = part, scenarios
        self.program = part.in_scenarios(data.wind_kw[scenarios])
        self.is_mip = not relax and bool(self.program.integer.any())
        self.highs = load_highs(self.program, relax=relax)
        self.outlet_columns = np.flatnonzero(part.role == Role.OUTLET)
        self.outlets = part.item[self.outlet_columns]
        self._outlet_copies = np.flatnonzero(np.tile(part.role, len(scenarios)) == Role.OUTLET)

    def solve(self, outlet_kw: np.ndarray, like: "Batch | None" = None) -> np.ndarray:
        """The cheapest (scenarios, columns) under (S, outlets) limits, from `like`'s basis."""
        upper = outlet_kw[np.ix_(self.scenarios, self.outlets)].ravel()
        self.highs.changeColsBounds(len(upper), self._outlet_copies, 0 * upper, upper)
        if like and like.part is self.part and len(like.scenarios) == len(self.scenarios):
            self.highs.setBasis(like.highs.getBasis())
        return run_highs(self.highs).reshape(len(self.scenarios), -1)

    def marginal_costs(self) -> np.ndarray:
        """(scenarios, outlets): the last solve's change in cost for one more kW at each outlet."""
        reduced = np.array(self.highs.getSolution().col_dual)[self._outlet_copies]
        return reduced.clip(max=0).reshape(len(self.scenarios), -1)

    def break_ties(self, aims: list[np.ndarray]) -> np.ndarray:
        """Among the last solve's optima, minimise each aim in turn. This uses the batch up."""
        aims = [np.tile(aim, len(self.scenarios)) for aim in aims if aim.any()]
        if self.is_mip:
            self._settle_modes(aims[:-1])
        for aim in aims:
            self._hold_optimal_face()
            self._aim_at(aim)
            run_highs(self.highs)
        return np.reshape(self.highs.getSolution().col_value, (len(self.scenarios), -1))

    def _aim_at(self, cost: np.ndarray) -> None:
        self.highs.changeColsCost(len(cost), np.arange(len(cost)), cost)

    def _hold_optimal_face(self) -> None:
        """By complementary slackness, the optima are the points that leave priced bounds tight."""
        solution = self.highs.getSolution()
        for change, values, duals in (
            (self.highs.changeColsBounds, solution.col_value, solution.col_dual),
            (self.highs.changeRowsBounds, solution.row_value, solution.row_dual),  # type: ignore[attr-defined]
        ):
            held = np.flatnonzero(np.abs(duals) > _PRICED)
            value = np.array(values)[held]
            change(len(held), held, value, value)

    def _settle_modes(self, aims: list[np.ndarray]) -> None:
        """Choose the binaries by the aims, fix them, and solve the linear program that is left."""
        highs, cost = self.highs, self.program.cost
        best, rows = np.array(highs.getSolution().col_value), highs.getNumRow()
        for aim in aims:
            used, reached = np.flatnonzero(cost), cost @ best
            highs.addRow(-np.inf, reached + 1e-9 * (1 + abs(reached)), len(used), used, cost[used])
            self._aim_at(cost := aim)
            highs.run()
            if is_optimal(highs):  # else rounding cut off the only optimum, which `best` still is
                best = np.array(highs.getSolution().col_value)
        highs.deleteRows(len(aims), np.arange(rows, rows + len(aims)))
        modes = np.flatnonzero(self.program.integer)
        highs.changeColsBounds(len(modes), modes, best[modes].round(), best[modes].round())
        linear = np.full(len(modes), highspy.HighsVarType.kContinuous.value, np.uint8)
        highs.changeColsIntegrality(len(modes), modes, linear)
        self._aim_at(self.program.cost)
        run_highs(highs)


def batches(data: Data, recourse: Recourse, *, relax: bool = False) -> Iterator[Batch]:
    """Cover the second stage once. A piece that no wind reaches is solved for one scenario only."""
    _, first, piece, size = np.unique(
        recourse.piece, return_index=True, return_inverse=True, return_counts=True
    )
    binary = np.bincount(piece, recourse.program.integer & (not relax), len(size)) > 0
    for windy in (False, True):
        scenarios = np.arange(len(data.probability) if windy else 1)
        chosen = recourse.windy[first] == windy
        # Branching on independent pieces together would multiply their trees.
        packed = np.cumsum(size * (chosen & ~binary)) // _BATCH_COLUMNS
        group = np.where(binary, -1 - np.arange(len(size)), packed)
        for label in np.unique(group[chosen]):
            part = recourse.select((chosen & (group == label))[piece])
            step = 1 if label < 0 else max(1, _BATCH_COLUMNS // len(part.role))
            for start in range(0, len(scenarios), step):
                yield Batch(data, part, scenarios[start : start + step], relax=relax)
