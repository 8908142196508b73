import json
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from sktime_bin import datasets

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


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
