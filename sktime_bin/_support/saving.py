"""What keeps saved models readable by later releases."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

# Saved with every model. When fitted state changes, raise it and __version__, and add a step to
# _upgraded.
FORMAT_VERSION = 5

_Class = TypeVar("_Class", bound=type)


def public_in(module: str) -> Callable[[_Class], _Class]:
    """Make a class pickle under its public path, so that private modules can move."""

    def decorate(cls: _Class) -> _Class:
        cls.__module__ = module
        # From Python 3.13 on, inspect would look for this line in the public module's file.
        # Setting __module__ removes it, but not from a class that is an abstract base's child.
        if "__firstlineno__" in vars(cls):
            delattr(cls, "__firstlineno__")
        return cls

    return decorate


def versioned(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state as it is saved."""
    return {**state, "_format_version": FORMAT_VERSION}


def opened(cls: type, state: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return saved state and its format. Options that it predates get their defaults."""
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format {version} by a later release of sktime_bin; "
            f"this one reads formats up to {FORMAT_VERSION}. Upgrade sktime_bin."
        )
    if version < FORMAT_VERSION:
        for name, option in inspect.signature(cls).parameters.items():
            if option.default is not option.empty:
                state.setdefault(name, option.default)
    return state, version
