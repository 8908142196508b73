"""Naming the probit's outcomes and parameters."""

from typing import Any

from .._panel.labels import label_text
from .._panel.layout import Layout
from .peer_terms import peer_names
from .season import wave_names
from .settings import Settings


def has_outcome_axis(layout: Layout) -> bool:
    """Test whether the last axis of ``y`` holds outcomes, rather than units or time."""
    return len(layout.shape) == 2 or (len(layout.shape) == 1 and not layout.extra_axis)


def outcome_labels(layout: Layout) -> list[Any]:
    return layout.axis_labels(len(layout.shape) - 1) if has_outcome_axis(layout) else ["y"]


def outcome_names(layout: Layout) -> list[str]:
    labelled = not has_outcome_axis(layout) or layout.labels[-1] is not None
    return [label_text(label) if labelled else f"y{label}" for label in outcome_labels(layout)]


def regressor_names(layout: Layout, settings: Settings, sources: list[str]) -> list[str]:
    """Name the coefficients of an equation with the lags of ``sources``."""
    lagged = [f"{name}[t-{lag}]" for lag in settings.lags for name in sources]
    smoothed = [f"smoothed[{half_life:.12g}]" for half_life in settings.half_lives]
    waves = [f"season[{name}]" for name in wave_names(settings.season)]
    covariates = map(str, layout.covariate_names)
    return ["intercept", *lagged, *smoothed, *peer_names(settings.peers), *waves, *covariates]


def equation_names(layout: Layout, settings: Settings) -> list[list[str]]:
    """Return the names of each equation's coefficients."""
    names = outcome_names(layout)
    if settings.cross_lags:
        return [regressor_names(layout, settings, names)] * len(names)
    return [regressor_names(layout, settings, [name]) for name in names]


def kind_names(layout: Layout, settings: Settings) -> list[str]:
    """Name the kinds of coefficient that have a prior, in its order."""
    has_cross = settings.cross_lags and layout.grid[1] > 1
    cross = [f"cross[t-{lag}]" for lag in settings.lags] if has_cross else []
    return [*regressor_names(layout, settings, ["own"]), *cross]
