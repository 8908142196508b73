"""One fold of a backtest: a fit, and its forecasts from every test row."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._core.view import ModelView, is_panel_estimator, unwrap
from .._panel.query import Origins
from .._paths.request import POINT, ForecastRequest
from .._support.typing import Array
from ..metrics import log_densities_of
from ._covariates import covariates_ahead, rows_of


class BacktestPlan(NamedTuple):
    """What every fold forecasts."""

    request: ForecastRequest  # Its steps are the horizons, less one.
    known: Array  # Booleans that broadcast to one row of X: its entries known in advance.


class FoldForecasts(NamedTuple):
    values: Array  # (point and then each quantile, test row, horizon, series or total)
    ignored: Array  # (series,): those that count as predicted exactly.
    closed: Array | None  # (test row, every step, series)


def forecast_fold(
    estimator: Any, X: Any, y: Any, train: Array, test: Array, plan: BacktestPlan
) -> FoldForecasts:
    """Fit on the rows ``train``. Those between them and a test row serve as its history."""
    request = plan.request
    fitted = _fitted(estimator, X, y, train)
    later = slice(train[-1] + 1, test[-1] + request.horizon)
    rows = test - later.start
    X = rows_of(X, later)
    model, final_X = unwrap(fitted, X)
    _check_abilities(model, request)
    if not is_panel_estimator(model):
        point = np.asarray(model.predict(final_X))[rows].reshape(1, len(rows), 1, -1)
        return FoldForecasts(point, np.zeros(point.shape[-1], dtype=bool), None)

    view = ModelView(model)
    parts = []
    closed = view.closed(final_X, rows, request.horizon)
    if request.steps[0] == 0 and request.totals is None:
        first_X = rows_of(final_X, slice(rows[-1] + 1))
        first = _one_step(model, first_X, rows, request.quantiles)
        parts.append(first if closed is None else np.where(closed[:, :1], np.nan, first))
        request = request._replace(steps=request.steps[1:])
    if len(request.steps):
        covariates = covariates_ahead(fitted, view.layout, X, plan.known, rows, request.horizon)
        query = view.reader.rows(final_X, "continue")
        columns = view.forecast(Origins(query, rows, request.horizon, covariates, closed), request)
        parts.append(np.stack([columns[name] for name in (POINT, *request.quantiles)]))
    return FoldForecasts(np.concatenate(parts, axis=2), view.ignored.ravel(), closed)


def fold_densities(estimator: Any, X: Any, y: Any, train: Array, test: Array) -> Array:
    """Return the one-step log densities as (test row, series), or with a unit's outcomes joined."""
    later = slice(train[-1] + 1, test[-1] + 1)
    model, X = unwrap(_fitted(estimator, X, y, train), rows_of(X, later))
    found = log_densities_of(model, X, rows_of(y, later), "continue")
    return np.asarray(found[test - later.start].reshape(len(test), -1))


def _fitted(estimator: Any, X: Any, y: Any, train: Array) -> Any:
    window = slice(train[0], train[-1] + 1) if (np.diff(train) == 1).all() else train
    return clone(estimator).fit(rows_of(X, window), rows_of(y, window))


def _check_abilities(model: Any, request: ForecastRequest) -> None:
    if is_panel_estimator(model):
        return
    name = type(model).__name__
    if request.horizon > 1:
        raise TypeError(f"horizon > 1 needs a sktime_bin estimator, got {name}.")
    if request.totals is not None:
        raise TypeError(f"total= needs a sktime_bin estimator, got {name}.")
    if request.quantiles:
        raise TypeError(f"quantiles= needs an estimator that forecasts quantiles, got {name}.")


def _one_step(model: Any, X: Any, rows: Array, levels: tuple[float, ...]) -> Array:
    found = model.predict(X, history="continue")[None]
    if levels:
        found = np.concatenate([found, model.predict_quantiles(X, levels, history="continue")])
    return np.asarray(found[:, rows].reshape(len(found), len(rows), 1, -1))
