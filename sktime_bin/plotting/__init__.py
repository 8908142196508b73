"""Figures for fitted models and backtests. Each takes an optional ``ax`` and returns the axes.

matplotlib is needed only when one is called. Labels are drawn as they are, never as mathematics.
"""

from ._backtest import plot_backtest, plot_violations
from ._diagnostics import plot_diagnostics
from ._forecast import plot_forecast
from ._markov import plot_impulse_response, plot_regimes
from ._network import plot_edge_coefficients
from ._probit import plot_correlations, plot_effects, plot_interactions

__all__ = [
    "plot_backtest",
    "plot_correlations",
    "plot_diagnostics",
    "plot_edge_coefficients",
    "plot_effects",
    "plot_forecast",
    "plot_impulse_response",
    "plot_interactions",
    "plot_regimes",
    "plot_violations",
]
