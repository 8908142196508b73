"""The covariates of periods after the history: given by the user, or remembered from the fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from .._support.typing import Array
from .clock import counts_rows, rows_at
from .history import History
from .labels import Labelled, lacks_labels, name_some
from .layout import Layout, Selection
from .matching import (
    MatchedCovariate,
    dates_of,
    fill_covariates,
    match_covariates,
    unmatched,
    warn_of_finer_tables,
)
from .metadata import CovariateMetadata
from .spacing import advice_if_finer, is_finer
from .timeline import fill_missing


class StoredCovariates(NamedTuple):
    """What is known of the covariates that act on the period after the history."""

    values: Array  # (unit, 1 or outcome, d); NaN where nothing is known
    constant: Array  # (d,) These hold for all later periods too.
    end: str  # The label of the last row of X, to tell whether two records are of one time.

    @classmethod
    def of(cls, X: Labelled, layout: Layout) -> "StoredCovariates | None":
        if not layout.n_covariates:
            return None
        covariates = layout.split_x(X)[1]
        if layout.timing is None:
            constant = _attributes_of_series(covariates)
        else:
            constant = np.array(layout.timing) == "constant"
        metadata = CovariateMetadata.of(X)
        latest = None if metadata is None else metadata.latest_row(X)
        if latest is None:
            values = np.full(covariates.shape[1:], np.nan)
        else:
            values = layout.split_x(latest)[1][0].copy()
        values[..., constant] = np.fmax.reduce(covariates[..., constant], axis=0)
        times = X.labels[0]
        return cls(values, constant, "" if times is None else str(times[-1]))

    @classmethod
    def after(
        cls, earlier: "StoredCovariates | None", X: Labelled, x_layout: Layout, layout: Layout
    ) -> "StoredCovariates | None":
        """Return what is stored once the rows ``X``, laid out as ``x_layout``, are added."""
        later = cls.of(X, x_layout)
        if later is None or earlier is None:
            return later if x_layout is layout else None
        constant = earlier.constant
        values = later.values
        values[..., constant] = x_layout.split_x(X)[1][-1][..., constant]
        values = layout.series_in(x_layout).covariates(values)
        kept = earlier.values
        if layout.timing is None:
            constant = constant & ~(np.abs(values - kept) > 0).any(axis=(0, 1))
            values[..., (earlier.constant | later.constant) & ~constant] = np.nan
        values[..., constant] = fill_missing(values, kept)[..., constant]
        return cls(values, constant, later.end)

    def with_series(self, selection: Selection) -> "StoredCovariates":
        return self._replace(values=selection.covariates(self.values))

    def constants(self) -> "StoredCovariates":
        return self._replace(values=np.where(self.constant, self.values, np.nan))


def _attributes_of_series(covariates: Array) -> Array:
    """Say which covariates of a plain array differ between series but never over time."""
    first = covariates[0]
    constant = (first != first[:1, :1]).any(axis=(0, 1)) & (len(covariates) > 1)
    constant &= (covariates[-1] == first).all(axis=(0, 1))
    for column in np.flatnonzero(constant):
        constant[column] = (covariates[..., column] == first[..., column]).all()
    return np.asarray(constant)


class FutureCovariates(NamedTuple):
    values: Array  # (period, unit, 1 or outcome, d)
    labels: Callable[[], pd.Index]
    closed: Array | None  # (period, unit, outcome): the series declared not to exist then.


def future_covariates(
    layout: Layout,
    history: History | None,
    stored: StoredCovariates | None,
    covariates: Any,
    n_periods: int,
    dates: Array | None = None,
) -> FutureCovariates:
    """Return the covariates that act on each of the next periods, and those periods' labels.

    Dated covariates are matched as ``make_xy`` matches them. ``dates`` are the periods' times,
    where the user gave them.
    """
    labels = partial(pd.RangeIndex, n_periods)
    if history is not None:
        labels = partial(history.future_labels, n_periods)
    if covariates is not None and not layout.n_covariates:
        raise ValueError("This model has 0 covariates [], so covariates= must be None.")
    values = blank_covariates(layout, stored, n_periods)
    times = None
    closed = None
    if history is not None and (layout.n_covariates or history.activity or dates is not None):
        times = history.next_times(n_periods, dates)
        closed = history.closed(None if times is None else times[1:], layout)
    needed = np.broadcast_to(True if closed is None else ~closed, (n_periods, *layout.grid))
    matches = []
    if layout.n_covariates:
        parts = _by_argument(covariates, layout)
        matches = match_covariates(parts, layout, history, np.concatenate([needed[:1], needed]))
    if history is not None and times is not None and dates is None:
        times = _as_covariates_show(times, matches, history)
    is_stored = np.zeros(layout.n_covariates, dtype=bool) if stored is None else stored.constant
    if n_periods == 1:
        is_stored = is_stored | ~np.isnan(values[0]).all(axis=(0, 1))
    rows = [_future_rows(match, history, times, n_periods) for match in matches]
    for match, match_rows in zip(matches, rows, strict=True):
        if match_rows[0] < 0 and np.isnan(values[0][..., match.columns]).all():
            raise _lacking(match, history, times, np.array([0]))
    if lacking := unmatched(layout, matches, is_stored):
        raise ValueError(
            f"This model has {layout.n_covariates} covariates {layout.covariate_names}, so "
            f"covariates= needs a row for each of the {n_periods} future periods. It lacks "
            f"{name_some(lacking)}."
        )
    fill_covariates(values, matches, rows, layout, needed)
    if history is not None and times is not None:
        warn_of_finer_tables(matches, history, times)
    if history is not None and times is not None and history.clock.unclear is None:
        labels = partial(history.clock.labels, times[1:])
        closed = history.closed(times[1:], layout)
    return FutureCovariates(values, labels, closed)


def _by_argument(covariates: Any, layout: Layout) -> Mapping[str, Any]:
    """Return covariates by argument, as they may be a dict of ``"past"`` and ``"known"``."""
    if isinstance(covariates, Mapping) and set(covariates) <= {"past", "known"}:
        if not set(covariates) & {*layout.covariate_names, *(layout.factors or {})}:
            return {name: covariates.get(name) for name in ("past", "known")}
    return {"covariates": covariates}


def blank_covariates(layout: Layout, stored: StoredCovariates | None, n_periods: int) -> Array:
    """Return the covariates of the next periods with only what is remembered filled in."""
    n_units, n_outcomes = layout.grid
    n_series = n_outcomes if layout.extra_axis else 1
    check_cells(periods=n_periods, series=n_units * n_series, covariates=layout.n_covariates)
    values = np.full((n_periods, n_units, n_series, layout.n_covariates), np.nan)
    if stored is not None:
        values[0] = stored.values
        values[1:] = stored.constants().values
    return values


def _as_covariates_show(times: Array, matches: list[MatchedCovariate], history: History) -> Array:
    """Return the last time and the next ones, moved where dated covariates show holidays."""
    calendar = history.calendar
    if calendar is None or history.times is None:
        return times
    last = times[:1]
    for match in sorted(matches, key=lambda match: match.timing == "past"):
        dates = dates_of(match.given, history)
        if dates is None or is_finer(dates, history.times):
            continue
        if not len(later := np.unique(dates[dates > last])[: 7 * len(times)]):
            continue
        if np.isin(times[1:], later).all():
            return times
        if later.dtype.kind == "M":
            later = later[calendar.distance(last, later) % 1 == 0]  # Not the closed days.
        shown = np.concatenate([last, later])[: len(times) + 1]
        steps = calendar.periods(shown[:-1], shown[1:])
        if len(later) and (steps[: len(times) - 1] == 1).all() and steps[-1] > 0:
            rest = calendar.shifted(shown[-1:], np.arange(1, len(times) - len(shown) + 1))
            return np.concatenate([shown, rest])[: len(times)]
    return times


def _future_rows(
    match: MatchedCovariate,
    history: History | None,
    times: Array | None,
    n_periods: int,
) -> Array:
    """Return its row for each future period; -1 for the first if the stored value serves."""
    given = match.given
    if given.constant or (given.may_be_constant and match.timing == "constant"):
        return np.zeros(n_periods, dtype=int)
    dates = dates_of(given, history)
    if dates is None or times is None or history is None or history.times is None:
        if given.may_be_constant:
            return np.zeros(n_periods, dtype=int)
        given.require_length(n_periods)
        return np.arange(n_periods)
    acting = rows_at(times[1:], dates, given.what)
    before = rows_at(times[:-1], dates, given.what)
    if given.from_x or match.timing == "past":
        readings = [before]
    elif match.timing is None:
        readings = [acting, before]
        if (acting >= 0).all() and (before >= 0).all():
            raise ValueError(
                f"This model was fitted on an X that did not say whether {given.what} acts in its "
                f"own period or the next. Give just the {n_periods} rows that act on the future."
            )
    else:
        readings = [acting]
    for rows in readings:
        if (rows >= 0).all():
            return rows
    if match.timing == "past" and (before[1:] >= 0).all():
        return before
    if len(dates) == n_periods and counts_rows(history.times):
        return np.arange(n_periods)
    lacking = np.flatnonzero(readings[0] < 0)
    if readings[0] is acting:
        lacking += 1  # times[0] is the last period of the history.
    raise _lacking(match, history, times, lacking)


def _lacking(
    match: MatchedCovariate, history: History | None, times: Array | None, periods: Array
) -> ValueError:
    assert history is not None and times is not None
    remark = f" The history ends at {history.end}."
    if match.timing == "past":
        remark += " A past covariate acts one period after its date."
    if history.times is not None and (dates := dates_of(match.given, history)) is not None:
        remark += advice_if_finer(dates, history.times)
    labels = history.clock.labels(times[periods])
    return lacks_labels(f"the time axis of {match.given.what}", labels, remark)
