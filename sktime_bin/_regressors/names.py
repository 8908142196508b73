"""The names of outcomes and regressors, as tables and plots show them."""

from collections.abc import Mapping
from typing import Any

from .._panel.labels import label_text
from .._panel.layout import Layout
from .regional import RegionalPeer
from .season import wave_names


def has_outcome_axis(layout: Layout) -> bool:
    """Test whether the last axis of ``y`` holds outcomes, rather than units or time."""
    return len(layout.shape) > layout.n_unit_axes


def outcome_labels(layout: Layout) -> list[Any]:
    return layout.axis_labels(len(layout.shape) - 1) if has_outcome_axis(layout) else ["y"]


def outcome_names(layout: Layout) -> list[str]:
    """Return the labels as text. Outcomes without labels are y0, y1 and so on."""
    labelled = not has_outcome_axis(layout) or layout.labels[-1] is not None
    return [label_text(label) if labelled else f"y{label}" for label in outcome_labels(layout)]


def peer_names(peers: tuple[RegionalPeer, ...]) -> list[str]:
    """Name the regional terms. A second graph is ``neighbours2``."""
    names = [peer if isinstance(peer, str) else "neighbours" for peer in peers]
    counts = [names[: i + 1].count(name) for i, name in enumerate(names)]
    return [name if n == 1 else f"{name}{n}" for name, n in zip(names, counts, strict=True)]


def regressor_names(options: Mapping[str, Any], layout: Layout, lagged: list[str]) -> list[str]:
    """Name the lags of the series ``lagged``, the running means, peers, waves and covariates.

    ``options`` holds a model's checked ``lags``, and any of ``half_lives``, ``peers``, ``season``.
    """
    return [
        *(f"{name}[t-{lag}]" for lag in options["lags"] for name in lagged),
        *(f"smoothed[{half_life:.12g}]" for half_life in options.get("half_lives", ())),
        *peer_names(options.get("peers", ())),
        *(f"season[{name}]" for name in wave_names(options.get("season"))),
        *map(str, layout.covariate_names),
    ]
