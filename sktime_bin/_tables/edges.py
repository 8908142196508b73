"""from_edges: an edge list as a labelled network."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.labels import Labelled, name_some
from .._support.options import check_flag
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions
from ..exceptions import DataWarning
from .activity import exists_by_rule, exists_by_table, nodes_seen, read_activity
from .cells import check_fill, scatter
from .columns import shared_labels
from .periods import RowPeriods, warn_of_closures
from .table import read_table
from .values import numbers

if TYPE_CHECKING:
    import xarray as xr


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
    time : column name, or list or dict of them
        As in :func:`from_long`.
    source, target : column names
    weight : column name, optional
        Without it each row is one event, and events are counted.
    freq, aggregate, dayfirst, date_format
        As in :func:`from_long`.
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
    activity = read_activity(active, periods, options)
    if active is not None or not np.isnan(fill_value):
        # The targets of a bipartite network are numbered after its sources.
        shift = len(senders) if bipartite else 0
        nodes = senders.append(receivers) if bipartite else senders
        seen = nodes_seen(periods, [sender, receiver + shift], len(nodes), ~np.isnan(weights))
        if activity is None:
            exists = exists_by_rule(active, seen, nodes)
        else:
            exists = exists_by_table(activity, seen, nodes, periods)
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
            f"freq='observed' to leave them out, or gap_value={fill_value:g} to confirm.",
            DataWarning,
        )
