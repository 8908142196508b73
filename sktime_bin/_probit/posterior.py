"""The posterior of a block of equations under normal priors, by Laplace's approximation."""

from typing import NamedTuple

import numpy as np

from .._numerics.normal import log_cdf_with_slope
from .._support.typing import Array
from .blocks import Block, invert

_MOST_HESSIANS = 50
_STEPS_A_HESSIAN = 3  # A step costs far less than a Hessian.
_MOST_HALVINGS = 30
_NEAR_MODE = 1.0  # A Newton decrement: twice the nats still to gain.
_ROUNDING = 1e-12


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
