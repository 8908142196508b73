"""One chain from each of several origins on: its exact mixtures, and its paths."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._paths.random_numbers import RandomNumbers
from ..._support.typing import Array
from ..emission import Emission
from ..regressors import PeriodFlags
from .filter import ChainNoise, FilterData
from .forecaster import FittedChain
from .mixtures import Marginals, Mixtures, summed_edges

# Simulation starts before a final gap of up to this many periods, and so is exact through it.
_LONGEST_SIMULATED_GAP = 100


class ChainStart(NamedTuple):
    """Where the paths of one origin begin."""

    period: int  # The first one simulated, counted in the filter's extended series.
    gap: int  # How many missing periods lie between that and the origin.
    states: tuple[Any, ...]  # The filter's state before that period, for each parameter draw.


class ChainFutures:
    """One chain's forecasts from several origins, with a filter for each draw of the parameters.

    Each origin may assume different future covariates. So that one filter can serve them all, the
    series is extended by a copy of each origin's lags, followed by its future as missing periods:

        series | lags of origin 1, its future | lags of origin 2, its future | ...
    """

    def __init__(self, chain: FittedChain, origins: Array, covariates: Array) -> None:
        """``origins`` are increasing periods, and ``covariates`` is (covariate, origin, step)."""
        self.emission = emission = chain.emission
        self.horizon = covariates.shape[2]
        series = chain.series.take(slice(origins[-1] + 1))
        flags = emission.periods(series)
        gaps = [_gap_before(flags, origin) for origin in origins]
        source, futures = _extended_periods(origins, gaps, self.horizon, emission)
        series, flags = series.take(source), PeriodFlags(*(flag[source] for flag in flags))
        ahead = futures[:, None] + np.arange(self.horizon)
        series.values[:, ahead] = np.nan
        series.target[:, ahead] = False
        series.first[origins[-1] + 1 :] = False
        series.covariates[:, ahead] = covariates[: len(series.covariates)]
        series.drivers[:, ahead] = covariates[len(series.covariates) :]
        flags.reset[ahead[:, 1:]] = False  # The chain runs on, even with nothing seen.
        for flag in flags.seen, flags.observed, flags.complete, flags.updates, flags.usable:
            flag[ahead] = False
        data = FilterData.of(series, flags, chain.moments)
        self.filters = [emission.filter(emission, theta, data) for theta in chain.draws]
        states = zip(
            *(draw_filter.states(origins - gaps) for draw_filter in self.filters), strict=True
        )
        self.starts = list(map(ChainStart, (futures - gaps).tolist(), gaps, states))

    def _collect(self, describe: Callable[[Mixtures], Array], power: int) -> Array:
        """Describe the mixtures as (draw, origin, step, ...), in this power of the data's unit."""
        described = []
        for draw, draw_filter in enumerate(self.filters):
            for period, gap, states in self.starts:
                blocks = draw_filter.ahead(states[draw], period, gap + self.horizon)
                values = np.concatenate([describe(block) for block in blocks])[gap:]
                for _ in range(power):  # The unit's square may be out of range.
                    values = values * draw_filter.unit
                described.append(values)
        return np.reshape(described, (len(self.filters), len(self.starts), *described[0].shape))

    @functools.cached_property
    def _first_mixtures(self) -> list[dict[int, Mixtures]]:
        """For each draw, the mixture of each start's first period, keyed by that period."""
        return [
            {
                period: next(draw_filter.ahead(states[draw], period, 1))
                for period, _, states in self.starts
            }
            for draw, draw_filter in enumerate(self.filters)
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
        """Return the regimes' probabilities as (origin, step, regime), under the first draw."""
        n_regimes = self.emission.chain.n_regimes
        return np.asarray(
            self._collect(lambda mixtures: summed_edges(mixtures.predicted, n_regimes), 0)[0]
        )

    @property
    def follows_value(self) -> Array:
        """Say which origins have no gap before them, and so exact first quantiles."""
        return np.array([not start.gap for start in self.starts])

    def first_marginals(self) -> Marginals:
        """Return the distribution of each origin's first period; valid if it ``follows_value``."""
        by_draw = [
            Mixtures(*map(np.concatenate, zip(*by_period.values(), strict=True)))
            for by_period in self._first_mixtures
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
        predicted = self._first_mixtures[noise.draw][start.period].predicted[0]
        state = start.states[noise.draw]
        paths = self.filters[noise.draw].simulate(start.period, state, predicted, noise.take(used))
        return paths[start.gap :]


def _gap_before(flags: PeriodFlags, period: int) -> int:
    """Count the missing periods just before this one, if they are few and follow a value."""
    before = flags.seen[max(period - _LONGEST_SIMULATED_GAP - 1, 0) : period]
    gap = int(before[::-1].argmax()) if len(before) else 0
    return 0 if flags.reset[period - gap : period + 1].any() else gap


def _extended_periods(
    origins: Array, gaps: list[int], horizon: int, emission: Emission
) -> tuple[Array, Array]:
    """Return the original period behind each one of the extended series, and each future's start.

    A copy lies a multiple of ``max_lag`` after its source. The GARCH filter keeps period t in slot
    ``t % max_lag``, so a state taken at the source is then valid at the copy too.
    """
    parts = [np.arange(origins[-1] + 1)]
    end = len(parts[0])
    futures = []
    for origin, gap in zip(origins.tolist(), gaps, strict=True):
        n_copied = gap + emission.depth
        n_copied += (origin - end - n_copied) % max(emission.mean.max_lag, 1)
        parts.append(
            np.minimum(np.maximum(np.arange(origin - n_copied, origin + horizon), 0), origin)
        )
        futures.append(end + n_copied)
        end += n_copied + horizon
    return np.concatenate(parts), np.array(futures)
