"""MarkovSwitchingGARCH beside arch: the time of a fit, and accuracy on held-out returns.

Further series, as CSV files whose last column is a return in per cent, may follow on the command
line.
"""

import sys
from pathlib import Path

from common import in_turn, seconds  # isort: skip

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti

from sktime_bin import MarkovSwitchingGARCH, make_xy

GJR_T = {"leverage": True, "distribution": "t"}
ARCH_GJR_T = {"o": 1, "dist": "t"}
LEVELS = [0.01, 0.05]


def load_returns():
    prices = {
        "S&P 500": sp500.load()["Adj Close"],
        "Nasdaq": nasdaq.load()["Adj Close"],
        "WTI": wti.load().iloc[:, 0],
    }
    returns = {name: 100 * np.diff(np.log(own.dropna())) for name, own in prices.items()}
    for path in map(Path, sys.argv[1:]):
        returns[path.stem] = pd.read_csv(path).iloc[:, -1].to_numpy()
    return returns


def compare_speed(name, y, model, theirs):
    jobs = lambda: model.fit(y), lambda: arch_model(y, **theirs).fit(disp="off")
    for job in jobs:
        job()
    own, peer = in_turn(*jobs)
    print(f"{name:34}{1e3 * own:8.2f} ms, arch {1e3 * peer:6.1f} ms, {peer / own:5.2f}x")


def arch_held_out(y, split):
    """Return the log densities and the values at risk of arch's GJR-t, from ``split`` on."""
    model = arch_model(y, **ARCH_GJR_T)
    parameters = model.fit(last_obs=split, disp="off").params
    whole = model.fix(parameters)
    deviation = whole.conditional_volatility[split:]
    shape = [parameters["nu"]]
    density = model.distribution.loglikelihood(shape, whole.resid[split:], deviation**2, True)
    return density, parameters["mu"] + np.outer(model.distribution.ppf(LEVELS, shape), deviation)


def our_held_out(y, split, n_regimes, variance_start):
    model = MarkovSwitchingGARCH(n_regimes, variance_start=variance_start, **GJR_T).fit(y[:split])
    X, target = make_xy(y[split - 1 :])
    return model.log_density(X, target), model.predict_quantiles(X, LEVELS)


def compare_accuracy(name, y):
    split = 2 * len(y) // 3
    found = {"arch": arch_held_out(y, split)}
    for start in ("long_run", "estimated"):
        for n_regimes in (1, 2):
            found[f"{n_regimes} regime(s), {start}"] = our_held_out(y, split, n_regimes, start)
    print(f"\n{f'{name}, last {len(y) - split}':26}log density  over arch  past 1% VaR  5% VaR")
    for label, (density, risk) in found.items():
        gain = density.mean() - found["arch"][0].mean()
        rare, usual = (y[split:] < risk).mean(axis=1)
        print(f"{label:26}{density.mean():11.4f}{gain:+11.4f}{rare:13.1%}{usual:8.1%}")


returns = load_returns()
daily = returns["S&P 500"]
compare_speed(f"GARCH, {len(daily)} days", daily, MarkovSwitchingGARCH(1), {})
one_regime = MarkovSwitchingGARCH(1, **GJR_T)
compare_speed(f"GJR-t, {len(daily)} days", daily, one_regime, ARCH_GJR_T)
compare_speed("GJR-t, 500 days", daily[-500:], one_regime, ARCH_GJR_T)
for name, y in returns.items():
    compare_speed(f"Recommended, {name}", y, MarkovSwitchingGARCH.recommended(), ARCH_GJR_T)
two = seconds(lambda: MarkovSwitchingGARCH(2, **GJR_T).fit(daily))
print(f"{f'Two regimes, GJR-t, {len(daily)} days':34}{1e3 * two:8.2f} ms")
for name, y in returns.items():
    compare_accuracy(name, y)
