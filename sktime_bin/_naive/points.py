"""A baseline's point forecasts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._regressors.running_mean import running_mean
from .._support.typing import Array

_HALF_LIVES_TRIED = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, math.inf)


@dataclass(frozen=True)
class NaiveSettings:
    """The options of a fitted baseline."""

    strategy: str
    half_life: float = math.inf
    season: int = 1  # A forecast reads the periods a whole number of seasons back.
    score_diagonal: bool = True

    @property
    def is_constant(self) -> bool:
        return self.strategy in ("mean", "median")


class PointForecasts(NamedTuple):
    """Both of shape ``(row, series)``."""

    values: Array
    age: Array  # The periods since the observation behind a forecast; 0 for the training level.


def training_level(timeline: Timeline, strategy: str) -> Array:
    targets = by_series(timeline.targets)
    if strategy == "median":
        is_observed = ~np.isnan(targets).all(axis=0)  # NumPy would warn of the others.
        level = np.full(targets.shape[1], np.nan)
        level[is_observed] = np.nanmedian(targets[:, is_observed], axis=0)
    else:
        level = observed_mean(targets)
    return fill_missing(level, observed_mean(level))


def by_series(array: Array) -> Array:
    """Flatten ``(period, unit, outcome)`` to ``(period, series)``."""
    return array.reshape(len(array), -1)


def point_forecasts(
    settings: NaiveSettings, level: Array, timeline: Timeline, rows: Array
) -> PointForecasts:
    """Forecast the periods ``rows``, by ``level`` where a series has no usable past."""
    level = np.ravel(level)
    if settings.is_constant:
        values = np.tile(level, (len(rows), 1))
        return PointForecasts(values, np.zeros(values.shape, dtype=int))
    source = _last_observed(timeline, settings.season)[rows]
    found = source >= (rows - timeline.age[rows])[:, None]
    carried = np.take_along_axis(carried_values(settings, timeline), source, axis=0)
    return PointForecasts(
        np.where(found, carried, level), np.where(found, rows[:, None] - source, 0)
    )


def carried_values(settings: NaiveSettings, timeline: Timeline) -> Array:
    """Return what each observed period passes on to later forecasts, and NaN for the others."""
    values = by_series(timeline.values)
    if settings.strategy != "smoothed":
        return values
    means = running_mean(values, timeline.age, settings.half_life).mean
    return np.where(np.isnan(values), np.nan, means)


def best_half_life(level: Array, timeline: Timeline) -> float:
    """Return the half-life with the least one-step squared error, over all series."""
    rows = timeline.rows
    actual = by_series(timeline.targets)[rows]
    size = np.nanmax(np.abs(timeline.targets)) or 1.0  # Keeps the squares finite.

    def loss(half_life: float) -> float:
        predicted = point_forecasts(
            NaiveSettings("smoothed", half_life), level, timeline, rows
        ).values
        return float(observed_mean(np.square((actual - predicted) / size).ravel()))

    return min(_HALF_LIVES_TRIED, key=loss)


def _last_observed(timeline: Timeline, season: int) -> Array:
    """Return the latest observed period a whole number of seasons before each, or -1."""
    values = by_series(timeline.values)
    n_periods, n_series = values.shape
    if season >= n_periods:
        return np.full(values.shape, -1)
    n_seasons = math.ceil(n_periods / season) + 1
    observed = np.full((n_seasons * season, n_series), -1)
    observed[season : season + n_periods] = np.where(
        np.isnan(values), -1, np.arange(n_periods)[:, None]
    )
    latest = np.maximum.accumulate(observed.reshape(n_seasons, season, n_series), axis=0)
    return latest.reshape(-1, n_series)[:n_periods]
