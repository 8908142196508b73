"""Correlations from a few factors, and for the pairs that stand out from them.

A strong pair has the maximum of its own likelihood, and is left out of the factors' fit. So
R = ΛΛ' + Ψ,  where Ψ is diagonal but for those pairs.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._support.typing import Array
from .factors import Factors, fit_factors
from .moments import PairMoments
from .parameters import factor_correlation
from .strong import strong_correlations

_MOST_FACTOR_FITS = 3
_LEAST_EIGENVALUE = 0.05  # Of Ψ, as a correlation matrix.

Maxima = Callable[[Array], Array]  # From pairs, as (pair, 2), to their likeliest correlations.


def fit_factors_and_pairs(
    moments: PairMoments, n_factors: int, maxima: Maxima
) -> tuple[Factors, Array]:
    """Return the factors, and a matrix with the strong pairs' correlations and else NaN.

    A spare factor would take up part of a lone pair, so those go first. Pairs that form triangles
    are the mark of a factor, and wait for it.
    """
    own = _strong_pairs(moments, np.eye(len(moments.score)), maxima)
    linked = 1.0 - np.isnan(own)
    own[linked @ linked > 0] = np.nan
    for _ in range(_MOST_FACTOR_FITS):
        factors = fit_factors(moments.without(~np.isnan(own)), n_factors, rough=True)
        previous, own = own, _strong_pairs(moments, factor_correlation(factors.loadings), maxima)
        if (np.isnan(own) == np.isnan(previous)).all():
            break
    return fit_factors(moments.without(~np.isnan(own)), n_factors), own


def _strong_pairs(moments: PairMoments, common: Array, maxima: Maxima) -> Array:
    """Screen all pairs by their scores around ``common``, then judge the few by their maxima.

    For rare outcomes the information at ``common`` makes one coincidence look decisive. The score
    over the distance to the maximum is the mean information on the way there, and does not.
    """
    own = np.full(common.shape, np.nan)
    pairs = np.argwhere(np.tril(moments.information > 0))
    cells = pairs[:, 0], pairs[:, 1]
    expected, slope = moments.expected(common)
    score, information = (moments.score - expected)[cells], slope[cells]
    if not len(pairs) or not (screened := strong_correlations(score, information)).any():
        return own
    found = np.full(len(pairs), np.nan)
    found[screened] = maxima(pairs[screened])
    distance = found - common[cells]
    agrees = score * distance > 0
    information[agrees] = score[agrees] / distance[agrees]
    own[cells] = own[cells[::-1]] = np.where(
        agrees & strong_correlations(score, information), found, np.nan
    )
    return own


def combined_correlation(loadings: Array, pairwise: Array, strong: Array) -> Array:
    """Return ΛΛ' + Ψ. A group of linked outcomes is drawn to the factors until Ψ is definite."""
    corr = factor_correlation(loadings)
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    excess = np.where(strong, pairwise - corr, 0.0)
    _, group = connected_components(strong, directed=False)
    for number in np.unique(group[strong.any(axis=1)]):
        block = np.ix_(group == number, group == number)
        lowest = np.linalg.eigvalsh((excess / np.outer(spread, spread))[block])[0]
        corr[block] += excess[block] / max(1.0, -lowest / (1 - _LEAST_EIGENVALUE))
    return corr
