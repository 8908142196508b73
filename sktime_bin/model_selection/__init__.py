"""Rolling windows, backtests, information criteria, and tests of accuracy and of regimes."""

from ._backtest import backtest
from ._criteria import information_criteria
from ._diebold_mariano import DieboldMarianoResult, diebold_mariano
from ._regime_test import RegimeTestResult, regime_test
from ._result import BacktestResult
from ._split import RollingWindowSplit

__all__ = [
    "BacktestResult",
    "DieboldMarianoResult",
    "RegimeTestResult",
    "RollingWindowSplit",
    "backtest",
    "diebold_mariano",
    "information_criteria",
    "regime_test",
]
