import json
import os
from pathlib import Path

import matplotlib
import pytest
from cases import CASES
from hypothesis import HealthCheck, settings

from sktime_bin import datasets

# For the workers of -n, which threads of their own would only slow.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


# What `pytest -m quick` runs: cheap files, with one of the shared cases for each estimator.
QUICK_FILES = (
    "core/test_contract.py",
    "core/test_inference.py",
    "markov/test_garch_filter.py",
    "markov/test_skewed_t.py",
    "markov/test_var_filter.py",
    "model_selection/test_backtest.py",
    "model_selection/test_baselines.py",
    "model_selection/test_model_selection.py",
    "network/test_forecast.py",
    "network/test_regressors.py",
    "panel/test_covariate_tables.py",
    "panel/test_dates.py",
    "panel/test_pairs.py",
    "paths/test_block_sizes.py",
    "paths/test_random_numbers.py",
    "probit/test_season.py",
    "probit/test_surveys.py",
    "tables/",
    "test_docstrings.py",
    "test_saved_models.py",
    "workflow/test_forecast_and_append.py",
)
QUICK_CASES = [CASES[name] for name in ("probit", "markov", "garch", "var", "lad", "naive")]


def pytest_itemcollected(item):
    case = item.callspec.params.get("case") if hasattr(item, "callspec") else None
    if case is None or any(case is own for own in QUICK_CASES):
        if item.path.relative_to(Path(__file__).parent).as_posix().startswith(QUICK_FILES):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session")
def reference():
    """Read numbers from other software; reference/README.md says where they come from."""
    return lambda name: json.loads(
        (Path(__file__).parent / "reference" / f"{name}.json").read_text()
    )


@pytest.fixture(scope="session")
def gnp():
    return datasets.load_gnp().data


@pytest.fixture(scope="session")
def rodents():
    return datasets.load_rodents().data


@pytest.fixture(scope="session")
def flights():
    return datasets.load_flight_delays().data


@pytest.fixture
def always_parallel(monkeypatch):
    """Use the workers even for work too small to gain from them."""
    monkeypatch.setattr("sktime_bin._support.parallel._WORTH_THREADS_SECONDS", 0.0)
