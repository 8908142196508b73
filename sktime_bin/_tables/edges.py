"""from_edges: an edge list as a labelled network, with the periods in which each node exists."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.clock import Clock
from .._panel.history import ActivePeriods, as_numbers
from .._panel.labels import Labelled, name_some
from .._support.docstrings import documented
from .._support.frames import Column, as_pandas, loosely, whole
from .._support.options import check_choice, check_flag
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions, read_times
from .._time.stamps import as_stamps
from .cells import RowPeriods, check_fill, scatter, shared_labels, warn_of_closures
from .table import read_table
from .values import numbers

if TYPE_CHECKING:
    import xarray as xr

_OPENING = re.compile(r"\b(open|start|first|begin|install|entry|enter|since|from)")
_CLOSING = re.compile(r"\b(clos|end|last|stop|remov|exit|until|to\b)")
# A node is suspected of entering late after this many silent periods, if they are this unlikely.
_FEWEST_SILENT = 10
_UNLIKELY = 1e-9


@documented
def from_edges(
    frame: Any,
    *,
    time: Any,
    source: Any,
    target: Any,
    weight: Any = None,
    freq: Any = None,
    aggregate: Any = None,
    fill_value: float = 0.0,
    gap_value: float | None = None,
    active: Any = None,
    directed: bool = True,
    bipartite: bool = False,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> "xr.DataArray":
    """Turn an edge list into a labelled network, ready for :func:`make_xy`.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        A row for each edge and period, or for each event, in any order.
    time : column name, or list or dict of them
        As in :func:`from_long`.
    source, target : column names
        The sender and the receiver.
    weight : column name, optional
        Without it each row is one event, and events are counted.
    freq : str or number, optional
        The length of a period, as in :func:`from_long`. Timed events need it, such as ``"D"``.
    aggregate : str or callable, optional
        How to combine the weights of one edge in one period, as in :func:`from_long`.
    fill_value : float, default=0
        For an edge without a row. A blank weight is missing.
    gap_value : float, optional
        For a period without any row: 0 if nothing happened, NaN if nothing was recorded. The
        default is ``fill_value``, with a warning if a weighted list gets zeros that way.
    active : "span", "always", table or dict, optional
        When each node exists; at other times its edges are NaN. ``"span"`` starts a node at its
        first row. A table has the node as its index or first column, then an opening and a closing
        time, either of which may be blank; a node may have several rows, or none if it always
        exists. Estimators remember the table, and forecast NaN for a node while it is closed.
        The default is ``"always"``, with a warning if a node seems to enter late.
    directed : bool, default=True
        If False, each row sets both directions.
    bipartite : bool, default=False
        If True, sources and targets are separate sets of nodes.
    {date options}

    Returns
    -------
    DataArray of shape (time, source, target)
        Unless ``bipartite``, both axes hold every node, in one sorted order.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bin import from_edges
    >>> calls = pd.DataFrame({"day": [1, 1, 2], "from": ["a", "a", "b"], "to": ["b", "b", "a"]})
    >>> from_edges(calls, time="day", source="from", target="to").values.tolist()
    [[[0.0, 2.0], [0.0, 0.0]], [[0.0, 0.0], [1.0, 0.0]]]
    """
    if check_flag("bipartite", bipartite) and not check_flag("directed", directed):
        raise ValueError("A bipartite network has separate axes, so directed=False does not apply.")
    options = TimeOptions(freq, dayfirst, date_format)
    fill_value = check_fill("fill_value", fill_value)
    table = read_table(frame, time, [source, target], [] if weight is None else [weight], options)
    for end in table.keys:
        end.require_filled()
    if bipartite:
        (sender,), senders = shared_labels(table.keys[:1])
        (receiver,), receivers = shared_labels(table.keys[1:])
    else:
        (sender, receiver), senders = shared_labels(table.keys)
        receivers = senders
    periods = RowPeriods.of(table, options, [senders, receivers])
    labels = [periods.labels, senders, receivers]

    weights = numbers(table.values[0]) if table.values else np.ones(len(sender))
    if not table.values and aggregate is None:
        aggregate = "sum"
    rows = periods.order
    codes = [periods.of_row, sender, receiver]
    if not directed:
        if aggregate is None:
            rows = rows[~_mirror_images(periods.of_row, sender, receiver, weights)[rows]]
        codes[1:] = np.minimum(sender, receiver), np.maximum(sender, receiver)
    panel = np.full([len(own) for own in labels], fill_value)
    scatter(panel[..., None], weights[rows, None], [own[rows] for own in codes], labels, aggregate)
    if not directed:
        panel = np.where(np.tri(len(senders), dtype=bool), panel.swapaxes(1, 2), panel)

    if gap_value is not None:
        panel[periods.empty] = check_fill("gap_value", gap_value)
    elif table.values and not np.isnan(fill_value):
        _warn_of_filled_periods(periods, fill_value)
    elif freq is None and np.isnan(fill_value):
        warn_of_closures(periods)
    activity = _read_activity(active, periods, options)
    if active is not None or not np.isnan(fill_value):
        # The targets of a bipartite network are numbered after its sources.
        shift = len(senders) if bipartite else 0
        nodes = senders.append(receivers) if bipartite else senders
        seen = _nodes_seen(periods, [sender, receiver + shift], len(nodes), ~np.isnan(weights))
        if activity is None:
            exists = _exists_by_rule(active, seen, nodes)
        else:
            exists = _exists_by_table(activity, seen, nodes, periods)
        panel[~exists[:, : len(senders)]] = np.nan
        panel.swapaxes(1, 2)[~exists[:, shift:]] = np.nan
    dims = (table.time.name, source, target)
    attrs = periods.attrs | ({} if activity is None else activity.attrs())
    return Labelled(panel, dims, tuple(labels), weight, attrs).to_xarray()


def _mirror_images(period: Array, sender: Array, receiver: Array, weights: Array) -> Array:
    """Mark rows that repeat an undirected edge the other way round, with the same weight."""
    directed = pd.DataFrame({"period": period, "first": sender, "second": receiver})
    undirected = directed.assign(
        first=np.minimum(sender, receiver), second=np.maximum(sender, receiver), weight=weights
    )
    return np.asarray(undirected.duplicated() & ~directed.duplicated())


def _warn_of_filled_periods(periods: RowPeriods, fill_value: float) -> None:
    if (empty := periods.empty).any():
        warn(
            f"{empty.sum()} periods have no rows and were filled with {fill_value:g}: "
            f"{name_some(periods.labels[empty])}. Pass gap_value=np.nan if they were not recorded, "
            f"freq='observed' to leave them out, or gap_value={fill_value:g} to confirm."
        )


def _nodes_seen(periods: RowPeriods, ends: list[Array], n_nodes: int, rows: Array) -> Array:
    """Return ``(period, node)``: whether the node is an end of one of the marked ``rows``."""
    seen = np.zeros((len(periods.labels), n_nodes), dtype=bool)
    for end in ends:
        seen[periods.of_row[rows], end[rows]] = True
    return seen


def _read_activity(active: Any, periods: RowPeriods, options: TimeOptions) -> ActivePeriods | None:
    """Return the activity that a table or dict declares; None for a rule."""
    if active is None or isinstance(active, str):
        return None
    nodes, opening, closing = _activity_columns(active)
    return ActivePeriods(
        nodes,
        _limits(opening, periods, options, closing=False),
        _limits(closing, periods, options, closing=True),
        isinstance(periods.labels, pd.DatetimeIndex),
        periods.labels_end,
    )


def _exists_by_rule(active: str | None, seen: Array, nodes: pd.Index) -> Array:
    """Return ``(period, node)``: whether the node exists."""
    if active is None:
        _warn_of_late_nodes(seen, nodes)
    elif check_choice("active", active, ("span", "always")) == "span":
        return np.asarray(np.logical_or.accumulate(seen, axis=0))
    return np.ones_like(seen)


def _exists_by_table(
    activity: ActivePeriods, seen: Array, nodes: pd.Index, periods: RowPeriods
) -> Array:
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
            "Those periods are missing for their edges."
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
            "active='span'; to confirm that they did, active='always'."
        )


def _activity_columns(active: Any) -> tuple[list[str], pd.Series, pd.Series]:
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
