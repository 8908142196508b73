"""The exact global minimum of the censored quantile loss along a line, in linear time.

Along index + t · rate the loss is piecewise linear. A positive target gives a concave kink where
its index crosses 0 and a convex one where it crosses the target; a zero gives one convex kink.
Sorting all kinks would dominate the cost, so they are totalled in bins of |t| instead. That gives
the exact loss at every bin edge and a lower bound inside each bin, and only the few bins that
could hold the minimum are sorted.
"""

import math

import numpy as np

from .._numerics.jit import helper, summing
from .._numerics.linalg import fill
from .._typing import Array

# Columns of ``bins``: totals of convex and concave weights and of weight · |t|; the loss, slope
# and |t| at the inner edge; and a lower bound on any local minimum inside.
_CONVEX, _CONCAVE, _VALUE, _SLOPE, _EDGE, _BOUND, BIN_WIDTH = 0, 2, 4, 5, 6, 7, 8
NO_MOVE, LOWER_LIMIT, UPPER_LIMIT = -1, -2, -3


@helper
def count_bins(n: int) -> int:
    """Return the number of bins on each side of zero."""
    return 2 + n // 10


@summing
def _rate_totals(rate: Array, n: int, least: float) -> tuple[float, float]:
    """Drop rates that are rounding error; return the sums of |rate| and of the negative ones."""
    size = falling = 0.0
    for i in range(n):
        rate[i] = rate[i] if abs(rate[i]) > least else 0.0
        size += abs(rate[i])
        falling += rate[i] if rate[i] < 0.0 else 0.0
    return size, falling


@helper
def _sort(keys: Array, order: Array, n: int) -> None:
    """Shell-sort ``order`` by |keys|."""
    gap = 1
    while gap < n // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, n):
            item, j = order[i], i
            while j >= gap and abs(keys[order[j - gap]]) > abs(keys[item]):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
        gap //= 3


@helper
def search_line(
    index: Array,
    rate: Array,
    y: Array,
    n: int,
    n_positive: int,
    quantile: float,
    loss: float,
    least: float,
    low: float,
    high: float,
    kinks: Array,
    slots: Array,
    bins: Array,
) -> tuple[float, int]:
    """Return the best t in [low, high], and the row whose target is met there.

    Instead of a row it may be one of the limits, or NO_MOVE if nothing beats t = 0.
    """
    size, falling = _rate_totals(rate, n, least)
    if not (size > 0.0 and loss > 0.0):
        return 0.0, NO_MOVE
    n_bins, n_kinks, typical = count_bins(n), n + n_positive, loss / size
    at, weight, slot, order = kinks[0], kinks[1], slots[0], slots[1]
    for i in range(n):
        at[i] = (y[i] - index[i]) / rate[i] if rate[i] != 0.0 else 1e300
        weight[i] = abs(rate[i]) * (1.0 if y[i] > 0.0 else 1.0 - quantile)
    concave_at, concave_weight = at[n:], weight[n:]
    for i in range(n_positive):
        concave_at[i] = -index[i] / rate[i] if rate[i] != 0.0 else 1e300
        concave_weight[i] = -quantile * abs(rate[i])
    for i in range(n_kinks):
        place = n_bins * abs(at[i]) / (abs(at[i]) + typical)
        place = place if place < n_bins - 1.0 else n_bins - 1.0
        slot[i] = BIN_WIDTH * np.int32(place + (n_bins if at[i] < 0.0 else 0.0))
    fill(bins, 0.0, 2 * n_bins * BIN_WIDTH)
    convex, concave = bins[_CONVEX:], bins[_CONCAVE:]
    for i in range(n):
        convex[slot[i]] += weight[i]
        convex[slot[i] + np.uint32(1)] += weight[i] * abs(at[i])
    concave_slot = slot[n:]
    for i in range(n_positive):
        concave[concave_slot[i]] += concave_weight[i]
        concave[concave_slot[i] + np.uint32(1)] += concave_weight[i] * abs(concave_at[i])

    slope_at_zero = (1.0 - quantile) * falling
    for b in range(n_bins, 2 * n_bins):
        slope_at_zero += convex[b * BIN_WIDTH] + concave[b * BIN_WIDTH]
    ceiling = -1e-15 * loss  # The minimum is known to be at most this, if it is worth a move.
    upper_bin = lower_bin = -1
    for side in range(2):
        limit, slope = (-low, -slope_at_zero) if side else (high, slope_at_zero)
        value = edge = 0.0
        for b in range(n_bins):
            own = bins[(side * n_bins + b) * BIN_WIDTH :]
            outer = typical * (b + 1) / (n_bins - b - 1) if b < n_bins - 1 else math.inf
            steepest, holds_limit = slope + own[_CONCAVE], edge <= limit < outer
            possible = (
                steepest < 0.0
                and edge <= limit
                and (holds_limit or slope + own[_CONVEX] > -1e-12 * size)
            )
            own[_VALUE], own[_SLOPE], own[_EDGE] = value, slope, edge
            own[_BOUND] = value + steepest * (min(outer, limit) - edge) if possible else math.inf
            if holds_limit:
                upper_bin, lower_bin = (upper_bin, n_bins + b) if side else (b, lower_bin)
            ceiling = value if edge <= limit and value < ceiling else ceiling
            change = own[_CONVEX] + own[_CONCAVE]
            value += slope * (outer - edge) + change * outer - own[_CONVEX + 1] - own[_CONCAVE + 1]
            slope, edge = slope + change, outer
    ceiling *= 1.0 - 1e-9

    n_chosen, bound = 0, bins[_BOUND:]
    for i in range(n_kinks):
        if bound[slot[i]] <= ceiling:
            order[n_chosen] = i
            n_chosen += 1
    _sort(at, order, n_chosen)
    best, best_t, best_row = -1e-15 * loss, 0.0, NO_MOVE
    for i in order[:n_chosen]:
        own, t = bins[slot[i] :], at[i]
        if low <= t <= high and weight[i] != 0.0:
            own[_VALUE] += own[_SLOPE] * (abs(t) - own[_EDGE])
            own[_SLOPE] += weight[i]
            own[_EDGE] = abs(t)
            if own[_VALUE] < best and i < n:
                best, best_t, best_row = own[_VALUE], t, np.int64(i)
    for side in range(2):
        b, t = (lower_bin, low) if side else (upper_bin, high)
        if b >= 0 and bound[b * BIN_WIDTH] <= ceiling:
            own = bins[b * BIN_WIDTH :]
            value = own[_VALUE] + own[_SLOPE] * (abs(t) - own[_EDGE])
            if value < best:
                best, best_t, best_row = value, t, LOWER_LIMIT if side else UPPER_LIMIT
    return best_t, best_row
