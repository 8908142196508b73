"""Missing lags: wider forecasts after a gap, and fits that keep the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from scipy import integrate, stats

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin._core.view import ModelView
from sktime_bin.exceptions import DataWarning

both_methods = pytest.mark.parametrize("method", ["lad", "mle"])


def with_gaps(share, shape=(300, 60)):
    rng = np.random.default_rng(0)
    panel = network.simulate(rng.normal(size=(shape[0] + 50, shape[1])), 1.0, 0.9)[50:]
    return panel, np.where(rng.random(shape) < share, np.nan, panel)


def test_the_law_after_a_gap_equals_quadrature():
    model = CensoredNetworkAR.from_params(intercept=-0.3, ar_coef=0.9, scale=1.0)
    hidden = stats.norm(-0.3 + 0.9 * 1.0)

    def expected(function):
        def given(latent):
            return hidden.pdf(latent) * function(stats.norm(-0.3 + 0.9 * max(latent, 0)))

        return integrate.quad(given, -8, 9, points=[0])[0]

    X = np.array([1.0, np.nan])
    assert model.predict_link_probability(X)[1] == pytest.approx(
        expected(lambda law: law.sf(0)), abs=0.015
    )
    assert np.exp(model.log_density([*X, 2.0])[1]) == pytest.approx(
        expected(lambda law: law.pdf(2)), rel=0.06
    )
    high = model.predict_quantiles(X, [0.9])[0, 1]
    assert expected(lambda law: law.cdf(high)) == pytest.approx(0.9, abs=0.015)


@both_methods
@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DataWarning")
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_bands_after_a_gap_cover(method, share):
    panel, seen = with_gaps(share)
    model = CensoredNetworkAR(method=method).fit(seen)
    low, high = model.predict_quantiles(seen[:-1], [0.05, 0.95])
    assert 0.87 < ((low <= panel[1:]) & (panel[1:] <= high))[np.isnan(seen[:-1])].mean() < 0.93


@both_methods
@pytest.mark.parametrize("options", [{}, {"half_lives": 3, "season": 4, "pooled": True}])
def test_a_missing_last_period_gives_the_two_step_forecast(method, options):
    panel = network.simulate(np.random.default_rng(0).normal(size=(200, 4, 4)), 0.6, 0.6, 0.25)
    whole = CensoredNetworkAR(2, method=method, **options).fit(panel)
    expected = whole.forecast_quantiles(3, [0.1, 0.5, 0.9])[:, 1:]
    whole.update(np.stack([panel[-1], panel[-1] * np.nan]))
    found = whole.forecast_quantiles(2, [0.1, 0.5, 0.9])
    assert np.abs(found - expected).mean() < 0.06
    assert_allclose(found[:, 1], expected[:, 1])
    assert_array_equal(whole.forecast(1)[0], found[1, 0])


def test_a_missing_peer_is_uncertain_too():
    model = CensoredNetworkAR.from_params(
        intercept=np.full((2, 2), 10.0), peer_coef=0.8, peers="reciprocal"
    )
    X = np.full((3, 2, 2), 50.0)
    X[2, 0, 1] = np.nan
    low, high = model.predict_quantiles(X, stats.norm.cdf([-1, 1]))[:, 2]
    assert (high - low)[0, 1] / 2 == pytest.approx(1)
    assert (high - low)[1, 0] / 2 == pytest.approx(np.hypot(1, 0.8), rel=0.06)


@both_methods
@pytest.mark.parametrize("pooled", [False, True])
def test_filling_keeps_the_rows_with_little_bias(method, pooled):
    panel, seen = with_gaps(0.1, (200, 40))
    options = {"method": method, "pooled": pooled}
    filled = CensoredNetworkAR(missing_lags="fill", **options).fit(seen)
    started = np.maximum.accumulate(~np.isnan(seen))[:-1]
    assert_array_equal(filled.n_obs_, (~np.isnan(seen[1:]) & started).sum(axis=0))
    assert_array_equal(ModelView(filled).fitted_cells().sum(axis=0)[0], filled.n_obs_)
    complete = CensoredNetworkAR(**options).fit(panel)
    assert filled.ar_coef_.mean() == pytest.approx(complete.ar_coef_.mean(), abs=0.012)
    assert np.isfinite(filled.summary().std_error).all()


def test_lost_targets_are_counted_and_their_cause_is_named():
    panel, _ = with_gaps(0, (101, 2))
    panel[2::4, 1] = np.nan
    with pytest.warns(DataWarning, match=r"25 of 175 .* gaps are in 1\. missing_lags") as caught:
        model = CensoredNetworkAR(method="mle").fit(panel)
    assert len(caught) == 1
    view = ModelView(model)
    assert_array_equal(view.fitted_cells()[:, 0], ~np.isnan(panel[1:] + panel[:-1]))
    assert_array_equal(np.isfinite(view.log_densities(*make_xy(panel)))[:, 0], ~np.isnan(panel[1:]))
