"""The exact global minimum of the censored quantile loss along a line, in linear time.

Along index + t · rate the loss is piecewise linear. A positive target gives a concave kink where
its index crosses 0 and a convex one where it crosses the target; a zero gives one convex kink.
An upper limit adds a concave kink to every row, where its index crosses that limit.
Sorting all kinks would dominate the cost, so they are totalled in bins of |t| instead. That gives
the exact loss at every bin edge and a lower bound inside each bin, and only the few bins that
could hold the minimum are sorted.
"""

import math

import numpy as np

from ..._numerics.jit import helper, merged, one_copy, short_loops, summing
from ..._numerics.linalg import fill
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from .vertex import LADProblem

# Rows of ``work``, each as long as the kinks: the sort's, the search's own, then the caller's.
_KEYS, _SPARE, _ENDS, _AT, _WEIGHT, _BINS, N_SEARCH_ROWS = range(7)
# Entries of a bin: totals of convex and concave weights, each followed by that of weight · |t|;
# the loss, slope and |t| at the inner edge; and a lower bound on any local minimum inside.
_CONVEX, _CONCAVE, _VALUE, _SLOPE, _EDGE, _BOUND, _BIN = 0, 2, 4, 5, 6, 7, 8
NO_MOVE, LOWER_LIMIT, UPPER_LIMIT = -1, -2, -3
# Losses closer than this share are equal, and the earlier or nearer point wins. Otherwise rounding,
# which varies with the units and the processor, would choose between the ends of a flat stretch.
TIE = 1e-13
_ROWS_PER_BIN = 10
_FEWEST_COUNTED, _MOST_COUNTED = 9, 40
_NEVER = 1e300  # The t of a row that the line does not move.


def work_width(n_rows: int) -> int:
    """Return the length of a work row that holds either all kinks or all bins."""
    return 3 * n_rows + 6 * _BIN


@summing
def _clean_rates(rate: Array, n: int, least: float) -> tuple[float, float]:
    """Drop rates that are rounding error; return the sums of |rate| and of the negative ones."""
    one_copy()
    size = signed = 0.0
    for i in range(n):
        kept = rate[i] * (abs(rate[i]) > least)
        rate[i], size, signed = kept, size + abs(kept), signed + kept
    return size, 0.5 * (signed - size)


@helper
def _locate_upper_kinks(
    index: Array, rate: Array, n: int, upper: float, quantile: float, at: Array, weight: Array
) -> None:
    short_loops()
    for i in range(n):
        at[i] = (upper - index[i]) / rate[i] if rate[i] != 0.0 else _NEVER
        weight[i] = (quantile - 1.0) * abs(rate[i])


@helper
def _locate_kinks(
    problem: LADProblem, index: Array, rate: Array, typical: float, work: Array, slot: Array
) -> int:
    """Give each kink its t, change of slope and bin, convex ones first; return their number."""
    one_copy()
    z, _, n, n_positive, upper, quantile, _ = problem
    y = row(z, len(z) - 1, 0)
    at, weight = row(work, _AT, 0), row(work, _WEIGHT, 0)
    n_bins = 2.0 + n // _ROWS_PER_BIN
    for i in range(n):
        at[i] = (y[i] - index[i]) / rate[i] if rate[i] != 0.0 else _NEVER
        weight[i] = abs(rate[i]) * (1.0 if i < n_positive else 1.0 - quantile)
    concave_at, concave_weight = tail(at, n), tail(weight, n)
    for i in range(n_positive):
        concave_at[i] = -index[i] / rate[i] if rate[i] != 0.0 else _NEVER
        concave_weight[i] = -quantile * abs(rate[i])
    n_kinks = n + n_positive
    if upper < math.inf:
        _locate_upper_kinks(
            index, rate, n, upper, quantile, tail(at, n_kinks), tail(weight, n_kinks)
        )
        n_kinks += n
    for i in range(n_kinks):
        place = n_bins * abs(at[i]) / (abs(at[i]) + typical)
        place = place if place < n_bins - 1.0 else n_bins - 1.0
        slot[i] = _BIN * np.int32(place + (n_bins if at[i] < 0.0 else 0.0))
    return n_kinks


@helper
def _bound_bins(
    bins: Array, n_bins: int, slope: float, typical: float, limit: float, slack: float
) -> tuple[float, int]:
    """Walk outwards from t = 0; return the least loss at an edge and the last feasible bin.

    Inside a bin the concave kinks lie above their chord, and the convex ones above a single kink
    at their centre of mass.
    """
    short_loops()
    value = edge = least = 0.0
    last = n_bins
    for b in range(n_bins):
        entries = tail(bins, b * _BIN)
        convex, concave = entries[_CONVEX], entries[_CONCAVE]
        outer = typical * (b + 1) / (n_bins - b - 1.0)
        entries[_VALUE], entries[_SLOPE], entries[_EDGE], entries[_BOUND] = (
            value,
            slope,
            edge,
            math.inf,
        )
        if outer > limit or b == n_bins - 1:
            if last == n_bins and slope + concave < 0.0:
                entries[_BOUND] = value + (slope + concave) * (limit - edge)
            last = min(last, b)
            continue
        chord = slope * (outer - edge) + concave * outer - entries[_CONCAVE + 1]
        further = value + chord + convex * outer - entries[_CONVEX + 1]
        if slope + concave < 0.0 and slope + convex > -slack and convex > 0.0:
            inside = value + chord * (entries[_CONVEX + 1] / convex - edge) / (outer - edge)
            entries[_BOUND] = inside if inside < value else value
        value, slope, edge = further, slope + convex + concave, outer
        least = value if value < least else least
    return least, last


@helper
def _total_by_bin(stop: int, count: int, work: Array, slot: Array, totals: Array) -> None:
    one_copy()
    at, weight = row(work, _AT, 0), row(work, _WEIGHT, 0)
    for i in range(stop - count, stop):
        entries, change, distance = tail(totals, slot[i]), weight[i], abs(at[i])
        entries[0] += change
        entries[1] += change * distance


@helper
def _sort_by_counting(at: Array, order: Array, n: int, keys: Array, spare: Array) -> None:
    """Sort ``order`` by |at|. Quadratic, but it vectorises and has no branch to mispredict."""
    one_copy()
    for i in range(n):
        keys[i], spare[i] = abs(at[order[i]]), order[i]
    for i in range(n):
        key, rank = keys[i], 0
        for j in range(n):
            rank += (keys[j] < key) | ((keys[j] == key) & (j < i))
        order[rank] = np.int32(spare[i])


@helper
def _sort_roughly(at: Array, order: Array, n: int, typical: float, work: Array) -> int:
    """Deal ``order`` into ``n`` buckets of rising |at|, and return the size of the fullest."""
    short_loops()
    keys, spare, ends = row(work, _KEYS, 0), row(work, _SPARE, 0), row(work, _ENDS, 0)
    least, most, fullest = 1.0, 0.0, 0.0
    for i in range(n):
        key = 1.0 - typical / (abs(at[order[i]]) + typical)
        keys[i], spare[i], ends[i] = key, order[i], 0.0
        least, most = (key if key < least else least), (key if key > most else most)
    stretch = (n - 1.0) / (most - least + 1e-12)
    for i in range(n):
        place = (keys[i] - least) * stretch
        keys[i] = place if place > 0.0 else 0.0
        ends[np.int32(keys[i])] += 1.0
    dealt = 0.0
    for i in range(n):
        fullest = ends[i] if ends[i] > fullest else fullest
        ends[i], dealt = dealt, dealt + ends[i]
    for i in range(n):
        end = tail(ends, np.int32(keys[i]))
        order[np.int32(end[0])] = np.int32(spare[i])
        end[0] += 1.0
    return int(fullest)


@helper
def _shell_sort(at: Array, order: Array, n: int, reach: int) -> None:
    """Sort ``order`` by |at|, where no item is further than ``reach`` from its place."""
    short_loops()
    gap = 1
    while 40 * gap < reach:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, n):
            item, j = order[i], i
            while j >= gap and abs(at[order[j - gap]]) > abs(at[item]):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
        gap //= 3


@merged
def _sort_kinks(at: Array, order: Array, n: int, typical: float, work: Array) -> None:
    """Sort the first ``n`` of ``order`` by |at|, whose usual size is ``typical``.

    Usually a few kinks are left to sort, but along many lines hundreds crowd into one bin, so the
    method depends on their number.
    """
    if _FEWEST_COUNTED <= n <= _MOST_COUNTED:
        _sort_by_counting(at, order, n, row(work, _KEYS, 0), row(work, _SPARE, 0))
    else:
        reach = _sort_roughly(at, order, n, typical, work) if n > _MOST_COUNTED else n
        _shell_sort(at, order, n, reach)


@helper
def _best_kink(
    n: int,
    n_kinks: int,
    low: float,
    high: float,
    ceiling: float,
    tie: float,
    typical: float,
    work: Array,
    slot: Array,
    order: Array,
) -> tuple[float, float, int]:
    """Sweep the bins that may beat ``ceiling``; return the best loss, its t and its row."""
    one_copy()
    at, weight, bins = row(work, _AT, 0), row(work, _WEIGHT, 0), row(work, _BINS, 0)
    n_chosen = 0
    bound = tail(bins, _BOUND)
    for i in range(n_kinks):
        order[n_chosen] = i
        n_chosen += bound[slot[i]] <= ceiling
    _sort_kinks(at, order, n_chosen, typical, work)
    best, best_t, best_row = 0.0, 0.0, NO_MOVE
    for position in range(n_chosen):
        i = order[position]
        entries, t = tail(bins, slot[i]), at[i]
        if low <= t <= high and weight[i] != 0.0:
            entries[_VALUE] += entries[_SLOPE] * (abs(t) - entries[_EDGE])
            entries[_SLOPE] += weight[i]
            entries[_EDGE] = abs(t)
            if entries[_VALUE] < best - tie and i < n:
                best, best_t, best_row = entries[_VALUE], t, i
    return best, best_t, best_row


@helper
def _loss_at_limit(last: Array, limit: float, ceiling: float) -> float:
    """After the sweep, extend the last feasible bin up to a finite limit."""
    if last[_BOUND] <= ceiling and limit < math.inf:
        return last[_VALUE] + last[_SLOPE] * (limit - last[_EDGE])
    return math.inf


@merged
def search_line(
    problem: LADProblem,
    index: Array,
    rate: Array,
    loss: float,
    least: float,
    low: float,
    high: float,
    work: Array,
    slots: Array,
) -> tuple[float, int]:
    """Return the best t in [low, high], and the row whose target is met there.

    Instead of a row it may be one of the limits, or NO_MOVE if nothing beats t = 0.
    """
    n, upper, quantile = problem.n, problem.upper, problem.quantile
    size, falling = _clean_rates(rate, n, least)
    n_bins = 2 + n // _ROWS_PER_BIN
    typical = 2.0 * (loss + 1e-300) / (size + 1e-300)
    slot = row(slots, 0, 0)
    forward, backward = row(work, _BINS, 0), row(work, _BINS, n_bins * _BIN)
    n_kinks = _locate_kinks(problem, index, rate, typical, work, slot)
    fill(forward, 0.0, 2 * n_bins * _BIN)
    _total_by_bin(n, n, work, slot, tail(forward, _CONVEX))
    _total_by_bin(n_kinks, n_kinks - n, work, slot, tail(forward, _CONCAVE))
    slope = (1.0 - quantile) * falling if upper == math.inf else 0.0  # Far back along the line.
    for b in range(n_bins):
        slope += backward[b * _BIN + _CONVEX] + backward[b * _BIN + _CONCAVE]
    ahead, last_ahead = _bound_bins(forward, n_bins, slope, typical, high, 1e-12 * size)
    behind, last_behind = _bound_bins(backward, n_bins, -slope, typical, -low, 1e-12 * size)
    tie = TIE * loss
    ceiling = min(min(ahead, behind) * (1.0 - 1e-9) + tie, -tie)
    n_open = 0
    for b in range(2 * n_bins):
        n_open = n_kinks if forward[b * _BIN + _BOUND] <= ceiling else n_open
    best, t, found = _best_kink(
        n, n_open, low, high, ceiling, tie, typical, work, slot, row(slots, 1, 0)
    )
    at_high = _loss_at_limit(tail(forward, last_ahead * _BIN), high, ceiling)
    at_low = _loss_at_limit(tail(backward, last_behind * _BIN), -low, ceiling)
    if at_low < best - tie:
        best, t, found = at_low, low, LOWER_LIMIT
    if at_high < best - tie:
        t, found = high, UPPER_LIMIT
    return t, found
