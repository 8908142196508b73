"""
Economist: the real interest rate
=================================

From a table of macro series to next year's real interest rate. Writes economist.png.
"""

from sklearn.model_selection import GridSearchCV

import sktime_bin as sb
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit
from sktime_bin.plotting import plot_forecast

table = sb.datasets.load_fedfunds().frame.dropna()  # quarter, fedfunds, output_gap, inflation
keys = {"time": "quarter", "value": ["fedfunds", "output_gap", "inflation"]}
panel = sb.from_long(table[table.quarter < "2010Q4"], **keys)

search = GridSearchCV(
    sb.MarkovSwitchingVAR(parameter_uncertainty=True),
    [
        {"n_regimes": [1], "lags": [1, 2]},
        {"n_regimes": [2], "lags": [1, 2], "switching_variance": [True]},
    ],
    cv=RollingWindowSplit(160, test_size=20),
    scoring=panel_scorer("log_likelihood"),
).fit(panel)
print(search.best_params_, f"mean log density {search.best_score_:.3f}")

sb.append(search, sb.from_long(table[table.quarter == "2010Q4"], **keys))
print(sb.forecast(search, 4, quantiles=[0.1, 0.9]))
plot_forecast(search, 8, series="inflation").figure.savefig("economist.png")

# The mean over four quarters of the funds rate less inflation.
weights = {"fedfunds": 1 / 4, "inflation": -1 / 4, "output_gap": 0}
real = sb.forecast(search, 4, quantiles=[0.1, 0.9], total=True, weights=weights, cumulative=True)
print("Real interest rate over the next year", real.tail(1).round(2), sep="\n")
