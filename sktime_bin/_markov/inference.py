"""Covariances on the natural scale, and the parametric bootstrap.

The Hessian is a central difference of the analytic gradient. The outer product is equations 15
and 16 of Kasahara and Shimotsu, with each period's score a central difference of its log
likelihood. As in the paper, estimated initial probabilities are held fixed. So is any parameter on
a boundary, where the normal approximation fails.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.inference import Clusters, ParameterTable, block_diagonal
from .._support.limits import check_cells
from .._support.options import check_integer
from .._support.parallel import Workers
from .._support.typing import Array
from .emission import Emission
from .fitting.likelihood import LogLikelihood
from .fitting.pools import fit_pool, pool_seconds
from .forecasting.futures import ChainFutures
from .parameters import TableRow
from .regressors import ChainSeries, TrainingMoments

COVARIANCES = ("hessian", "opg", "sandwich")

_STEP = 1e-5
_SECOND_STEP = 1e-4  # For second differences of a likelihood that has no gradient.
_WITHOUT_ERRORS = ("constant", "too_few", "collapsed")
_LEAST_CURVATURE = 1e-6
_FLAT = 1e-9  # An eigenvalue of the scaled information below this is no information.
_SPOILING_SHARE = 1e-6  # How much of a parameter's movement may lie in flat directions.


class FittedPool(NamedTuple):
    """Series that share their parameters, with the fit."""

    emission: Emission
    parts: list[ChainSeries]
    moments: list[TrainingMoments]
    theta: Array
    status: str

    def likelihood(self) -> tuple[LogLikelihood, Array]:
        """Return what the fit maximised, and the estimates in its units."""
        series = ChainSeries.join(self.parts)
        likelihood = LogLikelihood.of(self.emission, series, self.emission.periods(series))
        assert likelihood is not None
        return likelihood, likelihood.to_standard_units(self.theta)


class PoolTable:
    """The rows of ``summary``: the same parameters for each pool."""

    def __init__(self, pools: list[FittedPool], index: pd.Index, rows: list[TableRow]) -> None:
        self.pools = pools
        self.index = index
        self.rows = rows
        self.positions = np.array([row.position for row in rows], dtype=int)
        self.n_periods = sum(len(part.first) for part in pools[0].parts)

    @property
    def estimate(self) -> Array:
        return self.select([pool.theta for pool in self.pools])

    def select(self, by_pool: Any) -> Array:
        """Lay out values that are given for each pool and entry of the vector, in the last axes."""
        values = np.asarray(by_pool)[..., self.positions]
        return values.reshape(*values.shape[:-2], -1)

    def summary(self, covariance: str, level: float, workers: Workers) -> pd.DataFrame:
        found = self._each(_standard_errors, self.pools, covariance, workers)
        std_error, notes = map(np.concatenate, zip(*found, strict=True))
        return self._table(notes).summary(std_error, level)

    def cov_params(self, covariance: str, series: Any, workers: Workers) -> pd.DataFrame:
        def blocks(numbers: Array) -> Array:
            found = self._each(_covariance, [self.pools[i] for i in numbers], covariance, workers)
            return np.array([matrix * unit * unit[:, None] for matrix, unit, _ in found])

        table = self._table(np.full(len(self.index), ""))
        return table.cov_params(
            lambda rows: block_diagonal(rows, len(self.rows), blocks), "series", series
        )

    def bootstrap(
        self, n_resamples: int, level: float, seed: int, workers: Workers
    ) -> pd.DataFrame:
        draws = self.select(self.refits(n_resamples, seed, workers))
        notes = self.select([_boundary_notes(pool) for pool in self.pools])
        return self._table(notes).bootstrap(draws, notes == "", level)

    def refits(self, n_resamples: int, seed: int, workers: Workers) -> Array:
        """Return bootstrap refits as (resample, pool, parameter); NaN where one failed."""
        pools = self.pools
        count = check_integer("n_resamples", n_resamples, 2)
        check_cells(n_resamples=count, parameters=len(pools) * len(pools[0].theta))
        found = workers.each(
            _refit,
            lambda i: (pools[i % len(pools)], [seed, i]),
            count * len(pools),
            pool_seconds(pools[0].emission, self.n_periods, 1),
            "bootstrap",
        )
        return np.reshape(found, (count, len(pools), -1))

    def _each(
        self, task: Any, pools: list[FittedPool], covariance: str, workers: Workers
    ) -> list[Any]:
        seconds = 2 * len(self.rows) * pools[0].emission.pass_seconds(self.n_periods)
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
    if pool.status in _WITHOUT_ERRORS:
        return *unknown, _boundary_notes(pool)[positions]
    likelihood, theta = pool.likelihood()
    directions, notes = likelihood.directions(theta)
    notes = notes[positions]
    if likelihood.has_exact_gradient:
        hessian, scores = _differences_of_gradient(likelihood, theta, directions, kind != "hessian")
    else:
        hessian, scores = _differences_of_value(likelihood, theta, directions)
    information = scores @ scores.T if kind == "opg" else hessian
    if not np.isfinite(information).all():
        notes[notes == ""] = "the likelihood's curvature is not finite here"
        return *unknown, notes
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), _LEAST_CURVATURE))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    vectors /= size[:, None]
    moved = likelihood.to_data_units(directions) - likelihood.to_data_units(0 * theta)
    unit = np.abs(moved[:, positions]).max(axis=0)
    loading = vectors.T @ (moved[:, positions] / np.where(unit > 0, unit, 1.0))
    # Directions that the data cannot pin down spoil only the parameters that move along them.
    flat = values < _FLAT
    spoilt = (loading[flat] ** 2).sum(axis=0) > _SPOILING_SHARE * (loading**2).sum(axis=0)
    notes[spoilt & (notes == "")] = "not identified: the likelihood is flat in this direction"
    by_score = loading[~flat] / values[~flat, None]
    if kind == "sandwich":
        matrix = Clusters().covariance(scores.T @ (vectors[:, ~flat] @ by_score))
    else:
        matrix = loading[~flat].T @ by_score
    known = notes == ""
    return np.where(known & known[:, None], matrix, np.nan), unit, notes


def _standard_errors(pool: FittedPool, kind: str, positions: Array) -> tuple[Array, Array]:
    matrix, unit, notes = _covariance(pool, kind, positions)
    return unit * np.sqrt(matrix.diagonal()), notes


def _boundary_notes(pool: FittedPool) -> Array:
    """Return the notes that need no derivatives, for the whole vector."""
    if pool.status in _WITHOUT_ERRORS:
        return np.full(len(pool.theta), f"the fit's status is {pool.status}", dtype=object)
    likelihood, theta = pool.likelihood()
    return likelihood.directions(theta)[1]


def resample(pool: FittedPool, seed: list[int]) -> list[ChainSeries]:
    """Simulate each segment on from its presample, keeping its covariates and gaps."""
    emission = pool.emission
    redrawn = []
    for number, (part, moments) in enumerate(zip(pool.parts, pool.moments, strict=True)):
        values = part.values.copy()
        usable = emission.periods(part).usable
        starts = np.flatnonzero(part.first) - emission.depth
        for start, stop in zip(starts, [*starts[1:], len(usable)], strict=True):
            if not usable[start:stop].any():
                continue
            first = int(usable[start:stop].argmax())
            segment = part.take(slice(start, stop))
            covariates = np.concatenate([segment.covariates, segment.drivers])[:, None, first:]
            chain = ChainFutures(
                emission, pool.theta, segment, moments, np.array([first]), covariates
            )
            own_seed = np.random.SeedSequence([*seed, int(start) + emission.depth, number])
            paths = chain.paths(chain.starts[0], chain.noise(chain.horizon, 1, own_seed))
            values[:, start + first : stop] = paths[:, 0].T
        redrawn.append(part._replace(values=np.where(np.isnan(part.values), np.nan, values)))
    return redrawn


def _refit(pool: FittedPool, seed: list[int]) -> Array:
    """Refit a resample from the estimates, with its regimes matched to theirs; NaN if it fails."""
    if pool.status not in _WITHOUT_ERRORS:
        fit = fit_pool(pool.emission, resample(pool, seed), pool.theta, match=True)
        if fit.status == "ok":
            return fit.theta
    return np.full(len(pool.theta), np.nan)
