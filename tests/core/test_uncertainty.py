"""Parameter uncertainty and confidence intervals, against regression theory and simulation."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin._paths.interval import central_interval
from sktime_bin.baselines import NaiveForecaster

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
LEVELS = np.array([0.05, 0.3, 0.7, 0.95])
UNCERTAIN = {"parameter_uncertainty": True}
LINEAR = {
    "ar": sb.MarkovSwitchingAR(1, 2, form="intercept"),
    "var": sb.MarkovSwitchingVAR(1, 2),
    "tobit": sb.CensoredNetworkAR(2, method="mle"),
}


def autoregression(shape, seed, level=0.0):
    values = np.random.default_rng(seed).normal(size=(shape[0] + 30, *shape[1:]))
    for t in range(1, len(values)):
        values[t] += 0.4 * values[t - 1]
    return level + values[30:]


def regression_forecast(series):
    design = sm.add_constant(np.column_stack([series[1:], series[:-1]]))
    return sm.OLS(series[2:], design[:-1]).fit().get_prediction(design[-1:])


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_model_has_the_prediction_interval_of_a_regression(name):
    ratios = []
    for seed in range(12):
        series = autoregression((22,), seed, level=20)
        model = clone(LINEAR[name]).set_params(**UNCERTAIN, random_state=seed).fit(series)
        exact = np.ptp(regression_forecast(series).conf_int(obs=True, alpha=0.1))
        ratios.append(np.ptp(model.forecast_quantiles(1, [0.05, 0.95])) / exact)
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)  # The plain band has 0.82.


@pytest.mark.parametrize("name", LINEAR)
def test_confidence_is_the_interval_for_a_regression_s_mean(name):
    errors = []
    for seed in range(12):
        series = autoregression((40,), seed, level=20)
        model = clone(LINEAR[name]).set_params(random_state=seed).fit(series)
        found = sb.forecast(model, 1, confidence=0.9)[["lower", "upper"]].to_numpy()
        exact = regression_forecast(series).conf_int(alpha=0.1)
        errors.append((found - exact) / np.ptp(exact))
    assert np.abs(np.mean(errors, axis=0)).max() < 0.04


def test_a_probit_s_confidence_is_that_of_statsmodels():
    panel = 1.0 * (autoregression((30, 12, 1), 0) > 0.5)
    fit = sm.Probit(panel[1:].ravel(), sm.add_constant(panel[:-1].ravel())).fit(disp=False)
    new = sm.add_constant(panel[-1].ravel())
    exact = stats.norm.cdf(fit.get_prediction(new, which="linear").conf_int(alpha=0.1))
    table = sb.forecast(sb.DynamicMultivariateProbit().fit(panel), 1, confidence=0.9)
    assert_allclose(table[["lower", "upper"]], exact, atol=0.012)

    variance = np.einsum("ia,ab,ib->i", new, fit.cov_params(), new)
    averaged = sb.DynamicMultivariateProbit(**UNCERTAIN).fit(panel).forecast(1).ravel()
    assert_allclose(averaged, stats.norm.cdf(new @ fit.params / np.sqrt(1 + variance)), atol=1e-4)


def test_a_species_that_was_never_seen_gets_jeffreys_interval():
    panel = 1.0 * (autoregression((11, 5, 2), 0) > [0, 99])
    model = sb.DynamicMultivariateProbit(cross_lags=False).fit(panel)
    upper = sb.forecast(model, 1, confidence=0.9)["upper"].to_numpy()[1]
    assert upper == pytest.approx(stats.beta.ppf(0.95, 0.5, 50.5), rel=0.25)


def test_a_site_that_was_never_surveyed_gets_an_interval():
    rng = np.random.default_rng(0)
    height = rng.normal(size=(1, 30, 1))
    panel = 1.0 * (height + rng.normal(size=(8, 30, 3)) > 0)
    panel[:, 0] = np.nan
    model = sb.DynamicMultivariateProbit.recommended().fit(*sb.make_xy(panel, known=height))
    site = sb.forecast(model, 2, confidence=0.9).xs(0, level=1)
    assert (site.lower < site.forecast - 0.02).all() and (site.forecast + 0.02 < site.upper).all()


def _short_fits():
    series = autoregression((50, 2), 1) + 3 * (np.arange(50) // 8 % 2)[:, None]
    weights = np.maximum(autoregression((20, 3, 3), 2, level=1), 0) * (1 - np.eye(3))
    capped = {"upper": 2.0, "method": "mle"}
    return {
        "ar": (sb.MarkovSwitchingAR(lags=2, distribution="t"), series),
        "garch": (sb.MarkovSwitchingGARCH(1, distribution="skewt"), autoregression((90, 2), 3)),
        "var": (sb.MarkovSwitchingVAR(switching_ar=True), series),
        "lad": (sb.CensoredNetworkAR(), weights),
        "tobit": (sb.CensoredNetworkAR(**capped), np.minimum(weights, 2)),
        "recommended": (sb.CensoredNetworkAR.recommended(season=3), weights),
        "probit": (sb.DynamicMultivariateProbit.recommended(n_factors=1), 1.0 * (weights > 1)),
    }


@pytest.fixture(scope="module", params=list(_short_fits()))
def short(request):
    """A model with the option, a covariate, and the row that comes after its history."""
    template, panel = _short_fits()[request.param]
    covariate = np.append(np.random.default_rng(4).normal(size=len(panel)), 2.5)
    X, y = sb.make_xy(np.concatenate([panel, panel[-1:]]), known=covariate)
    return clone(template).set_params(**UNCERTAIN).fit(X[:-1], y[:-1]), X, y


def test_paths_follow_the_one_step_distribution(short):
    model, X, _ = short
    paths = model.simulate(1, n_paths=48_000, covariates=[[2.5]])[:, 0]
    quantiles = model.predict_quantiles(X[-1:], LEVELS)[:, 0]
    for level, quantile in zip(LEVELS, quantiles, strict=True):
        assert ((paths < quantile).mean(axis=0) < level + 0.01).all()
        assert ((paths <= quantile).mean(axis=0) > level - 0.01).all()
    mean = getattr(model, "predict_mean", model.predict)(X[-1:])[0]
    assert (np.abs(paths.mean(axis=0) - mean) <= 0.02 * paths.std(axis=0)).all()
    if isinstance(model, sb.MarkovSwitchingVAR):  # A t with few degrees has no fourth moment.
        assert_allclose(paths.var(axis=0), model.predict_variance(X[-1:])[0], rtol=0.03)


def test_later_forecasts_are_those_of_the_paths(short):
    model, _, _ = short
    covariates = np.full((4, 1), 2.5)
    paths = model.simulate(4, n_paths=96_000, covariates=covariates, random_state=1)
    if isinstance(model, sb.CensoredNetworkAR):  # A median where the density is low needs paths.
        error = model.forecast(4, covariates=covariates, n_paths=96_000) - np.median(paths, axis=0)
    else:
        error = model.forecast(4, covariates=covariates) - paths.mean(axis=0)
    assert (np.abs(error) <= 0.1 * paths.std(axis=0)).all()


@pytest.mark.parametrize("name", ["ar", "garch", "lad", "tobit"])
def test_the_density_is_the_slope_of_the_quantiles(name):
    template, panel = _short_fits()[name]
    model = clone(template).set_params(**UNCERTAIN).fit(panel)
    low, middle, high = model.predict_quantiles(panel[-1:], [0.599, 0.6, 0.601])
    inside = high > low
    assert inside.sum() >= 2
    density = np.exp(model.log_density(panel[-1:], middle))
    assert_allclose(density[inside], 0.002 / (high - low)[inside], rtol=0.02)


def test_the_option_keeps_the_estimates_and_survives_saving(short):
    model, X, y = short
    plain = clone(model).set_params(parameter_uncertainty=False).fit(X[:-1], y[:-1])
    assert_array_equal(model.ar_coef_, plain.ar_coef_)
    assert not np.allclose(model.log_density(X, y), plain.log_density(X, y), equal_nan=True)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    options = {"confidence": 0.8, "covariates": [[2.5], [0.0]], "n_paths": 200}
    tables = [sb.forecast(fitted, 2, **options)[["lower", "upper"]] for fitted in (model, plain)]
    assert tables[0].equals(tables[1])


def test_the_confidence_of_a_sum_surrounds_its_forecast(short):
    model, _, _ = short
    options = {"total": True, "cumulative": True, "covariates": np.zeros((2, 1)), "n_paths": 1000}
    table = sb.forecast(model, 2, confidence=0.9, quantiles=[0.05, 0.95], **options)
    assert list(table) == ["forecast", "lower", "upper", 0.05, 0.95]
    assert (np.diff(table[[0.05, "lower", "forecast", "upper", 0.95]], axis=1) > 0).all()


@pytest.mark.parametrize("name", LINEAR)
def test_a_long_sample_has_nearly_the_plain_bands(name):
    series = autoregression((1000,), 5, level=20)
    plain, wider = (
        np.ptp(model.fit(series).forecast_quantiles(1, [0.05, 0.95]))
        for model in (clone(LINEAR[name]), clone(LINEAR[name]).set_params(**UNCERTAIN))
    )
    assert wider == pytest.approx(plain, rel=0.015)


@pytest.mark.parametrize("name", LINEAR)
def test_no_draw_explodes_where_the_fit_does_not(name):
    walk = 30 + np.random.default_rng(3).normal(size=40).cumsum()
    model = clone(LINEAR[name]).set_params(**UNCERTAIN).fit(walk)
    assert np.abs(model.simulate(300, n_paths=480)).max() < 1000


def test_an_attribute_that_is_replaced_is_not_ignored():
    model = sb.MarkovSwitchingAR(1, **UNCERTAIN).fit(autoregression((60,), 0))
    model.intercept_ = model.intercept_ + 3
    with pytest.raises(ValueError, match="use from_params"):
        model.forecast(1)


def test_a_series_that_cannot_be_fitted_leaves_the_others_their_draws():
    panel = np.column_stack([autoregression((40,), 0), np.ones(40), np.full(40, np.nan)])
    model = sb.MarkovSwitchingAR(**UNCERTAIN).fit(panel)
    table = sb.forecast(model, 2, confidence=0.9, quantiles=[0.9])
    assert np.isfinite(table).all(axis=None)
    assert ((table.upper > table.lower).to_numpy() == [True, False, False] * 2).all()


def test_given_parameters_have_no_error():
    values = {"transition_matrix": [[1.0]], "ar_coef": [0.5]}
    plain, model = (
        sb.MarkovSwitchingAR.from_params(**values, **options) for options in ({}, UNCERTAIN)
    )
    assert_array_equal(model.simulate(5), plain.simulate(5))
    with pytest.raises(ValueError, match="confidence needs training data"):
        sb.forecast(model, 1, confidence=0.9)


def test_bad_options_are_refused(gnp):
    model = sb.MarkovSwitchingAR(1).fit(gnp)
    for level in (0, 1, 90, "high"):
        with pytest.raises(ValueError, match="confidence"):
            sb.forecast(model, 1, confidence=level)
    with pytest.raises(TypeError, match="probability model"):
        sb.forecast(NaiveForecaster().fit(gnp), 1, confidence=0.9)
    before = model.forecast(1)
    with pytest.raises(ValueError, match="parameter_uncertainty"):
        model.set_params(parameter_uncertainty="yes").fit(gnp[:50])
    assert model.forecast(1) == before


@pytest.mark.parametrize("level", [0.01, 0.5, 0.83, 0.9, 0.999])
def test_an_interval_from_the_tails_alone_is_that_of_all_the_draws(level):
    draws = np.random.default_rng(0).normal(size=(199, 2, 3))
    found = central_interval(iter(draws), 199, level)
    expected = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0, method="weibull")
    assert_allclose([found["lower"], found["upper"]], expected)
