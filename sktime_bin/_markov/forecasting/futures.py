"""One chain from each of several origins on: its exact mixtures, and its paths."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._support.typing import Array
from ..emission import Emission
from ..regressors import ChainSeries, PeriodFlags, TrainingMoments
from .mixtures import Mixtures, summed_edges

# Simulation starts before a final gap of up to this many periods, and so is exact through it.
_LONGEST_SIMULATED_GAP = 100


class ChainStart(NamedTuple):
    """Where the paths of one origin begin."""

    period: int  # Of the filter's series.
    gap: int  # How many missing periods lie between that and the origin.
    state: Any  # The filter's, before that period.


class ChainNoise(NamedTuple):
    """The random numbers of one chain's paths."""

    uniform: Array | None  # (period, path), if there are several regimes.
    errors: Array  # (period, path, outcome)
    seed: np.random.SeedSequence  # For the lags that are missing.


class ChainFutures:
    """Each origin's periods are laid out after the series, behind a copy of their own lags.

    So one filter serves all origins, though each may take the covariates to be different.
    """

    def __init__(
        self,
        emission: Emission,
        theta: Array,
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
        drivers = series.centred_drivers(moments.drivers)
        self.filter = emission.filter(emission, theta, series, flags, moments, drivers)
        firsts = (futures - gaps).tolist()
        self.starts = list(map(ChainStart, firsts, gaps, self.filter.states(origins - gaps)))

    def _collect(self, describe: Callable[[Mixtures], Array]) -> Array:
        """Describe the mixtures as (origin, step, ...)."""
        found = []
        for period, gap, state in self.starts:
            blocks = self.filter.ahead(state, period, gap + self.horizon)
            found.append(np.concatenate([describe(block) for block in blocks])[gap:])
        return np.array(found)

    @functools.cached_property
    def _first_mixtures(self) -> dict[int, Mixtures]:
        """That of each start, by its period."""
        return {
            own.period: next(self.filter.ahead(own.state, own.period, 1)) for own in self.starts
        }

    def mean(self) -> Array:
        return self._collect(Mixtures.overall_mean) * self.filter.unit

    def variance(self) -> Array:
        return self._collect(Mixtures.overall_variance) * self.filter.unit * self.filter.unit

    def regimes(self) -> Array:
        n_regimes = self.emission.chain.n_regimes
        return self._collect(lambda block: summed_edges(block.predicted, n_regimes))

    @property
    def follows_value(self) -> Array:
        """Say which origins have no gap before them, and so exact first quantiles."""
        return np.array([not start.gap for start in self.starts])

    def first_quantiles(self, levels: Array) -> Array:
        """Return (level, origin, outcome), which holds where an origin ``follows_value``."""
        parts = zip(*self._first_mixtures.values(), strict=True)
        mixtures = Mixtures(*map(np.concatenate, parts))
        return mixtures.quantiles(self.filter.errors, levels) * self.filter.unit

    def noise(self, n_periods: int, n_paths: int, seed: np.random.SeedSequence) -> ChainNoise:
        """Draw independent random numbers. More periods extend them."""
        for_regimes, for_errors, for_lags = seed.spawn(3)
        uniform = None
        if self.emission.chain.n_regimes > 1:
            uniform = np.random.default_rng(for_regimes).random((n_periods, n_paths))
        shape = n_periods, n_paths, self.emission.n_outcomes
        errors = self.filter.errors.draw(shape, np.random.default_rng(for_errors))
        return ChainNoise(uniform, errors, for_lags)

    def paths(self, start: ChainStart, noise: ChainNoise, first: int = 0) -> Array:
        """Return (step, path, outcome), using the periods of ``noise`` from the ``first``."""
        used = slice(first, first + start.gap + self.horizon)
        uniform = None if noise.uniform is None else noise.uniform[used]
        predicted = self._first_mixtures[start.period].predicted[0]
        paths = self.filter.simulate(
            start.period, start.state, predicted, uniform, noise.errors[used], noise.seed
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
