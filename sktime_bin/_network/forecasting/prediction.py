"""Forecasts of one period ahead, with their distributions."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri

from ..._panel.query import Query
from ..._paths.request import LINK_PROBABILITY, POINT, Columns, ForecastRequest
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..ceiling import warn_held_back
from ..distributions.base import LEAST_PROBABILITY, EdgeDistribution, censored_side
from ..distributions.mixture import mean_squared_error, mixture_quantile, mixture_shortfall
from ..fitted import NetworkFit
from ..regressors.design import Imputations, NetworkRegressors
from .gaps import NetworkGaps

_FEWEST_DRAWS = 512  # Behind a quantile after a gap.
_LEAST = 1e-300


def _mean(parts: Array) -> Array:
    return np.asarray(parts[0] if len(parts) == 1 else parts.mean(axis=0))


def _log_mean(parts: Array) -> Array:
    return np.asarray(
        parts[0] if len(parts) == 1 else logsumexp(parts, axis=0) - np.log(len(parts))
    )


class OneStepForecast:
    """The distribution of each row of a query, given the rows before it.

    It is a mixture over any draws of the parameters, and after a gap over paths through it.
    Results are (..., row, cell). With ``points_only``, the index may be all that is needed.
    """

    def __init__(
        self, fit: NetworkFit, query: Query, seed: Callable[[], int], points_only: bool = False
    ) -> None:
        self.fit = fit
        self.network = fit.network
        self.has_hurdle = fit.network.hurdle and fit.family.reads_features
        self.point_is_index = not self.has_hurdle and fit.draws is None
        needs_errors = not (self.point_is_index and points_only) or self._misses_weights(query)
        self.query = query.from_start() if needs_errors and fit.family.reads_features else query
        self.seed = seed
        self.regressors = self._regressors(fit.means)
        self.index = self.regressors.index(fit.coef)[0]
        self.held = np.zeros(self.network.n_cells, dtype=bool)
        if fit.ceiling is not None:
            self.held[fit.ceiling.hold_back(self.index, self.regressors)] = True

    def _misses_weights(self, query: Query) -> bool:
        return bool((np.isnan(query.timeline.values[: query.rows[-1]]) & self.network.mask).any())

    def _regressors(self, imputations: Imputations) -> NetworkRegressors:
        timeline, rows = self.query.timeline, self.query.rows
        fit = self.fit
        return NetworkRegressors(
            self.network, timeline, rows, imputations, fit.workers, fit.training
        )

    @cached_property
    def gaps(self) -> NetworkGaps | None:
        """The gaps before the last row, if there can be any."""
        regressors = self.regressors
        before = regressors.where[: self.query.rows[-1]]
        if not self.network.depth or not np.isnan(regressors.observed[before]).any():
            return None
        return NetworkGaps(self.fit, regressors, self.seed())

    @cached_property
    def lacking(self) -> Array:
        """Which (edge, row) lack a lag or a peer term."""
        regressors = self._regressors(Imputations(covariates=self.fit.means.covariates))
        return np.asarray(np.isnan(regressors.index(self.fit.coef)[0]))

    def _distributions(self) -> Iterator[tuple[slice, EdgeDistribution]]:
        """Yield blocks of rows with their (draw, row, edge) distributions."""
        fit, draws = self.fit, self.fit.draws
        n_draws = 1 if draws is None else len(draws)
        for rows, known in fit.information(self.regressors, self.index, 0, n_draws):
            if draws is None:
                yield rows, fit.error_model.distribution(known.at(known.location[None]))
            else:
                index = self._index_of_draws(draws[..., :-1], rows, known.location.shape)
                yield (
                    rows,
                    fit.error_model.distribution(known.at(index)).widened(draws[:, None, :, -1]),
                )

    def _index_of_draws(self, coef: Array, rows: slice, shape: tuple[int, ...]) -> Array:
        """Return (draw, row, edge), no higher than the ceiling."""
        row, edge = np.indices(shape).reshape(2, -1)
        x = self.regressors.design_at(rows.start + row, edge).reshape(*shape, -1)
        slopes = np.broadcast_to(coef[..., 1:], (len(coef), *x.shape[1:]))
        index = (
            coef[:, None, :, 0] - self.network.scaled_lower + np.einsum("rec,dec->dre", x, slopes)
        )
        if self.fit.ceiling is not None:
            for of_draw in index:
                self.fit.ceiling.hold_back(of_draw.T, self.regressors, rows.start)
        return np.asarray(index)

    def _after_gaps(self) -> Iterator[tuple[int, Array, EdgeDistribution]]:
        """Yield the mixtures that replace the distributions of forecasts after a gap."""
        if self.gaps is not None:
            yield from self.gaps.mixtures(self.gaps.uncertain(self.lacking))

    def columns(self, request: ForecastRequest) -> Columns:
        """Return the request's columns as (row, cell)."""
        columns = request.exact_columns(self.quantiles, self.shortfall)
        if request.point:
            columns[POINT] = self.point()
        if request.link_probability:
            columns[LINK_PROBABILITY] = self.link_probability()
        return columns

    def point(self) -> Array:
        """Return the fitted quantile, which without a mixture or a hurdle is the clipped index."""
        level = np.array([self.network.quantile])
        if not self.point_is_index:
            return np.asarray(self.quantiles(level)[0])
        excesses = self.network.transform.censored_excess(self.index.T)[None]
        self._widen(excesses, level)
        return self._weights(excesses[0])

    def quantiles(self, levels: Array) -> Array:
        check_cells(quantiles=len(levels), forecasts=self.index.size)
        excesses = np.empty((len(levels), *self.index.T.shape))
        for rows, parts in self._distributions():
            for at_level, level in zip(excesses, levels, strict=True):
                at_level[rows] = mixture_quantile(parts, level)
        self._widen(excesses, levels)
        return self._weights(excesses)

    def _widen(self, excesses: Array, levels: Array) -> None:
        """Replace the quantiles, (level, row, edge), that follow a gap."""
        if self.gaps is None:
            return
        n_paths = self.gaps.n_paths
        n_draws = n_paths * -(-_FEWEST_DRAWS // n_paths)
        evenly = (np.random.default_rng(0).permutation(n_draws) + 0.5) / n_draws
        for row, edges, parts in self._after_gaps():
            draws = parts.quantile(evenly.reshape(-1, n_paths, 1)).reshape(n_draws, -1)
            excesses[:, row, edges] = _sorted_quantiles(draws.T.copy(), levels)

    def mean(self) -> Array:
        return self._weights(self._averaged(lambda parts, _: parts.mean()))

    def shortfall(self, level: float) -> Array:
        return self._weights(self._averaged(lambda parts, _: mixture_shortfall(parts, level)[None]))

    def link_probability(self) -> Array:
        found = self._averaged(lambda parts, _: parts.link_probability())
        return self.network.to_cells(found.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY), axis=1)

    def _averaged(
        self,
        function: Callable[[EdgeDistribution, Any], Array],
        average: Callable[[Array], Array] = _mean,
    ) -> Array:
        """Average a function of each (row, edge)'s parts. It is also told where they belong."""
        result = np.empty(self.index.T.shape)
        for rows, parts in self._distributions():
            result[rows] = average(function(parts, rows))
        for row, edges, parts in self._after_gaps():
            result[row, edges] = average(function(parts, (row, edges)))
        return result

    def _targets(self, with_imputed_lags: bool) -> tuple[Array, Array]:
        """Return the (row, edge) excesses, and which are unknown and set to 0.

        Unless ``with_imputed_lags``, a target is unknown if its forecast needs a training mean.
        """
        excesses = self.regressors.target_excesses(
            self.regressors.periods[:, None], self.network.edges
        )
        unknown = np.isnan(excesses)
        excesses[unknown] = 0.0
        if not with_imputed_lags:
            cold = self.lacking.copy()
            if self.gaps is not None:
                cold &= ~self.gaps.uncertain(self.lacking)
            if np.isnan(self.query.timeline.covariates[self.query.rows]).any():
                regressors = self._regressors(Imputations(weights=self.fit.means.weights))
                cold |= np.isnan(regressors.index(self.fit.coef)[0])
            unknown |= cold.T
        return excesses, unknown

    def log_density(self, *, with_imputed_lags: bool) -> Array:
        excesses, unknown = self._targets(with_imputed_lags)
        found = self._averaged(lambda parts, at: parts.log_density(excesses[at]), _log_mean)
        return self.network.to_cells(np.where(unknown, np.nan, found), np.nan, axis=1)

    def residuals(self, kind: str, rng: np.random.Generator) -> Array:
        excesses, unknown = self._targets(with_imputed_lags=False)
        if kind == "raw":
            errors = excesses + self.network.lower - self.point()[:, self.network.edges]
        elif kind == "standardized":
            mean = self._averaged(lambda parts, _: parts.mean())
            variance = self._averaged(lambda parts, at: mean_squared_error(parts, mean[at]))
            errors = (excesses - mean) / np.sqrt(np.maximum(variance, _LEAST))
        else:
            beyond = self._averaged(lambda parts, at: parts.survival(excesses[at]))
            side = censored_side(excesses, self.network.transform.max_excess)
            mass = np.select([side < 0, side > 0], [1 - beyond, -beyond], 0.0)
            errors = -ndtri(np.clip(beyond + rng.random(mass.shape) * mass, _LEAST, 1 - 1e-16))
        return self.network.to_cells(np.where(unknown, np.nan, errors), np.nan, axis=1)

    def _weights(self, excesses: Array) -> Array:
        """Return the weights at these excesses, with their last axis expanded to all cells."""
        return self.network.to_cells(
            self.network.transform.weights(excesses), axis=excesses.ndim - 1
        )

    def warn(self) -> None:
        warn_held_back(self.held, self.network, self.fit.layout)


def _sorted_quantiles(draws: Array, levels: Array) -> Array:
    """Return (level, series) from (series, draw), which is sorted in place.

    The values are those of ``np.quantile``, whose partitions are slower than a full sort.
    """
    draws.sort(axis=1)
    position = levels * (draws.shape[1] - 1)
    below = draws[:, np.floor(position).astype(int)]
    above = draws[:, np.ceil(position).astype(int)]
    return np.asarray(below + (above - below) * (position % 1)).T
