"""BFGS as a state machine: the caller evaluates the function wherever the state asks.

All state is one array, so a search can be paused, shipped to another worker, ranked against
others and resumed, and no function is passed into compiled code.
"""

import math

import numpy as np

from .._support.typing import Array
from .jit import helper, kernel, short_loops
from .linalg import add_scaled, copy, dot
from .pointers import row, tail

# Rows of the state. The inverse Hessian fills the rest.
SCALARS, POINT, TRIAL, _GRADIENT, _DIRECTION, _CHANGE, _PRODUCT, _INVERSE = range(8)
# Entries of the row of scalars. GAIN is the decrease that a full step is predicted to bring.
VALUE, STATUS, ITERATIONS, EVALUATIONS, GAIN, _STEP, _RADIUS, _N_SCALARS = range(8)
RUNNING, CONVERGED, STOPPED = 0.0, 1.0, 2.0

_SUFFICIENT_DECREASE = 1e-4


def new_states(points: Array, inverse_hessian: Array) -> Array:
    """Return a state for each row of ``points``."""
    n_points, n = points.shape
    states = np.zeros((n_points, _INVERSE + n, max(n, _N_SCALARS)))
    states[:, POINT, :n] = states[:, TRIAL, :n] = points
    states[:, _INVERSE:, :n] = inverse_hessian
    states[:, SCALARS, VALUE] = np.inf
    states[:, SCALARS, _RADIUS] = 0.5
    return states


@helper
def _update_inverse(state: Array, gradient: Array, n: int) -> None:
    short_loops()
    direction, change, product = (
        row(state, _DIRECTION, 0),
        row(state, _CHANGE, 0),
        row(state, _PRODUCT, 0),
    )
    before, step = row(state, _GRADIENT, 0), state[SCALARS, _STEP]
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
def advance(state: Array, value: float, gradient: Array, tol: float, max_iter: int) -> None:
    """Take the value and gradient at ``state[TRIAL]``; set the next trial or a final status.

    The search has converged when a full step is predicted to gain less than ``tol``.
    """
    short_loops()
    n, scalars, direction = len(state) - _INVERSE, row(state, SCALARS, 0), row(state, _DIRECTION, 0)
    scalars[EVALUATIONS] += 1.0
    first = scalars[EVALUATIONS] == 1.0
    step, slope = scalars[_STEP], -2.0 * scalars[GAIN]
    finite = abs(value) + dot(gradient, gradient, n) < math.inf
    if finite and (first or value <= scalars[VALUE] + _SUFFICIENT_DECREASE * step * slope):
        if not first:
            _update_inverse(state, gradient, n)
            scalars[ITERATIONS] += 1.0
        scalars[VALUE] = value
        copy(row(state, POINT, 0), row(state, TRIAL, 0), n)
        copy(row(state, _GRADIENT, 0), gradient, n)
        longest = 0.0
        for i in range(n):
            direction[i] = -dot(row(state, _INVERSE + i, 0), gradient, n)
            longest = max(longest, abs(direction[i]))
        scalars[GAIN] = -0.5 * dot(direction, gradient, n)
        step = 1.0
        if longest > scalars[_RADIUS]:
            step = scalars[_RADIUS] / longest
            scalars[_RADIUS] *= 1.5
        if scalars[GAIN] < tol + 1e-15 * abs(value):
            scalars[STATUS] = CONVERGED
        elif scalars[ITERATIONS] >= max_iter:
            scalars[STATUS] = STOPPED
    else:
        # Back off to the minimum of the parabola through the two values and the slope.
        excess = value - scalars[VALUE] - step * slope
        shrink = -0.5 * step * slope / excess if finite else 0.1
        step *= min(0.5, max(0.1, shrink))
        if first or -step * slope < 1e-16 * (1.0 + abs(scalars[VALUE])):
            in_the_noise = not first and scalars[GAIN] < 1e-6 + 1e-11 * abs(scalars[VALUE])
            scalars[STATUS] = CONVERGED if in_the_noise else STOPPED
    scalars[_STEP] = step
    copy(row(state, TRIAL, 0), row(state, POINT, 0), n)
    add_scaled(row(state, TRIAL, 0), step, direction, n)


@kernel
def step(state: Array, value: float, gradient: Array, tol: float, max_iter: int) -> None:
    """Call :func:`advance` from Python."""
    advance(state, value, tail(gradient, 0), tol, max_iter)
