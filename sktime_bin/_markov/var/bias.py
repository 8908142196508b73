"""The bootstrap after bootstrap of Kilian, "Small-Sample Confidence Intervals for Impulse Response
Functions".

Estimates have too little persistence and too small a variance. Refits to series drawn from them
have that bias twice. So a first round of refits measures it. A second is drawn from corrected
estimates, and its refits are corrected too.
"""

import numpy as np

from ..._support.parallel import Workers
from ..._support.typing import Array
from ..emission import Emission
from ..padding import padded_regimes
from ..resampling import FittedPool, kept_stable, refits
from .filter import covariance_roots


def unbiased_refits(pools: list[FittedPool], count: int, seed: int, workers: Workers) -> Array:
    """Return (resample, pool, parameter); NaN where a refit failed."""
    emission = pools[0].common
    first = refits(pools, count, [seed], workers)
    biases = [
        _Bias(emission, padded_regimes(pool.theta, pool.emission, emission), first[:, i])
        for i, pool in enumerate(pools)
    ]
    corrected = [
        pool._replace(theta=bias.removed(bias.estimates[None])[0, pool.positions])
        for pool, bias in zip(pools, biases, strict=True)
    ]
    second = refits(corrected, count, [seed, count], workers)
    for draws, bias in zip(second.swapaxes(0, 1), biases, strict=True):
        fitted = ~np.isnan(draws).any(axis=1)
        draws[fitted] = bias.removed(draws[fitted])
    return second


class _Bias:
    """A shift in the mean's coefficients, and a factor in the size of each orthogonal shock."""

    def __init__(self, emission: Emission, estimates: Array, draws: Array) -> None:
        self.emission = emission
        self.estimates = estimates
        fitted = ~np.isnan(draws).any(axis=1)
        draws = draws[fitted] if fitted.any() else estimates[None]
        self.shift = (draws - estimates).mean(axis=0)[emission.mean.positions]
        sizes = [np.einsum("...ii->...i", self._roots(theta)) for theta in (draws, estimates)]
        self.factor = (sizes[0] / sizes[1]).mean(axis=0)

    def _roots(self, theta: Array) -> Array:
        return covariance_roots(self.emission.vector.split(theta)["covariance"])

    def removed(self, theta: Array) -> Array:
        """Correct rows of parameters, as far as they stay stable."""
        moved = theta.copy()
        moved[:, self.emission.mean.positions] -= self.shift
        roots = self._roots(theta) / self.factor[:, None]
        self.emission.vector.split(moved)["covariance"][...] = roots @ roots.mT
        return kept_stable(self.emission, theta, moved)
