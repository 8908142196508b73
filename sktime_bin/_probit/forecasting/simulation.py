"""Drawing paths of the probit, and averaging probabilities over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._numerics.elementary import log
from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import add_scaled, fill
from ..._numerics.normal import quantile_from_log
from ..._panel.timeline import Timeline, fill_missing
from ..._support.limits import check_cells
from ..._support.options import check_integer
from ..._support.typing import Array
from ..regressors.running import (
    PREVALENCE_MARGIN,
    PRIOR_PERIODS,
    PeerMeans,
    decay_rates,
    peer_effect,
)
from .prediction import ProbitPredictor, probability

_SERIES_AT_ONCE = 2**18
_CELLS_AT_ONCE = 2**22
# By default a forecast simulates this many cells a period, within these numbers of paths.
_DEFAULT_CELLS = 5_000_000
_FEWEST_PATHS = 500
_MOST_PATHS = 10_000


class PathChunk(NamedTuple):
    """Some periods of some paths, as ``(period, path, unit, outcome)``."""

    periods: slice
    paths: slice
    values: Array
    latent: Array
    errors: Array


@dataclass
class _PathState:
    """What paths carry from one period to the next."""

    recent: Array  # (period, path, unit, outcome)
    counts: Array  # (2, half-life, path, unit, outcome): presences and periods
    peers: PeerMeans


def forecast(
    predictor: ProbitPredictor, timeline: Timeline, rows: Array, n_paths: int | None, seed: int
) -> Array:
    """Return the probabilities of the last ``rows``: beyond the first, averaged over paths."""
    n_series = timeline.values[0].size
    if n_paths is None:
        n_paths = int(np.clip(_DEFAULT_CELLS // n_series, _FEWEST_PATHS, _MOST_PATHS))
    n_paths = check_integer("n_paths", n_paths, 1)
    if len(rows) == 1 or not (predictor.reach or predictor.settings.peers):
        return probability(predictor.linear_index(timeline, rows))
    check_cells(n_paths=n_paths, horizon=len(rows))
    result = np.zeros((len(rows), *timeline.values.shape[1:]))
    for chunk in future_paths(predictor, timeline, len(rows), n_paths, seed):
        result[chunk.periods] += probability(chunk.latent - chunk.errors).sum(axis=1)
    result /= n_paths
    result[:1] = probability(predictor.linear_index(timeline, rows[:1]))
    return result


def simulate(
    predictor: ProbitPredictor, timeline: Timeline, horizon: int, n_paths: int, seed: int
) -> Array:
    """Return paths over the last periods, as ``(path, period, unit, outcome)``."""
    paths = np.empty((n_paths, horizon, *timeline.values.shape[1:]))
    for chunk in future_paths(predictor, timeline, horizon, n_paths, seed):
        paths[chunk.paths, chunk.periods] = chunk.values.swapaxes(0, 1)
    return paths


def future_paths(
    predictor: ProbitPredictor, timeline: Timeline, horizon: int, n_paths: int, seed: int
) -> Iterator[PathChunk]:
    """Yield the paths over the last periods piece by piece. A longer horizon extends them."""
    factor = predictor.parameters.error_factor()
    start = len(timeline.first) - horizon
    grid = timeline.values.shape[1:]
    past = predictor.past(timeline, start)
    before = slice(past.where[start] - predictor.reach, past.where[start])
    expected = past.expected[before, None]
    gap = past.gap[before, None]
    known = past.counts.in_periods(past.where[start:])
    counts = np.stack([known.presences, known.periods])
    peers = past.peers.in_periods(past.where[start:])
    initial = past.with_initial(np.full(grid, np.nan), past.where[start])
    unseen = ~np.isnan(initial)
    covariates = fill_missing(timeline.covariates[start:], predictor.means.covariates)
    offset = predictor.parameters.offset(covariates)[:, None]
    batch_size = max(1, _SERIES_AT_ONCE // timeline.values[0].size)
    for batch, first_path in enumerate(range(0, n_paths, batch_size)):
        size = min(batch_size, n_paths - first_path)
        recent = np.repeat(expected, size, axis=1)
        state = _PathState(recent, np.repeat(counts, size, axis=2), peers)
        if gap.any():
            rng = np.random.default_rng([seed, batch, 1])
            _draw_gaps(state, gap, _errors(rng, recent.shape, factor), predictor, ~unseen)
        rng = np.random.default_rng([seed, batch])
        length = max(1, _CELLS_AT_ONCE // (size * grid[0] * grid[1]))
        for first in range(0, horizon, length):
            periods = slice(first, min(first + length, horizon))
            errors = _errors(rng, (periods.stop - first, size, *grid), factor)
            latent = errors + offset[periods]
            values = np.concatenate([state.recent, np.empty(errors.shape)])
            drawn = np.ones(errors.shape, dtype=bool)
            if not first:
                drawn[0] = ~unseen
                values[predictor.reach] = initial + errors[0] > 0
            _advance(predictor, values, latent, drawn, np.zeros(len(errors), dtype=bool), state)
            state.recent[:] = values[len(errors) :]
            paths = slice(first_path, first_path + size)
            yield PathChunk(periods, paths, values[predictor.reach :], latent, errors)


def redrawn(
    predictor: ProbitPredictor, timeline: Timeline, drawn: Array, rng: np.random.Generator
) -> Timeline:
    """Return the timeline with new values in the cells ``drawn``; its gaps stay gaps."""
    reach = predictor.reach
    padded, where = timeline.padded(reach)
    values = padded.values[:, None].copy()
    mask = np.zeros(values.shape, dtype=bool)
    mask[where, 0] = drawn
    covariates = fill_missing(padded.covariates[reach:], predictor.means.covariates)
    offset = predictor.parameters.offset(covariates)[:, None]
    latent = offset + _errors(rng, offset.shape, predictor.parameters.error_factor())
    counts = np.zeros((2, len(predictor.settings.half_lives), *values.shape[1:]))
    state = _PathState(values[:reach], counts, _blank_peers(predictor, values))
    _advance(predictor, values, latent, mask[reach:], padded.first[reach:], state)
    new = values[where, 0]
    return timeline._replace(
        values=np.where(np.isnan(timeline.values), np.nan, new),
        targets=np.where(drawn & ~np.isnan(timeline.targets), new, timeline.targets),
    )


def _errors(rng: np.random.Generator, shape: tuple[int, ...], factor: Array) -> Array:
    draws = rng.standard_normal(shape).reshape(-1, len(factor))
    return np.asarray(draws @ factor.T).reshape(shape)


def _draw_gaps(
    state: _PathState, gap: Array, errors: Array, predictor: ProbitPredictor, begun: Array
) -> None:
    """Draw the missing recent values. The last joins the counts of a series that has begun."""
    state.recent[:] = np.where(gap, ndtri(state.recent) + errors > 0, state.recent)
    decay = decay_rates(predictor.settings.half_lives)[:, None, None, None]
    for counts, added in zip(state.counts, (state.recent[-1], 1.0), strict=True):
        counts[:] = np.where(gap[-1] & begun, decay * counts + added, counts)


def _blank_peers(predictor: ProbitPredictor, values: Array) -> PeerMeans:
    """Return the peers' means at the start of a segment."""
    return PeerMeans.of(predictor.settings.peers, values[0], np.zeros(1, dtype=int))


def _advance(
    predictor: ProbitPredictor,
    values: Array,
    latent: Array,
    drawn: Array,
    first: Array,
    state: _PathState,
) -> None:
    """Run the periods of ``latent``. Peer terms join all units, and are added between periods."""
    model = predictor.parameters
    lags = np.array(predictor.settings.lags, dtype=np.int64)
    decay = decay_rates(predictor.settings.half_lives)
    effects = np.ascontiguousarray(model.ar_coef.transpose(0, 2, 1))
    fixed = state.counts, lags, effects, decay, model.smoothed_coef.T
    if not predictor.settings.peers:
        _run(values, latent, drawn, first, *fixed)
        return
    for t in range(len(latent)):
        if first[t]:
            state.peers = _blank_peers(predictor, values)
        latent[t] += peer_effect(state.peers.regressors(), model.peer_coef)
        now = slice(t, t + 1)
        _run(values[t : t + predictor.reach + 1], latent[now], drawn[now], first[now], *fixed)
        state.peers = state.peers.after(values[t + predictor.reach])


@helper
def _add_prevalence(
    latent: Array, presences: Array, periods: Array, coef: Array, work: Array
) -> None:
    """Add one half-life's term for all units of a path. ``running.py`` has the formula."""
    n_units, k = latent.shape
    overall, prevalence, regressor = work[0], work[1], work[2]
    fill(overall, 0.5, k)
    fill(prevalence, 1.0, k)
    for unit in range(n_units):
        add_scaled(overall, 1.0, presences[unit], k)
        add_scaled(prevalence, 1.0, periods[unit], k)
    for j in range(k):
        overall[j] /= prevalence[j]
    for unit in range(n_units):
        for j in range(k):
            value = presences[unit, j] + PRIOR_PERIODS * overall[j]
            value /= periods[unit, j] + PRIOR_PERIODS
            prevalence[j] = log(min(max(value, PREVALENCE_MARGIN), 1.0 - PREVALENCE_MARGIN))
        quantile_from_log(prevalence, regressor, k)
        for j in range(k):
            latent[unit, j] += coef[j] * regressor[j]


@kernel
def _run(
    values: Array,
    latent: Array,
    drawn: Array,
    first: Array,
    counts: Array,
    lags: Array,
    effects: Array,
    decay: Array,
    smoothed: Array,
) -> None:
    """Add the past's effect to ``latent``, set the ``drawn`` values, and carry ``counts`` along."""
    n_periods, n_paths, n_units, k = latent.shape
    reach = len(values) - n_periods
    presences = counts[0]
    periods = counts[1]
    work = np.empty((3, k))
    for t in range(n_periods):
        if first[t]:
            fill(counts.ravel(), 0.0, counts.size)
        for path in range(n_paths):
            for h in range(len(decay)):
                _add_prevalence(
                    latent[t, path], presences[h, path], periods[h, path], smoothed[h], work
                )
            for unit in range(n_units):
                index = latent[t, path, unit]
                now = values[reach + t, path, unit]
                for position in range(len(lags)):
                    before = values[reach + t - lags[position], path, unit]
                    for j in range(k):
                        if before[j] > 0.0:
                            add_scaled(index, before[j], effects[position, j], k)
                for j in range(k):
                    if drawn[t, path, unit, j]:
                        now[j] = 1.0 if index[j] > 0.0 else 0.0
                for h in range(len(decay)):
                    present = presences[h, path, unit]
                    observed = periods[h, path, unit]
                    for j in range(k):
                        if now[j] == now[j]:
                            present[j] = decay[h] * present[j] + now[j]
                            observed[j] = decay[h] * observed[j] + 1.0
