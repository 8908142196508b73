"""What the regressions behind a distribution share. Their terms are (term, ...) arrays."""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array

_MARGIN = 2.0  # How far a term, usually a logarithm, may go beyond its range in training.


class TermRange(NamedTuple):
    """The values of each term for which a regression is trusted."""

    low: Array
    high: Array

    @classmethod
    def of(cls, terms: Array) -> "TermRange":
        if not terms.size:
            return cls(np.full(len(terms), -np.inf), np.full(len(terms), np.inf))
        return cls(terms.min(axis=1) - _MARGIN, terms.max(axis=1) + _MARGIN)

    def clip(self, terms: Array) -> None:
        """Move (term, ...) terms into the range, in place."""
        shape = -1, *(1,) * (terms.ndim - 1)
        np.maximum(terms, self.low.reshape(shape), out=terms)
        np.minimum(terms, self.high.reshape(shape), out=terms)


def linear(coef: Array, terms: Array) -> Array:
    """Return the intercept plus the slopes times (term, ...) terms."""
    return np.asarray(coef[0] + np.tensordot(coef[1:], terms, 1))
