"""Telling the user of options that were set, and that the other options leave without an effect."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.options import warn_no_effect


def warn_of_idle_options(model: Any, reasons: Mapping[str, str]) -> None:
    """Warn of each option in ``reasons`` that the user chose.

    An option at its default was not chosen. Nor was one at its recommended value, if most of the
    recommended options are kept: the model then presumably came from ``recommended``.
    """
    defaults = _defaults(_public_class(model))
    for name, reason in reasons.items():
        value = getattr(model, name)
        if not (_equal(value, defaults[name]) or name in _kept_recommendations(model)):
            warn_no_effect(f"{name}={value!r}", reason)


def _kept_recommendations(model: Any) -> set[str]:
    """Name the options that are as ``recommended`` sets them, if most of those are."""
    advised = _recommendations(_public_class(model))
    kept = {name for name, value in advised.items() if _equal(getattr(model, name), value)}
    return kept if 2 * len(kept) > len(advised) else set()


def _public_class(model: Any) -> Any:
    """Return the estimator of this package, since a user's subclass may take other options."""
    return next(cls for cls in type(model).__mro__ if cls.__module__.startswith("sktime_bin"))


@functools.cache
def _defaults(estimator: Any) -> dict[str, Any]:
    return dict(estimator().get_params(deep=False))


@functools.cache
def _recommendations(estimator: Any) -> dict[str, Any]:
    """Return the options in which ``recommended`` departs from the defaults."""
    if not hasattr(estimator, "recommended"):
        return {}
    defaults = _defaults(estimator)
    options = estimator.recommended().get_params(deep=False)
    return {name: value for name, value in options.items() if not _equal(value, defaults[name])}


def _equal(first: Any, second: Any) -> bool:
    """A list equals a tuple, and 0 equals 0.0."""
    if first is second:
        return True
    return bool(np.array_equal(np.array(first, dtype=object), np.array(second, dtype=object)))
