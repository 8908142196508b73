"""The variance decomposition, and the coverage of impulse-response bands on a short sample."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import sktime_bin as sb


def test_one_regime_has_the_decomposition_of_statsmodels():
    economy = sb.datasets.load_fedfunds().frame.dropna().set_index("quarter")
    found = sb.MarkovSwitchingVAR(1, 3).fit(economy).variance_decomposition(12, labelled=True)
    expected = VAR(economy.to_numpy()).fit(3).fevd(12).decomp
    assert_allclose(found.transpose("response", "step", "shock"), expected, atol=1e-6)
    assert list(found.step) == list(range(1, 13)) and list(found.shock) == list(economy)


def test_the_decomposition_is_an_average_over_all_paths_of_the_chain():
    transition, stationary = np.array([[0.9, 0.1], [0.3, 0.7]]), [0.75, 0.25]
    ar = np.array([[[0.5, 0.4], [0.0, 0.2]], [[-0.6, -0.5], [0.7, 0.1]]])
    covariance = np.array([[[1.0, 0.3], [0.3, 1.0]], [[4.0, -1.0], [-1.0, 2.0]]])
    model = sb.MarkovSwitchingVAR.from_params(
        transition_matrix=transition, ar_coef=ar[:, None], covariance=covariance
    )

    def variances(path):
        """Those of the last period, by shock, given the regimes."""
        total, effect = np.zeros((2, 2)), np.eye(2)
        for regime in path[::-1]:
            total += (effect @ np.linalg.cholesky(covariance[regime])) ** 2
            effect = effect @ ar[regime]
        return total

    expected = sum(
        stationary[path[0]] * transition[path[:-1], path[1:]].prod() * variances(path)
        for path in itertools.product([0, 1], repeat=5)
    )
    for regime, by_shock in (None, expected), (1, variances([1] * 5)):
        found = model.variance_decomposition(5, regime=regime)[-1]
        assert_allclose(found, by_shock / by_shock.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="horizon"):
        model.variance_decomposition(0)


def test_bands_cover_on_a_short_sample():
    ar, root = np.array([[0.7, 0.1], [0.2, 0.6]]), np.array([[1, 0], [0.4, 0.9]])
    true = np.array([np.linalg.matrix_power(ar, step) @ root for step in range(9)])
    covered = []
    for seed in range(40):
        series = np.random.default_rng(seed).normal(size=(114, 2)) @ root.T
        for t in range(1, 114):
            series[t] += ar @ series[t - 1]
        model = sb.MarkovSwitchingVAR(1, random_state=seed).fit(50 + series[30:])
        low, high = model.impulse_response_bands(8, orthogonal=True, level=0.9, n_resamples=59)
        covered.append((low <= true) & (true <= high))
    assert np.mean(covered, axis=(0, 2, 3))[[1, 4, 8]].min() > 0.82  # Plain percentiles have 0.67.
