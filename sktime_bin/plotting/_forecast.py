"""A forecast over time, with a fan of intervals."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.view import ModelView
from .._support.docstrings import documented
from .._support.options import check_integer, check_number
from .._support.typing import Array
from .._workflow.forecast import forecast
from ._canvas import axes, legend, line, plottable, titled
from ._models import find_series, fitted_model, observed, series_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def plot_forecast(
    model: Any,
    horizon: int,
    *,
    series: Any = None,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    n_history: int = 60,
    covariates: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the last periods of a series, its median forecast and a fan of intervals.

    For a probit it draws the presences and the forecast probability instead.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        What forecasts.
    {horizon}
    {series}
    levels : sequence of float, default=(0.5, 0.8, 0.95)
        The probability inside each interval.
    n_history : int, default=60
        How many past periods to draw.
    covariates : array-like, table or dict of them, optional
        As in :func:`sktime_bin.forecast`.
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
    >>> ax = sb.plotting.plot_forecast(model, 8, levels=[0.5, 0.9])
    """
    final, fitted = fitted_model(model, "forecast_quantiles", "sktime_bin estimator")
    layout = fitted.layout
    cell = find_series(layout, series)
    recent = slice(-check_integer("n_history", n_history, 1), None)
    widths = {check_number("Each of levels", level, 0, 1) for level in np.ravel(levels).tolist()}
    bands = {width: (0.5 - width / 2, 0.5 + width / 2) for width in sorted(widths, reverse=True)}
    binary = hasattr(final, "predict_joint")
    quantiles = [] if binary else [0.5, *(end for band in bands.values() for end in band)]
    table = forecast(model, horizon, quantiles=quantiles, covariates=covariates)
    first_row = int(np.ravel_multi_index(cell, layout.shape)) if cell else 0
    table = table.iloc[first_row :: math.prod(layout.shape)]
    times, future = _times(fitted, table.index.get_level_values(0))
    times = times[recent]
    values = observed(fitted, cell)[recent]

    ax = axes(ax)
    if binary:
        handles = [
            line(ax, times, values, color="black", marker="o", markersize=4, linestyle="none"),
            line(ax, future, table["forecast"].to_numpy(), color="C0", marker=".", linewidth=1.5),
        ]
        ax.set_yticks([0, 0.25, 0.5, 0.75, 1])
        ax.update_datalim([(0, 0), (0, 1)], updatex=False)
        legend(ax, handles, ["observed", "probability"])
        return titled(ax, "Forecast", "", series_name(layout, cell))

    handles = [line(ax, times, values, color="black")]
    curves = {level: table[level].to_numpy() for level in quantiles}
    if len(values) and not np.isnan(values[-1]):  # The fan opens from the last value.
        future = np.append(times[-1], future)
        curves = {level: np.append(values[-1], curve) for level, curve in curves.items()}
    handles.append(line(ax, future, curves[0.5], color="C0", linewidth=1.5, zorder=3))
    for position, (low, high) in enumerate(bands.values()):
        opacity = 0.15 + 0.3 * position / len(bands)
        handles.append(_band(ax, future, curves[low], curves[high], opacity))
    legend(ax, handles, ["observed", "median", *(f"{100 * width:g}%" for width in bands)])
    return titled(ax, "Forecast", "", series_name(layout, cell))


def _times(fitted: ModelView, future: pd.Index) -> tuple[Array, Array]:
    """Put the history and the future on one axis: of positions, unless both have times."""
    if fitted.history is None:
        return plottable(future[:0]), plottable(future)
    past = fitted.history.labels(np.arange(len(fitted.history)))
    times = plottable(past.append(future))
    return times[: len(past)], times[len(past) :]


def _band(ax: "Axes", times: Array, low: Array, high: Array, opacity: float) -> Any:
    if len(times) == 1:
        return ax.vlines(times, low, high, color="C0", alpha=opacity, linewidth=8)
    return ax.fill_between(times, low, high, color="C0", alpha=opacity, linewidth=0)
