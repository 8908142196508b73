"""A baseline's quantiles and shortfalls, from its errors in training at the same distance ahead."""

from collections.abc import Callable
from functools import cached_property, partial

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
    """The errors in training, by *age*: the periods from the last observation to the target."""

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
        of_errors = partial(_by_column, partial(column_quantiles, levels=levels))
        about_level = of_errors(self.about_level)
        ages = self._ages(point)
        result = np.empty((len(levels), *ages.shape))
        for age in np.unique(ages):
            shifts = about_level
            if age:
                shifts = fill_missing(of_errors(self._at(age)), about_level)
            rows, series = np.nonzero(ages == age)
            result[:, rows, series] = point.values[rows, series] + shifts[:, series]
        return self._censored(result)

    def shortfall(self, point: PointForecasts, level: float) -> Array:
        """Return the mean of the ``quantiles`` over the nearer tail, as (row, series)."""
        ages = self._ages(point)
        result = np.empty(ages.shape)
        for age in np.unique(ages):
            rows = np.flatnonzero((ages == age).any(axis=1))
            values = point.values[rows]
            least = -values if self.is_censored else None
            tail_means = partial(column_tail_means, level=level, least=least)
            shifts = _by_column(tail_means, self._at(age))
            if np.isnan(shifts).any():
                shifts = fill_missing(shifts, _by_column(tail_means, self.about_level))
            result[rows] = np.where(ages[rows] == age, values + shifts, result[rows])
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
                path_errors = _completed(errors, (firsts + step) % n_periods, rng)
                paths[:, step, ages == age] += path_errors[:, ages == age]
        return request.summed(self._censored(paths), closed)


def _completed(errors: Array, periods: Array, rng: np.random.Generator) -> Array:
    """Return some periods' errors. A gap gets a draw from its series, or else from all series."""
    chosen = errors[periods]
    rows, series = np.nonzero(np.isnan(chosen))
    if len(rows):
        uniform = rng.random(len(rows))
        count = (~np.isnan(errors)).sum(axis=0)[series]
        from_series = np.sort(errors, axis=0)[(uniform * count).astype(int), series]
        known = errors[~np.isnan(errors)]
        chosen[rows, series] = fill_missing(from_series, known[(uniform * len(known)).astype(int)])
    return np.asarray(chosen)


def _measurable(ages: Array, season: int, longest: int) -> Array:
    """Return the nearest ages at which at least half of the training periods have an error."""
    n_seasons = np.minimum(ages // season, max(longest // 2 // season, int(longest >= season)))
    far = n_seasons > _EXACT_SEASONS
    steps = np.floor(np.log(n_seasons[far] / _EXACT_SEASONS) / np.log(_GROWTH))
    n_seasons[far] = _EXACT_SEASONS * _GROWTH**steps
    return np.asarray(n_seasons * season)


def _by_column(statistic: Callable[[Array], Array], errors: Array) -> Array:
    """Return each column's statistic; for a column without errors, that of all the others."""
    found = statistic(errors)
    if np.isnan(found).any():
        return fill_missing(found, statistic(errors.reshape(-1, 1)))
    return found


def column_quantiles(errors: Array, levels: Array) -> Array:
    """Interpolate at rank ``p (n + 1)``, below which a new error falls with probability ``p``.

    This is ``np.nanquantile(method="weibull")`` without its loop over columns.
    """
    ranked = _RankedColumns(errors)
    return ranked.at(ranked.rank_of(levels[:, None]))


def column_tail_means(errors: Array, level: float, least: Array | None = None) -> Array:
    """Average those quantiles over the nearer tail, as (1 or row, column).

    Quantiles below ``least``, as (row, column), count as that.
    """
    ranked = _RankedColumns(errors)
    # Beyond the outermost error the quantiles are constant, so a thinner tail has the same mean.
    length = np.maximum(min(level, 1 - level) * (ranked.count[None] + 1), 1.0)
    first = np.full(length.shape, -1.0) if level <= 0.5 else ranked.count - length
    last = first + length
    if least is None:
        return np.asarray((ranked.integral(last) - ranked.integral(first)) / length)
    kink = np.clip(ranked.rank_reaching(least), first, last)
    total = least * (kink - first) + (ranked.integral(last) - ranked.integral(kink))
    return np.asarray(total / length)


class _RankedColumns:
    """Each column's sorted values as a function of the rank: linear between them, flat outside."""

    def __init__(self, values: Array) -> None:
        self.ordered = np.sort(values, axis=0)
        self.count = (~np.isnan(values)).sum(axis=0)
        self.top = np.maximum(self.count - 1, 0)

    def rank_of(self, level: Array) -> Array:
        return np.asarray(level * (self.count + 1) - 1)

    def _take(self, rank: Array) -> Array:
        return np.take_along_axis(self.ordered, rank.astype(int), axis=0)

    def at(self, rank: Array) -> Array:
        rank = np.clip(rank, 0, self.top)
        below, above = self._take(np.floor(rank)), self._take(np.ceil(rank))
        return np.asarray(below + (rank % 1) * (above - below))

    def integral(self, rank: Array) -> Array:
        """Integrate ``at`` from rank 0, by trapezoids."""
        inside = np.clip(rank, 0, self.top)
        whole = inside.astype(int)
        below, value = self._take(whole), self.at(inside)
        to_whole = np.take_along_axis(self._sums, whole, axis=0) - (self.ordered[0] + below) / 2
        return np.asarray(
            to_whole + (inside - whole) * (below + value) / 2 + (rank - inside) * value
        )

    @cached_property
    def _sums(self) -> Array:
        return np.asarray(self.ordered.cumsum(axis=0))

    def rank_reaching(self, value: Array) -> Array:
        """Invert ``at`` by bisection. A value outside a column's range has an infinite rank."""
        low = np.zeros(value.shape, dtype=int)
        high = low + self.top
        for _ in range(len(self.ordered).bit_length()):
            middle = (low + high) // 2
            is_below = self._take(middle) < value
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        below, above = self._take(low), self._take(high)
        inside = (below < value) & (value <= above)
        share = np.divide(value - below, above - below, out=np.zeros(value.shape), where=inside)
        return np.select([inside, value > above], [low + share, np.inf], -np.inf)
