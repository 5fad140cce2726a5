import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance_nd

from mwtlib.reduction import reduce_scenarios
from mwtlib.validation.limits import SAMPLES_TO_REDUCE


def by_definition(samples, keep, weights):
    distances = cdist(samples, samples)
    kept = list(range(len(samples)))

    def distance(rows):
        return weights @ distances[:, rows].min(axis=1)

    while len(kept) > keep:
        kept.remove(min(kept, key=lambda gone: distance([k for k in kept if k != gone])))
    return kept, distance(kept)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 30), st.integers(1, 30), st.integers(1, 6))
def test_matches_the_definition(seed, count, keep, width):
    rng = np.random.default_rng(seed)
    samples, weights = rng.normal(size=(count, width)), rng.dirichlet(np.ones(count))
    kept, distance = by_definition(samples, keep, weights)
    found = reduce_scenarios(samples, keep, weights)
    assert found.kept.tolist() == kept
    assert found.distance == pytest.approx(distance)


@pytest.mark.parametrize("seed", range(10))
def test_ties_remove_the_first_row(seed):
    # Whole numbers on a line and weights of 1/16 make every sum exact.
    samples = np.random.default_rng(seed).integers(0, 8, size=(16, 1))
    kept, distance = by_definition(samples, 3, np.full(16, 1 / 16))
    found = reduce_scenarios(samples, 3)
    assert (found.kept.tolist(), found.distance) == (kept, distance)


def test_distance_is_the_cost_of_optimal_transport_to_the_new_weights():
    rng = np.random.default_rng(0)
    samples, weights = rng.normal(size=(25, 3)), rng.random(25)
    found = reduce_scenarios(samples, 4, weights)
    transport = wasserstein_distance_nd(samples, samples[found.kept], weights, found.probabilities)
    assert found.distance == pytest.approx(transport)
    assert found.probabilities.sum() == pytest.approx(1)


def test_a_likely_scenario_outlives_its_neighbour():
    found = reduce_scenarios([0.0, 1.0, 10.0], 2, [7, 1, 2])
    assert found.kept.tolist() == [0, 2]
    assert found.probabilities == pytest.approx([0.8, 0.2])
    assert found.distance == pytest.approx(0.1)


def test_identical_scenarios_all_keep_some_weight():
    found = reduce_scenarios(np.ones((300, 4)), 5)
    assert len(found.kept) == 5
    assert found.distance == 0
    assert found.probabilities.min() > 0
    assert found.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 1), "one row"),
        ((3.0, 1), "one row"),
        (([[1.0], [np.nan]], 1), "row 1"),
        (([1, 2], 0), "at least 1"),
        (([1, 2], 1.5), "whole number"),
        (([1, 2], True), "whole number"),
        (([1, 2], 1, [1]), "each of the 2"),
        (([1, 2], 1, [2, -1]), "not negative"),
        (([1, 2], 1, [0, 0]), "not all zero"),
        (([1, 2], 1, [np.inf, 1]), "finite"),
        ((np.zeros(SAMPLES_TO_REDUCE + 1), 1), "at most"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        reduce_scenarios(*arguments)


def test_rounding_does_not_break_a_tie():
    weights = np.array([2, 6, 5, 1, 1]) * 0.05
    kept = reduce_scenarios([40, 20, 15, 45, 10], 2, weights / weights.sum()).kept
    assert kept.tolist() == [0, 2]
