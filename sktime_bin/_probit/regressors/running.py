"""Running means on the probit's scale: the smoothed prevalences and the peer terms.

``half_lives`` gives Φ⁻¹ of a series' smoothed prevalence. That is a running mean of its 0s and 1s
which a gap leaves as it was, and whose prior is the prevalence over all units:

    prevalence = (presences + ½ · overall) / (periods + ½)
    overall = (Σ_units presences + ½) / (Σ_units periods + 1)

``peers`` gives the regional terms, in which two prevalences are compared as Φ⁻¹(one) - Φ⁻¹(other).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._numerics.normal import quantile
from ..._regressors.regional import PeerMeans, RegionalPeer, Scale
from ..._regressors.running_mean import RunningSums, decay_rates, sums_before
from ..._support.limits import check_cells
from ..._support.typing import Array

PRIOR_PERIODS = 0.5  # A unit starts from this many observations at the overall prevalence.
PREVALENCE_MARGIN = 1e-9  # A prevalence stays this far inside (0, 1).
_ROUNDING = 1e-9  # Two numbers of presences that differ by less are equal.


class PresenceCounts(NamedTuple):
    """What is known before each period, as ``(half-life, period, unit, outcome)``."""

    presences: Array
    periods: Array
    overall: Array  # With a unit axis of length 1.

    @classmethod
    def of(cls, values: Array, first: Array, half_lives: tuple[float, ...]) -> "PresenceCounts":
        """Count along ``values``, afresh in each period marked ``first``."""
        check_cells(half_lives=len(half_lives), cells=values.size)
        presences, periods = sums_before(values, first, half_lives, gaps_age=False)
        over_units = RunningSums(presences.sum(axis=2), periods.sum(axis=2))
        return cls(presences, periods, over_units.mean(prior=0.5, prior_weight=1.0)[:, :, None])

    @property
    def sums(self) -> RunningSums:
        return RunningSums(self.presences, self.periods)

    def in_periods(self, periods: Array | slice) -> "PresenceCounts":
        return PresenceCounts(*(part[:, periods] for part in self))

    def in_rows(self, period: Array, unit: Array) -> "PresenceCounts":
        """Return the counts of single rows, as ``(half-life, row, outcome)``."""
        return PresenceCounts(
            self.presences[:, period, unit],
            self.periods[:, period, unit],
            self.overall[:, period, 0],
        )

    def after(self, value: float, half_lives: tuple[float, ...]) -> "PresenceCounts":
        """Return the counts of single rows, had their missing last period been ``value``."""
        presences, periods = self.sums.after(value, decay_rates(half_lives)[:, None, None])
        return PresenceCounts(presences, periods, self.overall)

    def regressors(self) -> Array:
        prevalence = self.sums.mean(prior=self.overall, prior_weight=PRIOR_PERIODS)
        np.clip(prevalence, PREVALENCE_MARGIN, 1 - PREVALENCE_MARGIN, out=prevalence)
        return np.asarray(ndtri(prevalence, out=prevalence))

    def effect(self, smoothed_coef: Array) -> Array:
        """Return the regressors' part of the linear index."""
        return np.asarray(np.einsum("h...k,kh->...k", self.regressors(), smoothed_coef))


def peer_means(peers: tuple[RegionalPeer, ...], values: Array, age: Array) -> PeerMeans:
    """Return what the peer terms know before each period of 0/1 ``values``."""
    return PeerMeans.of(peers, values, age, Scale(_probit_contrast, prior_mean=0.5))


def _probit_contrast(found: Array, expected: Array, count: Array) -> Array:
    """Return  Φ⁻¹((found + ½) / (count + 1)) - Φ⁻¹((expected + ½) / (count + 1)).

    Half a presence and half an absence keep it finite for an outcome that was never seen.
    """
    excess = quantile((found + 0.5) / (count + 1)) - quantile((expected + 0.5) / (count + 1))
    return np.where(np.abs(found - expected) > _ROUNDING, excess, 0.0)
