"""Out-of-sample forecasts over the folds of a time-ordered splitter."""

import copy
import time
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, check_cv

from .._core.view import ModelView, is_panel_estimator, steps_of, unwrap
from .._panel.factors import dummy_names
from .._panel.labels import Labelled, indexed_by_time, name_some, read, read_timed, with_values
from .._panel.layout import Layout
from .._panel.pairs import make_xy
from .._support.frames import is_other_frame
from .._support.limits import check_cells
from .._support.options import check_integer, check_optional_quantiles
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn
from ..baselines import NaiveForecaster
from ._result import BacktestResult

_Fold = tuple[Array, Array]  # The rows to train on and the rows to forecast from.

# Among many folds, the first compiles the kernels and the second shows what the others will cost.
_MANY_FOLDS = 8
_N_TIMED = 2
_UNTIMED_SECONDS = 1.0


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


def backtest(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cv: Any,
    horizon: int = 1,
    quantiles: Any = (),
    known: Any = None,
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
        Test rows must follow their training rows. An int means ``TimeSeriesSplit``, and sktime's
        splitters split the rows of ``X``. Where test folds overlap, the latest fit is used.
    horizon : int, default=1
        The forecast from row ``t`` is for ``y[t + horizon - 1]``. It reads the later values of
        covariates that are known in advance; the others stay as they are in ``X[t]``.
    quantiles : sequence of float, default=()
        Levels to forecast as well, for the result's ``coverage``, ``pinball`` and ``violations``.
    known : list of names or positions, optional
        The covariates that are known in advance. A labelled ``X`` remembers those given to
        ``make_xy`` as ``known``, so this is for plain arrays. ``[]`` means none.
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
    horizon = check_integer("horizon", horizon, 1)
    workers = Workers.checked(n_jobs, verbose)
    levels = pd.unique(check_optional_quantiles(quantiles))
    X, y = make_xy(X) if y is None else (X, y)
    actual = read_timed(y, "y")
    check_cells(quantiles=len(levels), targets=actual.values.size)
    X, y = _with_rows(X), _with_rows(y)
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} periods but y has {len(y)}. Build the pair with make_xy.")
    folds = _folds(cv, X, y, horizon)
    in_advance = np.array(False)
    if horizon > 1 and not isinstance(unwrap(estimator)[0], NaiveForecaster):
        X, in_advance = _known_in_advance(X, actual, known)
    plan = BacktestPlan(horizon, levels, in_advance)
    return _result(actual, folds, _run(estimator, X, y, folds, plan, workers), plan)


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


def _folds(cv: Any, X: Any, y: Any, horizon: int) -> list[_Fold]:
    """Return the folds in time order, without the rows whose target lies beyond the data."""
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
        if len(test := test[test + horizon <= len(X)]):
            folds.append((train, test))
    if not folds:
        raise ValueError(f"Too few periods: no test row has a target {horizon} periods ahead.")
    return sorted(folds, key=lambda fold: fold[0].max())


def _known_in_advance(X: Any, y: Labelled, known: Any) -> tuple[Any, Array]:
    """Return ``X`` with its covariates last, and which entries of its last axis may be read."""
    given = read_timed(X, "X")
    layout = Layout.of(given, y)
    if not layout.n_covariates:
        return X, np.array(False)
    aligned = layout.align_x(given)
    if known is not None:
        chosen = _chosen(known, layout)
    elif layout.timing is not None:
        chosen = np.array(layout.timing) != "past"
    else:
        chosen = np.zeros(layout.n_covariates, dtype=bool)
        _warn_held(layout.split_x(aligned)[1], layout)
    outcomes = np.zeros(layout.x_shape[-1] - layout.n_covariates, dtype=bool)
    return X if aligned.values is given.values else aligned.to_xarray(), np.append(outcomes, chosen)


def _chosen(known: Any, layout: Layout) -> Array:
    """Read ``known``. The name of a factor stands for all of its dummies."""
    names = layout.covariate_names
    chosen = np.zeros(len(names), dtype=bool)
    for key in [known] if isinstance(known, str | Integral) else known:
        if isinstance(key, str) and key in (layout.factors or {}):
            dummies = dummy_names(key, (layout.factors or {})[key])
            chosen |= [name in dummies for name in names]
        elif isinstance(key, str) and key in names:
            chosen[names.index(key)] = True
        elif isinstance(key, str) and (renamed := layout.renamed_from(key)):
            chosen[names.index(renamed[-1])] = True
        elif np.issubdtype(type(key), np.integer) and -len(names) <= int(key) < len(names):
            chosen[key] = True
        else:
            raise ValueError(
                f"known must list names or positions among the covariates {names}, got {key!r}."
            )
    return chosen


def _warn_held(covariates: Array, layout: Layout) -> None:
    varies = np.fmax.reduce(covariates) > np.fmin.reduce(covariates)
    if held := layout.covariates_where(varies.any(axis=(0, 1))):
        warn(
            f"X does not say whether the covariates {name_some(held)} are past or known in "
            "advance, so beyond one period they are held at their value at the forecast's origin. "
            "Pass backtest(known=[...]) with those that are known, or known=[] for none; or give "
            "make_xy labelled data or named covariates."
        )


def _run(
    estimator: Any, X: Any, y: Any, folds: list[_Fold], plan: BacktestPlan, workers: Workers
) -> list[FoldForecasts]:
    found = []
    seconds = _UNTIMED_SECONDS
    if len(folds) > _MANY_FOLDS and not workers.verbose:
        for fold in folds[:_N_TIMED]:
            started = time.perf_counter()
            found.append(_forecast_fold(estimator, X, y, *fold, plan))
            seconds = time.perf_counter() - started
    rest = folds[len(found) :]

    def arguments(i: int) -> tuple[Any, ...]:
        return estimator, X, y, *rest[i], plan

    return found + workers.each(_forecast_fold, arguments, len(rest), seconds, "backtest")


def _result(
    actual: Labelled, folds: list[_Fold], found: list[FoldForecasts], plan: BacktestPlan
) -> BacktestResult:
    """Label the forecasts by their targets. A later fold overwrites an earlier one."""
    origins = np.unique(np.concatenate([test for _, test in folds]))
    rows = origins + plan.horizon - 1
    outcomes = actual.values[rows]
    points = np.empty(outcomes.shape)
    quantiles = np.empty((len(plan.levels), *outcomes.shape))
    ignored = np.empty(outcomes.shape, dtype=bool)
    for (_, test), forecasts in zip(folds, found, strict=True):
        where = np.searchsorted(origins, test)
        points[where] = forecasts.point
        quantiles[:, where] = forecasts.quantiles
        ignored[where] = forecasts.ignored
    outcomes[ignored & ~np.isnan(outcomes)] = 0.0
    points[ignored] = 0.0
    quantiles[:, ignored] = 0.0

    times = pd.Index(rows) if actual.labels[0] is None else actual.labels[0][rows]
    kept = Labelled(outcomes, actual.dims, (times, *actual.labels[1:]), actual.name).to_xarray()
    labelled_quantiles = None
    if len(plan.levels):
        labelled_quantiles = kept.expand_dims(quantile=plan.levels).copy(data=quantiles)
    predictions = kept.copy(data=points)
    always_ignored = np.asarray(ignored.all(axis=0))
    return BacktestResult(predictions, kept, plan.horizon, labelled_quantiles, always_ignored)


def _forecast_fold(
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
    ignored = np.array(False)
    if is_panel_estimator(model):
        ignored = ModelView(model).ignored.reshape(shape[1:])
    return FoldForecasts(point.reshape(shape), quantiles.reshape(len(plan.levels), *shape), ignored)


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
    layout = ModelView(model).layout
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
        covariates = layout.covariates_in(_rows(rows, slice(origin - start, None)))
        points.append(model.forecast(plan.horizon, covariates=covariates)[-1])
        if len(plan.levels):
            found = model.forecast_quantiles(plan.horizon, plan.levels, covariates=covariates)
            quantiles.append(found[:, -1])
    return np.array(points), np.stack(quantiles, axis=1) if quantiles else np.empty(0)


def _as_seen_from(X: Any, origin: int, plan: BacktestPlan) -> Any:
    """Hold all that is not known in advance at its value in the row ``origin``."""
    values = read(X, "X").values.copy()
    values[origin:] = np.where(plan.known, values[origin:], values[origin])
    return with_values(X, values)


def _rows(data: Any, rows: Any) -> Any:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]
