"""Adding periods and their covariates to the history of an estimator, pipeline or search."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.reader import Reader
from .._core.view import unwrap
from .._panel.clock import rows_at
from .._panel.extension import Insertion, insert_panel
from .._panel.future import StoredCovariates, blank_covariates
from .._panel.history import ActivePeriods, History
from .._panel.labels import (
    Labelled,
    align,
    lacks_labels,
    name_some,
    read_panel,
    read_timed,
    require_unique,
    take_or_fill,
)
from .._panel.layout import Layout
from .._panel.matching import (
    MatchedCovariate,
    dates_of,
    fill_covariates,
    match_covariates,
    unmatched,
    warn_of_finer_tables,
)
from .._panel.metadata import CovariateMetadata
from .._panel.spacing import advice_if_finer
from .._panel.timeline import differs
from .._support.options import check_flag
from .._support.typing import Array
from .._support.warn import warn
from .pipeline import PipelineView


def append(
    estimator: Any, panel: Any, *, past: Any = None, known: Any = None, revise: bool = False
) -> Any:
    """Add new periods and late values to the history, and keep the parameters.

    Parameters
    ----------
    estimator : fitted panel estimator, Pipeline or search
        The model whose history grows.
    panel : array-like of shape (n_periods, ...)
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
    estimator
        The one given, changed in place. If the call fails it is left as it was. ``summary`` and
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
    revise = check_flag("revise", revise)
    if pipeline.history is None:
        raise ValueError("This model was built by from_params and has no history: call update.")
    data = _read_panel(panel, pipeline.layout)
    widened = pipeline.reader.with_series_added(pipeline.reader.layout_of(data))
    layout = widened.layout
    assert widened.history is not None
    insertion = insert_panel(widened.history, data.labels[0], len(data.values))
    history = _with_outcomes(insertion, data, layout, pipeline.absent_value, revise)
    if layout is not pipeline.layout:
        history = _with_past_of_new_series(history, insertion.periods, data, layout, pipeline)
    pipeline.check_outcomes(layout.labelled(history.timeline.values[insertion.periods], data))
    given = {"past": past, "known": known}
    window = _Window.of(insertion, history)
    pipeline.store(layout, *_with_covariates(pipeline, widened, window, given, revise))
    return estimator


def _read_panel(panel: Any, layout: Layout) -> Labelled:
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
    """Store the panel's values and activity. A changed value is refused, unless ``revise``."""
    history, periods, _ = insertion
    held = history.timeline.values[periods]
    given, is_mentioned = _on_layout(data, layout)
    # A series that the panel lacks says nothing of a period that was recorded before.
    was_blank = np.isnan(held).all(axis=(1, 2), keepdims=True)
    is_first_record = was_blank & ~np.isnan(given).all(axis=(1, 2), keepdims=True)
    given[is_first_record & ~is_mentioned] = data.attrs.get("fill_value", absent)

    history = history.with_activity(ActivePeriods.of(data), layout, periods, np.abs(given) > 0)
    times = None if history.times is None else history.times[periods[0] :]
    if (closed := history.closed(times, layout)) is not None:
        given[closed[periods - periods[0]]] = np.nan

    if not revise and (changed := differs(given, held)).any():
        raise ValueError(
            f"The history already holds {name_some(history.labels(periods[changed]))}, with other "
            "values. Pass revise=True to replace them, or leave them out. To complete a period "
            "that was summed from part of its rows, read all of its rows again and revise it."
        )
    return history.filled(periods, given, revise)


def _with_past_of_new_series(
    history: History, given: Array, data: Labelled, layout: Layout, pipeline: PipelineView
) -> History:
    """Fill the past of the new series, as if all the data had come in one table.

    A table's ``fill_value`` holds in every recorded period. Without one, a new edge is 0 in the
    periods that were appended before, and missing in the training periods.
    """
    values = history.timeline.values
    is_new = layout.series_in(pipeline.layout).is_new(pipeline.layout.grid)
    is_new &= ~np.isnan(values[given[0]])  # One that starts with a gap did not exist before.
    is_filled = np.asarray(~np.isnan(values).all(axis=(1, 2)))
    is_filled[given] = False
    if "fill_value" not in data.attrs:
        is_filled[: history.n_train] = False
    cells = is_filled[:, None, None] & is_new
    if (closed := history.closed(history.times, layout)) is not None:
        cells &= ~closed
    past = np.where(cells[is_filled], data.attrs.get("fill_value", pipeline.absent_value), np.nan)
    return history.filled(np.flatnonzero(is_filled), past)


def _on_layout(data: Labelled, layout: Layout) -> tuple[Array, Array]:
    """Return the panel on the internal axes, and which series it says anything of."""
    values = np.array(data.values)
    is_mentioned = np.ones(values.shape[1:], dtype=bool)
    unlisted = data.attrs.get("absent", np.nan)  # An outcome that a surveyed unit has no row for.
    for axis, (wanted, found) in enumerate(zip(layout.indexes, data.labels[1:], strict=True), 1):
        if wanted is None or found is None or wanted.equals(found):
            continue
        require_unique(found, "panel")
        if len(unknown := found[~found.isin(wanted)]):
            raise ValueError(
                f"The model has no parameters for {name_some(unknown)} on axis {axis} of panel. "
                "Leave them out, or fit again with them."
            )
        where = found.get_indexer(wanted)
        values = take_or_fill(values, where, axis)
        if axis == values.ndim - 1 and not np.isnan(unlisted):
            surveyed = ~np.isnan(values).all(axis=-1, keepdims=True)
            values[..., where < 0] = np.where(surveyed, unlisted, np.nan)
            is_mentioned = is_mentioned.take(where, axis - 1)
        else:
            is_mentioned = take_or_fill(is_mentioned, where, axis - 1, False)
    if values.shape[1:] != layout.shape:
        raise _wrong_shape(data, layout)
    return values.reshape(len(values), *layout.grid), is_mentioned.reshape(layout.grid)


def _wrong_shape(data: Labelled, layout: Layout) -> ValueError:
    shape = ", ".join(map(str, ("n_periods", *layout.shape)))
    return ValueError(
        f"panel has shape {data.values.shape}, but this model expects ({shape}). "
        "A single period keeps its time axis, as panel[-1:] does."
    )


class _Window(NamedTuple):
    """The end of a history, from the period before the first that was added or given."""

    history: History
    start: int
    given: Array  # The period of the window that each row of the panel is.
    is_new: Array  # For each period: it was given, and had neither values nor covariates.
    last: int  # The period at which the history ended before.
    was_blank: Array  # For each period: it had no values.

    @classmethod
    def of(cls, insertion: Insertion, history: History) -> "_Window":
        start = max(min(insertion.periods[0] - 1, insertion.earlier[-1]), 0)
        before = insertion.history.timeline.take(slice(start, None))
        given = insertion.periods - start
        was_blank = np.asarray(np.isnan(before.values).all(axis=(1, 2)))
        is_new = np.isin(np.arange(len(before.first)), given) & was_blank
        is_new &= np.isnan(before.covariates).any(axis=(1, 2, 3))
        return cls(history, start, given, is_new, insertion.earlier[-1] - start, was_blank)

    @property
    def periods(self) -> Array:
        return np.arange(self.start, len(self.history))

    @property
    def outcomes(self) -> Array:
        return self.history.timeline.values[self.start :]

    def as_x(self, layout: Layout, covariates: Array, rows: Array) -> Labelled:
        """Return rows of the ``X`` that ``make_xy`` would build."""
        times = None if self.history.times is None else self.history.labels(self.periods[rows])
        X = layout.join_x(self.outcomes[rows], covariates[rows], times)
        latest = covariates[-1].reshape(*layout.x_shape[:-1], -1)
        return CovariateMetadata({}, layout.factors or {}, latest).attached(X)


def _with_covariates(
    pipeline: PipelineView, widened: Reader, window: _Window, given: Mapping[str, Any], revise: bool
) -> tuple[History, StoredCovariates | None, StoredCovariates | None]:
    """Return the history with the covariates, and those that the first and final step store.

    ``widened`` is the model's reader with the panel's new series. "Raw" covariates are those that
    the user gives, before the pipeline's transformers.
    """
    layout = widened.layout
    history = window.history
    raw_layout = pipeline.input_layout_for(layout)
    selection = raw_layout.series_in(pipeline.input_layout)
    first = pipeline.input_stored and pipeline.input_stored.with_series(selection)
    final = widened.stored
    if not raw_layout.n_covariates and all(part is None for part in given.values()):
        return history, first, final
    raw = _read_covariates(given, window, raw_layout, first)
    rows = np.arange(len(raw) - 1)
    if len(rows):
        X = window.as_x(raw_layout, raw, rows)
        first = StoredCovariates.after(first, X, raw_layout, raw_layout)
    if first is not None and raw_layout.grid != pipeline.input_layout.grid:
        is_new = selection.is_new(pipeline.input_layout.grid)
        _warn_of_undescribed(first, is_new & (np.abs(window.outcomes) > 0).any(axis=0), raw_layout)

    # Transformers may refuse NaN, so they see a period held before only if they have to.
    is_given = ~np.isnan(raw[:-1])
    had_gaps = np.isnan(history.timeline.covariates[window.periods[1:]]).any(axis=(1, 2, 3))
    is_used = is_given.all(axis=(1, 2, 3)) | (is_given.any(axis=(1, 2, 3)) & (had_gaps | revise))
    rows = rows[is_used | (rows >= window.last)]
    if not len(rows) or not layout.n_covariates:
        return history, first, final
    _, transformed = unwrap(pipeline.estimator, window.as_x(raw_layout, raw, rows).to_xarray())
    X = read_timed(transformed, "X")
    if rows[-1] == len(raw) - 2:
        final = StoredCovariates.after(final, X, layout, layout)
    return _written(window, rows, layout.split_x(X)[1], revise), first, final


def _warn_of_undescribed(stored: StoredCovariates, is_new: Array, layout: Layout) -> None:
    """Name the new series that came without the covariates that are remembered for the others."""
    lacking = np.isnan(stored.values) & stored.constant & is_new[..., None]
    if lacking.any():
        series = layout.series_names(np.flatnonzero(lacking.any(axis=-1)))
        names = layout.covariates_where(lacking.any(axis=(0, 1)))
        warn(
            f"The new series {name_some(series)} came without {name_some(names)}, so forecasts "
            "take the training mean. Pass them as past= or known=."
        )


def _written(window: _Window, rows: Array, values: Array, revise: bool) -> History:
    """Store the covariates that act on the periods after ``rows``.

    They replace stored ones with ``revise``, or if their period or the one before it was blank.
    Otherwise the stored ones stay, and a difference warns.
    """
    history = window.history
    periods = window.periods[rows + 1]
    is_open = revise | window.was_blank[rows + 1] | window.was_blank[rows]
    held = history.timeline.covariates[periods]
    flat = (len(periods), 1, -1)
    if (changed := differs(values.reshape(flat), held.reshape(flat)) & ~is_open).any():
        warn(
            f"The history holds other covariates for {name_some(history.labels(periods[changed]))}"
            ", and keeps them. Pass revise=True to replace them."
        )
    return history.with_covariates(periods, values, is_open[:, None, None, None])


def _read_covariates(
    given: Mapping[str, Any], window: _Window, layout: Layout, stored: StoredCovariates | None
) -> Array:
    """Return the covariates that act on the period after each of the window."""
    is_observed = ~np.isnan(window.outcomes) & window.is_new[:, None, None]
    matches = match_covariates(given, layout, window.history, is_observed[window.given])
    values = blank_covariates(layout, stored and stored.constants(), len(is_observed))
    if stored is not None:
        values[window.last] = stored.values
    rows = [_rows_of(match, window) for match in matches]
    for match, match_rows in zip(matches, rows, strict=True):
        has_stored_value = not np.isnan(values[window.last][..., match.columns]).all()
        if match.timing == "past" and match_rows[window.last] < 0 and not has_stored_value:
            if window.last + 1 in window.given:
                warn(
                    f"{match.given.what} lacks the last period of the history, whose value acts "
                    "on the first new period. It is taken as missing."
                )
    is_stored = np.zeros(layout.n_covariates, dtype=bool) if stored is None else stored.constant
    if window.is_new.any() and (lacking := unmatched(layout, matches, is_stored)):
        raise ValueError(f"The new periods need {name_some(lacking)}: pass past= or known=.")
    needed = np.concatenate([is_observed[1:], is_observed[-1:]])
    fill_covariates(values, matches, rows, layout, needed)
    if window.history.times is not None:
        warn_of_finer_tables(matches, window.history, window.history.times[window.start :])
    return values


def _rows_of(match: MatchedCovariate, window: _Window) -> Array:
    """Return the row of a covariate that acts on the period after each of the window, or -1."""
    given = match.given
    history = window.history
    n_periods = len(window.is_new)
    if given.constant and (match.timing == "constant" or len(window.given) > 1):
        return np.zeros(n_periods, dtype=int)
    dates = dates_of(given, history)
    if dates is None or history.times is None:
        given.require_length(len(window.given))
        rows = np.full(n_periods, -1)
        rows[window.given] = np.arange(len(window.given))
    else:
        rows = rows_at(history.times[window.start :], dates, given.what)
        if (lacking := window.is_new & (rows < 0)).any():
            times = history.labels(window.periods[lacking])
            advice = advice_if_finer(dates, history.times)
            raise lacks_labels(f"the time axis of {given.what}", times, advice)
    return rows if match.timing == "past" else np.append(rows[1:], -1)
