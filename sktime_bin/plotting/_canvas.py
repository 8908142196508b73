"""Axes, titles, legends and lines over time, with every label drawn as plain text."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._support.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDE = (8.0, 3.6)  # Inches, for a figure with time along the bottom.
# Inches: a letter of a legend and of an axis label, a legend's sample, and one of its rows.
_LETTER = 0.07
_LABEL_LETTER = 0.08
_HANDLE = 0.4
_LEGEND_ROW = 0.18


def axes(ax: "Axes | None", size: tuple[float, float] = WIDE) -> "Axes":
    """Return ``ax``, or else the axes of a new figure of ``size`` inches."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install it, or the 'plot' extra of sktime_bin."
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def grid_of_axes(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], sharex: bool = False
) -> Array:
    """Return ``ax`` as an array of this shape, or else the axes of a new figure."""
    if ax is not None:
        return np.reshape(np.asarray(ax, dtype=object), shape)
    whole = axes(None, size)
    figure = whole.figure
    whole.remove()
    return np.asarray(figure.subplots(*shape, sharex=sharex, squeeze=False))


def inches(ax: "Axes") -> tuple[float, float]:
    """Return the present width and height of the axes."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def legend(ax: "Axes", handles: list[Any], labels: list[str]) -> None:
    """Put a legend along the top of the axes, and raise their limit so that it hides no data."""
    width, height = inches(ax)
    entry = _HANDLE + _LETTER * np.mean([len(label) for label in labels])
    n_rows = math.ceil(len(labels) / max(1, width // entry))
    share = min(0.5, (n_rows + 0.5) * _LEGEND_ROW / height)
    low, high = ax.dataLim.intervaly
    if np.isfinite([low, high]).all():
        ax.update_datalim([(0, high + (high - low) * share / (1 - share))], updatex=False)
        ax.autoscale_view()
    # matplotlib hides a label that starts with an underscore, so set the text afterwards.
    box = ax.legend(
        handles,
        ["-"] * len(handles),
        loc="upper left",
        ncols=math.ceil(len(labels) / n_rows),
        fontsize="small",
        columnspacing=1,
        handlelength=1.5,
        framealpha=1,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def titled(ax: "Axes", title: str, x_label: str, y_label: str) -> "Axes":
    """Name the axes, and shorten any dates along the bottom."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    width, height = inches(ax)
    letters = max(20, int(height / _LABEL_LETTER))
    if len(y_label) > letters:
        y_label = textwrap.fill(y_label, letters)
    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    if isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        locator = AutoDateLocator(minticks=3, maxticks=max(7, round(1.5 * width)))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return ax


def plottable(times: pd.Index) -> Array:
    """Return dates or numbers as they are, and positions for any other labels."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(times.tz_localize(None))
    if times.dtype.kind in "iuf":
        return np.asarray(times, dtype=float)
    return np.arange(float(len(times)))


def line(ax: "Axes", times: Array, values: Array, **style: Any) -> Any:
    """Draw a series. A value between two gaps, which no segment would show, gets a dot."""
    seen = np.pad(~np.isnan(values), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    if alone.any() and "marker" not in style:
        style |= {"marker": ".", "markersize": 3, "markevery": alone.tolist()}
    if times.dtype.kind == "f" and (times == np.round(times)).all():
        ax.locator_params(axis="x", integer=True)
    style.setdefault("linewidth", 1)
    return ax.plot(times, values, **style)[0]
