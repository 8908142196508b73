"""Out-of-sample forecasts over the folds of a time-ordered splitter."""

import copy
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, check_cv

from .._core.composite import unwrap
from .._core.estimator import PanelEstimator
from .._panel.layout import read_timed
from .._panel.pairs import make_xy
from .._panel.timeline import observed_mean
from .._support.options import check_integer
from .._support.parallel import Workers
from .._support.saving import public_in
from .._support.typing import Array

if TYPE_CHECKING:
    import xarray as xr


@public_in("sktime_bin.model_selection")
@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """Forecasts and outcomes, as DataArrays labelled by the period that was forecast."""

    predictions: "xr.DataArray"
    actual: "xr.DataArray"
    horizon: int = 1

    @property
    def errors(self) -> "xr.DataArray":
        """``actual - predictions``."""
        return self.actual.copy(data=self.actual.values - self.predictions.values).rename("error")

    @property
    def mae(self) -> float:
        """The mean absolute error over all observed cells."""
        return float(observed_mean(np.abs(self.errors.values).ravel()))

    @property
    def rmse(self) -> float:
        """The root mean squared error over all observed cells."""
        return float(np.sqrt(observed_mean(self.errors.values.ravel() ** 2)))

    @property
    def r_abs(self) -> float:
        """Each series' mean absolute error, summed over the series (Bykhovskaya's equation 13)."""
        return float(np.nansum(observed_mean(np.abs(self.errors.values))))

    def by_series(self) -> pd.DataFrame:
        """Return a row of error measures for each series."""
        errors = self.errors
        axes = [errors.get_index(dim) for dim in errors.dims[1:]] or [
            pd.Index(["y"], name="series")
        ]
        index = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
        return _measures(errors.values.reshape(len(errors), -1), index)

    def by_period(self) -> pd.DataFrame:
        """Return a row of error measures for each period."""
        errors = self.errors
        return _measures(errors.values.reshape(len(errors), -1).T, errors.get_index(errors.dims[0]))

    def __repr__(self) -> str:
        return (
            f"BacktestResult(shape={self.actual.shape}, horizon={self.horizon}, "
            f"mae={self.mae:.6g}, rmse={self.rmse:.6g}, r_abs={self.r_abs:.6g})"
        )


def _measures(errors: Array, index: pd.Index) -> pd.DataFrame:
    count, mae = (~np.isnan(errors)).sum(axis=0), observed_mean(np.abs(errors))
    columns = {
        "mae": mae,
        "rmse": np.sqrt(observed_mean(errors**2)),
        "mean_error": observed_mean(errors),
    }
    return pd.DataFrame(
        columns | {"total_absolute_error": mae * count, "n_obs": count}, index=index
    )


def backtest(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cv: Any,
    horizon: int = 1,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> BacktestResult:
    """Refit on each training window and forecast from every row of its test fold.

    This is ``cross_val_predict`` for time series: the folds need not cover all rows.

    Parameters
    ----------
    estimator : panel estimator, Pipeline or search
    X, y : array-like
        A pair from :func:`~sktime_bin.make_xy`, or a panel with ``y=None``.
    cv : splitter, iterable of splits, or int
        Test rows must follow their training rows. An int means ``TimeSeriesSplit``. Where test
        folds overlap, the latest fit is used.
    horizon : int, default=1
        The forecast from row ``t`` is for ``y[t + horizon - 1]``. Beyond one period it is given
        the covariates that were later observed.
    n_jobs : int, optional
        Workers over folds.
    verbose : bool, default=False
        Show a progress bar.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> from sktime_bin.model_selection import RollingWindowSplit, backtest
    >>> result = backtest(NaiveForecaster(), [1, 2, 4, 7, 11], cv=RollingWindowSplit(2))
    >>> result.errors.values.tolist(), result.r_abs
    ([3.0, 4.0], 3.5)
    """
    horizon, workers = check_integer("horizon", horizon, 1), Workers.checked(n_jobs, verbose)
    X, y = make_xy(X) if y is None else (X, y)
    actual = read_timed(y, "y")
    X, y = (data if hasattr(data, "shape") else np.asarray(data) for data in (X, y))
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} periods but y has {len(y)}. Build the pair with make_xy.")
    folds = _folds(cv, X, y, horizon)

    def arguments(i: int) -> tuple[Any, ...]:
        return estimator, X, y, *folds[i], horizon

    # The first fold compiles the kernels; the second shows what the others will cost.
    found, seconds = [], 0.0
    for i in range(min(2, len(folds)) if len(folds) > 8 and not verbose else 0):
        started = time.perf_counter()
        found.append(_forecast_fold(*arguments(i)))
        seconds = time.perf_counter() - started
    done = len(found)
    found += workers.each(
        _forecast_fold, lambda i: arguments(done + i), len(folds) - done, seconds or 1.0, "backtest"
    )

    predictions = np.empty(actual.values.shape)
    for (_, test), forecasts in zip(folds, found, strict=True):
        predictions[test + horizon - 1] = forecasts
    rows = np.unique(np.concatenate([test for _, test in folds])) + horizon - 1
    times = pd.Index(rows) if actual.labels[0] is None else actual.labels[0][rows]
    kept = actual._replace(values=actual.values[rows], labels=(times, *actual.labels[1:]))
    return BacktestResult(
        kept._replace(values=predictions[rows]).to_xarray(), kept.to_xarray(), horizon
    )


def _folds(cv: Any, X: Any, y: Any, horizon: int) -> list[tuple[Array, Array]]:
    """Return the folds in time order, without the rows whose target lies beyond the data."""
    splitter = TimeSeriesSplit(cv) if isinstance(cv, int) else check_cv(cv)
    folds = []
    for train, test in splitter.split(X, y):
        train, test = np.arange(len(X))[train], np.sort(np.arange(len(X))[test])
        if not (len(train) and len(test)) or train.max() >= test.min():
            raise ValueError(
                "A backtest must test on rows after those it trains on. Use RollingWindowSplit or "
                "TimeSeriesSplit as cv."
            )
        if len(test := test[test + horizon <= len(X)]):
            folds.append((train, test))
    if not folds:
        raise ValueError(f"Too few periods: no test row has a target {horizon} periods ahead.")
    return sorted(folds, key=lambda fold: fold[0].max())


def _rows(data: Any, rows: Any) -> Any:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def _forecast_fold(
    estimator: Any, X: Any, y: Any, train: Array, test: Array, horizon: int
) -> Array:
    """Rows between the training window and the test fold serve as history."""
    window = slice(train[0], train[-1] + 1) if (np.diff(train) == 1).all() else train
    fitted = clone(estimator).fit(_rows(X, window), _rows(y, window))
    later = slice(train[-1] + 1, test[-1] + horizon)
    model, known = unwrap(fitted, _rows(X, later))
    origins = test - later.start
    if not isinstance(model, PanelEstimator):
        if horizon > 1:
            raise TypeError(
                f"horizon > 1 needs a sktime_bin estimator, got {type(model).__name__}."
            )
        return np.asarray(model.predict(known))[origins]
    if horizon == 1:
        return model.predict(known, history="continue")[origins]
    layout, targets, forecasts = model._layout, _rows(y, later), []
    covariates = layout.align_x(read_timed(known, "X")).values[..., -layout.n_covariates :]
    for origin in origins:
        current: Any = copy.copy(model)
        if origin:
            current.update(
                _rows(known, slice(origin)), _rows(targets, slice(origin)), history="continue"
            )
        ahead = covariates[origin : origin + horizon] if layout.n_covariates else None
        forecasts.append(current.forecast(horizon, covariates=ahead)[-1])
    return np.array(forecasts)
