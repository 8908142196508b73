"""What every estimator promises, as one suite."""

import pickle
import warnings

import joblib
import numpy as np
import pytest
from cases import CASES, MODELS
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.exceptions import ColdStartWarning, DataWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.preprocessing import CovariateTransformer

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
every_model = pytest.mark.parametrize("case", MODELS.values(), ids=MODELS)


def without_hurdle(model):
    """With a hurdle, point forecasts depend on more than the coefficients and the lags."""
    return model.set_params(hurdle=False) if hasattr(model, "hurdle") else model


@every_case
@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
    ],
)
def test_scikit_learn_checks_that_need_no_data(case, check):
    getattr(estimator_checks, check)(type(case.template).__name__, case.new())


@every_case
def test_fit_predict_score(case):
    (X, y), model = case.xy(), case.new()
    before = X.copy(), y.copy(), model.get_params()
    assert model.fit(X, y) is model and is_regressor(model)
    predicted = model.predict(X)
    assert type(predicted) is np.ndarray and (predicted.dtype, predicted.shape) == (float, y.shape)
    assert model.score(X, y) == pytest.approx(r2_score(y.ravel(), predicted.ravel()))
    assert_array_equal(X, before[0])
    assert_array_equal(y, before[1])
    assert model.get_params() == before[2]
    X[:], y[:] = 0, 0
    assert_array_equal(model.predict(before[0]), predicted)
    assert type(model).__name__ in model._repr_html_()


@every_case
def test_unfitted_methods_raise(case):
    X, y = case.xy()
    model = clone(case.new().fit(X, y))
    calls = {
        "predict": [X],
        "score": [X, y],
        "update": [X, y],
        "log_density": [X, y],
        "forecast": [2],
    }
    calls |= {"simulate": [2], "summary": [], "bootstrap": [2], "stability": [], "decode": []}
    calls |= {"marginal_effects": [], "forecast_regimes": [1], "predict_mean": [X]}
    for name in filter(lambda name: hasattr(model, name), calls):
        with pytest.raises(NotFittedError):
            getattr(model, name)(*calls[name])


@every_case
def test_a_panel_is_its_own_pair(case):
    alone, paired = case.new().fit(case.panel), case.new().fit(*make_xy(case.panel))
    assert_array_equal(alone.forecast(2), paired.forecast(2))
    assert_allclose(alone.predict(case.panel[-1:]), alone.forecast(3)[:1], rtol=1e-12)
    assert alone.score(case.panel) == paired.score(*make_xy(case.panel))


@every_case
def test_saving_round_trips(case, tmp_path):
    X, y = make_xy(case.labelled(), past=case.covariate)
    model = case.new().fit(X[:100], y[:100])
    saved = pickle.dumps(model)
    assert b"sktime_bin._" not in saved
    joblib.dump(model, tmp_path / "model")
    for copy in (pickle.loads(saved), joblib.load(tmp_path / "model", mmap_mode="r")):
        assert_array_equal(copy.predict(X[100:]), model.predict(X[100:]))
        copy.update(X[100:], y[100:])


@every_case
def test_changing_options_leaves_a_fit_alone(case):
    X, y = case.xy()
    model = case.new().fit(X, y)
    expected = model.predict(X)
    model.set_params(**({"lags": 5} if "lags" in case.grid else {"strategy": "mean"}))
    assert_array_equal(model.predict(X), expected)


@every_model
def test_results_do_not_depend_on_n_jobs(case, always_parallel):
    X, y = case.xy()
    serial, parallel = (case.new(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(serial.predict(X), parallel.predict(X))
    assert serial.summary().equals(parallel.summary())
    assert serial.bootstrap(4).equals(parallel.bootstrap(4))


@every_case
def test_grid_search_over_a_pipeline(case):
    X, y = make_xy(case.labelled(), past=case.covariate)
    model = case.new(**({"n_jobs": 2} if "lags" in case.grid else {}))
    pipeline = Pipeline([("scale", CovariateTransformer(StandardScaler())), ("model", model)])
    cv, scoring = RollingWindowSplit(110, test_size=14), panel_scorer("neg_mean_absolute_error")
    grid = {f"model__{name}": values for name, values in case.grid.items()}
    search = GridSearchCV(
        pipeline, grid, cv=cv, scoring=scoring, n_jobs=2, error_score="raise"
    ).fit(X, y)
    assert search.best_score_ == pytest.approx(-backtest(search.best_estimator_, X, y, cv=cv).mae)
    assert search.predict(X).shape == y.shape


@every_case
@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
def test_cross_val_score_under_time_series_split(case):
    X, y = case.xy()
    scores = cross_val_score(
        case.new(), X, y, cv=TimeSeriesSplit(2, test_size=20), error_score="raise"
    )
    assert scores[-1] == case.new().fit(X[:-20], y[:-20]).score(X[-20:], y[-20:])


@every_case
@pytest.mark.parametrize("history", ["continue", "fresh"])
def test_no_look_ahead(case, history):
    X, y = case.xy()
    model, changed = case.new().fit(X[:100], y[:100]), X[100:].copy()
    changed[11:] = X[:28]
    expected = model.predict(X[100:], history=history)
    assert_array_equal(model.predict(changed, history=history)[:11], expected[:11])
    assert not np.allclose(model.predict(changed, history=history)[11:], expected[11:])


@every_case
def test_history_carries_over_exactly(case):
    X, y = case.xy()
    model = case.new().fit(X[:100], y[:100])
    whole = model.predict(X)
    assert_allclose(model.predict(X[100:]), whole[100:], rtol=1e-12)
    for t in range(100, 104):
        assert_allclose(model.predict(X[t : t + 1]), whole[t : t + 1], rtol=1e-12)
        assert_allclose(
            model.forecast(1, covariates=case.covariate[t : t + 1])[0], whole[t], rtol=1e-12
        )
        model.update(X[t : t + 1], y[t : t + 1])
    assert_allclose(model.predict(X), whole, rtol=1e-12)


@every_model
def test_cold_start_uses_training_means(case):
    X, y = case.xy()
    model = case.new().fit(X[:100], y[:100])
    with pytest.warns(ColdStartWarning):
        cold = model.predict(X[110:])
    assert_array_equal(cold, model.predict(X[110:], history="fresh"))
    if case.forgets:
        assert_allclose(cold[-1], model.predict(X)[-1], atol=1e-3)
    with pytest.warns(DataWarning, match="take its place"):
        model.predict(X[110:], history="continue")


@every_model
def test_log_density_needs_a_target_and_a_history(case):
    X, y = case.xy()
    model, masked = case.new().fit(X, y), y.copy()
    masked[50] = np.nan
    density = model.log_density(X, masked)
    assert np.isnan(density[[0, 50]]).all() and not np.isnan(density[[49, 55]]).all()
    if hasattr(model, "log_likelihood_") and not model.parameter_uncertainty:
        assert np.nansum(model.log_density(X, y)) == pytest.approx(np.sum(model.log_likelihood_))


@every_model
@pytest.mark.filterwarnings("ignore:The rows have breaks but no dates")
def test_lags_do_not_cross_a_break(case):
    X, y = make_xy(case.panel)
    train = next(train for train, test in KFold(5).split(X) if test[0] > 50)
    cut = int(np.argmax(np.diff(train) > 1)) + 1
    model = without_hurdle(case.new(missing_lags="drop")).fit(X[train], y[train])
    gap = np.full((3, *y.shape[1:]), np.nan)
    spaced = np.concatenate([case.panel[: cut + 1], gap, case.panel[train[cut] :]])
    assert_array_equal(model.n_obs_, case.new(missing_lags="drop").fit(spaced).n_obs_)
    later = model.predict(X[train[cut:]], history="fresh")
    assert_allclose(model.predict(X[train])[cut:], later, rtol=1e-12)


@every_case
@pytest.mark.filterwarnings("ignore:.*left out of the fit for a missing regressor")
def test_missing_values(case):
    panel, covariate = case.panel.copy(), case.covariate.copy()
    panel[np.random.default_rng(0).random(panel.shape) < 0.02] = np.nan
    panel[40], covariate[70, 1] = np.nan, np.nan
    X, y = make_xy(panel, past=covariate)
    model = case.new().fit(X, y)
    predicted, seen = model.predict(X), ~np.isnan(y)
    assert np.isfinite(predicted).all()
    assert model.score(X, y) == pytest.approx(r2_score(y[seen], predicted[seen]))


@every_model
def test_simulation_is_seeded_and_shaped(case):
    X, y = case.xy()
    model, future = case.new().fit(X, y), case.covariate[:4]
    paths = model.simulate(4, n_paths=3, covariates=future, random_state=1)
    assert paths.shape == (3, 4, *y.shape[1:]) and np.isfinite(paths).all()
    assert_array_equal(paths, model.simulate(4, n_paths=3, covariates=future, random_state=1))
    assert not np.array_equal(
        paths, model.simulate(4, n_paths=3, covariates=future, random_state=2)
    )
    assert model.simulate(4, covariates=future).shape == paths.shape[1:]
    assert_allclose(
        model.forecast(4, covariates=future)[:2], model.forecast(2, covariates=future[:2])
    )
    with pytest.raises(ValueError, match="covariates"):
        model.forecast(2)


@every_model
def test_from_params_rebuilds_a_model(case):
    X, y = case.xy()
    model = without_hurdle(case.new(parameter_uncertainty=False)).fit(X, y)
    signature = type(model).from_params.__func__.__code__
    names = signature.co_varnames[1 : 1 + signature.co_kwonlyargcount]
    values = {name: getattr(model, f"{name}_") for name in names if hasattr(model, f"{name}_")}
    rebuilt = type(model).from_params(**values, **model.get_params())
    assert_allclose(rebuilt.predict(X, history="fresh")[-20:], model.predict(X)[-20:], atol=1e-8)
    rebuilt.update(X, y)
    future = case.covariate[-1:]
    assert_allclose(
        rebuilt.forecast(1, covariates=future), model.forecast(1, covariates=future), atol=1e-8
    )
    with pytest.raises(ValueError, match="from_params"):
        rebuilt.summary()


@every_case
def test_labels_are_realigned_or_refused(case):
    X, y = make_xy(case.labelled(), past=case.covariate)
    model = case.new().fit(X, y)
    expected, backwards = (
        model.predict(X),
        {"row": slice(None, None, -1), "column": slice(None, None, -1)},
    )
    assert_array_equal(model.predict(X.isel(backwards).transpose("day", "column", "row")), expected)
    swapped = X.isel(row=backwards["row"], column=[1, 0, *range(2, X.shape[2])])
    assert_array_equal(case.new().fit(swapped, y).predict(X), expected)
    assert panel_scorer("r2")(model, X.isel(backwards), y.isel(backwards)) == model.score(X, y)
    with pytest.raises(ValueError, match=r"lacks c.*unknown z"):
        model.predict(X.assign_coords(row=["z", *X.row.values[1:]]))


def straightened_half_width(table):
    """Measure each interval on the scale of its range: the logit, Fisher's z or the logarithm."""
    names = table.index.get_level_values("parameter")
    x, upper = table.estimate, table.upper
    with np.errstate(all="ignore"):
        widths = {
            r"transition\[.,.\]$": (logit(upper) - logit(x)) * x * (1 - x),
            "corr": (np.arctanh(upper) - np.arctanh(x)) * (1 - x * x),
            "scale|omega|variance": np.log(upper / x) * x,
            "df": np.log((upper - 2) / (x - 2)) * (x - 2),
        }
    return np.select([names.str.match(name) for name in widths], list(widths.values()), upper - x)


@every_model
def test_tables_are_labelled(case):
    X, y = make_xy(case.labelled(), past={"rain": case.covariate[:, 0]})
    model = case.new().fit(X, y)
    table, resampled = model.summary(level=0.9), model.bootstrap(5)
    assert list(table.columns[:6]) == ["estimate", "std_error", "z", "p_value", "lower", "upper"]
    assert table.index.equals(resampled.index) and table.index.is_unique
    assert "rain" in table.index.get_level_values("parameter") and "c" in table.index[0]
    # Where the data say next to nothing, a GARCH's intervals end with their range.
    has_room = (table.upper != 1) & (table.upper != np.inf)
    half_width, std_error = straightened_half_width(table)[has_room], table.std_error[has_room]
    assert has_room.mean() > 0.9
    if getattr(model, "forgetting", None):  # Weighted rows make fewer than 12 effective edges.
        assert (half_width / std_error).between(1.7958848, 1.8124611).all()
    elif isinstance(model, CensoredNetworkAR) and model.pooled:
        assert_allclose(half_width, 1.7958848 * std_error)  # Student's, for 12 edges.
    else:
        assert_allclose(half_width, 1.6448536 * std_error)
    matrix = model.cov_params()
    assert matrix.index.equals(table.index) and matrix.columns.equals(table.index)
    assert_allclose(np.diag(matrix), table.std_error**2)
    assert model.update(X[:10], y[:10], history="fresh").summary(level=0.9).equals(table)


@every_case
def test_a_failure_leaves_the_model_whole(case):
    X, y = case.xy()
    model = case.new().fit(X[:100], y[:100])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="does not follow"):
        model.update(X[110:], y[110:])
    with pytest.raises(ValueError, match="make_xy"):
        model.fit(case.panel, case.panel)
    if "lags" in case.grid:
        with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):
            model.fit(*make_xy(case.panel, past=np.ones(140)))
    assert pickle.dumps(model) == before


@every_model
def test_verbose_shows_progress(case, capsys):
    X, y = case.xy()
    case.new().fit(X, y).bootstrap(2)
    assert capsys.readouterr().err == ""
    model = case.new(verbose=True).fit(X, y)
    assert "100%" in capsys.readouterr().err
    model.bootstrap(2)
    assert "bootstrap: 100%" in capsys.readouterr().err
