"""MarkovSwitchingAR with missing values and short units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles.markov import Model, posterior, simulate_two_levels, through_gaps
from scipy.special import logsumexp

from sktime_bin import MarkovSwitchingAR, make_xy
from sktime_bin.datasets import load_fedfunds
from sktime_bin.exceptions import DataWarning

losing_rows = pytest.mark.filterwarnings("ignore:.*left out of the fit")


def with_gaps(y, share, seed=0):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)


@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize("ar", [[[0.6], [0.3]], [[0.5, 0.2], [0.2, -0.3]]], ids=str)
@pytest.mark.parametrize("gap", [[4], [3, 4]], ids=str)
def test_the_filter_integrates_gaps_out(form, ar, gap):
    """Moments after a gap are exact. Densities merge the regimes within it, so they are close."""
    transition = np.array([[0.85, 0.15], [0.25, 0.75]])
    oracle = Model(transition, np.array([0.0, 1.5]), np.array(ar), np.array([0.8, 1.1]), form)
    model = MarkovSwitchingAR.from_params(**vars(oracle) | {"lags": len(ar[0])})
    y = np.array([0.3, -0.4, 0.2, 0.9, 1.4, 2.6, 1.9, 0.1])
    y[gap] = np.nan
    paths, prior, mean, variance, density = through_gaps(oracle, y)

    weight = posterior(prior, density, 5)
    expected = weight @ mean[:, 5]
    spread = weight @ (variance[:, 5] + (mean[:, 5] - expected) ** 2)
    assert model.predict(y, history="fresh")[4] == pytest.approx(expected, abs=1e-11)
    assert model.predict_variance(y, history="fresh")[4] == pytest.approx(spread, abs=1e-11)

    evidence = [logsumexp(prior + np.nansum(density[:, : t + 1], axis=1)) for t in range(len(y))]
    exact = np.where(np.isnan(density[0, 1:]), np.nan, np.diff(evidence))
    assert_allclose(model.log_density(y), exact, atol=0.03)
    smoothed = posterior(prior, density, len(y)) @ (paths == 0)
    assert_allclose(model.regime_probabilities(y)[4:, 0], smoothed[5:], atol=0.02)


def test_one_regime_with_filled_lags_equals_kalmans_filter(gnp):
    y = np.r_[gnp.values[:2], with_gaps(gnp.values[2:], 0.2)]
    model = MarkovSwitchingAR(1, 2, form="intercept", missing_lags="fill").fit(y)
    ours = np.r_[model.intercept_, model.ar_coef_[0], model.scale_**2]
    other = sm.tsa.SARIMAX(y, order=(2, 0, 0), trend="c", loglikelihood_burn=2)
    assert model.n_obs_ == np.isfinite(y).sum() - 2
    assert model.log_likelihood_ == pytest.approx(other.loglike(ours), abs=1e-8)
    fitted = other.fit(ours, disp=False, cov_type="approx")
    assert_allclose(ours, fitted.params, atol=1e-4)
    assert_allclose(model.summary().std_error[:3], fitted.bse[:3], rtol=1e-3)


@losing_rows
@pytest.mark.parametrize("missing_lags", ["drop", "fill"])
def test_gaps_leave_no_bias(missing_lags):
    """A smaller version of examples/replications/markov_gaps.py. Ignoring a gap gives 0.67."""
    y = with_gaps(simulate_two_levels(20_000, 1, seed=0)[:, 0], 0.3)
    model = MarkovSwitchingAR(n_init=1, missing_lags=missing_lags).fit(y)
    assert model.ar_coef_[0, 0] == pytest.approx(0.6, abs=0.025)
    fitted = ~np.isnan(y[:-1]) | (missing_lags == "fill")
    assert np.nansum(model.log_density(y)[fitted]) == pytest.approx(model.log_likelihood_)


def test_intervals_of_short_pooled_units_cover():
    panel = simulate_two_levels(5, 400 * 12, seed=0).reshape(5, 400, 12)
    table = MarkovSwitchingAR(pooled=True, n_init=1).fit(panel).summary()
    ar = table.xs("ar.L1", level="parameter")
    assert ((ar.lower < 0.6) & (ar.upper > 0.6)).sum() >= 10
    assert ar.estimate.mean() == pytest.approx(0.6, abs=0.03)


@losing_rows
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_bands_just_after_a_gap_cover(share):
    y = simulate_two_levels(20_000, 1, seed=1, ar=0.9)[:, 0]
    seen = with_gaps(y, share)
    low, high = MarkovSwitchingAR(n_init=1).fit(seen[:3000]).predict_quantiles(seen, [0.05, 0.95])
    inside = (low[:-1] <= y[1:]) & (y[1:] <= high[:-1])
    assert 0.87 < inside[np.isnan(seen[:-1])].mean() < 0.93


def test_a_missing_last_value_is_not_the_training_mean():
    rate = load_fedfunds().data.values
    gap = MarkovSwitchingAR().fit(np.r_[rate[:-1], np.nan])
    shorter = MarkovSwitchingAR().fit(rate[:-1])
    assert gap.forecast(1)[0] == pytest.approx(shorter.forecast(2)[1], abs=1e-6)
    levels = [0.05, 0.95]
    assert_allclose(
        gap.forecast_quantiles(1, levels)[:, 0], shorter.forecast_quantiles(2, levels)[:, 1], 1e-4
    )


def test_lost_rows_get_one_warning_and_fill_keeps_them():
    panel = pd.DataFrame(simulate_two_levels(200, 2, seed=2), columns=["whole", "holed"])
    panel.loc[5::5, "holed"] = np.nan
    with pytest.warns(DataWarning, match="78 of 357.*gaps are in holed.*'fill'") as caught:
        dropped = MarkovSwitchingAR(lags=2).fit(panel)
    assert len(caught) == 1 and list(dropped.n_obs_) == [198, 81]
    assert list(MarkovSwitchingAR(lags=2, missing_lags="fill").fit(panel).n_obs_) == [198, 159]


def test_every_other_value_missing_needs_fill():
    y = simulate_two_levels(600, 1, seed=3)[:, 0]
    y[1::2] = np.nan
    with pytest.raises(ValueError, match=r"Too few periods.*missing_lags='fill'"):
        MarkovSwitchingAR().fit(y)
    model = MarkovSwitchingAR(missing_lags="fill").fit(y)
    assert_allclose(model.intercept_, [0, 3], atol=0.5)
    assert abs(model.ar_coef_[0, 0]) == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("missing_lags", ["drop", "fill"])
def test_gaps_with_arch_covariates_and_drivers_are_fitted(missing_lags):
    rng = np.random.default_rng(4)
    known = rng.normal(size=(400, 2))
    y = simulate_two_levels(400, 1, seed=4)[:, 0] + known[:, 0]
    known[[50, 200], [0, 1]] = np.nan
    X, y = make_xy(with_gaps(y, 0.03), known=known)
    model = MarkovSwitchingAR(
        n_arch=1, leverage=True, transition_covariates=1, missing_lags=missing_lags, n_init=3
    ).fit(X, y)
    slope = model.summary().iloc[3]
    assert model.status_ == "ok" and abs(slope.estimate - 1) < 3 * slope.std_error < 0.3
    assert np.isfinite(model.log_density(X, y)[3:][~np.isnan(y[3:])]).all()


def test_a_new_dated_observation_continues_the_filter():
    scale = np.repeat([1, 4, 1, 4], [200, 40, 200, 30])
    noise = np.random.default_rng(0).normal(size=len(scale))
    returns = pd.Series(scale * noise, pd.bdate_range("2015", periods=len(scale)))
    model = MarkovSwitchingAR(switching_variance=True).fit(returns[:-1])
    whole = model.predict_quantiles(returns, [0.01])[0, -1]
    assert whole < -7
    assert model.predict_quantiles(returns[-1:], [0.01])[0, -1] == pytest.approx(whole)
    assert model.update(returns[-1:]).forecast_quantiles(1, [0.01])[0, 0] == pytest.approx(whole)


def test_a_gap_among_very_long_lags_widens_only_the_periods_that_read_it():
    model = MarkovSwitchingAR.from_params(
        transition_matrix=[[1.0]], ar_coef=[0.5, 0.3], lags=[1, 70]
    )
    y = np.random.default_rng(0).normal(size=160)
    y[80] = np.nan
    variance = model.predict_variance(y, history="fresh")
    assert_allclose(variance[[79, 80, 100]], [1, 1 + 0.5**2, 1])
    # The value after the gap has told something about the missing one.
    assert variance[149] == pytest.approx(1 + 0.3**2 / (1 + 0.5**2))
    assert model.update(y[:150]).simulate(1, n_paths=20_000).var() == pytest.approx(1.072, abs=0.03)


def test_segments_are_smoothed_apart():
    model = MarkovSwitchingAR.from_params(
        transition_matrix=[[0.9, 0.1], [0.2, 0.8]], intercept=[0, 3], ar_coef=[0.6]
    )
    pairs = [make_xy(y) for y in simulate_two_levels(12, 2, seed=5).T]
    joined = (np.concatenate(side) for side in zip(*pairs, strict=True))
    apart = [model.regime_probabilities(*pair) for pair in pairs]
    assert_allclose(model.regime_probabilities(*joined), np.concatenate(apart), atol=1e-12)


def test_a_pool_is_refined_on_its_openings_to_the_maximum_of_the_whole_filter():
    panel = simulate_two_levels(150, 12, seed=0)
    panel[5, :3] = np.nan
    model = MarkovSwitchingAR(pooled=True, missing_lags="fill").fit(panel)
    fitted = model.log_likelihood_.sum()
    assert fitted == pytest.approx(np.nansum(model.log_density(panel)), abs=1e-8)
    # Along any parameter, the log-likelihood falls alike on both sides.
    for name in ("intercept_", "ar_coef_", "scale_"):
        estimate = getattr(model, name)
        sides = []
        for step in (-1e-3, 1e-3):
            setattr(model, name, estimate + step)
            sides.append(np.nansum(model.log_density(panel)) - fitted)
        setattr(model, name, estimate)
        assert sides[0] < 0 and sides[0] == pytest.approx(sides[1], rel=0.05)
