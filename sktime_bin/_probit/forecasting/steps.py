"""Stepping paths of the probit through their periods. A *cell* is one unit's outcome."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import add_scaled, assign, fill, total
from ..._numerics.normal import fill_cdf, fill_quantiles
from ..._numerics.pointers import row, tail
from ..._regressors.regional import PeerMeans
from ..._regressors.running_mean import decay_rates, discounted_sum
from ..._support.typing import Array
from ..regressors.running import PREVALENCE_MARGIN, PRIOR_PERIODS, peer_means
from .prediction import MARGIN, ProbitPredictor

_CELLS_AT_ONCE = 1024  # They stay in the processor's first cache.


@dataclass
class PathState:
    """What paths carry from one period to the next."""

    recent: Array  # (period, path, unit, outcome)
    presences: Array  # (half-life, path, unit, outcome)
    periods: Array  # (half-life, unit, outcome): how many were observed, alike on every path.
    peers: PeerMeans
    unread: Array | None = None  # The last values, which join the peers' means when needed.


class Stretch(NamedTuple):
    """Some periods to step through, as (period, path, unit, outcome)."""

    values: Array  # Starts with the recent periods. Those that are not drawn are given.
    linear_index: Array  # What the covariates give. The past's effect is added to it.
    errors: Array
    drawn: Array  # (period, unit, outcome)
    first: Array  # (period,) True where a segment starts.


class _Effects(NamedTuple):
    lags: Array
    lagged: Array  # (lag, outcome that acts, outcome acted on)
    decay: Array
    smoothed: Array  # (half-life, cell), for as many paths as are worked on at once.


def blank_peers(predictor: ProbitPredictor, values: Array) -> PeerMeans:
    """Return the peers' means at the start of a segment."""
    return peer_means(predictor.settings.peers, values[0], np.zeros(1, dtype=int))


def advance(predictor: ProbitPredictor, stretch: Stretch, state: PathState) -> None:
    """Fill in a stretch. Peer terms join all units, and are added between its periods."""
    model = predictor.parameters
    settings = predictor.settings
    _, n_paths, n_units, k = stretch.linear_index.shape
    together = min(max(_CELLS_AT_ONCE // (n_units * k), 1), n_paths)
    effects = _Effects(
        np.array(settings.lags, dtype=np.int64),
        np.ascontiguousarray(model.ar_coef.transpose(0, 2, 1)),
        decay_rates(settings.half_lives),
        np.ascontiguousarray(np.tile(model.smoothed_coef.T, together * n_units)),
    )
    reach = predictor.reach

    def run(start: int, stop: int) -> None:
        values = stretch.values[start : stop + reach]
        index, errors, drawn, first = (part[start:stop] for part in stretch[1:])
        _run(values, index, errors, drawn, first, state.presences, state.periods, effects)

    if not settings.peers:
        run(0, len(stretch.linear_index))
        return
    has_slope = np.asarray(model.peer_coef.any(axis=0))
    for t, index in enumerate(stretch.linear_index):
        if stretch.first[t]:
            state.peers = blank_peers(predictor, stretch.values)
        elif state.unread is not None:
            state.peers = state.peers.after(state.unread, used=has_slope)
        if stretch.drawn[t].any():
            state.peers.add_effect(index, model.peer_coef)
        run(t, t + 1)
        state.unread = stretch.values[t + reach]


def summed_probability(index: Array) -> Array:
    """Return Σ Φ(index) over the paths, as (period, cell)."""
    n_periods, n_paths = index.shape[:2]
    sums = np.zeros((n_periods, index[0, 0].size))
    work = np.empty(max(_CELLS_AT_ONCE // sums.shape[1], 1) * sums.shape[1])
    _sum_probabilities(index.reshape(n_periods, -1), work, sums)
    return np.clip(sums, n_paths * MARGIN, n_paths * (1 - MARGIN))


@kernel
def _sum_probabilities(index: Array, work: Array, sums: Array) -> None:
    n_cells = sums.shape[1]
    for t in range(len(index)):
        for first in range(0, index.shape[1], len(work)):
            count = min(len(work), index.shape[1] - first)
            fill_cdf(row(index, t, first), tail(work, 0), count)
            for path in range(0, count, n_cells):
                add_scaled(row(sums, t, 0), 1.0, tail(work, path), n_cells)


@helper
def _sum_over_units(cells: Array, n_units: int, k: int, sums: Array) -> None:
    if k == 1:
        sums[0] = total(cells, n_units)
        return
    fill(sums, 0.0, k)
    for unit in range(n_units):
        add_scaled(sums, 1.0, tail(cells, unit * k), k)


@helper
def _repeat_for_units(cells: Array, n_units: int, k: int) -> None:
    """Copy the first unit's outcomes to the others."""
    if k == 1:
        fill(cells, cells[0], n_units)
        return
    for unit in range(1, n_units):
        assign(tail(cells, unit * k), cells, k)


@helper
def _add_prevalence(
    index: Array, presences: Array, periods: Array, coef: Array, work: Array
) -> None:
    """Add one half-life's term to (path, unit, outcome). ``running.py`` has the formula."""
    n_paths, n_units, k = index.shape
    n = n_units * k
    prevalence, regressor = row(work, 0, 0), row(work, 1, 0)
    inverse, all_periods = row(work, 2, 0), row(work, 3, 0)
    observed = tail(periods, 0)
    _sum_over_units(observed, n_units, k, all_periods)
    for i in range(n):
        inverse[i] = 1.0 / (observed[i] + PRIOR_PERIODS)
    together = work.shape[1] // n
    for first in range(0, n_paths, together):
        count = min(together, n_paths - first)
        for path in range(count):
            present, of_path = tail(presences, (first + path) * n), tail(prevalence, path * n)
            # ``of_path`` holds the prior's presences at first, and then the prevalences.
            _sum_over_units(present, n_units, k, of_path)
            for j in range(k):
                of_path[j] = PRIOR_PERIODS * (of_path[j] + 0.5) / (all_periods[j] + 1.0)
            _repeat_for_units(of_path, n_units, k)
            for i in range(n):
                value = (present[i] + of_path[i]) * inverse[i]
                of_path[i] = min(max(value, PREVALENCE_MARGIN), 1.0 - PREVALENCE_MARGIN)
        fill_quantiles(prevalence, regressor, count * n)
        target = tail(index, first * n)
        for i in range(count * n):
            target[i] += coef[i] * regressor[i]


@helper
def _add_lag(index: Array, before: Array, effects: Array, n_rows: int) -> None:
    """Add one lag's effects to rows of outcomes. A missing value has none."""
    k = len(effects)
    if k == 1:
        slope = effects[0, 0]
        for i in range(n_rows):
            index[i] += slope * before[i] if before[i] > 0.0 else 0.0
        return
    for first in range(0, n_rows * k, k):
        for j in range(k):
            if before[first + j] > 0.0:
                add_scaled(tail(index, first), before[first + j], row(effects, j, 0), k)


@helper
def _count(counts: Array, values: Array, decay: float, as_one: bool, n: int) -> None:
    """Add the values to their running sums, or with ``as_one`` add 1 for each that is observed."""
    for i in range(n):
        value = values[i]
        term = 1.0 if as_one else value
        counts[i] = discounted_sum(counts[i], term, value == value, decay, gaps_age=False)


@kernel
def _run(
    values: Array,
    index: Array,
    errors: Array,
    drawn: Array,
    first: Array,
    presences: Array,
    periods: Array,
    effects: _Effects,
) -> None:
    """Add the past's effect to ``index``, set the ``drawn`` values, and carry the counts along."""
    n_periods, n_paths, n_units, k = index.shape
    n = n_units * k
    size = n_paths * n
    reach = len(values) - n_periods
    work = np.empty((4, effects.smoothed.shape[1]))
    for t in range(n_periods):
        if first[t]:
            fill(tail(presences, 0), 0.0, presences.size)
            fill(tail(periods, 0), 0.0, periods.size)
        now, index_now = tail(values, (reach + t) * size), tail(index, t * size)
        error, is_drawn = tail(errors, t * size), drawn[t].ravel()
        n_drawn = 0
        for i in range(n):
            n_drawn += is_drawn[i]
        if n_drawn:
            for h in range(len(effects.decay)):
                _add_prevalence(index[t], presences[h], periods[h], effects.smoothed[h], work)
            for position in range(len(effects.lags)):
                before = tail(values, (reach + t - effects.lags[position]) * size)
                _add_lag(index_now, before, effects.lagged[position], n_paths * n_units)
        if n_drawn == n:
            for i in range(size):
                now[i] = 1.0 if index_now[i] + error[i] > 0.0 else 0.0
        elif n_drawn:
            for i in range(size):
                if is_drawn[i % n]:
                    now[i] = 1.0 if index_now[i] + error[i] > 0.0 else 0.0
        for h in range(len(effects.decay)):
            _count(tail(presences, h * size), now, effects.decay[h], False, size)
            _count(tail(periods, h * n), now, effects.decay[h], True, n)
