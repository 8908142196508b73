"""How code outside a model reaches it: through pipelines and searches, and then one view."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._paths.request import Columns, ForecastRequest
from .._support.typing import Array
from .estimator import PanelEstimator

_DEEPEST_NESTING = 100


def steps_of(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers that ``X`` passes through, in order, and the final estimator."""
    transformers: list[Any] = []
    for _ in range(_DEEPEST_NESTING):
        if isinstance(estimator, Pipeline):
            transformers += _flattened(estimator.steps[:-1])
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return transformers, estimator
    raise ValueError(f"Pipelines and searches are nested more than {_DEEPEST_NESTING} deep.")


def _flattened(steps: list[tuple[str, Any]]) -> list[Any]:
    transformers = []
    for _, step in steps:
        if isinstance(step, Pipeline):
            transformers += _flattened(step.steps)
        elif step is not None and not isinstance(step, str):
            transformers.append(step)
    return transformers


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the final estimator, and ``X`` as it reaches that estimator."""
    transformers, final = steps_of(estimator)
    if X is not None:
        for transformer in transformers:
            X = transformer.transform(X)
    return final, X


def is_panel_estimator(estimator: Any) -> bool:
    return isinstance(estimator, PanelEstimator)


class ModelView:
    """A view of a fitted panel estimator: the only way in for code outside its model.

    Arrays are on the internal axes, ``(period, unit, outcome)``.
    """

    def __init__(self, model: PanelEstimator) -> None:
        self.model: Any = model
        self.reader = model._reader()
        self.layout = self.reader.layout
        self.history = self.reader.history  # None for a model without data.
        self.options = dict(model._spec_)  # Checked, and as they were at fit.

    @property
    def has_training_data(self) -> bool:
        return self.history is not None and self.history.n_train > 0

    @property
    def reads_lags(self) -> bool:
        return self.model._depth() > 0

    @property
    def forecasts_links(self) -> bool:
        return bool(self.model._forecasts_links)

    @property
    def forecasts_unseen_units(self) -> bool:
        return bool(self.model._forecasts_unseen_units)

    @property
    def limits(self) -> tuple[float, float]:
        """The values at which forecasts are censored."""
        limits: tuple[float, float] = self.model._limits()
        return limits

    @property
    def ignored(self) -> Array:
        """In the shape of a period: the series that scores count as predicted exactly."""
        scored = self.model._scored(np.ones((1, *self.layout.grid)))
        return np.asarray(scored != 1).reshape(self.layout.shape)

    def actual_and_predicted(self, X: Any, y: Any, history: str = "auto") -> tuple[Array, Array]:
        """Return the targets of a pair or a panel, as scores see them, and one-step forecasts."""
        return self.model._actual_and_predicted(X, y, history)

    def future(self, horizon: int, covariates: Any) -> Query:
        query: Query = self.model._future(horizon, covariates)
        return query

    def closed(self, X: Any, origins: Array, horizon: int) -> Array | None:
        """Say which (origin, step, series) are declared closed, for some rows of a later ``X``."""
        if self.history is None or self.history.activity is None:
            return None
        times = self.history.clock.read(self.reader.rows(X, "continue").times())
        closed = self.history.closed(times, self.layout)
        if closed is None:
            return None
        rows = np.minimum(origins[:, None] + np.arange(horizon), len(closed) - 1)
        return closed.reshape(len(closed), -1)[rows]

    def forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        """Return the columns in the request's order, with NaN for what is closed."""
        if request.totals is not None:
            request = request._replace(totals=request.totals.without(self.ignored))
        found = self.model._forecast(origins, request._replace(confidence=None))
        if request.confidence is not None:
            found |= self.model._confidence(origins, request)
        columns = {name: found[name] for name in request.names}
        if origins.closed is None:
            return columns
        closed = origins.closed[:, request.steps]
        if request.totals is not None:
            closed = request.totals.closed(closed)
        return {name: np.where(closed, np.nan, column) for name, column in columns.items()}

    def log_densities(self, X: Any, y: Any, history: str = "auto") -> Array:
        """Return the log predictive density of every observed target, and NaN for the others."""
        return self.model._log_density(self.reader.pair(X, y, history, scoring=True))

    def fitted_cells(self) -> Array:
        """Say which targets of the training rows entered the likelihood."""
        return self.model._fitted_cells()

    def resampled(self, seed: list[int]) -> Timeline:
        """Return training data drawn from the fit, with the same covariates, openings and gaps."""
        return self.model._resampled(seed)

    def refitted(self, timeline: Timeline) -> dict[str, Any]:
        """Return the attributes of a fit to other data of this layout. The model stays as it is."""
        return self.model._fit(timeline, self.layout)
