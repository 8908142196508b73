"""Forecasts as a dated table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.view import unwrap
from .._panel.future import future_covariates
from .._panel.history import History
from .._panel.labels import is_xarray, name_some
from .._panel.layout import Layout
from .._support.frames import as_pandas
from .._support.limits import check_cells
from .._support.options import check_integer, check_optional_quantiles
from .._support.typing import Array
from .._support.warn import warn
from .pipeline import PipelineView


def forecast(
    estimator: Any, horizon: int, *, quantiles: Any = (), covariates: Any = None, dates: Any = None
) -> pd.DataFrame:
    """Forecast the next ``horizon`` periods as a table.

    Parameters
    ----------
    estimator : fitted panel estimator, Pipeline or search
    horizon : int
    quantiles : sequence of float, optional
        Probabilities of the forecast distribution, each of which gets a column.
    covariates : array-like, table or dict of them, optional
        As given to :func:`make_xy`, before any transformer. Dated ones are matched by date: a
        known covariate is read in the period forecast, and a past one in the period before.
        Undated ones have a row for each period that they act on. Covariates that are constant in
        time are remembered, and so is the last value of a past one.
    dates : sequence, optional
        The time of each future period, where the calendar cannot know it, as around a holiday.

    Returns
    -------
    DataFrame
        Indexed by future period and series, with the column ``"forecast"`` and one for each
        quantile. Periods without time labels are numbered on from the history. Units with a single
        variable are indexed by the unit alone. The edges of a node that ``from_edges(active=...)``
        declares closed are NaN.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
    >>> table = sb.forecast(model, 2, quantiles=[0.1, 0.9])
    >>> list(table.columns), str(table.index[0].date())
    (['forecast', 0.1, 0.9], '1985-01-01')
    """
    pipeline = PipelineView(estimator)
    horizon = check_integer("horizon", horizon, 1)
    levels = check_optional_quantiles(quantiles)
    layout = pipeline.input_layout
    check_cells(horizon=horizon, series=int(np.prod(layout.shape)), columns=1 + len(levels))
    history = pipeline.history
    times = None if dates is None else _future_times(dates, horizon, history)
    future = future_covariates(
        layout, history, pipeline.input_stored, covariates, horizon, by_timing=True, dates=times
    )
    acting = None
    if pipeline.layout.n_covariates:
        X = layout.join_x(np.zeros((horizon, *layout.grid)), future.values, None)
        acting = pipeline.layout.covariates_in(unwrap(estimator, X.public())[1])
    model = pipeline.model
    if model._forecasts_unseen_units:
        _warn_of_unknown_units(covariates, layout)
    columns: dict[Any, Array] = {"forecast": np.ravel(model.forecast(horizon, covariates=acting))}
    if len(levels):
        bands = model.forecast_quantiles(horizon, levels, covariates=acting)
        columns |= {float(level): band.ravel() for level, band in zip(levels, bands, strict=True)}
    if future.closed is not None:
        columns = {
            name: np.where(future.closed.ravel(), np.nan, own) for name, own in columns.items()
        }
    return pd.DataFrame(columns, index=_index(future.labels(), pipeline.layout))


def _future_times(dates: Any, horizon: int, history: History | None) -> Array:
    labels = pd.Index(np.atleast_1d(dates) if np.ndim(dates) == 0 else as_pandas(dates))
    if len(labels) != horizon:
        raise ValueError(f"dates has {len(labels)} entries, but the horizon is {horizon}.")
    if history is None or history.times is None:
        raise ValueError("dates= needs a model whose history has time labels.")
    times = history.clock.read(labels)
    follows = times is not None and history.dated_like(times)
    if times is None or not follows or (times.dtype.kind != "U" and times[0] <= history.times[-1]):
        raise ValueError(
            f"dates must rise from the end of the history, {history.end}, and be of its kind, "
            f"got {name_some(labels, 3)}."
        )
    return times


def _index(times: pd.Index, layout: Layout) -> pd.Index:
    times = times.rename("time") if times.name is None else times
    n_axes = 1 if layout.shape[1:] == (1,) else len(layout.shape)
    if not n_axes:
        return times
    labels = [
        pd.RangeIndex(length) if own is None else own
        for own, length in zip(layout.indexes, layout.shape, strict=True)
    ]
    axes = [times, *labels[:n_axes]]
    cells = np.indices([len(axis) for axis in axes], dtype=np.int32).reshape(len(axes), -1)
    levels, codes, names = [], [], []
    for axis, name, where in zip(axes, [times.name, *layout.axis_names], cells, strict=False):
        # Units with several keys get a level for each.
        keys = axis
        if not isinstance(keys, pd.MultiIndex):
            keys = pd.MultiIndex.from_arrays([axis], names=[name])
        levels += keys.levels
        codes += [own[where] for own in keys.codes]
        names += keys.names
    return pd.MultiIndex(levels, codes, names=names)


def _warn_of_unknown_units(covariates: Any, layout: Layout) -> None:
    """Warn of the units that ``covariates`` name under the unit axis' name, and the model lacks."""
    if not layout.n_unit_axes or layout.dims[0] is None or layout.labels[0] is None:
        return
    known = set(layout.labels[0])
    named = dict.fromkeys(_labels_under(layout.dims[0], covariates))
    if 0 < len(unknown := [unit for unit in named if unit not in known]) < len(named):
        warn(
            f"The history lacks the units {name_some(unknown)} of covariates, so they get no "
            "forecast. To forecast a unit that was never observed, give it blank outcomes in the "
            "panel."
        )


def _labels_under(name: Any, data: Any) -> Iterator[Any]:
    data = as_pandas(data)
    if isinstance(data, Mapping):
        for part in data.values():
            yield from _labels_under(name, part)
    elif is_xarray(data) and name in data.indexes:
        yield from data.indexes[name]
    elif isinstance(data, pd.DataFrame) and name in data.columns:
        yield from data[name].unique()
    elif isinstance(data, pd.DataFrame | pd.Series):
        for axis in data.axes:
            yield from axis.unique(name) if name in axis.names else ()
