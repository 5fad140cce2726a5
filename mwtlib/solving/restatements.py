"""Tighter ways to say what the equations say. For whole units, nothing changes.

A solver bounds the cost by letting units be fractions. Under the printed equations, half a turbine
is worth far more than half of a whole one, so that bound is useless. These rows close the loophole.
solving/tightening.py checks the conditions under which each may be used.

Their variables have a class of alike units where the paper's have a unit: c in place of m. Each
then holds the total of its class. A class may have one unit.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from mwtlib.editing.equations_file import published
from mwtlib.model.data import Data
from mwtlib.solving.schedules import trips


@dataclass(frozen=True)
class TravelFlows:
    moves: cp.Variable  # [c, trip]: the units that make each trip
    staying: cp.Variable  # [c, (t, k)]: the units that are at k in period t, and in t + 1 too
    constraints: list[cp.Constraint]


def travel_flows(data: Data, parked: cp.Expression) -> TravelFlows:
    """Eq. (3) as a flow through the pairs of a period and a stop.

    Eq. (3) lets half a unit stand in two distant places at once, and a flow does not. A unit that
    is present at a stop need not be parked there: it may wait on the road, and pay δ.
    """
    periods, classes, stops = parked.shape
    period, origin, target, arrival = trips(data)
    most = np.broadcast_to(data.sizes[:, None], (classes, len(period)))
    moves = cp.Variable(most.shape, bounds=[0, most])
    staying = cp.Variable((classes, periods * stops), nonneg=True)

    def by_period_and_stop(values: cp.Expression) -> cp.Expression:
        return cp.reshape(values, (classes, periods, stops), order="C")

    stay = by_period_and_stop(staying)
    leave = by_period_and_stop(published().add_up(moves, period * stops + origin, periods * stops))
    arrive = by_period_and_stop(
        published().add_up(moves, arrival * stops + target, periods * stops)
    )
    present = stay + leave
    constraints = [
        present[:, 0].sum(axis=-1) == data.sizes,
        present[:, 1:] == stay[:, :-1] + arrive[:, 1:],
        cp.transpose(parked, (1, 0, 2)) <= present,
    ]
    return TravelFlows(moves, staying, constraints)


@dataclass(frozen=True)
class SupplySteps:
    taken: cp.Variable  # [z]: 1 if at least rank[z] units are connected at place[z]
    place: tuple[np.ndarray, ...]  # the t, c and i of each step
    rank: np.ndarray
    constraints: list[cp.Constraint]


def supply_steps(
    connected: cp.Expression,
    output: cp.Expression,
    room: np.ndarray,
    each_kw: np.ndarray,
    together_kw: np.ndarray,
) -> SupplySteps:
    """Eqs. (34), (35) in steps: the j-th unit at a site adds min(j W, ξ) - min((j - 1) W, ξ).

    Half a unit then gets half of min(W, ξ), where the equations would give it min(W / 2, ξ). No
    step adds more than the one before, so filling them in order is never worse.

    room         [c, i]: the most units that can be connected
    each_kw      [s, t, c, i]: W, the most that one unit can supply
    together_kw  [s, t, c, i]: ξ, the most that all of them can
    """
    room = np.broadcast_to(room, connected.shape)
    *where, units_before = np.nonzero(room[..., None] > np.arange(room.max(initial=0)))
    place = tuple(where)
    t, c, i = place
    each, together = each_kw[:, t, c, i], together_kw[:, t, c, i]  # [s, z]
    before = np.minimum(units_before * each, together)
    after = np.minimum((units_before + 1) * each, together)

    # One row for each entry of `output`, and one column for each step.
    scenario, step = np.indices(after.shape).reshape(2, -1)
    entry = np.ravel_multi_index((scenario, *(index[step] for index in place)), output.shape)
    adds_kw = sparse.csr_array(
        ((after - before).ravel(), (entry, step)), (output.size, len(before.T))
    )
    taken = cp.Variable(len(units_before), bounds=[0, 1])
    total = published().add_up(taken, np.ravel_multi_index(place, connected.shape), connected.size)
    constraints = [
        total == cp.vec(connected, order="C"),
        cp.vec(output, order="C") <= adds_kw @ taken,
        cp.vec(output, order="C") <= adds_kw.sum(axis=1),
    ]
    return SupplySteps(taken, place, units_before + 1, constraints)
