"""What every estimator promises about missing values, time labels and comparisons."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from cases import CASES, MODELS
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_bin import make_xy
from sktime_bin._core.view import ModelView
from sktime_bin.exceptions import ColdStartWarning, DataWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.preprocessing import CovariateTransformer

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
every_model = pytest.mark.parametrize("case", MODELS.values(), ids=MODELS)


def with_gaps(panel, start):
    missing = np.random.default_rng(1).random(panel.shape) < 0.1
    missing[:start] = False
    return np.where(missing, np.nan, panel)


@every_case
def test_a_missing_last_value_gives_the_two_step_forecast(case):
    model = case.new().fit(case.panel[:100])
    simulates = "n_paths" in inspect.signature(model.forecast).parameters
    two_steps = model.forecast(2, **({"n_paths": 50_000} if simulates else {}))[1]
    band = model.forecast_quantiles(2, [0.05, 0.95])[:, 1]
    model.update(np.stack([case.panel[99], np.full(two_steps.shape, np.nan)]))
    spread = case.panel.std()
    assert_allclose(model.forecast(1)[0], two_steps, atol=0.1 * spread)
    after_gap = model.forecast_quantiles(1, [0.05, 0.95])[:, 0]
    assert np.abs(after_gap - band).mean() < 0.1 * spread


@every_model
def test_lost_targets_are_counted_and_fill_keeps_them(case):
    panel = case.labelled().copy()
    panel[20::3] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        dropped = case.new(lags=1, missing_lags="drop").fit(panel)
    messages = [str(w.message) for w in caught if w.category is DataWarning]
    assert len(messages) == 1 and "missing_lags='fill'" in messages[0]
    with warnings.catch_warnings(record=True, action="always") as caught:
        filled = case.new(lags=1, missing_lags="fill").fit(panel)
    assert not [w for w in caught if w.category is DataWarning]
    assert np.sum(filled.n_obs_) > 1.5 * np.sum(dropped.n_obs_)


@every_model
def test_fill_changes_nothing_on_complete_data(case):
    X, y = case.xy()
    filled = case.new(missing_lags="fill").fit(X, y)
    assert_array_equal(filled.predict(X), case.new().fit(X, y).predict(X))


@every_model
def test_candidates_are_scored_on_the_same_cells(case):
    X, y = make_xy(with_gaps(case.panel, 101))
    scored = []
    for lags in (1, 3):
        model = case.new(lags=lags).fit(X[:100], y[:100])
        density = ModelView(model).log_densities(X[100:], y[100:])
        score = panel_scorer("log_likelihood")(model, X[100:], y[100:])
        assert score == pytest.approx(np.nanmean(density)) and np.isfinite(score)
        scored.append(~np.isnan(density))
    assert_array_equal(*scored)
    assert scored[0].reshape(len(scored[0]), -1).any(axis=1).all()


@every_case
def test_a_search_scores_a_panel_as_its_pair_with_or_without_routing(case):
    panel = case.labelled().copy(data=with_gaps(case.panel, 112))
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), case.new())
    grid = {f"{pipeline.steps[-1][0]}__{name}": values for name, values in case.grid.items()}

    def scores(model, grid, window, *data):
        cv = RollingWindowSplit(window, test_size=28)
        search = GridSearchCV(model, grid, cv=cv, refit=False, error_score="raise")
        return search.fit(*data).cv_results_["mean_test_score"]

    of_pair = scores(case.new(), case.grid, 110, *make_xy(panel))
    assert_allclose(scores(case.new(), case.grid, 111, panel), of_pair, rtol=1e-10)
    pair = make_xy(panel, past=case.covariate)
    plain = scores(pipeline, grid, 110, *pair)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(scores(pipeline, grid, 110, *pair), plain)
    assert np.isfinite(plain).all()


@every_case
def test_a_jump_in_the_dates_is_a_gap(case):
    panel = case.labelled()
    spelt_out = panel[99:110].copy()
    spelt_out[1:4] = np.nan
    expected = case.new().fit(panel[:100]).update(spelt_out).forecast(2, labelled=True)
    jumped = case.new().fit(panel[:100]).update(panel[103:110]).forecast(2, labelled=True)
    xr.testing.assert_allclose(jumped, expected)
    assert jumped.day[0] == panel.day[110]


@every_model
def test_one_new_observation_continues_only_if_dated(case):
    panel = case.labelled()
    model = case.new(lags=2).fit(panel[:100])
    expected = model.predict(panel[99:101])[1:]
    assert_allclose(model.predict(panel[100:101]), expected, rtol=1e-10)
    with pytest.warns(ColdStartWarning):
        model.predict(panel.values[100:101])


@every_case
def test_labelled_results_carry_dates_and_labels(case):
    panel = case.labelled()
    X, y = make_xy(panel)
    model = case.new().fit(X[:100], y[:100])
    later = X[100:105]
    calls = {
        "predict": ([later], {}, None),
        "predict_mean": ([later], {}, None),
        "predict_variance": ([later], {}, None),
        "predict_quantiles": ([later, [0.1, 0.9]], {}, "quantile"),
        "log_density": ([later, y[100:105]], {}, None),
        "regime_probabilities": ([later, y[100:105]], {}, "regime"),
        "decode": ([later, y[100:105]], {}, None),
        "forecast": ([5], {}, None),
        "forecast_variance": ([5], {}, None),
        "forecast_quantiles": ([5, [0.1, 0.9]], {}, "quantile"),
        "forecast_regimes": ([5], {}, "regime"),
        "simulate": ([5], {"n_paths": 2}, "path"),
    }
    for name, (arguments, options, axis) in calls.items():
        if not hasattr(model, name):
            continue
        method = getattr(model, name)
        found = method(*arguments, **options, labelled=True)
        assert_array_equal(found.values, method(*arguments, **options), err_msg=name)
        assert list(found.get_index("day")) == list(pd.date_range("2020-04-11", periods=5)), name
        assert list(found.row.values) == list(panel.row.values), name
        assert axis is None or axis in found.dims, name


@every_model
def test_a_backtest_reads_no_past_covariate_after_its_origin(case):
    def forecasts(covariate):
        X, y = make_xy(case.labelled(), past={"rain": covariate})
        folds = [(np.arange(100), np.array([100]))]
        result = backtest(case.new(), X, y, cv=folds, horizon=3, quantiles=[0.2, 0.8])
        return np.concatenate([result.predictions.values[None], result.quantiles.values])

    rain = case.covariate[:, 0]
    assert_array_equal(forecasts(rain), forecasts(np.where(np.arange(140) > 100, 9.0, rain)))
