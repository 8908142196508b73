"""A baseline's quantiles, from its errors in training at the same distance ahead."""

import numpy as np

from .._panel.timeline import Timeline, fill_missing
from .._paths.request import ForecastRequest
from .._support.limits import check_cells
from .._support.typing import Array
from .points import NaiveSettings, PointForecasts, by_series, carried_values

# Beyond this many seasons ahead, errors are taken at distances that grow by a tenth.
_EXACT_SEASONS = 100
_GROWTH = 1.1


class TrainingErrors:
    def __init__(self, settings: NaiveSettings, level: Array, training: Timeline) -> None:
        self.season = settings.season
        self.targets = by_series(training.targets)
        self.carried = carried_values(settings, training)
        self.into_segment = training.age
        self.about_level = self.targets - np.ravel(level)
        self.is_censored = np.nanmin(self.targets) == 0  # Counts and weights are never negative.

    def _at(self, age: int) -> Array:
        """Return the (period, series) errors of forecasts from values of this age."""
        if not age:
            return self.about_level
        errors = np.full(self.targets.shape, np.nan)
        errors[age:] = self.targets[age:] - self.carried[:-age]
        errors[self.into_segment < age] = np.nan
        return errors

    def _ages(self, point: PointForecasts) -> Array:
        return _measurable(point.age, self.season, int(self.into_segment.max()))

    def _censored(self, values: Array) -> Array:
        return np.maximum(values, 0.0) if self.is_censored else values

    def quantiles(self, point: PointForecasts, levels: Array) -> Array:
        """Return (level, row, series)."""
        check_cells(quantiles=len(levels), forecasts=point.values.size)
        about_level = _error_quantiles(self.about_level, levels)
        ages = self._ages(point)
        result = np.empty((len(levels), *ages.shape))
        for age in np.unique(ages):
            shifts = about_level
            if age:
                shifts = fill_missing(_error_quantiles(self._at(age), levels), about_level)
            rows, series = np.nonzero(ages == age)
            result[:, rows, series] = point.values[rows, series] + shifts[:, series]
        return self._censored(result)

    def sums(self, point: PointForecasts, request: ForecastRequest, closed: Array | None) -> Array:
        """Return the (path, step, sum) after one origin, given its forecasts of every step.

        A path takes the errors that followed one training period, so it keeps their dependence
        across series and steps. A missing error is drawn from the others of its series.
        """
        n_periods, n_series = self.targets.shape
        horizon = len(point.values)
        n_paths = max(n_periods - horizon - self.season + 1, (n_periods + 1) // 2)
        check_cells(periods=n_paths, horizon=horizon, series=n_series)
        firsts = n_periods - horizon - np.arange(n_paths)
        rng = np.random.default_rng(0)
        paths = np.repeat(point.values[None], n_paths, axis=0)
        for step, ages in enumerate(self._ages(point)):
            for age in np.unique(ages):
                errors = self._at(age)
                if np.isnan(errors).all():
                    errors = self.about_level
                own = _completed(errors, (firsts + step) % n_periods, rng)
                paths[:, step, ages == age] += own[:, ages == age]
        return request.summed(self._censored(paths), closed)


def _completed(errors: Array, periods: Array, rng: np.random.Generator) -> Array:
    """Return some periods' errors, with draws from a column, or else from all, in its gaps."""
    chosen = errors[periods]
    rows, series = np.nonzero(np.isnan(chosen))
    if len(rows):
        uniform = rng.random(len(rows))
        count = (~np.isnan(errors)).sum(axis=0)[series]
        own = np.sort(errors, axis=0)[(uniform * count).astype(int), series]
        known = errors[~np.isnan(errors)]
        chosen[rows, series] = fill_missing(own, known[(uniform * len(known)).astype(int)])
    return np.asarray(chosen)


def _measurable(ages: Array, season: int, longest: int) -> Array:
    """Return the nearest ages at which at least half of the training periods have an error."""
    n_seasons = np.minimum(ages // season, max(longest // 2 // season, int(longest >= season)))
    far = n_seasons > _EXACT_SEASONS
    steps = np.floor(np.log(n_seasons[far] / _EXACT_SEASONS) / np.log(_GROWTH))
    n_seasons[far] = _EXACT_SEASONS * _GROWTH**steps
    return np.asarray(n_seasons * season)


def _error_quantiles(errors: Array, levels: Array) -> Array:
    """Return each column's quantiles; for a column without errors, those of all the others."""
    own = column_quantiles(errors, levels)
    if np.isnan(own).any():
        return fill_missing(own, column_quantiles(errors.reshape(-1, 1), levels))
    return own


def column_quantiles(errors: Array, levels: Array) -> Array:
    """Interpolate at rank ``p (n + 1)``, below which a new error falls with probability ``p``.

    This is ``np.nanquantile(method="weibull")`` without its loop over columns.
    """
    ordered = np.sort(errors, axis=0)
    count = (~np.isnan(errors)).sum(axis=0)
    rank = np.clip(levels[:, None] * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below = np.take_along_axis(ordered, np.floor(rank).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(rank).astype(int), axis=0)
    return np.asarray(below + (rank % 1) * (above - below))
