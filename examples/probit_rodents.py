"""
Interactions of desert rodents
==============================

Forecasts and interactions of desert rodents. Writes probit_rodents.png.
"""

import warnings

import matplotlib.pyplot as plt

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.datasets import load_rodents
from sktime_bin.exceptions import CorrelationWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.plotting import plot_correlations, plot_interactions

panel = load_rodents().data
model = DynamicMultivariateProbit.recommended()

X, y = make_xy(panel)
print("Loss a species over the last four years, in nats")
for name, candidate in [("the paper's", DynamicMultivariateProbit()), ("recommended", model)]:
    with warnings.catch_warnings(action="ignore", category=CorrelationWarning):
        candidate.fit(X[:-4], y[:-4])  # On these years the pairwise matrix needs repair.
    marginal = -panel_scorer("neg_log_loss")(candidate, X[-4:], y[-4:])
    joint = -candidate.log_density(X[-4:], y[-4:]).mean() / panel.sizes["species"]
    print(f"{name}: {marginal:.3f} one by one, {joint:.3f} jointly")

model.fit(panel)
table = model.summary(adjust="fdr")
print("\nOrd's kangaroo rat (DO)", table.loc["DO"].round(3).to_string(), sep="\n")
print("\nSpread across species:", {kind: round(s, 2) for kind, s in model.prior_scale_.items()})

paper = DynamicMultivariateProbit(n_jobs=2).fit(panel)
ratio = paper.bootstrap(500).std_error / paper.summary().std_error
kind = ["correlations" if name.startswith("corr") else "coefficients" for _, name in ratio.index]
print("\nThe paper's estimator: bootstrap over sandwich standard error")
print(ratio.groupby(kind).describe(percentiles=[0.1, 0.5, 0.9]).round(2).to_string())

both = model.predict_joint(panel[-1:], {"DM": 1, "DO": 1})[0]
print(f"\nChance of both DM and DO next year, on plots 1 to 4: {both[:4].round(2)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
plot_interactions(model, ax=left)
plot_correlations(model, ax=right)
figure.savefig("probit_rodents.png", dpi=100)
