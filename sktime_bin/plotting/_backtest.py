"""The errors of backtests over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._panel.labels import label_text
from .._support.options import check_choice
from ..model_selection import BacktestResult
from ._canvas import axes, legend, line, plottable, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 100  # More periods than this are drawn as a bare line.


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
    ax = axes(ax)
    handles = []
    for table in tables:
        dots = {"marker": "."} if len(table) <= _MOST_DOTS else {}
        handles.append(line(ax, plottable(table.index), table[measure].to_numpy(), **dots))
    if isinstance(results, Mapping):
        legend(ax, handles, [label_text(name) for name in named])
    return titled(ax, "Backtest errors", "", measure.replace("_", " "))
