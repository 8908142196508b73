"""Does the recommended probit find a lone interaction, and none where there is none?

python examples/replications/probit_interactions.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sktime_bin import DynamicMultivariateProbit
from sktime_bin.exceptions import DataWarning

N_REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
BURN_IN = 20
EFFECT, CORRELATION = 0.8, 0.6


def community(rng, driver, effect=0.0, correlation=0.0):
    """Species 1 acts on species 0, and 2 is correlated with 3. ``driver`` is the intercept."""
    panel = np.zeros(driver.shape)
    for t in range(1, len(panel)):
        errors = rng.normal(size=panel[t].shape)
        errors[:, 3] = correlation * errors[:, 2] + np.sqrt(1 - correlation**2) * errors[:, 3]
        index = driver[t] + 0.6 * panel[t - 1] + errors
        index[:, 0] += effect * panel[t - 1, :, 1]
        panel[t] = index > 0
    return panel[BURN_IN:]


def interactions(panel, **options):
    """Return the cross effects and the correlations of the recommended fit."""
    table = DynamicMultivariateProbit.recommended(**options).fit(panel).summary(adjust="fdr")
    cross = [name.endswith("[t-1]") and name != f"y{j}[t-1]" for j, name in table.index]
    return table[cross], table[[name.startswith("corr") for _, name in table.index]]


def lone(rng):
    rows = []
    for _ in range(N_REPLICATIONS):
        panel = community(rng, np.full((BURN_IN + 25, 24, 30), -0.5), EFFECT, CORRELATION)
        targets = ((0, "y1[t-1]"), EFFECT), ((3, "corr[y2]"), CORRELATION)
        for table, (key, truth) in zip(interactions(panel), targets, strict=True):
            row = table.loc[key]
            rows.append(
                {
                    "truth": truth,
                    "estimate": row.estimate,
                    "discovered": row.p_adjusted < 0.05,
                    "covered": row.lower < truth < row.upper,
                    "false discoveries": (table.drop(key).p_adjusted < 0.05).sum(),
                }
            )
    print("One cross effect and one correlation among 30 species, at 24 sites over 25 years")
    print(pd.DataFrame(rows).groupby("truth").mean().round(3).to_string())


def site_quality(rng, k):
    return 0.7 * rng.normal(size=(1, 260, 1)) + np.zeros((BURN_IN + 10, 1, k))


def season(rng, k):
    angle = 2 * np.pi * np.arange(BURN_IN + 120)[:, None, None] / 12
    return 0.8 * np.sin(angle + rng.uniform(0, 2 * np.pi, k)) + np.zeros((24, 1))


def years(rng, n_series):
    """Return good and bad years, with a standard deviation of 0.5 and an autocorrelation of 0.6."""
    luck = 0.4 * rng.normal(size=(BURN_IN + 25, 1, n_series))
    for t in range(1, len(luck)):
        luck[t] += 0.6 * luck[t - 1]
    return luck + np.zeros((60, 1))


def confounded(rng, k=12):
    cases = [
        ("Site quality, 260 sites, 10 years", site_quality, {}),
        ("A season, 24 sites, 120 months", season, {"season": 12}),
        ("The same, without season=12", season, {}),
        ("Years common to all species, 60 sites", lambda rng, k: years(rng, 1), {}),
        ("Each species' own years, 60 sites", years, {}),
    ]
    print("\nShare of cross effects discovered, where there are none")
    for name, driver, options in cases:
        shares, n_warned = [], 0
        for _ in range(N_REPLICATIONS):
            panel = community(rng, driver(rng, k) + rng.normal(-0.3, 0.6, k))
            with warnings.catch_warnings(record=True, action="always") as caught:
                shares.append((interactions(panel, **options)[0].p_adjusted < 0.05).mean())
            n_warned += any(warning.category is DataWarning for warning in caught)
        print(f"{np.mean(shares):.2%}, with {n_warned} warnings: {name}")


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    lone(generator)
    confounded(generator)
