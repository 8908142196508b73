"""The Markov-switching filter at given parameters, against a sum over all paths."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.markov import Model, posterior
from scipy.special import logsumexp

from sktime_bin import MarkovSwitchingAR, make_xy
from sktime_bin._markov.fitting.likelihood import LogLikelihood

OPTIONS = list(
    itertools.product(["mean", "intercept"], [0, 1, 2], [None, 5.0], [False, True], [False, True])
)
every_combination = pytest.mark.parametrize("options", OPTIONS, ids=str)


def draw(options, n_periods=None):
    """Return an oracle, the same model from the package, and data with covariates and drivers."""
    form, n_arch, df, covariates, drivers = options
    number = OPTIONS.index(options)
    rng = np.random.default_rng(number)
    m = 3 if number % 5 == 0 else 2
    lags = [[1], [1, 2], [2], []][number % 7 % 4]
    n = n_periods or (8 if m == 3 else 11)
    oracle = Model(
        rng.dirichlet(np.full(m, 3), m),
        rng.normal(size=m) if number % 11 else np.full(m, 0.3),
        rng.uniform(-0.4, 0.4, (m, len(lags))),
        rng.uniform(0.5, 1.5, m),
        form,
        lags,
        rng.normal(size=(m, 2)) if covariates else None,
        rng.uniform(0.1, 0.3, n_arch) if n_arch else None,
        0.2 if n_arch and number % 3 else None,
        df,
        rng.normal(size=(m, m, 1)) if drivers else None,
        ["stationary", 1, rng.dirichlet(np.ones(m))][number % 3],
    )
    model = MarkovSwitchingAR.from_params(**vars(oracle), switching_level=bool(number % 11))
    y, w = rng.normal(size=n), rng.normal(size=(n, 3))
    w[0] = np.nan
    used = w[:, [0, 1] * covariates + [2] * drivers]
    pair = make_xy(y, known=used if used.size else None)
    return oracle, model, pair, (y, w[:, :2] if covariates else None, w[:, 2:] if drivers else None)


def test_likelihood_equals_the_reference_enumeration(reference, gnp):
    for case in reference("markov_enumerated"):
        model = MarkovSwitchingAR.from_params(
            transition_matrix=case["P"],
            intercept=case["level"],
            ar_coef=case["ar"],
            scale=case["scale"],
            arch_coef=case.get("arch"),
            df=case.get("df"),
            form=case["form"],
        )
        assert abs(np.nansum(model.log_density(gnp[:10])) - case["log_likelihood"]) < 1e-10


@every_combination
def test_filter_smoother_and_decoder_equal_enumeration(options):
    oracle, model, (X, y), data = draw(options)
    paths, prior, mean, deviation, density = oracle.paths(*data)
    n, regimes = len(y), np.eye(len(oracle.scale))[paths]
    evidence = [logsumexp(prior + np.nansum(density[:, : t + 1], axis=1)) for t in range(n + 1)]
    expected = np.where(np.isnan(density[0, 1:]), np.nan, np.diff(evidence))
    assert_allclose(model.log_density(X, y), expected, atol=1e-11)
    for kind, ahead in (("predicted", 0), ("filtered", 1), ("smoothed", n)):
        laws = [posterior(prior, density, t + ahead) @ regimes[:, t] for t in range(1, n + 1)]
        assert_allclose(model.regime_probabilities(X, y, kind=kind), laws, atol=1e-11)
    best = np.argmax(prior + np.nansum(density, axis=1))
    assert_array_equal(model.decode(X, y), paths[best, 1:])

    weight, mean, deviation = posterior(prior, density, n), mean[:, -1], deviation[:, -1]
    assert model.predict(X, history="fresh")[-1] == pytest.approx(weight @ mean, abs=1e-11)
    variance = weight @ (deviation**2 + mean**2) - (weight @ mean) ** 2
    assert model.predict_variance(X, history="fresh")[-1] == pytest.approx(variance, abs=1e-10)
    levels = [1e-4, 0.3, 0.99]
    found = model.predict_quantiles(X, levels, history="fresh")[:, -1]
    assert_allclose([weight @ oracle.law(mean, deviation).cdf(q) for q in found], levels, rtol=1e-9)


@pytest.mark.parametrize("options", OPTIONS[::5], ids=str)
def test_a_missing_last_value_gives_the_two_step_forecast(options):
    _, model, (X, y), _ = draw(options)
    future = X[-2:, 1:] if X.ndim > 1 else None
    model.update(X[:-2], y[:-2])
    mean = model.forecast(2, covariates=future)[1]
    variance = model.forecast_variance(2, covariates=future)[1]
    draws = model.simulate(2, n_paths=100_000, covariates=future)[:, 1]
    assert variance == pytest.approx(draws.var(), rel=0.06)
    X.reshape(len(X), -1)[-1, 0] = y[-2] = np.nan
    assert model.predict(X, history="fresh")[-1] == pytest.approx(mean, abs=1e-11)
    assert model.predict_variance(X, history="fresh")[-1] == pytest.approx(variance, abs=1e-11)
    assert np.isfinite(model.log_density(X, y, history="fresh")[-1])


@every_combination
@pytest.mark.parametrize("n_periods", [40, 1100])
def test_gradient_equals_finite_differences(options, n_periods, monkeypatch):
    """The long case has gaps, two segments, and blocks that must be filtered twice."""
    monkeypatch.setattr("sktime_bin._markov.fitting.likelihood._KEPT_BYTES", 1)
    _, model, (X, y), _ = draw(options, n_periods)
    y[25] = X.reshape(len(X), -1)[26, 0] = np.nan
    rows = np.delete(np.arange(len(y)), np.s_[500:520])
    emission = model._emission
    mean = emission.mean
    series = emission.panel(model._reader().pair(X[rows], y[rows], "fresh").timeline).series(0)
    likelihood = LogLikelihood.of(emission, series, emission.periods(series))
    theta = model._parameters().theta[0]
    gradient, rng = likelihood.evaluate(theta)[1], np.random.default_rng(0)
    for name in emission.vector.spans:
        direction = np.zeros(len(theta))
        block = emission.vector.split(direction)[name]
        block[...] = rng.normal(size=block.shape)
        if name == "transition":
            block -= block.mean(axis=1, keepdims=True)
        if name in ("intercept", "covariate") and not mean.has_lagged_regimes and mean.mean_form:
            block[...] = block[0]
        if name == "initial":
            law = emission.vector.split(theta)[name]
            block[...] = law * (block - law @ block)
        up, down = (likelihood.evaluate(theta + h * direction)[0] for h in (1e-6, -1e-6))
        assert gradient @ direction == pytest.approx(
            (up - down).sum() / 2e-6, rel=1e-6, abs=1e-5
        ), name


@pytest.mark.parametrize("options", OPTIONS[::3], ids=str)
def test_forecasts_agree_with_enumeration_and_simulation(options):
    oracle, model, (X, y), (values, w, drivers) = draw(options)
    n, future = len(y) - 2, X[-2:, 1:] if X.ndim > 1 else None
    model.update(X[:n], y[:n])
    paths, prior, mean, _, density = oracle.paths(values, w, drivers)
    weight = posterior(prior, density, n + 1)
    # The mean is linear in the value before it, so that value's mean can stand in for it.
    base, moved = (oracle.paths(np.r_[values[:-2], v, 0], w, drivers)[2][:, -1] for v in (0.0, 1.0))
    expected = [weight @ mean[:, -2], weight @ (base + (moved - base) * mean[:, -2])]
    assert_allclose(model.forecast(2, covariates=future), expected, atol=1e-11)
    assert_allclose(
        model.forecast_regimes(2, covariates=future)[:, 0], weight @ (paths[:, -2:] == 0)
    )

    draws = model.simulate(2, n_paths=100_000, covariates=future)
    assert (np.abs(draws.mean(axis=0) - expected) < 4.5 * draws.std(axis=0) / 316).all()
    quantiles = model.forecast_quantiles(2, [0.05, 0.6], covariates=future)
    assert_allclose((draws <= quantiles[:, None]).mean(axis=1), [[0.05] * 2, [0.6] * 2], atol=0.012)
    # A simulated path has the model's law if its one-step quantiles are calibrated.
    known = (
        None if future is None else np.random.default_rng(0).normal(size=(6000, future.shape[1]))
    )
    X, y = make_xy(model.simulate(6000, covariates=known), known=known)
    bounds = model.predict_quantiles(X, [0.1, 0.7], history="fresh")
    assert_allclose((y <= bounds).mean(axis=1), [0.1, 0.7], atol=0.02)


def test_a_late_start_is_the_same_as_a_short_series(gnp):
    padded = np.r_[np.full(7, np.nan), gnp.values, np.full(5, np.nan)]
    model, trimmed = (MarkovSwitchingAR(lags=2, initial=0).fit(y) for y in (padded, gnp))
    assert model.log_likelihood_ == pytest.approx(trimmed.log_likelihood_, abs=1e-8)
    assert_allclose(model.regime_probabilities()[7:-5], trimmed.regime_probabilities(), atol=1e-4)
    assert_array_equal(model.decode()[7:-5], trimmed.decode())


def test_from_params_refuses_inconsistent_values():
    valid = {"transition_matrix": [[0.9, 0.1], [0.2, 0.8]], "intercept": [0, 1]}
    for wrong, message in [
        ({"transition_matrix": [[0.9, 0.2], [0.1, 0.8]]}, "sum to 1"),
        ({"intercept": [0, 1, 2]}, "intercept must have shape"),
        ({"scale": 0}, "scale must be positive"),
        ({"ar_coef": [0.1], "lags": 2}, "names 2 lags"),
        ({"scale": [1, 2], "switching_variance": False}, "differ between regimes"),
        ({"distribution": "t"}, "imply 'normal'"),
    ]:
        with pytest.raises(ValueError, match=message):
            MarkovSwitchingAR.from_params(**valid | wrong)
