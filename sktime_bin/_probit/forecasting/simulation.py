"""Drawing paths of the probit."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._panel.timeline import Timeline, fill_missing
from ..._paths.random_numbers import RandomNumbers
from ..._paths.sampler import PathChunk, PathSampler
from ..._regressors.running_mean import RunningSums, decay_rates
from ..._support.typing import Array
from .prediction import ProbitPredictor
from .steps import PathState, Stretch, advance, blank_peers, summed_probability

_BLOCK_CELLS = 2**16  # Paths · series in one block.
_CHUNK_CELLS = 2**16  # Periods · paths · series that a block steps through at once.


class ProbitStart(NamedTuple):
    """What is known at one origin."""

    state: PathState  # Of one path, with a probability in each gap.
    gap: Array  # (recent period, 1, unit, outcome)
    first_index: Array  # (draw, unit, outcome); NaN where it depends on how the gaps are drawn.
    covariates: Array  # (step, unit, 1 or outcome, d), with the waves.
    closed: Array | None  # (step, unit, outcome), if any series is closed in some step.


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
        self.n_draws = 1 if predictor.draws is None else len(predictor.draws)
        self.block_paths = max(1, _BLOCK_CELLS // self.n_series)
        self.factor = predictor.parameters.error_factor()

    def noise(self, block: range, starts: list[ProbitStart]) -> Iterator[Array]:
        numbers = self.random_numbers(block)
        for_each_unit, for_all_units = numbers.stream("errors"), numbers.stream("shared")
        length = max(1, _CHUNK_CELLS // (len(block) * self.n_series))
        for first in range(0, self.horizon, length):
            periods = range(first, min(first + length, self.horizon))
            errors = self._errors(for_each_unit, periods, self.grid[0], 1 - self.shared)
            if self.shared:
                errors += self._errors(for_all_units, periods, 1, self.shared)
            yield errors

    def _errors(self, numbers: RandomNumbers, periods: range, n_units: int, share: float) -> Array:
        """Return (period, path, unit, outcome) errors with this share of their covariance."""
        scores = numbers.normal(periods, n_units * self.grid[1])
        by_unit = scores.reshape(*scores.shape[:2], n_units, -1)
        return _correlated(by_unit, math.sqrt(share) * self.factor)

    def run(self, start: ProbitStart, block: range, noise: Iterable[Array]) -> Iterator[PathChunk]:
        predictor = self.predictor.at_draw(self.draw_of(block))
        first_index = start.first_index[self.draw_of(block)]
        reach = predictor.reach
        state = self._spread(start, block)
        first = 0
        if start.closed is not None:
            noise = (period[None] for errors in noise for period in errors)
        for errors in noise:
            n = len(errors)
            index = np.empty(errors.shape)
            index[...] = predictor.parameters.offset(start.covariates[first : first + n, None])
            values = np.empty((reach + n, *errors.shape[1:]))
            values[:reach] = state.recent
            drawn = np.ones((n, *self.grid), dtype=bool)
            if not first:
                drawn[0] = np.isnan(first_index)
                values[reach] = errors[0] > -first_index
            stretch = Stretch(values, index, errors, drawn, np.zeros(n, bool))
            if start.closed is None:
                advance(predictor, stretch, state)
            else:
                closed, covariates = start.closed[first], start.covariates[first]
                _advance_open_series(predictor, stretch, state, closed, covariates)
            state.recent = values[n:]
            sums = None
            if self.has_probability:
                sums = np.zeros((n, self.n_series))
                n_exact = 1 if first == 0 else 0  # The first period's probabilities have a formula.
                if n > n_exact:
                    sums[n_exact:] = summed_probability(index[n_exact:])
            yield PathChunk(values[reach:].reshape(n, len(block), -1), sums)
            first += n

    def _spread(self, start: ProbitStart, block: range) -> PathState:
        """Give each path the state, with draws for the missing recent values.

        The draw of the last period also enters the smoothed prevalences, unless its series is
        closed or was never observed.
        """
        known = start.state
        presences = known.presences.repeat(len(block), axis=1)
        state = PathState(known.recent, presences, known.periods.copy(), known.peers)
        if start.gap.any():
            numbers = self.random_numbers(block).stream("gaps")
            errors = self._errors(numbers, range(len(known.recent)), self.grid[0], 1.0)
            state.recent = np.where(start.gap, ndtri(known.recent) + errors > 0, known.recent)
            decay = decay_rates(self.predictor.settings.half_lives)[:, None, None, None]
            joins = start.gap[-1, 0] & np.isnan(start.first_index[0])
            if start.closed is not None:
                joins &= ~start.closed[0]
            sums = RunningSums(presences, state.periods[:, None]).after(state.recent[-1], decay)
            np.copyto(presences, sums.total, where=joins)
            np.copyto(state.periods, sums.weight[:, 0], where=joins)
        return state


def _advance_open_series(
    predictor: ProbitPredictor, period: Stretch, state: PathState, closed: Array, covariates: Array
) -> None:
    """Step through one period in which the ``closed`` series are missing, as they are in a fit.

    They enter no count and no peer term. Their draws serve only as their own unit's lags, should it
    open again. A series that was never observed keeps the initial equation until it opens.
    """
    presences, periods = state.presences[:, :, closed], state.periods[:, closed]
    is_new = (state.periods == 0).all(axis=0) & period.drawn[0] & ~closed
    advance(predictor, period, state)
    values, index = period.values[-1], period.linear_index[0]
    if predictor.initial is not None and is_new.any():
        initial = predictor.initial.linear_index(covariates, state.peers.regressors())
        np.copyto(index, initial, where=is_new)
        np.copyto(values, index + period.errors[0] > 0, where=is_new)
        np.copyto(state.presences, values, where=is_new)
    state.presences[:, :, closed], state.periods[:, closed] = presences, periods
    state.unread = np.where(closed, np.nan, values)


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
    errors = _correlated(rng.standard_normal(index.shape), predictor.parameters.error_factor())
    counts = np.zeros((2, len(predictor.settings.half_lives), *values.shape[1:]))
    state = PathState(values[:reach], counts[0], counts[1, :, 0], blank_peers(predictor, values))
    advance(predictor, Stretch(values, index, errors, mask[reach:], padded.first[reach:]), state)
    new = values[where, 0]
    return timeline._replace(
        values=np.where(np.isnan(timeline.values), np.nan, new),
        targets=np.where(drawn & ~np.isnan(timeline.targets), new, timeline.targets),
    )


def _correlated(scores: Array, factor: Array) -> Array:
    """Give independent scores the covariance ``factor @ factor.T`` along their last axis."""
    return np.asarray(scores.reshape(-1, len(factor)) @ factor.T).reshape(scores.shape)
