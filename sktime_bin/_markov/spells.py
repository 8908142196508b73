"""A chain's long run: the share of periods in each regime, and the mean length of a spell.

With transition covariates it is the long run of a chain that meets the training covariates, in
their order, over and over. With p_t the regimes' probabilities before the transition P_t,

    share_i = mean of p_t[i]        duration_i = Σ p_t[i] / Σ p_t[i] (1 - P_t[i, i])

For constant transitions these are the stationary distribution and 1 / (1 - P[i, i]).
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .emission import Emission
from .fitting.plan import FLOOR
from .fitting.transitions import stationary_distributions
from .regressors import ChainSeries, complete


class LongRun(NamedTuple):
    """Both have the regime as their last axis."""

    share: Array
    leaving: Array  # The probability that a period in the regime is the last of its spell.

    @classmethod
    def of_matrices(cls, transition: Array) -> "LongRun":
        return cls(stationary_distributions(transition), _leaving(transition))

    @property
    def durations(self) -> Array:
        for_ever = np.full(self.leaving.shape, np.inf)
        return np.asarray(np.divide(1, self.leaving, out=for_ever, where=self.leaving > 0))


def over_training(
    emission: Emission, theta: Array, driver_mean: Array, pool: list[ChainSeries]
) -> LongRun:
    """Return a pool's long run under its training drivers, in the periods that have a value."""
    block = emission.vector.split(theta)
    visits, exits = [], []
    for series in pool:
        counted = series.observed() & complete(series.drivers)
        if counted.any():
            drivers = series.centred_drivers(driver_mean)[:, counted]
            transitions = emission.chain.transitions(block, drivers)
            before = _cyclic_distributions(transitions) + FLOOR
            visits.append(before.sum(axis=0))
            exits.append((before * _leaving(transitions)).sum(axis=0))
    at_mean = LongRun.of_matrices(block["transition"])
    if not visits:
        return at_mean
    total = np.sum(visits, axis=0)
    # No covariate frees a regime that is never left, or leads to one that is never entered.
    share = np.where(at_mean.share > 0, total / total.sum(), 0.0)
    return LongRun(share, np.where(at_mean.leaving > 0, np.sum(exits, axis=0) / total, 0.0))


def _leaving(transition: Array) -> Array:
    return np.asarray((transition * (1 - np.eye(transition.shape[-1]))).sum(axis=-1))


def _cyclic_distributions(transitions: Array) -> Array:
    """Return the (period, regime) probabilities before each transition of an endless cycle.

    The products of consecutive pairs of matrices form a cycle of half the length, which gives every
    other period. A cycle of one matrix has its stationary distribution.
    """
    n = len(transitions)
    if n == 1:
        return stationary_distributions(transitions)
    first, second = transitions[: n - 1 : 2], transitions[1::2]
    before = np.empty(transitions.shape[:2])
    before[::2] = _cyclic_distributions(np.concatenate([first @ second, transitions[n - n % 2 :]]))
    before[1::2] = (before[: n - 1 : 2, None] @ first)[:, 0]
    return before
