"""Out-of-sample forecasts over the folds of a time-ordered splitter."""

import copy
import time
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, check_cv

from .._core.view import unwrap
from .._panel.labels import Labelled, indexed_by_time, read_timed
from .._panel.layout import Layout
from .._panel.pairs import make_xy
from .._paths.request import ForecastRequest
from .._support.frames import is_other_frame
from .._support.limits import check_cells
from .._support.options import check_integer
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn
from ..baselines import NaiveForecaster
from ..exceptions import DataWarning
from ._covariates import known_in_advance
from ._fold import BacktestPlan, FoldForecasts, fold_densities, forecast_fold
from ._result import BacktestResult

_Fold = tuple[Array, Array]  # The rows to train on and the rows to forecast from.

# Among many folds, the first compiles the kernels and the second shows what the others will cost.
_MANY_FOLDS = 8
_N_TIMED = 2
_UNTIMED_SECONDS = 1.0


def backtest(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cv: Any,
    horizon: Any = 1,
    quantiles: Any = (),
    total: Any = None,
    weights: Any = None,
    cumulative: bool = False,
    known: Any = None,
    n_paths: int | None = None,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> Any:
    """Refit on each training window and forecast from every row of its test fold.

    This is ``cross_val_predict`` for time series: the folds need not cover all rows.

    Parameters
    ----------
    estimator : panel estimator, Pipeline or search
        It is cloned for each fold.
    X, y : array-like
        A pair from :func:`~sktime_bin.make_xy`, or a panel with ``y=None``.
    cv : splitter, iterable of splits, or int
        Test rows must follow their training rows. An int means ``TimeSeriesSplit``, and sktime's
        splitters split the rows of ``X``. Where test folds overlap, the latest fit is used.
    horizon : int or list of int, default=1
        The forecast from row ``t`` is for ``y[t + horizon - 1]``. It reads the later values of
        covariates that are known in advance; the others stay as they are in ``X[t]``. Several
        horizons share one fit a fold, and one set of paths.
    quantiles : sequence of float, default=()
        Levels to forecast as well, for the result's ``coverage``, ``pinball`` and ``violations``.
    total : True, axis name or list of names, optional
        Forecast sums over these axes, and compare them with the same sums of the outcomes. A sum
        is missing where any of its outcomes is.
    weights : mapping, Series, DataFrame, DataArray or array-like, optional
        A factor for each series in a total, as in :func:`~sktime_bin.forecast`.
    cumulative : bool, default=False
        Forecast the sum of the periods up to the horizon.
    known : list of names or positions, optional
        The covariates that are known in advance. A labelled ``X`` remembers those given to
        ``make_xy`` as ``known``, so this is for plain arrays. ``[]`` means none.
    n_paths : int, optional
        The paths from each origin, as in :func:`~sktime_bin.forecast`.
    n_jobs : int, optional
        Workers over folds.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    BacktestResult or dict
        For a list of horizons, a dict from each to its result.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> from sktime_bin.model_selection import RollingWindowSplit, backtest
    >>> result = backtest(NaiveForecaster(), [1, 2, 4, 7, 11], cv=RollingWindowSplit(2))
    >>> result.errors.values.tolist(), result.r_abs
    ([3.0, 4.0], 3.5)
    """
    horizons = _horizons(horizon)
    workers = Workers.checked(n_jobs, verbose)
    X, y = make_xy(X) if y is None else (X, y)
    actual = read_timed(y, "y")
    X, y = _with_rows(X), _with_rows(y)
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} periods but y has {len(y)}. Build the pair with make_xy.")
    layout = Layout.plain((), 0) if total is None else Layout.of(read_timed(X, "X"), actual)
    steps = np.sort(horizons) - 1
    request = ForecastRequest.checked(steps, quantiles, total, weights, cumulative, n_paths, layout)
    check_cells(quantiles=len(request.quantiles), horizons=len(steps), targets=actual.values.size)
    folds = _folds(cv, X, y, horizons)
    in_advance = np.array(False)
    if request.horizon > 1 and not isinstance(unwrap(estimator)[0], NaiveForecaster):
        X, in_advance = known_in_advance(X, actual, known)
    plan = BacktestPlan(request, in_advance)
    found = _run(estimator, X, y, folds, plan, workers)
    results = {ahead: _result(actual, folds, found, request, ahead) for ahead in horizons}
    if 1 in results and request.totals is None:
        inputs = clone(estimator), copy.deepcopy(X), copy.deepcopy(y)
        vars(results[1])["_log_density"] = partial(_densities, *inputs, folds, workers)
    return results if np.iterable(horizon) else results[horizons[0]]


def _horizons(horizon: Any) -> list[int]:
    given = horizon if np.iterable(horizon) and not isinstance(horizon, str) else [horizon]
    horizons = list(dict.fromkeys(check_integer("horizon", ahead, 1) for ahead in given))
    if not horizons:
        raise ValueError("horizon is empty: give at least one.")
    return horizons


def _with_rows(data: Any) -> Any:
    """Return data whose rows can be counted and taken."""
    if is_other_frame(data):
        return indexed_by_time(data)
    return data if hasattr(data, "shape") else np.asarray(data)


def _splits(cv: Any, X: Any, y: Any) -> Iterable[_Fold]:
    if isinstance(cv, Integral):
        return TimeSeriesSplit(int(cv)).split(X, y)
    if hasattr(cv, "split_loc"):  # sktime's splitters take the index of one series.
        return cv.split(pd.RangeIndex(len(X)))
    return check_cv(cv).split(X, y)


def _folds(cv: Any, X: Any, y: Any, horizons: list[int]) -> list[_Fold]:
    """Return the folds in time order, without the rows whose targets all lie beyond the data."""
    rows = np.arange(len(X))
    folds = []
    for train, test in _splits(cv, X, y):
        train = rows[train]
        test = np.sort(rows[test])
        if not (len(train) and len(test)) or train.max() >= test.min():
            raise ValueError(
                "A backtest must test on rows after those it trains on. Use RollingWindowSplit or "
                "TimeSeriesSplit as cv."
            )
        if len(test := test[test + min(horizons) <= len(X)]):
            folds.append((train, test))
    longest = max(horizons)
    if not any(test[0] + longest <= len(X) for _, test in folds):
        raise ValueError(f"Too few periods: no test row has a target {longest} periods ahead.")
    return sorted(folds, key=lambda fold: fold[0].max())


def _run(
    estimator: Any, X: Any, y: Any, folds: list[_Fold], plan: BacktestPlan, workers: Workers
) -> list[FoldForecasts]:
    found = []
    seconds = _UNTIMED_SECONDS
    if len(folds) > _MANY_FOLDS and not workers.verbose:
        for fold in folds[:_N_TIMED]:
            started = time.perf_counter()
            found.append(forecast_fold(estimator, X, y, *fold, plan))
            seconds = time.perf_counter() - started
    rest = folds[len(found) :]

    def arguments(i: int) -> tuple[Any, ...]:
        return estimator, X, y, *rest[i], plan

    return found + workers.each(forecast_fold, arguments, len(rest), seconds, "backtest")


def _latest_forecasts(folds: list[_Fold], last_row: int) -> tuple[Array, Array]:
    """Return the distinct test rows up to ``last_row``, and where among all each last occurs."""
    tests = np.concatenate([test for _, test in folds])
    rows, from_end = np.unique(tests[::-1], return_index=True)
    return rows[rows <= last_row], (len(tests) - 1 - from_end)[rows <= last_row]


def _densities(estimator: Any, X: Any, y: Any, folds: list[_Fold], workers: Workers) -> Array:
    """Fit the folds again, and return their one-step log densities.

    This is done on demand, as computing them with the forecasts could treble a backtest's time.
    """

    def arguments(i: int) -> tuple[Any, ...]:
        return estimator, X, y, *folds[i]

    found = workers.each(fold_densities, arguments, len(folds), _UNTIMED_SECONDS, "densities")
    if len({densities.shape[1] for densities in found}) > 1:
        raise ValueError("Some folds chose a model of single series and others a joint one.")
    return np.asarray(np.concatenate(found)[_latest_forecasts(folds, len(X))[1]])


def _result(
    actual: Labelled,
    folds: list[_Fold],
    found: list[FoldForecasts],
    request: ForecastRequest,
    horizon: int,
) -> BacktestResult:
    """Label one horizon's forecasts by their targets."""
    origins, latest = _latest_forecasts(folds, len(actual.values) - horizon)
    step = int(request.steps.searchsorted(horizon - 1))
    values = np.concatenate([fold.values[:, :, step] for fold in found], axis=1)[:, latest]
    fold_of = np.repeat(np.arange(len(folds)), [len(test) for _, test in folds])
    ignored = np.array([fold.ignored for fold in found])[fold_of[latest]]
    closed = None
    if any(fold.closed is not None for fold in found):
        shapes = [(len(test), request.horizon, ignored.shape[1]) for _, test in folds]
        parts = [
            np.zeros(shape, dtype=bool) if fold.closed is None else fold.closed
            for fold, shape in zip(found, shapes, strict=True)
        ]
        closed = np.concatenate(parts)[latest]
    outcomes = _outcomes(actual.values, origins, horizon, request, ignored, closed)

    dims, labels, shape = actual.dims[1:], actual.labels[1:], actual.values.shape[1:]
    if request.totals is None:
        values[:, ignored] = 0.0
        always_ignored: Array | None = np.reshape(ignored.all(axis=0), shape)
    else:
        layout = request.totals.layout
        dims, labels, shape = layout.dims, tuple(layout.indexes), layout.shape
        always_ignored = None
    rows = origins + horizon - 1
    times = pd.Index(rows) if actual.labels[0] is None else actual.labels[0][rows]
    outcomes = outcomes.reshape(len(rows), *shape)
    kept = Labelled(outcomes, (actual.dims[0], *dims), (times, *labels), actual.name).to_xarray()
    values = values.reshape(len(values), *outcomes.shape)
    quantiles = None
    if request.quantiles:
        quantiles = kept.expand_dims(quantile=list(request.quantiles)).copy(data=values[1:])
    predictions = kept.copy(data=values[0])
    return BacktestResult(predictions, kept, horizon, quantiles, always_ignored)


def _outcomes(
    y: Array,
    origins: Array,
    horizon: int,
    request: ForecastRequest,
    ignored: Array,
    closed: Array | None,
) -> Array:
    """Return what happened, as (origin, series or total), summed as the forecasts are."""
    y = y.reshape(len(y), -1)
    outcomes = np.zeros((len(origins), y.shape[1]))
    for step in range(0 if request.cumulative else horizon - 1, horizon):
        observed = y[origins + step]
        outcomes += observed if closed is None else np.where(closed[:, step], 0.0, observed)
    is_closed = None if closed is None else closed[:, horizon - 1]
    if request.totals is None:
        outcomes[ignored & ~np.isnan(outcomes)] = 0.0
    else:
        totals = request.totals.without(np.asarray(ignored.all(axis=0)))
        outcomes = totals.of(np.where(ignored, 0.0, outcomes))
        is_closed = None if is_closed is None else totals.closed(is_closed)
        if np.isnan(outcomes).all():
            warn(
                "Every total has a missing outcome, so none can be compared with its forecast. "
                "Give the series with gaps a weight of 0.",
                DataWarning,
            )
    return outcomes if is_closed is None else np.where(is_closed, np.nan, outcomes)
