"""Time many small fits through backtest and GridSearchCV, beside the bare fits that they make."""

from common import REFERENCE, in_turn  # isort: split

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ParameterGrid

from sktime_bin import (
    CensoredNetworkAR,
    DynamicMultivariateProbit,
    MarkovSwitchingAR,
    datasets,
    make_xy,
)
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest


def report(name, job, model, grid, X, y, cv):
    plain = np.asarray(X), np.asarray(y)
    fits = [
        (clone(model).set_params(**options), plain[0][train], plain[1][train])
        for options in ParameterGrid(grid)
        for train, _ in cv.split(X)
    ]
    whole, bare = in_turn(job, lambda: [m.fit(*pair) for m, *pair in fits])
    count = len(fits)
    print(
        f"| {name} | {count} | {whole:.2f} s | {1e3 * bare / count:.1f} ms "
        f"| {1e3 * (whole - bare) / count:.1f} ms |"
    )


if __name__ == "__main__":
    print(
        "| Job, one worker | Fits | Total | A bare fit | The rest, a fit |\n|---|---|---|---|---|"
    )
    X, y = make_xy(np.load(REFERENCE / "network_simulated.npz")["weights"])
    cv = RollingWindowSplit(114)
    for method in ("lad", "mle"):
        model = CensoredNetworkAR(method=method)
        report(
            f"Backtest, 12 nodes, {method}",
            lambda m=model: backtest(m, X, y, cv=cv),
            model,
            {},
            X,
            y,
            cv,
        )
    for name, model, grid, bunch, cv in [
        (
            "rodents",
            DynamicMultivariateProbit(),
            {"lags": [1, 2], "alpha": [1, 10]},
            datasets.load_rodents(),
            RollingWindowSplit(12),
        ),
        (
            "GNP",
            MarkovSwitchingAR(),
            {"lags": [1, 2, 3, 4]},
            datasets.load_gnp(),
            RollingWindowSplit(100),
        ),
        (
            "flights",
            CensoredNetworkAR(),
            {"lags": [1, 2], "peers": [None, "triangles"]},
            datasets.load_flight_delays(),
            RollingWindowSplit(120, test_size=5),
        ),
    ]:
        X, y = make_xy(bunch.data)
        search = GridSearchCV(
            model, grid, cv=cv, scoring=panel_scorer("neg_mean_absolute_error"), refit=False
        )
        report(
            f"Grid search, {name}", lambda s=search, X=X, y=y: s.fit(X, y), model, grid, X, y, cv
        )
