"""Backtests of several horizons and of sums, and their scores."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network, probit, sums
from sklearn import metrics
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest, diebold_mariano

NOISE = np.random.default_rng(0).normal(size=(70, 3, 3))
WEIGHTS = network.simulate(NOISE, 0.6, 0.4, 0.2)
PRESENCE = 1.0 * (WEIGHTS + NOISE[::-1] > 1)
CASES = [
    (sb.MarkovSwitchingAR(lags=[1, 3], n_init=1), NOISE[:, 0, :2]),
    (sb.MarkovSwitchingAR(n_arch=1, transition_covariates=[0], n_init=1), NOISE[:, 0, 0]),
    (sb.MarkovSwitchingGARCH(lags=3, n_init=1), NOISE[:, 0, :2]),
    (sb.MarkovSwitchingVAR(lags=2, n_init=1), NOISE[:, :2, :2]),
    (sb.DynamicMultivariateProbit(2), PRESENCE),
    (sb.DynamicMultivariateProbit.recommended(season=5), PRESENCE),
    (sb.CensoredNetworkAR(2, method="mle"), WEIGHTS),
    (sb.CensoredNetworkAR(0, peers=None), WEIGHTS),
    (sb.CensoredNetworkAR.recommended(season=3), WEIGHTS),
    (NaiveForecaster("seasonal", season=2), NOISE),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"total": True, "cumulative": True}], ids=str)
@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(("model", "panel"), CASES, ids=[repr(case[0])[:40] for case in CASES])
def test_every_origin_is_forecast_as_it_would_have_been_then(model, panel, has_gaps, options):
    panel = panel.copy()
    if has_gaps:
        panel[61] = panel.reshape(70, -1)[62:64, -2:][:, :1] = np.nan
    rng = np.random.default_rng(1)
    X, y = sb.make_xy(panel, past={"a": rng.normal(size=70)}, known={"b": rng.normal(size=70)})
    options = options | {"quantiles": [0.2], "n_paths": 300}
    split = [(np.arange(58), np.arange(59, 69))]
    results = backtest(model, X, y, cv=split, horizon=[2, 4], known=["b"], **options)
    assert [len(result.actual) for result in results.values()] == [9, 7]
    fitted = clone(model).fit(X[:58], y[:58])
    for origin in range(59, 66):
        fitted.update(X[origin - 1 : origin], y[origin - 1 : origin], history="continue")
        rows = np.asarray(X)[origin : origin + 4].reshape(4, -1)
        future = {"a": np.full(4, rows[0, -2]), "b": rows[:, -1]}
        table = sb.forecast(fitted, 4, covariates=future, **options).to_numpy().reshape(4, -1, 2)
        for horizon, result in results.items():
            found = [result.predictions[origin - 59], result.quantiles[0, origin - 59]]
            assert_allclose(np.reshape(found, (2, -1)).T, table[horizon - 1], 1e-8, 1e-10)


def test_several_horizons_equal_each_alone():
    model = sb.CensoredNetworkAR(method="mle")
    options = {"cv": RollingWindowSplit(50, test_size=6, step=4), "quantiles": [0.9]}
    results = backtest(model, WEIGHTS, horizon=(3, 1), **options)
    assert list(results) == [3, 1]
    for horizon, result in results.items():
        alone = backtest(model, WEIGHTS, horizon=horizon, **options)
        assert result.horizon == horizon and result.actual.equals(alone.actual)
        assert_allclose(result.quantiles, alone.quantiles)
    for horizon, message in ([], "empty"), ([1, 0], "horizon"), ([1, 30], "30 periods ahead"):
        with pytest.raises(ValueError, match=message):
            backtest(model, WEIGHTS, horizon=horizon, **options)


def test_outcomes_are_summed_as_the_forecasts_are():
    panel = pd.DataFrame(NOISE[:, 0].copy(), columns=list("abc"))
    panel.loc[60, "a"] = panel.loc[55:, "c"] = np.nan
    options = {"cv": RollingWindowSplit(49, test_size=20), "total": True, "cumulative": True}
    weights = {"b": 2, "c": 0, "a": -1}
    result = backtest(NaiveForecaster(), panel, horizon=3, weights=weights, **options)
    expected = (2 * panel.b - panel.a).rolling(3).sum()[52:]
    pd.testing.assert_series_equal(result.actual.to_series(), expected, check_names=False)
    with pytest.warns(DataWarning, match="Every total has a missing outcome"):
        backtest(NaiveForecaster(), panel, horizon=8, **options)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
def test_a_closed_node_enters_neither_the_total_nor_its_outcome():
    flights = sb.datasets.load_flight_delays().frame
    flights = flights[(flights.date < "2001-06-11") | ~(flights == "BOS").any(axis=1)]
    keys = {"time": "date", "source": "origin", "target": "destination", "weight": "delay_minutes"}
    panel = sb.from_edges(flights, **keys, active={"BOS": (None, "2001-06-10")})
    model = sb.CensoredNetworkAR(method="mle")
    split = [(np.arange(155), np.arange(155, 165))]
    result = backtest(model, panel, cv=split, horizon=2, total="destination")
    is_closed = (result.actual.date > np.datetime64("2001-06-10")) & (panel.origin == "BOS")
    assert_array_equal(result.predictions.isnull(), is_closed)
    expected = panel.sum("destination").sel(date=result.actual.date).where(~is_closed)
    assert_allclose(result.actual, expected)
    table = sb.forecast(model.fit(panel), 1, total=True)
    each = sb.forecast(model, 1)["forecast"]
    assert 0.8 * each.sum() < table["forecast"].item() < 1.5 * each.sum()


def test_a_portfolio_s_value_at_risk_holds_at_one_day_and_at_five():
    errors = sums.joint_t(np.random.default_rng(2), 3000, 0.5 + 0.5 * np.eye(3), 6)
    returns, variance = np.empty(errors.shape), np.ones(3)
    for t, error in enumerate(errors):
        returns[t] = np.sqrt(variance) * error
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance
    results = backtest(
        sb.MarkovSwitchingGARCH(1, distribution="t"),
        returns,
        cv=RollingWindowSplit(1499, test_size=1500),
        horizon=[1, 5],
        quantiles=[0.01, 0.05],
        total=True,
        cumulative=True,
        n_paths=2000,
    )
    for result in results.values():
        assert (result.violations().kupiec_p_value > 0.05).all()


def test_the_flights_total_is_inside_its_80_percent_band():
    flights = sb.datasets.load_flight_delays().data
    model = sb.CensoredNetworkAR.recommended(season=7)
    cv = RollingWindowSplit(120, test_size=12)
    results = backtest(model, flights, cv=cv, horizon=[1, 2], quantiles=[0.1, 0.9], total=True)
    assert all(0.7 <= result.coverage(0.1, 0.9) <= 0.9 for result in results.values())


@pytest.fixture(scope="module")
def binary():
    panel = probit.simulate(
        300, 20, 0, np.array([-0.8]), np.array([[1.6]]), np.zeros((1, 1)), [[1]]
    )
    cv = RollingWindowSplit(149, test_size=150)
    models = sb.DynamicMultivariateProbit(), NaiveForecaster()
    return [backtest(model, panel[0], cv=cv) for model in models]


def test_scores_are_scikit_learn_s(binary):
    with pytest.raises(ValueError, match="before saving"):
        pickle.loads(pickle.dumps(binary[0])).score("log_likelihood")
    binary[0].score("log_likelihood")
    result = pickle.loads(pickle.dumps(binary[0]))
    actual, chance = result.actual.values[..., 0], result.predictions.values[..., 0]
    log_loss = metrics.log_loss(actual.ravel(), chance.ravel())
    assert result.score("neg_log_loss") == pytest.approx(-log_loss)
    assert result.score("log_likelihood") == pytest.approx(-log_loss)
    assert result.score(metrics.mean_absolute_error) == pytest.approx(-result.mae)
    by_site = result.score(panel_scorer("roc_auc", by_series=True))
    assert by_site == pytest.approx(metrics.roc_auc_score(actual, chance))
    with pytest.raises(TypeError, match="needs log_density"):
        binary[1].score("log_likelihood")


def test_the_log_likelihood_is_that_of_the_scorer():
    X, y = sb.make_xy(WEIGHTS)
    model = sb.CensoredNetworkAR(method="mle")
    split = [(np.arange(50), np.arange(50, 69))]
    expected = panel_scorer("log_likelihood")(clone(model).fit(X[:50], y[:50]), X[50:], y[50:])
    changed = y.copy()
    result = backtest(model, X, changed, cv=split, horizon=[1, 3])[1]
    changed[:] = 0
    assert result.score("log_likelihood") == pytest.approx(expected)
    for options in {"horizon": 2}, {"total": True}:
        with pytest.raises(ValueError, match="horizon=1 without total"):
            backtest(model, X, y, cv=split, **options).score("log_likelihood")


def test_probabilities_are_compared_by_a_proper_score(binary):
    true, last = binary
    assert last.mae < true.mae and "brier_score" in repr(true)
    assert (diebold_mariano(last, true).statistic > 0).all()
    assert (diebold_mariano(last.errors, true.errors).statistic > 0).all()
    assert (diebold_mariano(last, true, power=1).statistic < 0).all()
    brier = metrics.brier_score_loss(true.actual[:, 0, 0], true.predictions[:, 0, 0])
    assert true.by_series().brier_score.iloc[0] == pytest.approx(brier)


def test_a_score_by_series_gives_no_credit_for_levels():
    X, y = sb.make_xy(NOISE[:, 0] + 10 * np.arange(3))
    model = sb.MarkovSwitchingAR(1).fit(X[:40], y[:40])
    X, y = X[40:], y[40:].copy()
    scorer = panel_scorer("r2", by_series=True)
    assert scorer(model, X, y) == pytest.approx(metrics.r2_score(y, model.predict(X)))
    assert scorer(model, X, y) < 0.1 < 0.9 < model.score(X, y)
    forecasts = model.predict(X)
    y[:, 0], y[:5, 1] = 1.0, np.nan  # A constant series has no R².
    each = metrics.r2_score(y[5:, 1], forecasts[5:, 1]), metrics.r2_score(y[:, 2], forecasts[:, 2])
    assert scorer.of_forecasts(y, forecasts) == pytest.approx(np.mean(each))
