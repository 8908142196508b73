"""The chain one period at a time, for methods that return probabilities, paths and forecasts.

Arrays here have the period first. After a gap the densities depend on the filter, so an emission
calls :func:`predict_step` and :func:`update_step` from inside its kernel.
"""

import math

import numpy as np

from ..._numerics.elementary import exp
from ..._numerics.jit import helper, kernel, one_copy, short_loops
from ..._numerics.linalg import total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..chain import Dynamics
from ..fitting.plan import FLOOR, LOG_RANGE


@helper
def predict_step(dynamics: Dynamics, t: int, state: Array, predicted: Array) -> None:
    """Fill the probabilities of period t's edges, given those of the ``state`` before it."""
    m = dynamics.transitions.shape[1]
    n_states = dynamics.n_states
    matrix = t if len(dynamics.transitions) > 1 else 0
    if dynamics.reset[t]:
        # Regimes before a series starts are taken to equal its first.
        steady_stride = (m * n_states - 1) // max(m - 1, 1)
        for edge in range(m * n_states):
            predicted[edge] = 0.0
        for regime in range(m):
            predicted[regime * steady_stride] = dynamics.initial[matrix, regime]
        return
    per_pair = n_states // m
    for regime in range(m):
        for previous in range(m):
            transition = dynamics.transitions[matrix, previous, regime]
            source = tail(state, previous * per_pair)
            edges = tail(predicted, regime * n_states + previous * per_pair)
            for i in range(per_pair):
                edges[i] = source[i] * transition


@helper
def _weigh(
    predicted: Array, log_density: Array, largest: float, updates: bool, weight: Array, n: int
) -> None:
    one_copy()
    for edge in range(n):
        gap = log_density[edge] - largest if updates else 0.0
        weight[edge] = predicted[edge] * exp(gap if gap > -LOG_RANGE else -LOG_RANGE)


@helper
def update_step(
    predicted: Array, log_density: Array, updates: bool, filtered: Array, state: Array
) -> float:
    """Fill the probabilities of edges and states after a period; return its log-likelihood.

    ``log_density`` has an entry for each edge, and is read only if the period ``updates``.
    """
    short_loops()
    largest = -math.inf
    for edge in range(len(predicted)):
        largest = log_density[edge] if log_density[edge] > largest else largest
    _weigh(
        tail(predicted, 0), tail(log_density, 0), largest, updates, tail(filtered, 0), len(filtered)
    )
    mass = total(tail(filtered, 0), len(filtered))
    m = len(predicted) // len(state)
    inverse = 1.0 / mass
    weight = tail(filtered, 0)
    for target in range(len(state)):
        arriving = FLOOR
        for edge in range(target * m, (target + 1) * m):
            weight[edge] *= inverse
            arriving += weight[edge]
        state[target] = arriving
    return largest + math.log(mass) if updates else 0.0


@kernel
def smooth(probability: Array, reset: Array, state: Array) -> None:
    """Turn the edges' filtered ``probability`` into a smoothed one. ``state`` is scratch space."""
    n_states = len(state)
    m = probability.shape[1] // n_states
    for t in range(len(probability) - 2, -1, -1):
        if reset[t + 1]:
            continue
        for source in range(n_states):
            state[source] = 0.0
            for regime in range(m):
                state[source] += probability[t + 1, regime * n_states + source]
        for target in range(n_states):
            mass = 0.0
            for edge in range(target * m, (target + 1) * m):
                mass += probability[t, edge]
            for edge in range(target * m, (target + 1) * m):
                probability[t, edge] = state[target] * (
                    probability[t, edge] / mass if mass > 0.0 else 1.0 / m
                )


@kernel
def viterbi(gain: Array, reset: Array, is_scored: Array, score: Array, previous: Array) -> None:
    """Advance each state's best ``score`` by the edges' gains, noting the state it came from.

    In a period where ``is_scored`` is False, only the best path so far is continued.
    """
    n_states = len(score)
    m = gain.shape[1] // n_states
    old = np.empty(n_states)
    for t in range(len(gain)):
        best = 0
        for state in range(n_states):
            best = state if score[state] > score[best] else best
        for state in range(n_states):
            old[state] = score[state] if is_scored[t] or state == best else -np.inf
            old[state] = 0.0 if reset[t] else old[state]
        for state in range(n_states):
            score[state] = -np.inf
            previous[t, state] = best
            for edge in range(state * m, (state + 1) * m):
                if old[edge % n_states] + gain[t, edge] > score[state]:
                    score[state] = old[edge % n_states] + gain[t, edge]
                    previous[t, state] = best if reset[t] else edge % n_states


@kernel
def trace_back(previous: Array, state: int, path: Array) -> None:
    for t in range(len(previous) - 1, -1, -1):
        path[t] = state
        state = int(previous[t, state])


@kernel
def _draw_chain(
    dynamics: Dynamics, predicted: Array, first: int, uniform: Array, edges: Array, regimes: Array
) -> None:
    """Draw edges and regimes by inversion: count the cumulative probabilities below a uniform."""
    transitions = dynamics.transitions
    n_paths = uniform.shape[1]
    limit = 0.0
    for edge in range(1, len(predicted)):
        limit += predicted[edge - 1]
        for path in range(n_paths):
            edges[path] += uniform[0, path] >= limit
        if edge % dynamics.n_states == 0:
            for path in range(n_paths):
                regimes[0, path] += uniform[0, path] >= limit
    for t in range(1, len(uniform)):
        matrix = first + t if len(transitions) > 1 else 0
        level, before, now = row(uniform, t, 0), row(regimes, t - 1, 0), row(regimes, t, 0)
        for previous in range(transitions.shape[1]):
            limit = 0.0
            for regime in range(transitions.shape[1] - 1):
                limit += transitions[matrix, previous, regime]
                for path in range(n_paths):
                    now[path] += (before[path] == previous) & (level[path] >= limit)


def draw_regimes(
    dynamics: Dynamics, predicted: Array, first: int, uniform: Array | None, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return each path's state before period ``first``, and its (period, path) regimes.

    The edges of that period are ``predicted``. A chain of one regime needs no ``uniform``.
    """
    edges = np.zeros(shape[1], dtype=np.int64)
    regimes = np.zeros(shape, dtype=np.uint8)
    if uniform is not None:
        _draw_chain(dynamics, predicted / predicted.sum(), first, uniform, edges, regimes)
        edges -= regimes[0] * np.int64(dynamics.n_states)
    return edges, regimes
