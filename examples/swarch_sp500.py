"""
SWARCH on weekly returns
========================

SWARCH against a constant variance on weekly S&P 500 returns, by held-out log density.

The prices ship with the arch package, which is part of the ``test`` extra.
"""

import numpy as np
from arch.data import sp500

from sktime_bin import MarkovSwitchingAR, make_xy

returns = 100 * np.log(sp500.load()["Adj Close"].resample("W").last()).diff().dropna()
X, y = make_xy(returns)
train, test = (X[:-300], y[:-300]), (X[-300:], y[-300:])

swarch = {"switching_level": False, "switching_variance": True, "n_arch": 2, "distribution": "t"}
candidates = {
    "constant variance": {"n_regimes": 1},
    "constant variance, t": {"n_regimes": 1, "distribution": "t"},
    "ARCH(2)-t": {"n_regimes": 1, "n_arch": 2, "distribution": "t"},
    "SWARCH-t": swarch,
    "SWARCH-t, 3 regimes, leverage": swarch | {"n_regimes": 3, "leverage": True},
}
print(f"{'The last 300 weeks':32}{'log density':>12}{'losses past the 5% value at risk':>36}")
for name, options in candidates.items():
    model = MarkovSwitchingAR(form="intercept", **options).fit(*train)
    breaches = (test[1].values < model.predict_quantiles(test[0], [0.05])[0]).mean()
    print(f"{name:32}{model.log_density(*test).mean():12.3f}{breaches:36.1%}")
