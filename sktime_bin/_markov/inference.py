"""Covariances on the natural scale, and the tables.

The Hessian is a central difference of the analytic gradient. The outer product is equations 15
and 16 of Kasahara and Shimotsu, with each period's score a central difference of its log
likelihood. As in the paper, estimated initial probabilities are held fixed. So is any parameter on
a boundary, where the normal approximation fails.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.inference import Clusters, ParameterTable, block_diagonal
from .._support.parallel import Workers
from .._support.typing import Array
from .fitting.likelihood import LogLikelihood
from .parameters import TableRow
from .resampling import WITHOUT_ERRORS, FittedPool, refits

COVARIANCES = ("hessian", "opg", "sandwich")

_STEP = 1e-5
_SECOND_STEP = 1e-4  # For second differences of a likelihood that has no gradient.
_NO_SUCH_REGIME = "the series has fewer regimes"
_LEAST_CURVATURE = 1e-6
_FLAT = 1e-9  # An eigenvalue of the scaled information below this is no information.
_MOST_FLAT_SHARE = 1e-6  # A parameter with more of its loading on flat directions is unidentified.


class PoolTable:
    """The rows of ``summary``: the same parameters for each pool."""

    def __init__(self, pools: list[FittedPool], index: pd.Index, rows: list[TableRow]) -> None:
        self.pools = pools
        self.index = index
        self.rows = rows
        self.positions = np.array([row.position for row in rows], dtype=int)

    @property
    def estimate(self) -> Array:
        return self.select([_in_common_vector(pool, pool.theta, np.nan) for pool in self.pools])

    def select(self, by_pool: Any) -> Array:
        """Turn (..., pool, entry of the vector) into (..., row of the table)."""
        values = np.asarray(by_pool)[..., self.positions]
        return values.reshape(*values.shape[:-2], -1)

    def summary(self, covariance: str, level: float, workers: Workers) -> pd.DataFrame:
        by_pool = self._per_pool(_standard_errors, self.pools, covariance, workers)
        std_error, notes = map(np.concatenate, zip(*by_pool, strict=True))
        return self._table(notes).summary(std_error, level)

    def cov_params(self, covariance: str, series: Any, workers: Workers) -> pd.DataFrame:
        def blocks(numbers: Array) -> Array:
            by_pool = self._per_pool(
                _covariance, [self.pools[i] for i in numbers], covariance, workers
            )
            return np.array([matrix * unit * unit[:, None] for matrix, unit, _ in by_pool])

        table = self._table(np.full(len(self.index), ""))
        return table.cov_params(
            lambda rows: block_diagonal(rows, len(self.rows), blocks), "series", series
        )

    def bootstrap(
        self, n_resamples: int, level: float, seed: int, workers: Workers
    ) -> pd.DataFrame:
        draws = self.select(refits(self.pools, n_resamples, [seed], workers))
        notes = self.select(list(map(_boundary_notes, self.pools)))
        return self._table(notes).bootstrap(draws, notes == "", level)

    def _per_pool(
        self, task: Any, pools: list[FittedPool], covariance: str, workers: Workers
    ) -> list[Any]:
        seconds = 2 * len(self.rows) * pools[0].common.pass_seconds(pools[0].n_periods)
        return workers.each(
            task, lambda i: (pools[i], covariance, self.positions), len(pools), seconds, "series"
        )

    def _table(self, notes: Array) -> ParameterTable:
        ranges = zip(*((row.low, row.high, row.closed) for row in self.rows), strict=True)
        low, high, closed = (np.tile(column, len(self.pools)) for column in ranges)
        return ParameterTable(self.index, self.estimate, notes, low, high, closed)


def _differences_of_gradient(
    likelihood: LogLikelihood, theta: Array, directions: Array, with_scores: bool
) -> tuple[Array, Array]:
    """Return minus the Hessian, and each direction's score by period."""
    hessian = np.empty((len(directions),) * 2)
    scores = []
    for row, direction in enumerate(directions):
        above, gradient_above = likelihood.exact_evaluate(theta + _STEP * direction)
        below, gradient_below = likelihood.exact_evaluate(theta - _STEP * direction)
        hessian[row] = directions @ (gradient_below - gradient_above) / (2 * _STEP)
        if with_scores:
            scores.append((above - below) / (2 * _STEP))
    return (hessian + hessian.T) / 2, np.array(scores)


def _differences_of_value(
    likelihood: LogLikelihood, theta: Array, directions: Array
) -> tuple[Array, Array]:
    """Return the same as :func:`_differences_of_gradient`, from the exact likelihood alone."""
    by_period = likelihood.by_period_near(theta)
    centre = by_period(theta)

    def probe(direction: Array) -> tuple[float, Array]:
        above = by_period(theta + _SECOND_STEP * direction) - centre
        below = by_period(theta - _SECOND_STEP * direction) - centre
        return -float((above + below).sum()) / _SECOND_STEP**2, (above - below) / (2 * _SECOND_STEP)

    curvatures, scores = zip(*map(probe, directions), strict=True)
    hessian = np.diag(curvatures)
    for i, j in zip(*np.tril_indices(len(hessian), -1), strict=True):
        both, _ = probe(directions[i] + directions[j])
        hessian[i, j] = hessian[j, i] = (both - curvatures[i] - curvatures[j]) / 2
    return hessian, np.array(scores)


def _covariance(pool: FittedPool, kind: str, positions: Array) -> tuple[Array, Array, Array]:
    """Return the covariance of these entries, the unit that each is measured in, and notes.

    The units keep the squares of huge or tiny data in range. An entry with a note has NaN.
    """
    unknown = np.full((len(positions),) * 2, np.nan), np.ones(len(positions))
    if pool.status in WITHOUT_ERRORS:
        return *unknown, _boundary_notes(pool)[positions]
    likelihood, theta = pool.likelihood()
    directions, notes = likelihood.directions(theta)
    notes = _in_common_vector(pool, notes, _NO_SUCH_REGIME)[positions]
    if likelihood.has_exact_gradient:
        hessian, scores = _differences_of_gradient(likelihood, theta, directions, kind != "hessian")
    else:
        hessian, scores = _differences_of_value(likelihood, theta, directions)
    information = scores @ scores.T if kind == "opg" else hessian
    if not np.isfinite(information).all():
        notes[notes == ""] = "the likelihood's curvature is not finite here"
        return *unknown, notes
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), _LEAST_CURVATURE))
    eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(size, size))
    eigenvectors /= size[:, None]
    jacobian = likelihood.to_data_units(directions) - likelihood.to_data_units(0 * theta)
    jacobian = _in_common_vector(pool, jacobian, 0.0)[:, positions]
    unit = np.abs(jacobian).max(axis=0)
    loading = eigenvectors.T @ (jacobian / np.where(unit > 0, unit, 1.0))
    # The information is inverted only where it is positive. A parameter that moves along one of
    # the other eigenvectors has no standard error; the rest keep theirs.
    flat = eigenvalues < _FLAT
    unidentified = (loading[flat] ** 2).sum(axis=0) > _MOST_FLAT_SHARE * (loading**2).sum(axis=0)
    notes[unidentified & (notes == "")] = "not identified: the likelihood is flat in this direction"
    by_score = loading[~flat] / eigenvalues[~flat, None]
    if kind == "sandwich":
        matrix = Clusters().covariance(scores.T @ (eigenvectors[:, ~flat] @ by_score))
    else:
        matrix = loading[~flat].T @ by_score
    known = notes == ""
    return np.where(known & known[:, None], matrix, np.nan), unit, notes


def _standard_errors(pool: FittedPool, kind: str, positions: Array) -> tuple[Array, Array]:
    matrix, unit, notes = _covariance(pool, kind, positions)
    return unit * np.sqrt(matrix.diagonal()), notes


def _boundary_notes(pool: FittedPool) -> Array:
    """Return the notes that need no derivatives, for the whole vector."""
    if pool.status in WITHOUT_ERRORS:
        notes = np.full(len(pool.theta), f"the fit's status is {pool.status}", dtype=object)
    else:
        likelihood, theta = pool.likelihood()
        notes = likelihood.directions(theta)[1]
    return _in_common_vector(pool, notes, _NO_SUCH_REGIME)


def _in_common_vector(pool: FittedPool, values: Array, fill: Any) -> Array:
    """Spread the last axis over the panel's vector, with ``fill`` for regimes that it lacks."""
    result = np.full((*values.shape[:-1], pool.common.vector.size), fill, dtype=values.dtype)
    result[..., pool.positions] = values
    return result
