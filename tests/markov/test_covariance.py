"""The covariance of a Markov model's estimates, and the intervals of its tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles.markov import simulate_hamilton
from scipy import stats

from sktime_bin import MarkovSwitchingAR, MarkovSwitchingVAR
from sktime_bin._markov import resampling
from sktime_bin.datasets import load_fedfunds


@pytest.fixture(scope="module")
def rate():
    return load_fedfunds().data.to_numpy()


@pytest.mark.parametrize(
    ("ours", "theirs"), [("hessian", "approx"), ("opg", "opg"), ("sandwich", "robust")]
)
def test_the_covariance_equals_statsmodels(rate, ours, theirs):
    model = MarkovSwitchingAR(lags=0).fit(np.append(np.nan, rate))
    rows = ["transition[0,0]", "transition[1,0]", "intercept[0]", "intercept[1]", "scale"]
    point = model.summary().estimate[rows].to_numpy() ** [1, 1, 1, 1, 2]
    expected = sm.tsa.MarkovRegression(rate, 2).smooth(point, cov_type=theirs).cov_params()
    to_variance = np.append(np.ones(4), 2 * model.scale_[0])
    found = model.cov_params(covariance=ours).loc[rows, rows] * np.outer(to_variance, to_variance)
    assert_allclose(found, expected, rtol=1e-3)


def test_one_regime_of_a_var_has_the_covariance_of_least_squares():
    panel = pd.DataFrame(simulate_hamilton(200, 2, seed=0), columns=["a", "b"])
    model = MarkovSwitchingVAR(1).fit(panel)
    x = sm.add_constant(panel.to_numpy()[:-1])
    rows = [(outcome, name) for outcome in "ab" for name in ("intercept", "a.L1", "b.L1")]
    expected = np.kron(model.covariance_[0], np.linalg.inv(x.T @ x))
    assert_allclose(model.cov_params().loc[rows, rows], expected, rtol=1e-4)
    assert_allclose(model.cov_params(series="b").iloc[:3, :3], expected[3:, 3:], rtol=1e-4)


def test_series_with_fits_of_their_own_are_blocks():
    panel = pd.DataFrame(simulate_hamilton(200, 2, seed=0), columns=["a", "b"])
    model = MarkovSwitchingAR().fit(panel)
    whole, alone = model.cov_params(), MarkovSwitchingAR().fit(panel.b).cov_params()
    assert_allclose(whole.loc["b", "b"], alone, rtol=1e-5)
    assert_allclose(model.cov_params(series="b"), alone, rtol=1e-5)
    assert not whole.loc["a", "b"].any(axis=None)
    with pytest.raises(ValueError, match="series='c' has no parameters"):
        model.cov_params(series="c")


def test_a_probability_has_the_interval_of_its_logit(rate):
    row = MarkovSwitchingAR(lags=0).fit(rate).summary().loc["transition[0,0]"]
    p, margin = row.estimate, stats.norm.ppf(0.975) * row.std_error
    assert p + margin > 1
    odds = p / (1 - p) * np.exp(np.array([-1, 1]) * margin / (p * (1 - p)))
    assert_allclose([row.lower, row.upper], odds / (1 + odds))


def test_failed_refits_are_counted(monkeypatch):
    """A resample may lack the one short spell, and then has a regime too many."""
    y = np.random.default_rng(1).normal(size=100)
    y[40:44] += 5
    model = MarkovSwitchingAR(switching_variance=True).fit(y)
    refits = []
    fit_pool = resampling.fit_pool

    def recorded(*arguments, **options):
        refits.append(fit_pool(*arguments, **options))
        return refits[-1]

    monkeypatch.setattr(resampling, "fit_pool", recorded)
    notes = model.bootstrap(100).note
    n_failed = sum(refit.status != "ok" for refit in refits)
    assert n_failed > 0 and set(notes) == {f"{n_failed} of 100 refits failed and are left out"}
