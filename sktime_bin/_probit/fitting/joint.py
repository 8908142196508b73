"""The full likelihood: equations 7 and 16 of Franchi and Truquet, by BFGS.

The correlation matrix is  (1 - floor) · N N' + floor · I,  where N is a lower-triangular matrix
with a unit diagonal whose rows are then scaled to unit length. Any values below the diagonal
give a valid matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics import bfgs
from ..._numerics.correlation import EIGENVALUE_FLOOR
from ..._numerics.ghk import surprise_order
from ..._numerics.orthant import MOST_BY_QUADRATURE, Orthant, log_orthant, row_seconds
from ..._support.parallel import Workers
from ..._support.typing import Array
from .result import ProbitFit

_START_EIGENVALUE = 0.05


class OrthantIntegrator(NamedTuple):
    """Spreads the rows of :func:`log_orthant` over the workers."""

    n_points: int
    workers: Workers
    gradient: bool = False
    order: Array | None = None  # For each row, the order in which its outcomes are integrated.

    def integrate(self, index: Array, sign: Array, corr: Array) -> Orthant:
        def arguments(rows: slice) -> tuple[Any, ...]:
            order = None if self.order is None else self.order[rows]
            return index[rows], sign[rows], corr, self.n_points, self.gradient, order

        seconds = row_seconds(len(corr), self.n_points)
        batches = self.workers.map(log_orthant, arguments, len(index), seconds, "probabilities")
        return Orthant(*(np.concatenate(part) for part in zip(*batches, strict=True)))


class FullLikelihood:
    """The rows of the full likelihood over the outcomes that vary, with the GHK order fixed."""

    def __init__(self, fit: ProbitFit, corr: Array, workers: Workers) -> None:
        self.fit = fit
        self.sign = np.ascontiguousarray(fit.design.sign[fit.varying].T)
        self.kept = np.zeros(fit.kept.shape, dtype=bool)  # The coefficients that it depends on.
        self.kept[fit.varying] = fit.kept[fit.varying]
        order = None
        if len(corr) > MOST_BY_QUADRATURE:
            order = surprise_order(self.index(), self.sign, corr)
        self.integrator = OrthantIntegrator(
            fit.settings.n_points, workers.quiet(), gradient=True, order=order
        )

    def index(self) -> Array:
        return np.ascontiguousarray(self.fit.linear_index()[self.fit.varying].T)

    def rows(self, index: Array, corr: Array) -> Orthant:
        return self.integrator.integrate(index, self.sign, corr)

    def coefficient_scores(self, rows: Orthant, free: Array) -> Array:
        """Return each row's derivatives in the ``free`` coefficients, as (coefficient, row)."""
        design = self.fit.design
        outcome = np.nonzero(free[self.fit.varying])[0]
        return np.asarray(design.columns[design.chosen[free]] * rows.by_index.T[outcome])


def _correlation(lower: Array, k: int) -> tuple[Array, Array]:
    """Return the matrix and the Jacobian of its lower triangle in the parameters."""
    i, j = np.nonzero(np.tri(k, k, -1))
    factor = np.eye(k)
    factor[i, j] = lower
    length = np.sqrt((factor**2).sum(axis=1))
    unit = factor / length[:, None]
    cosine = unit @ unit.T

    def moved(outcome: Array, other: Array) -> Array:
        """Return the derivatives of the cosines through the rows ``outcome`` of N."""
        slope = unit[other][:, j] - cosine[outcome, other][:, None] * unit[outcome][:, j]
        return np.asarray((outcome[:, None] == i) * slope / length[outcome][:, None])

    corr = (1 - EIGENVALUE_FLOOR) * cosine
    np.fill_diagonal(corr, 1.0)
    return corr, (1 - EIGENVALUE_FLOOR) * (moved(i, j) + moved(j, i))


def _starting_parameters(corr: Array) -> Array:
    """Shrink towards the identity if the matrix is nearly singular, and factor it."""
    shrink = max(0.0, _START_EIGENVALUE - np.linalg.eigvalsh(corr)[0])
    factor = np.linalg.cholesky((1 - shrink) * corr + shrink * np.eye(len(corr)))
    return np.asarray((factor / np.diag(factor)[:, None])[np.tri(len(corr), k=-1, dtype=bool)])


def fit_full(fit: ProbitFit, workers: Workers) -> None:
    """Maximise over the correlations and, for ``"joint"``, over the coefficients as well."""
    design, settings, coef = fit.design, fit.settings, fit.coef
    block = np.ix_(fit.varying, fit.varying)
    k = len(fit.varying)
    lower = _starting_parameters(fit.correlation[block])
    likelihood = FullLikelihood(fit, _correlation(lower, k)[0], workers)
    free = likelihood.kept & (settings.method == "joint")
    n_free = int(free.sum())
    penalty = fit.penalty()

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        coef[free] = point[:n_free]
        corr, jacobian = _correlation(point[n_free:], k)
        rows = likelihood.rows(likelihood.index(), corr)
        scores = np.vstack([likelihood.coefficient_scores(rows, free), jacobian.T @ rows.by_pair.T])
        gradient = -(scores @ design.weight)
        gradient[:n_free] += penalty.gradient(coef)[free]
        value = penalty.value(coef).sum() - rows.log_p @ design.weight
        return float(value), gradient, scores

    point = np.concatenate([coef[free], lower])
    value, gradient, scores = evaluate(point)
    # The outer product of the scores estimates the Hessian, so the first steps are near Newton's.
    information = (scores * design.weight) @ scores.T
    curvature = penalty.curvature + np.where(design.variance > 0, design.variance, 1.0)
    information += np.diag(np.append(curvature[free], np.ones(len(lower))))
    state = bfgs.new_states(point[None], np.linalg.inv(information))[0]
    with workers.progress(None, "full likelihood") as advance:
        for _ in range(bfgs.most_evaluations(settings.max_iter)):
            bfgs.step(state, value, gradient, settings.tol, settings.max_iter)
            advance(1)
            if state[bfgs.SCALARS, bfgs.STATUS] != bfgs.RUNNING:
                break
            value, gradient, _ = evaluate(state[bfgs.TRIAL, : len(point)])
    point = state[bfgs.POINT, : len(point)]
    coef[free] = point[:n_free]
    fit.correlation[block] = _correlation(point[n_free:], k)[0]
    fit.converged &= bool(state[bfgs.SCALARS, bfgs.STATUS] == bfgs.CONVERGED)
    fit.n_iter = int(state[bfgs.SCALARS, bfgs.ITERATIONS])
