"""Forecasts that any model should beat."""

import math
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._core.estimator import PanelEstimator
from ._core.state import State
from ._panel.layout import Layout
from ._panel.query import Query
from ._panel.timeline import Timeline, fill_missing, observed_mean
from ._support import options
from ._support.limits import check_cells
from ._support.typing import Array

__all__ = ["NaiveForecaster"]
_STRATEGIES = ("last", "mean", "median", "smoothed", "seasonal")
_HALF_LIVES_TRIED = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, math.inf)
# Beyond this many seasons ahead, errors are taken at distances that grow by a tenth.
_EXACT_SEASONS = 100
_GROWTH = 1.1


@dataclass(frozen=True)
class _NaiveSettings:
    """The options of a fitted baseline."""

    strategy: str
    half_life: float = math.inf
    season: int = 1  # A forecast reads the periods a whole number of seasons back.
    score_diagonal: bool = True

    @property
    def is_constant(self) -> bool:
        return self.strategy in ("mean", "median")


class _Forecasts(NamedTuple):
    """Both of shape ``(row, series)``."""

    values: Array
    age: Array  # The periods since the observation behind a forecast; 0 for the training level.


class NaiveForecaster(PanelEstimator):
    """Forecast each series by its last value, a moving average, last season's value or its level.

    It reads the same data as the models and ignores covariates. Quantiles are the forecast plus
    quantiles of the series' training errors at the same distance from the last observation.

    Parameters
    ----------
    strategy : {"last", "mean", "median", "smoothed", "seasonal"}, default="last"
        ``"last"`` is the last value seen, and ``"seasonal"`` the last one seen a whole number of
        seasons back. ``"smoothed"`` is the exponentially weighted mean of the values seen.
        ``"mean"`` and ``"median"`` are those of the training data.
    half_life : float, optional
        For ``"smoothed"``: the periods in which a value's weight halves. By default, whichever
        power of two from 1/4 to 64, or infinity, has the least squared error in training.
    season : int, optional
        The periods in a season, which ``"seasonal"`` needs.
    score_diagonal : bool or "auto", default="auto"
        If False, scores and backtests count the diagonal of a square panel as predicted exactly,
        as they do for a network model without ``self_loops``. ``"auto"`` is False where both axes
        carry the same labels. ``predict`` and ``forecast`` do not change.

    Attributes
    ----------
    level_ : ndarray of shape y.shape[1:]
        Each series' median under ``"median"``, otherwise its mean: the forecast where it has no
        past to go by. A series that was never observed gets the average of the others.
    half_life_ : float
        Under ``"smoothed"``, the half-life used.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> NaiveForecaster("median").fit([1, 2, 9]).forecast(2).tolist()
    [2.0, 2.0]
    >>> NaiveForecaster("seasonal", season=2).fit([1, 2, 9]).forecast(3).tolist()
    [2.0, 9.0, 2.0]
    """

    level_: Array
    half_life_: float

    def __init__(
        self,
        strategy: str = "last",
        *,
        half_life: float | None = None,
        season: int | None = None,
        score_diagonal: bool | str = "auto",
    ) -> None:
        self.strategy = strategy
        self.half_life = half_life
        self.season = season
        self.score_diagonal = score_diagonal

    def forecast(self, horizon: int, *, covariates: Any = None, labelled: bool = False) -> Any:
        """Forecast the next ``horizon`` periods."""
        query = self._future(horizon)
        return query.output(self._predict(query), labelled)

    def forecast_quantiles(
        self, horizon: int, quantiles: Any, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return quantiles of the next periods, of shape ``(len(quantiles), horizon, ...)``."""
        return self._quantiles(self._future(horizon), quantiles, labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return one-step quantiles, of shape ``(len(quantiles), *y.shape)``."""
        return self._quantiles(self._reader().rows(X, history), quantiles, labelled)

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        settings = _checked_settings(self, layout)
        if np.isnan(timeline.targets).all():
            raise ValueError("Too few periods: the panel has no observed value.")
        level = _training_level(timeline, settings.strategy)
        state = {"level_": layout.public(level)}
        if settings.strategy == "smoothed":
            if self.half_life is None:
                settings = replace(settings, half_life=_best_half_life(level, timeline))
            state["half_life_"] = settings.half_life
        return state | {"_spec_": asdict(settings)}

    @property
    def _settings(self) -> _NaiveSettings:
        return _NaiveSettings(**self._spec_)

    def _future(self, horizon: int) -> Query:
        reader = self._reader()
        return reader.future(horizon, reader.ignored_covariates(horizon))

    def _forecasts(self, query: Query) -> _Forecasts:
        if np.shape(self.level_) != query.layout.shape:
            raise ValueError(
                f"level_ must have shape {query.layout.shape}, got {np.shape(self.level_)}."
            )
        return _point_forecasts(self._settings, self.level_, query.timeline, query.rows)

    def _predict(self, query: Query) -> Array:
        return self._forecasts(query).values.reshape(-1, *query.layout.grid)

    def _quantiles(self, query: Query, quantiles: Any, labelled: bool) -> Any:
        levels = options.check_quantiles(quantiles)
        training = self._reader().training("Quantiles")
        point = self._forecasts(query)
        values = _quantile_forecasts(self._settings, self.level_, training, point, levels)
        return query.output(values, labelled, before={"quantile": levels})

    def _depth(self) -> int:
        return 0 if self._settings.is_constant else self._settings.season

    def _memory(self) -> int | None:
        return None if self._settings.strategy == "smoothed" else self._depth()

    def _scored(self, targets: Array) -> Array:
        if self._settings.score_diagonal:
            return targets
        return np.where(np.eye(targets.shape[-1], dtype=bool) & ~np.isnan(targets), 0.0, targets)

    def _actual_and_predicted(self, X: Any, y: Any, history: str) -> tuple[Array, Array]:
        actual, predicted = super()._actual_and_predicted(X, y, history)
        return actual, self._scored(predicted)


def _checked_settings(model: NaiveForecaster, layout: Layout) -> _NaiveSettings:
    strategy = options.check_choice("strategy", model.strategy, _STRATEGIES)
    settings = _NaiveSettings(
        strategy, score_diagonal=_scores_diagonal(model.score_diagonal, layout)
    )
    if strategy == "seasonal":
        if model.season is None:
            raise ValueError("strategy='seasonal' needs season, such as 7 for daily data.")
        return replace(settings, season=options.check_integer("season", model.season, 1))
    if strategy == "smoothed" and model.half_life is not None:
        if not (isinstance(model.half_life, float) and model.half_life == math.inf):
            half_life = options.check_number("half_life", model.half_life, 0)
            return replace(settings, half_life=half_life)
    return settings


def _scores_diagonal(option: Any, layout: Layout) -> bool:
    if isinstance(option, str) and option == "auto":
        return not layout.has_one_set_of_nodes
    if options.check_flag("score_diagonal, unless 'auto',", option):
        return True
    if len(layout.shape) != 2 or layout.shape[0] != layout.shape[1]:
        raise ValueError(
            f"score_diagonal=False needs a square network, but a period has shape {layout.shape}."
        )
    return False


def _training_level(timeline: Timeline, strategy: str) -> Array:
    targets = _by_series(timeline.targets)
    if strategy == "median":
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            level = np.nanmedian(targets, axis=0)
    else:
        level = observed_mean(targets)
    return fill_missing(level, observed_mean(level))


def _by_series(array: Array) -> Array:
    """Flatten ``(period, unit, outcome)`` to ``(period, series)``."""
    return array.reshape(len(array), -1)


def _point_forecasts(
    settings: _NaiveSettings, level: Array, timeline: Timeline, rows: Array
) -> _Forecasts:
    """Forecast the periods ``rows``, by ``level`` where a series has no usable past."""
    level = np.ravel(level)
    if settings.is_constant:
        values = np.tile(level, (len(rows), 1))
        return _Forecasts(values, np.zeros(values.shape, dtype=int))
    source = _last_observed(timeline, settings.season)[rows]
    found = source >= (rows - timeline.age[rows])[:, None]
    carried = np.take_along_axis(_carried(settings, timeline), source, axis=0)
    return _Forecasts(np.where(found, carried, level), np.where(found, rows[:, None] - source, 0))


def _carried(settings: _NaiveSettings, timeline: Timeline) -> Array:
    """Return what each observed period passes on to later forecasts, and NaN for the others."""
    values = _by_series(timeline.values)
    if settings.strategy != "smoothed":
        return values
    segments = np.split(values, np.flatnonzero(timeline.first)[1:])
    means = np.concatenate([_smoothed(segment, settings.half_life) for segment in segments])
    return np.where(np.isnan(values), np.nan, means)


def _best_half_life(level: Array, timeline: Timeline) -> float:
    """Return the half-life with the least one-step squared error, over all series."""
    rows = timeline.rows
    actual = _by_series(timeline.targets)[rows]
    size = np.nanmax(np.abs(timeline.targets)) or 1.0  # Keeps the squares finite.

    def loss(half_life: float) -> float:
        predicted = _point_forecasts(
            _NaiveSettings("smoothed", half_life), level, timeline, rows
        ).values
        return float(observed_mean(np.square((actual - predicted) / size).ravel()))

    return min(_HALF_LIVES_TRIED, key=loss)


def _smoothed(values: Array, half_life: float) -> Array:
    table = pd.DataFrame(values)
    window = table.expanding() if half_life == math.inf else table.ewm(halflife=half_life)
    return np.asarray(window.mean())


def _last_observed(timeline: Timeline, season: int) -> Array:
    """Return the latest observed period a whole number of seasons before each, or -1."""
    values = _by_series(timeline.values)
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


def _quantile_forecasts(
    settings: _NaiveSettings, level: Array, training: Timeline, point: _Forecasts, levels: Array
) -> Array:
    """Return quantiles of shape ``(level, row, series)``."""
    check_cells(quantiles=len(levels), forecasts=point.values.size)
    targets = _by_series(training.targets)
    carried = _carried(settings, training)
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
