"""
A switching VAR of the US economy
=================================

Calm and turbulent spells in the US output gap, inflation and the federal funds rate.

Writes var_regimes.png, var_residuals.png and var_responses.png.
"""

import matplotlib.pyplot as plt

import sktime_bin as sb
from sktime_bin.plotting import plot_diagnostics, plot_impulse_response, plot_regimes

fed = sb.datasets.load_fedfunds()
# The rate comes last: it may answer the economy within a quarter, but moves it only later.
economy = fed.covariates.to_pandas().assign(fedfunds=fed.data.to_pandas()).dropna()
options = {"lags": 2, "switching_level": False, "switching_variance": True}

print("Mean log density of the quarters from 1995, fitted on those before")
X, y = sb.make_xy(economy)
n_train = len(economy[:"1994"]) - 1
for name, chosen in (("one regime", {"n_regimes": 1, "lags": 2}), ("two regimes", options)):
    early = sb.MarkovSwitchingVAR(**chosen).fit(X[:n_train], y[:n_train])
    print(f"{name:<12} {early.log_density(X[n_train:], y[n_train:]).mean():.3f}")

model = sb.MarkovSwitchingVAR(**options).fit(economy)
print(model.summary().loc[["fedfunds", "(chain)"]].round(3).to_string())
print(f"Expected quarters of calm and of turbulence: {model.expected_durations_.round(1)}")
print(sb.forecast(model, 2, quantiles=[0.1, 0.9]).round(2))
shares = model.variance_decomposition(12, labelled=True).sel(step=12).to_pandas()
print("Shares of the forecast variance three years ahead", shares.round(2), sep="\n")

plot_regimes(model).figure.savefig("var_regimes.png", dpi=100)
plot_diagnostics(model, lags=12)
plt.savefig("var_residuals.png", dpi=100)
plot_impulse_response(model, 20, regime=[0, 1], orthogonal=True, level=0.9)
plt.savefig("var_responses.png", dpi=90)
