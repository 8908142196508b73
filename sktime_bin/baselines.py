"""Forecasts that any model should beat."""

import math
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from ._core.estimator import PanelEstimator
from ._core.idle_options import warn_of_idle_options
from ._core.state import State
from ._naive.errors import TrainingErrors, column_quantiles, column_tail_means
from ._naive.points import (
    NaiveSettings,
    PointForecasts,
    best_half_life,
    point_forecasts,
    training_level,
)
from ._panel.layout import Layout
from ._panel.query import Origins, Query
from ._panel.timeline import Timeline
from ._paths.request import POINT, Columns, ForecastRequest
from ._support import options
from ._support.docstrings import documented
from ._support.typing import Array

__all__ = ["NaiveForecaster"]
_STRATEGIES = ("last", "mean", "median", "smoothed", "seasonal")


@documented
class NaiveForecaster(PanelEstimator):
    """Forecast each series by its last value, a moving average, last season's value or its level.

    It reads the same data as the models and ignores covariates. Quantiles are the forecast plus
    quantiles of the series' training errors at the same distance from the last observation. Those
    of a sum come from the errors that followed each training period together.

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
    {n_features_in_}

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
        """Forecast the next periods.

        Parameters
        ----------
        {horizon}
        covariates : array-like, optional
            Ignored.
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ...)
            The same in every period, but for ``"seasonal"``.

        Examples
        --------
        >>> from sktime_bin.baselines import NaiveForecaster
        >>> NaiveForecaster().fit([1, 2, 9]).forecast(2).tolist()
        [9.0, 9.0]
        """
        return self._forecast_points(horizon, None, None, labelled)

    def forecast_quantiles(
        self, horizon: int, quantiles: Any, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return the forecasts plus quantiles of the training errors at the same distance ahead.

        Parameters
        ----------
        {horizon}
        {quantiles}
        covariates : array-like, optional
            Ignored.
        {labelled}

        Returns
        -------
        {future quantiles}

        Examples
        --------
        >>> from sktime_bin.baselines import NaiveForecaster
        >>> NaiveForecaster().fit(range(10)).forecast_quantiles(2, [0.5]).tolist()
        [[10.0, 11.0]]
        """
        return self._forecast_quantiles(horizon, quantiles, None, None, labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step forecasts plus quantiles of the training errors.

        Parameters
        ----------
        {X}
        {quantiles}
        {history}
        {labelled}

        Returns
        -------
        {one-step quantiles}

        Examples
        --------
        >>> from sktime_bin.baselines import NaiveForecaster
        >>> NaiveForecaster().fit(range(10)).predict_quantiles([9, 20], [0.5]).tolist()
        [[10.0, 21.0]]
        """
        query = self._reader().rows(X, history)
        levels = options.check_quantiles(quantiles)
        values = self._errors().quantiles(self._points(query), levels)
        return query.output(values, labelled, before={"quantile": levels})

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        settings = _checked_settings(self, layout)
        if np.isnan(timeline.targets).all():
            raise ValueError("Too few periods: the panel has no observed value.")
        warn_of_idle_options(self, _idle_options(self, layout))
        level = training_level(timeline, settings.strategy)
        state = {"level_": layout.public(level)}
        if settings.strategy == "smoothed":
            if self.half_life is None:
                settings = replace(settings, half_life=best_half_life(level, timeline))
            state["half_life_"] = settings.half_life
        return state | {"_spec_": asdict(settings)}

    @property
    def _settings(self) -> NaiveSettings:
        return NaiveSettings(**self._spec_)

    def _future(self, horizon: int, covariates: Any) -> Query:
        reader = self._reader()
        return reader.future(horizon, reader.ignored_covariates(horizon))

    def _points(self, query: Query) -> PointForecasts:
        if np.shape(self.level_) != query.layout.shape:
            raise ValueError(
                f"level_ must have shape {query.layout.shape}, got {np.shape(self.level_)}."
            )
        return point_forecasts(self._settings, self.level_, query.timeline, query.rows)

    def _predict(self, query: Query) -> Array:
        return self._points(query).values.reshape(-1, *query.layout.grid)

    def _errors(self) -> TrainingErrors:
        return TrainingErrors(self._settings, self.level_, self._reader().training("Quantiles"))

    def _forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        points = [self._points(origins.future_of(origin)) for origin in range(origins.n_origins)]
        values, ages = map(np.stack, zip(*points, strict=True))
        columns: Columns = {POINT: request.summed(values, origins.closed)}
        if not request.has_levels:
            return columns
        errors = self._errors()
        if request.has_sums:
            closed = [None] * origins.n_origins if origins.closed is None else origins.closed
            by_origin = [
                errors.sums(point, request, is_closed)
                for point, is_closed in zip(points, closed, strict=True)
            ]
            sums = np.stack(by_origin, axis=1)
            by_path = sums.reshape(len(sums), -1)
            found = request.exact_columns(
                partial(column_quantiles, by_path), partial(column_tail_means, by_path)
            )
        else:
            wanted = PointForecasts(
                *(part[:, request.steps].reshape(-1, part.shape[2]) for part in (values, ages))
            )
            found = request.exact_columns(
                partial(errors.quantiles, wanted), partial(errors.shortfall, wanted)
            )
        shape = columns[POINT].shape
        return columns | {name: column.reshape(shape) for name, column in found.items()}

    def _depth(self) -> int:
        return 0 if self._settings.is_constant else self._settings.season

    def _memory(self) -> int | None:
        return None if self._settings.strategy == "smoothed" else self._depth()

    def _limits(self) -> tuple[float, float]:
        lower = 0.0 if self._errors().is_censored else -math.inf
        return lower, math.inf

    def _scored(self, targets: Array) -> Array:
        if self._settings.score_diagonal:
            return targets
        return np.where(np.eye(targets.shape[-1], dtype=bool) & ~np.isnan(targets), 0.0, targets)

    def _actual_and_predicted(self, X: Any, y: Any, history: str) -> tuple[Array, Array]:
        actual, predicted = super()._actual_and_predicted(X, y, history)
        return actual, self._scored(predicted)


def _checked_settings(model: NaiveForecaster, layout: Layout) -> NaiveSettings:
    strategy = options.check_choice("strategy", model.strategy, _STRATEGIES)
    settings = NaiveSettings(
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


def _idle_options(model: NaiveForecaster, layout: Layout) -> dict[str, str]:
    """Return, for each option that is set and could not change this model, the reason."""
    idle = {}
    for name, strategy in ("half_life", "smoothed"), ("season", "seasonal"):
        if getattr(model, name) is not None and model.strategy != strategy:
            idle[name] = f"only strategy={strategy!r} reads it, not {model.strategy!r}"
    if not (isinstance(model.score_diagonal, str) or _is_square(layout)):
        idle["score_diagonal"] = "only a square panel has a diagonal"
    return idle


def _is_square(layout: Layout) -> bool:
    return len(layout.shape) == 2 and layout.shape[0] == layout.shape[1]


def _scores_diagonal(option: Any, layout: Layout) -> bool:
    if isinstance(option, str) and option == "auto":
        return not layout.has_one_set_of_nodes
    if options.check_flag("score_diagonal, unless 'auto',", option):
        return True
    if not _is_square(layout):
        raise ValueError(
            f"score_diagonal=False needs a square network, but a period has shape {layout.shape}."
        )
    return False
