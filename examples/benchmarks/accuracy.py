"""Held-out one-step accuracy on the bundled data and arch's, beside what one would use instead.

Every method is refitted on all earlier periods before each test fold. One configuration of each
model serves all data of its kind, while boosting counts with its best candidate on the test
periods. Needs the ``test`` extra, for arch.
"""

import common  # noqa: F401

# isort: split

from functools import partial

import boosting
import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import TimeSeriesSplit

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.model_selection import backtest

RISKMETRICS_DECAY = 0.94
SMOOTHED = NaiveForecaster("smoothed")


def least(loss, panel, candidates):
    """Return the least loss of any candidate, each of which forecasts the last periods."""
    losses = []
    for forecasts in map(np.asarray, candidates):
        actual = panel[-len(forecasts) :]
        seen = ~np.isnan(actual)
        losses.append(loss(actual[seen], forecasts[seen]))
    return min(losses)


def report(title, losses):
    print(f"| {title} | {' | '.join(f'{loss:.4g}' for loss in losses)} |", flush=True)


def smoothed_share(present, cv):
    """A share of exactly 0 or 1 has an infinite log loss, so the baseline is kept off both."""
    return np.clip(backtest(SMOOTHED, present, cv=cv).predictions, 0.05, 0.95)


def points_and_quantiles(titles, models, panel, cv, point_loss, levels, season=None, **loss):
    results = [backtest(own, panel, cv=cv, quantiles=levels) for own in (*models, SMOOTHED)]
    panel = routes_of(panel) if panel.ndim == 3 else panel
    trees = partial(boosting.values, panel, cv, season)
    candidates = [*([own.predictions] for own in results), trees(**loss)]
    report(titles[0], [least(point_loss, panel, own) for own in candidates])
    by_level = []
    for i, level in enumerate(levels):
        pinball = partial(metrics.mean_pinball_loss, alpha=level)
        candidates = [[own.quantiles[i]] for own in results]
        candidates.append(trees(loss="quantile", quantile=level))
        by_level.append([least(pinball, panel, own) for own in candidates])
    report(titles[1], np.mean(by_level, axis=0))


def routes_of(network):
    return np.where(np.eye(network.shape[1], dtype=bool), np.nan, network)


def rodents():
    panel = sb.datasets.load_rodents().data.values
    cv = TimeSeriesSplit(4, test_size=2)
    models = sb.DynamicMultivariateProbit.recommended(), sb.DynamicMultivariateProbit()
    candidates = [[backtest(model, panel, cv=cv).predictions] for model in models]
    candidates += [[smoothed_share(panel, cv)], boosting.probabilities(panel, cv)]
    losses = [least(metrics.log_loss, panel, own) for own in candidates]
    report("Rodents, last 8 years: log loss", losses)


def flights():
    panel = sb.datasets.load_flight_delays().data.values
    cv = TimeSeriesSplit(5, test_size=12)
    models = sb.CensoredNetworkAR.recommended(season=7), sb.CensoredNetworkAR()
    titles = "Flights, last 60 days: MAE, minutes", "Their quantiles: pinball"
    error, levels = metrics.mean_absolute_error, [0.1, 0.5, 0.9, 0.99]
    points_and_quantiles(titles, models, panel, cv, error, levels, 7, loss="absolute_error")

    X, y = sb.make_xy(panel)
    candidates = []
    for model in models:
        folds = [
            model.fit(X[train], y[train]).predict_link_probability(X[test], history="continue")
            for train, test in cv.split(X)
        ]
        candidates.append([np.concatenate(folds)])
    links = np.sign(routes_of(panel))
    candidates += [[smoothed_share(links, cv)], boosting.probabilities(routes_of(panel), cv, 7)]
    report("Any delay: log loss", [least(metrics.log_loss, links, own) for own in candidates])


def macro(title, series):
    cv = TimeSeriesSplit(5, test_size=8)
    for_a_rate = sb.MarkovSwitchingAR(lags=2, form="intercept", switching_variance=True)
    models = for_a_rate, sb.MarkovSwitchingAR()
    titles = f"{title}, last 40 quarters: RMSE", "Its quantiles: pinball"
    error = metrics.root_mean_squared_error
    points_and_quantiles(titles, models, series, cv, error, [0.1, 0.5, 0.9])


def returns(title, prices):
    """Fit once on the first two thirds, and give the mean log density of the rest."""
    values = 100 * np.diff(np.log(prices.dropna().to_numpy()))
    n_train = 2 * len(values) // 3
    X, y = sb.make_xy(values)
    densities = []
    garch = sb.MarkovSwitchingGARCH.recommended
    for model in garch(), *(garch(n_regimes=m, parameter_uncertainty=False) for m in (1, 2)):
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
    print("\n| Higher is better | Recommended | One regime | Two | arch's GJR-t | Smoothed |")
    print("|---|---|---|---|---|---|")
    returns("S&P 500", sp500.load()["Adj Close"])
    returns("Nasdaq", nasdaq.load()["Adj Close"])
    returns("WTI crude oil", wti.load()["DCOILWTICO"])
