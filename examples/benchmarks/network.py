"""The network's speed: recommended fits against boosting, growth, memory, and short panels.

    python network.py [nodes]

``nodes`` is the size of the largest fit, 300 by default. One thread, warm.
"""

import sys
import time
import tracemalloc

from common import in_turn, network_panel  # isort: split

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from sktime_bin import CensoredNetworkAR
from sktime_bin.datasets import load_flight_delays


def recommended(method="lad"):
    return CensoredNetworkAR.recommended(season=7, method=method)


def boosting_job(panel):
    """Return the fit of one boosted model for all edges, with its features ready made."""
    edges = ~np.eye(panel.shape[1], dtype=bool)
    table = pd.DataFrame(panel[:, edges])
    weekday = np.arange(len(panel)) % 7
    by_weekday = table.groupby(weekday).transform(lambda own: own.ewm(halflife=30 / 7).mean())
    parts = [table, table.shift(1), table.shift(6), by_weekday.shift(6)]
    parts += [table.ewm(halflife=half_life).mean() for half_life in (3, 30)]
    whole = [panel.swapaxes(1, 2), weekday[:, None, None]]
    whole += [panel.mean(axis, keepdims=True) for axis in (1, 2, (1, 2))]
    parts += [np.broadcast_to(part, panel.shape)[:, edges] for part in whole]
    x = np.stack(parts, axis=-1)[:-1].reshape(-1, len(parts)).astype(np.float32)
    trees = HistGradientBoostingRegressor(
        loss="absolute_error",
        max_iter=150,
        learning_rate=0.06,
        max_leaf_nodes=15,
        min_samples_leaf=40,
        early_stopping=False,
    )
    return lambda: trees.fit(x, panel[1:, edges].ravel())


def fit_job(model, panel):
    model.fit(panel)
    return lambda: model.fit(panel)


def against_boosting(flights):
    for name, panel in [("flights", flights), ("69 nodes x 21 periods", network_panel(21, 69))]:
        jobs = [fit_job(recommended(method), panel) for method in ("lad", "mle")]
        lad, tobit, trees = in_turn(*jobs, boosting_job(panel))
        print(
            f"Recommended fit, {name}: LAD {1e3 * lad:.0f} ms ({trees / lad:.1f}x boosting), "
            f"Tobit {1e3 * tobit:.0f} ms ({trees / tobit:.1f}x)"
        )


def growth(n_nodes):
    for n_periods, sizes in [(230, (30, 94)), (100, (101, 317))]:
        panels = [network_panel(n_periods, n) for n in sizes]
        edges = " to ".join(f"{n * (n - 1):,}" for n in sizes)
        for method in ("lad", "mle"):
            few, many = in_turn(*(fit_job(recommended(method), panel) for panel in panels))
            print(f"Recommended {method}, {edges} edges: {many / few:.1f}x the time")
    panel = network_panel(230, n_nodes)
    for method in ("lad", "mle"):
        tracemalloc.start()
        started = time.perf_counter()
        recommended(method).fit(panel)
        elapsed = time.perf_counter() - started
        peak = tracemalloc.get_traced_memory()[1] + panel.nbytes
        tracemalloc.stop()
        print(f"Recommended {method}, {n_nodes} nodes x 230: {elapsed:.1f} s, {peak / 1e9:.2f} GB")


def short_panels(flights):
    lengths = [12, 21, 30, 41, 42, 43, 60]
    for lags in (1, 2):
        times = in_turn(*(fit_job(CensoredNetworkAR(lags), flights[:n]) for n in lengths))
        worst = max(times[i] / times[i + 1 :].min() for i in range(len(lengths) - 1))
        print(f"LAD, {lags} lags, 12 to 60 periods: a shorter panel costs at most {worst:.1f}x")


def large_forecast():
    panel = network_panel(21, 69)
    model = CensoredNetworkAR(method="mle")
    fit, forecast = in_turn(fit_job(model, panel), lambda: model.forecast(7))
    print(f"Tobit forecast(7), 69 nodes: {1e3 * forecast:.0f} ms, {forecast / fit:.0f}x its fit")


def main(n_nodes=300):
    flights = load_flight_delays().data.values
    against_boosting(flights)
    short_panels(flights)
    large_forecast()
    growth(n_nodes)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
