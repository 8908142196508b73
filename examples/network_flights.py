"""
Peer effects in flight delays
=============================

The layout of Bykhovskaya's Tables 1 to 5, on flight delays. Writes network_flights.png.

Each model is refitted every day. The data are not the paper's trade panel, so the numbers
differ; its windows of 200 and 115 months become 150 and 115 days.
"""

import functools
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from sktime_bin import CensoredNetworkAR as Network
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.datasets import load_flight_delays
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest, diebold_mariano
from sktime_bin.plotting import plot_backtest, plot_edge_coefficients

warnings.simplefilter("ignore", DegenerateSeriesWarning)  # A few sparse edges, in some windows.
panel = load_flight_delays().data
MODELS = {
    "1 lag": Network(peers=None),
    "MLE": Network(peers=None, method="mle"),
    "OLS": Network(peers=None, method="ols"),
    "truncated OLS": Network(peers=None, method="truncated_ols"),
    "1 lag + peers at t-1": Network(),
    "MLE + peers at t-1": Network(method="mle"),
    "1 lag + peers at t-4": Network(peer_lags=[4]),
    "4 lags + peers at t-1": Network(4),
    "4 lags + peers at t-4": Network(4, peer_lags=[4]),
    "5 lags": Network(5, peers=None),
    "today": NaiveForecaster("last"),
    "median": NaiveForecaster("median"),
}


@functools.cache
def result(name, window):
    return backtest(MODELS[name], panel, cv=RollingWindowSplit(window), n_jobs=2)


def errors_table(title, names):
    names = [*names, "today", "median"]
    table = {
        f"window {w}": {name: round(result(name, w).r_abs) for name in names} for w in (150, 115)
    }
    print(f"\n{title}", pd.DataFrame(table).to_string(), sep="\n")


def tests_table(title, alternative, word):
    peers = ["1 lag + peers at t-1", "1 lag + peers at t-4"]
    pairs = [("today", b) for b in ["1 lag", *peers]] + [("1 lag", b) for b in peers]
    pairs += [
        ("5 lags", "4 lags + peers at t-1"),
        ("5 lags", "4 lags + peers at t-4"),
        ("median", peers[0]),
    ]
    rows = {}
    for a, b in pairs:
        p_value = diebold_mariano(result(a, 115), result(b, 115), alternative=alternative).p_value
        rows[f"{a} {word} {b}"] = {
            f"{level:.0%}": int((p_value < level).sum()) for level in (0.05, 0.1)
        }
    print(f"\n{title}", pd.DataFrame(rows).T.to_string(), sep="\n")


print("R_abs, in minutes of delay a day. Models are LAD unless named otherwise.")
errors_table("Table 1. Estimators, without peers", ["1 lag", "MLE", "OLS", "truncated OLS"])
errors_table(
    "Table 2. With and without peers",
    ["1 lag + peers at t-1", "MLE + peers at t-1", "1 lag", "MLE"],
)
errors_table("Table 3. Lags and peers", [name for name in reversed(MODELS) if "lag" in name])
tests_table("Table 4. Edges, of 132, where equal accuracy is rejected", "two-sided", "vs.")
tests_table("Table 5. The same, one-sided", "greater", "worse than")

model = Network().fit(panel)
p_value = model.summary().xs("triangles[t-1]", level="parameter").p_value
print(f"\nPeer effects significant at 5%: {(p_value < 0.05).sum()} of {len(p_value)} edges")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 4.4), width_ratios=[1, 1.2], layout="constrained"
)
plot_edge_coefficients(model, ax=left)
plot_backtest(
    {name: result(name, 115) for name in ("today", "median", "1 lag + peers at t-1")}, ax=right
)
figure.savefig("network_flights.png", dpi=100)
