"""Rolling windows, backtests, information criteria and tests of equal forecast accuracy."""

from ._backtest import backtest
from ._criteria import information_criteria
from ._diebold_mariano import DieboldMarianoResult, diebold_mariano
from ._result import BacktestResult
from ._split import RollingWindowSplit

__all__ = [
    "BacktestResult",
    "DieboldMarianoResult",
    "RollingWindowSplit",
    "backtest",
    "diebold_mariano",
    "information_criteria",
]
