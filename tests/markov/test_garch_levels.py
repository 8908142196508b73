"""A GARCH model says so when it is given prices."""

import numpy as np
import pandas as pd
import pytest

import sktime_bin as sb
from sktime_bin.exceptions import DataWarning


@pytest.mark.parametrize("lags", [0, 1])
def test_only_the_series_of_prices_is_named(lags):
    returns = np.random.default_rng(0).normal(0.002, 0.03, 800)
    panel = pd.DataFrame({"returns": returns, "price": 100 * np.exp(returns.cumsum())})
    with pytest.warns(DataWarning, match="^price looks like a level"):
        sb.MarkovSwitchingGARCH(1, lags=lags).fit(panel)
