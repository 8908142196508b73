"""numba's disk cache, made to notice every change of source and to survive a bad disk.

An entry is used only if it is whole and was compiled from today's source. Anything else, and any
failure to write, means compiling again and carrying on. This file alone uses numba's internals.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable, Iterator
from inspect import getfile, isfunction
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize

from . import notice
from .sources import fingerprint


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The last resort, where no folder is writable."""

    def ensure_cache_path(self) -> None:
        pass


class _Locations(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)


class KernelCache(caching.FunctionCache):
    """The machine code of one kernel. numba calls it under its compiler lock."""

    _impl_class = _Locations

    def __init__(self, function: Callable[..., Any]) -> None:
        """Raise now, and not in a fit, if numba has renamed something that this class uses."""
        super().__init__(function)
        self._name = self._impl.filename_base
        is_writable = not isinstance(self._impl.locator, _ReadOnlyLocator)
        self._written = self._cache_path if is_writable else None
        # An image is often precompiled by one user and run by another, who cannot write there.
        preferred = (
            caching.UserProvidedCacheLocator if config.CACHE_DIR else caching.InTreeCacheLocator
        )
        self._folders = {self._cache_path, preferred(function, getfile(function)).get_cache_path()}
        if not (hasattr(self, "_cache_file") and hasattr(caching.FunctionCache, "_index_key")):
            raise AttributeError("numba would use its own index, which misses changed helpers.")

    @property
    def cache_path(self) -> str | None:
        """The folder that is written to, if there is one."""
        return self._written

    def load_overload(self, signature: Any, context: Any) -> Any:
        stamp = self._fingerprint()
        for folder in self._folders if stamp is not None else ():
            # Unpickling a damaged file can raise nearly anything.
            with contextlib.suppress(Exception):
                self._cache_file = _CheckedFiles(folder, self._name, stamp)
                if found := super().load_overload(signature, context):
                    return found
        if stamp is None:
            notice.announce(notice.NO_SOURCE)
        notice.announce(notice.NO_FOLDER if self._written is None else notice.KEPT)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._written is not None and (stamp := self._fingerprint()) is not None:
            # A full disk, or internals of numba that have changed, only cost the next process time.
            with contextlib.suppress(OSError, AttributeError, TypeError):
                self._cache_file = _CheckedFiles(self._written, self._name, stamp)
                super().save_overload(signature, compiled)

    def _fingerprint(self) -> str | None:
        return fingerprint({Path(getfile(p)) for p in _parts(self._py_func) if isfunction(p)})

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
