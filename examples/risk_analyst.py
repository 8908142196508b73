"""
Risk analyst: value at risk
===========================

From daily prices to a portfolio's ten-day value at risk. Writes risk_analyst.png.

The prices ship with the arch package, which is part of the ``test`` extra.
"""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, wti

import sktime_bin as sb
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.plotting import plot_violations

prices = pd.DataFrame(
    {
        "S&P 500": sp500.load()["Adj Close"],
        "Nasdaq": nasdaq.load()["Adj Close"],
        "Oil": wti.load()["DCOILWTICO"],
    }
).dropna()
returns = 100 * np.log(prices).diff().dropna()
portfolio = {"total": True, "weights": {"S&P 500": 0.5, "Nasdaq": 0.3, "Oil": 0.2}}
model = sb.MarkovSwitchingGARCH(1, leverage=True, distribution="skewt", variance_start="estimated")

# Refit every year on the last four. The sums of one and of ten days come from the same paths.
results = backtest(
    model,
    returns,
    cv=RollingWindowSplit(1000, test_size=250),
    horizon=[1, 10],
    quantiles=[0.01, 0.05],
    cumulative=True,
    n_paths=5000,
    **portfolio,
)
for horizon, result in results.items():
    tests = result.violations()[["violations", "expected", "kupiec_p_value"]]
    print(f"Value at risk at horizon {horizon}", tests.round(3), sep="\n")
plot_violations(results[1]).figure.savefig("risk_analyst.png")

model.fit(returns)
risk = sb.forecast(model, 10, quantiles=[0.01], shortfall=[0.025], cumulative=True, **portfolio)
print("Return over the next ten days, in per cent", risk.tail(1).round(2), sep="\n")
