"""Telling the user of options that were set, and that the other options leave without an effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.options import warn_no_effect


def warn_of_idle_options(model: Any, reasons: Mapping[str, str]) -> None:
    """Warn of each option in ``reasons`` that the user chose.

    An option at its default was not chosen. Nor was one at its recommended value, if most of the
    recommended options are kept: the model then presumably came from ``recommended``.
    """
    given = model.get_params(deep=False)
    defaults = type(model)().get_params(deep=False)
    unchosen = _alike(given, defaults)
    if hasattr(model, "recommended"):
        recommended = model.recommended().get_params(deep=False)
        advised = set(defaults) - _alike(recommended, defaults)
        kept = advised & _alike(given, recommended)
        if 2 * len(kept) > len(advised):
            unchosen |= kept
    for name, reason in reasons.items():
        if name not in unchosen:
            warn_no_effect(f"{name}={given[name]!r}", reason)


def _alike(options: dict[str, Any], others: dict[str, Any]) -> set[str]:
    """Name the options that have equal values. A list equals a tuple, and 0 equals 0.0."""
    return {
        name
        for name, value in options.items()
        if np.array_equal(np.array(value, dtype=object), np.array(others[name], dtype=object))
    }
