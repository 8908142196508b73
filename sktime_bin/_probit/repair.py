"""A usable correlation matrix where the pairwise estimates do not form one.

The nearest positive definite matrix is nearly singular, and calls most new patterns impossible.
Instead each pair is drawn towards a few common factors, the more so the less is known of it.
"""

import numpy as np

from .._numerics.correlation import EIGENVALUE_FLOOR, nearest_correlation
from .._support.typing import Array
from .factors import fit_factors
from .moments import PairMoments
from .pairwise import LARGEST_CORRELATION
from .parameters import factor_correlation
from .strong import weak_variance

_N_FACTORS = 3
_LEAST_EIGENVALUE = 0.05
_TWIN_INFORMATION = 10.0  # About 25 rows of two common outcomes.


def needs_repair(pairwise: Array) -> bool:
    """Test whether some pair is at its limit, or the matrix is not positive definite."""
    if (np.abs(pairwise) == LARGEST_CORRELATION).any():
        return True
    return bool(np.linalg.eigvalsh(pairwise)[0] < EIGENVALUE_FLOOR)


def repaired(pairwise: Array, moments: PairMoments, sign: Array) -> Array:
    """Return the posterior mean of each pair, made positive definite."""
    common = factor_correlation(fit_factors(moments, _N_FACTORS, rough=True).loadings)
    evidence = moments.information * _residual_variance(moments, common)
    shrunken = common + evidence / (1 + evidence) * (pairwise - common)
    corr = nearest_correlation(shrunken, _LEAST_EIGENVALUE)
    return _with_twins(corr, moments, sign)


def _residual_variance(moments: PairMoments, common: Array) -> float:
    """Return the variance around ``common`` under which the pairs' scores are most likely."""
    expected, slope = moments.expected(common)
    informed = np.tril(moments.information > 1)  # Other scores are far from normal.
    return weak_variance((moments.score - expected)[informed], slope[informed])


def _with_twins(corr: Array, moments: PairMoments, sign: Array) -> Array:
    """Let an outcome that always copies or mirrors an earlier one, in many rows, go on doing so."""
    observed = np.abs(sign)
    agreement = sign @ sign.T
    twins = (np.abs(agreement) == observed @ observed.T) & (moments.information > _TWIN_INFORMATION)
    twins = np.tril(twins, -1)
    for copy in np.flatnonzero(twins.any(axis=1)):
        original = twins[copy].argmax()
        row = np.copysign(LARGEST_CORRELATION, agreement[copy, original]) * corr[original]
        corr[copy] = corr[:, copy] = row
        corr[copy, copy] = 1.0
    return corr
