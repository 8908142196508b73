"""Workers run under the caller's settings."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import sklearn

from sktime_bin import MarkovSwitchingAR
from sktime_bin._support.parallel import Workers, _WithCallersSettings
from sktime_bin._support.warn import silenced, warn
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest, regime_test


def settings_seen():
    try:
        warnings.warn("odd", DataWarning, stacklevel=1)
    except DataWarning:
        return sklearn.get_config()["transform_output"], "error"
    return sklearn.get_config()["transform_output"], "ignore"


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_configuration_and_warning_filters_reach_the_workers(backend):
    for output, action in (("pandas", "error"), ("default", "ignore")):
        with (
            sklearn.config_context(transform_output=output),
            warnings.catch_warnings(action=action, category=DataWarning),
            joblib.parallel_config(backend),
        ):
            filters = list(warnings.filters)
            found = Workers(2).each(settings_seen, lambda i: (), 8, 1.0, "")
            assert found == [(output, action)] * 8
            assert warnings.filters == filters


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_silence_reaches_the_workers_and_no_other_thread(backend):
    with silenced(), joblib.parallel_config(backend):
        Workers(2).each(warn, lambda i: ("odd",), 8, 1.0, "")
        with ThreadPoolExecutor(1) as other, pytest.raises(DataWarning):
            other.submit(warn, "odd").result()
    with pytest.raises(DataWarning):
        warn("odd")


def test_tasks_that_overlap_in_a_worker_process_leave_its_filters_alone():
    first_started, second_started = threading.Event(), threading.Event()

    def task(started, wait):
        started.set()
        wait()
        return settings_seen()[1]

    with warnings.catch_warnings(action="ignore", category=DataWarning):
        sent = _WithCallersSettings(task)
    sent.process = None  # As if it came from another process.
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(sent, first_started, lambda: second_started.wait(10))
        first_started.wait(10)
        second = threads.submit(sent, second_started, first.result)
        assert [first.result(), second.result()] == ["ignore", "ignore"]
    assert warnings.filters == filters


def test_fits_and_tests_that_threads_may_run_never_swap_the_filters(monkeypatch, gnp):
    panel = np.random.default_rng(0).normal(size=(30, 3))
    panel[:, 2] = np.nan

    def run():
        backtest(NaiveForecaster("median"), panel, cv=RollingWindowSplit(25), n_jobs=2)
        regime_test(MarkovSwitchingAR(n_init=1), gnp.values, n_resamples=2)
        return NaiveForecaster("median").fit(panel).level_

    run()  # numba swaps them while it compiles.
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        level = run()
    medians = np.median(panel[:, :2], axis=0)
    np.testing.assert_allclose(level, [*medians, medians.mean()])
