"""Random numbers that are a function of their place: a stream, a period, a path and a column.

No generator carries a state from one call to the next. So a path gets the same numbers whichever
other paths are drawn with it, and a longer horizon or more paths leave the earlier ones unchanged.

The generator is SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number
generators"), whose n-th number is  mix(state + n · γ)  and so needs none of those before it.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from .._numerics.jit import kernel, scalar
from .._numerics.linalg import assign
from .._numerics.normal import fill_quantiles
from .._numerics.pointers import row, tail
from .._support.typing import Array

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_JUST_BELOW_ONE = 1 - 2.0**-53
_AT_ONCE = 1024  # Levels that stay in the first cache while they become scores.


class RandomNumbers(NamedTuple):
    """One stream's numbers for some consecutive paths. Asking twice gives the same numbers."""

    name: str  # Streams of different names are independent.
    first_path: int
    n_paths: int

    @classmethod
    def seeded(cls, seed: int, n_paths: int, first_path: int = 0) -> "RandomNumbers":
        return cls(str(seed), first_path, n_paths)

    def stream(self, *labels: int | str) -> "RandomNumbers":
        """Return independent numbers for the same paths. Each use needs labels of its own."""
        name = "/".join([self.name, *map(str, labels)])
        return RandomNumbers(name, self.first_path, self.n_paths)

    def pairs(self) -> tuple["RandomNumbers", slice]:
        """Return numbers for the pairs of paths (0, 1), (2, 3), ... that these paths belong to.

        The slice picks these paths from the members of those pairs.
        """
        first_pair, skipped = divmod(self.first_path, 2)
        n_pairs = (skipped + self.n_paths + 1) // 2
        return RandomNumbers(self.name, first_pair, n_pairs), slice(skipped, skipped + self.n_paths)

    def uniform(self, periods: range, n_columns: int) -> Array:
        """Return (period, path, column) numbers strictly between 0 and 1."""
        digest = hashlib.sha256(self.name.encode()).digest()
        key = np.uint64(int.from_bytes(digest[:8], "little"))
        numbers = np.empty((len(periods), self.n_paths * n_columns))
        _fill_uniform(key, periods.start, int(self.first_path * n_columns), numbers)
        return numbers.reshape(len(periods), self.n_paths, n_columns)

    def normal(self, periods: range, n_columns: int) -> Array:
        """Return the standard normal quantiles of ``uniform``."""
        return into_scores(self.uniform(periods, n_columns))


def into_scores(levels: Array) -> Array:
    """Return Φ⁻¹(levels) in the memory of ``levels``, since new memory costs as much again."""
    values = levels.reshape(-1)
    _replace_by_quantiles(values, np.empty(_AT_ONCE))
    return values.reshape(levels.shape)


@kernel
def _replace_by_quantiles(values: Array, work: Array) -> None:
    for first in range(0, len(values), len(work)):
        count = min(len(work), len(values) - first)
        assign(tail(work, 0), tail(values, first), count)
        fill_quantiles(tail(work, 0), tail(values, first), count)


@scalar
def _split_mix(state: np.uint64, position: int) -> np.uint64:
    """Return the 64 bits at this position of the sequence that starts from ``state``."""
    bits = state + np.uint64(position + 1) * _GAMMA
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@kernel
def _fill_uniform(key: np.uint64, first_period: int, first_position: int, numbers: Array) -> None:
    """Fill each period's row from a sequence of its own, whose state comes from that of ``key``."""
    for t in range(len(numbers)):
        state = _split_mix(key, first_period + t)
        of_period = row(numbers, t, 0)
        for i in range(numbers.shape[1]):
            # 52 random bits under the exponent of 1.0 make a number from 1 to just below 2.
            fraction = _split_mix(state, first_position + i) >> np.uint64(12)
            of_period[i] = np.uint64(fraction | _BITS_OF_ONE).view(np.float64) - _JUST_BELOW_ONE
