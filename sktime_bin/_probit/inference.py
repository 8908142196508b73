"""Sandwich standard errors: Theorems 3.2 and 4.3 of Franchi and Truquet.

Every estimate is, to first order, a sum of one influence a row. Its variance is the sum of the
squared influences, or of their squared totals by cluster. Parameters are handled a few at a
time, so the two-step method never forms the covariance of all of them.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtr

from .._numerics.correlation import EIGENVALUE_FLOOR
from .._numerics.normal import LOG_SQRT_2PI
from .._numerics.orthant import log_orthant
from .._support.parallel import Workers
from .._support.typing import Array
from .design import Design
from .equations import SEPARATED
from .joint import FullLikelihood
from .pairwise import LARGEST_CORRELATION
from .two_step import Fit

_PAIRS_AT_ONCE = 32
_STEP = 1e-6


def cluster_matrix(cluster: Array, what: str) -> Any:
    """Return the matrix that totals rows by cluster, scaled by sqrt(G / (G - 1))."""
    _, codes = np.unique(cluster, return_inverse=True)
    count = codes.max() + 1
    if count < 2:
        raise ValueError(f"Clustering by {what} needs at least two of them; use 'sandwich'.")
    scale = np.full(len(codes), np.sqrt(count / (count - 1)))
    return sparse.csr_array((scale, (codes, np.arange(len(codes)))))


def _variance(influence: Array, clusters: Any) -> Array:
    """Reduce influences, as (row, parameter), to variances."""
    totals = influence if clusters is None else clusters @ influence
    return np.asarray(np.einsum("ij,ij->j", totals, totals))


def _slope_penalty(fit: Fit) -> Array:
    return np.asarray(fit.penalty[:, None] * (np.arange(fit.coef.shape[1]) > 0))


def _prior(fit: Fit) -> Array:
    """A separated slope has almost no score, so its fallback penalty counts as prior variance."""
    return np.asarray(_slope_penalty(fit) * (fit.status == SEPARATED)[:, None])


class _FirstStep:
    """The score and inverse Hessian of each equation."""

    def __init__(self, design: Design, fit: Fit) -> None:
        self.design, self.index = design, design.linear_index(fit.coef)
        signed = design.sign * self.index
        slope = np.exp(-0.5 * signed**2 - LOG_SQRT_2PI - log_ndtr(signed))
        self.score = design.sign * slope
        self.bread = np.zeros((*fit.coef.shape, fit.coef.shape[1]))
        penalty = _slope_penalty(fit)
        for j in fit.varying:
            curvature = np.abs(self.score[j]) * np.maximum(slope[j] + signed[j], 0)
            x = design.columns[design.chosen[j, fit.kept[j]]] * np.sqrt(curvature)
            hessian = x @ x.T + np.diag(penalty[j, fit.kept[j]])
            self.bread[j][np.ix_(fit.kept[j], fit.kept[j])] = np.linalg.inv(hessian)

    def influence(self, j: int) -> Array:
        """Return each row's influence on the standardised coefficients of equation ``j``."""
        x = self.design.columns[self.design.chosen[j]]
        return np.asarray((x * self.score[j]).T @ self.bread[j])

    def carried(self, outcomes: Array, sensitivity: Array) -> Array:
        """Return each row's influence on Σ sensitivity · index, through the coefficients."""
        columns, chosen = self.design.columns, self.design.chosen[outcomes]
        pull = np.take_along_axis(sensitivity @ columns.T, chosen, axis=1)
        direction = np.zeros((len(outcomes), len(columns)))
        np.put_along_axis(direction, chosen, np.einsum("pab,pb->pa", self.bread[outcomes], pull), 1)
        return np.asarray(direction @ columns * self.score[outcomes])


def _pair_derivatives(index: Array, sign: Array, r: float) -> tuple[Array, float, Array]:
    """Return the scores in r, minus their total slope in r, and their slopes in the two indices."""
    both = (sign != 0).all(axis=0)
    m, variance = index[:, both], (1 - r) * (1 + r)
    rows = log_orthant(m.T, sign[:, both].T, np.array([[1, r], [r, 1]]), 0, gradient=True)
    own = rows.by_pair[:, 0]
    distance = (m[0] ** 2 - 2 * r * m[0] * m[1] + m[1] ** 2) / variance
    information = -(own * ((r + m[0] * m[1] - r * distance) / variance - own)).sum()
    score, by_index = np.zeros(len(both)), np.zeros(index.shape)
    score[both], by_index[:, both] = own, -own * ((m - r * m[::-1]) / variance + rows.by_index.T)
    return score, information, by_index


def _pair_variances(first: _FirstStep, pairs: Array, r: Array, clusters: Any) -> Array:
    """The influence on r is (score + cross-derivative · influence on the coefficients) / -L₂₂."""
    parts = [
        _pair_derivatives(first.index[pair], first.design.sign[pair], value)
        for pair, value in zip(pairs, r, strict=True)
    ]
    score, information, by_index = (np.array(part) for part in zip(*parts, strict=True))
    for side in range(2):
        score += first.carried(pairs[:, side], by_index[:, side])
    information = np.where(information > 1e-9, information, np.nan)
    return _variance(score.T, clusters) / information**2


def interior_pairs(fit: Fit, method: str) -> Array:
    """Say which correlations were estimated and lie inside their range."""
    if method in ("joint", "plug_in"):
        singular = np.linalg.eigvalsh(fit.correlation)[0] < 10 * EIGENVALUE_FLOOR
        return np.asarray(fit.estimated & ~singular)
    return np.asarray(fit.estimated & (np.abs(fit.pairwise) < LARGEST_CORRELATION))


def standard_errors(
    design: Design, fit: Fit, spec: dict[str, Any], clusters: Any, workers: Workers
) -> tuple[Array, Array]:
    """Return standard errors of the natural coefficients and of the correlations; NaN if none."""
    first, k = _FirstStep(design, fit), len(fit.coef)
    coef_variance, pair_variance = np.full(fit.coef.shape, np.nan), np.full((k, k), np.nan)
    for j in fit.varying:
        coef_variance[j] = _variance(design.to_natural(first.influence(j), j), clusters)
        coef_variance[j] += _prior(fit)[j] @ design.to_natural(first.bread[j], j) ** 2
    interior = interior_pairs(fit, spec["method"])
    pairs = np.argwhere(np.tril(interior))
    if spec["method"] in ("joint", "plug_in") and len(fit.varying) > 1:
        _full_variances(first, fit, spec, clusters, workers, coef_variance, pair_variance)
    elif len(pairs):

        def arguments(chunk: int) -> tuple[Any, ...]:
            own = pairs[chunk * _PAIRS_AT_ONCE : (chunk + 1) * _PAIRS_AT_ONCE]
            return first, own, fit.pairwise[tuple(own.T)], clusters

        n_chunks, seconds = -(-len(pairs) // _PAIRS_AT_ONCE), 1e-5 * len(design.weight)
        found = workers.each(_pair_variances, arguments, n_chunks, seconds, "correlations")
        pair_variance[tuple(pairs.T)] = np.concatenate(found)
    coef_variance[~fit.kept], pair_variance[~interior] = np.nan, np.nan
    return np.sqrt(coef_variance), np.sqrt(pair_variance)


def _full_hessian(
    likelihood: FullLikelihood, fit: Fit, corr: Array, with_pairs: bool
) -> tuple[Array, Array]:
    """Return the scores (parameter, row) and minus the Hessian of the full likelihood.

    The analytic derivatives are differenced in each index and correlation, not each coefficient.
    """
    index = likelihood.index(fit.coef)
    base = likelihood.rows(index, corr)
    k, n_pairs = len(corr), base.by_pair.shape[1] * with_pairs

    def scores(rows: Any) -> Array:
        return np.vstack([likelihood.coefficient_scores(rows, fit.kept), rows.by_pair.T[:n_pairs]])

    at_fit, blocks = scores(base), []
    for position, j in enumerate(fit.varying):
        change = scores(likelihood.rows(index + _STEP * np.eye(k)[position], corr)) - at_fit
        blocks.append(
            change @ likelihood.design.columns[likelihood.design.chosen[j, fit.kept[j]]].T
        )
    for i, j in np.argwhere(np.tri(k, k, -1))[:n_pairs]:
        moved = corr.copy()
        moved[i, j] = moved[j, i] = corr[i, j] + _STEP
        blocks.append((scores(likelihood.rows(index, moved)) - at_fit).sum(axis=1, keepdims=True))
    hessian = -np.hstack(blocks) / _STEP
    penalty = np.append(_slope_penalty(fit)[fit.kept], np.zeros(n_pairs))
    return at_fit, (hessian + hessian.T) / 2 + np.diag(penalty)


def _full_variances(
    first: _FirstStep,
    fit: Fit,
    spec: dict[str, Any],
    clusters: Any,
    workers: Workers,
    coef_variance: Array,
    pair_variance: Array,
) -> None:
    """Overwrite the variances that the full likelihood changes.

    A singular correlation matrix is on the boundary, and is held fixed.
    """
    design, varying = first.design, fit.varying
    corr, n_coef = fit.correlation[np.ix_(varying, varying)], int(fit.kept.sum())
    with_pairs = bool(interior_pairs(fit, spec["method"]).any())
    if spec["method"] == "plug_in" and not with_pairs:
        return
    likelihood = FullLikelihood(design, fit, corr, spec["n_points"], workers)
    scores, hessian = _full_hessian(likelihood, fit, corr, with_pairs)
    if spec["method"] == "plug_in":
        carried = np.hstack([first.influence(j)[:, fit.kept[j]] for j in varying])
        pulled = scores[n_coef:].T - carried @ hessian[:n_coef, n_coef:]
        on_pairs = pulled @ np.linalg.pinv(hessian[n_coef:, n_coef:], hermitian=True)
    else:
        bread = np.linalg.pinv(hessian, hermitian=True)
        natural = np.zeros((len(bread), *fit.coef.shape))
        natural[:, fit.kept] = bread[:, :n_coef]
        natural = design.to_natural(natural)[:, fit.kept]
        coef_variance[fit.kept] = _variance(scores.T @ natural, clusters)
        coef_variance[fit.kept] += _prior(fit)[fit.kept] @ natural[:n_coef] ** 2
        on_pairs = scores.T @ bread[:, n_coef:]
    if with_pairs:
        high, low = np.tril_indices(len(varying), -1)
        pair_variance[varying[high], varying[low]] = _variance(on_pairs, clusters)


def marginal_effects(design: Design, natural: Array) -> Array:
    """Return the average effect of each coefficient's regressor on its outcome's probability."""
    index, effects = design.linear_index(design.to_standard(natural)), np.zeros(natural.shape)
    for j, c in np.argwhere(natural != 0):
        rows = design.sign[j] != 0
        x = design.columns[design.chosen[j, c], rows] * design.spread[j, c] + design.centre[j, c]
        own, slope = index[j, rows], natural[j, c]
        if c and np.abs(x * (1 - x)).max() < 1e-9 and np.ptp(x) > 0.5:
            effects[j, c] = np.mean(ndtr(own + (1 - x) * slope) - ndtr(own - x * slope))
        elif c:
            effects[j, c] = slope * np.mean(np.exp(-0.5 * own**2 - LOG_SQRT_2PI))
    return effects
