"""Variances stay exact however far the lags reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.signal import lfilter

import sktime_bin as sb


@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize(
    ("lags", "coef"),
    [([1, 72], [0.9, 0.09]), ([1, 24, 25, 168, 169], [0.9, 0.3, -0.27, 0.5, -0.45])],
)
def test_variances_are_sums_of_squared_impulse_responses(lags, coef, form):
    polynomial = np.eye(max(lags) + 1)[0]
    polynomial[lags] = -np.array(coef)
    expected = np.cumsum(lfilter([1], polynomial, np.eye(200)[0]) ** 2)
    y = lfilter([1], polynomial, np.random.default_rng(0).normal(size=600))
    model = sb.MarkovSwitchingAR.from_params(
        transition_matrix=[[1.0]], intercept=[0.0], ar_coef=[coef], scale=[1], lags=lags, form=form
    )
    model.update(y, history="fresh")
    assert_allclose(model.forecast_variance(200), expected)
    sb.append(model, np.full(48, np.nan))
    assert_allclose(model.forecast_variance(100), expected[48:148])
    paths = model.simulate(1, n_paths=4000)
    assert_allclose(paths.var(), expected[48], rtol=0.1)


@pytest.mark.parametrize("slope", [0.4, 0.7])
def test_growth_with_a_lag_too_long_for_a_companion_matrix(slope):
    model = sb.MarkovSwitchingVAR.from_params(
        transition_matrix=[[1.0]], ar_coef=[[[0.5]], [[slope]]], lags=[1, 600]
    )
    # The largest root of a polynomial with positive slopes is real.
    expected = brentq(lambda root: 1 - 0.5 / root - slope / root**600, 0.9, 1.1)
    assert model.spectral_radius() - 1 == pytest.approx(expected - 1, rel=0.3)
