"""Pooled network fits on simulated data: a distance effect, many zeros, and filled lags.

    python pooled_coverage.py [networks]

For the distance effect, each network has 15 nodes and 40 periods, with
y = max(0, 1 + 0.4 y - 0.8 distance + u). The edges' scales differ fourfold.
With a common shock, a tenth of each error's variance is its period's.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.exceptions import PanelWarning

TRUTH = np.array([1.0, 0.4, -0.8])
NAMES = ["intercept", "lag", "distance"]
N_NODES, N_PERIODS, BURN_IN = 15, 40, 20
SPARSE_INTERCEPTS = (-0.95, -2.07)  # For 80% and 98% zeros.
COVARIANCES = ["asymptotic", "cluster_edge", "cluster_period", "cluster_node"]


def simulate(rng, common_share):
    distance = rng.uniform(0, 1.5, (N_NODES, N_NODES))
    scale = rng.uniform(0.5, 2, distance.shape)
    panel = np.zeros((BURN_IN + N_PERIODS, N_NODES, N_NODES))
    for t in range(1, len(panel)):
        own = np.sqrt(1 - common_share) * rng.normal(size=distance.shape)
        error = scale * (own + np.sqrt(common_share) * rng.normal())
        panel[t] = np.maximum(TRUTH[0] + TRUTH[1] * panel[t - 1] + TRUTH[2] * distance + error, 0)
        np.fill_diagonal(panel[t], 0)
    panel = panel[BURN_IN:]
    return make_xy(panel, known=np.broadcast_to(distance[..., None], (*panel.shape, 1)))


def coverage(count):
    rows = []
    for seed in tqdm(range(count)):
        for common_share in (0.0, 0.1):
            pair = simulate(np.random.default_rng(seed), common_share)
            for method in ("lad", "mle"):
                model = CensoredNetworkAR(peers=None, pooled=True, method=method).fit(*pair)
                rows.append([common_share, method, "mean estimate", *model.coef_[0, 1]])
                for covariance in COVARIANCES:
                    table = model.summary(covariance=covariance)
                    covered = (table.lower < TRUTH) & (table.upper > TRUTH)
                    rows.append([common_share, method, covariance, *covered.astype(float)])
    keys = ["common shock", "method", "measure"]
    table = pd.DataFrame(rows, columns=keys + NAMES).groupby(keys, sort=False).mean()
    print(table.round(3).to_string())


def sparse_coverage(count):
    """Print Tobit's mean slope and coverage on 20 nodes, with y = max(0, α + 0.8 y + u)."""
    rows = []
    for intercept, n_periods in itertools.product(SPARSE_INTERCEPTS, (13, 40, 120)):
        truth = np.array([intercept, 0.8])
        for seed in tqdm(range(count)):
            errors = np.random.default_rng(seed).normal(size=(BURN_IN + n_periods, 20, 20))
            panel = np.zeros(errors.shape)
            for t in range(1, len(panel)):
                panel[t] = np.maximum(intercept + truth[1] * panel[t - 1] + errors[t], 0)
            model = CensoredNetworkAR(peers=None, pooled=True, method="mle", self_loops=True)
            table = model.fit(panel[BURN_IN:]).summary()
            covered = (table.lower < truth) & (table.upper > truth)
            zeros = (panel[BURN_IN:] == 0).mean()
            rows.append([intercept, n_periods, zeros, table.estimate.iloc[1], *covered * 1.0])
    columns = ["α", "periods", "zeros", "mean slope", "α covered", "slope covered"]
    print(pd.DataFrame(rows, columns=columns).groupby(columns[:2]).mean().round(3).to_string())


def missing_lags(count):
    """Print the mean estimates on series of 300 periods, with a tenth of the values missing."""
    truth = CensoredNetworkAR.from_params(intercept=np.full(count, 0.3), ar_coef=0.7)
    panel = truth.simulate(300 + BURN_IN)[BURN_IN:]
    seen = np.where(np.random.default_rng(1).random(panel.shape) < 0.1, np.nan, panel)
    rows = {}
    for method in ("lad", "mle"):
        for name, data in [("complete", panel), ("drop", seen), ("fill", seen)]:
            option = "fill" if name == "fill" else "drop"
            model = CensoredNetworkAR(method=method, missing_lags=option).fit(data)
            rows[method, name] = [*model.coef_.mean(axis=0), model.scale_.mean()]
    print(pd.DataFrame(rows, ["intercept 0.3", "lag 0.7", "scale"]).T.round(3).to_string())


def main(count=400):
    warnings.simplefilter("ignore", PanelWarning)
    coverage(count)
    sparse_coverage(count)
    missing_lags(count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
