"""from_edges: an edge list as a labelled network, with the periods in which each node exists."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.labels import Labelled, name_some
from .._support.docstrings import documented
from .._support.options import check_flag
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions
from .activity import Existence, periods_seen
from .cells import RowPeriods, check_fill, scatter, shared_labels, warn_of_closures
from .coverage import warn_of_partial_periods
from .sums import warn_of_sums
from .table import read_table
from .values import numbers

if TYPE_CHECKING:
    import xarray as xr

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
    weeks: str = "iso",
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
    options = TimeOptions.checked(freq, dayfirst, date_format, weeks)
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
    panel = np.full([len(axis) for axis in labels], fill_value)
    scatter(
        panel[..., None], weights[rows, None], [code[rows] for code in codes], labels, aggregate
    )
    if not directed:
        panel = np.where(np.tri(len(senders), dtype=bool), panel.swapaxes(1, 2), panel)

    if gap_value is not None:
        panel[periods.empty] = check_fill("gap_value", gap_value)
    elif table.values and not np.isnan(fill_value):
        _warn_of_filled_periods(periods, fill_value)
    elif freq is None and np.isnan(fill_value):
        warn_of_closures(periods)
    recorded = ~np.isnan(weights)
    warn_of_partial_periods(periods, recorded, aggregate)
    warn_of_sums(panel, labels[1:], [source, target])

    # The targets of a bipartite network are numbered after its sources.
    shift = len(senders) if bipartite else 0
    nodes = senders.append(receivers) if bipartite else senders
    seen = periods_seen(periods, [sender, receiver + shift], len(nodes), recorded)
    attrs = periods.attrs
    if active is not None:
        existence = Existence.of_nodes(active, nodes, seen, periods, options)
        panel[existence.closed[:, : len(senders)]] = np.nan
        panel.swapaxes(1, 2)[existence.closed[:, shift:]] = np.nan
        attrs = attrs | existence.attrs
    elif not np.isnan(fill_value):
        _warn_of_late_nodes(seen, nodes)
    dims = (table.time.name, source, target)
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
