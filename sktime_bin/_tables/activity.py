"""The periods in which each node of a network exists."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._panel.activity import Activity, as_numbers
from .._panel.clock import Clock
from .._panel.labels import name_some
from .._support.column import Column, loosely, whole
from .._support.frames import as_pandas
from .._support.options import check_choice
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions, read_times
from .._time.stamps import as_stamps
from ..exceptions import DataWarning
from .periods import RowPeriods

_OPENING = re.compile(r"\b(open|start|first|begin|install|entry|enter|since|from)")
_CLOSING = re.compile(r"\b(clos|end|last|stop|remov|exit|until|to\b)")
# A node is suspected of entering late after this many silent periods, if they are this unlikely.
_FEWEST_SILENT = 10
_UNLIKELY = 1e-9


def nodes_seen(periods: RowPeriods, ends: list[Array], n_nodes: int, rows: Array) -> Array:
    """Return ``(period, node)``: whether the node is an end of one of the marked ``rows``."""
    seen = np.zeros((len(periods.labels), n_nodes), dtype=bool)
    for end in ends:
        seen[periods.of_row[rows], end[rows]] = True
    return seen


def read_activity(active: Any, periods: RowPeriods, options: TimeOptions) -> Activity | None:
    """Return the activity that a table or dict declares; None for a rule."""
    if active is None or isinstance(active, str):
        return None
    nodes, opening, closing = _columns(active)
    return Activity(
        nodes,
        _limits(opening, periods, options, closing=False),
        _limits(closing, periods, options, closing=True),
        isinstance(periods.labels, pd.DatetimeIndex),
        periods.labels_end,
    )


def exists_by_rule(active: str | None, seen: Array, nodes: pd.Index) -> Array:
    """Return ``(period, node)``: whether the node exists."""
    if active is None:
        _warn_of_late_nodes(seen, nodes)
    elif check_choice("active", active, ("span", "always")) == "span":
        return np.asarray(np.logical_or.accumulate(seen, axis=0))
    return np.ones_like(seen)


def exists_by_table(activity: Activity, seen: Array, nodes: pd.Index, periods: RowPeriods) -> Array:
    """Return ``(period, node)``: whether the node exists."""
    times = periods.bounded
    # A list of a few periods rightly lacks the nodes that are closed in all of them.
    is_expected = not activity.closed_nodes(times, activity.nodes).all()
    if is_expected and set(activity.nodes).isdisjoint(map(str, nodes)):
        raise ValueError(
            f"active lists {name_some(activity.nodes, 3)}, but none is a node: "
            f"{name_some(nodes, 3)}. Its index or first column must hold the labels of the nodes."
        )
    exists = ~activity.closed_nodes(times, nodes)
    if (outside := (seen & ~exists).any(axis=0)).any():
        warn(
            f"{name_some(nodes[outside])} have rows outside the times that active gives them. "
            "Those periods are missing for their edges.",
            DataWarning,
        )
    return exists


def _warn_of_late_nodes(seen: Array, nodes: pd.Index) -> None:
    seen = seen[seen.any(axis=1)]
    if len(seen) < _FEWEST_SILENT:
        return
    silent = seen.argmax(axis=0)
    share_silent = 1 - seen.sum(axis=0) / (len(seen) - silent + 1)
    late = (silent >= _FEWEST_SILENT) & (share_silent**silent < _UNLIKELY)
    late &= seen.sum(axis=0) >= _FEWEST_SILENT
    if late.any():
        warn(
            f"The nodes {name_some(nodes[late])} have no row for a long time and then many, so "
            "their edges start with a run of filled values. If they did not exist yet, pass "
            "active='span'; to confirm that they did, active='always'.",
            DataWarning,
        )


def _columns(active: Any) -> tuple[list[str], pd.Series, pd.Series]:
    """Return the node, the opening time and the closing time of each row of a table."""
    table = _as_table(active)
    node = Column(table.index.to_series())
    table = table[~node.blank]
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
    if len(opening) > 1 or len(closing) > 1 or opening == closing:
        raise ValueError(
            f"active has the columns {list(table.columns)}. Give it one for the node, one called "
            "'opened' and one called 'closed'; either of these may be left out or blank."
        )
    blank = pd.Series(np.nan, index=table.index)
    return (
        [str(whole(label)) for label in node.values[node.codes[~node.blank]]],
        table.iloc[:, opening[0]] if opening else blank,
        table.iloc[:, closing[0]] if closing else blank,
    )


def _as_table(active: Any) -> pd.DataFrame:
    """Return the opening and closing times, indexed by node."""
    table = as_pandas(active)
    if isinstance(table, Mapping):
        rows = [own if isinstance(own, tuple | list) else (own, None) for own in table.values()]
        return pd.DataFrame(rows, index=list(table), columns=["opened", "closed"], dtype=object)
    if isinstance(table, pd.Series):
        return table.to_frame()
    if not isinstance(table, pd.DataFrame) or table.shape[1] == 0:
        raise TypeError(
            "active must be 'span', 'always', or a table or dict of each node's opening and "
            f"closing times, got {type(active).__name__}."
        )
    first = loosely(table.columns[0])
    starts_with_time = re.fullmatch(rf"({_OPENING.pattern}|{_CLOSING.pattern})\w*", first)
    if table.index.name is not None or table.index.dtype.kind != "i" or starts_with_time:
        return table
    return table.set_index(table.columns[0])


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
        raise column.error(0, f"but the times of the edge list are {kind}. Give active the same.")
    if closing and dated and (read == read.normalize()).all():
        read = read + pd.Timedelta(hours=23, minutes=59, seconds=59)  # Open all that day.
    if dated and read.tz is not None:
        clock = Clock.of_stamps(as_stamps(periods.labels))
        read = clock.labels(clock.stamps(read))
    return np.append(as_numbers(read), unlimited)[column.codes].tolist()
