"""The kernel cache, tried on an installed copy of the package in new processes."""

import ast
import errno
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching

import sktime_bin
from sktime_bin._numerics import jit, linalg, sources

PACKAGE = Path(sktime_bin.__file__).parent
FIT = """
from sktime_bin import CensoredNetworkAR
print(float(CensoredNetworkAR(method="ols").fit([1, 2, 4, 8, 16]).ar_coef_[0].round(9)))
"""


def test_an_upgraded_helper_is_compiled_again(tmp_path):
    installed = tmp_path / "site-packages" / "sktime_bin"
    shutil.copytree(PACKAGE, installed, ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": str(installed.parent)}

    def fit():
        done = subprocess.run(
            [sys.executable, "-W", "ignore", "-c", FIT],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return float(done.stdout), done.stderr.count("is compiling")

    assert fit() == (2.0, 1)
    with (installed / "_markov" / "model.py").open("a") as another_model:
        another_model.write("# An edit that this kernel does not depend on.\n")
    assert fit() == (2.0, 0)
    with (installed / "_numerics" / "linalg.py").open("a") as helpers:
        helpers.write("ALIAS_TOLERANCE = 2.0  # Every column is aliased.\n")
    assert fit() == (0.0, 1)


def fit_after(code, folder, path):
    """Return the slope that a new process fits, and what it tells the user."""
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code + FIT],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(path), "XDG_CACHE_HOME": str(folder)},
        capture_output=True,
        text=True,
        check=True,
    )
    return float(done.stdout), done.stderr


@pytest.mark.parametrize("name", ["InTreeCacheLocator", "Cache._index_key"])
def test_without_numbas_internals_a_fit_works_and_says_that_nothing_is_cached(name, tmp_path):
    code = f"from numba.core import caching; del caching.{name}"
    slope, said = fit_after(code, tmp_path, PACKAGE.parent)
    assert slope == 2.0
    assert said.count("this version of numba, so every process will") == 1


def test_an_archive_promises_no_cache(tmp_path):
    with zipfile.ZipFile(tmp_path / "lib.zip", "w") as archive:
        for path in PACKAGE.rglob("*.py"):
            archive.write(path, path.relative_to(PACKAGE.parent))
    slope, said = fit_after("", tmp_path, tmp_path / "lib.zip")
    assert slope == 2.0
    assert "nothing is cached" in said
    assert "from disk" not in said


def test_imports_are_found_as_python_parses_them():
    for path in PACKAGE.rglob("*.py"):
        expected = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                parent = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for name in node.names:
                    places = [parent / f"{name.name}.py", parent / name.name / "__init__.py"]
                    places += [parent.with_suffix(".py"), parent / "__init__.py"]
                    expected.add(next(place for place in places if place.exists()))
        assert expected <= sources.dependencies([path]), path


def test_a_file_changed_under_a_running_program_is_not_cached(monkeypatch):
    helpers = Path(linalg.__file__)
    assert sources.fingerprint([helpers]) is not None
    monkeypatch.setitem(sources._AT_IMPORT, Path(jit.__file__), (0, 0))
    assert sources.fingerprint([helpers]) is None


@pytest.fixture
def run_anew(tmp_path, monkeypatch):
    """Run a small kernel as a new process would; say whether it came from the cache."""
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))

    def run():
        kernel = jit.kernel(linalg.total.py_func)
        assert kernel(np.arange(4.0), 4) == 6.0
        return bool(kernel.compiled.stats.cache_hits)

    return run


def flip_a_byte(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0xFF]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], flip_a_byte])
def test_a_damaged_file_is_replaced(run_anew, tmp_path, suffix, damage):
    assert not run_anew()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not run_anew()
    assert run_anew()


def test_a_filled_cache_need_not_be_writable(run_anew, monkeypatch):
    def deny(*arguments, **options):
        raise PermissionError("read-only")

    assert not run_anew()
    monkeypatch.setattr("tempfile.TemporaryFile", deny)
    assert run_anew()


def test_a_full_disk_does_not_leave_old_code_under_a_new_index(run_anew, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert not run_anew()
    monkeypatch.setattr("sktime_bin._numerics.cache.fingerprint", lambda files: "upgraded")
    with monkeypatch.context() as disk:
        disk.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert not run_anew()
    assert not run_anew()
    assert run_anew()
