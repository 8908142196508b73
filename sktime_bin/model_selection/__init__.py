"""Rolling windows, backtests and tests of equal forecast accuracy."""

from ._backtest import BacktestResult, backtest
from ._diebold_mariano import DieboldMarianoResult, diebold_mariano
from ._split import RollingWindowSplit

__all__ = [
    "BacktestResult",
    "DieboldMarianoResult",
    "RollingWindowSplit",
    "backtest",
    "diebold_mariano",
]
