"""The unconstrained parameters that the optimiser moves, and the kernel that moves them.

Every bounded parameter reaches its bound at a finite, ordinary stationary point, so a maximum on a
boundary is found as quickly as any other, where a logit or a logarithm would drift for ever:

    probabilities   stick-breaking by squared cosines of angles
    scale           floor · cosh(x)
    ARCH            x², for rises and for falls separately if there is leverage
    df              1 / df between its limits by a squared sine

``slots`` gives each natural parameter's free parameter, or -1 if it is fixed. A parameter that
does not switch has the same free one in every regime.
"""

import math

import numpy as np

from .._numerics import bfgs
from .._numerics.jit import helper, kernel, short_loops
from .._numerics.linalg import dot, fill
from .._numerics.pointers import row, tail
from .._support.typing import Array
from . import structure as s
from .likelihood import log_likelihood

LEAST_PROBABILITY = 1e-9
LEAST_DF, MOST_DF = 2.05, 500.0
_LARGEST_SCALE = 30.0  # In free units. It stops the scale of an empty regime from overflowing.
_DF_RANGE = 1 / LEAST_DF - 1 / MOST_DF


@helper
def _simplex(free: Array, first: int, m: int, shift: int, out: Array) -> None:
    """Fill ``m`` probabilities, starting at ``shift``, from the angles ``free[first:]``."""
    short_loops()
    rest = 1.0 - m * LEAST_PROBABILITY
    for j in range(m):
        share = math.cos(free[first + j]) ** 2 if j < m - 1 else 1.0
        out[(j + shift) % m] = LEAST_PROBABILITY + rest * share
        rest *= 1.0 - share


@helper
def _simplex_slopes(
    free: Array, first: int, m: int, shift: int, by_out: Array, by_free: Array
) -> None:
    short_loops()
    later = by_out[(m - 1 + shift) % m]
    for j in range(m - 2, -1, -1):
        share, own = math.cos(free[first + j]) ** 2, by_out[(j + shift) % m]
        for after in range(j + 1, m - 1):
            by_free[first + after] *= 1.0 - share
        by_free[first + j] = math.sin(2.0 * free[first + j]) * (own - later)
        later = share * own + (1.0 - share) * later


@helper
def _expand(
    free: Array, plan: Array, slots: Array, floor: float, ranking: Array, theta: Array
) -> None:
    """Fill the natural parameters. ``ranking`` has a row of weights for each regime's sort key."""
    short_loops()
    m, arch, leverage = plan[s.N_REGIMES], plan[s.ARCH], plan[s.LEVERAGE]
    size = plan[s.N_PARAMETERS]
    for i in range(size):
        x = free[slots[i]] if slots[i] >= 0 else 0.0
        if plan[s.SCALE] <= i < arch:
            x = floor * math.cosh(min(abs(x), _LARGEST_SCALE))
        elif arch <= i <= leverage:
            x = x * x - (theta[arch] if i == leverage and slots[i] >= 0 else 0.0)
        elif i == plan[s.DF]:
            x = 1.0 / (1.0 / MOST_DF + _DF_RANGE * math.sin(x) ** 2)
        theta[i] = x
    for i in range(m + (plan[s.INITIAL_KIND] == s.ESTIMATED)):
        slot = plan[s.TRANSITION] + i * m if i < m else plan[s.INITIAL]
        _simplex(free, slots[slot], m, i % m, tail(theta, slot))
    # A given initial law refers to the regimes in their final order.
    for i in range(m if plan[s.INITIAL_KIND] == s.GIVEN else 0):
        rank, own = 0, dot(row(ranking, i, 0), theta, size)
        for j in range(m):
            other = dot(row(ranking, j, 0), theta, size)
            rank += other < own or (other == own and j < i)
        theta[plan[s.INITIAL] + i] = ranking[m, rank]


@helper
def _chain_rule(
    free: Array,
    plan: Array,
    slots: Array,
    floor: float,
    theta: Array,
    gradient: Array,
    by_free: Array,
) -> None:
    """Add the derivatives of minus the log-likelihood in the free parameters."""
    short_loops()
    m, arch, leverage = plan[s.N_REGIMES], plan[s.ARCH], plan[s.LEVERAGE]
    if slots[leverage] >= 0:
        gradient[arch] -= gradient[leverage]
    for i in range(plan[s.INITIAL]):
        if slots[i] < 0 or plan[s.TRANSITION] <= i < plan[s.SLOPE]:
            continue
        x, slope = free[slots[i]], 1.0
        if plan[s.SCALE] <= i < arch:
            slope = floor * math.sinh(x) if abs(x) < _LARGEST_SCALE else 0.0
        elif arch <= i <= leverage:
            slope = 2.0 * x
        elif i == plan[s.DF]:
            slope = -theta[i] * theta[i] * _DF_RANGE * math.sin(2.0 * x)
        by_free[slots[i]] -= slope * gradient[i]
    for i in range(m + (plan[s.INITIAL_KIND] == s.ESTIMATED)):
        slot = plan[s.TRANSITION] + i * m if i < m else plan[s.INITIAL]
        _simplex_slopes(free, slots[slot], m, i % m, tail(gradient, slot), by_free)


@kernel
def climb(
    states: Array,
    reached: Array,
    budget: int,
    scratch: Array,
    plan: Array,
    tree: Array,
    data: Array,
    n: int,
    blocks: Array,
    saved: Array,
    table: Array,
    slots: Array,
    floor: float,
    ranking: Array,
    max_iter: int,
    tol: float,
) -> None:
    """Advance each running BFGS state by at most ``budget`` evaluations.

    ``reached`` receives the natural parameters of its best point, then each regime's periods.
    """
    short_loops()
    sizes, places, nothing = tail(plan, 0), tail(slots, 0), table[:0]
    m, size = sizes[s.N_REGIMES], sizes[s.N_PARAMETERS]
    theta, gradient, by_free = row(scratch, 0, 0), row(scratch, 1, 0), row(scratch, 2, 0)
    for start in range(len(states)):
        state, best = states[start], row(reached, start, 0)
        scalars, trial = row(state, bfgs.SCALARS, 0), row(state, bfgs.TRIAL, 0)
        for _ in range(budget):
            if scalars[bfgs.STATUS] != bfgs.RUNNING:
                break
            _expand(trial, sizes, places, floor, ranking, theta)
            value = -log_likelihood(
                theta, sizes, tree, data, n, blocks, saved, table, gradient, nothing
            )
            fill(by_free, 0.0, size)
            _chain_rule(trial, sizes, places, floor, theta, gradient, by_free)
            bfgs.advance(state, value, by_free, tol, max_iter)
            for i in range(size + m if scalars[bfgs.VALUE] == value else 0):
                best[i] = theta[i] if i < size else gradient[i]


def _angles(probabilities: Array) -> Array:
    """Invert the stick-breaking along the last axis, a little away from the boundary."""
    padded = np.maximum(probabilities, 1e-3)
    rest = np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.arccos(np.sqrt(padded / rest))[..., :-1])


def to_free(structure: s.Structure, slots: Array, floor: float, theta: Array) -> Array:
    """Return starting points for rows of natural parameters.

    A bound is a stationary point whether or not it is a maximum, so values are kept off them.
    """
    m, x = structure.n_regimes, theta.copy()
    given, out = structure.split(theta), structure.split(x)
    out["scale"][...] = np.arccosh(np.maximum(given["scale"] / floor, 1.5))
    if structure.n_arch:
        out["arch"][...] = np.sqrt(np.maximum(given["arch"], 2e-3))
        out["leverage"][...] = np.sqrt(np.maximum(given["arch"][:, 0] + given["leverage"], 2e-3))
    if structure.student:
        out["df"][...] = np.arcsin(
            np.sqrt((1 / np.clip(given["df"], 2.2, 100) - 1 / MOST_DF) / _DF_RANGE)
        )
    row = np.arange(m)[:, None]
    out["transition"][..., :-1] = _angles(given["transition"][:, row, (row + row.T) % m])
    if structure.initial_kind == s.ESTIMATED:
        out["initial"][..., :-1] = _angles(given["initial"] + 0.1)
    free = np.empty((len(theta), slots.max() + 1))
    free[:, slots[slots >= 0]] = x[:, slots >= 0]
    return free
