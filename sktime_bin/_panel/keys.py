"""Finding the columns of a covariate table that say which period and series a row is of."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import Column, column_named, columns_named, tidy
from .._support.warn import warn
from .._time.numbers import is_number
from .._time.parts import joined, part_named, parts_of
from .._time.reading import read_stamps
from .._time.stamps import Stamps
from .clock import Clock, comparable, counts_rows
from .join import covered_axes, either_axis, key_names
from .labels import Labelled


class _KeySearch:
    """The keys found so far in a table, and the index levels and columns that are left."""

    def __init__(self, table: pd.DataFrame, keep: Collection[Any]) -> None:
        index = table.index
        is_keyed = index.nlevels > 1 or index.name is not None or index.dtype.kind != "i"
        levels = [index.get_level_values(i) for i in range(index.nlevels)] if is_keyed else []
        self.levels = [level.to_series(index=pd.RangeIndex(len(table))) for level in levels]
        table = table.reset_index(drop=True)
        self.columns = {i: table.iloc[:, i] for i, name in enumerate(table) if name not in keep}
        self.keys: dict[Any, pd.Series] = {}
        self.used: list[int] = []  # The positions of the key columns.

    @property
    def identifies_rows(self) -> bool:
        return bool(self.keys) and not pd.DataFrame(self.keys).dropna().duplicated().any()

    def named(self, name: Any) -> pd.Series | None:
        """Return the level, or else the column, of this name in any letter case."""
        if name is None:
            return None
        # A column with a number for a name may be a key, in a file without a header, but not if it
        # holds fractions: then it is a measurement.
        columns = [
            column
            for column in self.columns.values()
            if isinstance(column.name, str) or column.dtype.kind != "f" or _are_whole(column)
        ]
        for group in (self.levels, columns):
            found = column_named([tidy(column.name) for column in group], name)
            if found is not None:
                return group[found]
        return None

    def take(self, name: Any, key: pd.Series, *sources: pd.Series) -> None:
        """Record a key, which is a level or column itself or was made of the ``sources``."""
        self.keys[name] = key
        for source in sources or (key,):
            self.levels = [level for level in self.levels if level is not source]
            self.used += [i for i, column in self.columns.items() if column is source]
        self.columns = {i: column for i, column in self.columns.items() if i not in self.used}


def _are_whole(column: pd.Series) -> bool:
    return bool((column.dropna() % 1 == 0).all())


def with_keys(
    table: pd.DataFrame, panel: Labelled, clock: Clock, what: str, keep: Collection[Any]
) -> pd.DataFrame:
    """Index a table by its keys, named as the panel names them. ``keep`` names no key column."""
    index = table.index
    if _is_labelled_by_index(index, panel, clock):
        return table
    search = _KeySearch(table, keep)
    time = panel.dims[0]
    if (key := search.named(time)) is not None and (clock.kind or key.dtype.kind not in "iuf"):
        if not columns_named(list((clock.parts or {}).values()), time):  # Not just a time of day.
            search.take(time, key)
    for axis in range(1, len(panel.dims)):
        for name in dict.fromkeys([panel.dims[axis], *key_names(panel, axis)]):
            if (key := search.named(name)) is not None:
                search.take(name, key)
    if time not in search.keys:
        _find_parts(search, clock, time)
    if time not in search.keys:
        _find_other_parts(search, panel, clock, what)
    if time not in search.keys:
        _find_dates(search, panel, clock)
    _find_series(search, panel, what)
    if index.nlevels > 1 and search.levels:
        raise ValueError(
            f"The rows of {what} are labelled by {list(index.names)}, but the axes of the panel "
            f"are {list(panel.dims)}. Give its keys the names of those axes."
        )
    if not search.keys:
        _check_by_position(search, panel, clock, what)
        return table
    return _indexed(table, search, time, clock)


def _is_labelled_by_index(index: pd.Index, panel: Labelled, clock: Clock) -> bool:
    """Test for an index without a name that is the only key: it holds times or series."""
    if index.names != [None] or index.dtype.kind == "i":
        return False
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return bool(index.is_unique)
    if clock.kind is None or covered_axes(index, panel):
        return True
    return read_stamps(index, clock.options).kind == clock.kind


def _indexed(table: pd.DataFrame, search: _KeySearch, time: Any, clock: Clock) -> pd.DataFrame:
    others = [i for i in range(table.shape[1]) if i not in search.used and not _is_stray(table, i)]
    if not others:
        # Times alone can only be meant as a trend or a season.
        times = pd.Index(search.keys.get(time, []))
        if list(search.keys) != [time] or Stamps(clock.stamps(times)).kind != clock.kind:
            return table
        others = search.used
    index = pd.MultiIndex.from_arrays(list(search.keys.values()), names=list(search.keys))
    filled = np.all([codes >= 0 for codes in index.codes], axis=0)
    index = index[filled] if index.nlevels > 1 else index[filled].get_level_values(0)
    return table.iloc[filled, sorted(others)].set_axis(index)


def _is_stray(table: pd.DataFrame, position: int) -> bool:
    """Test for the blank column that pandas reads after a separator at the end of each line."""
    is_unnamed = str(table.columns[position]).startswith("Unnamed: ")
    return is_unnamed and bool(table.iloc[:, position].isna().all())


def _find_parts(search: _KeySearch, clock: Clock, time: Any) -> None:
    """Find the columns that the panel's own dates were made of."""
    parts = _fitted_parts(search, clock)
    if parts and len(parts) == len(clock.parts or {}):
        search.take(time, _dates_from(parts, clock), *parts.values())


def _fitted_parts(search: _KeySearch, clock: Clock) -> dict[str, pd.Series]:
    found = {part: search.named(name) for part, name in (clock.parts or {}).items()}
    return {part: column for part, column in found.items() if column is not None}


def _find_other_parts(search: _KeySearch, panel: Labelled, clock: Clock, what: str) -> None:
    """Find columns headed as a year, a month and so on, which spell the dates of the panel."""
    columns = [*search.levels, *search.columns.values()]
    parts = {part: column for column in columns if (part := part_named(column.name))}
    has_dates = any(column.dtype.kind == "M" for column in columns)
    if len(parts) < 2 or clock.kind != "date" or has_dates:
        return
    try:
        parts_of({part: part for part in parts})
        dates = _dates_from(parts, clock)
    except ValueError:
        return
    if not _could_label(dates, panel, clock):
        return
    are_columns = not search.levels
    search.take(panel.dims[0], dates, *parts.values())
    in_step = dates.is_monotonic_increasing and len(dates) == len(panel.values)
    if are_columns and search.columns and in_step:
        warn(
            f"The columns {[column.name for column in parts.values()]} of {what} are taken for its "
            "dates. To use them as covariates, index the table by its dates."
        )


def _dates_from(parts: dict[str, pd.Series], clock: Clock) -> pd.Series:
    table = pd.DataFrame(parts)
    given = table.dropna()
    columns = {part: Column(given[part].rename(parts[part].name)) for part in parts}
    dates = joined(columns, clock.options, None)
    return pd.Series(dates.values[dates.codes], given.index).reindex(table.index)


def _could_label(times: pd.Series, panel: Labelled, clock: Clock) -> bool:
    """Test whether times are of the panel's kind, and hold most of its own if it has any."""
    found = clock.stamps(pd.Index(times.dropna().unique()))
    if Stamps(found).kind != clock.kind:
        return False
    labels = panel.labels[0]
    return labels is None or bool(np.isin(clock.stamps(labels), found).mean() > 0.5)


def _find_dates(search: _KeySearch, panel: Labelled, clock: Clock) -> None:
    """Find dates under another name than that of the panel's times."""
    has_named_index = len(search.keys) > len(search.used)
    for column in [*search.levels, *search.columns.values()]:
        is_level = any(column is level for level in search.levels)
        if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
            is_key = is_level or not (has_named_index and search.identifies_rows)
        else:
            is_key = _spells_dates(column, clock) and not search.identifies_rows
            is_key = is_key and _could_label(column, panel, clock)
        if is_key:
            search.take(panel.dims[0], column)
            return


def _spells_dates(column: pd.Series, clock: Clock) -> bool:
    first = column.dropna()[:1].tolist()
    return clock.kind == "date" and bool(first) and not is_number(first[0])


def _find_series(search: _KeySearch, panel: Labelled, what: str) -> None:
    """Find the labels of a series axis under another name."""
    free = [axis for axis in range(1, len(panel.dims)) if panel.dims[axis] not in search.keys]
    if not free:
        return
    found = []
    for column in search.columns.values():
        if column.dtype.kind not in "biuf":
            covered = covered_axes(pd.Index(column.dropna().unique()), panel)
            if axes := [axis for axis in covered if axis in free]:
                found.append((column, axes))
    if not found or search.identifies_rows:
        return
    if len(found) > 1:
        raise ValueError(
            f"The columns {[column.name for column, _ in found]} of {what} hold labels of the "
            f"panel, so name its key columns as the panel names its axes: {list(panel.dims)}."
        )
    for column, axes in found:
        if len(axes) > 1:
            raise either_axis(f"the column {column.name!r} of {what}", panel)
        search.take(panel.dims[axes[0]] or column.name, column)


def _check_by_position(search: _KeySearch, panel: Labelled, clock: Clock, what: str) -> None:
    """Refuse to match rows by position if a column shows that to be wrong."""
    labels = panel.labels[0]
    if labels is None or search.levels or counts_rows(times := clock.stamps(labels)):
        return
    for column in search.columns.values():
        if len(column) != len(times) or column.dtype.kind not in "iuf" or column.hasnans:
            continue
        stamps = clock.stamps(pd.Index(column))
        if not comparable(stamps, times) or (stamps == times).all():
            continue
        are_years = part_named(column.name) == "year" and column.is_unique
        if (np.sort(stamps) == times).all() or (are_years and np.isin(stamps, times).any()):
            raise ValueError(
                f"The column {column.name!r} of {what} holds the panel's times in other rows. "
                f"If it labels the rows, pass the table after set_index({column.name!r})."
            )
    if clock.parts is not None and (parts := _fitted_parts(search, clock)):
        found = (
            f"Of the keys {list(clock.parts.values())}, {what} has only "
            f"{[column.name for column in parts.values()]}."
        )
        if any(len(column) != len(times) for column in parts.values()):
            raise ValueError(f"{found} Merge it with the other keys, for a row a period.")
        warn(
            f"{found} Its rows are matched by position, with those as covariates. Add the other "
            "keys, or rename these."
        )
