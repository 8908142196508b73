"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..exceptions import DataWarning

_LIBRARIES = ("sktime_bin", "sklearn", "joblib", "contextlib")
_MOST_FRAMES = 200
_SILENCED = ContextVar("silenced", default=False)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the nearest caller outside this package and the libraries that call it."""
    if is_silenced():
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and level < _MOST_FRAMES:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def is_silenced() -> bool:
    return _SILENCED.get()


@contextmanager
def silenced(silence: bool = True) -> Iterator[None]:
    """Drop the package's warnings in this thread, and in the tasks that it gives to workers.

    ``warnings.catch_warnings`` will not do: all threads share one list of filters, so it silences
    the others too, and two that overlap leave a filter behind.
    """
    token = _SILENCED.set(silence)
    try:
        yield
    finally:
        _SILENCED.reset(token)
