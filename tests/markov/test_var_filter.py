"""MarkovSwitchingVAR at given parameters, against sums over every path of regimes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import var as oracle

from sktime_bin import MarkovSwitchingAR, MarkovSwitchingVAR, make_xy
from sktime_bin._markov.fitting.runs import Runs
from sktime_bin._numerics import bfgs

EVERYTHING = {"switching_ar": True, "switching_variance": True, "switching_covariates": True}


def built(values, **options):
    return MarkovSwitchingVAR.from_params(**values._asdict(), **options)


def noise(n, k, gaps=(), seed=1):
    y = 1.5 * np.random.default_rng(seed).normal(size=(n, k))
    for cell in gaps:
        y[cell] = np.nan
    return y


@pytest.mark.parametrize(
    ("m", "k", "lags", "d", "n", "gaps"),
    [
        (2, 2, [1], 0, 8, []),
        (3, 3, [1, 2], 1, 7, []),
        (2, 3, [3, 1], 2, 9, [(8, 1)]),
        (2, 3, [1], 1, 9, [(2, 0), (4, 1), (4, 2), 6]),
        (1, 3, [1, 3], 1, 14, [(3, 0), (4, 0), (4, 2), 5, 6, (8, 1), (12, 2), (13, 0)]),
    ],
)
def test_the_filter_equals_the_sum_over_paths(m, k, lags, d, n, gaps):
    values = oracle.random_values(m, k, lags, d)
    y, w = noise(n, k, gaps), noise(n, d, seed=2)
    X, target = make_xy(y, known=w) if d else make_xy(y)
    model, expected = built(values), oracle.posterior(values, y, w)
    assert np.nansum(model.log_density(X, target)) == pytest.approx(
        expected.log_likelihood, abs=1e-10
    )
    after_opening = slice(max(lags) - 1, None)
    smoothed = model.regime_probabilities(X, target)[after_opening]
    assert_allclose(smoothed, expected.smoothed, atol=1e-10)
    if not gaps:
        assert_array_equal(model.decode(X, target)[after_opening], expected.best_path)


def test_merging_beliefs_in_a_long_gap_costs_little():
    values = oracle.random_values(2, 2, [1, 2])
    y = noise(10, 2, [(3, 0), 4, (5, 1), (7, 0)])
    exact = oracle.posterior(values, y).log_likelihood
    assert np.nansum(built(values).log_density(y)) == pytest.approx(exact, abs=0.05)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
@pytest.mark.parametrize(("lags", "gaps"), [([], [(2, 0), (5, 1), 6]), ([1], [(9, 1)])])
def test_the_fitted_likelihood_equals_the_sum_over_paths(lags, gaps):
    y = noise(10, 2, gaps)
    model = MarkovSwitchingVAR(lags=lags, switching_variance=not lags, max_iter=3, n_init=1).fit(y)
    values = oracle.Values(
        *(getattr(model, f"{name}_") for name in oracle.Values._fields[:-1]), lags
    )
    assert model.n_iter_ > 0
    assert model.log_likelihood_ == pytest.approx(
        oracle.posterior(values, y).log_likelihood, abs=1e-10
    )


@pytest.mark.parametrize("gaps", [[], [(4, 1)], [4]])
def test_forecasts_have_the_moments_of_the_sum_over_paths(gaps):
    values = oracle.random_values(2, 2, [1, 2], 1)
    y, w = noise(9, 2, [*gaps, slice(5, None)]), noise(9, 1, seed=2)
    model = built(values).update(*make_xy(y[:5], known=w[:5]))
    expected = oracle.posterior(values, y, w)
    mean, variance = expected.mean[3:], expected.variance[3:]
    assert_allclose(model.forecast(4, covariates=w[5:]), mean, atol=1e-10)
    assert_allclose(model.forecast_variance(4, covariates=w[5:]), variance, atol=1e-10)
    assert_allclose(model.forecast_regimes(4), expected.smoothed[3:], atol=1e-10)
    paths = model.simulate(4, n_paths=40_000, covariates=w[5:])
    assert_allclose((paths.mean(axis=0) - mean) / np.sqrt(variance), 0, atol=0.02)
    assert_allclose(paths.var(axis=0), variance, rtol=0.04)
    quantiles = model.forecast_quantiles(4, [0.1], covariates=w[5:])
    assert_allclose((paths < quantiles).mean(axis=0), 0.1, atol=0.01)


def test_simulated_errors_have_the_given_covariance():
    covariance = [[1.0, -1.2], [-1.2, 4.0]]
    model = MarkovSwitchingVAR.from_params(
        transition_matrix=[[1.0]], intercept=[1, 2], ar_coef=0.5 * np.eye(2), covariance=covariance
    )
    assert_allclose(model.forecast(2), [[2, 4], [2, 4]])
    y = model.simulate(40_000)
    assert_allclose(np.cov((y[1:] - 0.5 * y[:-1]).T), covariance, rtol=0.04)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_bands_just_after_a_gap_cover(share):
    model = built(oracle.random_values(2, 3, [1, 2]))
    y = model.simulate(8_000)
    y[np.random.default_rng(0).random(y.shape) < share] = np.nan
    low, high = model.predict_quantiles(y[:-1], [0.05, 0.95], history="fresh")
    scored = np.isnan(y[:-1]).any(axis=1, keepdims=True) & ~np.isnan(y[1:])
    assert 0.88 < ((low < y[1:]) & (y[1:] < high))[scored].mean() < 0.92


def test_one_outcome_is_filtered_as_by_the_autoregression():
    values = oracle.random_values(3, 1, [1, 3], 1)
    twin = MarkovSwitchingAR.from_params(
        transition_matrix=values.transition_matrix,
        intercept=values.intercept[:, 0],
        ar_coef=values.ar_coef[..., 0, 0],
        covariate_coef=values.covariate_coef[:, 0],
        scale=np.sqrt(values.covariance[:, 0, 0]),
        lags=[1, 3],
        form="intercept",
    )
    X, y = make_xy(noise(60, 1, [5, 6, 8, 30, 58]), known=noise(60, 1, [20], seed=2))
    X1, y1 = X, y[:, 0]
    model = built(values)
    assert_allclose(model.log_density(X, y), twin.log_density(X1, y1), atol=1e-10)
    assert_allclose(
        model.predict_variance(X, history="fresh")[:, 0], twin.predict_variance(X1, history="fresh")
    )


def test_a_value_after_a_runaway_gap_is_still_scored():
    ar = [[1.5, 0.4], [0.4, 1.5]]
    model = MarkovSwitchingVAR.from_params(transition_matrix=[[1.0]], ar_coef=ar)
    y = noise(3_000, 2, [slice(5, -4)])
    assert np.isfinite(model.log_density(y)[-4:]).all()


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
@pytest.mark.parametrize(
    ("options", "n_units", "n", "share"),
    [
        ({}, 1, 60, 0.0),
        ({"n_regimes": 3, "lags": [3, 1], **EVERYTHING}, 1, 700, 0.05),
        ({"lags": 0, "switching_variance": True, "initial": "estimated"}, 1, 60, 0.3),
        ({"lags": 2, "missing_lags": "fill", "switching_level": False, **EVERYTHING}, 1, 80, 0.2),
        ({"lags": 2, "pooled": True, "transition_covariates": [1]}, 4, 30, 0.1),
        ({"pooled": True, "initial": "estimated", "missing_lags": "fill"}, 4, 20, 0.1),
    ],
)
def test_gradients_equal_finite_differences(options, n_units, n, share):
    rng = np.random.default_rng(0)
    y = built(oracle.random_values(2, 3, [1])).simulate(n, n_paths=n_units).transpose(1, 0, 2)
    y[rng.random(y.shape) < share] = np.nan
    w = noise(n, 2, [11])
    model = MarkovSwitchingVAR(n_init=1, max_iter=2, **options).fit(*make_xy(y, past=w))
    likelihood, theta = model._table("summary").pools[0].likelihood()
    states, reached = Runs.at(likelihood, theta[None])
    point = states[0, bfgs.POINT, : likelihood.n_free]
    point = point + 0.05 * rng.normal(size=len(point))

    def at(free):
        """One evaluation of a run gives the value, the free gradient and the parameters."""
        state = bfgs.new_states(free[None], np.eye(len(free)))
        likelihood.emission.kernels.maximise(
            *likelihood.kernel_arguments(), state, reached, 1, 9, 0.0
        )
        gradient = -state[0, bfgs.GRADIENT, : len(free)]
        return -state[0, bfgs.SCALARS, bfgs.VALUE], gradient, reached[0, : len(theta)].copy()

    _, gradient, natural = at(point)
    exact = likelihood.exact_evaluate(natural)[1]
    assert likelihood.is_approximate == bool(share and model.lags)
    for step in 1e-5 * np.eye(len(point)):
        (above, _, higher), (below, _, lower) = at(point + step), at(point - step)
        assert gradient @ step == pytest.approx((above - below) / 2, rel=1e-6, abs=1e-10)
        change = (likelihood.by_period(higher) - likelihood.by_period(lower)).sum()
        assert exact @ (higher - lower) == pytest.approx(change, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("orthogonal", [False, True])
def test_impulse_responses_equal_the_average_over_paths(orthogonal):
    values = oracle.random_values(2, 3, [3, 1])
    model = built(values)
    for first in (None, 1):
        expected = oracle.impulse_response(values, 6, orthogonal, first)
        found = model.impulse_response(6, start_regime=first, orthogonal=orthogonal)
        assert_allclose(found, expected, atol=1e-12)
    alone = oracle.Values(np.ones((1, 1)), *(part[1:] for part in values[1:-1]), values.lags)
    held = model.impulse_response(6, regime=1, orthogonal=orthogonal, cumulative=True)
    assert_allclose(held, oracle.impulse_response(alone, 6, orthogonal).cumsum(axis=0), atol=1e-12)


def test_the_spectral_radius_is_the_growth_of_far_responses():
    values = oracle.random_values(3, 2, [3, 1])
    model = built(values._replace(ar_coef=np.abs(values.ar_coef)))
    before, last = model.impulse_response(300)[-2:]
    assert_allclose(last / before, model.spectral_radius())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regime": 2}, "from 0 to 1"),
        ({"start_regime": -1}, "start_regime"),
        ({"regime": 0, "start_regime": 0}, "not both"),
        ({"horizon": 10**9}, "limit"),
        ({"orthogonal": "no"}, "True or False"),
    ],
)
def test_bad_shocks_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        built(oracle.random_values(2, 2, [1])).impulse_response(**{"horizon": 3} | arguments)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": [1, 2]}, "square"),
        ({"ar_coef": np.eye(2), "intercept": [1, 2, 3]}, "intercept must have shape"),
        ({"ar_coef": np.eye(2), "lags": 2}, "names 2 lags"),
        ({"intercept": [[0, 0], [1, 1]], "switching_level": False}, "differ between regimes"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        MarkovSwitchingVAR.from_params(transition_matrix=np.full((2, 2), 0.5), **values)


def test_reassigned_attributes_are_checked():
    model = built(oracle.random_values(2, 2, [1]))
    model.covariance_ = -model.covariance_
    with pytest.raises(ValueError, match="positive definite"):
        model.simulate(2)
    model.ar_coef_ = np.zeros((2, 1, 3, 3))
    with pytest.raises(ValueError, match="ar_coef_ has shape"):
        model.impulse_response(2)
