from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from mwtlib import WindRecipe, wind_scenarios
from mwtlib.wind import available_power, sample_speeds
from tests.toy import toy_case

RECIPE = WindRecipe(shape=2.3, scale_ms=8, samples=4000)


@pytest.mark.parametrize("autocorrelation", [0, 0.8])
def test_speeds_are_weibull_but_for_the_calm_share(autocorrelation):
    recipe = replace(RECIPE, location_ms=1.5, calm_share=0.2, autocorrelation=autocorrelation)
    last = sample_speeds(recipe, 2, 6)[..., -1].ravel()
    assert (last == 0).mean() == pytest.approx(0.2, abs=0.015)
    assert stats.kstest(last[last > 0], stats.weibull_min(2.3, 1.5, 8).cdf).pvalue > 0.01


def test_periods_are_correlated_and_microgrids_are_not():
    speeds = sample_speeds(replace(RECIPE, autocorrelation=0.7), 2, 3)
    normal = stats.norm.ppf(stats.weibull_min(2.3, 0, 8).cdf(speeds)).reshape(-1, 6)
    assert np.corrcoef(normal.T)[0] == pytest.approx([1, 0.7, 0.49, 0, 0, 0], abs=0.05)


def test_recipes_share_their_random_numbers():
    speeds = sample_speeds(RECIPE, 2, 3)
    shifted = sample_speeds(replace(RECIPE, location_ms=-3, scale_ms=16, samples=50), 2, 3)
    assert shifted == pytest.approx(np.maximum(2 * speeds[:50] - 3, 0))
    assert not np.allclose(sample_speeds(replace(RECIPE, seed=1), 2, 3), speeds)


def test_power_is_zero_below_cut_in_and_above_cut_out():
    recipe = replace(RECIPE, curve_ms=(4, 12, 25), curve_kw=(2, 50, 50), multiplier=2)
    assert available_power(recipe, [3.9, 4, 8, 25, 25.1]).tolist() == [0, 4, 52, 100, 0]


def test_kept_scenarios_are_the_samples_that_they_are_named_for():
    case = toy_case()
    kept, every = wind_scenarios(case), wind_scenarios(case.with_wind(keep=20))
    assert every.names == tuple(str(n) for n in range(1, 21))
    assert every.probabilities == pytest.approx(np.full(20, 0.05))
    assert len(kept.names) == 3
    assert kept.probabilities.sum() == pytest.approx(1)
    assert (kept.available_kw == every.available_kw[[int(n) - 1 for n in kept.names]]).all()


def test_writing_to_scenarios_does_not_change_the_next_draw():
    first = wind_scenarios(toy_case())
    first.available_kw[:] = first.probabilities[:] = -1
    second = wind_scenarios(toy_case())
    assert min(second.available_kw.min(), second.probabilities.min()) >= 0


def test_a_shuffled_table_gives_the_same_scenarios():
    case = toy_case()
    drawn = wind_scenarios(case)
    read = wind_scenarios(case.replace(wind=drawn.table().sample(frac=1, random_state=0)))
    assert read.names == drawn.names
    assert read.probabilities == pytest.approx(drawn.probabilities)
    assert (read.available_kw == drawn.available_kw).all()


@pytest.mark.parametrize("correlation", [0, 0.8, 1])
def test_correlation_ties_the_microgrids_and_keeps_each_ones_wind(correlation):
    recipe = WindRecipe(
        shape=2, scale_ms=8, autocorrelation=0.6, correlation=correlation, samples=4000
    )
    speeds = sample_speeds(recipe, 3, 4)
    scores = ndtri(1 - np.exp(-((speeds / 8) ** 2)))  # standard normal, if the speeds are Weibull
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.04)
    assert np.corrcoef(scores[:, 0, 3], scores[:, 2, 3])[0, 1] == pytest.approx(
        correlation, abs=0.04
    )
    assert np.corrcoef(scores[:, 1, 2], scores[:, 1, 3])[0, 1] == pytest.approx(0.6, abs=0.04)
    assert np.array_equal(sample_speeds(replace(recipe, samples=5), 3, 4), speeds[:5])
