"""Held-out one-step accuracy on the bundled data and arch's, beside what one would use instead.

Every method is refitted on all earlier periods before each test fold. One configuration of each
model serves all data of its kind. Needs the ``test`` extra, for arch.
"""

import common  # noqa: F401

# isort: split

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import log_loss, mean_absolute_error, root_mean_squared_error
from sklearn.model_selection import TimeSeriesSplit

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.model_selection import backtest

TREES = {
    "max_iter": 150,
    "learning_rate": 0.05,
    "max_leaf_nodes": 12,
    "early_stopping": False,
    "random_state": 0,
}
HALF_LIVES = (1, 3, 10, 100)
RISKMETRICS_DECAY = 0.94


def features(panel, season=None):
    """Describe each series at the end of each period, as (period, series, feature)."""
    series = pd.DataFrame(panel.reshape(len(panel), -1))
    columns = [series, series.shift(1)]
    columns += [series.ewm(halflife=half_life).mean() for half_life in HALF_LIVES]
    if panel.ndim == 3:
        recent = series.ffill().fillna(0).to_numpy().reshape(panel.shape)
        for axes in (1, 2, (1, 2)):
            margin = np.broadcast_to(recent.mean(axis=axes, keepdims=True), panel.shape)
            columns.append(margin.reshape(series.shape))
    if season:
        phase = np.arange(len(panel)) % season
        same_phase = series.groupby(phase).transform(lambda own: own.expanding().mean())
        columns += [series.shift(season - 1), same_phase.shift(season - 1)]
        columns.append(np.broadcast_to(phase[:, None], series.shape))
    return np.stack(columns, axis=-1)


def boosted(trees, panel, cv, season=None):
    """Forecast by one boosted model over all series."""
    known = features(panel, season)[:-1]
    targets = panel[1:].reshape(known.shape[:2])
    forecasts = []
    for train, test in cv.split(known):
        seen = ~np.isnan(targets[train])
        trees.fit(known[train][seen], targets[train][seen])
        rows = known[test].reshape(-1, known.shape[-1])
        is_classifier = hasattr(trees, "predict_proba")
        forecasts.append(trees.predict_proba(rows)[:, 1] if is_classifier else trees.predict(rows))
    return np.concatenate(forecasts)


def forecasts_of(model, panel, cv):
    return backtest(model, panel, cv=cv).predictions.values.ravel()


def report(title, loss, panel, cv, forecasts):
    actual = panel[-cv.n_splits * cv.test_size :].ravel()
    seen = ~np.isnan(actual)
    losses = [f"{loss(actual[seen], forecast[seen]):.4g}" for forecast in forecasts]
    print(f"| {title} | {' | '.join(losses)} |", flush=True)


def rodents():
    panel = sb.datasets.load_rodents().data.values
    cv = TimeSeriesSplit(4, test_size=2)
    recommended = sb.DynamicMultivariateProbit(half_lives=(2, 20), hierarchical=True, n_factors=3)
    # A share of exactly 0 or 1 has an infinite log loss, so the baseline is kept off both.
    smoothed = np.clip(forecasts_of(NaiveForecaster("smoothed"), panel, cv), 0.05, 0.95)
    forecasts = [
        forecasts_of(recommended, panel, cv),
        forecasts_of(sb.DynamicMultivariateProbit(), panel, cv),
        smoothed,
        boosted(HistGradientBoostingClassifier(**TREES), panel, cv),
    ]
    report("Rodents, last 8 years: log loss", log_loss, panel, cv, forecasts)


def flights():
    panel = sb.datasets.load_flight_delays().data.values
    routes = np.where(np.eye(panel.shape[1], dtype=bool), np.nan, panel)
    cv = TimeSeriesSplit(5, test_size=12)
    recommended = sb.CensoredNetworkAR.recommended(season=7)
    trees = HistGradientBoostingRegressor(loss="absolute_error", **TREES)
    forecasts = [
        forecasts_of(recommended, panel, cv),
        forecasts_of(sb.CensoredNetworkAR(), panel, cv),
        forecasts_of(NaiveForecaster("smoothed"), panel, cv),
        np.maximum(boosted(trees, routes, cv, season=7), 0),
    ]
    report("Flights, last 60 days: MAE, minutes", mean_absolute_error, routes, cv, forecasts)


def macro(title, series):
    cv = TimeSeriesSplit(5, test_size=8)
    recommended = sb.MarkovSwitchingAR(lags=2, form="intercept", switching_variance=True)
    forecasts = [
        forecasts_of(recommended, series, cv),
        forecasts_of(sb.MarkovSwitchingAR(), series, cv),
        forecasts_of(NaiveForecaster("smoothed"), series, cv),
        boosted(HistGradientBoostingRegressor(**TREES), series, cv),
    ]
    report(f"{title}, last 40 quarters: RMSE", root_mean_squared_error, series, cv, forecasts)


def returns(title, prices):
    """Fit once on the first two thirds, and give the mean log density of the rest."""
    values = 100 * np.diff(np.log(prices.dropna().to_numpy()))
    n_train = 2 * len(values) // 3
    X, y = sb.make_xy(values)
    densities = []
    for n_regimes in (1, 2):
        model = sb.MarkovSwitchingGARCH(
            n_regimes, leverage=True, distribution="t", variance_start="estimated"
        )
        model.fit(X[: n_train - 1], y[: n_train - 1])
        densities.append(model.log_density(X[n_train - 1 :], y[n_train - 1 :]))

    peer = arch_model(values, o=1, dist="t")
    estimates = peer.fit(last_obs=n_train, disp="off").params
    df = estimates["nu"]
    scale = peer.fix(estimates).conditional_volatility[n_train:] * np.sqrt(1 - 2 / df)
    densities.append(stats.t.logpdf(values[n_train:], df, estimates["mu"], scale))

    variance = pd.Series(values**2).ewm(alpha=1 - RISKMETRICS_DECAY).mean().shift(1)
    densities.append(stats.norm.logpdf(values[n_train:], 0, np.sqrt(variance[n_train:])))
    print(f"| {title} | {' | '.join(f'{own.mean():.4f}' for own in densities)} |", flush=True)


if __name__ == "__main__":
    print("| Lower is better | Recommended | Defaults | Smoothed | Boosting |")
    print("|---|---|---|---|---|")
    rodents()
    flights()
    macro("GNP growth", sb.datasets.load_gnp().data.values)
    macro("Federal funds rate", sb.datasets.load_fedfunds().data.values)
    print("\n| Higher is better | One regime | Two regimes | arch's GJR-t | Smoothed variance |")
    print("|---|---|---|---|---|")
    returns("S&P 500", sp500.load()["Adj Close"])
    returns("Nasdaq", nasdaq.load()["Adj Close"])
    returns("WTI crude oil", wti.load()["DCOILWTICO"])
