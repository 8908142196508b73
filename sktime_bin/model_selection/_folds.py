"""One fold of a backtest: a fit, then forecasts that read nothing from after their origin."""

import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._core.composite import steps_of, unwrap
from .._core.protocol import Fitted, is_panel_estimator
from .._panel.labels import is_xarray, read
from .._panel.layout import read_timed
from .._support.typing import Array


class BacktestPlan(NamedTuple):
    """What every fold forecasts."""

    horizon: int
    levels: Array  # Of the quantiles; may be empty.
    known: Array  # Booleans that broadcast to one row of X: its entries known in advance.


class FoldForecasts(NamedTuple):
    """Forecasts from each test row, in the shape of ``y``."""

    point: Array
    quantiles: Array  # (level, row, ...)
    ignored: Array  # In the shape of a period: the series that count as predicted exactly.


def forecast_fold(
    estimator: Any, X: Any, y: Any, train: Array, test: Array, plan: BacktestPlan
) -> FoldForecasts:
    """Fit on the rows ``train``. Those between them and a test row serve as its history."""
    window = slice(train[0], train[-1] + 1) if (np.diff(train) == 1).all() else train
    fitted = clone(estimator).fit(_rows(X, window), _rows(y, window))
    model, _ = unwrap(fitted)
    _check_abilities(model, plan)
    later = slice(train[-1] + 1, test[-1] + plan.horizon)
    origins = test - later.start
    if plan.horizon == 1:
        point, quantiles = _one_step(fitted, _rows(X, later), origins, plan.levels)
    else:
        point, quantiles = _many_steps(fitted, _rows(X, later), _rows(y, later), origins, plan)
    shape = (len(test), *y.shape[1:])
    return FoldForecasts(
        point.reshape(shape), quantiles.reshape(len(plan.levels), *shape), _ignored(model, shape)
    )


def _check_abilities(model: Any, plan: BacktestPlan) -> None:
    name = type(model).__name__
    if plan.horizon > 1 and not is_panel_estimator(model):
        raise TypeError(f"horizon > 1 needs a sktime_bin estimator, got {name}.")
    if len(plan.levels) and not (is_panel_estimator(model) and hasattr(model, "predict_quantiles")):
        raise TypeError(f"quantiles= needs an estimator that forecasts quantiles, got {name}.")


def _one_step(fitted: Any, X: Any, origins: Array, levels: Array) -> tuple[Array, Array]:
    model, X = unwrap(fitted, X)
    if not is_panel_estimator(model):
        return np.asarray(model.predict(X))[origins], np.empty(0)
    point = model.predict(X, history="continue")[origins]
    if not len(levels):
        return point, np.empty(0)
    return point, model.predict_quantiles(X, levels, history="continue")[:, origins]


def _many_steps(
    fitted: Any, X: Any, y: Any, origins: Array, plan: BacktestPlan
) -> tuple[Array, Array]:
    transformers, model = steps_of(fitted)
    model = copy.copy(model)
    layout = Fitted(model).layout
    points = []
    quantiles = []
    n_remembered = 0
    for origin in origins:
        # Transformers may mix the columns and look back along the rows, so they come after the
        # later values are hidden, and get all the rows. Otherwise the new ones are enough.
        start = 0 if transformers else n_remembered
        rows = _as_seen_from(_rows(X, slice(start, origin + plan.horizon)), origin - start, plan)
        _, rows = unwrap(fitted, rows)
        if origin > n_remembered:
            new = _rows(rows, slice(n_remembered - start, origin - start))
            model.update(new, _rows(y, slice(n_remembered, origin)), history="continue")
            n_remembered = origin
        covariates = None
        if layout.n_covariates:
            ahead = layout.align_x(read_timed(_rows(rows, slice(origin - start, None)), "X"))
            covariates = ahead.values[..., -layout.n_covariates :]
        points.append(model.forecast(plan.horizon, covariates=covariates)[-1])
        if len(plan.levels):
            found = model.forecast_quantiles(plan.horizon, plan.levels, covariates=covariates)
            quantiles.append(found[:, -1])
    return np.array(points), np.stack(quantiles, axis=1) if quantiles else np.empty(0)


def _as_seen_from(X: Any, origin: int, plan: BacktestPlan) -> Any:
    """Hold all that is not known in advance at its value in the row ``origin``."""
    given = read(X, "X")
    values = given.values.copy()
    values[origin:] = np.where(plan.known, values[origin:], values[origin])
    if is_xarray(X):
        return X.copy(data=values)
    if hasattr(X, "iloc"):
        held = X.astype(float)
        held.iloc[:] = values
        return held
    return given._replace(values=values).to_xarray() if given.has_labels else values


def _ignored(model: Any, shape: tuple[int, ...]) -> Array:
    if not is_panel_estimator(model):
        return np.zeros(shape[1:], dtype=bool)
    view = Fitted(model)
    return np.asarray(view.scored(np.ones((1, *view.layout.grid))) != 1).reshape(shape[1:])


def _rows(data: Any, rows: Any) -> Any:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]
