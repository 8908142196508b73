"""Forecasts as a dated table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._panel.history import History
from .._panel.labels import is_xarray, name_some
from .._panel.layout import Layout
from .._panel.query import Origins
from .._paths.request import ForecastRequest
from .._support.frames import as_pandas
from .._support.limits import check_cells
from .._support.options import check_flag, check_integer, check_levels, check_number
from .._support.typing import Array
from .._support.warn import warn
from .ended_series import warn_of_ended_series
from .pipeline import PipelineView


def forecast(
    estimator: Any,
    horizon: int,
    *,
    quantiles: Any = (),
    shortfall: Any = (),
    link_probability: bool = False,
    confidence: float | None = None,
    total: Any = None,
    weights: Any = None,
    cumulative: bool = False,
    covariates: Any = None,
    dates: Any = None,
    n_paths: int | None = None,
) -> pd.DataFrame:
    """Forecast the next ``horizon`` periods as a table.

    Parameters
    ----------
    estimator : fitted panel estimator, Pipeline or search
        What forecasts.
    horizon : int
        How many periods to forecast, from the end of the history.
    quantiles : sequence of float, optional
        Probabilities of the forecast distribution, each of which gets a column.
    shortfall : sequence of float, optional
        Levels, each of which gets a column such as ``"shortfall_0.025"``: the mean outcome beyond
        that quantile. That is in the lower tail up to one half, and otherwise in the upper one.
    link_probability : bool, default=False
        For a network, add a column of this name. For a sum, it is that of any link in it.
    confidence : float, optional
        A level, such as 0.9, for the columns ``"lower"`` and ``"upper"``: an interval for the
        forecast itself, such as a probability of presence, from the error in the estimates. For
        the outcome, ask for ``quantiles``.
    total : True, axis name or list of names, optional
        Sum the series over these axes, or over all. Quantiles come from joint paths.
    weights : mapping, Series, DataFrame, DataArray or array-like, optional
        A factor for each series in a total, or for each label of one axis. Labels are matched, and
        each needs a weight; 0 leaves a series out.
    cumulative : bool, default=False
        Each row is the sum from the first period forecast.
    covariates : array-like, table or dict of them, optional
        As given to :func:`make_xy`, before any transformer. Dated ones are matched by date: a
        known covariate is read in the period forecast, and a past one in the period before.
        Undated ones have a row for each period that they act on. Covariates that are constant in
        time are remembered, and so is the last value of a past one.
    dates : sequence, optional
        The time of each future period, where the calendar cannot know it, as around a holiday.
    n_paths : int, optional
        How many paths to simulate where no formula is exact. By default, as many as the
        estimator's ``forecast_quantiles`` does.

    Returns
    -------
    DataFrame
        Indexed by future period and by series or total, with the column ``"forecast"`` and those
        asked for. The forecast of a sum is what that of a series is: a mean, or for a network the
        median. Periods without time labels are numbered on from the history. Units with a single
        variable are indexed by the unit alone. A unit, or the edges of a node, that a table's
        ``active`` declares closed are NaN, and enter no sum.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
    >>> table = sb.forecast(model, 2, quantiles=[0.1, 0.9])
    >>> list(table.columns), str(table.index[0].date())
    (['forecast', 0.1, 0.9], '1985-01-01')
    >>> year = sb.forecast(model, 4, shortfall=[0.05], cumulative=True).iloc[-1]
    >>> year.round(0).to_dict()
    {'forecast': 4.0, 'shortfall_0.05': -2.0}
    """
    pipeline = PipelineView(estimator)
    horizon = check_integer("horizon", horizon, 1)
    request = ForecastRequest.checked(
        np.arange(horizon), quantiles, total, weights, cumulative, n_paths, pipeline.layout
    )._replace(
        shortfall=check_levels("shortfall", shortfall),
        link_probability=check_flag("link_probability", link_probability),
        confidence=None if confidence is None else check_number("confidence", confidence, 0, 1),
    )
    if request.link_probability and not pipeline.forecasts_links:
        raise TypeError(
            f"link_probability needs a CensoredNetworkAR, got {type(pipeline.model).__name__}."
        )
    layout = pipeline.input_layout
    check_cells(horizon=horizon, series=int(np.prod(layout.shape)), columns=len(request.names))
    times = None if dates is None else _future_times(dates, horizon, pipeline.history)
    future, acting = pipeline.future_covariates(horizon, covariates, times)
    if pipeline.forecasts_unseen_units:
        _warn_of_unknown_units(covariates, layout)
    query = pipeline.future(horizon, acting)._replace(times=future.labels, closed=future.closed)
    columns = pipeline.forecast(Origins.of_future(query), request)
    if request.totals is not None:
        warn_of_ended_series(pipeline, request.totals)
    result = pipeline.layout if request.totals is None else request.totals.layout
    table = {name: column.ravel() for name, column in columns.items()}
    return pd.DataFrame(table, index=_index(future.labels(), result))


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
        pd.RangeIndex(length) if index is None else index
        for index, length in zip(layout.indexes, layout.shape, strict=True)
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
        codes += [level_codes[where] for level_codes in keys.codes]
        names += keys.names
    return pd.MultiIndex(levels, codes, names=names)


def _warn_of_unknown_units(covariates: Any, layout: Layout) -> None:
    """Warn of the units that ``covariates`` name by the panel's keys, and the model lacks."""
    if not layout.n_unit_axes or layout.dims[0] is None or layout.labels[0] is None:
        return
    known = set(layout.labels[0])
    keys = layout.unit_keys or layout.dims[:1]
    named = dict.fromkeys(_units_in(covariates, list(keys)))
    if 0 < len(unknown := [unit for unit in named if unit not in known]) < len(named):
        warn(
            f"The history lacks the units {name_some(unknown)} of covariates, so they get no "
            "forecast. To forecast a unit that was never observed, give it blank outcomes in the "
            "panel."
        )


def _units_in(data: Any, keys: list[Any]) -> Iterator[Any]:
    """Yield the labels under these keys, as tuples if there are several."""
    data = as_pandas(data)
    tables = []
    if isinstance(data, Mapping):
        for part in data.values():
            yield from _units_in(part, keys)
    elif is_xarray(data):
        tables = [data.get_index(dim).to_frame() for dim in data.dims]
    elif isinstance(data, pd.DataFrame | pd.Series):
        tables = [axis.to_frame() for axis in data.axes]
        if isinstance(data, pd.DataFrame):
            tables.append(data)
    for table in tables:
        if set(keys) <= set(table.columns):
            yield from table[keys].drop_duplicates().set_index(keys).index
