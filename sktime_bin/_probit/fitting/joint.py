"""The full likelihood: equations 7 and 16 of Franchi and Truquet, by BFGS.

The correlation matrix is  (1 - floor) · N N' + floor · I,  where N is a lower-triangular matrix
with a unit diagonal whose rows are then scaled to unit length. Any values below the diagonal
give a valid matrix.
"""

from typing import Any

import numpy as np

from ..._numerics import bfgs
from ..._numerics.correlation import EIGENVALUE_FLOOR
from ..._numerics.ghk import surprise_order
from ..._numerics.orthant import MOST_BY_QUADRATURE, Orthant, log_orthant, row_seconds
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..regressors.design import Design
from ..settings import Settings
from .result import Fit

_START_EIGENVALUE = 0.05


def orthants(
    index: Array,
    sign: Array,
    corr: Array,
    n_points: int,
    workers: Workers,
    gradient: bool = False,
    order: Array | None = None,
) -> Orthant:
    """Spread the rows of :func:`log_orthant` over the workers."""

    def arguments(rows: slice) -> tuple[Any, ...]:
        own_order = None if order is None else order[rows]
        return index[rows], sign[rows], corr, n_points, gradient, own_order

    seconds = row_seconds(len(corr), n_points)
    batches = workers.map(log_orthant, arguments, len(index), seconds, "probabilities")
    return Orthant(*(np.concatenate(part) for part in zip(*batches, strict=True)))


class FullLikelihood:
    """The rows of the full likelihood over the outcomes that vary, with the GHK order fixed."""

    def __init__(
        self, design: Design, fit: Fit, corr: Array, n_points: int, workers: Workers
    ) -> None:
        self.design = design
        self.varying = fit.varying
        self.n_points = n_points
        self.workers = workers.quiet()
        self.sign = np.ascontiguousarray(design.sign[self.varying].T)
        self.order = None
        if len(self.varying) > MOST_BY_QUADRATURE:
            self.order = surprise_order(self.index(fit.coef), self.sign, corr)

    def index(self, coef: Array) -> Array:
        return np.ascontiguousarray(self.design.linear_index(coef)[self.varying].T)

    def rows(self, index: Array, corr: Array) -> Orthant:
        return orthants(index, self.sign, corr, self.n_points, self.workers, True, self.order)

    def coefficient_scores(self, rows: Orthant, free: Array) -> Array:
        """Return each row's derivatives in the ``free`` coefficients, as (coefficient, row)."""
        outcome, column = np.nonzero(free[self.varying])
        chosen = self.design.chosen[self.varying][outcome, column]
        return np.asarray(self.design.columns[chosen] * rows.by_index.T[outcome])


def _correlation(lower: Array, k: int) -> tuple[Array, Array]:
    """Return the matrix and the Jacobian of its lower triangle in the parameters."""
    i, j = np.nonzero(np.tri(k, k, -1))
    factor = np.eye(k)
    factor[i, j] = lower
    length = np.sqrt((factor**2).sum(axis=1))
    unit = factor / length[:, None]
    cosine = unit @ unit.T

    def moved(own: Array, other: Array) -> Array:
        slope = unit[other][:, j] - cosine[own, other][:, None] * unit[own][:, j]
        return np.asarray((own[:, None] == i) * slope / length[own][:, None])

    corr = (1 - EIGENVALUE_FLOOR) * cosine
    np.fill_diagonal(corr, 1.0)
    return corr, (1 - EIGENVALUE_FLOOR) * (moved(i, j) + moved(j, i))


def _starting_parameters(corr: Array) -> Array:
    """Shrink towards the identity if the matrix is nearly singular, and factor it."""
    shrink = max(0.0, _START_EIGENVALUE - np.linalg.eigvalsh(corr)[0])
    factor = np.linalg.cholesky((1 - shrink) * corr + shrink * np.eye(len(corr)))
    return np.asarray((factor / np.diag(factor)[:, None])[np.tri(len(corr), k=-1, dtype=bool)])


def fit_full(design: Design, start: Fit, settings: Settings, workers: Workers) -> Fit:
    """Maximise over the correlations and, for ``"joint"``, over the coefficients as well."""
    block = np.ix_(start.varying, start.varying)
    k = len(start.varying)
    free = start.kept_where_varying & (settings.method == "joint")
    n_free = int(free.sum())
    penalty = start.penalty(design, settings)
    coef = start.coef.copy()
    lower = _starting_parameters(start.correlation[block])
    first_corr = _correlation(lower, k)[0]
    likelihood = FullLikelihood(design, start, first_corr, settings.n_points, workers)

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        coef[free] = point[:n_free]
        corr, jacobian = _correlation(point[n_free:], k)
        rows = likelihood.rows(likelihood.index(coef), corr)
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
    correlation = np.eye(len(coef))
    correlation[block] = _correlation(point[n_free:], k)[0]
    converged = start.converged and bool(state[bfgs.SCALARS, bfgs.STATUS] == bfgs.CONVERGED)
    n_iter = int(state[bfgs.SCALARS, bfgs.ITERATIONS])
    return start._replace(coef=coef, correlation=correlation, n_iter=n_iter, converged=converged)
