"""Splitters, scorers, baselines, backtests and the Diebold-Mariano test."""

import numpy as np
import pytest
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest, diebold_mariano
from sktime_bin.preprocessing import CovariateTransformer


def test_rolling_windows():
    cv, X = RollingWindowSplit(4, test_size=2, step=3), np.zeros((13, 2, 2))
    assert [(a[0], a[-1], *b) for a, b in cv.split(X)] == [
        (0, 3, 4, 5),
        (3, 6, 7, 8),
        (6, 9, 10, 11),
    ]
    assert cv.get_n_splits(X) == 3 and RollingWindowSplit(4, test_size=2).get_n_splits(X) == 4
    with pytest.raises(ValueError, match="need 6 rows, but X has 5"):
        next(cv.split(X[:5]))


def test_naive_forecasts():
    panel = np.array([[1, 5], [2, np.nan], [9, 7], [4, np.nan]])
    assert NaiveForecaster().fit(panel).predict(panel).tolist() == [[1, 5], [2, 5], [9, 7], [4, 7]]
    assert NaiveForecaster("mean").fit(panel).forecast(2).tolist() == [[4, 6]] * 2
    assert NaiveForecaster("median").fit(panel).forecast(1).tolist() == [[3, 6]]


def test_scorers_equal_scikit_learn_on_the_observed_cells(rodents):
    X, y = make_xy(rodents)
    model, seen = DynamicMultivariateProbit().fit(X, y), ~np.isnan(y.values)
    actual, p = y.values[seen], model.predict(X)[seen]
    for scoring, expected in [
        ("neg_mean_absolute_error", -metrics.mean_absolute_error(actual, p)),
        ("r2", model.score(X, y)),
        ("neg_log_loss", -metrics.log_loss(actual, p)),
        ("neg_brier_score", -metrics.brier_score_loss(actual, p)),
        ("roc_auc", metrics.roc_auc_score(actual, p)),
        ("f1", metrics.f1_score(actual, p > 0.5)),
        ("log_likelihood", np.nanmean(model.log_density(X, y))),
        (metrics.mean_squared_error, -metrics.mean_squared_error(actual, p)),
        (metrics.accuracy_score, metrics.accuracy_score(actual, p > 0.5)),
        (metrics.roc_auc_score, metrics.roc_auc_score(actual, p)),
        (metrics.make_scorer(metrics.recall_score), metrics.recall_score(actual, p > 0.5)),
        (metrics.make_scorer(lambda a, b: (a * b).sum()), (actual * p).sum()),
        (lambda a, b: (a - b).max(), (actual - p).max()),
    ]:
        assert panel_scorer(scoring)(model, X, y) == pytest.approx(expected), scoring
    assert panel_scorer(metrics.mean_pinball_loss, alpha=0.9)(
        model, rodents
    ) == -metrics.mean_pinball_loss(actual, p, alpha=0.9)
    with pytest.raises(ValueError, match="Did you mean 'neg_log_loss'"):
        panel_scorer("log_loss")


def test_a_fold_with_one_class_can_be_scored():
    model = DynamicMultivariateProbit.from_params(intercept=0.0)
    for fold in (np.zeros(4), np.ones(4)):
        assert panel_scorer("neg_log_loss")(model, fold) == pytest.approx(np.log(0.5))
        assert panel_scorer("neg_brier_score")(model, fold) == pytest.approx(-0.25)


def test_one_search_compares_models_and_baselines(flights):
    candidates = [
        NaiveForecaster(),
        NaiveForecaster("mean"),
        CensoredNetworkAR(),
        MarkovSwitchingAR(),
    ]
    cv, scoring = RollingWindowSplit(120, test_size=30), panel_scorer("neg_mean_absolute_error")
    search = GridSearchCV(
        Pipeline([("model", "passthrough")]),
        {"model": candidates},
        cv=cv,
        scoring=scoring,
        error_score="raise",
    )
    panel = flights[:, :2, 2:6]
    search.fit(*make_xy(panel))
    assert_allclose(
        search.cv_results_["mean_test_score"], [-backtest(c, panel, cv=cv).mae for c in candidates]
    )
    assert isinstance(search.best_params_["model"], CensoredNetworkAR)


def test_backtest_tables(flights, capsys):
    result = backtest(NaiveForecaster(), flights, cv=RollingWindowSplit(160), verbose=True)
    errors = (flights - flights.shift(date=1))[161:]
    assert "backtest: 100%" in capsys.readouterr().err
    assert result.errors.equals(errors) and result.actual.equals(flights[161:])
    assert result.r_abs == pytest.approx(float(abs(errors).sum()) / 20)
    assert result.by_series().loc[("BOS", "ATL"), "rmse"] == pytest.approx(
        float((errors[:, 1, 0] ** 2).mean()) ** 0.5
    )
    assert result.by_period().loc["2001-06-30", "total_absolute_error"] == pytest.approx(
        float(abs(errors[-1]).sum())
    )


@pytest.mark.parametrize("name", ["probit", "markov", "tobit", "naive"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_backtest_equals_a_loop(name, horizon):
    case = CASES[name]
    X, y = case.xy()
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), case.new())
    cv = TimeSeriesSplit(2, test_size=5, gap=2)
    result = backtest(pipeline, X, y, cv=cv, horizon=horizon, known=[0, 1], n_jobs=2)
    assert result.predictions.time.values.tolist() == list(range(128 + horizon, 139))
    for origin, end in ((129, 127), (136, 132)):
        known = pipeline.fit(X[:end], y[:end])[0].transform(X)
        model = pipeline[-1].update(known[end:origin], y[end:origin])
        expected = model.forecast(horizon, covariates=known[origin : origin + horizon, :, -2:])[-1]
        assert_allclose(result.predictions.sel(time=origin + horizon - 1), expected)


def test_backtest_refuses_to_look_ahead(gnp):
    with pytest.raises(ValueError, match="rows after"):
        backtest(NaiveForecaster(), gnp, cv=KFold(3))


def test_diebold_mariano_equals_r(reference, gnp):
    a, b = np.diff(gnp.values), gnp.values[1:] - 0.75
    for case in reference("diebold_mariano"):
        alternative = case["alternative"].replace(".", "-")
        found = diebold_mariano(
            a, b, horizon=case["horizon"], power=case["power"], alternative=alternative
        )
        assert_allclose(found, [case["statistic"], case["p_value"]], rtol=0, atol=1e-9)


def test_diebold_mariano_for_every_series(flights):
    last = backtest(NaiveForecaster(), flights, cv=RollingWindowSplit(100, test_size=20))
    median = backtest(NaiveForecaster("median"), flights, cv=RollingWindowSplit(120, test_size=20))
    found = diebold_mariano(last, median.errors[:, ::-1], alternative="less")
    single = diebold_mariano(
        last.errors.values[20:, 2, 5], median.errors.values[:, 2, 5], alternative="greater"
    )
    assert found.p_value.dims == ("origin", "destination")
    assert_allclose([found.statistic[2, 5], 1 - found.p_value[2, 5]], single)
    assert_array_equal(np.isnan(found.p_value), np.eye(12))
    assert np.isnan(diebold_mariano(last, last).statistic).all()


def test_score_weighs_periods(flights):
    X, y = make_xy(flights.values[:20])
    model, weights = NaiveForecaster().fit(X, y), np.arange(19.0)
    expected = metrics.r2_score(y.ravel(), X.ravel(), sample_weight=weights.repeat(144))
    assert model.score(X, y, sample_weight=weights) == pytest.approx(expected)
    with pytest.raises(ValueError, match="19 periods are scored"):
        model.score(X, y, sample_weight=weights[1:])


def test_an_ordinary_regressor_can_be_scored_and_backtested():
    panel = np.random.default_rng(0).normal(size=(30, 2))
    X, y = make_xy(panel)
    ridge = Ridge().fit(X[:20], y[:20])
    found = backtest(Ridge(), panel, cv=[(np.arange(20), np.arange(20, 29))])
    assert_allclose(found.predictions, ridge.predict(X[20:]))
    assert panel_scorer("neg_mean_absolute_error")(ridge, panel[20:]) == pytest.approx(-found.mae)
    with pytest.raises(TypeError, match="horizon > 1"):
        backtest(Ridge(), panel, cv=2, horizon=2)


def test_densities_by_series_weigh_each_series_alike(gnp):
    panel = np.column_stack([gnp, np.where(np.arange(135) < 100, 10 * gnp, np.nan)])
    model = MarkovSwitchingAR(1, 0).fit(panel)
    expected = np.nanmean(model.log_density(panel), axis=0).mean()
    assert panel_scorer("log_likelihood", by_series=True)(model, panel) == pytest.approx(expected)
