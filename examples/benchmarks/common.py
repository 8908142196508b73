"""Timing and data shared by the benchmarks. Import this first: it limits BLAS to one thread."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import time  # noqa: E402
import tracemalloc  # noqa: E402
import warnings  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy  # noqa: E402
from sktime_bin.exceptions import PanelWarning  # noqa: E402

warnings.simplefilter("ignore", PanelWarning)
REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference"
LEAST_RUNS, LEAST_SECONDS = 5, 2.0


def in_turn(*jobs):
    """Return each job's best time. They take turns, so that a busy spell hits them all."""
    times = []
    while len(times) < LEAST_RUNS * len(jobs) or sum(times) < LEAST_SECONDS:
        for job in jobs:
            started = time.perf_counter()
            job()
            times.append(time.perf_counter() - started)
    return np.reshape(times, (-1, len(jobs))).min(axis=0)


def seconds(job):
    """Return the best time of ``job()``, once it is compiled."""
    job()
    return in_turn(job)[0]


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def probit_pair(n_periods, n_units, k, seed=0):
    """Simulate persistent, correlated species with one covariate."""
    rng = np.random.default_rng(seed)
    loading = rng.uniform(-0.7, 0.7, k)
    model = DynamicMultivariateProbit.from_params(
        intercept=rng.normal(-0.3, 0.3, k),
        ar_coef=0.7 * np.eye(k) + rng.normal(0, 0.4 / np.sqrt(k), (k, k)),
        covariate_coef=rng.normal(0, 0.4, (k, 1)),
        correlation=np.outer(loading, loading) + np.diag(1 - loading**2),
    )
    covariate = rng.normal(size=(n_periods, n_units, 1))
    return make_xy(
        model.simulate(n_periods, covariates=covariate, random_state=seed), known=covariate
    )


def hamilton_panel(n_periods, n_series, seed=0):
    """Simulate Hamilton's fit to GNP."""
    model = MarkovSwitchingAR.from_params(
        transition_matrix=[[0.754673, 0.245327], [0.095915, 0.904085]],
        intercept=[-0.358811, 1.163516],
        ar_coef=[0.013486, -0.057521, -0.246983, -0.212923],
        scale=0.769,
    )
    return model.simulate(n_periods + 100, n_paths=n_series, random_state=seed).T[100:].copy()


def network_panel(n_periods, n_nodes, seed=0):
    """Simulate a network with triangles, in which about a quarter of the weights are zero."""
    intercept = np.random.default_rng(seed).normal(0.2, 0.2, (n_nodes, n_nodes))
    model = CensoredNetworkAR.from_params(intercept=intercept, ar_coef=0.4, peer_coef=0.2)
    return model.simulate(n_periods, random_state=seed)
