"""A fitted network is one distribution: every method must describe the same one."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from scipy import stats

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.exceptions import PanelWarning

RECOMMENDED = CensoredNetworkAR.recommended().get_params()
POOLED_TOBIT = {"method": "mle", "pooled": True}
OPTIONS = {
    "defaults": {},
    "quantile": {"quantile": 0.8},
    "unbounded": {"coef_bound": None, "lags": 2, "peers": ["max", "reciprocal"], "peer_lags": 2},
    "hurdle": {"hurdle": True},
    "log": {"transform": "log", "ceiling": None},
    "tobit": {"method": "mle"},
    "log tobit": {"method": "mle", "transform": "log"},
    "ols": {"method": "ols"},
    "truncated": {"method": "truncated_ols", "threshold": 0.5},
    "separate": {"method": "separate_ols"},
    "pooled": {"pooled": True, "half_lives": (3, 30), "season": 4, "peers": "sender_activity"},
    "pooled tobit": POOLED_TOBIT | {"half_lives": 5},
    "equal scales": POOLED_TOBIT | {"equal_scales": True},
    "limits": {"lower": 2.0, "upper": 30.0},
    "tobit limits": POOLED_TOBIT | {"lower": 2.0, "upper": 30.0, "transform": "log"},
    "undirected": {"directed": False, "self_loops": True},
    "recommended": RECOMMENDED | {"season": 4},
    "recommended quantile": RECOMMENDED | {"quantile": 0.3},
    "recommended limits": RECOMMENDED | {"lower": 2.0, "upper": 30.0},
    "recommended tobit": RECOMMENDED | {"method": "mle"},
    "gaps": RECOMMENDED | {"missing_lags": "fill"},
}
LEVELS = np.array([0.05, 0.2, 0.45, 0.6, 0.85, 0.97])
N_PATHS = 20_000

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")


class Forecast:
    """A fitted model's forecast of the period after its history, for the edges that it fits."""

    def __init__(self, options):
        self.model = CensoredNetworkAR(**options | {"n_init": 2})
        self.lower = self.model.lower
        self.upper = self.model.upper or np.inf
        panel = network.multiplicative(np.random.default_rng(0), 70, 4)
        panel = np.clip(panel, self.lower, self.upper)
        if not self.model.directed:
            panel = np.maximum(panel, panel.transpose(0, 2, 1))
        if self.model.missing_lags == "fill":
            panel[20, 0] = np.nan
        with warnings.catch_warnings(action="ignore", category=PanelWarning):
            self.model.fit(panel)
        self.X = panel[-1:]
        self.edges = self.model.status_ != "ignored"

    def of(self, method, *arguments):
        return getattr(self.model, method)(self.X, *arguments)[..., 0, :, :][..., self.edges]

    def density(self, weights):
        y = np.full(self.X.shape, self.lower)
        y[0, self.edges] = weights
        return np.exp(self.of("log_density", y))


@pytest.fixture(scope="module", params=OPTIONS)
def forecast(request):
    return Forecast(OPTIONS[request.param])


def test_the_point_forecast_is_its_quantile(forecast):
    model = forecast.model
    point = forecast.of("predict")
    assert_allclose(forecast.of("predict_quantiles", [model.quantile])[0], point, rtol=1e-9)
    assert_allclose(model.forecast(1)[0, forecast.edges], point, rtol=1e-9)


def test_quantiles_leave_the_limit_at_the_link_probability(forecast):
    link = forecast.of("predict_link_probability")
    assert ((link > 0) & (link < 1)).all()
    assert_allclose(forecast.density(forecast.lower), 1 - link, atol=1e-9)
    levels = np.linspace(0.001, 0.999, 500)
    quantiles = forecast.of("predict_quantiles", levels)
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert_array_equal(quantiles > forecast.lower, levels[:, None] > 1 - link)


def test_the_density_is_the_slope_of_the_quantiles(forecast):
    step = 1e-6
    n_compared = 0
    for level in LEVELS:
        low, middle, high = forecast.of("predict_quantiles", [level - step, level, level + step])
        inside = (low > forecast.lower) & (high < forecast.upper)
        n_compared += inside.sum()
        slope = (high - low)[inside] / (2 * step)
        assert_allclose(forecast.density(middle)[inside] * slope, 1, rtol=1e-4)
    assert n_compared >= 10


def test_the_mean_is_the_integral_of_the_quantiles(forecast):
    scores = np.linspace(-7.5, 7.5, 6001)
    quantiles = forecast.of("predict_quantiles", stats.norm.cdf(scores))
    integral = np.average(quantiles, axis=0, weights=stats.norm.pdf(scores))
    assert_allclose(forecast.of("predict_mean"), integral, rtol=5e-3)


def test_paths_follow_the_distribution(forecast):
    model = forecast.model
    paths = model.simulate(3, n_paths=N_PATHS)[..., forecast.edges]
    noise = 4.5 * 0.5 / np.sqrt(N_PATHS)
    linked = (paths[:, 0] > forecast.lower).mean(axis=0)
    assert_allclose(linked, forecast.of("predict_link_probability"), atol=noise)
    quantiles = model.forecast_quantiles(3, LEVELS, n_paths=N_PATHS)[..., forecast.edges]
    assert_allclose(quantiles[:, 0], forecast.of("predict_quantiles", LEVELS), rtol=1e-9)
    for level, quantile in zip(LEVELS, quantiles, strict=True):
        assert ((paths < quantile).mean(axis=0) <= level + noise).all()
        assert ((paths <= quantile).mean(axis=0) >= level - noise).all()


def test_a_path_goes_on_as_the_model_would_from_its_first_period(forecast):
    """Each path's second period must be a draw from the one-step forecast after its first."""
    model = forecast.model
    paths = model.simulate(2, n_paths=N_PATHS)
    first = paths[np.argsort(paths[:, 0].sum(axis=(1, 2)))[:: N_PATHS // 25]]
    ranks = []
    rng = np.random.default_rng(0)
    levels = np.linspace(0.005, 0.995, 100)
    for path in first:
        X = np.concatenate([forecast.X, path[:1]])
        quantiles = model.predict_quantiles(X, levels)[:, 1][:, forecast.edges]
        outcome = path[1, forecast.edges]
        ranks.append(rng.uniform((quantiles < outcome).mean(0), (quantiles <= outcome).mean(0)))
    assert stats.kstest(np.ravel(ranks), "uniform").statistic < 0.13


@pytest.mark.parametrize("options", [{}, {"pooled": True}, RECOMMENDED])
def test_tails_are_passed_at_their_rates(options):
    errors = np.random.default_rng(0).standard_t(5, size=(400, 200))
    X, y = make_xy(network.simulate(errors, 3.0, 0.5))
    model = CensoredNetworkAR(**options).fit(X[:60], y[:60])
    rates = (y[60:] > model.predict_quantiles(X[60:], [0.95, 0.99, 0.999])).mean(axis=(1, 2))
    assert_allclose(rates, [0.05, 0.01, 0.001], rtol=0.2, atol=0.001)


def test_link_probabilities_and_quantiles_are_calibrated_where_the_model_is_wrong():
    X, y = make_xy(network.multiplicative(np.random.default_rng(1), 100, 25))
    model = CensoredNetworkAR.recommended().fit(X[:50], y[:50])
    edges = ~np.eye(25, dtype=bool)
    actual = y[50:, edges]
    link = model.predict_link_probability(X[50:])[:, edges]
    for fifth in np.array_split(np.argsort(link.ravel()), 5):
        assert (actual.flat[fifth] > 0).mean() == pytest.approx(link.flat[fifth].mean(), abs=0.02)
    high = model.predict_quantiles(X[50:], [0.9, 0.99])[:, :, edges]
    for third in np.array_split(np.argsort(y[:50, edges].mean(axis=0)), 3):
        rates = [(actual > own)[:, third][own[:, third] > 0].mean() for own in high]
        assert rates[0] == pytest.approx(0.1, abs=0.015) and 0.002 < rates[1] < 0.02


def test_a_network_falls_silent_at_the_weekend():
    rng = np.random.default_rng(0)
    weekend = np.arange(200) % 7 > 4
    panel = rng.poisson(rng.gamma(0.7, 2, (10, 10)), (200, 10, 10)) * (1 - np.eye(10))
    panel[weekend] = 0
    X, y = make_xy(panel)
    model = CensoredNetworkAR.recommended(season=7).fit(X[:150], y[:150])
    links = model.predict_link_probability(X[150:]).sum(axis=(1, 2))
    assert links[weekend[151:]].max() < 0.5
    actual = (y[150:] > 0).sum(axis=(1, 2))
    assert links[~weekend[151:]].mean() == pytest.approx(actual[actual > 0].mean(), rel=0.03)
    paths = model.simulate(14, n_paths=50)  # From period 151.
    assert (paths[:, weekend[151:165]] > 0).mean() < 0.005


def test_weights_that_seldom_change_get_narrow_bands():
    rng = np.random.default_rng(0)
    panel = rng.lognormal(3, 0.5, (120, 60))
    for t in range(1, len(panel)):
        panel[t] = np.where(rng.random(60) < 0.1, panel[t], panel[t - 1])
    X, y = make_xy(panel)
    model = CensoredNetworkAR().fit(X[:90], y[:90])
    low, high = model.predict_quantiles(X[90:], [0.25, 0.75])
    changes = np.abs(np.diff(panel, axis=0))
    assert np.median(high - low) < 0.1 * np.median(changes[changes > 0])


def test_rows_without_their_history_still_know_their_edges():
    rng = np.random.default_rng(0)
    scale = np.tile([0.3, 3.0], 15)
    panel = 20 + scale * rng.normal(size=(150, 30))
    model = CensoredNetworkAR().fit(panel)
    low, high = model.predict_quantiles(np.full((1, 30), 20.0), [0.1, 0.9], history="fresh")[:, 0]
    widths = ((high - low) / scale).reshape(-1, 2).mean(axis=0)
    assert_allclose(widths, 2 * stats.norm.ppf(0.9), rtol=0.15)


@pytest.mark.parametrize("method", ["lad", "mle"])
def test_a_fresh_segment_is_the_same_whether_predicted_or_added(method):
    X, y = make_xy(network.multiplicative(np.random.default_rng(0), 60, 8))
    model = CensoredNetworkAR.recommended(method=method).fit(X[:40], y[:40])
    expected = model.predict_link_probability(X[50:], history="fresh")[-1:]
    model.update(X[50:-1], y[50:-1], history="fresh")
    assert_allclose(model.predict_link_probability(X[-1:]), expected, rtol=1e-12)
