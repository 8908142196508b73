"""A model's quantile residuals against what they would be if it were right."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._panel.timeline import observed_mean
from .._support.options import check_integer
from .._support.typing import Array
from ._canvas import grid_of_axes, legend, titled
from ._models import find_series, fitted_model, series_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (11.0, 3.6)
_N_BINS = 10
_LONGEST_LAG = 60  # By default. It passes a year of weeks.
_MOST_DOTS = 400
_FEWEST_RESIDUALS = 3
_REFERENCE: dict[str, Any] = {"color": "0.3", "linewidth": 0.8}


def plot_diagnostics(
    model: Any, *, series: Any = None, lags: int | None = None, ax: Any = None
) -> Any:
    """Draw the calibration, autocorrelation and normal quantile plot of the quantile residuals.

    Under a true model the bars are level, the autocorrelations lie in their 95% band, and the dots
    follow the line. Bars that rise at both ends show bands that are too narrow. A missing season
    shows as autocorrelation at its length, a missing change of level as autocorrelation that dies
    out slowly, and a missing change of variance as that of the squares.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        Any of the five models.
    series : label or pair of labels, optional
        One series. By default all are pooled, and the band allows for their moving together.
    lags : int, optional
        The longest lag. By default a third of the periods, up to 60.
    ax : sequence of three Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    ndarray of three Axes
        Calibration, autocorrelation and quantile plot.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> from sktime_bin.plotting import plot_diagnostics
    >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
    >>> [panel.get_title() for panel in plot_diagnostics(model)]
    ['Calibration', 'Autocorrelation', 'Normal quantile plot']
    """
    model, fitted = fitted_model(model, "residuals", "probability model")
    scores = model.residuals("quantile")
    name = "residual"
    if series is not None:
        cell = find_series(fitted.layout, series)
        scores = scores[:, *cell]
        name = f"residual {series_name(fitted.layout, cell)}"
    scores = scores.reshape(len(scores), -1)
    seen = np.sort(scores[~np.isnan(scores)])
    if len(seen) < _FEWEST_RESIDUALS:
        raise ValueError(f"There are only {len(seen)} residuals, too few to draw.")
    longest = min(max(len(scores) // 3, 1), _LONGEST_LAG)
    if lags is not None:
        longest = check_integer("lags", lags, 1, len(scores) - 1)
    if ax is not None and np.size(ax) != 3:
        raise ValueError(f"ax must hold three axes, one for each panel, got {np.size(ax)}.")
    panels = grid_of_axes(ax, (1, 3), _SIZE)[0]
    _draw_calibration(panels[0], seen)
    _draw_autocorrelation(panels[1], scores, longest)
    _draw_quantiles(panels[2], seen, name)
    return panels


def _draw_calibration(ax: "Axes", scores: Array) -> None:
    counts, edges = np.histogram(ndtr(scores), _N_BINS, (0.0, 1.0))
    ax.bar(edges[:-1], counts / len(scores), 1 / _N_BINS, align="edge", edgecolor="white")
    ax.axhline(1 / _N_BINS, **_REFERENCE)
    titled(ax, "Calibration", "forecast probability of a lower value", "share of outcomes")


def _draw_autocorrelation(ax: "Axes", scores: Array, longest: int) -> None:
    lags = np.arange(1, longest + 1)
    found, std_error = _autocorrelations(scores, lags)
    margin = ndtri(0.975) * np.median(std_error)
    ax.axhspan(-margin, margin, color="0.88", linewidth=0)
    ax.axhline(0, **_REFERENCE)
    bars = ax.bar(lags, found, 0.6)
    (dots,) = ax.plot(lags, _autocorrelations(scores**2, lags)[0], ".", color="C1", markersize=4)
    ax.locator_params(axis="x", integer=True)
    legend(ax, [bars, dots], ["residuals", "their squares"])
    titled(ax, "Autocorrelation", "lag", "")


def _autocorrelations(values: Array, lags: Array) -> tuple[Array, Array]:
    """Pool (period, series) values. The standard errors are clustered by period."""
    centred = np.nan_to_num(values - observed_mean(values.ravel()))
    total = max(np.vdot(centred, centred), 1e-300)
    by_period = [np.vecdot(centred[lag:], centred[:-lag]) / total for lag in lags]
    sums = np.array([products.sum() for products in by_period])
    return sums, np.array([products.std() * np.sqrt(len(products)) for products in by_period])


def _draw_quantiles(ax: "Axes", ordered: Array, name: str) -> None:
    """Of very many residuals, draw those at even steps along the normal axis."""
    n = len(ordered)
    ranks = np.arange(n)
    if n > _MOST_DOTS:
        evenly = np.linspace(-1, 1, _MOST_DOTS) * ndtri(1 - 0.5 / n)
        ranks = np.unique((n * ndtr(evenly)).astype(int))
    expected = ndtri((ranks + 0.5) / n)
    ax.plot(expected, ordered[ranks], ".", markersize=4)
    ax.axline((0, 0), slope=1, **_REFERENCE)
    titled(ax, "Normal quantile plot", "normal quantile", name)
