"""The prior across outcomes, and each equation's posterior by Laplace's approximation.

Each group of coefficients is normal. The means μ and variances v maximise the approximate marginal
likelihood, by Fisher scoring. With prior precisions P, an equation's mode β, covariance Σ and skew
δ give

    u = P (β - μ)        Q = P - P Σ P
    score of a mean      Σ (u + P δ)                   information  Σ Q_ab
    score of a variance  ½ Σ (u² + 2 u P δ - Q_aa)     information  ½ Σ Q_ab²

summed over the equations and the coefficients of a group. Hyperpriors on μ and v, worth about one
outcome, keep them finite for a few outcomes and keep each variance above zero.

Real interactions are few and large, and one normal prior for all would shrink a lone one to
nothing. So a cross effect is either in the spike, with its group's variance, or in the slab, with a
far larger one. The slab's probability has a uniform prior, which charges each effect for the number
that were searched, and each takes the more probable of the two.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.normal import log_cdf_with_slope
from ..._support.typing import Array
from ..regressors.design import ProbitDesign
from .blocks import EquationBlock, invert

_MOST_HESSIANS = 50
_STEPS_A_HESSIAN = 3  # A step costs far less than a Hessian.
_MOST_HALVINGS = 30
_NEAR_MODE = 1.0  # A Newton decrement: twice the nats still to gain.
_ROUNDING = 1e-12
# A mean is normal around 0 with these deviations, and a scale s has the density s · exp(-s² / 2).
_INTERCEPT_DEVIATION = 3.0
_SLOPE_DEVIATION = 1.0
_PERIODS_FOR_A_REGION = 50  # With these, that term has the same priors as any other.
_SLAB_VARIANCE = 1.0  # What the slab adds to the variance of the spike.


class Penalty(NamedTuple):
    """½ Σ precision · (β - mean)² + ½ Σ ridge · β², each as ``(outcome, c)``."""

    mean: Array
    precision: Array
    ridge: Array

    def take(self, outcomes: Array) -> "Penalty":
        return Penalty(*(part[outcomes] for part in self))

    def divided(self, factor: float) -> "Penalty":
        return Penalty(self.mean, self.precision / factor, self.ridge / factor)

    @property
    def curvature(self) -> Array:
        return np.asarray(self.precision + self.ridge)

    def value(self, coef: Array) -> Array:
        terms = self.precision * (coef - self.mean) ** 2 + self.ridge * coef**2
        return np.asarray(0.5 * terms.sum(axis=1))

    def gradient(self, coef: Array) -> Array:
        return np.asarray(self.precision * (coef - self.mean) + self.ridge * coef)


class ProbitTerms(NamedTuple):
    """The terms log Φ(z) of a block's likelihoods, as ``(equation, rows)``."""

    z: Array  # sign · index
    slope: Array  # φ(z) / Φ(z)
    signed_weight: Array
    log_likelihood: Array  # (equation,)

    @classmethod
    def at(cls, block: EquationBlock, coef: Array) -> "ProbitTerms":
        z = block.linear_index(coef)
        z *= block.sign
        value, slope = log_cdf_with_slope(z)
        signed_weight = block.sign * block.weight
        log_likelihood = np.einsum("er,er,er->e", value, signed_weight, block.sign)
        return cls(z, slope, signed_weight, log_likelihood)

    def score(self) -> Array:
        """Return the first derivative in the index."""
        return np.asarray(self.signed_weight * self.slope)

    def curvature(self) -> Array:
        """Return minus the second derivative in the index."""
        return np.asarray(np.abs(self.score()) * np.maximum(self.slope + self.z, 0))

    def curvature_slope(self) -> Array:
        """Return minus the third derivative in the index."""
        return np.asarray(self.score() * (1 - (self.slope + self.z) * (2 * self.slope + self.z)))


class PosteriorMode(NamedTuple):
    coef: Array
    hessian: Array  # (equation, c, c): minus that of the log-likelihood, where it was last taken
    covariance: Array
    rows: ProbitTerms
    moved: float  # The largest Newton decrement when that Hessian was first used.

    def log_determinant_slope(self, block: EquationBlock) -> Array:
        """Return the gradient of log det(Hessian) in the coefficients."""
        leverage = block.rough.quadratic_forms(self.covariance)
        return block.rough.totals(leverage * self.rows.curvature_slope())


def find_mode(
    block: EquationBlock,
    coef: Array,
    kept: Array,
    penalty: Penalty,
    tol: float,
    hessian: Array | None,
) -> PosteriorMode:
    """Maximise from ``coef`` by Newton's method, taking several steps with each Hessian."""
    rows = ProbitTerms.at(block, coef)
    for attempt in range(_MOST_HESSIANS):
        if attempt or hessian is None:
            hessian = block.rough.products(rows.curvature())
        covariance = invert(hessian.copy(), penalty.curvature, kept)
        decrements = []
        for _ in range(_STEPS_A_HESSIAN):
            gradient = block.totals(rows.score()) - penalty.gradient(coef)
            step = np.nan_to_num(covariance @ gradient[:, :, None])[..., 0]
            decrements.append(float((step * gradient).sum(axis=1).max()))
            if decrements[-1] < tol:
                coef = coef + step
                break
            coef, rows = _line_search(block, coef, rows, step, penalty)
        if decrements[-1] < _NEAR_MODE:
            break
    assert hessian is not None
    return PosteriorMode(coef, hessian, covariance, rows, decrements[0])


def _line_search(
    block: EquationBlock, coef: Array, rows: ProbitTerms, step: Array, penalty: Penalty
) -> tuple[Array, ProbitTerms]:
    """Take the step, halved for each equation until its posterior does not fall."""
    before = rows.log_likelihood - penalty.value(coef)
    least_accepted = before - _ROUNDING * (1 + np.abs(before))
    for _ in range(_MOST_HALVINGS):
        trial = coef + step
        found = ProbitTerms.at(block, trial)
        fell = ~(found.log_likelihood - penalty.value(trial) >= least_accepted)
        if not fell.any():
            return trial, found
        step[fell] /= 2
    return coef, rows


class Prior(NamedTuple):
    """A mean and a variance for each of the design's coefficient groups."""

    mean: Array
    variance: Array
    covariance: Array  # Of the estimated means, then of the variances' relative errors.
    design_effect: float  # What the log-likelihood is divided by.

    @property
    def n_means(self) -> int:
        """How many means are estimated: all but those of the cross lags, which are 0."""
        return len(self.covariance) - len(self.variance)

    def penalty(self, groups: Array, in_slab: Array, kept: Array, ridge: Array) -> Penalty:
        """Return the penalty on the whole, undivided log-likelihood."""
        precision = self.design_effect / (self.variance[groups] + _SLAB_VARIANCE * in_slab)
        return Penalty(self.mean[groups] * kept, precision * kept, ridge)


def membership(groups: Array, in_slab: Array, n_groups: int) -> Array:
    """Say, as ``(..., group)``, whose prior each coefficient informs: in the slab, none."""
    return np.asarray(np.eye(n_groups)[groups] * ~in_slab[..., None])


class MarginalDerivatives(NamedTuple):
    """Some equations' terms of the marginal likelihood's score and information."""

    mean_score: Array
    mean_information: Array
    variance_score: Array
    variance_information: Array
    n_effective: float

    @classmethod
    def of(
        cls, mode: PosteriorMode, slope: Array, kept: Array, member: Array, penalty: Penalty
    ) -> "MarginalDerivatives":
        """The skew δ, the posterior mean less the mode, is -½ Σ · ``slope`` of log det(Hessian)."""
        precision = penalty.precision
        u = precision * (mode.coef - penalty.mean)
        skew = precision * (-0.5 * (mode.covariance @ slope[..., None])[..., 0])
        variances = mode.covariance.diagonal(0, 1, 2)
        own_precision = precision - precision**2 * variances
        mean_information, variance_information = np.zeros((2, member.shape[2], member.shape[2]))
        for equation, covariance in enumerate(mode.covariance):
            marginal = -covariance * np.outer(precision[equation], precision[equation])
            np.fill_diagonal(marginal, own_precision[equation])
            mean_information += member[equation].T @ marginal @ member[equation]
            variance_information += 0.5 * member[equation].T @ marginal**2 @ member[equation]
        return cls(
            mean_score=np.tensordot(u + skew, member),
            mean_information=mean_information,
            variance_score=0.5 * np.tensordot(u * (u + 2 * skew) - own_precision, member),
            variance_information=variance_information,
            n_effective=float((kept - penalty.curvature * variances).sum()),
        )

    def with_hyperpriors(self, prior: Prior, widths: Array) -> tuple[Array, Array]:
        """Return the score and information of the means, then of relative changes in variance."""
        n_means = prior.n_means
        variance = prior.variance
        precision = (_SLOPE_DEVIATION * widths[:n_means]) ** -2
        precision[0] = _INTERCEPT_DEVIATION**-2
        mean_score = self.mean_score[:n_means] - precision * prior.mean[:n_means]
        relative = variance / widths**2
        variance_score = variance * self.variance_score + 0.5 * (1 - relative)
        information = np.diag(np.append(precision, 0.5 * np.maximum(relative, 1)))
        information[:n_means, :n_means] += self.mean_information[:n_means, :n_means]
        information[n_means:, n_means:] += self.variance_information * np.outer(variance, variance)
        return np.append(mean_score, variance_score), information


def hyperprior_widths(design: ProbitDesign, n_groups: int) -> Array:
    """Return the unit of each group's hyperpriors, which is 1 but for ``"region"``.

    That term takes one value a period. In a short panel it would fit the luck of those few periods,
    so its priors are narrower, in proportion to their number.
    """
    settings = design.settings
    widths = np.ones(n_groups)
    if "region" in settings.peers:
        group = 1 + len(settings.lags) + len(settings.half_lives) + settings.peers.index("region")
        widths[group] = min(1.0, len(np.unique(design.period)) / _PERIODS_FOR_A_REGION)
    return widths


def prior_log_odds(n_in_slab: int, n_all: int) -> float:
    """Return the log odds of one more parameter in the slab, before its data."""
    return math.log((n_in_slab + 1) / max(n_all - n_in_slab, 1))


def log_bayes_factor(score: Array, information: Array, added_variance: float) -> Array:
    """Return the evidence for a wider prior, from the score and information of the prior's mean."""
    inflation = 1 + added_variance * np.maximum(information, 0)
    return np.asarray(0.5 * (added_variance * score**2 / inflation - np.log(inflation)))


def move_to_slab(mode: PosteriorMode, precision: Array, in_spike: Array, log_odds: float) -> Array:
    """Move cross effects from the spike to the slab, and return which moved.

    An equation's lags compete, so the best goes first, and the others are judged given it. The
    mode, its covariance and ``precision`` are updated in place, as if the likelihood were normal.
    """
    waiting = in_spike.copy()
    for coef, covariance, precisions, candidates in zip(
        mode.coef, mode.covariance, precision, waiting, strict=True
    ):
        for _ in range(candidates.sum()):
            information = precisions - precisions**2 * covariance.diagonal()
            evidence = log_bayes_factor(precisions * coef, information, _SLAB_VARIANCE)
            best = np.where(candidates, evidence, -np.inf).argmax()
            if not evidence[best] + log_odds > 0:
                break
            change = 1 / (1 / precisions[best] + _SLAB_VARIANCE) - precisions[best]
            gain = covariance[best] * change / (1 + change * covariance[best, best])
            coef -= gain * coef[best]
            covariance -= np.outer(gain, covariance[best])
            precisions[best] += change
            candidates[best] = False
    return np.asarray(in_spike & ~waiting)
