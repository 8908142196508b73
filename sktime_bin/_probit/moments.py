"""What generalised residuals say about all pairs at once, in a few matrix products.

The residual  g = s φ(m) / Φ(s m)  is an equation's score in its index m. A pair's score at zero
correlation is  S = Σ_rows g₁g₂,  and by the tetrachoric series its expectation at r is

    M(r) = Σ_n rⁿ / n! · Σ_rows w₁ He_{n-1}(m₁) · w₂ He_{n-1}(m₂),     w = φ² / (Φ (1 - Φ))

with Hermite polynomials He. The first coefficient is the information at zero.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.normal import log_cdf_with_slope
from .._support.typing import Array
from .design_effect import pair_design_effect

_N_TERMS = 10
# The cut series may bend back near ±1, so its slope is held above this share of that at 0.
_LEAST_SLOPE = 0.05


class Residuals(NamedTuple):
    """Both as ``(outcome, rows)``, and 0 where an outcome is not observed."""

    value: Array
    variance: Array

    @classmethod
    def of(cls, index: Array, sign: Array) -> "Residuals":
        slope = log_cdf_with_slope(sign * index)[1]
        opposite = log_cdf_with_slope(-sign * index)[1]
        return cls(sign * slope, np.abs(sign) * slope * opposite)


class PairMoments(NamedTuple):
    """Matrices over pairs, with zeros on the diagonal, divided by their design effect."""

    score: Array
    terms: Array  # (n, outcome, outcome): the coefficient of r to the power n + 1 in M
    own_information: Array  # (outcome,): Σ_rows w
    design_effect: float

    @classmethod
    def of(cls, index: Array, residuals: Residuals, period: Array) -> "PairMoments":
        """Sum over the rows of an unmerged design."""
        terms = np.empty((_N_TERMS, len(index), len(index)))
        current = residuals.variance.copy()
        previous = np.zeros(index.shape)
        for n in range(_N_TERMS):
            terms[n] = current @ current.T / math.factorial(n + 1)
            previous *= -n
            previous += index * current
            previous, current = current, previous
        off_diagonal = 1 - np.eye(len(index))
        score = residuals.value @ residuals.value.T * off_diagonal
        terms *= off_diagonal
        effect = pair_design_effect(residuals.value, residuals.variance, period)
        return cls(score / effect, terms / effect, residuals.variance.sum(axis=1) / effect, effect)

    @property
    def information(self) -> Array:
        return np.asarray(self.terms[0])

    def without(self, pairs: Array) -> "PairMoments":
        """Return the moments with nothing known of the pairs in a mask."""
        return self._replace(score=self.score * ~pairs, terms=self.terms * ~pairs)

    def expected(self, corr: Array) -> tuple[Array, Array]:
        """Return M and its slope at a correlation matrix."""
        ratio = self.terms[-1].copy()  # M / r
        ratio_slope = np.zeros(corr.shape)
        for term in self.terms[-2::-1]:
            ratio_slope *= corr
            ratio_slope += ratio
            ratio *= corr
            ratio += term
        least = _LEAST_SLOPE * self.information
        return np.maximum(ratio, least) * corr, np.maximum(ratio + corr * ratio_slope, least)
