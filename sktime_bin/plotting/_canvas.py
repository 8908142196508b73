"""Axes, titles, legends and lines over time, with every label drawn as plain text."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._support.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDE = (8.0, 3.6)  # Inches, for a figure with time along the bottom.
_LEGEND_COLUMNS = 5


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


def legend(ax: "Axes", handles: list[Any], labels: list[str]) -> None:
    """Put a legend under the axes, where it hides no data. Without a layout, put it inside."""
    from matplotlib.transforms import ScaledTranslation

    figure = ax.figure.figure
    place: dict[str, Any] = {}
    if figure.get_layout_engine() is not None:
        below_ticks = ScaledTranslation(0, -0.3, figure.dpi_scale_trans)
        inches = ax.bbox.width / figure.dpi
        entry_inches = 0.5 + 0.07 * max(map(len, labels))
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": ax.transAxes + below_ticks,
            "ncols": int(np.clip(inches // entry_inches, 1, _LEGEND_COLUMNS)),
            "frameon": False,
        }
    # matplotlib hides a label that starts with an underscore, so set the text afterwards.
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", columnspacing=1, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def titled(ax: "Axes", title: str, x_label: str, y_label: str) -> "Axes":
    """Name the axes, and shorten any dates along the bottom."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    if isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        inches = ax.bbox.width / ax.figure.dpi
        locator = AutoDateLocator(minticks=3, maxticks=max(7, round(1.5 * inches)))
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
    return ax.plot(times, values, **({"linewidth": 1} | style))[0]
