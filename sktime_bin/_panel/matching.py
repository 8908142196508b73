"""Matching the covariates that a user gives later to those that a model was fitted on."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Array
from .._support.warn import warn
from .clock import Clock, counts_rows
from .covariates import Covariate, read_covariates
from .factors import dummy_names
from .history import History
from .join import IS_TEMPLATE, is_default, name_rows, unlisted
from .labels import Labelled, is_xarray, name_some
from .layout import Layout
from .spacing import warn_of_unread_rows


class MatchedCovariate(NamedTuple):
    """A covariate as the user gave it, and the columns of the model that it fills."""

    columns: list[int]
    levels: list[str] | None  # Of a factor.
    timing: str | None
    given: Covariate


def unmatched(layout: Layout, matches: list[MatchedCovariate], is_stored: Array) -> list[Any]:
    """Name the covariates that are neither given nor stored."""
    lacking = ~is_stored
    for match in matches:
        lacking[match.columns] = False
    return layout.covariates_where(lacking)


def fill_covariates(
    values: Array, matches: list[MatchedCovariate], rows: list[Array], layout: Layout, needed: Array
) -> None:
    """Fill each period of ``values`` from its row of each match, unless that is -1.

    Warns of the absent rows that are ``needed``, as ``(period, unit, outcome)``, and not stored.
    """
    named = set()
    for match, match_rows in zip(matches, rows, strict=True):
        periods = np.flatnonzero(match_rows >= 0)
        if len(periods):
            _put(values, periods, match, match_rows[periods], layout)
        given = match.given
        if len(periods) and given.listed is not None and given.table not in named:
            lacking = needed[periods] & np.isnan(values[periods, :, :, match.columns[0]])
            if _warn_of_absent_rows(given, match_rows[periods], lacking, layout):
                named.add(given.table)


def _put(
    values: Array, periods: Array, match: MatchedCovariate, rows: Array, layout: Layout
) -> None:
    given = match.given
    if given.per_series and not layout.extra_axis:
        raise ValueError("covariates vary by series, but in this model they vary by unit only.")
    shape = layout.shape if layout.extra_axis else (*layout.shape[:-1], 1)

    def spread(array: Array) -> Array:
        return np.broadcast_to(array, (len(rows), *shape)).reshape(len(rows), *values.shape[1:3])

    numbers = given.numbers(given.values[rows], match.levels)
    for position, column in enumerate(match.columns):
        cells = spread(numbers[..., position])
        if given.listed is not None:
            cells = np.where(spread(given.listed[rows]), cells, values[periods, :, :, column])
        values[periods, :, :, column] = cells


def _warn_of_absent_rows(given: Covariate, rows: Array, lacking: Array, layout: Layout) -> bool:
    assert given.listed is not None and given.times is not None
    lacking = lacking.reshape(len(rows), *layout.shape)
    panel = Labelled(lacking, (None, *layout.dims), (given.times[rows], *layout.indexes))
    absent = unlisted(lacking, given.listed[rows], panel)
    if absent.any():
        warn(
            f"{given.table} has no row for {name_rows(absent, panel, given.listed[rows])}, so "
            "forecasts take the training mean there. Add the rows; a blank value confirms that it "
            "is missing."
        )
    return bool(absent.any())


def warn_of_finer_tables(matches: list[MatchedCovariate], history: History, read: Array) -> None:
    """Warn of each table that has other values, besides the one used, in a period ``read``."""
    for table, group in groupby(matches, key=lambda match: match.given.table):
        columns = [match.given for match in group]
        if history.times is not None and (dates := dates_of(columns[0], history)) is not None:
            values = [(column.name, column.values) for column in columns]
            warn_of_unread_rows(table, values, dates, read, history.times, history.clock)


def match_covariates(
    parts: Mapping[str, Any], layout: Layout, history: History | None, needed: Array
) -> list[MatchedCovariate]:
    """Read covariates and match them to the model's: by name, or else by position.

    ``parts`` holds them by argument. The arguments ``past`` and ``known`` declare their timing.
    ``needed``, as ``(period, unit, outcome)``, marks the series that need covariates.
    """
    names = layout.covariate_names
    factors = layout.factors or {}
    clock = Clock() if history is None else history.clock
    places: dict[Any, list[int]] = {name: [i] for i, name in enumerate(names)}
    for factor, levels in factors.items():
        places[factor] = [names.index(n) for n in dummy_names(factor, levels) if n in names]
    columns = []
    arguments = []
    for argument, covariates in parts.items():
        panel = _template_panel(layout, clock, covariates, needed)
        for column in read_covariates(covariates, panel, clock, argument, keep=places):
            columns.append(column)
            arguments.append(argument)
    taken = {column.name for column in columns}
    keys = [
        _keys_by_name(column, argument, layout, places, taken)
        for column, argument in zip(columns, arguments, strict=True)
    ]
    if not all(keys):
        what = " and ".join(dict.fromkeys(arguments))
        keys = [[key] for key in _keys_by_position(columns, layout, places, what)]
    return [
        MatchedCovariate(
            places[key], factors.get(key), _timing(key, places[key][0], argument, layout), column
        )
        for column_keys, column, argument in zip(keys, columns, arguments, strict=True)
        for key in column_keys
        if places[key]  # A factor with one level has no dummy.
    ]


def _keys_by_name(
    column: Covariate, argument: str, layout: Layout, places: dict[Any, list[int]], taken: set[Any]
) -> list[Any]:
    """Return the covariates that were given under the column's name, and may have been renamed."""
    keys = [key for key in (column.name, str(column.name)) if key in places][:1]
    keys += [key for key in layout.renamed_from(column.name) if key not in taken]
    if len(keys) > 1 and argument in ("past", "known") and layout.timing is not None:
        timed = [key for key in keys if places[key] and layout.timing[places[key][0]] == argument]
        return timed[:1] or keys[:1]
    return keys


def _timing(key: Any, column: int, argument: str, layout: Layout) -> str | None:
    timing = None if layout.timing is None else layout.timing[column]
    if argument not in ("past", "known"):
        return timing
    if timing not in (None, "constant", argument):
        raise ValueError(f"{key!r} was fitted as a {timing} covariate: pass it as {timing}.")
    return timing or argument


def _keys_by_position(
    columns: list[Covariate], layout: Layout, places: dict[Any, list[int]], what: str
) -> list[Any]:
    """Match by position where either side has no names, or there is just one covariate."""
    names = layout.covariate_names
    factor_of = {i: factor for factor in layout.factors or {} for i in places[factor]}
    given_as = list(dict.fromkeys(factor_of.get(i, name) for i, name in enumerate(names)))
    timing = layout.timing or ("known",) * len(names)
    varying = [key for key in given_as if timing[places[key][0]] != "constant"]
    anonymous = names == [f"x{i}" for i in range(len(names))]
    given = [column.name for column in columns]
    unknown = [name for name in given if name not in places and str(name) not in places]
    unknown = [name for name in unknown if not layout.renamed_from(name)]
    if anonymous or None in given or (len(given_as) == 1 and unknown == given):
        for keys in (names, given_as, varying):
            if len(keys) == len(columns) and (keys is not names or not columns[0].is_factor):
                return list(keys)
    if not names:
        listed = "" if None in given else f" {given}"
        raise ValueError(f"This model was fitted without covariates. Leave out {what}{listed}.")
    if None in given or anonymous:
        listed = "" if None in given else f", {given}"
        raise ValueError(
            f"{what} has {len(columns)} columns{listed}, but this model has {len(names)}: {names}. "
            "Give just those, in that order."
        )
    is_spare = len(given) - len(unknown) >= len(varying)
    raise ValueError(
        f"{what} has the unknown {name_some(unknown)}; this model has "
        f"{given_as}. "
        + ("Leave out the others, or fit again with them." if is_spare else "Use those names.")
    )


def _template_panel(layout: Layout, clock: Clock, covariates: Any, needed: Array) -> Labelled:
    """Return a panel without times, whose axes covariates can be matched to."""
    time = clock.name
    dims = layout.dims
    if is_xarray(covariates) and covariates.dims:
        # A slice of a labelled X holds its covariates on the axis named for the outcomes.
        dims = dims if layout.extra_axis else (*dims[:-1], object())
        if covariates.dims[0] not in layout.dims:
            time = covariates.dims[0]
    period = np.where(needed.any(axis=0), 0.0, np.nan).reshape(layout.shape)
    values = np.broadcast_to(period, (len(needed), *layout.shape))
    return Labelled(values, (time, *dims), (None, *layout.indexes), attrs={IS_TEMPLATE: True})


def dates_of(column: Covariate, history: History | None) -> Array | None:
    """Return the column's times if they can be compared with those of the history."""
    labels = column.times
    if history is None or history.times is None:
        return None
    if column.constant or labels is None or is_default(labels):
        return None
    times = history.clock.period_stamps(labels)
    if history.dated_like(times):
        return times
    is_key = times.dtype.kind == "U" or labels.name == history.clock.name is not None
    if is_key and history.calendar is not None and not counts_rows(history.times):
        raise ValueError(
            f"The times of {column.what}, {name_some(labels, 3)}, are not like those of the "
            f"history, which ends at {history.end}. Write them as the panel's were."
        )
    return None
