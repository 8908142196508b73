"""The regressors of ``half_lives``: Φ⁻¹ of the weighted share of past periods with a presence.

    share = (presences + ½ · overall) / (periods + ½)
    overall = (Σ_units presences + ½) / (Σ_units periods + 1)

Presences and periods are counted with weights that halve every half-life. A missing period
leaves both counts as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._numerics.jit import kernel
from .._support.limits import check_cells
from .._support.typing import Array

PRIOR_PERIODS = 0.5  # A unit starts from this many observations at the overall share.
SHARE_MARGIN = 1e-9  # Shares stay this far inside (0, 1).


class Counts(NamedTuple):
    """What is known before each period, as ``(half-life, period, unit, outcome)``."""

    presences: Array
    periods: Array
    overall: Array  # With a unit axis of length 1.

    @classmethod
    def of(cls, values: Array, first: Array, half_lives: tuple[float, ...]) -> "Counts":
        """Count along ``values``, afresh in each period marked ``first``."""
        check_cells(half_lives=len(half_lives), cells=values.size)
        if not half_lives:
            nothing = np.empty((0, *values.shape))
            return cls(nothing, nothing, nothing[:, :, :1])
        flat = values.reshape(len(values), -1)
        counts = _count(flat, first, decay_rates(half_lives))
        presences, periods = counts.reshape(2, len(half_lives), *values.shape)
        overall = (presences.sum(axis=2) + 0.5) / (periods.sum(axis=2) + 1)
        return cls(presences, periods, overall[:, :, None])

    def in_periods(self, periods: Array | slice) -> "Counts":
        return Counts(*(part[:, periods] for part in self))

    def in_rows(self, period: Array, unit: Array) -> "Counts":
        """Return the counts of single rows, as ``(half-life, row, outcome)``."""
        return Counts(
            self.presences[:, period, unit],
            self.periods[:, period, unit],
            self.overall[:, period, 0],
        )

    def after(self, value: float, half_lives: tuple[float, ...]) -> "Counts":
        """Return the counts of single rows, had their missing last period been ``value``."""
        decay = decay_rates(half_lives)[:, None, None]
        return Counts(decay * self.presences + value, decay * self.periods + 1, self.overall)

    def regressors(self) -> Array:
        share = self.presences + PRIOR_PERIODS * self.overall
        share /= self.periods + PRIOR_PERIODS
        np.clip(share, SHARE_MARGIN, 1 - SHARE_MARGIN, out=share)
        return np.asarray(ndtri(share, out=share))

    def effect(self, smoothed_coef: Array) -> Array:
        """Return the regressors' part of the linear index."""
        return np.asarray(np.einsum("h...k,kh->...k", self.regressors(), smoothed_coef))


def decay_rates(half_lives: tuple[float, ...]) -> Array:
    """Return what is left of a weight after one period."""
    return np.array([0.5 ** (1 / half_life) for half_life in half_lives], dtype=float)


@kernel
def _count(values: Array, first: Array, decay: Array) -> Array:
    n_periods, n_series = values.shape
    counts = np.zeros((2, len(decay), n_periods, n_series))
    for h in range(len(decay)):
        presences = counts[0, h]
        periods = counts[1, h]
        for t in range(1, n_periods):
            if first[t]:
                continue
            for i in range(n_series):
                value = values[t - 1, i]
                if value == value:
                    presences[t, i] = decay[h] * presences[t - 1, i] + value
                    periods[t, i] = decay[h] * periods[t - 1, i] + 1.0
                else:
                    presences[t, i] = presences[t - 1, i]
                    periods[t, i] = periods[t - 1, i]
    return counts
