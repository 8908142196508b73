"""One probit an outcome: equation 8 of Franchi and Truquet, by Newton's method.

Each equation maximises  Σ_rows log Φ(sign · x'β) - ½ Σ ridge · β².
"""

import math

import numpy as np

from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import (
    ALIAS_TOLERANCE,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    dot4,
    fill,
)
from ..._numerics.normal import log_cdf_and_slope
from ..._support.typing import Array

OK, CONSTANT, SEPARATED, NOT_CONVERGED, NO_DATA = range(5)
STATUS_NAMES = np.array(["ok", "constant", "separated", "not_converged", "no_data"])

_BLOCK = 512  # Rows at a time, so that the work arrays stay in the fastest cache.
_ROUNDING = 1e-12  # A relative fall in the likelihood that is no fall.
_SINGULAR = 1e-15  # A pivot this small beside its diagonal entry has vanished.
_LEVEL = 1e-9  # A predicted gain below this means that the likelihood has levelled off.
_LONG_MOVE = 0.01  # A step that still moves some index by this much has not converged.


@helper
def _evaluate(
    columns: Array, chosen: Array, sign: Array, weight: Array, coef: Array, out: Array, work: Array
) -> float:
    """Return the log-likelihood; ``out[:c]`` gets minus its Hessian, ``out[c]`` its gradient."""
    c = len(chosen)
    log_likelihood = 0.0
    index, value, slope, scaled = work[0], work[1], work[2], work[3]
    for a in range(c + 1):
        fill(out[a], 0.0, c)
    for start in range(0, len(sign), _BLOCK):
        n = min(_BLOCK, len(sign) - start)
        s = sign[start:]
        w = weight[start:]
        fill(index, 0.0, n)
        for a in range(c):
            add_scaled(index, coef[a], columns[chosen[a]][start:], n)
        for i in range(n):
            index[i] *= s[i]
            scaled[i] = w[i] * s[i] * s[i]
        log_cdf_and_slope(index, value, slope, n)
        log_likelihood += dot(value, scaled, n)
        for i in range(n):
            value[i] = scaled[i] * slope[i] * (slope[i] + index[i])
            slope[i] *= w[i] * s[i]
        for a in range(c):
            x = columns[chosen[a]][start:]
            out[c, a] += dot(x, slope, n)
            for i in range(n):
                scaled[i] = value[i] * x[i]
            b = 0
            while b + 3 <= a:
                first, second = columns[chosen[b]][start:], columns[chosen[b + 1]][start:]
                third, fourth = columns[chosen[b + 2]][start:], columns[chosen[b + 3]][start:]
                sums = dot4(first, second, third, fourth, scaled, n)
                for offset in range(4):
                    out[a, b + offset] += sums[offset]
                b += 4
            for rest in range(b, a + 1):
                out[a, rest] += dot(columns[chosen[rest]][start:], scaled, n)
    return log_likelihood


@helper
def _one_column_separates(columns: Array, chosen: Array, sign: Array) -> bool:
    """Test whether some regressor's values for the two classes do not overlap."""
    for a in range(1, len(chosen)):
        x = columns[chosen[a]]
        low_present = low_absent = math.inf
        high_present = high_absent = -math.inf
        overlap = False
        for i in range(len(sign)):
            if sign[i] > 0.0:
                low_present, high_present = min(low_present, x[i]), max(high_present, x[i])
            elif sign[i] < 0.0:
                low_absent, high_absent = min(low_absent, x[i]), max(high_absent, x[i])
            overlap = high_absent > low_present and high_present > low_absent
            if overlap:
                break
        if not overlap and min(low_present, low_absent) < max(high_present, high_absent):
            return True
    return False


@helper
def _largest_move(columns: Array, chosen: Array, sign: Array, step: Array) -> float:
    """Return the most that a step in the coefficients changes the index of any row."""
    largest = 0.0
    for i in range(len(sign)):
        move = 0.0
        for a in range(len(chosen)):
            move += step[a] * columns[chosen[a], i]
        largest = max(largest, abs(move * sign[i]))
    return largest


@helper
def _newton(
    columns: Array,
    chosen: Array,
    sign: Array,
    weight: Array,
    ridge: Array,
    coef: Array,
    kept: Array,
    drop_aliased: bool,
    tol: float,
    max_iter: int,
    square: Array,
    work: Array,
) -> tuple[int, int]:
    """Maximise from ``coef``; return the status and the number of passes over the data.

    Under separation the likelihood levels off while the steps stay long, which tells it from
    convergence, where both vanish.
    """
    c = len(chosen)
    best = -math.inf
    hessian = square[0]
    factor = square[1]
    gradient = hessian[c]
    step = factor[c]
    for iteration in range(1, max_iter + 1):
        value = _evaluate(columns, chosen, sign, weight, coef, hessian, work)
        for a in range(c):
            value -= 0.5 * ridge[a] * coef[a] * coef[a]
        if not value >= best - _ROUNDING * abs(best):
            for a in range(c):
                step[a] *= 0.5
                coef[a] -= step[a]
            continue
        best = value
        if iteration == 1:
            for a in range(c):
                copy(factor[a], hessian[a], a + 1)
                factor[a, a] += 0.0 if drop_aliased else ridge[a]
            cholesky(factor, c, ALIAS_TOLERANCE)
            for a in range(c):
                kept[a] = 1.0 if factor[a, a] > 0.0 else 0.0
        for a in range(c):
            hessian[a, a] += ridge[a]
            gradient[a] -= ridge[a] * coef[a]
            step[a] = gradient[a]
            for b in range(a + 1):
                factor[a, b] = hessian[a, b] * kept[a] * kept[b]
        if cholesky(factor, c, _SINGULAR) < dot(kept, kept, c):
            return SEPARATED, iteration
        cholesky_solve(factor, step, c)
        longest = 0.0
        for a in range(c):
            coef[a] += step[a]
            longest = max(longest, abs(step[a]))
        if longest * longest < tol:
            return OK, iteration
        if dot(step, gradient, c) < _LEVEL:
            still_moving = _largest_move(columns, chosen, sign, step) > _LONG_MOVE
            return SEPARATED if still_moving else OK, iteration
    return NOT_CONVERGED, max_iter


@kernel
def fit_equations(
    columns: Array,
    chosen: Array,
    sign: Array,
    weight: Array,
    ridge: Array,
    start: Array,
    tol: float,
    max_iter: int,
) -> tuple[Array, Array, Array, Array]:
    """Fit a batch of equations whose outcomes vary, from the intercepts ``start``.

    Returns the coefficients, which of them were kept, each status and the passes made. The
    coefficients of a separated equation mean nothing.
    """
    k, c = chosen.shape
    coef = np.empty((k, c))
    kept = np.empty((k, c))
    status = np.empty(k)
    passes = np.empty(k)
    square = np.empty((2, c + 1, c))
    work = np.empty((4, _BLOCK))
    for j in range(k):
        fill(coef[j], 0.0, c)
        fill(kept[j], 1.0, c)
        coef[j, 0] = start[j]
        observed = 0.0
        for i in range(len(weight)):
            observed += weight[i] * sign[j, i] * sign[j, i]
        tall = observed > c
        penalised = dot(ridge[j], ridge[j], c) > 0.0
        if not penalised and (not tall or _one_column_separates(columns, chosen[j], sign[j])):
            status[j] = SEPARATED
            passes[j] = 0
            continue
        status[j], passes[j] = _newton(
            columns, chosen[j], sign[j], weight, ridge[j], coef[j], kept[j],
            tall, tol, max_iter, square, work,
        )  # fmt: skip
    return coef, kept, status, passes
