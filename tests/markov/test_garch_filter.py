"""MarkovSwitchingGARCH at given parameters, against sums over all paths and plain simulation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.garch import Model
from scipy.special import logsumexp, softmax
from scipy.stats import ks_2samp

from sktime_bin import MarkovSwitchingGARCH, make_xy
from sktime_bin._markov.fitting.likelihood import LogLikelihood
from sktime_bin._markov.fitting.runs import Runs
from sktime_bin._numerics import bfgs

TWO = Model(
    transition_matrix=np.array([[0.9, 0.1], [0.25, 0.75]]),
    omega=np.array([0.05, 0.8]),
    arch_coef=np.array([0.04, 0.2]),
    garch_coef=np.array([0.8, 0.55]),
    intercept=0.1,
)
FULL = replace(TWO, leverage_coef=np.array([0.12, -0.1]), ar_coef=(0.5, -0.2), df=6.0)
MODELS = {
    "plain": TWO,
    "full": FULL,
    "covariate": replace(TWO, covariate_coef=(0.7,)),
    "start": replace(FULL, initial_variance=2.5, covariate_coef=(0.7,)),
    "one": Model(np.eye(1), *np.array([[0.1], [0.1], [0.8], [0.05]]), df=5.0),
    "three": Model(
        np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.3, 0.3, 0.4]]),
        *np.array([[0.1, 0.3, 1.0], [0.1, 0.05, 0.3], [0.6, 0.9, 0.2]]),
        ar_coef=(0.3,),
    ),
}
every_model = pytest.mark.parametrize("oracle", MODELS.values(), ids=MODELS)


def build(oracle):
    return MarkovSwitchingGARCH.from_params(**vars(oracle))


def sample(oracle, n_periods):
    """Return a series, the covariates that act on each period, and the pair."""
    y = oracle.simulate(n_periods, 1, seed=1)[:, 0]
    w = None if oracle.covariate_coef is None else np.random.default_rng(2).normal(size=(len(y), 1))
    return y, w, make_xy(y, known=w)


def likelihood_of(model, pair):
    """Return the compiled likelihood of a pair, and the model's parameters in its units."""
    emission = model._emission
    series = emission.panel(model._reader().pair(*pair, "fresh").timeline).series(0)
    likelihood = LogLikelihood.of(emission, series, emission.periods(series))
    return likelihood, likelihood.to_standard_units(model._parameters().theta[0])


@every_model
def test_filter_smoother_and_decoding_equal_the_sum_over_paths(oracle):
    y, w, pair = sample(oracle, 9)
    paths, prior, density = oracle.paths(y, w)
    so_far = prior[:, None] + density.cumsum(axis=1)
    model = build(oracle).update(*pair)

    by_period = np.nan_to_num(model.log_density(*pair, history="fresh"))
    assert_allclose(by_period.cumsum(), logsumexp(so_far, axis=0)[1:], rtol=0, atol=1e-10)
    likelihood, theta = likelihood_of(model, pair)
    compiled = likelihood.evaluate(theta)[0].sum() - likelihood.n_usable * np.log(
        likelihood.fit.spread[0]
    )
    assert compiled == pytest.approx(logsumexp(so_far[:, -1]), abs=1e-10)

    in_regime = paths[:, 1:, None] == np.arange(len(oracle.omega))
    weight = softmax(so_far, axis=0)
    kinds = {"predicted": weight[:, :-1], "filtered": weight[:, 1:], "smoothed": weight[:, -1:]}
    for kind, path_weight in kinds.items():
        expected = (path_weight[..., None] * in_regime).sum(axis=0)
        assert_allclose(model.regime_probabilities(kind=kind), expected, atol=1e-10)
    assert_array_equal(model.decode(), paths[so_far[:, -1].argmax(), 1:])


@every_model
def test_one_step_moments_and_quantiles(oracle):
    y, w, (X, target) = sample(oracle, 30)
    model = build(oracle).update(X, target)
    mean, variance = (part[3:] for part in oracle.moments(y, w))
    law = model.regime_probabilities(kind="predicted")[2:]
    assert_allclose(model.predict(X, history="fresh")[2:], mean, atol=1e-12)
    assert_allclose(model.predict_variance(X, history="fresh")[2:], (law * variance).sum(axis=1))
    risk = model.predict_quantiles(X, [0.01], history="fresh")[0, 2:]
    below = oracle.law(mean[:, None], variance).cdf(risk[:, None])
    assert_allclose((law * below).sum(axis=1), 0.01)


@every_model
@pytest.mark.parametrize("gaps", [False, True])
def test_gradients_equal_finite_differences(oracle, gaps):
    y, w, _ = sample(oracle, 1200)  # Several blocks.
    if gaps:
        y[[0, 1, 40, 41, 399, 700]] = np.nan
    likelihood, theta = likelihood_of(build(oracle), make_xy(y, known=w))
    steps = 1e-6 * np.eye(len(theta))[: likelihood.plan.transition]
    changes = [likelihood.evaluate(theta + s)[0] - likelihood.evaluate(theta - s)[0] for s in steps]
    expected = np.sum(changes, axis=1) / 2e-6
    assert_allclose(
        likelihood.evaluate(theta)[1][: likelihood.plan.transition], expected, rtol=1e-6, atol=1e-5
    )

    # The same in the free parameters, which one evaluation of a run leaves in its state.
    state, reached = Runs.at(likelihood, theta[None])
    inverse = bfgs.inverse_hessian(state[0])
    n = len(inverse)
    offsets = np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]) * 1e-5
    states = bfgs.new_states(state[0, bfgs.POINT, :n] + offsets, inverse)
    reached = np.repeat(reached, len(states), axis=0)
    likelihood.emission.kernels.maximise(
        *likelihood.kernel_arguments(), states, reached, 1, 1, 1e-9
    )
    above, below = states[1:, bfgs.SCALARS, bfgs.VALUE].reshape(2, n)
    assert_allclose(states[0, bfgs.GRADIENT, :n], (above - below) / 2e-5, rtol=1e-6, atol=1e-5)


def test_a_series_too_long_to_keep_its_blocks_has_the_same_gradient(monkeypatch):
    likelihood, theta = likelihood_of(build(FULL), sample(FULL, 1200)[2])
    kept = likelihood.evaluate(theta)[1]
    monkeypatch.setattr("sktime_bin._markov.fitting.likelihood._KEPT_BYTES", 0)
    assert_allclose(likelihood.evaluate(theta)[1], kept, rtol=1e-12)


@pytest.mark.parametrize("name", ["plain", "full", "one", "three"])
def test_forecast_variance_equals_the_sum_over_future_paths(name):
    oracle = MODELS[name]
    y, _, pair = sample(oracle, 30)
    model = build(oracle).update(*pair)
    law = model.regime_probabilities(kind="filtered")[-1] @ oracle.transition_matrix
    shocks = oracle.future_shock_variances(law, oracle.moments(np.append(y, 0))[1][-1], 6)
    response = [1.0]
    for _ in range(5):
        response.append(sum(a * r for a, r in zip(oracle.ar_coef, response[::-1], strict=False)))
    assert_allclose(model.forecast_variance(6), np.convolve(shocks, np.square(response))[:6])


@pytest.mark.parametrize("missing", [[], [-1], [-2], [-3, -2]])
def test_simulated_paths_have_the_forecast_moments(missing):
    y = sample(FULL, 30)[0]
    y[missing] = np.nan
    model = build(replace(FULL, df=12.0)).update(y)
    paths = model.simulate(6, n_paths=100_000)
    variance = model.forecast_variance(6)
    assert_allclose(paths.mean(axis=0), model.forecast(6), atol=4 * np.sqrt(variance.max() / 1e5))
    assert_allclose(paths.var(axis=0), variance, rtol=0.04)
    assert_array_equal(model.simulate(3, n_paths=50), model.simulate(6, n_paths=50)[:, :3])


def test_a_model_without_data_simulates_as_given():
    oracle = replace(FULL, intercept=0.0)
    ours = build(oracle).simulate(40, n_paths=40_000).T
    theirs = oracle.simulate(40, 40_000, seed=0)
    for t in (0, 1, 39):
        assert ks_2samp(ours[t], theirs[t]).pvalue > 0.001
    assert ks_2samp(ours[-1] * ours[-2], theirs[-1] * theirs[-2]).pvalue > 0.001
    assert ours[0].var() == pytest.approx(FULL.stationary @ FULL.first_variance, rel=0.05)
    assert_allclose(build(FULL).forecast_variance(40), theirs.var(axis=1), rtol=0.12)


def test_a_forecast_after_a_missing_last_value_is_the_two_step_forecast():
    y = sample(FULL, 30)[0]
    before = build(FULL).update(y)
    after = build(FULL).update(np.append(y, np.nan))
    for method in ("forecast", "forecast_variance", "forecast_regimes"):
        assert_allclose(getattr(after, method)(3), getattr(before, method)(4)[1:])
    expected = before.forecast_quantiles(2, [0.05, 0.95])[:, 1:]
    assert_allclose(after.forecast_quantiles(1, [0.05, 0.95]), expected)


def test_a_value_after_a_gap_tells_of_the_missing_lag():
    """With a constant variance, the law of a value given any others is that of a Gaussian AR(2)."""
    model = MarkovSwitchingGARCH.from_params(
        omega=1.0, arch_coef=0.0, garch_coef=0.0, ar_coef=[0.6, 0.3]
    )
    y = np.array([0.0, 0.0, 0.7, np.nan, np.nan, 2.0, np.nan, -1.0, 0.5, 0.1])
    loading = np.linalg.inv(np.eye(8) - 0.6 * np.eye(8, k=-1) - 0.3 * np.eye(8, k=-2))
    covariance = loading @ loading.T
    mean = model.predict(y[:-1], history="fresh")[1:]
    variance = model.predict_variance(y[:-1], history="fresh")[1:]
    for t in range(1, 8):
        seen = np.flatnonzero(~np.isnan(y[2 : 2 + t]))
        gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, t])
        assert mean[t] == pytest.approx(gain @ y[2 + seen])
        assert variance[t] == pytest.approx(covariance[t, t] - gain @ covariance[seen, t])


@pytest.mark.parametrize("oracle", [TWO, FULL], ids=["plain", "full"])
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_bands_just_after_a_gap_cover(oracle, share):
    y = oracle.simulate(400, 100, seed=3).T.ravel()
    hidden = np.random.default_rng(4).random(len(y)) < share
    X = np.where(hidden, np.nan, y)[:-1]
    lower, upper = build(oracle).predict_quantiles(X, [0.05, 0.95], history="fresh")
    covered = ((lower < y[1:]) & (y[1:] < upper))[hidden[:-1]].mean()
    assert 0.88 < covered < 0.92


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"omega": 0.0}, "omega must be positive"),
        ({"leverage_coef": -0.2}, "at least 0"),
        ({"garch_coef": 0.9}, "below 1"),
        ({"df": 2}, "above 2"),
        ({"initial_variance": 0.0}, "positive"),
        ({"omega": [1, 2]}, "shape"),
        ({"leverage_coef": 0.1, "leverage": False}, "leverage=False"),
        ({"intercept": 0.1, "fit_intercept": False}, "fit_intercept=False"),
        ({"variance_start": "estimated"}, "imply"),
        ({"ar_coef": 0.1, "lags": [10**4]}, "limit of 1,000"),
    ],
)
def test_impossible_values_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        MarkovSwitchingGARCH.from_params(
            **{"omega": 1, "arch_coef": 0.1, "garch_coef": 0.5} | values
        )


@pytest.mark.parametrize(("value", "message"), [([0.5], "shape"), ([0.5, 0.99], "below 1")])
def test_reassigned_attributes_are_checked(value, message):
    model = build(TWO)
    model.garch_coef_ = np.array(value)
    with pytest.raises(ValueError, match=message):
        model.forecast_variance(2)
