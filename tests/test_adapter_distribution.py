"""The distribution of predict_proba: its density, its tails and its labels."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from sktime.split import ExpandingWindowSplitter

import sktime_bin as sb
from sktime_bin.adapters import SktimeForecaster
from sktime_bin.baselines import NaiveForecaster

NOISE = np.random.default_rng(0).normal(size=600)
RATES = sb.datasets.load_fedfunds().data.to_series().to_period("Q")


def fitted(model, values):
    forecaster = SktimeForecaster(model).fit(pd.Series(values))
    return forecaster, forecaster.estimator_


def at(method, values):
    """Evaluate the method of a distribution with one cell."""
    return np.array([method(value).iloc[0, 0] for value in values])


@pytest.mark.parametrize("step", [0, 1, 2, 10])
def test_a_normal_forecast_has_a_normal_density_far_out(step):
    forecaster, _ = fitted(sb.MarkovSwitchingAR(1, form="intercept"), RATES)
    found = forecaster.predict_proba([step])
    law = stats.norm(found.mean().iloc[0, 0], np.sqrt(found.var().iloc[0, 0]))
    scores = np.linspace(-7, 7, 57)
    values = law.mean() + scores * law.std()
    error = np.abs(at(found.log_pdf, values) - law.logpdf(values))
    assert (error < (1e-4 if step < 2 else 0.02 + 0.02 * scores**2)).all()


@pytest.mark.parametrize(("step", "inside", "outside"), [(1, 0.002, 0.01), (3, 0.05, 0.1)])
def test_heavy_tails(step, inside, outside):
    returns = np.random.default_rng(1).standard_t(4, 1500)
    forecaster, model = fitted(sb.MarkovSwitchingAR(1, 0, distribution="t"), returns)
    found = forecaster.predict_proba([step])
    scale = np.sqrt(found.var().iloc[0, 0] * (model.df_ - 2) / model.df_)
    law = stats.t(model.df_, found.mean().iloc[0, 0], scale)
    values = law.ppf(np.linspace(0.002, 0.998, 41))
    assert_allclose(at(found.log_pdf, values), law.logpdf(values), atol=inside)
    values = law.ppf([1e-10, 1e-6, 1e-4, 1 - 1e-4, 1 - 1e-6, 1 - 1e-10])
    assert_allclose(at(found.log_pdf, values), law.logpdf(values), rtol=outside)


def test_two_modes_stay_apart():
    series = NOISE + 8 * (np.arange(600) // 6 % 2)
    forecaster, model = fitted(sb.MarkovSwitchingAR(2, 0), series)
    chances = model.regime_probabilities()[-1] @ np.linalg.matrix_power(model.transition_matrix_, 3)
    values = np.r_[np.linspace(-2, 1.5, 8), np.linspace(6.5, 10, 8)]
    density = stats.norm.pdf(values[:, None], model.intercept_, model.scale_) @ chances
    found = forecaster.predict_proba([3])
    assert_allclose(at(found.pdf, values), density, rtol=0.1)
    assert np.ptp(at(found.cdf, [3, 5])) < 0.012  # The gap lies within one step between knots.


def test_a_censored_forecast_two_steps_ahead():
    weights = np.zeros(600)
    for t in range(1, 600):
        weights[t] = max(0.5 * weights[t - 1] + NOISE[t], 0)
    forecaster, model = fitted(sb.CensoredNetworkAR(method="mle"), weights)
    intercept, slope, scale = model.intercept_, model.ar_coef_[0], model.scale_
    levels = (np.arange(100_000) + 0.5) / 100_000
    first = np.maximum(stats.norm.ppf(levels, intercept + slope * weights[-1], scale), 0)
    second = stats.norm(intercept + slope * first, scale)
    values = [0.05, 0.5, 1, 2, 3, 4, 5, 7]
    expected = np.log([second.cdf(0).mean(), *(second.pdf(value).mean() for value in values)])
    found = forecaster.predict_proba([2])
    assert_allclose(at(found.log_pdf, [0, *values]), expected, rtol=0.05, atol=0.03)
    assert found.log_pdf(-0.1).iloc[0, 0] == -np.inf


@pytest.mark.parametrize("options", [{}, {"method": "mle", "upper": 2.0}, {"transform": "log"}])
def test_one_step_of_a_network_is_its_own_density(options):
    weights = np.clip(NOISE + 0.5, 0, options.get("upper", np.inf))
    forecaster, model = fitted(sb.CensoredNetworkAR(**options), weights)
    values = [0, 0.2, 1.0, 1.5, 2.0]
    expected = [
        model.log_density([weights[-1]], [value], history="continue")[0] for value in values
    ]
    assert_allclose(at(forecaster.predict_proba([1]).log_pdf, values), expected, atol=0.04)


def test_a_limit_that_no_path_reaches_or_leaves_has_a_finite_loss():
    forecaster, model = fitted(sb.CensoredNetworkAR(0, method="mle"), NOISE + 8)
    found = forecaster.predict_proba([2]).log_pdf(0.0).iloc[0, 0]
    assert found == pytest.approx(stats.norm.logcdf(0, model.intercept_, model.scale_), rel=0.01)
    sparse = np.where(np.arange(600) == 5, 3.0, 0.0)
    for values in (sparse, 0 * sparse):
        found = fitted(NaiveForecaster("median"), values)[0].predict_proba([2])
        assert found.pdf(0.0).iloc[0, 0] > 0.99
        assert -40 < found.log_pdf(3.0).iloc[0, 0] < -5


@pytest.mark.parametrize("rounded", [False, True])
def test_a_baseline_s_errors_are_smoothed(rounded):
    series = 3 * NOISE + 20
    series = series.round() if rounded else series
    found = fitted(NaiveForecaster("mean"), series)[0].predict_proba([2])
    law = stats.norm(series.mean(), series.std())
    values = np.arange(14.0, 27.0)
    assert_allclose(at(found.pdf, values), law.pdf(values), rtol=0.15)
    assert_allclose(at(found.log_pdf, [5, 35]), law.logpdf([5, 35]), rtol=0.25)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
@pytest.mark.parametrize(
    "name", ["swarch", "var", "uncertain_tobit", "lad", "recommended_network", "naive"]
)
def test_the_methods_describe_one_distribution(name, monkeypatch):
    monkeypatch.setattr("sktime_bin.adapters._sktime._MOST_PATHS", 10_000)
    case = CASES[name]
    options = {"peers": None} if hasattr(case.template, "peers") else {}
    y = pd.DataFrame(case.panel[:, 0, -2:])
    forecaster = SktimeForecaster(case.new(**options)).fit(y)
    found = forecaster.predict_proba([0, 1, 2, 4])
    for level in (1e-12, 1e-5, 0.03, 0.4, 0.9, 1 - 1e-5):
        values = found.ppf(level).to_numpy()
        is_free = values != 0
        assert_allclose(found.cdf(values).to_numpy()[is_free], level, rtol=1e-6)
        slope = (found.cdf(values + 1e-5) - found.cdf(values - 1e-5)).to_numpy() / 2e-5
        assert_allclose(found.pdf(values).to_numpy()[is_free], slope[is_free], rtol=5e-3)
        assert_allclose(found.pdf(values).to_numpy()[~is_free], found.cdf(0).to_numpy()[~is_free])
    assert np.isfinite(found.log_pdf(1e6)).all(axis=None)
    upper = forecaster.predict_quantiles([0, 1, 2, 4], alpha=[0.8]).to_numpy()
    assert_allclose(found.cdf(upper), 0.8, atol=0.1 if name == "naive" else 0.03)


@pytest.mark.parametrize("model", [NaiveForecaster(), sb.DynamicMultivariateProbit()])
def test_labels_choose_cells_and_arrays_fill_them(model):
    y = pd.DataFrame(1.0 * (NOISE.reshape(-1, 2) > 0), columns=["a", "b"])
    found = SktimeForecaster(model).fit(y).predict_proba([1, 2, 3])
    x = pd.DataFrame([[0.0, 1], [1, 1], [0, 0]], found.index, found.columns)
    for method in (found.pdf, found.log_pdf, found.cdf, found.ppf, found.energy):
        expected = method(x)
        assert method(x.to_numpy()).equals(expected)
        assert method(pd.DataFrame(x.to_numpy())).equals(expected)
        assert method(x.iloc[[2, 0]]).equals(expected.iloc[[2, 0]])
        for unknown in (x.set_axis(x.index + 1), x.set_axis(["a", "c"], axis=1)):
            with pytest.raises(KeyError, match="distribution lacks"):
                method(unknown)
        with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
            method(np.ones((2, 2)))
    assert_array_equal(found.cdf(x["b"]), found.cdf(x)[["b"]])
    assert found.log_pdf(np.nan).isna().all(axis=None)
    with pytest.raises(KeyError, match="lacks the rows 7"):
        found.loc[[7]]


@pytest.mark.parametrize("name", [None, "rate"])
def test_sktime_scores_it(name):
    scores = evaluate(
        SktimeForecaster(sb.MarkovSwitchingAR(1, form="intercept")),
        ExpandingWindowSplitter(fh=[1, 2], initial_window=100, step_length=100),
        RATES.rename(name),
        scoring=[LogLoss(), CRPS()],
        error_score="raise",
    )
    assert np.isfinite(scores[["test_LogLoss", "test_CRPS"]]).all(axis=None)
