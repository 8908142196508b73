"""What the chain's kernels are told: sizes, places in the vector, and rows of the tables.

A history lists the regimes that a period's density depends on, as a number in base M with the
newest regime as its leading digit. The filter's state is a history without its oldest regime, and
each history of at least two regimes is an edge from state ``edge % n_states`` to ``edge // M``.
"""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array

STATIONARY, ESTIMATED, GIVEN = range(3)  # Kinds of initial distribution.
USABLE, RESET, DRIVERS = range(3)  # Rows of ``periods``; the drivers fill the rest.

# A density this far below the period's largest, in logarithms, is rounded up to it, and no state's
# probability falls below the floor. The filter therefore never divides by zero.
LOG_RANGE = 500.0
FLOOR = 1e-300

_LANES = 16  # Blocks of periods are a multiple of this, so vector loops leave no remainder.


class Plan(NamedTuple):
    """A block's table has a column for each period. Its first rows belong to the emission."""

    n_regimes: int
    n_drivers: int
    n_densities: int
    n_states: int
    steady: int  # Times a regime: the state that never left it.
    initial_kind: int
    # Where the chain's parameters start in the vector, and its size.
    transition: int
    slope: int
    initial: int
    n_parameters: int
    first_free: int  # Where they start among the free parameters.
    # Where each of the chain's tables starts among the rows.
    move: int  # A row for each pair of regimes.
    weight: int  # A row for each edge.
    prior: int  # A row for each state.
    top: int  # One row each.
    norm: int
    inverse: int


class LikelihoodWorkspace(NamedTuple):
    """Scratch space for the likelihood of one series."""

    block_length: int
    tables: Array  # (kept blocks + 1, row, column); the last is for derivatives.
    states: Array  # (blocks + 2, state): the filter before each block, then the backward pass.
    reduction: Array  # For the initial distribution.
    # (4, parameters + regimes): the parameters, their gradient, that in the free parameters, and
    # the free parameter behind each of the emission's.
    vectors: Array
    slots: Array  # The position of that among the free parameters, or -1.


def round_up(count: int) -> int:
    """Return the length to which the kernels pad ``count`` periods."""
    return -(-count // _LANES) * _LANES


def padded(rows: Array, before: int = 0) -> Array:
    """Return (row, period) data at the length that the kernels read, after ``before`` zeros."""
    result = np.zeros((len(rows), before + round_up(rows.shape[1])), dtype=rows.dtype)
    result[:, before : before + rows.shape[1]] = rows
    return result
