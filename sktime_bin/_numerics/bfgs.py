"""BFGS as a state machine: the caller evaluates the function wherever the state asks.

All state is one array, so a search can be paused, shipped to another worker, ranked against
others and resumed, and no function is passed into compiled code.
"""

import math

import numpy as np

from .._support.typing import Array
from .jit import helper, kernel, short_loops
from .linalg import add_scaled, copy, dot, fill
from .pointers import row, tail

# Rows of the state. The inverse Hessian fills the rest.
SCALARS, POINT, TRIAL, GRADIENT, _DIRECTION, _CHANGE, _PRODUCT, _INVERSE = range(8)
# Entries of the row of scalars. GAIN is the decrease that a full step is predicted to bring.
VALUE, STATUS, ITERATIONS, EVALUATIONS, GAIN, _STEP, _RADIUS, _N_SCALARS = range(8)
RUNNING, CONVERGED, STOPPED = 0.0, 1.0, 2.0

_SUFFICIENT_DECREASE = 1e-4
_FIRST_RADIUS, _RADIUS_GROWTH = 0.5, 1.5  # The longest move of any one parameter.
_LEAST_SHRINK, _MOST_SHRINK = 0.5, 0.1  # Of a step that failed.
_EVALUATIONS_PER_ITERATION, _SPARE_EVALUATIONS = 10, 100
_ROUNDING = 1e-16  # Relative to the value.
# A failed line search counts as converged if its predicted gain was below this noise in the value.
_NOISE, _RELATIVE_NOISE = 1e-6, 1e-11


def most_evaluations(max_iter: int) -> int:
    """Return the number of evaluations by which every search has stopped."""
    return _EVALUATIONS_PER_ITERATION * max_iter + _SPARE_EVALUATIONS


def new_states(points: Array, inverse_hessian: Array) -> Array:
    """Return a state for each row of ``points``."""
    n_points, n = points.shape
    states = np.zeros((n_points, _INVERSE + n, max(n, _N_SCALARS)))
    states[:, POINT, :n] = states[:, TRIAL, :n] = points
    states[:, _INVERSE:, :n] = inverse_hessian
    states[:, SCALARS, VALUE] = np.inf
    states[:, SCALARS, _RADIUS] = _FIRST_RADIUS
    return states


def inverse_hessian(states: Array) -> Array:
    """Return a view of the inverse Hessian of one state, or of each of several."""
    return states[..., _INVERSE:, : states.shape[-2] - _INVERSE]


def restarted(states: Array) -> Array:
    """Return states that go on from the same points and curvatures, for another function."""
    inverse = inverse_hessian(states)
    fresh = new_states(states[:, POINT, : inverse.shape[-1]], inverse)
    fresh[:, SCALARS, ITERATIONS] = states[:, SCALARS, ITERATIONS]
    return fresh


@helper
def _update_inverse(state: Array, gradient: Array, n: int) -> None:
    """Update the inverse Hessian H, given the step s and the change y of the gradient.

    H ← H + (1 + y'Hy / s'y) ss' / s'y - (Hys' + sy'H) / s'y
    """
    short_loops()
    direction = row(state, _DIRECTION, 0)
    change = row(state, _CHANGE, 0)
    product = row(state, _PRODUCT, 0)
    before = row(state, GRADIENT, 0)
    step = state[SCALARS, _STEP]
    for i in range(n):
        change[i] = gradient[i] - before[i]
        direction[i] *= step
    curvature = dot(direction, change, n)
    least = -0.2 * dot(direction, before, n)
    if curvature < least * step:
        # Powell's damping: where the function is flat or concave, lengthen steps fivefold.
        weight = 4.0 * least * step / (5.0 * least * step - curvature)
        for i in range(n):
            change[i] = weight * change[i] - (1.0 - weight) * step * before[i]
        curvature = least * step
    if not curvature > 0.0:
        return
    for i in range(n):
        product[i] = dot(row(state, _INVERSE + i, 0), change, n)
    outer = (1.0 + dot(change, product, n) / curvature) / curvature
    for i in range(n):
        line = row(state, _INVERSE + i, 0)
        add_scaled(line, outer * direction[i] - product[i] / curvature, direction, n)
        add_scaled(line, -direction[i] / curvature, product, n)


@helper
def _aim(state: Array, gradient: Array, n: int, tol: float) -> None:
    """Set the direction  d = -H g  and its predicted gain  -g'd / 2.

    If rounding has spoilt the inverse Hessian H, so that d leads uphill, H restarts as a multiple
    of the identity.
    """
    short_loops()
    direction = row(state, _DIRECTION, 0)
    for i in range(n):
        direction[i] = -dot(row(state, _INVERSE + i, 0), gradient, n)
    if not -tol < -0.5 * dot(direction, gradient, n) < math.inf:
        size = 1.0 / (1.0 + math.sqrt(dot(gradient, gradient, n)))
        for i in range(n):
            fill(row(state, _INVERSE + i, 0), 0.0, n)
            state[_INVERSE + i, i] = size
            direction[i] = -size * gradient[i]
    state[SCALARS, GAIN] = -0.5 * dot(direction, gradient, n)


@helper
def advance(state: Array, value: float, gradient: Array, tol: float, max_iter: int) -> None:
    """Take the value and gradient at ``state[TRIAL]``; set the next trial or a final status.

    The search has converged when a full step is predicted to gain less than ``tol``. Whatever it
    is given, it stops within :func:`most_evaluations`.
    """
    short_loops()
    n = len(state) - _INVERSE
    scalars = row(state, SCALARS, 0)
    direction = row(state, _DIRECTION, 0)
    scalars[EVALUATIONS] += 1.0
    first = scalars[EVALUATIONS] == 1.0
    step = scalars[_STEP]
    slope = -2.0 * scalars[GAIN]
    finite = abs(value) + dot(gradient, gradient, n) < math.inf
    if finite and (first or value <= scalars[VALUE] + _SUFFICIENT_DECREASE * step * slope):
        if not first:
            _update_inverse(state, gradient, n)
            scalars[ITERATIONS] += 1.0
        scalars[VALUE] = value
        copy(row(state, POINT, 0), row(state, TRIAL, 0), n)
        copy(row(state, GRADIENT, 0), gradient, n)
        _aim(state, gradient, n, tol)
        longest = 0.0
        for i in range(n):
            longest = max(longest, abs(direction[i]))
        step = 1.0
        if longest > scalars[_RADIUS]:
            step = scalars[_RADIUS] / longest
            scalars[_RADIUS] *= _RADIUS_GROWTH
        if scalars[GAIN] < tol + 10 * _ROUNDING * abs(value):
            scalars[STATUS] = CONVERGED
        elif scalars[ITERATIONS] >= max_iter:
            scalars[STATUS] = STOPPED
    else:
        # Back off to the minimum of the parabola through the two values and the slope.
        excess = value - scalars[VALUE] - step * slope
        shrink = -0.5 * step * slope / excess if finite else _MOST_SHRINK
        step *= min(_LEAST_SHRINK, max(_MOST_SHRINK, shrink))
        if first or not -step * slope >= _ROUNDING * (1.0 + abs(scalars[VALUE])):
            noise = _NOISE + _RELATIVE_NOISE * abs(scalars[VALUE])
            scalars[STATUS] = CONVERGED if not first and scalars[GAIN] < noise else STOPPED
    most = _EVALUATIONS_PER_ITERATION * float(max_iter) + _SPARE_EVALUATIONS
    if scalars[STATUS] == RUNNING and scalars[EVALUATIONS] >= most:
        scalars[STATUS] = STOPPED
    scalars[_STEP] = step
    copy(row(state, TRIAL, 0), row(state, POINT, 0), n)
    add_scaled(row(state, TRIAL, 0), step, direction, n)


@kernel
def step(state: Array, value: float, gradient: Array, tol: float, max_iter: int) -> None:
    """Call :func:`advance` from Python."""
    advance(state, value, tail(gradient, 0), tol, max_iter)
