"""Importing, precompiling, running without a cache folder or the JIT, and stopping on Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from sktime_bin import MarkovSwitchingAR
from sktime_bin._markov.fitting import runs
from sktime_bin._numerics import jit
from sktime_bin._support import parallel


def run(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_import_compiles_nothing_and_needs_no_optional_package():
    code = """
import sys, sktime_bin
modules = [m for name, m in sys.modules.items() if name.startswith("sktime_bin.")]
kernels = [k for m in modules for k in vars(m).values() if hasattr(k, "compiled")]
print(sum(len(kernel.compiled.signatures) for kernel in kernels))
print([name for name in ("matplotlib", "dask", "xarray", "statsmodels") if name in sys.modules])
"""
    assert run(code).split() == ["0", "[]"]


def test_precompile_reaches_every_kernel():
    """If this names a kernel, add a model or a method that calls it to _precompile.py."""
    code = """
import gc, importlib, pkgutil, sktime_bin
for module in pkgutil.walk_packages(sktime_bin.__path__, "sktime_bin."):
    if module.name.startswith("sktime_bin._"):
        importlib.import_module(module.name)
sktime_bin.precompile()
functions = [item for item in gc.get_objects() if type(item) is type(lambda: 0)]
for kernel in functions:
    if kernel.__module__ and kernel.__module__.startswith("sktime_bin"):
        if hasattr(kernel, "compiled"):
            print(f"{kernel.__module__}.{kernel.__qualname__}", len(kernel.compiled.signatures))
"""
    counts = [line.split() for line in run(code, PYTHONWARNINGS="error::UserWarning").splitlines()]
    assert len(counts) > 10
    assert [name for name, count in counts if count != "1"] == []


def test_plain_python_gives_the_compiled_results():
    code = """
import json, numpy as np, sktime_bin as sb
noise = np.random.default_rng(0).normal(size=(45, 2, 4))
series = noise[:, 0, 0] + 4 * (np.arange(45) // 9 % 2)
weights = np.maximum(noise[:, 0, :2] + 1, 0)
pair = noise[:, 0, :2] + 4 * (np.arange(45) // 9 % 2)[:, None]
returns = noise[:, 1, 0] * (1 + 3 * (np.arange(45) // 15 % 2))

def gaps(values):
    values = values.astype(float)
    values.flat[[20, 33, -2]] = np.nan
    return values

fits = [
    (sb.DynamicMultivariateProbit(n_points=4), noise > 0),
    (sb.DynamicMultivariateProbit(n_points=4, missing_lags="fill"), gaps(noise > 0)),
    (sb.MarkovSwitchingAR(n_init=1), series),
    (sb.MarkovSwitchingAR(n_init=1, pooled=True, missing_lags="fill"), gaps(pair)),
    (sb.MarkovSwitchingGARCH(n_init=1), returns),
    (sb.MarkovSwitchingGARCH(1, lags=1, distribution="skewt", n_init=1), gaps(returns)),
    (sb.MarkovSwitchingVAR(n_init=1, missing_lags="fill"), gaps(pair)),
    (sb.CensoredNetworkAR(n_init=1), weights),
    (sb.CensoredNetworkAR(method="mle"), weights),
    (sb.CensoredNetworkAR.recommended(n_init=1), gaps(weights)),
    (sb.CensoredNetworkAR(method="mle", pooled=True), weights),
]
found = []
for model, y in fits:
    # LAD passes through some training values, where its density jumps, so others are scored.
    density = model.fit(y).log_density(y[::-1], history="fresh")
    found.append([model.score(y), np.nanmean(density), model.simulate(2).sum()])
print(json.dumps(found))
"""
    interpreted = json.loads(run(code, NUMBA_DISABLE_JIT="1"))
    assert_allclose(interpreted, json.loads(run(code)), rtol=1e-4)


def test_works_where_no_cache_folder_is_writable():
    """numba probes each cache folder with a temporary file; deny that, as a read-only disk does."""
    code = """
import tempfile
def deny(*args, **kwargs):
    raise PermissionError("read-only")
tempfile.TemporaryFile = deny
from sktime_bin import CensoredNetworkAR
from sktime_bin._network.fitting.ols_solver import _fit_ols
model = CensoredNetworkAR(method="ols").fit([1, 2, 4, 8, 16])
print(_fit_ols.compiled.stats.cache_path, model.ar_coef_.round(9))
"""
    assert run(code).split() == ["None", "[2.]"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("model", "job"),
    [
        ("MarkovSwitchingAR", "model.set_params(lags=6, n_init=20_000).fit(y[:, 0])"),
        ("DynamicMultivariateProbit", "while True: model.set_params(lags=40).fit(y)"),
    ],
)
def test_ctrl_c_stops_a_fit(model, job, n_jobs):
    """The job would run for days, so ending at all shows that the signal got through."""
    code = f"""
import signal, numpy as np, sktime_bin
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).normal(size=(100_000, 2)) > 0
model = sktime_bin.{model}(n_jobs={n_jobs}).fit(y[:99])
signal.signal(signal.SIGALRM, lambda *_: print("running", flush=True))
signal.alarm(1)
try:
    {job}
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "stopped\n"
        finally:
            process.kill()


def test_ctrl_c_inside_numba_is_not_a_system_error(monkeypatch):
    def wrapped_interrupt():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(jit, "njit", lambda **options: lambda function: function)
    with pytest.raises(KeyboardInterrupt):
        jit.kernel(wrapped_interrupt)()


def test_cutting_work_into_slices_changes_nothing(gnp, monkeypatch):
    whole = MarkovSwitchingAR(lags=4).fit(gnp)
    for module in (parallel, runs):
        monkeypatch.setattr(module, "BATCH_SECONDS", 1e-9)
    assert MarkovSwitchingAR(lags=4).fit(gnp).log_likelihood_ == whole.log_likelihood_
