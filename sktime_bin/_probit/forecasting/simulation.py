"""Drawing paths of the probit, and the columns of a forecast."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._panel.query import Origins
from ..._panel.timeline import Timeline, fill_missing
from ..._paths.copula import n_recent_periods
from ..._paths.period_shock import shared_variance
from ..._paths.reduction import reduce_paths
from ..._paths.request import POINT, Columns, ForecastRequest, shortfall_name
from ..._paths.sampler import Block, PathChunk, PathSampler
from ..._support.limits import check_cells
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..regressors.running import decay_rates
from .prediction import ProbitPredictor, probability
from .steps import PathState, Stretch, advance, blank_peers, summed_probability

_BLOCK_CELLS = 2**16  # A period of a block,
_CHUNK_CELLS = 2**16  # and as many periods as a narrower block steps through at once.
# By default a forecast simulates this many cells a period, within these numbers of paths.
_DEFAULT_CELLS = 5_000_000
_FEWEST_PATHS = 500
_MOST_PATHS = 10_000


class ProbitStart(NamedTuple):
    """What is known at one origin."""

    state: PathState  # Of one path, with a probability in each gap.
    gap: Array  # (recent period, 1, unit, outcome)
    first_index: Array  # (unit, outcome); NaN where it depends on what the gaps are drawn to be.
    offset: Array  # (step, unit, outcome): what the covariates give.


class ProbitSampler(PathSampler[ProbitStart, Array]):
    value_seconds = 3e-8
    is_discrete = True

    def __init__(
        self,
        predictor: ProbitPredictor,
        grid: tuple[int, ...],
        horizon: int,
        shared: float,  # The part of an error's variance that all units have in common.
        seed: int,
    ) -> None:
        self.shared = shared
        self.predictor = predictor
        self.grid = grid
        self.horizon = horizon
        self.seed = seed
        self.n_series = grid[0] * grid[1]
        self.block_paths = max(1, _BLOCK_CELLS // self.n_series)
        self.factor = predictor.parameters.error_factor()

    def noise(self, block: Block, starts: list[ProbitStart]) -> Iterator[Array]:
        rng = np.random.default_rng([self.seed, block.number])
        for_all_units = np.random.default_rng([self.seed, block.number, 2])
        length = max(1, _CHUNK_CELLS // (block.n_paths * self.n_series))
        for first in range(0, self.horizon, length):
            shape = min(length, self.horizon - first), block.n_paths, *self.grid
            errors = _errors(rng, shape, math.sqrt(1 - self.shared) * self.factor)
            if self.shared:
                common = math.sqrt(self.shared) * self.factor
                errors += _errors(for_all_units, (*shape[:2], 1, shape[3]), common)
            yield errors

    def run(self, start: ProbitStart, block: Block, noise: Iterable[Array]) -> Iterator[PathChunk]:
        reach = self.predictor.reach
        state = self._spread(start, block)
        first = 0
        for errors in noise:
            n = len(errors)
            index = np.empty(errors.shape)
            index[...] = start.offset[first : first + n, None]
            values = np.empty((reach + n, *errors.shape[1:]))
            values[:reach] = state.recent
            drawn = np.ones((n, *self.grid), dtype=bool)
            if not first:
                drawn[0] = np.isnan(start.first_index)
                values[reach] = errors[0] > -start.first_index
            advance(self.predictor, Stretch(values, index, errors, drawn, np.zeros(n, bool)), state)
            state.recent = values[n:]
            sums = None
            if self.has_probability:
                sums = np.zeros((n, self.n_series))
                later = int(not first)  # The first period's are known exactly.
                if n > later:
                    sums[later:] = summed_probability(index[later:])
            yield PathChunk(values[reach:].reshape(n, block.n_paths, -1), sums)
            first += n

    def _spread(self, start: ProbitStart, block: Block) -> PathState:
        """Give each path the state, with draws for the missing recent values.

        The last of those joins the counts of a series that has begun.
        """
        known = start.state
        presences = known.presences.repeat(block.n_paths, axis=1)
        state = PathState(known.recent, presences, known.periods.copy(), known.peers)
        if start.gap.any():
            rng = np.random.default_rng([self.seed, block.number, 1])
            errors = _errors(rng, (len(known.recent), block.n_paths, *self.grid), self.factor)
            state.recent = np.where(start.gap, ndtri(known.recent) + errors > 0, known.recent)
            decay = decay_rates(self.predictor.settings.half_lives)[:, None, None]
            joins = start.gap[-1, 0] & np.isnan(start.first_index)
            np.copyto(presences, decay[:, None] * presences + state.recent[-1], where=joins)
            np.copyto(state.periods, decay * state.periods + 1, where=joins)
        return state


class ProbitFutures:
    """The periods after each origin. Both timelines have the season's waves."""

    def __init__(
        self,
        predictor: ProbitPredictor,
        timeline: Timeline,
        origins: Origins,
        training: Timeline | None,
    ) -> None:
        self.training = training
        self.predictor = predictor
        self.origins = origins
        self.grid = timeline.values.shape[1:]
        self.waves = timeline.covariates[..., : predictor.settings.n_waves]
        self.periods = origins.query.rows[origins.rows]
        self.past = predictor.past(timeline, int(origins.periods[-1]))
        self.first_index = predictor.index_in(self.past, origins.periods)

    def columns(self, request: ForecastRequest, seed: int, workers: Workers) -> Columns:
        """Return probabilities averaged over paths, and the quantiles that follow from them.

        Only the quantiles of a sum need the paths' values.
        """
        origins = self.origins
        predictor = self.predictor
        n_series = math.prod(self.grid)
        default = int(np.clip(_DEFAULT_CELLS // n_series, _FEWEST_PATHS, _MOST_PATHS))
        n_paths = request.path_count(default)
        columns = request.empty_columns(origins.n_origins, n_series)
        has_feedback = origins.horizon > 1 and bool(predictor.reach or predictor.settings.peers)
        of_paths = request if request.has_sums else request._replace(quantiles=(), shortfall=())
        if has_feedback or of_paths.has_levels:
            check_cells(n_paths=n_paths, horizon=origins.horizon)
            sampler = self._sampler(seed)
            sampler.has_probability = has_feedback
            found, means = reduce_paths(
                sampler, self._starts(), origins.closed, of_paths, n_paths, workers
            )
            columns |= found
        if has_feedback:
            chance = means.probability
        else:
            offsets = [
                self._offset(i).reshape(origins.horizon, -1) for i in range(origins.n_origins)
            ]
            chance = probability(np.stack(offsets))
        chance[:, 0] = probability(self.first_index).reshape(origins.n_origins, -1)
        mean = request.summed(chance, origins.closed)
        if not request.has_sums:
            columns |= {level: binary_quantile(mean, level) for level in request.quantiles}
            for level in request.shortfall:
                columns[shortfall_name(level)] = _binary_shortfall(mean, level)
        return columns | ({POINT: mean} if request.point else {})

    def paths(self, n_paths: int, seed: int, workers: Workers) -> Array:
        """Return (path, period, cell) from the one origin."""
        return self._sampler(seed).paths(next(self._starts()), n_paths, workers)[0]

    def _sampler(self, seed: int) -> ProbitSampler:
        """Units keep their own distribution, and share as much of their errors as in training."""
        shared = 0.0
        if self.training is not None and self.grid[0] > 1:
            training = self.training
            rows = training.rows[-n_recent_periods(math.prod(self.grid)) :]
            usable = self.predictor.has_regressors(training, rows)
            found = np.where(usable, training.targets[rows], np.nan)
            by_outcome = (
                own.swapaxes(1, 2).reshape(-1, self.grid[0])
                for own in (self.predictor.linear_index(training, rows), found)
            )
            shared = shared_variance(*by_outcome)
        return ProbitSampler(self.predictor, self.grid, self.origins.horizon, shared, seed)

    def _offset(self, origin: int) -> Array:
        parts = self.waves[self.periods[origin]], self.origins.covariates(origin)
        covariates = fill_missing(np.concatenate(parts, axis=-1), self.predictor.means.covariates)
        return self.predictor.parameters.offset(covariates)

    def _starts(self) -> Iterator[ProbitStart]:
        past = self.past
        for origin, period in enumerate(past.where[self.origins.periods].tolist()):
            now = slice(period, period + 1)
            before = slice(period - self.predictor.reach, period)
            counts = past.counts.in_periods(now)
            peers = past.peers.in_periods(now)
            state = PathState(
                past.expected[before, None], counts.presences, counts.periods[:, 0], peers
            )
            gap = past.gap[before, None]
            index = self.first_index[origin]
            if gap.any():
                index = past.with_initial(np.full(self.grid, np.nan), period)
            yield ProbitStart(state, gap, index, self._offset(origin))


def binary_quantile(chance: Array, level: float) -> Array:
    return np.asarray(level > 1 - chance, dtype=float)


def _binary_shortfall(chance: Array, level: float) -> Array:
    """Return the share of ones in the nearer tail."""
    if level <= 0.5:
        return np.maximum(1 - (1 - chance) / level, 0.0)
    return np.minimum(chance / (1 - level), 1.0)


def redrawn(
    predictor: ProbitPredictor, timeline: Timeline, drawn: Array, rng: np.random.Generator
) -> Timeline:
    """Return the timeline with new values in the cells ``drawn``; its gaps stay gaps."""
    reach = predictor.reach
    padded, where = timeline.padded(reach)
    values = padded.values[:, None].copy()
    mask = np.zeros(padded.values.shape, dtype=bool)
    mask[where] = drawn
    covariates = fill_missing(padded.covariates[reach:], predictor.means.covariates)
    index = np.array(predictor.parameters.offset(covariates)[:, None], order="C")
    errors = _errors(rng, index.shape, predictor.parameters.error_factor())
    counts = np.zeros((2, len(predictor.settings.half_lives), *values.shape[1:]))
    state = PathState(values[:reach], counts[0], counts[1, :, 0], blank_peers(predictor, values))
    advance(predictor, Stretch(values, index, errors, mask[reach:], padded.first[reach:]), state)
    new = values[where, 0]
    return timeline._replace(
        values=np.where(np.isnan(timeline.values), np.nan, new),
        targets=np.where(drawn & ~np.isnan(timeline.targets), new, timeline.targets),
    )


def _errors(rng: np.random.Generator, shape: tuple[int, ...], factor: Array) -> Array:
    draws = rng.standard_normal(shape).reshape(-1, len(factor))
    return np.asarray(draws @ factor.T).reshape(shape)
