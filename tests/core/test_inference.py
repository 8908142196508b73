"""The shared way from influence to a covariance to a table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

from sktime_bin._core.inference import Clusters, ParameterTable


def table_of(estimate, **ranges):
    notes = np.full(len(estimate), "", dtype=object)
    return ParameterTable(pd.RangeIndex(len(estimate)), np.array(estimate), notes, **ranges)


def test_clustered_covariance_and_intervals_equal_statsmodels():
    rng = np.random.default_rng(0)
    group = rng.integers(6, size=90)
    x = sm.add_constant(rng.normal(size=(90, 2)))
    y = x.sum(axis=1) + rng.normal(size=6)[group] + rng.normal(size=90)
    fit = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": group}, use_t=True)
    influence = x * fit.resid[:, None] @ np.linalg.inv(x.T @ x) * np.sqrt(89 / 87)
    clusters = Clusters.of(group)
    assert_allclose(clusters.covariance(influence), fit.cov_params())
    table = table_of(fit.params).summary(np.sqrt(clusters.variance(influence)), 0.9, clusters.df)
    assert_allclose(table[["lower", "upper"]], fit.conf_int(0.1))
    assert_allclose(table.p_value, fit.pvalues)


def test_intervals_are_symmetric_in_the_logit_fishers_z_and_the_log():
    low, high = np.array([0, -1, 0, -np.inf]), np.array([1, 1, np.inf, np.inf])
    table = table_of([0.98] * 4, low=low, high=high).summary(np.full(4, 0.05), 0.95)
    margin = 0.05 * stats.norm.ppf([0.025, 0.975])
    expected = [
        special.expit(special.logit(0.98) + margin / (0.98 * 0.02)),
        np.tanh(np.arctanh(0.98) + margin / (1 - 0.98**2)),
        0.98 * np.exp(margin / 0.98),
        0.98 + margin,
    ]
    assert_allclose(table[["lower", "upper"]], expected)


@pytest.mark.parametrize("shape", [(5, 3), (5, 1, 3)])
def test_failed_refits_are_counted_and_left_out(shape):
    draws = np.arange(15.0).reshape(5, 3)
    draws[:2, 1] = draws[1:, 2] = np.nan
    table = table_of([0.0] * 3).bootstrap(draws.reshape(shape), np.ones(3, dtype=bool), 0.5)
    assert [note[:13] for note in table.note] == ["", "2 of 5 refits", "4 of 5 refits"]
    assert_allclose(table.lower, [3, 8.5, np.nan])
