"""
GARCH regimes in the S&P 500
============================

One and two GARCH regimes on daily S&P 500 returns, judged on the last third of the days.

The prices ship with the arch package, which is part of the ``test`` extra.
"""

import matplotlib.pyplot as plt
import numpy as np
from arch.data import sp500

from sktime_bin import MarkovSwitchingGARCH, make_xy
from sktime_bin.plotting import plot_regimes

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna().rename("Return, %")
X, y = make_xy(returns.to_numpy())
split = 2 * len(y) // 3

gjr_t = {"leverage": True, "distribution": "t", "variance_start": "estimated"}
candidates = {
    "GARCH": MarkovSwitchingGARCH(1),
    "GJR-t": MarkovSwitchingGARCH(1, **gjr_t),
    "switching GJR-t": MarkovSwitchingGARCH(2, **gjr_t),
    "recommended": MarkovSwitchingGARCH.recommended(),
}
print(f"{f'The last {len(y) - split} days':20}{'log density':>12}{'past 1% VaR':>14}{'5% VaR':>9}")
for name, model in candidates.items():
    model.fit(X[:split], y[:split])
    density = model.log_density(X[split:], y[split:]).mean()
    rare, usual = (y[split:] < model.predict_quantiles(X[split:], [0.01, 0.05])).mean(axis=1)
    print(f"{name:20}{density:12.4f}{rare:14.1%}{usual:9.1%}")

model = MarkovSwitchingGARCH(2, **gjr_t).fit(returns["2015":])
print("\nFitted from 2015 on", model.summary()[["estimate", "std_error"]].round(4), sep="\n")
print("Volatility of the next five days:", np.sqrt(model.forecast_variance(5)).round(2))
plot_regimes(model)
plt.savefig("garch_sp500.png", dpi=120)
