"""The coefficients of a network's edges."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.inference import check_level, series_index
from .._core.view import ModelView
from .._panel.labels import label_text
from .._support.docstrings import documented
from .._support.options import check_choice
from .._support.typing import Array
from ._canvas import axes, titled
from ._heatmap import Matrix, dot, heatmap
from ._models import fitted_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def plot_edge_coefficients(
    model: Any, parameter: str | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Draw one coefficient of a network model for every edge.

    The edges of a pooled model share their coefficients, so it gets a chart of those instead, with
    their intervals.

    Parameters
    ----------
    model : fitted CensoredNetworkAR, Pipeline or search
        What to draw.
    parameter : str, optional
        A name from ``summary``. By default the first peer term, or else the first slope; for a
        pooled model, every slope.
    level : float, default=0.95
        The confidence level of the intervals, and of the dots that mark what differs from zero.
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.CensoredNetworkAR(method="mle").fit(sb.datasets.load_flight_delays().data)
    >>> ax = sb.plotting.plot_edge_coefficients(model, "y[t-1]")
    """
    model, fitted = fitted_model(model, "stability", "CensoredNetworkAR")
    layout = fitted.layout
    threshold = 1 - check_level(level)
    names = model.coef_names_
    ignored = fitted.ignored
    if fitted.options["pooled"]:
        shared = pd.Series(model.coef_[~ignored][0], names, name="estimate").to_frame()
        table = model.summary(level=level) if fitted.has_training_data else shared
        shown = names[1:] or names
        if parameter is not None:
            shown = [check_choice("parameter", parameter, names)]
        return _shared_coefficients(table.loc[shown], level, ax)
    default = 1 + model.ar_coef_.shape[-1] if model.peer_coef_.size else min(1, len(names) - 1)
    parameter = check_choice("parameter", names[default] if parameter is None else parameter, names)
    ticks = [list(map(label_text, layout.axis_labels(axis))) for axis in range(len(layout.shape))]
    rows, columns = ([""], *(ticks or [["y"]]))[-2:]
    shape = len(rows), len(columns)
    values = np.where(ignored, np.nan, model.coef_[..., names.index(parameter)])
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


def _shared_coefficients(table: pd.DataFrame, level: float, ax: "Axes | None") -> "Axes":
    """Draw each estimate as a dot. Its value is written too, as covariates differ in scale."""
    ax = axes(ax, (6.4, 1.2 + 0.3 * len(table)))
    rows = np.arange(len(table))
    title = "Shared coefficients"
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.scatter(table["estimate"], rows, s=18, color="C0", zorder=3)
    if "lower" in table:
        ax.hlines(rows, table["lower"], table["upper"], color="C0")
        title += f" ({100 * level:g}% intervals)"
    ax.set_yticks(rows, table.index, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.secondary_yaxis("right").set_ticks(rows, [f"{value:.3g}" for value in table["estimate"]])
    return titled(ax, title, "coefficient", "")


def _p_values(summary: pd.DataFrame, fitted: ModelView, parameter: str) -> Array:
    """Return a p-value for every cell of a period; NaN for those that were not fitted."""
    layout = fitted.layout
    if not layout.shape:
        return np.asarray(summary["p_value"][parameter])
    cells = series_index(layout, np.arange(np.prod(layout.shape)), ["sender", "receiver"])
    by_edge = summary["p_value"].xs(parameter, level=-1)
    p_value = by_edge.reindex(cells).to_numpy().reshape(layout.shape)
    return np.asarray(p_value if fitted.options["directed"] else np.fmin(p_value, p_value.T))
