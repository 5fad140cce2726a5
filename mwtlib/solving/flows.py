"""Eq. (3) as a flow of units through the pairs of a period and a stop.

A solver bounds the cost by letting units be fractions. Eq. (3) then lets half a unit stand in two
distant places at once, and a flow does not (Ford and Fulkerson 1958, "Constructing maximal dynamic
flows from static flows"). solving/tightening.py checks the conditions under which the two allow
the same routes. The axis c is a pool of alike units, and each column holds the pool's total.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mwtlib.model.data import Data
from mwtlib.twostage import Program


@dataclass(frozen=True)
class Flows:
    """The numbers of the new columns and rows."""

    moves: np.ndarray  # [trip]: the units that make it
    columns: np.ndarray
    rows: np.ndarray


def with_flows(
    program: Program, data: Data, parked: np.ndarray, most: np.ndarray, price: np.ndarray
) -> tuple[Program, Flows]:
    """`parked` has the columns [c, t, k], and no more than `most` can have come that far.

    Each period of a trip or a wait costs its pool's `price`.
    """
    arrival = _arrivals(data)[:-1]
    is_trip = (arrival < data.periods) & ~np.eye(len(data.stops.names), dtype=bool)
    pool, period, origin, target = np.nonzero(is_trip & (most > 0)[..., None])
    arrival = arrival[period, origin, target]

    def added(cost: np.ndarray | float, upper: np.ndarray) -> np.ndarray:
        nonlocal program
        numbers = len(program.cost) + np.arange(upper.size).reshape(upper.shape)
        cost = np.broadcast_to(cost, upper.shape).ravel()
        program = program.with_columns(cost, 0, upper.ravel(), upper.size)
        return numbers

    first_column = len(program.cost)
    moves = added(price[pool] * (arrival - period - 1), most[pool, period, origin])
    staying = added(0, most)  # the units that are at k in period t, and in t + 1 too
    waiting = added(price[:, None, None], most)  # those that are at k, but wait on the road

    # The units at a stop are those that came, and also those that go on. A pool begins whole.
    came, go_on = np.arange(2 * most.size).reshape(2, *most.shape)
    came[:, 0] = came[:, 0, :1]
    terms = [
        *((rows, present, 1) for rows in (came, go_on) for present in (parked, waiting)),
        (came[:, 1:], staying[:, :-1], -1),
        (came[pool, arrival, target], moves, -1),
        (go_on, staying, -1),
        (go_on[pool, period, origin], moves, -1),
    ]
    row, column, value = np.hstack([np.reshape(np.broadcast_arrays(*t), (3, -1)) for t in terms])
    side = np.bincount(came[:, 0, 0], data.sizes, 2 * most.size)
    matrix = sparse.csr_array((value, (row, column)), (len(side), len(program.cost)), float)
    rows = len(program.row_lower) + np.arange(len(side))
    flows = Flows(moves, np.arange(first_column, len(program.cost)), rows)
    return program.with_rows(matrix, side, side), flows


def most_present(data: Data) -> np.ndarray:
    """[c, t, k]: the units that can be at each stop, if each begins at its depot."""
    units, period = data.units, np.arange(data.periods)[:, None]
    earliest = _arrivals(data)[units.available_from, units.depot]  # [m, k]
    earliest[np.arange(len(earliest)), units.depot] = 0  # a late unit waits on the road there
    return np.array([(earliest[pool, None] <= period).sum(axis=0) for pool in data.classes], float)


def no_call_is_quicker(data: Data) -> bool:
    """Whether no unit can arrive sooner by way of a third stop, or by setting out later."""
    arrival, calls = _arrivals(data), range(len(data.stops.names))
    return all((arrival <= arrival[arrival[:, :, call], call]).all() for call in calls)


def _arrivals(data: Data) -> np.ndarray:
    """[t, k, j]: the first period at j after a last one at k. Period T is never, in both."""
    arrival = np.arange(data.periods)[:, None, None] + data.stops.trips + 1
    never = np.full((1, *arrival.shape[1:]), data.periods)
    return np.vstack([arrival.clip(max=data.periods), never]).astype(np.int32)
