"""
Network analyst: delays by airport
==================================

From a list of delayed routes to each airport's delays next week. Writes network_analyst.png.
"""

from sklearn.model_selection import GridSearchCV

import sktime_bin as sb
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit
from sktime_bin.plotting import plot_forecast

log = sb.datasets.load_flight_delays().frame  # date, origin, destination, delay_minutes
keys = {"time": "date", "source": "origin", "target": "destination", "weight": "delay_minutes"}
delays = sb.from_edges(log[log.date < "2001-06-30"], **keys)

search = GridSearchCV(
    sb.CensoredNetworkAR.recommended(),
    {"season": [None, 7], "peers": [None, "sender_activity"]},
    cv=RollingWindowSplit(120, test_size=20),
    scoring=panel_scorer("neg_mean_absolute_error"),
).fit(delays)
print(search.best_params_, f"mean absolute error {-search.best_score_:.1f} minutes")

sb.append(search, sb.from_edges(log[log.date == "2001-06-30"], **keys))
print(sb.forecast(search, 7, quantiles=[0.1, 0.9]))
plot_forecast(search, 7, series=("ORD", "DFW")).figure.savefig("network_analyst.png")

week = sb.forecast(search, 7, quantiles=[0.1, 0.9], total="destination", cumulative=True)
print("Hours of delay on departures next week", (week.loc["2001-07-07"] / 60).round(), sep="\n")
