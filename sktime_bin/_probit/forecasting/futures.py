"""The columns of a probit's forecast: exact in the first period, and later from paths."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..._panel.query import Origins
from ..._panel.timeline import Timeline, fill_missing
from ..._paths.copula import n_recent_periods
from ..._paths.interval import n_paths_of_a_draw
from ..._paths.period_shock import shared_variance
from ..._paths.reduction import reduce_paths
from ..._paths.request import POINT, Columns, ForecastRequest, shortfall_name
from ..._support.limits import check_cells
from ..._support.parallel import Workers
from ..._support.typing import Array
from .prediction import ProbitPredictor, mixed_index, probability
from .simulation import ProbitSampler, ProbitStart
from .steps import PathState

# By default a forecast simulates this many cells a period, within these numbers of paths.
# They set the size of a sample, so they are part of the method.
_DEFAULT_CELLS = 5_000_000
_FEWEST_PATHS = 500
_MOST_PATHS = 10_000


class ProbitFutures:
    """The periods after each origin. Both timelines have the season's waves."""

    def __init__(
        self,
        predictor: ProbitPredictor,
        timeline: Timeline,
        origins: Origins,
        training: Timeline | None,
        seed: int,
        workers: Workers,
    ) -> None:
        self.seed = seed
        self.workers = workers
        self.training = training
        self.predictor = predictor
        self.origins = origins
        self.grid = timeline.values.shape[1:]
        self.waves = timeline.covariates[..., : predictor.settings.n_waves]
        self.periods = origins.query.rows[origins.rows]
        self.past = predictor.past(timeline, int(origins.periods[-1]))

    def columns(self, request: ForecastRequest) -> Columns:
        """Return probabilities averaged over paths, and the quantiles that follow from them."""
        columns = request.empty_columns(self.origins.n_origins, math.prod(self.grid))
        chance, of_sums = self._chances(request)
        columns |= of_sums
        mean = request.summed(chance, self.origins.closed)
        if not request.has_sums:
            columns |= {level: binary_quantile(mean, level) for level in request.quantiles}
            for level in request.shortfall:
                columns[shortfall_name(level)] = _binary_shortfall(mean, level)
        return columns | ({POINT: mean} if request.point else {})

    def points_at(self, draws: Array, request: ForecastRequest) -> Iterator[Array]:
        """Yield the point forecasts of each draw of the parameters.

            Φ⁻¹(p) = Φ⁻¹(the draw's, on few paths) + Φ⁻¹(the fit's) - Φ⁻¹(the fit's, on those paths)

        The draw and the fit share the few paths' random numbers, so most of their noise cancels.
        """
        few = request._replace(n_paths=n_paths_of_a_draw(self._path_count(request)))
        offset = ndtri(self._chances(request)[0]) - ndtri(self._chances(few)[0])
        for predictor, past in self.predictor._replace(draws=draws).each_draw(self.past):
            at_draw = copy.copy(self)  # Keeps the shared variance.
            at_draw.predictor, at_draw.past = predictor, past
            chance = probability(ndtri(at_draw._chances(few)[0]) + offset)
            yield request.summed(chance, self.origins.closed)

    def paths(self, n_paths: int) -> Array:
        """Return (path, period, cell) from the one origin."""
        return self._sampler().paths(next(self._starts()), n_paths, self.workers)[0]

    def _path_count(self, request: ForecastRequest) -> int:
        default = np.clip(_DEFAULT_CELLS // math.prod(self.grid), _FEWEST_PATHS, _MOST_PATHS)
        return request.path_count(int(default))

    def _chances(self, request: ForecastRequest) -> tuple[Array, Columns]:
        """Return (origin, every step, series), and the quantiles and shortfalls of any sums."""
        origins, predictor = self.origins, self.predictor
        n_paths = self._path_count(request)
        has_feedback = origins.horizon > 1 and bool(predictor.reach or predictor.settings.peers)
        of_paths = request if request.has_sums else request._replace(quantiles=(), shortfall=())
        columns: Columns = {}
        if has_feedback or of_paths.has_levels:
            check_cells(n_paths=n_paths, horizon=origins.horizon)
            sampler = self._sampler()
            sampler.has_probability = has_feedback
            columns, means = reduce_paths(
                sampler, self._starts(), origins.closed, of_paths, n_paths, self.workers
            )
        if has_feedback:
            chance = means.probability
        else:
            later = np.stack([self._covariates(i)[1:] for i in range(origins.n_origins)])
            index = mixed_index(
                at_draw.parameters.offset(later) for at_draw, _ in predictor.each_draw(self.past)
            )
            chance = np.empty((origins.n_origins, origins.horizon, math.prod(self.grid)))
            chance[:, 1:] = probability(index).reshape(chance[:, 1:].shape)
        first = predictor.index_in(self.past, origins.periods)
        chance[:, 0] = probability(first).reshape(origins.n_origins, -1)
        return chance, columns

    def _sampler(self) -> ProbitSampler:
        shape = self.grid, self.origins.horizon
        return ProbitSampler(self.predictor, *shape, self._shared_variance, self.seed)

    @cached_property
    def _shared_variance(self) -> float:
        """The part of an error's variance that a period's units shared in training."""
        training = self.training
        if training is None or self.grid[0] == 1:
            return 0.0
        predictor = self.predictor._replace(draws=None)
        rows = training.rows[-n_recent_periods(math.prod(self.grid)) :]
        found = np.where(predictor.has_regressors(training, rows), training.targets[rows], np.nan)
        by_outcome = (
            array.swapaxes(1, 2).reshape(-1, self.grid[0])
            for array in (predictor.linear_index(training, rows), found)
        )
        return shared_variance(*by_outcome)

    def _covariates(self, origin: int) -> Array:
        parts = self.waves[self.periods[origin]], self.origins.covariates(origin)
        return fill_missing(np.concatenate(parts, axis=-1), self.predictor.means.covariates)

    def _closed(self, origin: int) -> Array | None:
        closed = self.origins.closed
        if closed is None or not closed[origin].any():
            return None
        return np.asarray(closed[origin].reshape(-1, *self.grid))

    def _starts(self) -> Iterator[ProbitStart]:
        past, reach = self.past, self.predictor.reach
        rows = self.origins.periods
        periods = past.where[rows]
        gaps = [past.gap[period - reach : period, None] for period in periods]
        after_gap = np.array([gap.any() for gap in gaps])[:, None, None]
        first_index = [
            seen.with_initial(np.where(after_gap, np.nan, at_draw.index_in(seen, rows)), periods)
            for at_draw, seen in self.predictor.each_draw(past)
        ]
        for origin, period in enumerate(periods.tolist()):
            now = slice(period, period + 1)
            counts = past.counts.in_periods(now)
            recent = past.expected[period - reach : period, None]
            state = PathState(
                recent, counts.presences, counts.periods[:, 0], past.peers.in_periods(now)
            )
            index = np.array([of_draw[origin] for of_draw in first_index])
            yield ProbitStart(
                state, gaps[origin], index, self._covariates(origin), self._closed(origin)
            )


def binary_quantile(chance: Array, level: float) -> Array:
    return np.asarray(level > 1 - chance, dtype=float)


def _binary_shortfall(chance: Array, level: float) -> Array:
    """Return the share of ones in the nearer tail."""
    if level <= 0.5:
        return np.maximum(1 - (1 - chance) / level, 0.0)
    return np.minimum(chance / (1 - level), 1.0)
