"""The option ``active``: when each node of an edge list, or each unit of a panel, exists."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel.clock import Clock
from .._panel.history import ActivePeriods, as_numbers, unit_name
from .._panel.labels import name_some
from .._support.frames import Column, as_pandas, column_named, loosely, tidy, whole
from .._support.options import check_choice, warn_no_effect
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions, read_times
from .._time.stamps import as_stamps
from .cells import RowPeriods

_OPENING = re.compile(r"\b(open|start|first|begin|install|entry|enter|since|from)")
_CLOSING = re.compile(r"\b(clos|end|last|stop|remov|exit|until|to\b)")


class Existence(NamedTuple):
    """What ``active`` says of the periods of a table, and what its panel tells estimators."""

    closed: Array  # (period, node or unit)
    attrs: dict[str, str]

    @classmethod
    def of_nodes(
        cls, active: Any, nodes: pd.Index, seen: Array, periods: RowPeriods, options: TimeOptions
    ) -> "Existence":
        """Read ``active`` for nodes. ``seen`` is ``(period, node)``: whether the node has a row."""
        if isinstance(active, str):
            return cls._by_rule(active, seen)
        table = _indexed_by_label(_as_table(active))
        activity = _read(table, _texts(table.index), periods, options)
        return cls._by_table(activity, nodes, "node", seen, periods)

    @classmethod
    def of_units(
        cls,
        active: Any,
        units: pd.Index,
        seen: Array,
        panel: Array,
        periods: RowPeriods,
        options: TimeOptions,
    ) -> "Existence":
        """Read ``active`` for the ``units`` on axis 1 of ``panel``, named by their key columns."""
        if isinstance(active, str):
            if active == "span":
                _warn_of_idle_span(units, seen, panel)
            return cls._by_rule(active, seen)
        table, names = _by_unit(_as_table(active), units)
        activity = _read(table, names, periods, options)
        # Exports often go on listing a closed unit, with zeros.
        has_amount = (np.abs(panel) > 0).reshape(*seen.shape, -1).any(axis=-1)
        return cls._by_table(activity, units, "unit", seen & has_amount, periods)

    @classmethod
    def _by_rule(cls, rule: str, seen: Array) -> "Existence":
        if check_choice("active", rule, ("span", "always")) == "span":
            return cls(~np.logical_or.accumulate(seen, axis=0), {})
        return cls(np.zeros_like(seen), {})

    @classmethod
    def _by_table(
        cls, activity: ActivePeriods, labels: pd.Index, noun: str, seen: Array, periods: RowPeriods
    ) -> "Existence":
        times = periods.bounded
        namings = activity.namings(labels.tolist())
        # A table of a few periods rightly lacks those that are closed in all of them.
        is_expected = not activity.closed_among(times, [activity.nodes]).all()
        if is_expected and all(map(set(activity.nodes).isdisjoint, namings)):
            raise ValueError(
                f"active lists {name_some(activity.readable_names, 3)}, but none is a {noun}: "
                f"{name_some(labels, 3)}. Its index or first column must hold the labels of the "
                f"{noun}s."
            )
        closed = activity.closed_among(times, namings)
        if (outside := (seen & closed).any(axis=0)).any():
            warn(
                f"{name_some(labels[outside])} have rows outside the times that active gives them. "
                "Their values in those periods are taken as missing."
            )
        return cls(closed, activity.attrs())


def periods_seen(periods: RowPeriods, keys: list[Array], n_labels: int, rows: Array) -> Array:
    """Return ``(period, label)``: whether any key of one of the marked ``rows`` has the label."""
    seen = np.zeros((len(periods.labels), n_labels), dtype=bool)
    for key in keys:
        seen[periods.of_row[rows], key[rows]] = True
    return seen


def _warn_of_idle_span(units: pd.Index, seen: Array, panel: Array) -> None:
    """Warn if ``active="span"`` changed nothing, while some units have stopped reporting.

    The user then probably meant to close those units, which ``"span"`` does not do.
    """
    has_value = ~np.isnan(panel).reshape(*seen.shape, -1).all(axis=-1)
    if (has_value == seen).all() and (silent := ~seen[-1]).any():
        warn_no_effect(
            "active='span'",
            "it only leaves a unit unfilled before its first row. "
            f"{name_some(units[silent], 3)} have no row in the last period, and are still "
            "forecast. If they closed, give active a table or dict of opening and closing times.",
        )


def _as_table(active: Any) -> pd.DataFrame:
    table = as_pandas(active)
    if isinstance(table, Mapping):
        rows = [item if isinstance(item, tuple | list) else (item, None) for item in table.values()]
        labels = pd.Index(list(table), dtype=object, tupleize_cols=False)
        return pd.DataFrame(rows, index=labels, columns=["opened", "closed"], dtype=object)
    if isinstance(table, pd.Series):
        return table.to_frame()
    if not isinstance(table, pd.DataFrame) or table.shape[1] == 0:
        raise TypeError(
            "active must be 'span', 'always', or a table or dict of opening and closing times, "
            f"got {type(active).__name__}."
        )
    return table


def _indexed_by_label(table: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its first column, unless that holds times or its index holds labels."""
    first = loosely(table.columns[0])
    starts_with_time = re.fullmatch(rf"({_OPENING.pattern}|{_CLOSING.pattern})\w*", first)
    if table.index.name is not None or table.index.dtype.kind != "i" or starts_with_time:
        return table
    return table.set_index(table.columns[0])


def _texts(labels: pd.Index | pd.Series) -> list[str]:
    """Return labels as text, as a panel's would print. A blank one is empty."""
    column = Column(pd.Series(labels))
    texts = [*(str(whole(label)) for label in column.values), ""]
    return [texts[code] for code in column.codes]


def _by_unit(table: pd.DataFrame, units: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """Return a table without its keys, and the name of the unit or units that each row is of."""
    flat = table.reset_index(allow_duplicates=True) if any(table.index.names) else table
    headers = [tidy(name) for name in flat.columns]
    found = {key: column_named(headers, name) for key, name in enumerate(units.names)}
    named = {key: position for key, position in found.items() if position is not None}
    if named:
        keys = {key: _texts(flat.iloc[:, position]) for key, position in named.items()}
        table = flat.iloc[:, [i for i in range(len(headers)) if i not in named.values()]]
        _refuse_misnamed_keys(table, units, named)
    else:
        table = _indexed_by_label(table)
        keys = _unnamed_keys(table.index.to_flat_index(), units)
        _refuse_misnamed_keys(table, units, keys)
    parts = [keys.get(key, [""] * len(table)) for key in range(units.nlevels)]
    return table, [unit_name(row) if any(row) else "" for row in zip(*parts, strict=True)]


def _keys_holding(texts: list[str], units: pd.Index) -> list[int]:
    """Return the keys of the units that have any of these labels."""
    return [
        key for key in range(units.nlevels) if not set(texts).isdisjoint(_texts(units.unique(key)))
    ]


def _unnamed_keys(labels: pd.Index, units: pd.Index) -> dict[int, list[str]]:
    """Read tuples as all the keys in their order, and other labels as the one key that has them."""
    if all(isinstance(label, tuple) and len(label) == units.nlevels for label in labels):
        return {
            key: _texts(pd.Series([label[key] for label in labels], dtype=object))
            for key in range(units.nlevels)
        }
    texts = _texts(labels)
    holding = _keys_holding(texts, units) if units.nlevels > 1 else [0]
    if len(holding) != 1:
        raise ValueError(
            f"active lists {name_some(labels, 3)}, which are not the labels of just one of the "
            f"keys {list(units.names)}. Give it tuples, or a table whose columns are named as the "
            "keys. A key that is left out or blank stands for all its labels."
        )
    return {holding[0]: texts}


def _refuse_misnamed_keys(others: pd.DataFrame, units: pd.Index, given: Mapping[int, Any]) -> None:
    """Refuse a key column under another name: ignored, it would let a row close too many units."""
    if len(given) == units.nlevels:
        return
    for name, column in others.items():
        if _OPENING.search(loosely(name)) or _CLOSING.search(loosely(name)):
            continue
        for key in set(_keys_holding(_texts(column), units)) - set(given):
            raise ValueError(
                f"Column {name!r} of active holds labels of the key {units.names[key]!r}. Name its "
                f"key columns as the units' are, {list(units.names)}, or drop it."
            )


def _read(
    table: pd.DataFrame, names: Sequence[str], periods: RowPeriods, options: TimeOptions
) -> ActivePeriods:
    """Read the opening and closing times of the rows that have a name."""
    opening, closing = _time_columns(table[np.array([bool(name) for name in names], dtype=bool)])
    return ActivePeriods(
        [name for name in names if name],
        _limits(opening, periods, options, closing=False),
        _limits(closing, periods, options, closing=True),
        isinstance(periods.labels, pd.DatetimeIndex),
        periods.labels_end,
    )


def _time_columns(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the opening time and the closing time of each row."""
    headers = [loosely(name) for name in table.columns]
    opening = [i for i, header in enumerate(headers) if _OPENING.search(header)]
    closing = [i for i, header in enumerate(headers) if _CLOSING.search(header)]
    if len(headers) <= 2 and not (opening or closing):
        opening = [0][: len(headers)]
        closing = [1][: len(headers) - 1]
    elif len(headers) == 2 and len(opening + closing) == 1:
        other = [1 - (opening + closing)[0]]
        if table.dtypes.iloc[0] == table.dtypes.iloc[1]:
            opening = opening or other
            closing = closing or other
    if len(opening) > 1 or len(closing) > 1 or opening == closing or not headers:
        raise ValueError(
            f"active has the columns {list(table.columns)}. Give it the labels, a column called "
            "'opened' and one called 'closed'; either of these may be left out or blank."
        )
    blank = pd.Series(np.nan, index=table.index)
    return (
        table.iloc[:, opening[0]] if opening else blank,
        table.iloc[:, closing[0]] if closing else blank,
    )


def _limits(
    times: pd.Series, periods: RowPeriods, options: TimeOptions, closing: bool
) -> list[float]:
    """Return opening or closing times as numbers. A blank one sets no limit."""
    unlimited = np.inf if closing else -np.inf
    column = Column(times)
    if column.blank.all():
        return [unlimited] * len(times)
    try:
        read = read_times(column, options)
    except ValueError:
        if options.date_format is None:
            raise
        read = read_times(column, options._replace(date_format=None))
    dated = isinstance(read, pd.DatetimeIndex)
    if dated != isinstance(periods.labels, pd.DatetimeIndex):
        kind = "numbers" if dated else "dates"
        raise column.error(0, f"but the times of the table are {kind}. Give active the same.")
    if closing and dated and (read == read.normalize()).all():
        read = read + pd.Timedelta(hours=23, minutes=59, seconds=59)  # Open all that day.
    if dated and read.tz is not None:
        clock = Clock.of_stamps(as_stamps(periods.labels))
        read = clock.labels(clock.stamps(read))
    return np.append(as_numbers(read), unlimited)[column.codes].tolist()
