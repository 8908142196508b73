"""joblib's dask backend, on worker processes, gives what a local run gives.

The last digits may differ: a process that compiles a kernel and one that loads it from the cache
can add up a sum in different orders.
"""

import joblib
import pytest
from cases import MODELS
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ["probit", "joint", "markov", "swarch", "lad"])
def test_a_cluster_gives_the_local_results(client, name):
    case = MODELS[name]
    (X, y), cv = case.xy(), RollingWindowSplit(110, test_size=14)
    model = case.new().fit(X, y)
    search = GridSearchCV(
        case.new(), case.grid, cv=cv, scoring=panel_scorer("r2"), refit=False, error_score="raise"
    )
    for job in (
        lambda: case.new().fit(X, y).predict(X),
        lambda: model.bootstrap(6).std_error,
        lambda: search.fit(X, y).cv_results_["mean_test_score"],
        lambda: backtest(model, X, y, cv=cv).predictions,
    ):
        local = job()
        with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
            remote = job()
        assert stream.data, "nothing ran on the cluster"
        assert_allclose(remote, local, rtol=1e-9, atol=1e-9)
