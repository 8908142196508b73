"""Estimates, intervals and bands of a switching autoregression with gaps, and with short units.

python markov_gaps.py [periods] [pools]
"""

import sys
import warnings

import numpy as np

from sktime_bin import MarkovSwitchingAR

AR = 0.6
TRUTH = MarkovSwitchingAR.from_params(
    transition_matrix=[[0.9, 0.1], [0.1, 0.9]], intercept=[0, 3], ar_coef=[AR]
)


def with_gaps(n_periods):
    y = TRUTH.simulate(n_periods)
    chance = np.random.default_rng(0).random(n_periods)
    print("| Missing | missing_lags | AR | Its error | 90% bands after a gap |")
    for share in (0.05, 0.1, 0.3):
        seen = np.where(chance < share, np.nan, y)
        after_gap = np.flatnonzero(np.isnan(seen[:-1]))[:10_000]
        for missing_lags in ("drop", "fill"):
            model = MarkovSwitchingAR(n_init=2, missing_lags=missing_lags).fit(seen)
            ar = model.summary().loc["ar.L1"]
            low, high = model.predict_quantiles(seen, [0.05, 0.95])[:, after_gap]
            covered = ((low <= y[after_gap + 1]) & (y[after_gap + 1] <= high)).mean()
            print(
                f"| {share:.0%} | {missing_lags} | {ar.estimate:.4f} | {ar.std_error:.4f} "
                f"| {covered:.3f} |"
            )


def short_units(n_pools):
    panel = TRUTH.simulate(105, n_paths=400 * n_pools).T[100:].reshape(5, 400, n_pools)
    table = MarkovSwitchingAR(pooled=True, n_init=3).fit(panel).summary()
    ar = table.xs("ar.L1", level="parameter")
    covered = ((ar.lower < AR) & (ar.upper > AR)).mean()
    print(f"400 units of 5 periods: mean {ar.estimate.mean():.3f}, coverage {covered:.2f}")


def main(n_periods=100_000, n_pools=100):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        with_gaps(n_periods)
        short_units(n_pools)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
