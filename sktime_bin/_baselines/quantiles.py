"""Quantiles of a naive forecast, from its training errors at the same distance ahead."""

import numpy as np

from .._panel.timeline import Timeline, fill_missing
from .._support.limits import check_cells
from .._support.typing import Array
from .rules import Forecasts, NaiveSettings, by_series, states

# Beyond this many seasons ahead, errors are taken at distances that grow by a tenth.
_EXACT_SEASONS = 100
_GROWTH = 1.1


def forecast_quantiles(
    settings: NaiveSettings, level: Array, training: Timeline, point: Forecasts, levels: Array
) -> Array:
    """Return quantiles of shape ``(level, row, series)``."""
    check_cells(quantiles=len(levels), forecasts=point.values.size)
    targets = by_series(training.targets)
    carried = states(settings, training)
    into_segment = training.age
    about_level = _error_quantiles(targets - np.ravel(level), levels)
    ages = _measurable(point.age, settings.season, int(into_segment.max()))

    result = np.empty((len(levels), *ages.shape))
    for age in np.unique(ages):
        shifts = about_level
        if age:
            errors = (targets[age:] - carried[:-age])[into_segment[age:] >= age]
            shifts = fill_missing(_error_quantiles(errors, levels), about_level)
        rows, series = np.nonzero(ages == age)
        result[:, rows, series] = point.values[rows, series] + shifts[:, series]
    is_censored = np.nanmin(targets) == 0  # Counts and weights have no negative quantile.
    return np.maximum(result, 0.0) if is_censored else result


def _measurable(ages: Array, season: int, longest: int) -> Array:
    """Return the nearest ages at which at least half of the training periods have an error."""
    n_seasons = np.minimum(ages // season, max(longest // 2 // season, int(longest >= season)))
    far = n_seasons > _EXACT_SEASONS
    steps = np.floor(np.log(n_seasons[far] / _EXACT_SEASONS) / np.log(_GROWTH))
    n_seasons[far] = _EXACT_SEASONS * _GROWTH**steps
    return np.asarray(n_seasons * season)


def _error_quantiles(errors: Array, levels: Array) -> Array:
    """Return each column's quantiles; for a column without errors, those of all the others."""
    own = _column_quantiles(errors, levels)
    if np.isnan(own).any():
        return fill_missing(own, _column_quantiles(errors.reshape(-1, 1), levels))
    return own


def _column_quantiles(errors: Array, levels: Array) -> Array:
    """Interpolate at rank ``p (n + 1)``, below which a new error falls with probability ``p``.

    This is ``np.nanquantile(method="weibull")`` without its loop over columns.
    """
    ordered = np.sort(errors, axis=0)
    count = (~np.isnan(errors)).sum(axis=0)
    rank = np.clip(levels[:, None] * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ordered, np.floor(rank).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(rank).astype(int), axis=0)
    return np.asarray(below + (rank % 1) * (above - below))
