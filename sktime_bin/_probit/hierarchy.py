"""Equations that borrow from each other: each kind of coefficient is normal across outcomes.

The means μ and variances v maximise Laplace's approximation to the marginal likelihood, by Fisher
scoring. With prior precisions P, an equation's mode β, covariance Σ and skew δ give

    u = P (β - μ)        Q = P - P Σ P
    score of a mean      Σ (u + P δ)                   information  Σ Q_ab
    score of a variance  ½ Σ (u² + 2 u P δ - Q_aa)     information  ½ Σ Q_ab²

summed over the equations and the coefficients of a kind. Weak priors on μ and v, worth about one
outcome, keep them finite for a few outcomes and keep each variance above zero.
The log-likelihood is divided by a design effect, which is 1 if a period's rows are independent.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import solve_normal_equations
from .._support.parallel import Workers
from .._support.typing import Array
from .blocks import Block, split_into_blocks
from .design import Design
from .design_effect import design_effect
from .posterior import Penalty, find_mode, skew
from .settings import Settings

# A mean is normal around 0 with these deviations, and a scale s has the density s · exp(-s² / 2).
_INTERCEPT_DEVIATION = 3.0
_SLOPE_DEVIATION = 1.0
_START_VARIANCE = 0.25
_START_CROSS_VARIANCE = 0.01
_LARGEST_RATIO = 10.0  # Of a variance to its last value.
_LONGEST_MEAN_STEP = 1.0
_MOST_SWEEPS = 200
_LEAST_RATE = 0.1  # Of a step to the scoring step.
_MOST_RATE = 2.0
# The search ends when each step is this share of a standard error, or too small to matter.
_SETTLED = 0.2
_ROUGHLY_SETTLED = 1.0
_LEAST_MEAN_ERROR = 0.02
_LEAST_VARIANCE_ERROR = 0.1  # Relative.
_STALE = 1.0  # A Hessian taken this far from the mode, in Newton's decrement, is taken again.


class Prior(NamedTuple):
    """A value for each kind: intercept, own lags, shares and covariates, then cross lags."""

    mean: Array
    variance: Array
    covariance: Array  # Of the estimated means, then of the variances' relative errors.
    design_effect: float  # What the log-likelihood is divided by.

    @property
    def n_means(self) -> int:
        """How many means are estimated: all but those of the cross lags, which are 0."""
        return len(self.covariance) - len(self.variance)

    def penalty(self, kinds: Array, kept: Array, ridge: Array) -> Penalty:
        """Return the penalty on the whole, undivided log-likelihood."""
        precision = self.design_effect / self.variance
        return Penalty(self.mean[kinds] * kept, precision[kinds] * kept, ridge)


class Shrunken(NamedTuple):
    """The fitted equations, in the order asked for."""

    coef: Array
    kept: Array
    prior: Prior
    n_effective: float  # The trace of the hat matrices: how many coefficients the data decide.
    n_sweeps: int
    converged: bool


class _Evidence(NamedTuple):
    """What some equations say about the prior."""

    mean_score: Array
    mean_information: Array
    variance_score: Array
    variance_information: Array
    n_effective: float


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


def fit_hierarchy(
    design: Design, outcomes: Array, settings: Settings, workers: Workers
) -> Shrunken:
    """Fit the equations of ``outcomes`` together with their prior.

    The design must not be merged. Cross effects make a sweep dear and can mimic what a period's
    units share, so a rough fit without them gives the start and the design effect.
    """
    kinds = coefficient_kinds(design, settings)
    n_own = 1 + len(settings.lags) + len(settings.half_lives) + design.n_covariates
    n_cross = int(kinds.max()) + 1 - n_own
    kept = _without_aliased_covariates(design, outcomes)
    ridge = settings.alpha * design.variance
    is_own = kinds < n_own

    def own(table: Array) -> Array:
        return table[is_own].reshape(-1, n_own)

    blocks = split_into_blocks(design._replace(chosen=own(design.chosen)), outcomes)
    search = _Search(blocks, own(kinds), own(kept), own(ridge), settings, workers)
    prior = Prior(np.zeros(n_own), np.full(n_own, _START_VARIANCE), np.eye(2 * n_own), 1.0)
    found = search.run(np.zeros(search.kinds.shape), prior, _ROUGHLY_SETTLED)
    penalty = found.prior.penalty(search.kinds, search.kept, search.ridge)
    effect = design_effect(blocks, design.period, found.coef, search.kept, penalty)
    prior = found.prior._replace(design_effect=effect)
    found = search.run(found.coef, prior, _ROUGHLY_SETTLED if n_cross else _SETTLED)
    if n_cross:
        coef = np.zeros(kinds.shape)
        coef[is_own] = found.coef.ravel()
        prior = Prior(
            mean=np.append(found.prior.mean, np.zeros(n_cross)),
            variance=np.append(found.prior.variance, np.full(n_cross, _START_CROSS_VARIANCE)),
            covariance=np.eye(2 * n_own + n_cross),
            design_effect=effect,
        )
        search = _Search(split_into_blocks(design, outcomes), kinds, kept, ridge, settings, workers)
        found = search.run(coef, prior, _SETTLED)
    return found._replace(coef=found.coef[outcomes], kept=kept[outcomes])


class _Search(NamedTuple):
    """Arrays have a row for every outcome of the design, whether or not a block holds it."""

    blocks: list[Block]
    kinds: Array
    kept: Array
    ridge: Array
    settings: Settings
    workers: Workers

    def run(self, coef: Array, prior: Prior, settled: float) -> Shrunken:
        """Alternate between the equations' modes and a scoring step for the prior."""
        coef = coef.copy()
        rate = 1.0
        last_step = None
        reach = _LONGEST_MEAN_STEP
        last_means_step = np.zeros(prior.n_means)
        most_sweeps = min(self.settings.max_iter, _MOST_SWEEPS)
        with self.workers.held() as workers:
            for sweep in range(1, most_sweeps + 1):
                evidence, moved = self._sweep(coef, prior, workers)
                score, information = _with_weak_priors(evidence, prior)
                prior = prior._replace(covariance=np.linalg.inv(information))
                step = prior.covariance @ score
                converged = moved < _STALE and _is_settled(step, prior, settled)
                if converged or sweep == most_sweeps or not np.isfinite(step).all():
                    break
                means_step = step[: prior.n_means]
                if last_means_step @ means_step < 0 and np.abs(means_step).max() > reach:
                    reach /= 2  # Steps of full length can jump across the maximum for ever.
                last_means_step = means_step
                if _means_are_far(step, prior):
                    step[prior.n_means : 2 * prior.n_means] = 0.0
                    last_step = None
                    prior = _stepped(prior, step, reach)
                    continue
                if last_step is not None:
                    # What is left of the last step shows how far it overshot or fell short.
                    left = (last_step @ score) / (last_step @ information @ last_step + 1e-300)
                    rate = float(np.clip(rate / max(1 - left, 0.5), _LEAST_RATE, _MOST_RATE))
                prior = _stepped(prior, rate * step, reach)
                last_step = step
        return Shrunken(coef, self.kept, prior, evidence.n_effective, sweep, converged)

    def _sweep(self, coef: Array, prior: Prior, workers: Workers) -> tuple[_Evidence, float]:
        """Move ``coef`` to the modes; return their evidence and how far they had to move."""
        penalty = prior.penalty(self.kinds, self.kept, self.ridge)
        penalty = penalty.divided(prior.design_effect)
        n_kinds = len(prior.mean)

        def arguments(number: int) -> tuple[object, ...]:
            block = self.blocks[number]
            block = block._replace(weight=block.weight / prior.design_effect)
            own = block.outcomes
            equations = coef[own], self.kept[own], self.kinds[own], penalty.take(own)
            return block, *equations, n_kinds, self.settings.tol

        found = workers.each(
            _block_evidence, arguments, len(self.blocks), self.blocks[0].seconds, "equations"
        )
        modes, evidence, moved = zip(*found, strict=True)
        for block, mode in zip(self.blocks, modes, strict=True):
            coef[block.outcomes] = mode
        return _Evidence(*(np.sum(part, axis=0) for part in zip(*evidence, strict=True))), max(
            moved
        )


def _block_evidence(
    block: Block, coef: Array, kept: Array, kinds: Array, penalty: Penalty, n_kinds: int, tol: float
) -> tuple[Array, _Evidence, float]:
    mode = find_mode(block, coef, kept, penalty, tol)
    precision = penalty.precision
    pull = precision * (mode.coef - penalty.mean)
    skew_pull = precision * skew(block, mode)
    variances = mode.covariance.diagonal(0, 1, 2)
    n_effective = float((kept - penalty.curvature * variances).sum())
    own_precision = precision - precision**2 * variances
    mean_information = np.zeros((n_kinds, n_kinds))
    variance_information = np.zeros((n_kinds, n_kinds))
    for equation, covariance in enumerate(mode.covariance):
        member = np.eye(n_kinds)[kinds[equation]]
        marginal = -covariance * np.outer(precision[equation], precision[equation])
        np.fill_diagonal(marginal, own_precision[equation])
        mean_information += member.T @ marginal @ member
        variance_information += 0.5 * member.T @ marginal**2 @ member

    def by_kind(terms: Array) -> Array:
        return np.bincount(kinds.ravel(), terms.ravel(), n_kinds)

    evidence = _Evidence(
        mean_score=by_kind(pull + skew_pull),
        mean_information=mean_information,
        variance_score=0.5 * by_kind(pull * (pull + 2 * skew_pull) - own_precision),
        variance_information=variance_information,
        n_effective=n_effective,
    )
    return mode.coef, evidence, mode.moved


def _with_weak_priors(evidence: _Evidence, prior: Prior) -> tuple[Array, Array]:
    """Return the score and information of the means, then of the variances' relative changes."""
    n_means = prior.n_means
    variance = prior.variance
    precision = np.full(n_means, _SLOPE_DEVIATION**-2)
    precision[0] = _INTERCEPT_DEVIATION**-2
    mean_score = evidence.mean_score[:n_means] - precision * prior.mean[:n_means]
    variance_score = variance * evidence.variance_score + 0.5 * (1 - variance)
    information = np.diag(np.append(precision, 0.5 * np.maximum(variance, 1)))
    information[:n_means, :n_means] += evidence.mean_information[:n_means, :n_means]
    information[n_means:, n_means:] += evidence.variance_information * np.outer(variance, variance)
    return np.append(mean_score, variance_score), information


def _is_settled(step: Array, prior: Prior, settled: float) -> bool:
    least = np.repeat([_LEAST_MEAN_ERROR, _LEAST_VARIANCE_ERROR], [prior.n_means, len(prior.mean)])
    return bool((np.abs(step) < settled * np.sqrt(np.diag(prior.covariance) + least**2)).all())


def _means_are_far(step: Array, prior: Prior) -> bool:
    """Test whether some mean is off by more than its scale, which would pass for variance."""
    n_means = prior.n_means
    spread = prior.variance[:n_means] + np.diag(prior.covariance)[:n_means]
    return bool((step[:n_means] ** 2 > spread).any())


def _stepped(prior: Prior, step: Array, reach: float) -> Prior:
    """Take the step, with no mean moving further than ``reach``."""
    n_means = prior.n_means
    mean = prior.mean.copy()
    mean[:n_means] += step[:n_means] / max(1.0, np.abs(step[:n_means]).max() / reach)
    ratio = np.clip(1 + step[n_means:], 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    return prior._replace(mean=mean, variance=prior.variance * ratio)


def _without_aliased_covariates(design: Design, outcomes: Array) -> Array:
    """Keep every coefficient but those of covariates that earlier ones or the constant give."""
    kept = np.ones(design.chosen.shape, dtype=bool)
    d = design.n_covariates
    if not d:
        return kept
    for j in outcomes:
        rows = design.sign[j] != 0
        x = design.columns[np.append(0, design.chosen[j, -d:])]
        x = x[:, rows] if rows.any() else x
        products = x @ x.T
        solve_normal_equations(products, np.zeros(1 + d))
        kept[j, -d:] = np.diag(products)[1:] > 0
    return kept
