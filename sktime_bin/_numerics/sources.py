"""A fingerprint of the source that a kernel is compiled from.

numba pastes helpers and constants from other files into a kernel, so the machine code is out of
date when the kernel's file changes, or any file of the package that it imports, however indirectly.
"""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# Parsing the files with ast would take a tenth of a warm first fit.
_FROM_IMPORT = re.compile(r"^[ \t]*from (\.*)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^[ \t]*import ([\w.]+)", re.MULTILINE)


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


_AT_IMPORT = {path: _version(path) for path in _PACKAGE.rglob("*.py")}


def fingerprint(files: Iterable[Path]) -> str | None:
    """Return a hash of the files' contents and of all that they import from the package.

    Returns None if the source on disk may not be what this process runs: a file is outside the
    package, or has changed since the import, as in an upgrade under a running program.
    """
    digest = hashlib.sha256()
    try:
        for path in sorted(dependencies(files)):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
            if path not in _AT_IMPORT or _version(path) != _AT_IMPORT[path]:
                return None
    except OSError:
        return None
    return digest.hexdigest()


def dependencies(files: Iterable[Path]) -> set[Path]:
    """Return the files and every file of the package that they import, directly or not."""
    found = list(files)
    for path in found:  # The list grows, by each file at most once.
        found.extend(_imports(path).difference(found))
    return set(found)


@functools.cache
def _imports(path: Path) -> frozenset[Path]:
    return frozenset(file for file in _imported_files(path) if file is not None)


def _imported_files(path: Path) -> Iterator[Path | None]:
    source = path.read_text(encoding="utf-8")
    for module in _PLAIN_IMPORT.findall(source):
        yield _file_of(_PACKAGE.parent.joinpath(*module.split(".")))
    for dots, module, names in _FROM_IMPORT.findall(source):
        start = path.parents[len(dots) - 1] if dots else _PACKAGE.parent
        parent = start.joinpath(*module.split("."))
        # Each name is either a module of its own or an object of the parent.
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            yield _file_of(parent / name) or _file_of(parent)


def _file_of(module: Path) -> Path | None:
    candidates = (module.with_suffix(".py"), module / "__init__.py")
    return next((file for file in candidates if file in _AT_IMPORT), None)
