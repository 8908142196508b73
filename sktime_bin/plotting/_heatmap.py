"""A labelled matrix in colour, in a figure as large as its labels need."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.typing import Array
from ._canvas import axes, inches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_POINTS = 72  # In an inch.
_LARGEST_FONT = 9.0
_SMALLEST_FONT = 3.0  # Below this, only every second or third label is drawn.
_LINE_HEIGHT = 1.2  # Of a label, as a multiple of its font size.
_LETTER_WIDTH = 0.62  # The same for an average letter.
# A new figure, in inches: the usual and the longest side of the matrix, the bounds on a cell, the
# room for the title and the colour bar, and the thickness of that bar.
_USUAL_SIDE = 5.0
_LONGEST_SIDE = 40.0
_CELL = (0.13, 0.6)
_MARGINS = (1.6, 0.9)
_BAR = 0.16
_SHARE_FOR_LABELS = 0.45  # Of axes that the user gave.
_DARK = 0.6  # Of the full colour.
_OUTLIER = 3.0  # Times the 90th percentile: larger values saturate, so that the rest show.
# The colour bar's arrows, by whether any value lies below its range, and whether any lies above.
_ARROWS = {
    (False, False): "neither",
    (False, True): "max",
    (True, False): "min",
    (True, True): "both",
}


class Matrix(NamedTuple):
    """Values with the text of their rows and columns. NaN is drawn grey."""

    values: Array
    rows: list[str]
    columns: list[str]
    unit: str


def heatmap(matrix: Matrix, ax: "Axes | None", limit: float | None = None) -> "Axes":
    """Draw a matrix from blue to red, with white at zero and the full colours at ``limit``."""
    is_new_figure = ax is None
    ax = axes(ax, _figure_size(matrix))
    limit = limit or colour_limit(matrix.values)
    image = ax.imshow(
        matrix.values,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
    )
    ax.set_facecolor("0.75")
    width, height = inches(ax)
    above = (matrix.values > limit).any()
    below = (matrix.values < -limit).any()
    shrink = min(1.0, _USUAL_SIDE / height)
    ax.figure.colorbar(
        image,
        ax=ax,
        label=matrix.unit,
        extend=_ARROWS[bool(below), bool(above)],
        shrink=shrink,
        aspect=0.75 * shrink * height / _BAR,
        fraction=min(0.15, 2 * _BAR / width),
        pad=min(0.05, _BAR / width),
    )
    _label(ax, matrix, is_new_figure)
    return ax


def dot(ax: "Axes", cells: Array) -> None:
    """Put a dot in each cell of a mask: black, or white on a dark cell."""
    row, column = np.nonzero(cells)
    size = min(5.0, 0.4 * _cell_points(ax, cells))
    image = ax.images[-1]
    dark = np.abs(np.asarray(image.get_array())[cells]) > _DARK * image.get_clim()[1]
    ax.scatter(column, row, s=size**2, color=np.where(dark, "white", "black"), linewidths=0)


def cross(ax: "Axes", cells: Array) -> None:
    """Put a white cross in each cell of a mask. It shows on the full colours."""
    row, column = np.nonzero(cells)
    size = min(9.0, 0.55 * _cell_points(ax, cells))
    ax.scatter(column, row, s=size**2, marker="x", color="white", linewidths=size / 5)


def _cell_points(ax: "Axes", cells: Array) -> float:
    width, height = inches(ax)
    return float(_POINTS * min(width / cells.shape[1], height / cells.shape[0]))


def colour_limit(values: Array) -> float:
    """Return the size that gets the full colour, unless a plot sets its own."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return 1.0
    return float(min(sizes.max(), _OUTLIER * np.quantile(sizes, 0.9)))


def _figure_size(matrix: Matrix) -> tuple[float, float]:
    sides = []
    across = (matrix.columns, matrix.rows)
    for labels, others, margin in zip(across, reversed(across), _MARGINS, strict=True):
        letters = max(map(len, others)) * _LETTER_WIDTH * _font(_cell(others)) / _POINTS
        sides.append(max(len(labels) * _cell(labels), 1.0) + min(letters, _USUAL_SIDE) + margin)
    return max(sides[0], _USUAL_SIDE), sides[1]


def _cell(labels: list[str]) -> float:
    """Return the inches that a new figure gives to each of these labels."""
    return min(float(np.clip(_USUAL_SIDE / len(labels), *_CELL)), _LONGEST_SIDE / len(labels))


def _font(cell_inches: float) -> float:
    return min(_LARGEST_FONT, _POINTS * cell_inches / _LINE_HEIGHT)


def _label(ax: "Axes", matrix: Matrix, is_new_figure: bool) -> None:
    """Give each axis the largest type in which its labels fit the room and do not overlap."""
    width, height = inches(ax)
    indent = _USUAL_SIDE if is_new_figure else _SHARE_FOR_LABELS * width
    depth = _USUAL_SIDE if is_new_figure else _SHARE_FOR_LABELS * height
    layout = ax.figure.figure.get_layout_engine()
    if layout is not None:  # The labels take their room from the axes, which then decide the type.
        _set_ticks(ax.xaxis, matrix.columns, width, depth)
        _set_ticks(ax.yaxis, matrix.rows, height, indent)
        layout.execute(ax.figure.figure)
        width, height = inches(ax)
    _set_ticks(ax.xaxis, matrix.columns, width, depth)
    _set_ticks(ax.yaxis, matrix.rows, height, indent)


def _set_ticks(axis: "Axis", labels: list[str], length: float, room: float) -> None:
    """Label ``length`` inches of an axis, with text that stands out at most ``room`` inches."""
    letters = max(1, *map(len, labels))
    step = math.ceil(_SMALLEST_FONT / _font(length / len(labels)))
    size = _font(step * length / len(labels))
    size = max(_SMALLEST_FONT, min(size, _POINTS * room / (letters * _LETTER_WIDTH)))
    fits_flat = (letters + 1) * _LETTER_WIDTH * size <= _POINTS * length / len(labels)
    axis.set_ticks(
        range(0, len(labels), step),
        labels[::step],
        rotation=0 if fits_flat or axis is axis.axes.yaxis else 90,
        fontsize=size,
        parse_math=False,
    )
    axis.set_tick_params(length=2, pad=2)
