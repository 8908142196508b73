"""
Recessions in US GNP
====================

Hamilton's model of US GNP: estimates, recessions and a forecast. Writes markov_gnp.png.
"""

import matplotlib.pyplot as plt

from sktime_bin import MarkovSwitchingAR
from sktime_bin.datasets import load_gnp
from sktime_bin.plotting import plot_forecast, plot_regimes

model = MarkovSwitchingAR(lags=4).fit(load_gnp().data)
print(model.summary().round(4).to_string())
print(f"\nLog-likelihood {model.log_likelihood_:.5f}")
print(f"Expected quarters in recession and in expansion: {model.expected_durations_.round(1)}")
print(f"Chance of recession in the next four quarters: {model.forecast_regimes(4)[:, 0].round(2)}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 3.6), width_ratios=[2, 1], sharey=True, layout="constrained"
)
plot_regimes(model, ax=left).set(
    title="US GNP: recessions (regime 0) and expansions", ylabel="growth, %"
)
plot_forecast(model, 8, n_history=16, ax=right)
figure.savefig("markov_gnp.png", dpi=100)
