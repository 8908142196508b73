"""An interval for a point forecast, from its values under many draws of the parameters."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._support.typing import Array
from .request import LOWER, UPPER, Columns

# Enough draws of the parameters to put this many in each tail, within these limits. These and the
# numbers of paths below set the size of a sample, so they are part of the method.
_DRAWS_IN_A_TAIL = 10
_FEWEST_DRAWS = 199
_MOST_DRAWS = 1999
# Where a draw's forecast needs paths, it gets this share of a forecast's, and at least these.
_SHARE_OF_PATHS = 0.05
_FEWEST_PATHS = 50
_DRAWS_AT_ONCE = 20  # Sorted together; it bounds the memory.


def n_draws_for(level: float) -> int:
    count = min(round(2 * _DRAWS_IN_A_TAIL / (1 - level)) - 1, _MOST_DRAWS)
    return max(count, _FEWEST_DRAWS)


def n_paths_of_a_draw(n_paths: int) -> int:
    """Return the paths for each draw's forecast, given those of the forecast itself.

    All draws use the same random numbers, so few paths show how their forecasts differ.
    """
    return min(max(int(_SHARE_OF_PATHS * n_paths), _FEWEST_PATHS), n_paths)


def central_interval(points: Iterator[Array], count: int, level: float) -> Columns:
    """Return the percentiles of ``count`` arrays, of which only the two tails are held.

    One more draw falls below the r-th smallest with probability r / (count + 1).
    """
    rank = max((count + 1) * (1 - level) / 2, 1.0)
    n_kept = math.ceil(rank)
    kept: list[Array] = []
    while batch := list(itertools.islice(points, _DRAWS_AT_ONCE)):
        kept = list(np.sort(kept + batch, axis=0))
        del kept[n_kept:-n_kept]

    def at_rank(outermost_first: list[Array]) -> Array:
        inner, outer = outermost_first[n_kept - 1], outermost_first[max(n_kept - 2, 0)]
        return np.asarray(inner + (n_kept - rank) * (outer - inner))

    return {LOWER: at_rank(kept), UPPER: at_rank(kept[::-1])}
