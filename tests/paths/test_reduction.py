"""Paths that are reduced as they come give what sorting them all would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network, probit, sums
from scipy import special

import sktime_bin as sb
from sktime_bin._numerics import log_scale, normal
from sktime_bin._paths.order_statistics import OrderStatistics, window_size

LEVELS = [0.0004, 0.025, 0.5, 0.9, 0.999]


def reduced(draws, level, batch):
    n_rows, n_draws = draws.shape
    capacity = window_size(level, n_draws // 2, n_draws) + 2
    statistics = OrderStatistics(level, n_rows, n_draws, capacity, has_tail=True)
    for first in range(0, n_draws, batch):
        statistics.add(np.sort(draws[:, first : first + batch]))
    return statistics


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("n_draws", "batch"), [(1, 1), (7, 2), (3000, 1), (3000, 700), (3000, 3000)]
)
def test_windows_equal_a_full_sort(level, n_draws, batch):
    noise = np.random.default_rng(0).standard_t(3, size=(25, n_draws))
    draws = np.concatenate([noise, np.maximum(noise, 0), np.round(noise), 0 * noise + 2])
    found = reduced(draws, level, batch)
    expected = np.quantile(draws, level, axis=1, method="weibull")
    assert_allclose(found.quantile(False), expected, atol=1e-10)
    assert_array_equal(found.quantile(True), np.quantile(draws, level, 1, method="inverted_cdf"))
    assert_allclose(found.tail_mean(), sums.tail_mean(draws.T, level), atol=1e-9)


def test_a_row_with_nan_is_nan_and_leaves_the_others():
    draws = np.random.default_rng(1).normal(size=(3, 2000))
    draws[0, 900:] = np.nan
    draws[1, ::50] = np.inf
    found = reduced(draws, 0.1, 256).quantile(False)
    assert np.isnan(found[0])
    assert_allclose(found[1:], np.quantile(draws[1:], 0.1, axis=1, method="weibull"))


def fitted_models():
    noise = np.random.default_rng(2).normal(size=(150, 5, 5))
    weights = network.simulate(noise, 0.3, 0.4, 0.2)
    yield sb.CensoredNetworkAR.recommended(season=3).fit(weights), "weibull"
    yield sb.MarkovSwitchingGARCH(1, distribution="t").fit(noise[:, :2, :2]), "weibull"
    presence = probit.simulate(40, 30, 0)[0]
    yield sb.DynamicMultivariateProbit.recommended().fit(presence), "inverted_cdf"


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
def test_a_table_describes_the_paths_that_simulate_returns_whatever_the_workers():
    for model, method in fitted_models():
        paths = model.simulate(4, n_paths=9001).sum(axis=3).cumsum(axis=1).reshape(9001, -1)
        options = {"total": "outcome", "cumulative": True, "n_paths": 9001}
        table = sb.forecast(model, 4, quantiles=LEVELS, shortfall=[0.025, 0.9], **options)
        assert_allclose(table[LEVELS].T, np.quantile(paths, LEVELS, axis=0, method=method))
        for level in 0.025, 0.9:
            assert_allclose(table[f"shortfall_{level}"], sums.tail_mean(paths, level))
        options["n_paths"] = 60_000
        alone = sb.forecast(model, 4, quantiles=LEVELS, **options)
        assert alone.equals(sb.forecast(model.set_params(n_jobs=2), 4, quantiles=LEVELS, **options))


def test_the_vector_functions_equal_scipy_s():
    p = np.geomspace(1e-17, 0.5, 3000)
    p = np.concatenate([p, 1 - p[p > 1e-15]])
    assert_allclose(normal.quantile(p), special.ndtri(p), rtol=1e-11, atol=1e-15)
    x = np.concatenate([[0, np.nan], np.geomspace(1e-300, 200, 3000)])
    assert_allclose(log_scale.scaled_log1p(x, 3.0), np.log1p(x / 3), rtol=1e-15)
    for signed in x, -x:
        assert_allclose(log_scale.scaled_expm1(signed, 3.0, 300.0), 3 * np.expm1(signed), 1e-15)
