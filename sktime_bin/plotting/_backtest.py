"""Backtests over time: their errors, and outcomes against value at risk."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._panel.labels import label_text, read
from .._panel.layout import Layout
from .._support.docstrings import documented
from .._support.options import check_choice, check_quantiles
from ..model_selection import BacktestResult
from ..model_selection._result import level_position
from ..model_selection._violations import violated
from ._canvas import axes, legend, line, plottable, titled
from ._models import find_series, series_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 100  # More periods than this are drawn as a bare line.


@documented
def plot_backtest(
    results: BacktestResult | Mapping[Any, BacktestResult],
    *,
    measure: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the error by period of one backtest, or of several.

    Parameters
    ----------
    results : BacktestResult, or dict from name to BacktestResult
        A line for each.
    measure : str, optional
        A column of :meth:`~sktime_bin.model_selection.BacktestResult.by_period`. By default
        ``"mae"``, and for probabilities ``"brier_score"``.
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    {a backtest}
    >>> ax = sb.plotting.plot_backtest({"AR(1)": result})
    """
    named = results if isinstance(results, Mapping) else {"model": results}
    if not named or not all(isinstance(result, BacktestResult) for result in named.values()):
        raise TypeError("plot_backtest takes a result of backtest, or a dict of them.")
    tables = [result.by_period() for result in named.values()]
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    if measure is None:
        measure = "brier_score" if "brier_score" in shared else "mae"
    check_choice("measure", measure, shared)
    ax = axes(ax)
    handles = []
    for table in tables:
        dots = {"marker": "."} if len(table) <= _MOST_DOTS else {}
        handles.append(line(ax, plottable(table.index), table[measure].to_numpy(), **dots))
    if isinstance(results, Mapping):
        legend(ax, handles, [label_text(name) for name in named])
    return titled(ax, "Backtest errors", "", measure.replace("_", " "))


@documented
def plot_violations(
    result: BacktestResult,
    *,
    series: Any = None,
    quantiles: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a backtest's outcomes against its quantiles, and mark the violations.

    The legend counts each quantile's violations, beside the number expected.

    Parameters
    ----------
    result : BacktestResult
        From ``backtest(..., quantiles=...)``.
    {series}
    quantiles : float or sequence of float, optional
        Which of the backtest's levels to draw. By default all.
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    {a backtest}
    >>> ax = sb.plotting.plot_violations(result, quantiles=0.1)
    """
    if not isinstance(result, BacktestResult):
        raise TypeError(
            "plot_violations takes one result of backtest. Of several horizons, choose one, as in "
            "results[10]."
        )
    if result.quantiles is None:
        raise ValueError("plot_violations needs quantile forecasts: pass quantiles= to backtest.")
    levels = result.quantiles.get_index(result.quantiles.dims[0])
    chosen = levels if quantiles is None else check_quantiles(quantiles)
    positions = [level_position(levels, level) for level in chosen]
    outcomes = read(result.actual, "result")
    layout = Layout.of(outcomes, outcomes)
    cell = find_series(layout, series)
    actual = np.moveaxis(outcomes.values, 0, -1)[cell]
    times = plottable(result.actual.get_index(result.actual.dims[0]))

    ax = axes(ax)
    handles = [line(ax, times, actual, color="0.55", linewidth=0.6)]
    labels = ["outcome"]
    # The rarest violations are marked last, so they lie on top.
    positions.sort(key=lambda position: abs(levels[position] - 0.5))
    for colour, position in enumerate(positions):
        level = levels[position]
        limit = np.moveaxis(result.quantiles.values[position], 0, -1)[cell]
        excess = actual - limit
        passed, rate = violated(excess, level)
        expected = rate * np.count_nonzero(~np.isnan(excess))
        handles.append(line(ax, times, limit, color=f"C{colour}"))
        ax.plot(times[passed], actual[passed], "o", color=f"C{colour}", markersize=3, zorder=3)
        labels.append(f"{100 * level:g}%: passed {passed.sum()}, expected {expected:.1f}")
    legend(ax, handles, labels)
    ahead = "" if result.horizon == 1 else f", {result.horizon} periods ahead"
    return titled(ax, f"Value at risk{ahead}", "", series_name(layout, cell))
