"""What the chain's kernels are told: sizes, places in the vector, and rows of the tables.

Histories, states and edges are numbered in base M, with the newest regime as the leading digit. So
an edge leads from the state ``edge % n_states`` (its older regimes) to the state ``edge // M`` (its
newer ones). With M = 2 and a memory of 2:

    edge 0b110 = (S_t, S_{t-1}, S_{t-2}) = (1, 1, 0)   leads from state 0b10 to state 0b11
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
    """Offsets into the parameter vector and into the table of one block of periods.

    A table has a column for each period. Its first rows hold the log density of each history, the
    emission's scratch rows follow, and then come the chain's rows below.
    """

    n_regimes: int
    n_drivers: int
    n_densities: int  # The number of histories.
    n_states: int
    steady_stride: int  # The state (j, j, ..., j) has the number j · steady_stride.
    initial_kind: int
    # Where the chain's parameters start in the vector, and its size.
    transition: int
    slope: int
    initial: int
    n_parameters: int
    first_free: int  # Where they start among the free parameters.
    # Where each of the chain's tables starts among the rows.
    transition_row: int  # For each pair of regimes (i, j): P_t[i, j].
    weight_row: int  # For each edge: its transition probability times its scaled density.
    prior_row: int  # For each state: its probability, given the periods before.
    likelihood_row: int  # The largest log density at first, and in the end the log-likelihood.
    norm_row: int  # The sum of prior · weight over the edges: the scaled likelihood.
    inverse_norm_row: int  # 1 / norm. It is the last row.


class LikelihoodWorkspace(NamedTuple):
    """Scratch space for the likelihood of one series."""

    block_length: int
    tables: Array  # (kept blocks + 1, row, column); the last is for derivatives.
    states: Array  # (blocks + 2, state): the filter before each block, then the backward pass.
    reduction: Array  # For the stationary distribution; see ``transitions.py``.
    # (4, parameters + regimes): theta, its gradient, the gradient in the free parameters, and the
    # free value that sets each of the emission's entries of theta.
    vectors: Array
    free_index: Array  # For each of the emission's entries, its free parameter's number, or -1.


def round_up(count: int) -> int:
    """Return the length to which the kernels pad ``count`` periods."""
    return -(-count // _LANES) * _LANES


def padded(rows: Array, before: int = 0) -> Array:
    """Return (row, period) data at the length that the kernels read, after ``before`` zeros."""
    result = np.zeros((len(rows), before + round_up(rows.shape[1])), dtype=rows.dtype)
    result[:, before : before + rows.shape[1]] = rows
    return result
