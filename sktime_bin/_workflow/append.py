"""Adding periods, given alone, to the history of an estimator, pipeline or search."""

from typing import Any

import numpy as np

from .._core.protocol import Fitted
from .._panel.activity import Activity
from .._panel.history import History
from .._panel.insertion import Insertion, insert_periods
from .._panel.labels import Labelled, align, name_some
from .._panel.layout import Layout
from .._panel.pairs import read_panel
from .._panel.timeline import differs
from .._support.options import check_flag
from .._support.typing import Array
from .new_covariates import with_covariates
from .pipeline import PipelineView


def append(
    estimator: Any, panel: Any, *, past: Any = None, known: Any = None, revise: bool = False
) -> Any:
    """Add new periods and late values to the history, and keep the parameters.

    Parameters
    ----------
    estimator : fitted panel estimator, Pipeline or search
    panel : array-like
        One or more periods. Labels are matched: the edges of an absent node are 0, any other
        absent series is missing, and a skipped period is a gap. A panel from ``from_long`` gives
        its ``absent`` and ``fill_value`` to the series that it lacks. In a period that the history
        holds, a value stored as missing is filled in. Without time labels, the periods directly
        follow the history. A model whose series share their parameters takes new ones.
    past, known : array-like, table or dict of them, optional
        The covariates of those periods, as given to :func:`make_xy`. Those that are constant in
        time are remembered.
    revise : bool, default=False
        Replace the values and covariates that have changed. Otherwise a changed value is an error.

    Returns
    -------
    The estimator, changed in place. If the call fails it is left as it was. ``summary`` and
    ``bootstrap`` still describe the data as they were fitted.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> gnp = sb.datasets.load_gnp().data
    >>> model = sb.append(sb.MarkovSwitchingAR().fit(gnp[:-1]), gnp[-1:])
    >>> str(sb.forecast(model, 1).index[0].date())
    '1985-01-01'
    """
    pipeline = PipelineView(estimator)
    fitted = pipeline.fitted
    revise = check_flag("revise", revise)
    if fitted.history is None:
        raise ValueError("This model was built by from_params and has no history: call update.")
    data = _read(panel, fitted.layout)
    own = fitted.layout.with_series_of(data, fitted.open_axes)
    layout = fitted.layout.with_series_added(own, fitted.open_axes)
    history = fitted.history.with_series(layout.series_in(fitted.layout))
    insertion = insert_periods(history, data.labels[0], len(data.values))
    history = _with_outcomes(insertion, data, layout, fitted.absent_value, revise)
    if layout is not fitted.layout:
        history = _with_past_of_new_series(history, insertion.periods, data, layout, fitted)
    fitted.check_outcomes(layout.labelled(history.timeline.values[insertion.periods], data))
    given = {"past": past, "known": known}
    pipeline.remember(layout, *with_covariates(pipeline, insertion, history, layout, given, revise))
    return estimator


def _read(panel: Any, layout: Layout) -> Labelled:
    data = read_panel(panel, fewest_periods=1)
    if len(layout.shape) == 2 and layout.shape[1] == 1 and data.values.ndim == 2:
        values = data.values[..., None]
        data = data._replace(values=values, dims=(*data.dims, None), labels=(*data.labels, None))
    if data.values.ndim != 1 + len(layout.shape):
        raise _wrong_shape(data, layout)
    return align(data, layout.dims, (), "panel")


def _with_outcomes(
    insertion: Insertion, data: Labelled, layout: Layout, absent: float, revise: bool
) -> History:
    history, periods, _ = insertion
    held = history.timeline.values[periods]
    given, is_mentioned = _on_layout(data, layout)
    # A series that the panel lacks says nothing of a period that was recorded before.
    was_blank = np.isnan(held).all(axis=(1, 2), keepdims=True)
    is_first_record = was_blank & ~np.isnan(given).all(axis=(1, 2), keepdims=True)
    given[is_first_record & ~is_mentioned] = data.attrs.get("fill_value", absent)

    seen = np.zeros((len(history) - periods[0], *layout.grid), dtype=bool)
    seen[periods - periods[0]] = np.abs(given) > 0
    history = history.with_activity(Activity.of(data), layout, seen)
    times = None if history.times is None else history.times[periods[0] :]
    if (closed := history.closed(times, layout)) is not None:
        given[closed[periods - periods[0]]] = np.nan

    if not revise and (changed := differs(given, held)).any():
        raise ValueError(
            f"The history already holds {name_some(history.labels(periods[changed]))}, with other "
            "values. Pass revise=True to replace them, or leave them out."
        )
    return history.filled(periods, given, revise)


def _with_past_of_new_series(
    history: History, given: Array, data: Labelled, layout: Layout, fitted: Fitted
) -> History:
    """Fill the other periods of the series that ``layout`` adds, as one table of all would be.

    A table's ``fill_value`` holds throughout. Else an edge is 0 where appended panels lacked it.
    """
    values = history.timeline.values
    is_new = layout.series_in(fitted.layout).is_new(fitted.layout.grid)
    is_new &= ~np.isnan(values[given[0]])  # One that starts with a gap did not exist before.
    is_filled = np.asarray(~np.isnan(values).all(axis=(1, 2)))
    is_filled[given] = False
    is_filled[: 0 if "fill_value" in data.attrs else history.n_train] = False
    cells = is_filled[:, None, None] & is_new
    if (closed := history.closed(history.times, layout)) is not None:
        cells &= ~closed
    past = np.where(cells[is_filled], data.attrs.get("fill_value", fitted.absent_value), np.nan)
    return history.filled(np.flatnonzero(is_filled), past)


def _on_layout(data: Labelled, layout: Layout) -> tuple[Array, Array]:
    """Return the panel on the internal axes, and which series it says anything of."""
    values = np.array(data.values)
    is_mentioned = np.ones(values.shape[1:], dtype=bool)
    unlisted = data.attrs.get("absent", np.nan)  # An outcome that a surveyed unit has no row for.
    for axis, (wanted, found) in enumerate(zip(layout.indexes, data.labels[1:], strict=True), 1):
        if wanted is None or found is None or wanted.equals(found):
            continue
        if not found.is_unique:
            raise ValueError(f"panel repeats labels: {name_some(found[found.duplicated()])}.")
        if len(unknown := found[~found.isin(wanted)]):
            raise ValueError(
                f"The model has no parameters for {name_some(unknown)} on axis {axis} of panel. "
                "Leave them out, or fit again with them."
            )
        where = found.get_indexer(wanted)
        values = values.take(where, axis)
        is_mentioned = is_mentioned.take(where, axis - 1)
        if axis == values.ndim - 1 and not np.isnan(unlisted):
            surveyed = ~np.isnan(values[..., where >= 0]).all(axis=-1, keepdims=True)
            values[..., where < 0] = np.where(surveyed, unlisted, np.nan)
        else:
            values[(slice(None),) * axis + (where < 0,)] = np.nan
            is_mentioned[(slice(None),) * (axis - 1) + (where < 0,)] = False
    if values.shape[1:] != layout.shape:
        raise _wrong_shape(data, layout)
    return values.reshape(len(values), *layout.grid), is_mentioned.reshape(layout.grid)


def _wrong_shape(data: Labelled, layout: Layout) -> ValueError:
    shape = ", ".join(map(str, ("n_periods", *layout.shape)))
    return ValueError(
        f"panel has shape {data.values.shape}, but this model expects ({shape}). "
        "A single period keeps its time axis, as panel[-1:] does."
    )
