"""Tables 1 and 2 of Kasahara and Shimotsu: coverage of 95% outer-product intervals.

    python kasahara_shimotsu.py [replications]

Table 1 estimates the initial probabilities and holds them fixed in the covariance (equation 16).
Table 2 fixes the initial regime at the paper's second, the low one (equation 15). The paper's first
regime is the high one, which is regime 1 here. An estimate on a boundary has no interval: a miss.
"ours" are symmetric intervals, as the paper's are, and "in range" are those of ``summary``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from tqdm import tqdm

from sktime_bin import MarkovSwitchingAR

AR = [0.014, -0.058, -0.247, -0.213]
TRUTH = {  # The paper's name: ours, and the true value.
    "p11": ("transition[1,1]", 0.9049),
    "p21": ("transition[0,1]", 0.2450),
    **{f"β{lag}": (f"ar.L{lag}", value) for lag, value in enumerate(AR, start=1)},
    "μ1": ("intercept[1]", 1.522),
    "μ2": ("intercept[0]", -0.3577),
    "σ": ("scale", 0.7690),
}
PAPER = {
    ("estimated", 200): [0.916, 0.911, 0.938, 0.926, 0.944, 0.925, 0.916, 0.896, 0.875],
    ("estimated", 400): [0.938, 0.933, 0.930, 0.944, 0.943, 0.937, 0.946, 0.929, 0.922],
    ("estimated", 800): [0.942, 0.942, 0.945, 0.941, 0.950, 0.956, 0.939, 0.941, 0.930],
    (0, 200): [0.915, 0.920, 0.938, 0.927, 0.941, 0.934, 0.922, 0.901, 0.884],
    (0, 400): [0.932, 0.932, 0.938, 0.949, 0.942, 0.939, 0.945, 0.929, 0.923],
    (0, 800): [0.943, 0.945, 0.945, 0.939, 0.949, 0.956, 0.936, 0.937, 0.929],
}


def covered(initial, n_periods, seed):
    source = MarkovSwitchingAR.from_params(
        transition_matrix=[[0.7550, 0.2450], [0.0951, 0.9049]],
        intercept=[-0.3577, 1.522],
        ar_coef=AR,
        scale=0.7690,
    )
    y = source.simulate(800 + n_periods, random_state=seed)[800:]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = MarkovSwitchingAR(lags=4, initial=initial).fit(y).summary(covariance="opg")
    names, truth = map(list, zip(*TRUTH.values(), strict=True))
    table = table.loc[names]
    symmetric = (table.estimate - truth).abs() < stats.norm.ppf(0.975) * table.std_error
    return symmetric, (table.lower < truth) & (table.upper > truth)


def main(count=1000):
    rows = {}
    for (initial, n_periods), paper in PAPER.items():
        key = "Table 1" if initial == "estimated" else "Table 2", n_periods
        jobs = Parallel(2, return_as="generator")(
            delayed(covered)(initial, n_periods, seed) for seed in range(count)
        )
        rows[*key, "ours"], rows[*key, "in range"] = np.mean(
            list(tqdm(jobs, total=count, desc=f"{key[0]}, n = {n_periods}")), axis=0
        )
        rows[*key, "paper"] = paper
    print(pd.DataFrame(rows, index=list(TRUTH)).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
