"""The running mean: an exponentially weighted mean of each series' past.

    total_t  = Σ_s d^k y_s        d = 0.5^(season / half-life)
    weight_t = Σ_s d^k
    mean_t   = (total_t + prior_weight · prior) / (weight_t + prior_weight)

The sums run over the observed periods s <= t of the segment that lie a whole number of seasons
before t. Its uses differ in three arguments:

``gaps_age``
    If True, k counts the seasons from s to t, so what is known goes out of date during a gap. If
    False, it counts only the observed ones, so a gap changes nothing.
``prior``
    A series starts as if it had ``prior_weight`` observations of this value.
``season``
    With 1, every period counts. With 7, each weekday has a mean of its own.

``discounted_sum`` is the one step behind it, which a model's kernel may call too. The result is
held in one of two forms. ``RunningSums`` keeps the total, to which a prior or other series can be
added. ``RunningMean`` keeps the mean without a prior, which stays exact for a constant series and
survives a gap so long that both sums round to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.jit import kernel, scalar
from .._numerics.pointers import row
from .._support.typing import Array


def decay_rate(half_life: float, season: int = 1) -> float:
    """Return d: what is left of a weight after one season."""
    return float(0.5 ** (season / half_life))


def decay_rates(half_lives: tuple[float, ...]) -> Array:
    """Return what is left of a weight after one period, for each half-life."""
    return np.array([decay_rate(half_life) for half_life in half_lives], dtype=float)


@scalar
def discounted_sum(
    total: float, term: float, observed: bool, decay: float, gaps_age: bool
) -> float:
    """Return  d · total + term,  the sum one period later. For a sum of weights the term is 1.

    A period that was not observed adds nothing, and discounts the sum only if ``gaps_age``.
    """
    updated = decay * total + (term if observed else 0.0)
    return updated if observed or gaps_age else total


@scalar
def _updated_mean(mean: float, value: float, weight: float) -> float:
    """Return total / weight after one more value, given the weight that includes it."""
    return mean + (value - mean) / weight


class RunningSums(NamedTuple):
    """The two sums of a running mean, which are 0 before the first observation."""

    total: Array
    weight: Array

    def after(self, values: Array | float, decay: Array | float) -> "RunningSums":
        """Return the sums one period later. No value may be missing."""
        return RunningSums(decay * self.total + values, decay * self.weight + 1)

    def mean(self, prior: Array | float, prior_weight: float) -> Array:
        """Return the mean, drawn towards ``prior``."""
        mean = self.total + prior_weight * prior
        mean /= self.weight + prior_weight
        return mean


def sums_before(
    values: Array, first: Array, half_lives: tuple[float, ...], *, gaps_age: bool
) -> RunningSums:
    """Return the sums over the periods before each one, as ``(half-life, *values.shape)``.

    They start afresh in each period that is marked ``first``.
    """
    sums = np.zeros((2, len(half_lives), len(values), math.prod(values.shape[1:])))
    if half_lives:
        _fill_sums(values.reshape(sums.shape[2:]), first, decay_rates(half_lives), gaps_age, sums)
    return RunningSums(*sums.reshape(2, len(half_lives), *values.shape))


@kernel
def _fill_sums(values: Array, first: Array, decays: Array, gaps_age: bool, sums: Array) -> None:
    for h in range(len(decays)):
        decay, total, weight = decays[h], sums[0, h], sums[1, h]
        for t in range(1, len(values)):
            if first[t]:
                continue
            for i in range(values.shape[1]):
                value = values[t - 1, i]
                observed = not math.isnan(value)
                total[t, i] = discounted_sum(total[t - 1, i], value, observed, decay, gaps_age)
                weight[t, i] = discounted_sum(weight[t - 1, i], 1.0, observed, decay, gaps_age)


class RunningMean(NamedTuple):
    """A running mean whose gaps age it, with its weight. It is NaN before the first observation.

    The first axis of both arrays holds periods or paths.
    """

    mean: Array
    weight: Array
    decay: float

    def take(self, periods: Array | slice) -> "RunningMean":
        return RunningMean(self.mean[periods], self.weight[periods], self.decay)

    def sums(self) -> RunningSums:
        return RunningSums(_nan_to_zero(self.mean) * self.weight, self.weight)

    def after(self, values: Array, skipped: Array | None = None) -> "RunningMean":
        """Return the mean of each path one period later. ``skipped`` marks cells that are gaps.

        Nothing may be NaN. The mean and the weight may each be one for all paths.
        """
        weight = divisor = self.decay * self.weight + 1.0
        if skipped is not None:
            divisor = np.where(skipped, np.inf, weight)
            weight = weight - skipped
        mean = np.empty(values.shape)
        n = mean[0].size
        _step_paths(*(array.reshape(-1, n) for array in (self.mean, values, divisor, mean)))
        return RunningMean(mean, weight, self.decay)

    def after_gaps(self, values: Array) -> "RunningMean":
        """Do as :meth:`after`, where the values or the mean may hold NaN."""
        gap = np.isnan(values)
        if not (gap.any() or np.isnan(self.mean).any()):
            return self.after(values)
        later = self._replace(mean=_nan_to_zero(self.mean)).after(values)
        return RunningMean(np.where(gap, self.mean, later.mean), later.weight - gap, self.decay)


def _nan_to_zero(values: Array) -> Array:
    return np.where(np.isnan(values), 0.0, values)


@kernel
def _step_paths(before: Array, values: Array, weight: Array, mean: Array) -> None:
    for path in range(len(values)):
        old = row(before, path if len(before) > 1 else 0, 0)
        new_weight = row(weight, path if len(weight) > 1 else 0, 0)
        value, new = row(values, path, 0), row(mean, path, 0)
        for cell in range(values.shape[1]):
            new[cell] = _updated_mean(old[cell], value[cell], new_weight[cell])


def running_mean(
    values: Array, age: Array, half_life: float, season: int = 1, *, all_weights: bool = False
) -> RunningMean:
    """Return the mean up to and including each period of ``values``, in their shape.

    Without ``all_weights``, the weights are scratch space, one season long.
    """
    decay = decay_rate(half_life, season)
    n_weights = len(values) if all_weights else min(season, len(values))
    mean = np.empty(values.shape)
    weight = np.zeros((n_weights, *values.shape[1:]))
    n_cells = math.prod(values.shape[1:])
    flat_values, flat_mean = values.reshape(-1, n_cells), mean.reshape(-1, n_cells)
    _fill_means(flat_values, flat_mean, weight.reshape(-1, n_cells), age, decay, season)
    return RunningMean(mean, weight, decay)


@kernel
def _fill_means(
    values: Array, mean: Array, weight: Array, age: Array, decay: float, season: int
) -> None:
    for t in range(len(values)):
        continues = age[t] >= season
        now = t % len(weight)
        before = (t - season) % len(weight)
        for cell in range(values.shape[1]):
            level = mean[t - season, cell] if continues else math.nan
            old_weight = weight[before, cell] if continues else 0.0
            value = values[t, cell]
            observed = not math.isnan(value)
            new_weight = discounted_sum(old_weight, 1.0, observed, decay, gaps_age=True)
            if observed:
                level = value if math.isnan(level) else _updated_mean(level, value, new_weight)
            mean[t, cell] = level
            weight[now, cell] = new_weight


def next_seasonal_mean(
    values: Array, age: Array, half_life: float, season: int, usual: Array
) -> Array:
    """Return, in row t, the seasonal mean that forecasts period t + 1: that of t + 1 - season.

    Until that phase of the season has been observed, ``usual`` takes its place.
    """
    by_phase = running_mean(values, age, half_life, season).mean
    result = usual.copy()
    earlier = by_phase[: max(len(values) - season + 1, 0)]
    known = (age[season - 1 :, None] >= season - 1) & ~np.isnan(earlier)
    np.copyto(result[season - 1 :], earlier, where=known)
    return result
