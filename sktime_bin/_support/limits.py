"""The largest sizes that are accepted, far above real use. docs/limits.md states them."""

import math

# The most that an option of each name may be.
MOST = {
    "horizon": 1_000_000,
    "n_periods": 100_000_000,
    "n_paths": 10_000_000,
    "n_resamples": 1_000_000,
    "n_init": 100_000,
    "n_points": 2**20,
    "n_units": 10_000_000,
    "season": 100_000,
}
LONGEST_LAG = 100_000
# A larger max_iter means the same, and this one cannot overflow in a kernel.
MOST_ITERATIONS = 1_000_000
# The most numbers in one array whose size the options decide: 8 GB of float64.
MOST_CELLS = 1_000_000_000
# The most values that are simulated from one origin, though few are held: an hour or two of work.
_MOST_SIMULATED = 100_000_000_000


def check_cells(**sizes: int) -> None:
    """Refuse sizes, given by name, whose product is too large an array."""
    _check_product(sizes, MOST_CELLS)


def check_simulated(**sizes: int) -> None:
    _check_product(sizes, _MOST_SIMULATED)


def _check_product(sizes: dict[str, int], limit: int) -> None:
    n_cells = math.prod(int(size) for size in sizes.values())
    if n_cells > limit:
        factors = " times ".join(f"{name}={size:,}" for name, size in sizes.items())
        raise ValueError(
            f"{factors} is {n_cells:,} numbers, past the limit of {limit:,}. "
            "Ask for less at a time."
        )
