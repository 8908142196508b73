"""The probit's options on simulated data: recovery, coverage, false discoveries and gaps.

python examples/replications/probit_community.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.exceptions import PanelWarning

warnings.simplefilter("ignore", PanelWarning)
N_REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 40
PRIOR = pd.DataFrame(
    {"mean": [-0.6, 0.6, 0.3, 0.0], "scale": [0.4, 0.3, 0.12, 0.1]},
    index=["intercept", "own[t-1]", "smoothed[3]", "cross[t-1]"],
)
OPTIONS = {"half_lives": 3, "hierarchical": True, "n_factors": 2}


def community(rng, k, n_units):
    """Draw a model from the hierarchical factor model."""
    intercept, own, smoothed = (rng.normal(*PRIOR.iloc[kind], k) for kind in range(3))
    cross = rng.normal(*PRIOR.iloc[3], (k, k))
    return DynamicMultivariateProbit.from_params(
        intercept=intercept,
        ar_coef=np.where(np.eye(k, dtype=bool), own, cross),
        smoothed_coef=smoothed,
        loadings=np.clip(rng.normal(0.1, 0.35, (k, 2)), -0.65, 0.65),
        half_lives=3,
        n_units=n_units,
        random_state=int(rng.integers(2**31)),
    )


def true_values(model):
    coefficients = np.column_stack([model.intercept_, model.ar_coef_[0], model.smoothed_coef_])
    return np.append(coefficients, model.correlation_[np.tril_indices(len(coefficients), -1)])


def kinds(table):
    """Name the kind of each row of a parameter table."""
    names = [
        "own[t-1]" if name == f"y{outcome}[t-1]" else "cross[t-1]" if name[0] == "y" else name
        for outcome, name in table.index
    ]
    return ["correlation" if name.startswith("corr") else name for name in names]


def recovery(k, n_units, n_periods, rng):
    means, scales, rows = [], [], []
    for _ in range(N_REPLICATIONS):
        truth = community(rng, k, n_units)
        model = DynamicMultivariateProbit(**OPTIONS).fit(truth.simulate(n_periods))
        means.append(model.prior_mean_)
        scales.append(model.prior_scale_)
        table = model.summary().assign(truth=true_values(truth))
        rows.append(table.assign(kind=kinds(table)))
    table = pd.concat(rows)
    table["coverage"] = (table.lower < table.truth) & (table.truth < table.upper)
    table["rmse"] = (table.estimate - table.truth) ** 2
    result = table.groupby("kind")[["coverage", "rmse"]].mean().eval("rmse = rmse ** 0.5")
    result["mean found"] = pd.DataFrame(means).mean()
    result["scale found"] = pd.DataFrame(scales).mean()
    print(f"\n{k} species, {n_units} sites, {n_periods} periods")
    print(result.join(PRIOR).round(3).to_string())
    print(f"All parameters: coverage {table.coverage.mean():.3f}")


def false_discoveries(rng):
    """Ten common species and ten seen once or twice, all independent."""
    print("\nShare of p < 0.05 on pure noise")
    choices = [{}, {"alpha": 1}, {"alpha": 100}, {"half_lives": (2, 20)}, {"cross_lags": False}]
    choices += [{"hierarchical": True}, {"n_factors": 3}]
    choices += [{"half_lives": (2, 20), "hierarchical": True, "n_factors": 3}]
    for options in choices:
        tables = []
        for _ in range(max(1, N_REPLICATIONS // 4)):
            panel = (rng.random((25, 24, 20)) < 0.4) & (np.arange(20) < 10)
            for j in [*range(10, 20), *range(15, 20)]:
                panel[rng.integers(1, 24), rng.integers(24), j] = True
            tables.append(DynamicMultivariateProbit(**options).fit(panel).summary().reset_index())
        table = pd.concat(tables).query("parameter != 'intercept' and p_value == p_value")
        share = (table.p_value < 0.05).groupby(table.parameter.str.startswith("corr")).mean()
        print(f"effects {share[False]:.3f}, correlations {share[True]:.3f}: {options}")


def gaps(rng):
    """Show the bias at 10% missing, and the calibration after gaps."""
    k = 6
    truth = DynamicMultivariateProbit.from_params(
        intercept=np.full(k, -0.8),
        ar_coef=1.5 * np.eye(k) + 0.5 * np.eye(k, k=1) - 0.5 * np.eye(k, k=-1),
        loadings=np.full(k, 0.55),
        n_units=500,
    )
    panel = truth.simulate(100)
    holed = np.where(rng.random(panel.shape) < 0.1, np.nan, panel)
    print("\nOwn lag (1.5), next outcome (0.5), correlation (0.3025) and rows, at 10% missing")
    for name, data in [("complete", panel), ("drop", holed), ("fill", holed)]:
        model = DynamicMultivariateProbit(missing_lags=name.replace("complete", "drop")).fit(data)
        ar = model.ar_coef_[0]
        corr = model.correlation_[np.tril_indices(k, -1)]
        found = [np.diag(ar).mean(), np.diag(ar, 1).mean(), corr.mean()]
        print(name, np.round(found, 3), model.n_obs_)
    for share in (0.05, 0.3):
        X, y = make_xy(np.where(rng.random(panel.shape) < share, np.nan, panel))
        after = np.isnan(X) & ~np.isnan(y)
        after[0] = False
        cells = pd.DataFrame({"p": truth.predict(X)[after], "y": y[after]})
        bins = cells.groupby(pd.qcut(cells.p, 5), observed=True).mean()
        print(
            f"{share:.0%} missing: forecast less frequency by quintile, after an own gap:", end=" "
        )
        print((bins.p - bins.y).round(3).tolist())


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    recovery(12, 24, 25, generator)
    recovery(30, 60, 20, generator)
    false_discoveries(generator)
    gaps(generator)
