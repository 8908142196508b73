"""Adding new periods, given alone, to the history of an estimator, pipeline or search."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel.clock import counts_rows
from .._panel.future import Remembered, blank_covariates
from .._panel.history import History, take_units, with_gaps
from .._panel.labels import Labelled, align, label_text, name_some
from .._panel.layout import Layout
from .._panel.pairs import read_panel
from .._panel.provenance import Provenance
from .._panel.sources import Source, dates_of, put, read_sources, rows_at
from .._panel.spells import Spells
from .._panel.timeline import Timeline, differs
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning
from .entrance import Entrance, as_x


def append(estimator: Any, panel: Any, *, past: Any = None, known: Any = None) -> Any:
    """Add new periods to the history, and keep the parameters.

    Parameters
    ----------
    estimator : fitted panel estimator, Pipeline or search
    panel : array-like
        One or more periods after the history. Labels are matched: the edges of an absent node
        are 0, any other absent series is missing, and a skipped period is a gap. A panel from
        ``from_long(absent=...)`` gives that value to the outcomes that it lacks. Without time
        labels, the periods directly follow the history.
    past, known : array-like, table or dict of them, optional
        The covariates of those periods, as given to :func:`make_xy`. Those that are constant in
        time are remembered.

    Returns
    -------
    The estimator, changed in place. If the call fails it is left as it was.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> gnp = sb.datasets.load_gnp().data
    >>> model = sb.append(sb.MarkovSwitchingAR().fit(gnp[:-1]), gnp[-1:])
    >>> str(sb.forecast(model, 1).index[0].date())
    '1985-01-01'
    """
    entrance = Entrance(estimator)
    history = entrance.fitted.history
    if history is None:
        raise ValueError("This model was built by from_params and has no history: call update.")
    data = read_panel(panel, fewest_periods=1)
    layout = entrance.layout
    if len(layout.shape) == 2 and layout.shape[1] == 1 and data.values.ndim == 2:
        data = Labelled(data.values[..., None], (*data.dims, None), (*data.labels, None))
    if entrance.fitted.takes_new_units:
        layout = layout.with_units_added(layout.with_units_of(data))
    remembered = entrance.remembered
    if layout.grid != entrance.fitted.layout.grid:
        history = history.with_units(layout.units_in(entrance.fitted.layout))
    if layout.grid != entrance.layout.grid and remembered is not None:
        values = take_units(remembered.values, layout.units_in(entrance.layout))
        remembered = remembered._replace(values=values)

    outcomes = _on_layout(data, layout, entrance.fitted.absent_value)
    periods = _after_history(outcomes, data.labels[0], history)
    spells = Spells.of(data)
    if periods.times is not None and history.times is not None:
        longer = replace(history, times=np.append(history.times, periods.times[1:]))
        seen = np.abs(periods.values) > 0
        closed = longer.declared(spells, layout, seen).closed(periods.times, layout)
        if closed is not None:
            periods.values[1:][closed[1:]] = np.nan
    sources = read_sources({"past": past, "known": known}, layout, history, len(outcomes))
    covariates = _covariates(sources, periods, layout, history, remembered)
    X, y = _pair(periods, covariates, layout, history)
    y = y._replace(attrs={} if spells is None else spells.attrs())
    memory = Remembered.after(entrance.remembered, entrance.layout, X, layout)
    entrance.model.update(entrance.transform(X.to_xarray()), y.to_xarray(), history="continue")
    entrance.remember(layout, memory)
    return estimator


class _Periods(NamedTuple):
    """The last period of the history, and then the new ones with the gaps between them."""

    values: Array
    times: Array | None
    new: Array  # The periods that the panel gave.
    rows: Array  # The row of the panel that gave each.


def _on_layout(data: Labelled, layout: Layout, absent: float) -> Array:
    """Return the panel on the internal axes, with ``absent`` for the series that it lacks."""
    if data.values.ndim != 1 + len(layout.shape):
        raise _wrong_shape(data, layout)
    unlisted = data.attrs.get("absent", np.nan)  # An outcome that a surveyed unit has no row for.
    data = align(data, layout.dims, (), "panel")
    values = data.values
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
        values[(slice(None),) * axis + (where < 0,)] = absent
        if axis == values.ndim - 1 and not np.isnan(unlisted):
            surveyed = ~np.isnan(values[..., where >= 0]).all(axis=-1, keepdims=True)
            values[..., where < 0] = np.where(surveyed, unlisted, np.nan)
    if values.shape[1:] != layout.shape:
        raise _wrong_shape(data, layout)
    if not np.isnan(absent):
        unrecorded = np.isnan(data.values).all(axis=(1, 2), keepdims=True)
        values = np.where(unrecorded, np.nan, values)
    return values.reshape(len(values), *layout.grid)


def _wrong_shape(data: Labelled, layout: Layout) -> ValueError:
    shape = ", ".join(map(str, ("n_periods", *layout.shape)))
    return ValueError(
        f"panel has shape {data.values.shape}, but this model expects ({shape}). "
        "A single period keeps its time axis, as panel[-1:] does."
    )


def _after_history(outcomes: Array, labels: pd.Index | None, history: History) -> _Periods:
    last = history.timeline.values[-1:]
    times = _dates(labels, history)
    rows = np.arange(len(outcomes))
    if times is None or history.times is None:
        following = history.following(len(outcomes))
        if following is not None and history.times is not None:
            times = np.append(history.times[-1:], following)
        return _Periods(np.concatenate([last, outcomes]), times, rows + 1, rows)
    rows = _new_rows(outcomes, times, history)
    timeline = Timeline.from_panel(last, outcomes[rows])
    times = np.append(history.times[-1:], times[rows])
    if history.calendar is None:
        return _Periods(timeline.values, times, np.arange(1, len(times)), rows)
    steps = history.calendar.periods(times[:-1], times[1:])
    if (steps < 1).any():
        named = history.clock.labels(times)
        raise ValueError(
            f"The history ends at {label_text(named[0])}, and {name_some(named[1:][steps < 1])} "
            "is not a later period on its calendar. Build the panel with the same freq."
        )
    timeline, times, where = with_gaps(timeline, times, steps, history.calendar)
    return _Periods(timeline.values, times, where[1:], rows)


def _dates(labels: pd.Index | None, history: History) -> Array | None:
    """Return the panel's times, or None if it or the history has none of its own."""
    if labels is None or history.times is None:
        return None
    if history.calendar is not None and history.calendar.unit != "microsecond":
        labels = _as_local_days(labels)
    stamps = history.clock.stamps(labels)
    if counts_rows(stamps) or (counts_rows(history.times) and not history.dated_like(stamps)):
        return None
    times = history.clock.read(labels)
    if not history.dated_like(times):
        last = history.labels(np.array([len(history) - 1]))[0]
        raise ValueError(
            f"The history ends at {label_text(last)}, but panel has time labels of another kind, "
            f"or out of order: {name_some(labels, 3)}."
        )
    return times


def _as_local_days(labels: pd.Index) -> pd.Index:
    """Drop the offset of midnights, which differs from the history's after daylight saving."""
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None and labels.is_normalized:
        return labels.tz_localize(None)
    return labels


def _new_rows(outcomes: Array, times: Array, history: History) -> Array:
    """Return the rows of the panel that the history lacks. The others must agree with it."""
    assert history.times is not None
    held = np.isin(times, history.times)
    named = history.clock.labels(times)
    if held.all():
        raise ValueError(f"The history already holds {name_some(named)}: there is nothing to add.")
    for row in np.flatnonzero(held):
        period = np.flatnonzero(history.times == times[row])[-1:]
        if differs(outcomes[[row]], history.timeline.values[period])[0]:
            raise ValueError(
                f"The history already holds {label_text(named[row])}, with other values. "
                "Leave that period out, or fit again to revise it."
            )
    return np.flatnonzero(~held)


def _covariates(
    sources: list[Source],
    periods: _Periods,
    layout: Layout,
    history: History,
    remembered: Remembered | None,
) -> Array:
    """Return the covariates that act on each new period, and on the one after the last."""
    values = blank_covariates(layout, remembered, len(periods.values))
    given = np.zeros(layout.n_covariates, dtype=bool)
    if remembered is not None:
        given = remembered.constant.copy()
    for source in sources:
        rows = _rows_of(source, periods, history)
        recalled = not np.isnan(values[0][..., source.columns]).all()
        if source.timing == "past" and rows[0] < 0 and not recalled and periods.new[0] == 1:
            message = (
                f"{source.given.what} lacks the last period of the history, whose value acts on "
                "the first new period. It is taken as missing."
            )
            warn(message, DataWarning)
        put(values, source, layout, rows)
        given[source.columns] = True
    if not given.all():
        lacking = [layout.covariate_names[i] for i in np.flatnonzero(~given)]
        raise ValueError(f"The new periods need {name_some(lacking)}: pass past= or known=.")
    return values


def _rows_of(source: Source, periods: _Periods, history: History) -> Array:
    """Return the row of a source that acts on the period after each of ``periods``, or -1."""
    given = source.given
    n_periods = len(periods.values)
    if given.constant and (source.timing == "constant" or periods.rows[-1] > 0):
        return np.zeros(n_periods, dtype=int)
    dates = dates_of(given, history)
    rows = np.full(n_periods, -1)
    if dates is None or periods.times is None:
        given.require_length(int(periods.rows[-1]) + 1)
        rows[periods.new] = periods.rows
    else:
        rows = rows_at(periods.times, dates, history, given.what)
        if len(lacking := periods.new[rows[periods.new] < 0]):
            named = history.clock.labels(periods.times[lacking])
            raise ValueError(
                f"The labels do not match: the time axis of {given.what} lacks {name_some(named)}."
            )
    return rows if source.timing == "past" else np.append(rows[1:], -1)


def _pair(
    periods: _Periods, covariates: Array, layout: Layout, history: History
) -> tuple[Labelled, Labelled]:
    times = None if periods.times is None else history.clock.labels(periods.times)
    every = as_x(layout, periods.values, covariates, times)
    X = every.rows(slice(-1))
    if layout.n_covariates:
        latest = every.values[-1, ..., -layout.n_covariates :]
        X = Provenance({}, layout.factors or {}, latest).attached(X)
    outcomes = periods.values.reshape(-1, *layout.shape)
    y = Labelled(outcomes, (every.dims[0], *layout.dims), (times, *layout.indexes))
    return X, y.rows(slice(1, None))
