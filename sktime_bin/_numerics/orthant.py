"""Probabilities of sign patterns of correlated normals, in any number of dimensions.

``sign`` is +1 where ``index + error`` is positive, -1 where it is negative and 0 where it is not
observed. Rows with up to three observed outcomes use quadrature; the others use GHK.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .bivariate import log_bivariate_cdf
from .ghk import ghk, log_points, surprise_order
from .normal import LOG_SQRT_2PI, log_cdf
from .trivariate import log_density2, log_trivariate, trivariate_slopes

MOST_BY_QUADRATURE = 3


class Orthant(NamedTuple):
    """Log probabilities and, if asked for, their derivatives; a row for each pattern."""

    log_p: Array
    by_index: Array
    by_pair: Array  # In the order of numpy.tril_indices(k, -1).


def row_seconds(k: int, n_points: int) -> float:
    """Return the rough cost of one row, for batching."""
    return 1e-7 * 4**k / 8 if k <= MOST_BY_QUADRATURE else n_points * k * (2.5e-8 + 2e-10 * k)


def log_orthant(
    index: Array,
    sign: Array,
    corr: Array,
    n_points: int,
    gradient: bool = False,
    order: Array | None = None,
) -> Orthant:
    """Return log P(sign · (index + error) > 0) for each row, with errors N(0, corr).

    A fixed ``order`` from :func:`surprise_order` keeps the result smooth while a fit moves.
    """
    n_rows, k = index.shape
    seen = sign != 0
    if k <= MOST_BY_QUADRATURE and seen.all():
        return _by_quadrature(index, sign, corr, gradient)
    n_slopes = n_rows if gradient else 0
    result = Orthant(
        np.zeros(n_rows), np.zeros((n_slopes, k)), np.zeros((n_slopes, k * (k - 1) // 2))
    )
    count = seen.sum(axis=1)
    many = np.flatnonzero(count > MOST_BY_QUADRATURE)
    if len(many):
        rows = index[many], sign[many], corr
        chosen = surprise_order(*rows) if order is None else order[many]
        log_p, by_index, by_pair = ghk(*rows, chosen, log_points(k, n_points), gradient)
        result.log_p[many] = log_p
        if gradient:
            result.by_index[many], result.by_pair[many] = by_index, by_pair
    few = np.flatnonzero((count > 0) & (count <= MOST_BY_QUADRATURE))
    while len(few):
        alike = (seen[few] == seen[few[0]]).all(axis=1)
        group, columns, few = few[alike], np.flatnonzero(seen[few[0]]), few[~alike]
        cells = np.ix_(group, columns)
        found = _by_quadrature(index[cells], sign[cells], corr[np.ix_(columns, columns)], gradient)
        result.log_p[group] = found.log_p
        if gradient:
            high, low = (columns[side] for side in np.tril_indices(len(columns), -1))
            result.by_index[cells] = found.by_index
            result.by_pair[np.ix_(group, high * (high - 1) // 2 + low)] = found.by_pair
    return result


def _by_quadrature(index: Array, sign: Array, corr: Array, gradient: bool) -> Orthant:
    n_rows, k = index.shape
    h = sign * index
    if k == 1:
        log_p = log_cdf(h[:, 0])
    elif k == 2:
        log_p = log_bivariate_cdf(h[:, 0], h[:, 1], sign[:, 0] * sign[:, 1], float(corr[1, 0]))
    else:
        log_p = log_trivariate(index, sign, corr)
    if not gradient:
        return Orthant(log_p, np.empty((0, k)), np.empty((0, k * (k - 1) // 2)))
    if k == 3:
        return Orthant(log_p, *trivariate_slopes(index, sign, corr, log_p))
    log_slope = -0.5 * h * h - LOG_SQRT_2PI - log_p[:, None]
    if k == 1:
        return Orthant(log_p, sign * np.exp(log_slope), np.empty((n_rows, 0)))
    r = corr[1, 0]
    other = sign[:, ::-1] * (index[:, ::-1] - r * index) / np.sqrt((1 - r) * (1 + r))
    by_pair = sign[:, 0] * sign[:, 1] * np.exp(log_density2(index[:, 0], index[:, 1], r) - log_p)
    return Orthant(log_p, sign * np.exp(log_slope + log_cdf(other)), by_pair[:, None])
