"""numba's disk cache, made to notice every change of source and to survive a bad disk.

An entry is used only if it is whole and was compiled from today's source. Anything else, and any
failure to write, means compiling again and carrying on.
"""

import contextlib
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from inspect import getfile, isfunction
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize

from .sources import fingerprint

_LOGGER = logging.getLogger("sktime_bin")
_announced = False


def disk_cache(function: Callable[..., Any]) -> Any:
    """Return the cache of a kernel, or none if it has no source file."""
    try:
        return _KernelCache(function)
    except (RuntimeError, OSError):
        return caching.NullCache()


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The last resort, where no folder is writable."""

    def ensure_cache_path(self) -> None:
        pass


class _Locations(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)


class _KernelCache(caching.FunctionCache):
    """The machine code of one kernel. numba calls it under its compiler lock."""

    _impl_class = _Locations

    @property
    def cache_path(self) -> str | None:
        """The folder that is written to, if there is one."""
        return None if isinstance(self._impl.locator, _ReadOnlyLocator) else self._cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        # An image is often precompiled by one user and run by another, who cannot write there.
        source = getfile(self._py_func)
        preferred = (
            caching.UserProvidedCacheLocator if config.CACHE_DIR else caching.InTreeCacheLocator
        )
        for folder in {self._cache_path, preferred(self._py_func, source).get_cache_path()}:
            # Unpickling a damaged file can raise nearly anything.
            with contextlib.suppress(Exception):
                if self._open(folder) and (found := super().load_overload(signature, context)):
                    return found
        _announce(is_kept=self.cache_path is not None)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self.cache_path is not None and self._open(self.cache_path):
            with contextlib.suppress(OSError):
                super().save_overload(signature, compiled)

    def _open(self, folder: str) -> bool:
        """Point at a folder's entries for the present source, and return whether that is known."""
        files = {Path(getfile(part)) for part in _parts(self._py_func) if isfunction(part)}
        stamp = fingerprint(files)
        self._cache_file = _CheckedFiles(folder, self._impl.filename_base, stamp)
        return stamp is not None

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        # numba's own key pickles the helpers in a closure, and so differs in every process.
        names = tuple(
            f"{part.__module__}.{part.__qualname__}" if isfunction(part) else serialize.dumps(part)
            for part in _parts(self._py_func)
        )
        return signature, codegen.magic_tuple(), names


class _CheckedFiles(caching.IndexDataCacheFile):
    """Entries that carry their source, key and checksum.

    numba writes the index first, so after a failed write or a race between processes a fresh index
    can name another entry's file. And LLVM crashes on damaged code that still unpickles.
    """

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        super().save(key, (self._label(key), hashlib.sha256(code).digest(), code))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None:
            return None
        label, checksum, code = entry
        if label != self._label(key) or checksum != hashlib.sha256(code).digest():
            return None
        return pickle.loads(code)

    def _label(self, key: Any) -> tuple[Any, ...]:
        return self._version, self._source_stamp, key

    def _load_index(self) -> dict[Any, str]:
        try:
            index = super()._load_index()
            for name in index.values():
                if not (name.endswith(".nbc") and name.isprintable() and Path(name).name == name):
                    return {}
        except Exception:  # As in load_overload. The next save replaces the index.
            return {}
        return index


def _parts(value: Any) -> Iterator[Any]:
    """Yield a function and all that it closes over, for kernels that a factory puts together."""
    value = getattr(value, "py_func", value)
    if isinstance(value, tuple):
        inside = list(value)
    else:
        yield value
        inside = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    for item in inside:
        yield from _parts(item)


def _announce(is_kept: bool) -> None:
    """Say once what the wait is for. Unless logging is configured, this goes to stderr."""
    global _announced
    if _announced:
        return
    _announced = True
    _LOGGER.warning(
        "sktime_bin is compiling its numerical code for this machine, which takes up to about "
        "20 seconds for each kind of model. %s",
        "Later runs load it from disk; sktime_bin.precompile() does it all ahead."
        if is_kept
        else "No cache folder is writable, so every process will; set NUMBA_CACHE_DIR to one.",
    )
