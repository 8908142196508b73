"""Figures for fitted models and backtests. Each takes an optional ``ax`` and returns the axes.

matplotlib is needed only when one is called. Labels are drawn as they are, never as mathematics.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._core.composite import unwrap
from ._core.summary import check_level
from ._panel.labels import label_text
from ._probit.report import outcome_names
from ._support.options import check_choice, check_integer, check_number
from ._support.typing import Array
from .model_selection import BacktestResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "plot_backtest",
    "plot_correlations",
    "plot_edge_coefficients",
    "plot_forecast",
    "plot_interactions",
    "plot_regimes",
]

_MOST_TICKS = 40


def plot_regimes(
    model: Any, *, series: Any = None, kind: str = "smoothed", ax: "Axes | None" = None
) -> "Axes":
    """Draw a series of a MarkovSwitchingAR's history, shaded by its most probable regime.

    ``series`` is a label, or a pair of them, if the panel has several. ``kind`` is as in
    ``regime_probabilities``.
    """
    model = _fitted(model, "regime_probabilities", "MarkovSwitchingAR")
    cell, name = _series(model, series)
    probabilities = model.regime_probabilities(kind=kind)[(slice(None), *cell)]
    times, values = (own[model._reader().history.timeline.rows] for own in _history(model, cell))
    ax = _axes(ax)
    half = np.diff(times) / 2 if len(times) > 1 else times * 0
    edges = np.concatenate(
        [times[:1] - half[:1], times[:-1] + half[: len(times) - 1], times[-1:] + half[-1:]]
    )
    likeliest, handles = probabilities.argmax(axis=1), []
    for regime in range(probabilities.shape[1]):
        height = np.append(likeliest == regime, False).astype(float)
        style: dict[str, Any] = {
            "step": "post",
            "color": f"C{(regime + 1) % 10}",
            "alpha": 0.25,
            "linewidth": 0,
        }
        handles.append(
            ax.fill_between(edges, 0, height, transform=ax.get_xaxis_transform(), **style)
        )
    ax.plot(times, values, color="black", linewidth=1)
    ax.margins(x=0)
    _legend(ax, handles, [f"regime {regime}" for regime in range(len(handles))])
    return _titled(ax, f"Most probable regime ({kind})", "", name)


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
    """Draw the last ``n_history`` periods of a series and a fan of forecast intervals."""
    model = _fitted(model, "forecast_quantiles", "MarkovSwitchingAR or CensoredNetworkAR")
    cell, name = _series(model, series)
    widths = sorted((check_number("Each of levels", level, 0, 1) for level in levels), reverse=True)
    probabilities = [0.5, *(0.5 + side * width / 2 for width in widths for side in (-1, 1))]
    quantiles = model.forecast_quantiles(horizon, probabilities, covariates=covariates)[
        (..., *cell)
    ]
    times, values = _history(model, cell)
    future, start = _following(times, horizon), -check_integer("n_history", n_history, 1)
    ax = _axes(ax)
    handles: list[Any] = list(ax.plot(times[start:], values[start:], color="black", linewidth=1))
    if len(times) and not np.isnan(values[-1]):
        future, quantiles = (
            np.append(times[-1], future),
            np.insert(quantiles, 0, values[-1], axis=1),
        )
    handles += ax.plot(future, quantiles[0], color="C0", zorder=3)
    for i, (low, high) in enumerate(zip(quantiles[1::2], quantiles[2::2], strict=True)):
        handles.append(
            ax.fill_between(
                future, low, high, color="C0", alpha=0.15 + 0.3 * i / len(widths), linewidth=0
            )
        )
    _legend(ax, handles, ["observed", "median", *(f"{100 * width:g}%" for width in widths)])
    return _titled(ax, "Forecast", "", name)


def plot_interactions(
    model: Any,
    *,
    lag: int | None = None,
    level: float = 0.95,
    covariance: str = "sandwich",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a probit's effects of each outcome's lag on each outcome; dots mark significance.

    ``lag`` defaults to the model's first.
    """
    model = _fitted(model, "predict_joint", "DynamicMultivariateProbit")
    lags, names = model._spec_["lags"], outcome_names(model._layout)
    lag = lags[0] if lag is None and lags else lag
    if lag not in lags:
        raise ValueError(f"lag must be one of the model's lags {list(lags)}, got {lag!r}.")
    marks = _significant(model, [f"{name}[t-{lag}]" for name in names], level, covariance)
    ax = _heatmap(
        _axes(ax), model.ar_coef_[lags.index(lag)], marks, names, names, "probit coefficient"
    )
    return _titled(
        ax,
        _with_level("Interactions", marks, level),
        f"present {lag} period{'s' * (lag != 1)} ago",
        "effect on",
    )


def plot_correlations(
    model: Any, *, level: float = 0.95, covariance: str = "sandwich", ax: "Axes | None" = None
) -> "Axes":
    """Draw a probit's error correlations; dots mark significance."""
    model = _fitted(model, "predict_joint", "DynamicMultivariateProbit")
    names = outcome_names(model._layout)
    marks = _significant(model, [f"corr[{name}]" for name in names], level, covariance)
    marks = None if marks is None else marks | marks.T
    matrix = (
        model.pairwise_correlation_ if model._spec_["method"] == "two_step" else model.correlation_
    )
    matrix = np.where(np.eye(len(names), dtype=bool), np.nan, matrix)
    ax = _heatmap(_axes(ax), matrix, marks, names, names, "correlation", limit=1.0)
    return _titled(ax, _with_level("Correlations", marks, level), "", "")


def plot_edge_coefficients(
    model: Any, parameter: str | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Draw one coefficient of a CensoredNetworkAR for every edge; dots mark significance.

    ``parameter`` is a name from ``summary``; by default the first peer term, else the first slope.
    """
    model = _fitted(model, "stability", "CensoredNetworkAR")
    network, layout = model._network, model._layout
    names = network.names(layout)
    default = 1 + len(network.lags) if network.n_peer_terms else min(1, len(names) - 1)
    parameter = check_choice("parameter", names[default] if parameter is None else parameter, names)
    column, marks = names.index(parameter), None
    if model._n_train_:
        p_value = model.summary()["p_value"].to_numpy().reshape(len(network.edges), -1)[:, column]
        marks = network.spread(p_value < 1 - check_level(level), False).reshape(layout.grid)
    matrix = network.spread(model._coef()[:, column], np.nan).reshape(layout.grid)
    ticks = [
        [label_text(label) for label in layout.axis_labels(axis)]
        for axis in range(len(layout.shape))
    ]
    if len(ticks) < 2:
        matrix, marks, ticks = (
            matrix.reshape(1, -1),
            None if marks is None else marks.reshape(1, -1),
            [[""], *(ticks or [["y"]])],
        )
    ax = _heatmap(_axes(ax), matrix, marks, ticks[0], ticks[1], "coefficient")
    sender, receiver = (None, None, *layout.dims)[-2:]
    return _titled(
        ax,
        _with_level(parameter, marks, level),
        str(receiver or "receiver"),
        str(sender or "sender"),
    )


def plot_backtest(
    results: BacktestResult | Mapping[Any, BacktestResult],
    *,
    measure: str = "mae",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the error by period of one backtest, or of several given as ``{name: result}``.

    ``measure`` is a column of ``BacktestResult.by_period``.
    """
    named = results if isinstance(results, Mapping) else {"model": results}
    if not named or not all(isinstance(result, BacktestResult) for result in named.values()):
        raise TypeError("plot_backtest takes a result of backtest, or a dict of them.")
    tables = [result.by_period() for result in named.values()]
    check_choice("measure", measure, list(tables[0].columns))
    ax = _axes(ax)
    handles = [
        ax.plot(_plottable(table.index), table[measure], marker=".", linewidth=1)[0]
        for table in tables
    ]
    if isinstance(results, Mapping):
        _legend(ax, handles, [label_text(name) for name in named])
    return _titled(ax, "Backtest errors", "", measure.replace("_", " "))


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install it, or the 'plot' extra of sktime_bin."
        ) from error
    return plt.subplots(layout="constrained")[1]


def _fitted(estimator: Any, method: str, wanted: str) -> Any:
    model = unwrap(estimator)[0]
    if not hasattr(model, method):
        raise TypeError(f"This plot needs a {wanted}, got {type(model).__name__}.")
    model._check_fitted()
    return model


def _series(model: Any, series: Any) -> tuple[tuple[int, ...], str]:
    """Find one series by its labels; positions are the labels of an unlabelled axis."""
    layout = model._layout
    axes = [layout.axis_labels(axis) for axis in range(len(layout.shape))]
    if series is None and all(len(labels) == 1 for labels in axes):
        return (0,) * len(axes), " / ".join(label_text(own[0]) for own in layout.labels if own)
    given = list(series) if isinstance(series, tuple | list) and len(axes) > 1 else [series]
    if len(given) != len(axes) or any(
        label not in own for label, own in zip(given, axes, strict=True)
    ):
        example = tuple(own[-1] for own in axes) if len(axes) > 1 else axes[0][-1] if axes else None
        raise ValueError(
            f"series={series!r} is not in the panel; name one, such as series={example!r}."
        )
    cell = tuple(own.index(label) for label, own in zip(given, axes, strict=True))
    return cell, " / ".join(map(label_text, given))


def _plottable(times: Any) -> Array:
    """Return dates or numbers as they are, and positions for any other labels."""
    index = pd.Index(times)
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray(index.tz_localize(None))
    return (
        np.asarray(index, dtype=float)
        if index.dtype.kind in "iuf"
        else np.arange(float(len(index)))
    )


def _history(model: Any, cell: tuple[int, ...]) -> tuple[Array, Array]:
    if model._reader().history is None:
        return np.empty(0), np.empty(0)
    values = model._reader().history.timeline.targets.reshape(-1, *model._layout.shape)[
        (slice(None), *cell)
    ]
    return _plottable(range(len(values)) if model._times_ is None else model._times_), values


def _following(times: Array, count: int) -> Array:
    if len(times) < 2:
        return np.arange(float(count))
    recent = times[-20:]
    for freq in ("D", "B", "MS", "ME", "QS", "QE", "YS", "YE") if times.dtype.kind == "M" else ():
        grid = np.asarray(pd.date_range(recent[0], periods=len(recent) + count, freq=freq))
        if (grid[: len(recent)] == recent).all():
            return grid[len(recent) :]
    return np.asarray(
        times[-1] + np.sort(np.diff(recent))[len(recent) // 2 - 1] * np.arange(1, count + 1)
    )


def _significant(model: Any, columns: list[str], level: float, covariance: str) -> Array | None:
    """Return which (outcome, parameter) differ from zero; None if the model has no data."""
    if not model._n_train_:
        return None
    p_value = model.summary(covariance=covariance)["p_value"].to_dict()
    outcomes = dict.fromkeys(outcome for outcome, _ in p_value)
    return np.array(
        [[p_value.get((o, c), 1.0) for c in columns] for o in outcomes]
    ) < 1 - check_level(level)


def _with_level(title: str, marks: Array | None, level: float) -> str:
    return title if marks is None else f"{title} (dots: p < {1 - level:.2g})"


def _heatmap(
    ax: "Axes",
    matrix: Array,
    marks: Array | None,
    rows: list[str],
    columns: list[str],
    unit: str,
    limit: float | None = None,
) -> "Axes":
    limit = limit or float(np.nanmax(np.abs(matrix), initial=1e-12))
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set_facecolor("0.85")
    ax.figure.colorbar(image, ax=ax, label=unit, shrink=0.8)
    if marks is not None:
        row, column = np.nonzero(marks)
        size = min(22.0, 6000 / max(matrix.shape) ** 2)
        ax.scatter(column, row, s=size, color="black", edgecolors="white", linewidths=size / 40)
    for axis, labels, rotation in ((ax.xaxis, columns, 90), (ax.yaxis, rows, 0)):
        step = -(-len(labels) // _MOST_TICKS)
        size = 9 if len(labels) <= 20 else 6
        axis.set_ticks(
            range(0, len(labels), step),
            labels[::step],
            rotation=rotation,
            fontsize=size,
            parse_math=False,
        )
    return ax


def _legend(ax: "Axes", handles: list[Any], labels: list[str]) -> None:
    # matplotlib hides a label that starts with an underscore, so set the text afterwards.
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _titled(ax: "Axes", title: str, x_label: str, y_label: str) -> "Axes":
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return ax
