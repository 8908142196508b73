"""What keeps saved models readable by later releases."""

from collections.abc import Callable
from typing import Any, TypeVar

# Saved with every model. Raise it, and migrate in upgraded(), when fitted state changes.
FORMAT_VERSION = 1

_Class = TypeVar("_Class", bound=type)


def public_in(module: str) -> Callable[[_Class], _Class]:
    """Make a class pickle under its public path, so that private modules can move."""

    def decorate(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return decorate


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's saved state in the current format."""
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version} by a later release of sktime_bin; "
            f"this one reads formats up to {FORMAT_VERSION}. Upgrade sktime_bin."
        )
    return state
