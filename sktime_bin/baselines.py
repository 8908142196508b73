"""Forecasts that any model should beat."""

import warnings
from typing import Any

import numpy as np

from ._core.estimator import PanelEstimator
from ._panel.layout import Layout
from ._panel.query import Query
from ._panel.timeline import Timeline, fill_missing, observed_mean
from ._support.options import check_choice
from ._support.typing import Array

__all__ = ["NaiveForecaster"]


class NaiveForecaster(PanelEstimator):
    """Forecast each series by its last value, or its training mean or median.

    It reads the same data as the models and ignores covariates.

    Parameters
    ----------
    strategy : {"last", "mean", "median"}, default="last"
        With ``"last"``, a missing value is replaced by the training mean, like any missing lag.

    Attributes
    ----------
    level_ : ndarray of shape y.shape[1:]
        Each series' median under ``"median"``, otherwise its mean. A series that was never
        observed gets the average of the others.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> NaiveForecaster("median").fit([1, 2, 9]).forecast(2).tolist()
    [2.0, 2.0]
    """

    level_: Array

    def __init__(self, strategy: str = "last") -> None:
        self.strategy = strategy

    def forecast(self, horizon: int, *, covariates: Any = None) -> Array:
        """Repeat the one-step forecast for ``horizon`` periods."""
        self._check_fitted()
        query = self._reader().future(horizon, self._reader().ignored_covariates(horizon))
        return query.shaped(np.repeat(self._predict(query)[:1], horizon, axis=0))

    def _fit(self, timeline: Timeline, layout: Layout) -> dict[str, Any]:
        strategy = check_choice("strategy", self.strategy, ("last", "mean", "median"))
        if np.isnan(timeline.targets).all():
            raise ValueError("Too few periods: the panel has no observed value.")
        if strategy == "median":
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                level = np.nanmedian(timeline.targets, axis=0).ravel()
        else:
            level = observed_mean(timeline.targets).ravel()
        level = fill_missing(level, observed_mean(level))
        return {"level_": layout.public(level), "_spec_": {"strategy": strategy}}

    def _predict(self, query: Query) -> Array:
        level, last = (
            np.reshape(self.level_, query.layout.grid),
            query.timeline.values[query.rows - 1],
        )
        return (
            fill_missing(last, level)
            if self._depth()
            else np.broadcast_to(level, last.shape).copy()
        )

    def _depth(self) -> int:
        return int(self._spec_["strategy"] == "last")
