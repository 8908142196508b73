"""Finding the model to draw, one of its series, and what it has observed."""

from typing import Any

import numpy as np

from .._core.view import ModelView, is_panel_estimator, unwrap
from .._panel.labels import label_text
from .._panel.layout import Layout
from .._support.typing import Array


def fitted_model(estimator: Any, method: str, wanted: str) -> tuple[Any, ModelView]:
    """Return the final model of a pipeline or search, which must have ``method``, and its view."""
    model = unwrap(estimator)[0]
    if not (is_panel_estimator(model) and hasattr(model, method)):
        raise TypeError(f"This plot needs a {wanted}, got {type(model).__name__}.")
    return model, ModelView(model)


def find_series(layout: Layout, series: Any, n_axes: int | None = None) -> tuple[int, ...]:
    """Return the position of a series on the first ``n_axes`` of a period, by default all.

    Positions are the labels of an unlabelled axis. An axis with one label may be left out.
    """
    axes = [layout.axis_labels(axis) for axis in range(len(layout.shape))][:n_axes]
    long = [axis for axis, labels in enumerate(axes) if len(labels) > 1]
    readings: list[dict[int, Any]] = []
    if series is None:
        readings = [] if long else [{}]
    elif isinstance(series, tuple | list) and len(series) == len(axes):
        readings = [dict(enumerate(series))]
    if series is not None and len(long) <= 1:
        readings += [{axis: series} for axis in long or range(len(axes))]
    for reading in readings:
        if all(label in axes[axis] for axis, label in reading.items()):
            return tuple(
                labels.index(reading.get(axis, labels[0])) for axis, labels in enumerate(axes)
            )
    last = tuple(axes[axis][-1] for axis in long)
    example = last[0] if len(last) == 1 else last or None
    raise ValueError(
        f"series={series!r} is not in the panel; name one, such as series={example!r}."
    )


def series_name(layout: Layout, cell: tuple[int, ...]) -> str:
    """Join the labels of a series, leaving out the position on an unlabelled axis of one."""
    return " / ".join(
        label_text(layout.axis_labels(axis)[position])
        for axis, position in enumerate(cell)
        if layout.labels[axis] is not None or layout.shape[axis] > 1
    )


def observed(fitted: ModelView, cell: tuple[int, ...]) -> Array:
    """Return every remembered period of one series, or of all that start with ``cell``."""
    if fitted.history is None:
        return np.empty(0)
    values = fitted.history.timeline.targets.reshape(-1, *fitted.layout.shape)
    return np.asarray(np.moveaxis(values, 0, len(cell))[cell])
