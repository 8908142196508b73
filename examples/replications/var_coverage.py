"""Bias and coverage of MarkovSwitchingVAR on simulated data. Usage: var_coverage.py [n_samples]"""

import sys
import warnings

import numpy as np

from sktime_bin import MarkovSwitchingVAR
from sktime_bin.exceptions import PanelWarning

warnings.simplefilter("ignore", PanelWarning)
n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 100
BURN_IN = 50
AR = np.array([[0.5, 0.2], [-0.2, 0.3]])
truth = MarkovSwitchingVAR.from_params(
    transition_matrix=[[0.9, 0.1], [0.2, 0.8]],
    intercept=[[-1.0, 0.0], [1.5, 1.0]],
    ar_coef=AR,
    covariance=[[[1.0, 0.5], [0.5, 1.0]], [[1.5, -0.6], [-0.6, 2.0]]],
)


def fits(n_periods, n_units, share, **options):
    for seed in range(n_samples):
        paths = truth.simulate(BURN_IN + n_periods, n_paths=n_units, random_state=seed)
        panel = paths.transpose(1, 0, 2)[BURN_IN:]
        panel[np.random.default_rng(seed).random(panel.shape) < share] = np.nan
        yield MarkovSwitchingVAR(switching_variance=True, pooled=True, n_init=4, **options).fit(
            panel
        )


print("Lag coefficients: largest bias, mean standard deviation, coverage of 95% intervals")
for name, models in {
    "500 periods": fits(500, 1, 0.0),
    "10% missing, drop": fits(500, 1, 0.1),
    "10% missing, fill": fits(500, 1, 0.1, missing_lags="fill"),
    "30% missing, fill": fits(500, 1, 0.3, missing_lags="fill"),
    "200 units of 5 periods": fits(5, 200, 0.0),
}.items():
    tables = [model.summary().filter(like=".L1", axis=0) for model in models]
    estimate, lower, upper = np.array(
        [t[["estimate", "lower", "upper"]] for t in tables]
    ).transpose(2, 0, 1)
    bias = np.abs(estimate.mean(axis=0) - AR.ravel()).max()
    covered = (lower < AR.ravel()) & (AR.ravel() < upper)
    print(
        f"{name:<24} {bias:.4f} {estimate.std(axis=0).mean():.4f} {covered.mean():.3f}", flush=True
    )

response = truth.impulse_response(4, orthogonal=True)
moves = response != 0
bands = (
    m.impulse_response_bands(4, orthogonal=True, level=0.9, n_resamples=99)
    for m in fits(500, 1, 0.0)
)
covered = [((lower[:, 0] < response) & (response < upper[:, 0]))[moves] for lower, upper in bands]
print(f"Coverage of 90% bands for impulse responses {np.mean(covered):.3f}")
