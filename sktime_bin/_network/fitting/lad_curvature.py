"""The curvature of the expected LAD loss at its minimum, which standard errors need.

As a function of its index u, a row's loss has a kink at its target y, and another at the limit 0,
below which it is flat. For the quantile q, the expected loss therefore has the curvature

    E[ x x' · ( density of y at u, for u > 0  +  (P(y = 0 | u = 0) - q) · density of u at 0 ) ]

and the mirror image of the second term at an upper limit. Powell has only the first term, because
P(y = 0 | u = 0) = q if the model is right. In a sparse network it is not: a link weighs at least
some minimum, so few targets lie near the index, and nearly all the curvature is at the limit.
"""

import numpy as np

from ..._support.typing import Array
from ..regressors.stacked import StackedRows

_ROUNDING = 1e-9
_LARGEST_SAMPLE = 200_000  # Of the rows that set the kernels' widths.


def density_at_zero(index: Array, y: Array, inside: Array, upper: float, share: float) -> Array:
    """Estimate f(0) with a uniform kernel that covers ``share`` of the rows (section 6.1).

    Censoring hides errors beyond the limits, so each row contributes only the part of the window
    that it could have been seen in.
    """
    size = np.where(inside, np.abs(y - index), np.inf)
    rank = (share * inside.sum(axis=1, keepdims=True)).astype(int)
    width = np.take_along_axis(np.sort(size, axis=1), np.minimum(rank, size.shape[1] - 1), axis=1)
    rounding = 1e-12 * np.where(inside, index, 0.0).sum(1, keepdims=True) / np.maximum(rank, 1)
    width = np.where(np.isfinite(width) & (width > rounding), width, np.nan)
    count = ((y > 0) & (y < upper) & (size <= width * (1 + 1e-9))).sum(axis=1)
    window = np.minimum(width, upper - index) + np.minimum(width, index)
    exposure = np.where(inside, window, 0.0).sum(axis=1)
    return np.asarray(np.where(count > 0, count, np.nan) / np.where(exposure > 0, exposure, np.nan))


def pooled_curvature(
    stack: StackedRows, beta: Array, quantile: float, bandwidth: float | None
) -> Array | None:
    """Estimate both terms with uniform kernels. None if too few rows inform them.

    The kernel around the index covers the share ``bandwidth`` of the uncensored rows, and its width
    follows each edge's residuals. By default the share shrinks as Hall and Sheather's does.
    Counts may lie on the index exactly. They set no width, so they are spread as far as the next.
    """
    index = beta @ stack.z
    error = np.abs(stack.y - index)
    inside = (index > _ROUNDING) & (index < stack.upper * (1 - _ROUNDING))
    informative = inside & stack.uncensored & (error > _ROUNDING)
    if informative.sum() <= len(beta):
        return None
    share = bandwidth or min(quantile, 1 - quantile) * min(1.0, 4 * inside.sum() ** (-1 / 3))
    n_inside = np.bincount(stack.edge, inside, stack.n_edges)
    mean_error = np.bincount(stack.edge, error * inside, stack.n_edges) / np.maximum(n_inside, 1)
    mean_error = np.maximum(mean_error, 1e-12)
    rows = _thinned(informative)
    relative_width = np.quantile(error[rows] / mean_error[stack.edge[rows]], share)
    widths = relative_width * mean_error
    curvature = sum(_at_targets(chunk, beta, widths) for chunk in stack.chunks())

    usual_width = np.median(widths[stack.edge[rows]])
    for limit, chance in (0.0, quantile), (stack.upper, 1 - quantile):
        if limit < np.inf:
            # The window reaches at most twice the share into the rows between the limits.
            distance = np.abs(index[_thinned(inside)] - limit)
            width = min(usual_width, np.quantile(distance, min(2 * share, 1.0)))
            near = stack.take(np.flatnonzero(np.abs(index - limit) <= width))
            kink = near.weighted((near.y == limit) - chance)
            curvature += (near.z * kink) @ near.z.T / (2 * width)
    return np.asarray(curvature)


def _at_targets(chunk: StackedRows, beta: Array, widths: Array) -> Array:
    """Return Powell's term. Censoring hides the part of a window that lies beyond a limit."""
    index = beta @ chunk.z
    width = widths[chunk.edge]
    reach = width + _ROUNDING
    near = (index > _ROUNDING) & (index < chunk.upper) & (np.abs(chunk.y - index) <= reach)
    visible = np.minimum(width, index) + np.minimum(width, chunk.upper - index)
    density = chunk.weighted(near * chunk.uncensored / np.where(near, visible, 1))
    return np.asarray((chunk.z * density) @ chunk.z.T)


def _thinned(chosen: Array) -> Array:
    """List the chosen rows, or evenly spread ones if they are very many."""
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + len(rows) // _LARGEST_SAMPLE]
