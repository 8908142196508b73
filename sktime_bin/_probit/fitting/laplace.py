"""The posterior of a block of equations under normal priors, by Laplace's approximation.

The prior across outcomes: each kind of coefficient is normal, but for strong cross effects.

The means μ and variances v maximise Laplace's approximation to the marginal likelihood, by Fisher
scoring. With prior precisions P, an equation's mode β, covariance Σ and skew δ give

    u = P (β - μ)        Q = P - P Σ P
    score of a mean      Σ (u + P δ)                   information  Σ Q_ab
    score of a variance  ½ Σ (u² + 2 u P δ - Q_aa)     information  ½ Σ Q_ab²

summed over the equations and the coefficients of a kind. Weak priors on μ and v, worth about one
outcome, keep them finite for a few outcomes and keep each variance above zero.

Which cross effects and correlations stand out: a spike and a slab.

Real interactions are few and large, and one normal prior for all would shrink a lone one to
nothing. So a parameter is either weak, with the variance that its group shares, or strong, with a
far larger one. The share of strong ones has a uniform prior, which charges each for the number that
were searched, and each parameter takes the more probable of the two.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.normal import log_cdf_with_slope
from ..._support.typing import Array
from ..regressors.design import Design
from ..settings import Settings
from .blocks import Block, invert

_MOST_HESSIANS = 50
_STEPS_A_HESSIAN = 3  # A step costs far less than a Hessian.
_MOST_HALVINGS = 30
_NEAR_MODE = 1.0  # A Newton decrement: twice the nats still to gain.
_ROUNDING = 1e-12
# A mean is normal around 0 with these deviations, and a scale s has the density s · exp(-s² / 2).
_INTERCEPT_DEVIATION = 3.0
_SLOPE_DEVIATION = 1.0
_PERIODS_FOR_A_REGION = 50  # With these, that term has the same priors as any other.
_LARGEST_RATIO = 10.0  # Of a variance to its last value.
# A step this small, beside the standard error, does not matter however precise the estimate.
_LEAST_MEAN_ERROR = 0.02
_LEAST_VARIANCE_ERROR = 0.1  # Relative.
SLAB_VARIANCE = 1.0  # What a strong cross effect adds to the variance of the weak ones.
PAIR_SLAB_VARIANCE = 0.25  # The same for a correlation, around that of the factors.
_VARIANCES_TRIED = np.geomspace(1e-4, 0.5, 40)
_MEDIAN_CHI_SQUARE = 0.455
_MOST_ROUNDS = 20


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


class Rows(NamedTuple):
    """The terms log Φ(z) of a block's likelihoods, as ``(equation, rows)``."""

    z: Array  # sign · index
    slope: Array  # φ(z) / Φ(z)
    signed_weight: Array
    log_likelihood: Array  # (equation,)

    @classmethod
    def at(cls, block: Block, coef: Array) -> "Rows":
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


class Mode(NamedTuple):
    coef: Array
    hessian: Array  # (equation, c, c): minus that of the log-likelihood, where it was last taken
    covariance: Array
    rows: Rows
    moved: float  # The largest Newton decrement when that Hessian was first used.


class Curvature(NamedTuple):
    """The dear part of Laplace's approximation, which changes little as the prior settles."""

    hessian: Array
    log_determinant_slope: Array

    def skew(self, mode: Mode) -> Array:
        """Return the posterior mean less the mode, to first order: -½ Σ ∇ log det(Hessian)."""
        return np.asarray(-0.5 * (mode.covariance @ self.log_determinant_slope[..., None])[..., 0])


def find_mode(
    block: Block, coef: Array, kept: Array, penalty: Penalty, tol: float, hessian: Array | None
) -> Mode:
    """Climb from ``coef`` by Newton's method, taking several steps with each Hessian."""
    rows = Rows.at(block, coef)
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
            coef, rows = _uphill(block, coef, rows, step, penalty)
        if decrements[-1] < _NEAR_MODE:
            break
    assert hessian is not None
    return Mode(coef, hessian, covariance, rows, decrements[0])


def _uphill(
    block: Block, coef: Array, rows: Rows, step: Array, penalty: Penalty
) -> tuple[Array, Rows]:
    """Take the step, halved for each equation until its posterior does not fall."""
    before = rows.log_likelihood - penalty.value(coef)
    floor = before - _ROUNDING * (1 + np.abs(before))
    for _ in range(_MOST_HALVINGS):
        trial = coef + step
        found = Rows.at(block, trial)
        fell = ~(found.log_likelihood - penalty.value(trial) >= floor)
        if not fell.any():
            return trial, found
        step[fell] /= 2
    return coef, rows


def log_determinant_slope(block: Block, mode: Mode) -> Array:
    """Return the gradient of log det(Hessian) in the coefficients."""
    leverage = block.rough.quadratic_forms(mode.covariance)
    return block.rough.totals(leverage * mode.rows.curvature_slope())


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


def prior_log_odds(n_strong: int, n_all: int) -> float:
    """Return the log odds of one more strong parameter, before its data."""
    return math.log((n_strong + 1) / max(n_all - n_strong, 1))


def log_bayes_factor(score: Array, information: Array, added_variance: float) -> Array:
    """Return the evidence for a wider prior, from the score and information of the prior's mean."""
    inflation = 1 + added_variance * np.maximum(information, 0)
    return np.asarray(0.5 * (added_variance * score**2 / inflation - np.log(inflation)))


def release_effects(mode: Mode, precision: Array, weak: Array, log_odds: float) -> Array:
    """Move cross effects from ``weak`` to the slab, and return which moved.

    An equation's lags compete, so the best goes first, and the others are judged given it. The
    mode, its covariance and ``precision`` are updated in place, as if the likelihood were normal.
    """
    waiting = weak.copy()
    for coef, covariance, own, left in zip(
        mode.coef, mode.covariance, precision, waiting, strict=True
    ):
        for _ in range(left.sum()):
            information = own - own**2 * covariance.diagonal()
            evidence = log_bayes_factor(own * coef, information, SLAB_VARIANCE)
            best = np.where(left, evidence, -np.inf).argmax()
            if not evidence[best] + log_odds > 0:
                break
            change = 1 / (1 / own[best] + SLAB_VARIANCE) - own[best]
            gain = covariance[best] * change / (1 + change * covariance[best, best])
            coef -= gain * coef[best]
            covariance -= np.outer(gain, covariance[best])
            own[best] += change
            left[best] = False
    return np.asarray(weak & ~waiting)


def weak_variance(score: Array, information: Array) -> float:
    """Return the variance of normal parameters under which their scores are most likely."""
    evidence = [log_bayes_factor(score, information, own).sum() for own in _VARIANCES_TRIED]
    return float(_VARIANCES_TRIED[np.argmax(evidence)])


def strong_correlations(score: Array, information: Array) -> Array:
    """Mark the correlations that stand out, given a score and information for each.

    The weak ones' variance starts from the median, so that several strong ones cannot hide each
    other by inflating it.
    """
    strong = np.zeros(len(score), dtype=bool)
    excess = (score**2 / _MEDIAN_CHI_SQUARE - information) / information**2
    variance = max(float(np.median(excess)), 0.0)
    for _ in range(_MOST_ROUNDS):
        inflation = 1 + variance * information
        evidence = log_bayes_factor(score / inflation, information / inflation, PAIR_SLAB_VARIANCE)
        previous, strong = strong, evidence + prior_log_odds(strong.sum(), len(strong)) > 0
        if (strong == previous).all():
            break
        variance = weak_variance(score[~strong], information[~strong])
    return strong
