"""
Quickstart
==========

Tune three estimators over rolling windows, then forecast periods that they have not seen.

Each stands beside the best of the baselines on those periods. The first run compiles the kernels,
which takes about a minute; later runs take seconds.
"""

import warnings

from sklearn.model_selection import GridSearchCV

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.datasets import load_flight_delays, load_gnp, load_rodents
from sktime_bin.exceptions import PanelWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit


def compare(title, panel, model, grid, cv, n_held_out, metric):
    X, y = make_xy(panel)
    train = X[:-n_held_out], y[:-n_held_out]
    test = X[-n_held_out:], y[-n_held_out:]
    scorer = panel_scorer(f"neg_{metric}")
    search = GridSearchCV(model, grid, cv=cv, scoring=scorer).fit(*train)
    baselines = {
        strategy: -scorer(NaiveForecaster(strategy).fit(*train), *test)
        for strategy in ("smoothed", "last", "mean", "median")
    }
    measure = metric.replace("_", " ").replace("brier", "Brier")
    print(f"\n{title}: {measure} over the last {n_held_out} periods")
    print(f"  {-scorer(search, *test):9.4f}  {type(model).__name__} {search.best_params_}")
    best = min(baselines, key=baselines.get)
    print(f"  {baselines[best]:9.4f}  the best baseline, {best}")


if __name__ == "__main__":
    # In a short window a species may never be seen. The fit copes, and would say so each time.
    warnings.simplefilter("ignore", PanelWarning)
    compare(
        "Rodents on 24 desert plots",
        load_rodents().data,
        DynamicMultivariateProbit.recommended(),
        {"lags": [1, 2], "cross_lags": [True, False]},
        RollingWindowSplit(12, test_size=2),
        n_held_out=4,
        metric="brier_score",
    )
    compare(
        "US GNP growth",
        load_gnp().data,
        MarkovSwitchingAR(),
        {"lags": [1, 2, 4], "switching_variance": [False, True]},
        RollingWindowSplit(80, test_size=10),
        n_held_out=24,
        metric="root_mean_squared_error",
    )
    compare(
        "Flight delays between 12 airports",
        load_flight_delays().data,
        CensoredNetworkAR.recommended(),
        {"season": [None, 7]},
        RollingWindowSplit(110, test_size=10),
        n_held_out=30,
        metric="mean_absolute_error",
    )
