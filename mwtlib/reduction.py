"""Simultaneous backward scenario reduction (Heitsch and Römisch 2003, Algorithm 2.2)."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist, squareform

from mwtlib.validation.limits import SAMPLES_TO_REDUCE


@dataclass(frozen=True, eq=False)
class Reduction:
    """The scenarios that stand for a larger set."""

    kept: np.ndarray  # row indices, ascending
    probabilities: np.ndarray  # of the kept rows; each removed row's goes to the nearest of them
    distance: float  # Kantorovich distance to the whole set, in the samples' unit


def reduce_scenarios(
    samples: ArrayLike, keep: int, probabilities: ArrayLike | None = None
) -> Reduction:
    """Keep `keep` rows of `samples`, or all of them if there are no more than that.

    Each step removes the row that leaves the least Kantorovich distance (Euclidean between rows)
    to the original set, counting all the rows removed before it. Of tied rows, the first goes.
    `probabilities` are weights of any sum, and equal by default.
    """
    points = _checked_samples(samples)
    weights = _checked_weights(probabilities, len(points))
    if isinstance(keep, bool) or not isinstance(keep, Integral) or keep < 1:
        raise ValueError(f"keep must be a whole number of at least 1, not {keep!r}")
    if keep >= len(points):
        return Reduction(np.arange(len(points)), weights, 0.0)
    if len(points) > SAMPLES_TO_REDUCE:
        raise ValueError(f"at most {SAMPLES_TO_REDUCE:,} samples can be reduced")

    distances = squareform(pdist(points))
    kept = _survivors(distances, weights, keep)
    heir = distances[:, kept].argmin(axis=1)
    heir[kept] = np.arange(keep)  # a kept row with a kept twin holds on to its own weight
    distance = weights @ distances[np.arange(len(points)), kept[heir]]
    return Reduction(kept, np.bincount(heir, weights, minlength=keep), float(distance))


def _survivors(distances: np.ndarray, weights: np.ndarray, keep: int) -> np.ndarray:
    """Removing a row sends all who lean on it to their second choice, so two choices suffice."""
    count = len(weights)
    alive = np.ones(count, dtype=bool)
    first, second = np.arange(count), np.arange(count)
    detour = np.zeros(count)  # weight x (distance to second - distance to first)
    stale = np.arange(count)
    for _ in range(count - keep):
        # Backwards, so that twins lean on the one that goes last and seldom need a new choice.
        candidates = np.flatnonzero(alive)[::-1]
        for rows in np.array_split(stale, 1 + len(stale) // 256):
            reach = distances[np.ix_(rows, candidates)]
            reach[first[rows, None] == candidates] = np.inf
            second[rows] = candidates[reach.argmin(axis=1)]
        extra = distances[stale, second[stale]] - distances[stale, first[stale]]
        detour[stale] = weights[stale] * extra

        cost = np.where(alive, np.bincount(first, detour, minlength=count), np.inf)
        removed = (cost <= cost.min() * (1 + 1e-9)).argmax()  # rounding must not break a tie
        alive[removed] = False
        orphans = first == removed
        stale = np.flatnonzero(orphans | (second == removed))
        first[orphans] = second[orphans]
    return np.flatnonzero(alive)


def _checked_samples(samples: ArrayLike) -> np.ndarray:
    points = np.asarray(samples, dtype=float)
    if points.ndim == 0 or points.size == 0:
        raise ValueError("samples must hold one row of numbers for each scenario")
    points = points.reshape(len(points), -1)
    broken = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(broken):
        raise ValueError(f"samples must be finite, but row {broken[0]} holds NaN or infinity")
    return points


def _checked_weights(probabilities: ArrayLike | None, count: int) -> np.ndarray:
    weights = np.ones(count) if probabilities is None else np.asarray(probabilities, dtype=float)
    if weights.shape != (count,):
        raise ValueError(f"probabilities must hold one number for each of the {count} samples")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
        raise ValueError("probabilities must be finite, not negative and not all zero")
    return weights / weights.sum()
