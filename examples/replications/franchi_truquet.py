"""Tables 1 and 2 of Franchi and Truquet: two species at 50 sites over 100 periods.

    python franchi_truquet.py [replications]

The paper lists B(1) as -0.5, but its mean estimate and MSE fit only a true value of -0.4, which is
used here. It does not give its ARMA(3, 1) covariate's coefficients; we chose stationary ones.
"""

import sys
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from tqdm import tqdm

from sktime_bin import DynamicMultivariateProbit, make_xy

ARMA = [1, 0.3], [1, -0.5, 0.2, -0.1]  # MA, then AR polynomial.
BURN_IN = 50
NAMES = ["C(1)", "A(1,1)", "A(1,2)", "B(1)", "C(2)", "A(2,1)", "A(2,2)", "B(2)", "R(1,2)"]
TRUTH = np.array([0.2, 0.3, -0.5, -0.4, 0.4, 0.2, 0.7, 0.6, -0.2])
PAPER = {  # Mean estimates and variances.
    "joint": (
        [0.014, 0.358, -0.338, -0.411, 0.427, 0.186, 0.680, 0.601, -0.199],
        [1, 2, 2, 1, 3, 2, 3, 1, 1],
    ),
    "two_step": (
        [0.203, 0.298, -0.503, -0.400, 0.401, 0.200, 0.700, 0.600, -0.199],
        [3, 2, 3, 1, 3, 2, 3, 1, 1],
    ),
}


def replicate(method, seed):
    rng, coef = np.random.default_rng(seed), TRUTH[:8].reshape(2, 4)
    source = DynamicMultivariateProbit.from_params(
        intercept=coef[:, 0],
        ar_coef=coef[:, 1:3],
        covariate_coef=coef[:, 3:],
        correlation=[[1, TRUTH[8]], [TRUTH[8], 1]],
    )
    w = lfilter(*ARMA, rng.normal(size=(BURN_IN + 101, 50, 1)), axis=0)
    w = (w - w.mean()) / w.std()
    panel = source.simulate(BURN_IN + 100, covariates=w[:-1], random_state=rng)
    X, y = make_xy(panel[BURN_IN:], past=w[BURN_IN + 1 :])
    return (
        DynamicMultivariateProbit(method=method)
        .fit(X, y)
        .summary()[["estimate", "lower", "upper"]]
        .to_numpy()
        .T
    )


def main(count=1000):
    for number, method in ((1, "joint"), (2, "two_step")):
        replicate(method, 0)  # Compile before the clock starts.
        started = time.perf_counter()
        jobs = Parallel(2, return_as="generator")(
            delayed(replicate)(method, seed) for seed in range(count)
        )
        estimate, lower, upper = np.array(list(tqdm(jobs, total=count, desc=method))).swapaxes(0, 1)
        elapsed = time.perf_counter() - started
        table = {
            "true": TRUTH,
            "mean": estimate.mean(axis=0),
            "paper's mean": PAPER[method][0],
            "bias": estimate.mean(axis=0) - TRUTH,
            "variance": estimate.var(axis=0),
            "paper's variance": np.array(PAPER[method][1]) / 1000,
            "MSE": ((estimate - TRUTH) ** 2).mean(axis=0),
            "coverage": ((lower < TRUTH) & (upper > TRUTH)).mean(axis=0),
        }
        print(f"\nTable {number}, {method}: {count} replications in {elapsed:.1f} s")
        print(pd.DataFrame(table, index=NAMES).round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
