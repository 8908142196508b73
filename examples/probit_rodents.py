"""Interactions among desert rodents, and their standard errors. Writes probit_rodents.png."""

import matplotlib.pyplot as plt
import pandas as pd

from sktime_bin import DynamicMultivariateProbit
from sktime_bin.datasets import load_rodents
from sktime_bin.plotting import plot_correlations, plot_interactions

panel = load_rodents().data
model = DynamicMultivariateProbit(n_jobs=2).fit(panel)
sandwich, bootstrap = model.summary(), model.bootstrap(500)
errors = pd.DataFrame(
    {
        "estimate": sandwich.estimate,
        "sandwich": sandwich.std_error,
        "bootstrap": bootstrap.std_error,
    }
)
print("Ord's kangaroo rat (DO)", errors.loc["DO"].round(3).to_string(), sep="\n")

ratio = errors.bootstrap / errors.sandwich
kind = ["correlations" if name.startswith("corr") else "coefficients" for _, name in ratio.index]
print("\nBootstrap over sandwich standard error")
print(ratio.groupby(kind).describe(percentiles=[0.1, 0.5, 0.9]).round(2).to_string())

both = model.predict_joint(panel[-1:], {"DM": 1, "DO": 1})[0]
print(f"\nChance of both DM and DO next year, on plots 1 to 4: {both[:4].round(2)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
plot_interactions(model, ax=left)
plot_correlations(model, ax=right)
figure.savefig("probit_rodents.png", dpi=100)
