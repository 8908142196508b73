"""Exponentially weighted means of each series' past, skipping gaps.

    mean_t = Σ_s d^(t - s) y_s / Σ_s d^(t - s),   d = 0.5^(1 / half-life),

over the observed periods s <= t of the segment that are a whole number of seasons before t.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .jit import kernel
from .pointers import row


@kernel
def _smooth(
    values: Array, age: Array, decay: float, season: int, mean: Array, weight: Array
) -> None:
    for t in range(len(values)):
        continues = age[t] >= season
        now = t % len(weight)
        before = (t - season) % len(weight)
        for cell in range(values.shape[1]):
            level = mean[t - season, cell] if continues else math.nan
            total = decay * weight[before, cell] if continues else 0.0
            value = values[t, cell]
            if not math.isnan(value):
                total += 1.0
                level = value if math.isnan(level) else level + (value - level) / total
            mean[t, cell] = level
            weight[now, cell] = total


@kernel
def _take_in(before: Array, values: Array, weight: Array, mean: Array) -> None:
    for path in range(len(values)):
        old = row(before, path if len(before) > 1 else 0, 0)
        total = row(weight, path if len(weight) > 1 else 0, 0)
        value, new = row(values, path, 0), row(mean, path, 0)
        for cell in range(values.shape[1]):
            new[cell] = old[cell] + (value[cell] - old[cell]) / total[cell]


class RunningMean(NamedTuple):
    """A weighted mean, NaN before the first observation, with the sum of its weights."""

    mean: Array
    weight: Array
    decay: float

    def after(self, values: Array, skipped: Array | None = None) -> "RunningMean":
        """Take in one more period of each path, but for the cells that ``skipped`` marks.

        Nothing may be NaN. The mean and the weight may each be one for all paths.
        """
        weight = divisor = self.decay * self.weight + 1.0
        if skipped is not None:
            divisor = np.where(skipped, np.inf, weight)
            weight = weight - skipped
        mean = np.empty(values.shape)
        n = mean[0].size
        _take_in(*(array.reshape(-1, n) for array in (self.mean, values, divisor, mean)))
        return RunningMean(mean, weight, self.decay)


def running_mean(
    values: Array, age: Array, half_life: float, season: int = 1, *, all_weights: bool = False
) -> RunningMean:
    """Smooth (period, cell) values; ``age`` counts the periods since each one's segment began.

    Without ``all_weights`` the weights are scratch space, one season long.
    """
    decay = 0.5 ** (season / half_life)
    mean = np.empty(values.shape)
    weight = np.zeros((len(values) if all_weights else min(season, len(values)), values.shape[1]))
    _smooth(values, age, decay, season, mean, weight)
    return RunningMean(mean, weight, decay)


def next_seasonal_mean(
    values: Array, age: Array, half_life: float, season: int, usual: Array
) -> Array:
    """Return the mean for the phase of each period's successor; ``usual`` until it is seen."""
    by_phase = running_mean(values, age, half_life, season).mean
    result = usual.copy()
    earlier = by_phase[: max(len(values) - season + 1, 0)]
    known = (age[season - 1 :, None] >= season - 1) & ~np.isnan(earlier)
    np.copyto(result[season - 1 :], earlier, where=known)
    return result
