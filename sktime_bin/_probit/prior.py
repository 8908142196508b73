"""The prior across outcomes: each kind of coefficient is normal, but for strong cross effects.

The means μ and variances v maximise Laplace's approximation to the marginal likelihood, by Fisher
scoring. With prior precisions P, an equation's mode β, covariance Σ and skew δ give

    u = P (β - μ)        Q = P - P Σ P
    score of a mean      Σ (u + P δ)                   information  Σ Q_ab
    score of a variance  ½ Σ (u² + 2 u P δ - Q_aa)     information  ½ Σ Q_ab²

summed over the equations and the coefficients of a kind. Weak priors on μ and v, worth about one
outcome, keep them finite for a few outcomes and keep each variance above zero.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .design import Design
from .posterior import Mode, Penalty
from .settings import Settings
from .strong import SLAB_VARIANCE

# A mean is normal around 0 with these deviations, and a scale s has the density s · exp(-s² / 2).
_INTERCEPT_DEVIATION = 3.0
_SLOPE_DEVIATION = 1.0
_PERIODS_FOR_A_REGION = 50  # With these, that term has the same priors as any other.
_LARGEST_RATIO = 10.0  # Of a variance to its last value.
# A step this small, beside the standard error, does not matter however precise the estimate.
_LEAST_MEAN_ERROR = 0.02
_LEAST_VARIANCE_ERROR = 0.1  # Relative.


class Prior(NamedTuple):
    """A value for each kind: intercept, own lags, shares, peers and covariates, then cross lags."""

    mean: Array
    variance: Array
    covariance: Array  # Of the estimated means, then of the variances' relative errors.
    design_effect: float  # What the log-likelihood is divided by.

    @property
    def n_means(self) -> int:
        """How many means are estimated: all but those of the cross lags, which are 0."""
        return len(self.covariance) - len(self.variance)

    def penalty(self, kinds: Array, strong: Array, kept: Array, ridge: Array) -> Penalty:
        """Return the penalty on the whole, undivided log-likelihood."""
        precision = self.design_effect / (self.variance[kinds] + SLAB_VARIANCE * strong)
        return Penalty(self.mean[kinds] * kept, precision * kept, ridge)

    def step_sizes(self, step: Array) -> Array:
        """Return a step in the means and variances, in standard errors."""
        least = [_LEAST_MEAN_ERROR] * self.n_means + [_LEAST_VARIANCE_ERROR] * len(self.mean)
        return np.asarray(step / np.sqrt(np.diag(self.covariance) + np.square(least)))

    def means_are_far(self, step: Array) -> bool:
        """Test whether some mean is off by more than its scale, which would pass for variance."""
        spread = self.variance[: self.n_means] + np.diag(self.covariance)[: self.n_means]
        return bool((step[: self.n_means] ** 2 > spread).any())

    def stepped(self, step: Array, reach: float) -> "Prior":
        """Take the step, with no mean moving further than ``reach``."""
        n_means = self.n_means
        mean = self.mean.copy()
        mean[:n_means] += step[:n_means] / max(1.0, np.abs(step[:n_means]).max() / reach)
        ratio = np.clip(1 + step[n_means:], 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        return self._replace(mean=mean, variance=self.variance * ratio)


def coefficient_kinds(design: Design, settings: Settings) -> Array:
    """Number the kind of each coefficient, in the order of :class:`Prior`."""
    k, c = design.chosen.shape
    n_lags = len(settings.lags)
    if not settings.cross_lags:
        return np.tile(np.arange(c), (k, 1))
    n_own = c - n_lags * (k - 1)
    lag = np.repeat(np.arange(n_lags), k)
    lagged = np.where(np.tile(np.eye(k, dtype=bool), n_lags), 1 + lag, n_own + lag)
    others = np.tile(np.arange(1 + n_lags, n_own), (k, 1))
    return np.column_stack([np.zeros(k, dtype=int), lagged, others])


def membership(kinds: Array, strong: Array, n_kinds: int) -> Array:
    """Say, as ``(..., kind)``, whose prior each coefficient informs. A strong one informs none."""
    return np.asarray(np.eye(n_kinds)[kinds] * ~strong[..., None])


class Evidence(NamedTuple):
    """What some equations say about the prior."""

    mean_score: Array
    mean_information: Array
    variance_score: Array
    variance_information: Array
    n_effective: float

    @classmethod
    def of(
        cls, mode: Mode, skew: Array, kept: Array, member: Array, penalty: Penalty
    ) -> "Evidence":
        precision = penalty.precision
        pull = precision * (mode.coef - penalty.mean)
        skew_pull = precision * skew
        variances = mode.covariance.diagonal(0, 1, 2)
        own_precision = precision - precision**2 * variances
        mean_information, variance_information = np.zeros((2, member.shape[2], member.shape[2]))
        for equation, covariance in enumerate(mode.covariance):
            marginal = -covariance * np.outer(precision[equation], precision[equation])
            np.fill_diagonal(marginal, own_precision[equation])
            mean_information += member[equation].T @ marginal @ member[equation]
            variance_information += 0.5 * member[equation].T @ marginal**2 @ member[equation]
        return cls(
            mean_score=np.tensordot(pull + skew_pull, member),
            mean_information=mean_information,
            variance_score=0.5
            * np.tensordot(pull * (pull + 2 * skew_pull) - own_precision, member),
            variance_information=variance_information,
            n_effective=float((kept - penalty.curvature * variances).sum()),
        )


def weak_prior_widths(design: Design, settings: Settings, n_kinds: int) -> Array:
    """Return the unit of each kind's weak priors, which is 1 but for ``"region"``.

    That term takes one value a period. In a short panel it would fit the luck of those few periods,
    so its priors are narrower, in proportion to their number.
    """
    widths = np.ones(n_kinds)
    if "region" in settings.peers:
        kind = 1 + len(settings.lags) + len(settings.half_lives) + settings.peers.index("region")
        widths[kind] = min(1.0, len(np.unique(design.period)) / _PERIODS_FOR_A_REGION)
    return widths


def with_weak_priors(evidence: Evidence, prior: Prior, widths: Array) -> tuple[Array, Array]:
    """Return the score and information of the means, then of the variances' relative changes."""
    n_means = prior.n_means
    variance = prior.variance
    precision = (_SLOPE_DEVIATION * widths[:n_means]) ** -2
    precision[0] = _INTERCEPT_DEVIATION**-2
    mean_score = evidence.mean_score[:n_means] - precision * prior.mean[:n_means]
    relative = variance / widths**2
    variance_score = variance * evidence.variance_score + 0.5 * (1 - relative)
    information = np.diag(np.append(precision, 0.5 * np.maximum(relative, 1)))
    information[:n_means, :n_means] += evidence.mean_information[:n_means, :n_means]
    information[n_means:, n_means:] += evidence.variance_information * np.outer(variance, variance)
    return np.append(mean_score, variance_score), information
