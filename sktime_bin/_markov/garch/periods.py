"""Which periods of a series have a shock that can be worked out."""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..series import Series, complete, with_lags
from .settings import Settings


class Periods(NamedTuple):
    """Flags of each period."""

    opening: Array  # Conditioned on: up to a segment's first value, or its first lags.
    explained: Array  # It has its value and its covariates.
    has_shock: Array  # It has its lags too.
    held: Array  # An opening value without a shock, which leaves the variances where they start.
    informs: Array  # Its value tells of its regime.

    @classmethod
    def of(cls, settings: Settings, series: Series) -> "Periods":
        seen = ~np.isnan(series.values[0])
        now = np.arange(len(seen))
        began = np.maximum.accumulate(now * series.resets())
        opening = (now < began + max(settings.reach, 1)) | (began == 0)
        explained = seen & complete(series.covariates) if settings.n_covariates else seen
        has_shock = with_lags(explained, seen, settings.lags)
        if settings.lags:
            has_shock &= ~opening
        informs = explained & series.target[0] & ~opening
        if settings.n_drivers:
            informs &= complete(series.drivers)
        return cls(opening, explained, has_shock, opening & seen & ~has_shock, informs)

    def usable(self, missing_lags: str) -> Array:
        """Say which periods enter the likelihood."""
        return self.informs if missing_lags == "fill" else self.informs & self.has_shock

    def after_a_gap(self, reset: Array) -> Array:
        """Flag the periods of each segment from its first missing shock on."""
        n_missing = np.cumsum(~(self.has_shock | self.held))
        return np.asarray(n_missing > np.maximum.accumulate(n_missing * reset))
