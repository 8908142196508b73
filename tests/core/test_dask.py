"""joblib's dask backend, on worker processes, gives exactly what a local run gives.

A process that compiles a kernel and one that loads it from the cache can add up a sum in different
orders. So this process only fills the cache, and the comparison runs in a new one.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import joblib
import pytest
from cases import MODELS
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV

from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest

NAMES = ["probit", "joint", "community", "markov", "swarch", "lad", "pooled_lad"]


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def process():
    """Start once every kernel that it will need is in the cache."""
    for name in NAMES:
        for job in jobs(name):
            job()
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        yield pool


def jobs(name):
    case = MODELS[name]
    (X, y), cv = case.xy(), RollingWindowSplit(110, test_size=14)
    model = case.new().fit(X, y)
    search = GridSearchCV(
        case.new(), case.grid, cv=cv, scoring=panel_scorer("r2"), refit=False, error_score="raise"
    )
    return (
        lambda: case.new().fit(X, y).predict(X),
        lambda: model.bootstrap(6).std_error,
        lambda: search.fit(X, y).cv_results_["mean_test_score"],
        lambda: backtest(model, X, y, cv=cv).predictions,
    )


def run_both_ways(name, scheduler):
    results = []
    with Client(scheduler) as client:
        for job in jobs(name):
            local = job()
            with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
                remote = job()
            results.append((local, remote, len(stream.data)))
    return results


@pytest.mark.parametrize("name", NAMES)
def test_a_cluster_gives_the_local_results(scheduler, process, name):
    results = process.submit(run_both_ways, name, scheduler).result()
    for local, remote, n_tasks in results:
        assert n_tasks, "nothing ran on the cluster"
        assert_array_equal(remote, local)
