"""A predictor that steps through the periods, carrying its beliefs about what was missing."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from .._support.typing import Array
from .emission import Components, Predictor
from .stepping import Dynamics

_Beliefs = TypeVar("_Beliefs")
_Mixtures = TypeVar("_Mixtures")


class TrackingPredictor(Predictor, Generic[_Beliefs, _Mixtures]):
    """A subclass supplies the filter of a block of periods, and this takes it through a series."""

    dynamics: Dynamics
    block_length: int

    @abstractmethod
    def _beliefs(self) -> _Beliefs:
        """Return new beliefs, for the first period."""

    @abstractmethod
    def _track(self, start: int, n: int, now: _Beliefs, n_kept: int) -> tuple[_Mixtures, Array]:
        """Advance ``now`` through ``n`` periods.

        Returns the mixtures of all of them or of the last one, and each one's log-likelihood.
        """

    @abstractmethod
    def _components(self, start: int, mixtures: _Mixtures) -> Components:
        """Return the mixtures in the units of the data."""

    def _spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the first period and the length of each block."""
        length = max(1, self.block_length)
        return [(first, min(length, stop - first)) for first in range(start, stop, length)]

    def _blocks(self, start: int, stop: int, now: _Beliefs) -> Iterator[Components]:
        """Advance ``now`` to period ``stop``, yielding the mixtures on the way."""
        for first, n in self._spans(start, stop):
            yield self._components(first, self._track(first, n, now, n)[0])

    def blocks(self) -> Iterator[Components]:
        return self._blocks(0, len(self.informs), self._beliefs())

    def log_likelihood(self) -> Array:
        """Return the log density of each period that informs, and 0 for the others."""
        now = self._beliefs()
        spans = self._spans(0, len(self.informs))
        return np.concatenate([self._track(start, n, now, 1)[1] for start, n in spans])

    def _before(self, period: int) -> tuple[_Beliefs, Array]:
        """Return the beliefs before a period, and the law of its edge."""
        now = self._beliefs()
        for _ in self._blocks(0, period, now):
            pass
        return now, next(self._blocks(period, period + 1, copy.deepcopy(now))).predicted[0]

    def _noise(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Draw errors of unit variance."""
        if math.isinf(self.df):
            return rng.standard_normal(shape)
        return rng.standard_t(self.df, shape) * math.sqrt((self.df - 2) / self.df)
