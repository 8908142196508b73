"""The warning for prices given where returns are meant."""

import numpy as np

from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline, observed_mean
from ..._support.warn import warn
from ...exceptions import DataWarning

_PERSISTENT = 0.8  # A first autocorrelation that no series of returns has.
_UNIT_ROOT = 20  # Dickey and Fuller's n(1 - ρ) passes this in about 1% of random walks.


def warn_of_levels(timeline: Timeline, layout: Layout, has_lags: bool) -> None:
    """Name the series that wander as prices do. A mean with lags suits all but a unit root."""
    values = timeline.values.reshape(len(timeline.first), -1)
    rows = timeline.rows
    with np.errstate(all="ignore"):
        variance = observed_mean((values - observed_mean(values)) ** 2)
        reversion = observed_mean((values[rows] - values[rows - 1]) ** 2) / (2 * variance)  # 1 - ρ
    is_level = reversion < 1 - _PERSISTENT
    if has_lags:
        is_level &= reversion * (~np.isnan(values)).sum(axis=0) < _UNIT_ROOT
    if is_level.any():
        message = (
            f"{name_some(layout.series_names(np.flatnonzero(is_level)))} looks like a level, such "
            "as a price: each value is close to the one before. A GARCH model describes changes, "
            "so fit returns, such as 100 * np.diff(np.log(price))."
        )
        warn(message, DataWarning)
