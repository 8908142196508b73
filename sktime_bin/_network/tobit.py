"""The Gaussian censored likelihood: equation 12 of Bykhovskaya, by Newton's method.

In Olsen's parameters v = (-β / σ, 1 / σ) each row has the standardised error e = v · (x, y), and

    log L = Σ_{y > 0} (log φ(e) - log σ) + Σ_{y = 0} log Φ(e)

is concave. The first sum needs only a matrix of products, so an iteration reads the censored rows
alone. The OLS residual stands in for y, which keeps an explosive series well conditioned.
"""

import math

import numpy as np

from .._numerics.jit import helper, kernel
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
from .._typing import Array
from .least_squares import (
    EXACT_FIT,
    LOSS,
    N_ITER,
    N_REPORT,
    N_UNITS,
    NOT_CONVERGED,
    OK,
    OLS,
    SCALE,
    SEPARATED,
    STATUS,
    gram,
    prepare,
    restore,
)

# Where the positive rows cannot fix the slopes, this ridge pulls them towards least squares.
SEPARATION_PENALTY = 1.0


@helper
def _evaluate(
    z: Array, m: int, n: int, n_positive: int, products: Array, v: Array, out: Array, work: Array
) -> float:
    """Return the log-likelihood; put minus its Hessian in ``out[:m]`` and gradient in ``out[-1]``."""
    n_zero, gradient = n - n_positive, out[-1]
    error, value, slope = work[0], work[1], work[2]
    fill(error, 0.0, n_zero)
    for a in range(m):
        add_scaled(error, v[a], z[a][n_positive:], n_zero)
    log_cdf_and_slope(error, value, slope, n_zero)
    result = total(value, n_zero) + n_positive * (math.log(v[m - 1]) - LOG_SQRT_2PI)
    for a in range(m):
        x, pull = z[a][n_positive:], 0.0
        for i in range(n_zero):
            value[i] = slope[i] * (slope[i] + error[i]) * x[i]
        for b in range(m):
            pull += products[max(a, b), min(a, b)] * v[b]
        for b in range(a + 1):
            out[a, b] = products[a, b] + dot(value, z[b][n_positive:], n_zero)
        gradient[a] = dot(slope, x, n_zero) - pull
        result -= 0.5 * pull * v[a]
    gradient[m - 1] += n_positive / v[m - 1]
    out[m - 1, m - 1] += n_positive / (v[m - 1] * v[m - 1])
    return result


@kernel
def fit_tobit(x: Array, y: Array, tol: float, max_iter: int) -> tuple[Array, Array, Array]:
    """Fit a batch of edges. The loss reported is minus the log-likelihood."""
    n_edges, c, n_rows = len(x), x.shape[1] + 1, x.shape[2]
    coef, kept, report = (
        np.empty((n_edges, c)),
        np.empty((n_edges, c)),
        np.empty((n_edges, N_REPORT)),
    )
    z, units, work = np.empty((c + 2, n_rows)), np.empty((N_UNITS, c)), np.empty((3, n_rows))
    products, hessian = np.empty((c + 1, c + 1)), np.empty((c + 2, c + 1))
    v, step, rows = np.empty(c + 1), np.empty(c + 1), np.empty(n_rows + 1, np.int64)
    for e in range(n_edges):
        k, n, n_positive, y_spread = prepare(
            x[e], y[e], z, rows, units, hessian, coef[e], report[e]
        )
        unit, m = (math.sqrt(dot(z[k], z[k], n) / n) if k else 0.0), k + 1
        if unit < 1e-14:
            report[e, STATUS] = EXACT_FIT if k else report[e, STATUS]
            restore(units[OLS], k, units, y_spread, coef[e], kept[e])
            continue
        residual = z[k]
        for i in range(n):
            residual[i] *= 1.0 / unit
        gram(z, m, n_positive, products)
        gram(z, k, n_positive, hessian)
        separated = n_positive <= k or cholesky(hessian, k, ALIAS_TOLERANCE) < k
        penalty = SEPARATION_PENALTY if separated else 0.0
        for a in range(1, k):
            products[a, a] += penalty
        fill(v, 0.0, k)
        v[k], best, status = 1.0, -math.inf, NOT_CONVERGED
        for _ in range(max_iter):
            report[e, N_ITER] += 1.0
            value = _evaluate(z, m, n, n_positive, products, v, hessian, work)
            if not value >= best - 1e-12 * abs(best):
                for a in range(m):
                    step[a] *= 0.5
                    v[a] -= step[a]
                continue
            if cholesky(hessian, m, 1e-14) < m:
                status, best = EXACT_FIT, value  # The scale is collapsing to zero.
                break
            copy(step, hessian[-1], m)
            cholesky_solve(hessian, step, m)
            best, shrink = value, (1.0 if step[k] > -0.9 * v[k] else -0.9 * v[k] / step[k])
            for a in range(m):
                step[a] *= shrink
                v[a] += step[a]
            if dot(step, step, m) < tol:
                best += 0.5 * dot(step, hessian[-1], m)
                status = SEPARATED if separated else OK
                break
        for a in range(k):
            best += 0.5 * penalty * v[a] * v[a] * (a > 0)
            units[OLS, a] -= v[a] / v[k] * unit
        restore(units[OLS], k, units, y_spread, coef[e], kept[e])
        report[e, STATUS], report[e, SCALE] = status, unit * y_spread / v[k]
        report[e, LOSS] = n_positive * math.log(unit * y_spread) - best
    return coef, kept, report
