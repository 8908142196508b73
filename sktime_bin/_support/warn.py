"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings

from ..exceptions import DataWarning

_LIBRARIES = ("sktime_bin", "sklearn", "joblib", "contextlib")
_MOST_FRAMES = 200


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the nearest caller outside this package and the libraries that call it."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and level < _MOST_FRAMES:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
