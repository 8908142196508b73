"""A series shaded by its hidden regime."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._panel.labels import label_text
from .._panel.layout import Layout
from .._support.typing import Array
from ._canvas import axes, legend, line, plottable, titled
from ._models import find_series, fitted_model, observed, series_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
_SHADES = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#999999")
_LINES = ("black", "#B2182B", "#2166AC", "#1B7837", "#762A83", "#8C510A")
_DASHES = ("-", "--", ":")


def plot_regimes(
    model: Any, *, series: Any = None, kind: str = "smoothed", ax: "Axes | None" = None
) -> "Axes":
    """Draw the history of a Markov-switching model, shaded by its most probable regime.

    Parameters
    ----------
    model : fitted Markov-switching estimator, Pipeline or search
    series : label or pair of labels, optional
        Which series, if the panel has several. Where the outcomes of a unit share a chain, naming
        only the unit draws them all.
    kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
        As in ``regime_probabilities``. Periods without data are not shaded.
    ax : matplotlib Axes, optional
    """
    model, fitted = fitted_model(model, "regime_probabilities", "Markov-switching model")
    layout = fitted.layout
    probabilities = model.regime_probabilities(kind=kind)
    n_chain_axes = probabilities.ndim - 2
    cell = _series_or_unit(layout, series, n_chain_axes)
    probabilities = probabilities[(slice(None), *cell[:n_chain_axes])]
    assert fitted.history is not None
    rows = fitted.history.timeline.rows
    times = plottable(fitted.history_labels())[rows]
    values = observed(fitted, cell)[rows].reshape(len(rows), -1)

    ax = axes(ax)
    likeliest = np.where(np.isnan(values).all(axis=1), -1, probabilities.argmax(axis=1))
    regimes = range(probabilities.shape[1])
    handles = [_shade(ax, times, likeliest == regime, regime) for regime in regimes]
    labels = [f"regime {regime}" for regime in regimes]
    for position, own in enumerate(values.T):
        turn, colour = divmod(position, len(_LINES))
        width = 1 if len(times) < 1000 else 0.5
        dashes = _DASHES[turn % len(_DASHES)]
        drawn = line(ax, times, own, color=_LINES[colour], linestyle=dashes, linewidth=width)
        if values.shape[1] > 1:
            handles.append(drawn)
            labels.append(label_text(layout.axis_labels(len(cell))[position]))
    ax.margins(x=0)
    legend(ax, handles, labels)
    return titled(ax, f"Most probable regime ({kind})", "", series_name(layout, cell))


def _series_or_unit(layout: Layout, series: Any, n_chain_axes: int) -> tuple[int, ...]:
    if n_chain_axes < len(layout.shape):
        try:
            return find_series(layout, series, n_chain_axes)
        except ValueError:
            pass
    return find_series(layout, series)


def _shade(ax: "Axes", times: Array, shaded: Array, regime: int) -> Any:
    """Fill the height of the axes over the marked periods, halfway to their neighbours."""
    half = np.diff(times) / 2 if len(times) > 1 else times - times
    middles = times[:-1] + half[: len(times) - 1]
    edges = np.concatenate([times[:1] - half[:1], middles, times[-1:] + half[-1:]])
    return ax.fill_between(
        edges,
        0,
        np.append(shaded, False).astype(float),
        transform=ax.get_xaxis_transform(),
        step="post",
        color=regime_colour(regime),
        alpha=0.35,
        linewidth=0,
    )


def regime_colour(regime: int) -> str:
    return _SHADES[regime % len(_SHADES)]
