"""Sorting a line search's kinks by their distance from t = 0, without allocating.

Usually a few kinks are left to sort, but along many lines hundreds crowd into one bin, so the
method depends on their number.
"""

import numpy as np

from ..._numerics.jit import helper, merged, one_copy, short_loops
from ..._numerics.pointers import row, tail
from ..._support.typing import Array

# The first rows of ``work`` are the sort's scratch space.
_KEYS, _SPARE, _ENDS, N_SORT_ROWS = range(4)
_FEWEST_COUNTED, _MOST_COUNTED = 9, 40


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
def sort_kinks(at: Array, order: Array, n: int, typical: float, work: Array) -> None:
    """Sort the first ``n`` of ``order`` by |at|, whose usual size is ``typical``."""
    if _FEWEST_COUNTED <= n <= _MOST_COUNTED:
        _sort_by_counting(at, order, n, row(work, _KEYS, 0), row(work, _SPARE, 0))
    else:
        reach = _sort_roughly(at, order, n, typical, work) if n > _MOST_COUNTED else n
        _shell_sort(at, order, n, reach)
