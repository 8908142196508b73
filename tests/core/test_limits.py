"""Sizes past the stated limits are refused before any memory is asked for."""

import subprocess
import sys
from pathlib import Path

import pytest

from sktime_bin._support import limits

# The cap is set after the fits, so that it is the refused calls alone that must stay under it.
CHILD = """
import resource, sys, warnings
sys.path.insert(0, {tests!r})
from cases import MODELS
import sktime_bin as sb
from sktime_bin.model_selection import RollingWindowSplit, backtest

warnings.simplefilter("ignore")
fitted = [(case, case.new().fit(case.panel)) for case in MODELS.values()]
with open("/proc/self/statm") as file:
    in_use = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29, in_use + 2**29))

BIG = 10**9
for case, model in fitted:
    calls = [
        ("horizon", lambda: model.forecast(BIG)),
        ("horizon", lambda: model.forecast_quantiles(BIG, [0.5])),
        ("horizon", lambda: sb.forecast(model, BIG)),
        ("horizon", lambda: backtest(model, case.panel, cv=RollingWindowSplit(99), horizon=BIG)),
        ("n_periods", lambda: model.simulate(BIG)),
        ("n_paths", lambda: model.simulate(2, n_paths=BIG)),
        ("n_paths", lambda: model.simulate(10**5, n_paths=10**6)),
        ("n_resamples", lambda: model.bootstrap(BIG)),
        ("lags", lambda: case.new(lags=range(1, BIG)).fit(case.panel)),
        ("lags", lambda: case.new(lags=BIG).fit(case.panel)),
    ]
    for name in {{"n_init", "n_points", "season"}} & set(model.get_params()):
        calls.append((name, lambda name=name: case.new(**{{name: BIG}}).fit(case.panel)))
    for name, call in calls:
        try:
            call()
        except ValueError as error:
            assert name in str(error), (model, name, error)
        else:
            raise AssertionError(f"{{model}} accepted {{name}}")
        print(name)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads and caps memory as Linux does")
def test_huge_sizes_are_refused_under_a_cap_on_memory():
    tests = Path(__file__).resolve().parents[1]
    command = [sys.executable, "-c", CHILD.format(tests=str(tests))]
    done = subprocess.run(command, cwd=tests.parent, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert {"horizon", "n_paths", "n_resamples", "n_init", "n_points"} <= set(done.stdout.split())


def test_the_manual_states_every_limit():
    page = (Path(__file__).resolve().parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, most in (limits.MOST | {"lags": limits.LONGEST_LAG}).items():
        assert any(f"`{name}`" in line and f"{most:,}" in line for line in page.splitlines()), name
    assert f"{limits.MOST_CELLS:,}" in page
