"""The expected second-stage cost as a function of the steps, and planes that lie below it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mwtlib.model.batches import batches
from mwtlib.model.data import Data
from mwtlib.model.grid import summing
from mwtlib.model.master import Master

_MOST_GROUPS = 4  # more cuts a round save few rounds, and slow every solve of the master


@dataclass(frozen=True)
class Cuts:
    """share ≥ intercept + slope @ steps, for each share of the cost. Equal at the point asked."""

    value: np.ndarray  # (shares,)
    intercept: np.ndarray  # (shares,)
    slope: sparse.csr_array  # (shares, Z)


class SecondStage:
    """Warm-started linear programs. A share is one piece's cost in one group of scenarios."""

    def __init__(self, data: Data, master: Master) -> None:
        self.master, recourse = master, master.recourse
        self.batches = list(batches(data, recourse, relax=True))
        self.pieces = np.unique(recourse.piece)
        outlet_piece = np.zeros(master.outlets, int)
        for batch in self.batches:
            pieces = batch.part.piece[batch.outlet_columns]
            outlet_piece[batch.outlets] = np.searchsorted(self.pieces, pieces)
        self.step_piece = outlet_piece[master.step_outlet]
        scenario = np.arange(len(data.probability))
        groups = min(_MOST_GROUPS, len(scenario)) if recourse.windy.any() else 1
        self.weights = (scenario % groups == np.arange(groups)[:, None]) * data.probability
        self.shares = groups * len(self.pieces)
        self._cold = True

    def cuts(self, steps: np.ndarray) -> Cuts:
        outlet_kw = self.master.outlet_kw(steps.clip(0, 1))
        cost = np.zeros((len(outlet_kw), len(self.pieces)))
        marginal = np.zeros(outlet_kw.shape)
        for before, batch in zip([None, *self.batches], self.batches, strict=False):
            part = batch.part
            spent = batch.solve(outlet_kw, like=before if self._cold else None) * part.program.cost
            rows = batch.scenarios if part.windy.any() else np.arange(len(cost))
            cost[rows] += spent @ summing(np.searchsorted(self.pieces, part.piece), cost.shape[1])
            marginal[np.ix_(rows, batch.outlets)] = batch.marginal_costs()
        self._cold = False

        slopes = self.weights @ (marginal[:, self.master.step_outlet] * self.master.step_kw)
        group, step = np.nonzero(slopes)
        share = group * len(self.pieces) + self.step_piece[step]
        slope = sparse.csr_array((slopes[group, step], (share, step)), (self.shares, len(steps)))
        value = (self.weights @ cost).ravel()
        return Cuts(value, value - slope @ steps, slope)
