"""The coefficients of a network's edges."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.protocol import Fitted
from .._core.summary import check_level, series_index
from .._panel.labels import label_text
from .._support.options import check_choice
from .._support.typing import Array
from ._canvas import titled
from ._heatmap import Matrix, dot, heatmap
from ._models import fitted_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_edge_coefficients(
    model: Any, parameter: str | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Draw one coefficient of a CensoredNetworkAR for every edge; dots mark significance.

    ``parameter`` is a name from ``summary``; by default the first peer term, else the first slope.
    """
    model, fitted = fitted_model(model, "stability", "CensoredNetworkAR")
    layout = fitted.layout
    threshold = 1 - check_level(level)
    names = model.coef_names_
    coef = model.coef_
    default = 1 + model.ar_coef_.shape[-1] if model.peer_coef_.size else min(1, len(names) - 1)
    parameter = check_choice("parameter", names[default] if parameter is None else parameter, names)
    ticks = [list(map(label_text, layout.axis_labels(axis))) for axis in range(len(layout.shape))]
    rows, columns = ([""], *(ticks or [["y"]]))[-2:]
    shape = len(rows), len(columns)
    ignored = (fitted.scored(np.ones((1, *layout.grid))) != 1).reshape(layout.shape)
    values = np.where(ignored, np.nan, coef[..., names.index(parameter)])
    ax = heatmap(Matrix(values.reshape(shape), rows, columns, "coefficient"), ax)
    title = parameter
    if fitted.has_training_data:
        p_value = _p_values(model.summary(), fitted, parameter).reshape(shape)
        dot(ax, p_value < threshold)
        title += f" (dots: p < {threshold:.2g})"
    sender, receiver = (None, None, *layout.dims)[-2:]
    if len(layout.shape) < 2:
        return titled(ax, title, str(receiver or ""), "")
    return titled(ax, title, str(receiver or "receiver"), str(sender or "sender"))


def _p_values(summary: pd.DataFrame, fitted: Fitted, parameter: str) -> Array:
    """Return a p-value for every cell of a period; NaN for those that were not fitted."""
    layout = fitted.layout
    if not layout.shape:
        return np.asarray(summary["p_value"][parameter])
    if fitted.options["pooled"]:
        is_edge = fitted.scored(np.ones((1, *layout.grid))) == 1
        return np.where(is_edge, summary["p_value"][parameter], np.nan)
    cells = series_index(layout, np.arange(np.prod(layout.shape)), ["sender", "receiver"])
    own = summary["p_value"].xs(parameter, level=-1)
    p_value = own.reindex(cells).to_numpy().reshape(layout.shape)
    return np.asarray(p_value if fitted.options["directed"] else np.fmin(p_value, p_value.T))
