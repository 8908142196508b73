"""The Gaussian censored likelihood: equation 12 of Bykhovskaya, by Newton's method.

In Olsen's parameters v = (-β / σ, 1 / σ) each row has the standardised error e = v · (x, y), and

    log L = Σ_{y > 0} (log φ(e) - log σ) + Σ_{y = 0} log Φ(e)

is concave. A row at the upper limit adds log Φ(-e), so it is a zero with its signs reversed.
The first sum needs only a matrix of products, so an iteration reads the censored rows alone. The
OLS residual stands in for y, which keeps an explosive series well conditioned.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, one_copy, short_loops
from ..._numerics.linalg import (
    ALIAS_TOLERANCE,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    fill,
    total,
)
from ..._numerics.normal import LOG_SQRT_2PI, log_cdf_and_slope
from ..._numerics.pointers import row
from ..._support.typing import Array
from ..distributions.pooled_normal_likelihood import SEPARATION_PENALTY
from . import ols_solver as ls
from .ols_solver import EXACT_FIT, NOT_CONVERGED, OK, SEPARATED, EdgeFits

# With too few uncensored rows for the slopes, a ridge pulls them all towards least squares.
_FEW_ROWS_PENALTY = 1.0
# If a step that promises less than this fails, rounding hides what is left to gain.
_ROUNDING_GAIN = 1e-7
_ERROR, _VALUE, _SLOPE, _POINT, _STEP, _PENALTY, _N_WORK_ROWS = range(7)


class _NewtonSolver(NamedTuple):
    """When Newton's method stops, and its scratch space."""

    tol: float
    max_iter: int
    products: Array
    hessian: Array
    work: Array


@helper
def _evaluate(
    z: Array, m: int, n: int, n_positive: int, products: Array, out: Array, work: Array
) -> float:
    """Return the log-likelihood; ``out[:m]`` gets minus its Hessian, ``out[m]`` its gradient."""
    one_copy()
    n_zero = n - n_positive
    gradient = row(out, m, 0)
    v = row(work, _POINT, 0)
    error, value, slope = row(work, _ERROR, 0), row(work, _VALUE, 0), row(work, _SLOPE, 0)
    fill(error, 0.0, n_zero)
    for a in range(m):
        add_scaled(error, v[a], row(z, a, n_positive), n_zero)
    log_cdf_and_slope(error, value, slope, n_zero)
    result = total(value, n_zero) + n_positive * (math.log(v[m - 1]) - LOG_SQRT_2PI)
    for a in range(m):
        x = row(z, a, n_positive)
        product = 0.0
        for i in range(n_zero):
            value[i] = slope[i] * (slope[i] + error[i]) * x[i]
        for b in range(m):
            product += products[max(a, b), min(a, b)] * v[b]
        for b in range(a + 1):
            out[a, b] = products[a, b] + dot(value, row(z, b, n_positive), n_zero)
        gradient[a] = dot(slope, x, n_zero) - product
        result -= 0.5 * product * v[a]
    gradient[m - 1] += n_positive / v[m - 1]
    out[m - 1, m - 1] += n_positive / (v[m - 1] * v[m - 1])
    return result


@helper
def _maximise(
    z: Array, k: int, n: int, n_positive: int, solver: _NewtonSolver, report: Array
) -> float:
    """Leave the maximum in the POINT row of ``work``, and return its log-likelihood."""
    short_loops()
    tol, max_iter, products, hessian, work = solver
    m = k + 1
    v, step, penalty = row(work, _POINT, 0), row(work, _STEP, 0), row(work, _PENALTY, 0)
    ls.gram(z, m, n_positive, products)
    ls.gram(z, k, n_positive, hessian)
    separated = n_positive <= k or cholesky(hessian, k, ALIAS_TOLERANCE) < k
    for a in range(1, k):
        penalty[a] = SEPARATION_PENALTY if hessian[a, a] == 0.0 else 0.0
        penalty[a] = _FEW_ROWS_PENALTY if n_positive <= k else penalty[a]
        products[a, a] += penalty[a]
    fill(v, 0.0, k)
    v[k] = 1.0
    best = -math.inf
    gain = math.inf  # What the last step promised.
    report["status"] = NOT_CONVERGED
    for _ in range(max_iter):
        report["n_iter"] += 1
        value = _evaluate(z, m, n, n_positive, products, hessian, work)
        if not value >= best - 1e-12 * abs(best):
            if gain < _ROUNDING_GAIN:
                report["status"] = SEPARATED if separated else OK
                break
            gain *= 0.5
            for a in range(m):
                step[a] *= 0.5
                v[a] -= step[a]
            continue
        if cholesky(hessian, m, 1e-14) < m:
            report["status"] = EXACT_FIT  # The scale is collapsing to zero.
            best = value
            break
        copy(step, row(hessian, m, 0), m)
        cholesky_solve(hessian, step, m)
        best = value
        shrink = 1.0 if step[k] > -0.9 * v[k] else -0.9 * v[k] / step[k]  # 1 / σ stays positive.
        for a in range(m):
            step[a] *= shrink
            v[a] += step[a]
        gain = 0.5 * dot(step, row(hessian, m, 0), m)
        if dot(step, step, m) < tol:
            best += gain
            report["status"] = SEPARATED if separated else OK
            break
    for a in range(1, k):
        best += 0.5 * penalty[a] * v[a] * v[a]
    return best


@helper
def _reverse_upper_rows(z: Array, m: int, first: int, n: int) -> None:
    """Change the signs of the censored rows, from ``first`` on, whose target is not 0."""
    short_loops()
    for i in range(first, n):
        if z[len(z) - 1, i] > 0.0:
            for a in range(m):
                z[a, i] = -z[a, i]


@kernel
def _fit_tobit(
    x: Array, y: Array, upper: float, fits: EdgeFits, scratch: ls.EdgeScratch, solver: _NewtonSolver
) -> None:
    short_loops()
    z, units = scratch.z, scratch.units
    beta, v = row(units, ls.OLS, 0), row(solver.work, _POINT, 0)
    for e in range(len(x)):
        coef, report = row(fits.coef, e, 0), fits.report[e]
        k, n, n_positive, y_spread = ls.prepare(x[e], row(y, e, 0), upper, scratch, coef, report)
        if k == 0:
            continue
        residual = row(z, k, 0)
        unit = math.sqrt(dot(residual, residual, n) / n)
        report["status"] = EXACT_FIT
        if unit > 1e-14:
            inverse = 1.0 / unit
            for i in range(n):
                residual[i] *= inverse
            if upper < math.inf:
                _reverse_upper_rows(z, k + 1, n_positive, n)
            best = _maximise(z, k, n, n_positive, solver, report)
            add_scaled(beta, -unit / v[k], v, k)
            report["scale"] = unit * y_spread / v[k]
            report["loss"] = n_positive * math.log(unit * y_spread) - best
        ls.restore(beta, k, units, y_spread, coef, fits.kept[e])


def fit_tobit(x: Array, y: Array, upper: float, tol: float, max_iter: int) -> EdgeFits:
    """Fit edges censored at 0 and at ``upper``. The loss is minus the log-likelihood."""
    fits, scratch = ls.allocate(x)
    work = np.empty((_N_WORK_ROWS, scratch.z.shape[1] + 1))
    solver = _NewtonSolver(tol, max_iter, np.empty_like(scratch.square), scratch.square, work)
    _fit_tobit(x, y, upper, fits, scratch, solver)
    return fits
