"""Residuals, against arch, formulas and their distribution under true and wrong models."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from cases import MODELS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sktime_bin as sb
from sktime_bin.plotting import plot_diagnostics

CHAIN = [[0.9, 0.1], [0.2, 0.8]]
TRUE_MODELS = {
    "ar": sb.MarkovSwitchingAR.from_params(
        transition_matrix=CHAIN, intercept=[-1, 2], ar_coef=[0.5], arch_coef=[0.2], df=7, skew=-0.3
    ),
    "garch": sb.MarkovSwitchingGARCH.from_params(
        transition_matrix=CHAIN, omega=[0.05, 1], arch_coef=0.1, garch_coef=0.7, df=8
    ),
    "var": sb.MarkovSwitchingVAR.from_params(
        transition_matrix=CHAIN, intercept=[[0, 0], [2, 1]], ar_coef=[[0.5, 0.2], [0, 0.3]]
    ),
    "probit": sb.DynamicMultivariateProbit.from_params(
        intercept=[-1.5, 0.2], ar_coef=[[1.5, 0.3], [-0.5, 1.0]]
    ),
    "tobit": sb.CensoredNetworkAR.from_params(intercept=0.1, ar_coef=[0.6], upper=2.0),
    "log_tobit": sb.CensoredNetworkAR.from_params(
        intercept=0.1, ar_coef=[0.6], scale=0.3, transform="log"
    ),
}


def assert_white(scores):
    scores = scores[~np.isnan(scores)]
    assert abs(scores.mean()) < 0.05 and scores.std() == pytest.approx(1, abs=0.05)
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.05


@pytest.mark.parametrize("name", TRUE_MODELS)
def test_residuals_of_a_true_model(name):
    model = copy.deepcopy(TRUE_MODELS[name])
    series = model.simulate(6000, random_state=1)
    series[100::97] = np.nan
    model.update(series)
    for residuals in model.residuals("quantile").reshape(5999, -1).T:
        assert_white(residuals)
        assert_white((residuals**2 - 1) / np.sqrt(2))
        assert stats.kstest(residuals[~np.isnan(residuals)], "norm").pvalue > 0.002
    for residuals in model.residuals().reshape(5999, -1).T:
        assert_white(residuals)


def test_quantile_residuals_of_a_fitted_lad_are_nearly_normal():
    truth = sb.CensoredNetworkAR.from_params(intercept=np.full((4, 5), 0.3), ar_coef=[0.5])
    model = sb.CensoredNetworkAR().fit(truth.simulate(400))
    assert_white(model.residuals("quantile").reshape(399, -1).T.ravel())
    assert_white(model.residuals("standardized").reshape(399, -1).T.ravel())


def test_standardized_garch_residuals_are_those_of_arch():
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    model = sb.MarkovSwitchingGARCH(1, leverage=True, distribution="t").fit(returns)
    recursion = model.omega_, model.arch_coef_, model.leverage_coef_, model.garch_coef_
    values = np.hstack([model.intercept_, *recursion, model.df_])
    peer = arch_model(returns, o=1, dist="t").fix(values)
    forgotten = slice(400, None)  # The two start their recursions differently.
    assert_allclose(model.residuals()[forgotten], peer.std_resid[1:][forgotten], rtol=1e-9)
    assert_allclose(model.residuals("raw"), peer.resid[1:])


def test_a_tobit_s_standardized_residual_has_the_censored_normal_s_moments():
    model = sb.CensoredNetworkAR.from_params(intercept=-1.0, ar_coef=[0.5], scale=2.0)
    model.update(np.array([3.0, 1.5]))
    latent = stats.norm(0.5, 2.0)
    mean, square = (latent.expect(lambda y, p=p: y**p, lb=0) for p in (1, 2))
    assert_allclose(model.residuals(), (1.5 - mean) / np.sqrt(square - mean**2), rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_raw_residuals_are_the_errors_of_predict_in_the_shape_of_y(name):
    case = MODELS[name]
    panel = case.labelled()[:70].copy()
    panel[30, 0, 1] = np.nan
    X, y = sb.make_xy(panel)
    model = case.new().fit(X[:60], y[:60]).update(X[60:], y[60:])
    raw = model.residuals("raw", labelled=True)
    assert_array_equal(raw.day, y.day)
    known = raw.notnull().values
    assert not known[0].any() and not known[29, 0, 1] and known[5:, 0, 1].sum() == 63
    assert_allclose(raw.values[known], (y - model.predict(X)).values[known], atol=1e-9)
    for kind in ("standardized", "quantile"):
        assert_array_equal(np.isfinite(model.residuals(kind)), known)


def test_refusals(gnp):
    with pytest.raises(ValueError, match="kind"):
        sb.MarkovSwitchingAR(1).fit(gnp).residuals("pearson")
    with pytest.raises(ValueError, match="needs data"):
        sb.MarkovSwitchingAR.from_params(transition_matrix=[[1.0]]).residuals()
    with pytest.raises(ValueError, match="three axes"):
        plot_diagnostics(sb.MarkovSwitchingAR(1).fit(gnp), ax=plt.subplots()[1])
    plt.close("all")


def outside_the_band(model, **options):
    """Return the lags at which the plot's bars, and its dots, pass the band."""
    ax = plot_diagnostics(model, **options)[1]
    band, *bars = ax.patches
    curves = [bar.get_height() for bar in bars], ax.lines[1].get_ydata()
    plt.close("all")
    return [set(1 + np.flatnonzero(np.array(curve) > band.get_height() / 2)) for curve in curves]


def test_the_plot_shows_a_missing_season():
    wave = np.sin(2 * np.pi * np.arange(240) / 12)[:, None, None]
    panel = wave + np.random.default_rng(0).normal(size=(240, 10, 2)) > 0
    assert {12, 24, 36, 48, 60} <= outside_the_band(sb.DynamicMultivariateProbit().fit(panel))[0]
    assert len(outside_the_band(sb.DynamicMultivariateProbit(season=12).fit(panel))[0]) < 5


def test_the_plot_shows_a_missing_regime():
    series = np.random.default_rng(0).normal(size=1000) * (1 + 3 * (np.arange(1000) // 50 % 2))
    one = sb.MarkovSwitchingAR(1).fit(series)
    two = sb.MarkovSwitchingAR(2, switching_variance=True).fit(series)
    assert len(outside_the_band(one, lags=10)[1]) > 7
    assert len(outside_the_band(two, lags=10)[1]) < 2


def test_the_plot_of_one_series_has_its_residuals_alone(flights):
    model = sb.CensoredNetworkAR(method="mle").fit(flights)
    expected = model.residuals("quantile", labelled=True).sel(origin="ATL", destination="BOS")
    ax = plot_diagnostics(model, series=("ATL", "BOS"))[2]
    dots = max(ax.lines, key=lambda line: len(line.get_ydata()))
    assert_allclose(dots.get_ydata(), np.sort(expected))
    plt.close("all")
