"""
Tutorial
========

In about ten minutes, this page goes from a CSV file to a forecast that has been tuned and tested.
The file lists flight delays between twelve US airports in the first half of 2001. The question is:

    How many hours of delay should each airport plan for in the first week of July?

The steps are the same for every model in the package. You need to know a little pandas and
scikit-learn, and to install the ``plot`` extra: ``pip install ".[plot]"`` in a checkout. The first
run is slower, because it compiles numerical code, which later runs load from disk.
"""

# %%
# Read the file
# -------------
#
# The data ship with the package, so we first write them to a file. With your own data, start at
# ``read_csv``.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.plotting import plot_backtest, plot_forecast

sb.datasets.load_flight_delays().frame.to_csv("delays.csv", index=False)

table = pd.read_csv("delays.csv")
print(table.head())

# %%
# Each row gives one day's minutes of delay on one route. A route without any delay has no row.
#
# The models read a *panel*: an array of many time series, with time on its first axis. Here each
# series is a route, and each *period*, or step in time, is a day. :func:`~sktime_bin.from_edges`
# builds the panel from a table of flows between places, and puts 0 where a route has no row. For
# other tables, such as species by site, use :func:`~sktime_bin.from_long`.

minutes = sb.from_edges(
    table, time="date", source="origin", target="destination", weight="delay_minutes"
)
hours = minutes / 60
print(dict(hours.sizes))

# %%
# The panel is an xarray ``DataArray``: a NumPy array whose axes have names and labels.
#
# Before looking at it, we put May and June aside. Every choice will be made on January to April,
# so that the last two months can test the result.

early = hours.sel(date=slice(None, "2001-04-30"))

# %%
# Look at the data
# ----------------

route = {"origin": "BOS", "destination": "ATL"}
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=[2, 1], layout="tight")
early.sel(route).to_pandas().plot(ax=left, title="Boston to Atlanta", xlabel="", ylabel="hours")

daily = early.sum(["origin", "destination"]).to_pandas()
by_weekday = daily.groupby(daily.index.strftime("%a"), sort=False).median()
by_weekday.plot.bar(ax=right, title="All routes, median day", xlabel="", ylabel="hours", rot=0)

# %%
# A route's delays are often zero, never negative, and now and then very large. They may also depend
# on the day of the week. :class:`~sktime_bin.CensoredNetworkAR` is the model for such flows.
# :doc:`/choosing` says which model suits other data.
#
# Make a first forecast
# ---------------------
#
# The constructor's defaults reproduce the paper that the model comes from. ``recommended()`` sets
# the options that forecast better. A fitted model keeps its data, so
# :func:`~sktime_bin.forecast` needs only the *horizon*: how many periods to look ahead.

model = sb.CensoredNetworkAR.recommended().fit(early)
ahead = sb.forecast(model, 3, quantiles=[0.1, 0.9])
print(ahead.xs(("BOS", "ATL"), level=["origin", "destination"]).round(1))

# %%
# For this model, ``forecast`` is the median: the delay is as likely to be above it as below. The
# other two columns are *quantiles*. The delay should exceed the 0.9 quantile on one day in ten, and
# fall below the 0.1 quantile on at most one in ten. Between them lies an 80% *band*.

plot_forecast(model, 14, series=("BOS", "ATL"), levels=[0.5, 0.8]).set_ylabel("hours")

# %%
# After a quiet week the forecast starts low, and soon returns to the route's usual level. The bands
# reach much further up than down, as the data do.
#
# Tune the options
# ----------------
#
# Two options might improve the forecast. ``season=7`` gives each route a weekly pattern. ``peers``
# lets a route respond to other routes: here to yesterday's delays on all those from its origin, the
# *sender*, or on the whole network.
#
# scikit-learn's ``GridSearchCV`` can compare them, with three helpers:
#
# - :func:`~sktime_bin.make_xy` turns the panel into ``X`` and ``y``. Each row of ``y`` is a day,
#   and the same row of ``X`` is the day before.
# - :class:`~sktime_bin.model_selection.RollingWindowSplit` trains on a window of days, tests on
#   the days that follow, and moves on. Ordinary cross-validation would train on the future.
# - :func:`~sktime_bin.metrics.panel_scorer` applies a scikit-learn score to a whole panel. The mean
#   absolute error is the one that suits a median.

X, y = sb.make_xy(early)
search = GridSearchCV(
    sb.CensoredNetworkAR.recommended(),
    {"season": [None, 7], "peers": [None, "sender_activity", "network_activity"]},
    cv=RollingWindowSplit(77, test_size=7),  # Train on eleven weeks, and test on the next.
    scoring=panel_scorer("neg_mean_absolute_error"),
).fit(X, y)

results = search.cv_results_
for score, options in zip(results["mean_test_score"], results["params"], strict=True):
    print(f"{-score:.3f} hours  {options}")
print("Best:", search.best_params_)

# %%
# Each figure is the error of forecasts one day ahead, from 20 March to 30 April. A peer term helps
# a little, and the season less. The winner's error is too hopeful an estimate of its future errors,
# because it was chosen for being the lowest on these very days.
#
# Backtest beside a baseline
# --------------------------
#
# A *backtest* replays the past: it fits the model to what was known at the time, forecasts, and
# compares the forecast with what happened. Ours starts on 1 May, so the search has seen none of the
# days that it scores. It refits once a week, on the latest 119 days, for eight weeks.
#
# An error means little alone, so we also backtest two *baselines*, forecasts too simple to need a
# model: each route's moving average, and its median.

weekly = RollingWindowSplit(len(y), test_size=7)
candidates = {
    "tuned model": search.best_estimator_,
    "moving average": NaiveForecaster("smoothed"),
    "median": NaiveForecaster("median"),
}
backtests = {
    name: backtest(candidate, hours, cv=weekly, quantiles=[0.1, 0.9])
    for name, candidate in candidates.items()
}

days = backtests["tuned model"].by_period().index
print(f"Scored from {days[0]:%d %B} to {days[-1]:%d %B}")
for name, result in backtests.items():
    print(f"{name:15} error {result.mae:.2f} hours, {result.coverage(0.1, 0.9):.0%} in the band")

plot_backtest(backtests).set_ylabel("mean absolute error, hours")

# %%
# The model's error is the lowest, but by a modest margin: the plot shows that the largest errors
# come on bad days that none of them foresaw. The bands hold more than 80% of the outcomes, partly
# because a band that starts at zero cannot be missed from below.
#
# These months are new to our search, but not to the package: the flights are among the data on
# which the options of ``recommended()`` were chosen. A backtest on your own data is a cleaner test.
#
# Answer the question
# -------------------
#
# Now we fit the chosen options to all six months. The question is about a sum, over an airport's
# routes and over seven days. Adding up the routes' quantiles would be wrong, because the routes do
# not all have their worst day at once. So ``forecast`` simulates many possible weeks and takes the
# sum in each. ``total`` names the axis to sum over, and ``cumulative`` sums over time.

final = search.best_estimator_.fit(hours)
sums = {"total": "destination", "cumulative": True, "quantiles": [0.1, 0.9]}
week = sb.forecast(final, 7, **sums).loc["2001-07-07"].sort_values(0.9, ascending=False)
print(week.round(-1).astype(int))

figure, ax = plt.subplots(figsize=(7, 3.2), layout="tight")
ax.vlines(week.index, week[0.1], week[0.9], linewidth=8, alpha=0.3, label="80% band")
ax.plot(week["forecast"], "o", label="median")
ax.set(title="Delay on departures, 1 to 7 July", ylabel="hours", ylim=(0, None))
ax.legend()

# %%
# Chicago (ORD) and Dallas (DFW) should expect the most delay. An airport that plans for the hours
# in the column ``0.9`` should be caught short in one week out of ten.
#
# Is that so? The backtest above scored single routes one day ahead, so we check these sums too.

check = backtest(final, hours, cv=weekly, horizon=7, n_paths=200, **sums)
below, not_above = check.coverage()
print(f"Weeks below the band: {below:.0%}. Weeks above it: {1 - not_above:.0%}.")

# %%
# Both shares should be 10%. The top of the band, which the plan rests on, was passed about as often
# as it should be. The bottom was too low: few weeks were as quiet as the model allowed for. Two
# months are a small sample, though, and the model was not told that 4 July is a holiday.
#
# Where to go next
# ----------------
#
# - :doc:`/choosing` picks a model for your data, and each model's page opens with a worked example.
# - :doc:`/tables` reads other kinds of file, and :doc:`/data` adds covariates and new periods.
# - :doc:`/situations` deals with holidays, closures and breaks.
# - :doc:`/model_selection` has more on searches and backtests.
