"""
Ecologist: occupied plots
=========================

From a capture log to how many plots each species will hold. Writes ecologist.png.
"""

from sklearn.model_selection import GridSearchCV

import sktime_bin as sb
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit
from sktime_bin.plotting import plot_forecast

rodents = sb.datasets.load_rodents()
log = rodents.frame.dropna()  # year, plot, species, captures
log = log.assign(present=log.captures > 0)
keys = {"time": "year", "unit": "plot", "variable": "species", "value": "present", "absent": 0}
X, y = sb.make_xy(sb.from_long(log[log.year < 2002], **keys), known=rodents.plots)

search = GridSearchCV(
    sb.DynamicMultivariateProbit.recommended(),
    {"half_lives": [(2, 20), (5, 50)], "cross_lags": [False, True]},
    cv=RollingWindowSplit(17, test_size=3),
    scoring=panel_scorer("neg_log_loss"),
).fit(X, y)
print(search.best_params_, f"log loss {-search.best_score_:.3f}")
print(search.best_estimator_.summary(adjust="fdr").loc["DO", ["estimate", "p_adjusted"]])

sb.append(search, sb.from_long(log[log.year == 2002], **keys))
print(sb.forecast(search, 1, confidence=0.9))  # Each probability, with its interval.
plot_forecast(search, 3, series=(2, "DO")).figure.savefig("ecologist.png")

occupied = sb.forecast(search, 1, quantiles=[0.1, 0.9], total="plot")
print("Plots occupied next year", occupied.round(1), sep="\n")
