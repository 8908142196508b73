"""The Gaussian censored likelihood: equation 12 of Bykhovskaya, by Newton's method.

In Olsen's parameters v = (-β / σ, 1 / σ) each row has the standardised error e = v · (x, y), and

    log L = Σ_{y > 0} (log φ(e) - log σ) + Σ_{y = 0} log Φ(e)

is concave. The first sum needs only a matrix of products, so an iteration reads the censored rows
alone. The OLS residual stands in for y, which keeps an explosive series well conditioned.
"""

import math

import numpy as np

from .._numerics.jit import helper, kernel, one_copy, short_loops
from .._numerics.linalg import (
    ALIAS_TOLERANCE,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    fill,
    total,
)
from .._numerics.normal import LOG_SQRT_2PI, log_cdf_and_slope
from .._numerics.pointers import row
from .._support.typing import Array
from . import least_squares as ls

# Where the positive rows cannot fix the slopes, this ridge pulls them towards least squares.
SEPARATION_PENALTY = 1.0
_ERROR, _VALUE, _SLOPE, _POINT, _STEP, _N_WORK_ROWS = range(6)


@helper
def _evaluate(
    z: Array, m: int, n: int, n_positive: int, products: Array, out: Array, work: Array
) -> float:
    """Return the log-likelihood; ``out[:m]`` gets minus its Hessian, ``out[m]`` its gradient."""
    one_copy()
    n_zero, gradient, v = n - n_positive, row(out, m, 0), row(work, _POINT, 0)
    error, value, slope = row(work, _ERROR, 0), row(work, _VALUE, 0), row(work, _SLOPE, 0)
    fill(error, 0.0, n_zero)
    for a in range(m):
        add_scaled(error, v[a], row(z, a, n_positive), n_zero)
    log_cdf_and_slope(error, value, slope, n_zero)
    result = total(value, n_zero) + n_positive * (math.log(v[m - 1]) - LOG_SQRT_2PI)
    for a in range(m):
        x, pull = row(z, a, n_positive), 0.0
        for i in range(n_zero):
            value[i] = slope[i] * (slope[i] + error[i]) * x[i]
        for b in range(m):
            pull += products[max(a, b), min(a, b)] * v[b]
        for b in range(a + 1):
            out[a, b] = products[a, b] + dot(value, row(z, b, n_positive), n_zero)
        gradient[a] = dot(slope, x, n_zero) - pull
        result -= 0.5 * pull * v[a]
    gradient[m - 1] += n_positive / v[m - 1]
    out[m - 1, m - 1] += n_positive / (v[m - 1] * v[m - 1])
    return result


@helper
def _maximise(
    z: Array,
    k: int,
    n: int,
    n_positive: int,
    tol: float,
    max_iter: int,
    products: Array,
    hessian: Array,
    work: Array,
    report: Array,
) -> float:
    """Leave the maximum in the POINT row of ``work``, and return its log-likelihood."""
    short_loops()
    m, v, step = k + 1, row(work, _POINT, 0), row(work, _STEP, 0)
    ls.gram(z, m, n_positive, products)
    ls.gram(z, k, n_positive, hessian)
    separated = n_positive <= k or cholesky(hessian, k, ALIAS_TOLERANCE) < k
    penalty = SEPARATION_PENALTY if separated else 0.0
    for a in range(1, k):
        products[a, a] += penalty
    fill(v, 0.0, k)
    v[k], best, report[ls.STATUS] = 1.0, -math.inf, ls.NOT_CONVERGED
    for _ in range(max_iter):
        report[ls.N_ITER] += 1.0
        value = _evaluate(z, m, n, n_positive, products, hessian, work)
        if not value >= best - 1e-12 * abs(best):
            for a in range(m):
                step[a] *= 0.5
                v[a] -= step[a]
            continue
        if cholesky(hessian, m, 1e-14) < m:
            report[ls.STATUS], best = ls.EXACT_FIT, value  # The scale is collapsing to zero.
            break
        copy(step, row(hessian, m, 0), m)
        cholesky_solve(hessian, step, m)
        best, shrink = value, (1.0 if step[k] > -0.9 * v[k] else -0.9 * v[k] / step[k])
        for a in range(m):
            step[a] *= shrink
            v[a] += step[a]
        if dot(step, step, m) < tol:
            best += 0.5 * dot(step, row(hessian, m, 0), m)
            report[ls.STATUS] = ls.SEPARATED if separated else ls.OK
            break
    return best + 0.5 * penalty * (dot(v, v, k) - v[0] * v[0])


@kernel
def _fit_tobit(
    x: Array,
    y: Array,
    coef: Array,
    kept: Array,
    reports: Array,
    z: Array,
    units: Array,
    square: Array,
    slots: Array,
    tol: float,
    max_iter: int,
    products: Array,
    work: Array,
) -> None:
    short_loops()
    beta, v = row(units, ls.OLS, 0), row(work, _POINT, 0)
    for e in range(len(x)):
        report = row(reports, e, 0)
        k, n, n_positive, y_spread = ls.prepare(
            x[e], row(y, e, 0), z, slots, units, square, row(coef, e, 0), report
        )
        if k == 0:
            continue
        residual = row(z, k, 0)
        unit, report[ls.STATUS] = math.sqrt(dot(residual, residual, n) / n), ls.EXACT_FIT
        if unit > 1e-14:
            inverse = 1.0 / unit
            for i in range(n):
                residual[i] *= inverse
            best = _maximise(z, k, n, n_positive, tol, max_iter, products, square, work, report)
            add_scaled(beta, -unit / v[k], v, k)
            report[ls.SCALE] = unit * y_spread / v[k]
            report[ls.LOSS] = n_positive * math.log(unit * y_spread) - best
        ls.restore(beta, k, units, y_spread, row(coef, e, 0), row(kept, e, 0))


def fit_tobit(x: Array, y: Array, tol: float, max_iter: int) -> ls.EdgeFits:
    """Fit a batch of edges. The loss reported is minus the log-likelihood."""
    fits, scratch = ls.allocate(x)
    work = np.empty((_N_WORK_ROWS, scratch.z.shape[1] + 1))
    _fit_tobit(x, y, *fits, *scratch, tol, max_iter, np.empty_like(scratch.square), work)
    return fits
