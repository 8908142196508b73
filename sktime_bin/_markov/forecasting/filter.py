"""The exact filter: it walks a series with gaps in blocks, and continues it with paths.

A model supplies the filter's state, which says what is known of the missing lags and shocks, and
the compiled step that advances it. A forecast treats future periods as missing ones.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from ..._paths.random_numbers import RandomNumbers
from ..._support.typing import Array
from ..regressors import ChainSeries, PeriodFlags, TrainingMoments
from .mixtures import Mixtures
from .steps import draw_regimes

if TYPE_CHECKING:
    from ..emission import Emission

_State = TypeVar("_State", bound=tuple[Array, ...])

_BLOCK_CELLS = 2**15  # Periods times edges.
BURN_IN = 50  # Periods after which the lags count as drawn from the stationary distribution.


class ExactScore(NamedTuple):
    """The log-likelihood of each period, with the derivatives of their sum over the usable ones."""

    by_period: Array
    by_emission: Array  # A whole vector.
    by_log_transitions: Array  # Shaped as the ``Dynamics``.
    by_log_initial: Array


class FilterData(NamedTuple):
    """All that a filter reads of a series. It is the same for every draw of the parameters."""

    series: ChainSeries
    periods: PeriodFlags
    moments: TrainingMoments
    drivers: Array  # (driver, period), measured from their mean

    @classmethod
    def of(
        cls, series: ChainSeries, periods: PeriodFlags, moments: TrainingMoments
    ) -> "FilterData":
        return cls(series, periods, moments, series.centred_drivers(moments.drivers))


class ChainNoise(NamedTuple):
    """The random numbers of one chain's paths."""

    uniform: Array | None  # (period, path): they choose the regimes, if there are several.
    errors: Array  # (period, path, outcome)
    for_lags: RandomNumbers  # For the lags that are missing.
    draw: int  # Which draw of the parameters the paths use.

    def take(self, periods: slice) -> "ChainNoise":
        uniform = None if self.uniform is None else self.uniform[periods]
        return ChainNoise(uniform, self.errors[periods], self.for_lags, self.draw)


class RegimePaths(NamedTuple):
    """The simulated regimes of each path."""

    previous: Array  # (path,): the chain's state before the first period.
    regimes: Array  # (period, path)


class Filter(ABC, Generic[_State]):
    """One series under given parameters. Missing covariates take their training means.

    The presample is conditioned on, and lags before it have the training mean and spread. If it is
    informative, they have the model's stationary distribution, and every value tells of its regime.
    """

    unit = 1.0  # The mixtures and the state are in this unit, so that variances do not overflow.

    def __init__(self, emission: "Emission", theta: Array, data: FilterData) -> None:
        self.emission = emission
        self.theta = np.array(theta)
        self.block = emission.vector.split(self.theta)
        self.series = data.series
        self.periods = data.periods
        self.moments = data.moments
        self.dynamics = emission.chain.dynamics(self.block, data.drivers, data.periods.reset)
        self.errors = emission.distribution(self.block)
        self.n_periods = len(data.periods.reset)
        self.n_components = emission.chain.n_edges
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Lay out the series and the parameters for the compiled steps."""

    @abstractmethod
    def _new_state(self) -> _State: ...

    @abstractmethod
    def _step(self, state: _State, start: int, out: Mixtures, log_likelihood: Array) -> None:
        """Advance ``state`` through ``len(log_likelihood)`` periods from ``start``.

        Every observed target has a finite log density, whatever is missing before it. Through
        missing periods the mixtures have the mean and variance of the forecast.
        """

    @abstractmethod
    def _paths(
        self, first: int, state: _State | None, chain: RegimePaths, noise: ChainNoise
    ) -> Array:
        """Return the values from period ``first`` on, as (period, path, outcome).

        Missing lags are drawn from the filter's ``state``. At a reset there is none: they come from
        the prior, which is indexed by the first regime, and ``chain.previous`` is that regime.
        """

    def score(self) -> ExactScore:
        """Only if ``Emission.has_exact_score``."""
        raise NotImplementedError

    def standardised(self, departures: Array, variance: Array, regimes: Array) -> Array:
        """Return the errors behind (period, outcome) departures from a component's mean."""
        with np.errstate(all="ignore"):
            return np.asarray(departures / np.sqrt(variance))

    def _advance(self, state: _State, start: int, n: int, n_kept: int) -> tuple[Mixtures, Array]:
        """Return the mixtures of all ``n`` periods or of the last, and each one's likelihood."""
        emission = self.emission
        out = Mixtures.empty(n_kept, emission.chain.n_edges, self.n_components, emission.n_outcomes)
        log_likelihood = np.empty(n)
        self._step(state, start, out, log_likelihood)
        return out, log_likelihood

    def _spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the first period and the length of each block."""
        length = max(1, _BLOCK_CELLS // self.emission.chain.n_edges)
        return [(first, min(length, stop - first)) for first in range(start, stop, length)]

    def _walk(self, state: _State, start: int, stop: int) -> Iterator[tuple[int, Mixtures]]:
        """Advance ``state`` to period ``stop``, yielding each block's first period and mixtures."""
        for first, n in self._spans(start, stop):
            yield first, self._advance(state, first, n, n)[0]

    def blocks(self) -> Iterator[tuple[int, Mixtures]]:
        return self._walk(self._new_state(), 0, self.n_periods)

    def mean_blocks(self, first: int) -> Iterator[tuple[int, Mixtures]]:
        """Yield :meth:`blocks` from period ``first`` or earlier; only their means need be valid."""
        return self.blocks()

    def log_likelihood(self) -> Array:
        """Return the log density of each period that updates the regimes, and 0 for the others."""
        state = self._new_state()
        by_block = [
            self._advance(state, start, n, 1)[1] for start, n in self._spans(0, self.n_periods)
        ]
        return np.concatenate(by_block) - math.log(self.unit) * self.periods.updates

    def _skip(self, state: _State, start: int, stop: int) -> None:
        """Advance ``state`` to period ``stop``."""
        for first, n in self._spans(start, stop):
            self._advance(state, first, n, 1)

    def states(self, periods: Array) -> Iterator[_State]:
        """Yield the state before each of these increasing periods."""
        state = self._new_state()
        for start, stop in itertools.pairwise([0, *periods.tolist()]):
            self._skip(state, start, stop)
            yield _copy_of(state)

    def ahead(self, state: _State, first: int, n: int) -> Iterator[Mixtures]:
        """Yield the mixtures of ``n`` periods from ``first``, and leave ``state`` as it is."""
        state = _copy_of(state)
        for start, length in self._spans(first, first + n):
            yield self._advance(state, start, length, length)[0]

    def simulate(self, first: int, state: _State, predicted: Array, noise: ChainNoise) -> Array:
        """Return (period, path, outcome) from period ``first``, whose edges are ``predicted``."""
        shape = noise.errors.shape[:2]
        previous, regimes = draw_regimes(self.dynamics, predicted, first, noise.uniform, shape)
        if self.periods.reset[first]:
            paths = self._paths(first, None, RegimePaths(regimes[0], regimes), noise)
        else:
            paths = self._paths(first, state, RegimePaths(previous, regimes), noise)
        paths *= self.unit
        return paths


def _copy_of(state: _State) -> _State:
    return type(state)(*(part.copy() for part in state))


def correlated(draws: Array, covariance: Array) -> Array:
    """Give rows of standard normal draws this covariance, which may be singular."""
    covariance = np.nan_to_num(covariance)
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))[:, None]
    unit = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / unit / unit.T)
    return np.asarray(draws @ (scale * vectors * np.sqrt(np.maximum(values, 0))).T)
