"""One chain from each of several origins on: its exact mixtures, and its paths."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._paths.random_numbers import RandomNumbers
from ..._support.typing import Array
from ..emission import Emission
from ..regressors import ChainSeries, PeriodFlags, TrainingMoments
from .mixtures import Marginals, Mixtures, summed_edges

# Simulation starts before a final gap of up to this many periods, and so is exact through it.
_LONGEST_SIMULATED_GAP = 100


class ChainStart(NamedTuple):
    """Where the paths of one origin begin."""

    period: int  # Of the filter's series.
    gap: int  # How many missing periods lie between that and the origin.
    states: tuple[Any, ...]  # The filter's before that period, for each draw of the parameters.


class ChainNoise(NamedTuple):
    """The random numbers of one chain's paths."""

    uniform: Array | None  # (period, path), if there are several regimes.
    errors: Array  # (period, path, outcome)
    for_lags: RandomNumbers  # For those that are missing.
    draw: int  # Of the parameters.


class ChainFutures:
    """Each origin's periods are laid out after the series, behind a copy of their own lags.

    So one filter serves all origins, though each may take the covariates to be different. There is
    a filter for each of the equally likely ``draws`` of the parameters.
    """

    def __init__(
        self,
        emission: Emission,
        draws: Array,
        series: ChainSeries,
        moments: TrainingMoments,
        origins: Array,
        covariates: Array,
    ) -> None:
        """``origins`` are rising periods, and ``covariates`` is (covariate, origin, step)."""
        self.emission = emission
        self.horizon = covariates.shape[2]
        series = series.take(slice(origins[-1] + 1))
        flags = emission.periods(series)
        gaps = [_gap_before(flags, origin) for origin in origins]
        source, futures = _laid_out(origins, gaps, self.horizon, emission)
        series, flags = series.take(source), PeriodFlags(*(own[source] for own in flags))
        ahead = futures[:, None] + np.arange(self.horizon)
        series.values[:, ahead] = np.nan
        series.target[:, ahead] = False
        series.first[origins[-1] + 1 :] = False
        series.covariates[:, ahead] = covariates[: len(series.covariates)]
        series.drivers[:, ahead] = covariates[len(series.covariates) :]
        flags.reset[ahead[:, 1:]] = False  # The chain runs on, even with nothing seen.
        for flag in flags.seen, flags.observed, flags.complete, flags.updates, flags.usable:
            flag[ahead] = False
        data = series, flags, moments, series.centred_drivers(moments.drivers)
        self.filters = [emission.filter(emission, theta, *data) for theta in draws]
        states = zip(*(own.states(origins - gaps) for own in self.filters), strict=True)
        self.starts = list(map(ChainStart, (futures - gaps).tolist(), gaps, states))

    def _collect(self, describe: Callable[[Mixtures], Array], power: int) -> Array:
        """Describe the mixtures as (draw, origin, step, ...), in this power of the data's unit."""
        found = []
        for draw, own in enumerate(self.filters):
            for period, gap, states in self.starts:
                blocks = own.ahead(states[draw], period, gap + self.horizon)
                values = np.concatenate([describe(block) for block in blocks])[gap:]
                for _ in range(power):  # The unit's square may be out of range.
                    values = values * own.unit
                found.append(values)
        return np.reshape(found, (len(self.filters), len(self.starts), *found[0].shape))

    @functools.cached_property
    def _first_mixtures(self) -> list[dict[int, Mixtures]]:
        """For each draw, that of each start, by its period."""
        return [
            {period: next(own.ahead(states[draw], period, 1)) for period, _, states in self.starts}
            for draw, own in enumerate(self.filters)
        ]

    def means(self) -> Array:
        """Return (origin, step, draw, outcome)."""
        return np.moveaxis(self._collect(Mixtures.overall_mean, 1), 0, 2)

    def mean(self) -> Array:
        return np.asarray(self.means().mean(axis=2))

    def variance(self) -> Array:
        variances = self._collect(Mixtures.overall_variance, 2)
        between = self.means().var(axis=2) if len(variances) > 1 else 0.0
        return np.asarray(variances.mean(axis=0) + between)

    def regimes(self) -> Array:
        """Return their probabilities under the first draw."""
        n_regimes = self.emission.chain.n_regimes
        return np.asarray(self._collect(lambda own: summed_edges(own.predicted, n_regimes), 0)[0])

    @property
    def follows_value(self) -> Array:
        """Say which origins have no gap before them, and so exact first quantiles."""
        return np.array([not start.gap for start in self.starts])

    def first_marginals(self) -> Marginals:
        """Return each origin's first period. It holds where the origin ``follows_value``."""
        by_draw = [
            Mixtures(*map(np.concatenate, zip(*own.values(), strict=True)))
            for own in self._first_mixtures
        ]
        return Marginals.of(by_draw, self.filters)

    def noise(self, n_periods: int, numbers: RandomNumbers, draw: int = 0) -> ChainNoise:
        """Draw independent random numbers. More periods extend them."""
        periods = range(n_periods)
        uniform = None
        if self.emission.chain.n_regimes > 1:
            uniform = numbers.stream("regimes").uniform(periods, 1)[..., 0]
        distribution = self.filters[draw].errors
        errors = distribution.draw(numbers.stream("errors"), periods, self.emission.n_outcomes)
        return ChainNoise(uniform, errors, numbers.stream("lags"), draw)

    def paths(self, start: ChainStart, noise: ChainNoise, first: int = 0) -> Array:
        """Return (step, path, outcome), using the periods of ``noise`` from the ``first``."""
        used = slice(first, first + start.gap + self.horizon)
        uniform = None if noise.uniform is None else noise.uniform[used]
        predicted = self._first_mixtures[noise.draw][start.period].predicted[0]
        paths = self.filters[noise.draw].simulate(
            start.period,
            start.states[noise.draw],
            predicted,
            uniform,
            noise.errors[used],
            noise.for_lags,
        )
        return paths[start.gap :]


def _gap_before(flags: PeriodFlags, period: int) -> int:
    """Count the missing periods just before this one, if they are few and follow a value."""
    before = flags.seen[max(period - _LONGEST_SIMULATED_GAP - 1, 0) : period]
    gap = int(before[::-1].argmax()) if len(before) else 0
    return 0 if flags.reset[period - gap : period + 1].any() else gap


def _laid_out(
    origins: Array, gaps: list[int], horizon: int, emission: Emission
) -> tuple[Array, Array]:
    """Return the period of the series that each new one copies, and where each future starts.

    A copy lies a whole number of ``max_lag`` after its source, so a ring of lags keeps its slots.
    """
    parts = [np.arange(origins[-1] + 1)]
    end = len(parts[0])
    futures = []
    for origin, gap in zip(origins.tolist(), gaps, strict=True):
        lead = gap + emission.depth
        lead += (origin - end - lead) % max(emission.mean.max_lag, 1)
        parts.append(np.minimum(np.maximum(np.arange(origin - lead, origin + horizon), 0), origin))
        futures.append(end + lead)
        end += lead + horizon
    return np.concatenate(parts), np.array(futures)
