"""Every form of the running mean against its formula, on values that are not 0 and 1."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_bin._regressors.running_mean import decay_rate, running_mean, sums_before

VALUES = np.random.default_rng(0).normal(3, 5, size=(30, 2, 2))
VALUES[[0, 4, 5, 11, 22], 0, 1] = np.nan
AGE = np.append(np.arange(18), np.arange(12))


def plain_sums(series, half_life, season=1, gaps_age=True):
    latest_first = series[::-1][::season]
    if not gaps_age:
        latest_first = latest_first[~np.isnan(latest_first)]
    weight = 0.5 ** (season * np.arange(len(latest_first)) / half_life)
    return np.nansum(weight * latest_first), weight[~np.isnan(latest_first)].sum()


@pytest.mark.parametrize("season", [1, 4])
@pytest.mark.parametrize("half_life", [2.5, math.inf])
def test_the_mean_includes_its_period(half_life, season):
    found = running_mean(VALUES, AGE, half_life, season, all_weights=True)
    for t, i, j in np.ndindex(VALUES.shape):
        total, weight = plain_sums(VALUES[t - AGE[t] : t + 1, i, j], half_life, season)
        assert_allclose(found.weight[t, i, j], weight)
        assert_allclose(found.mean[t, i, j], total / weight if weight else np.nan)


@pytest.mark.parametrize("gaps_age", [True, False])
def test_the_sums_precede_their_period_and_take_a_prior(gaps_age):
    mean = sums_before(VALUES, AGE == 0, (2.5,), gaps_age=gaps_age).mean(7.0, 0.5)[0]
    for t, i, j in np.ndindex(VALUES.shape):
        total, weight = plain_sums(VALUES[t - AGE[t] : t, i, j], 2.5, gaps_age=gaps_age)
        assert_allclose(mean[t, i, j], (total + 3.5) / (weight + 0.5))


def test_one_step_agrees_with_the_whole_timeline():
    whole = running_mean(VALUES, AGE, 2.5, all_weights=True)
    for t in np.flatnonzero(AGE):
        stepped = whole.take([t - 1]).after_gaps(VALUES[[t]])
        assert_allclose(stepped.mean, whole.mean[[t]])
        assert_allclose(stepped.weight, whole.weight[[t]])
    sums = whole.take([6]).sums().after(VALUES[[7]], decay_rate(2.5))
    assert_allclose(sums, whole.take([7]).sums())
