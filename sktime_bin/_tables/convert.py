"""from_long and from_edges."""

import math
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.labels import Labelled, label_text, name_some
from .._support.options import check_choice, check_flag
from .._support.typing import Array
from .._time.calendar import regular_axis
from ..exceptions import DataWarning
from .columns import Column, numbers, read_columns, shared_labels
from .dates import read_times, refuse_serial_dates

if TYPE_CHECKING:
    import xarray as xr

_AGGREGATES = ("sum", "mean", "median", "min", "max", "first", "last", "count")


def from_long(
    frame: pd.DataFrame,
    *,
    time: Any,
    unit: Any = None,
    variable: Any = None,
    value: Any = None,
    freq: Any = None,
    aggregate: Any = None,
    fill_value: float = np.nan,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> "xr.DataArray":
    """Turn a long or wide table into a labelled panel, ready for :func:`make_xy`.

    Parameters
    ----------
    frame : DataFrame
    time : column name
        Dates, dates as text, or period numbers. A period without rows is kept, as NaN.
    unit : column name, optional
        Sites or countries. Leave it out for a single unit.
    variable : column name, optional
        In a long table, the column that names the outcome of each row.
    value : column name or list of them, optional
        The values. A wide table has a column for each outcome; the default is every other column.
    freq : str or number, optional
        The length of a period: a pandas frequency such as ``"D"``, ``"W"`` or ``"MS"``, or the
        step of period numbers. By default it is inferred.
    aggregate : str or callable, optional
        How to combine rows of one cell: ``"sum"``, ``"mean"``, ``"median"``, ``"min"``,
        ``"max"``, ``"first"``, ``"last"``, ``"count"`` or a function. Without it they are an error.
    fill_value : float, default=NaN
        For an absent row in a period that has other rows.
    dayfirst : bool, optional
        Settles dates such as ``05/01/2001`` where no day above 12 does.
    date_format : str, optional
        A ``strftime`` format for other ways of writing dates, or ``"serial"`` for a
        spreadsheet's day numbers.

    Returns
    -------
    DataArray
        ``(time, unit, outcome)``; without ``unit``, ``(time, outcome)``, or ``(time,)`` for one
        ``value`` column. Labels are sorted; a wide table keeps the order of its columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bin import from_long
    >>> table = pd.DataFrame({"year": [2001, 2002, 2004], "cod": ["yes", "no", "yes"], "eel": 0})
    >>> from_long(table, time="year").values.tolist()
    [[1.0, 0.0], [0.0, 0.0], [nan, nan], [1.0, 0.0]]
    """
    listed = isinstance(value, list | tuple | pd.Index | np.ndarray)
    given = list(value) if listed else None if value is None else [value]
    keys = [name for name in (time, unit, variable) if name is not None]
    (when, *others), columns = read_columns(frame, keys, given)
    if variable is not None and len(columns) != 1:
        names = [column.name for column in columns]
        raise ValueError(f"With variable={variable!r}, value must name one column, not {names}.")
    labelled = [shared_labels([column]) for column in others]
    codes, labels = [own[0] for own, _ in labelled], [index for _, index in labelled]
    wide = variable is None and (unit is not None or listed or len(columns) > 1)
    extra = [pd.Index([column.name for column in columns], tupleize_cols=False)] * wide
    position, times, order = _time_axis(when, freq, dayfirst, date_format, labels + extra)
    values = np.column_stack([numbers(column) for column in columns])
    panel = _scatter(
        values[order],
        [c[order] for c in (position, *codes)],
        [times, *labels],
        aggregate,
        fill_value,
    )
    panel[np.bincount(position, minlength=len(times)) == 0] = np.nan
    dims, name = (*keys, *["variable"] * wide), (columns[0].name if len(columns) == 1 else None)
    return Labelled(
        panel if wide else panel[..., 0], dims, (times, *labels, *extra), name
    ).to_xarray()


def from_edges(
    frame: pd.DataFrame,
    *,
    time: Any,
    source: Any,
    target: Any,
    weight: Any = None,
    freq: Any = None,
    aggregate: Any = None,
    fill_value: float = 0.0,
    gap_value: float | None = None,
    directed: bool = True,
    bipartite: bool = False,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> "xr.DataArray":
    """Turn an edge list into a labelled network, ready for :func:`make_xy`.

    Parameters
    ----------
    frame : DataFrame
    time, source, target : column names
    weight : column name, optional
        Without it each row is one event, and events are counted.
    freq, aggregate, dayfirst, date_format
        As in :func:`from_long`.
    fill_value : float, default=0
        For an edge without a row. A blank weight is missing.
    gap_value : float, optional
        For a period without any row: 0 if nothing happened, NaN if nothing was recorded. The
        default is ``fill_value``, with a warning if a weighted list gets zeros that way.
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
    (when, *ends), columns = read_columns(
        frame, [time, source, target], [] if weight is None else [weight]
    )
    if bipartite:
        ((sender,), senders), ((receiver,), receivers) = (shared_labels([end]) for end in ends)
    else:
        (sender, receiver), senders = shared_labels(ends)
        receivers = senders
    position, times, order = _time_axis(when, freq, dayfirst, date_format, [senders, receivers])
    values = numbers(columns[0]) if columns else np.ones(len(position))
    aggregate = "sum" if weight is None and aggregate is None else aggregate
    if not directed:
        # One edge listed once in each direction, with the same weight, is not a duplicate.
        low, high = np.minimum(sender, receiver), np.maximum(sender, receiver)
        if aggregate is None:
            mirrored = pd.DataFrame([position, low, high, values]).T.duplicated()
            repeated = pd.DataFrame([position, sender, receiver]).T.duplicated()
            order = order[~(mirrored & ~repeated).to_numpy()[order]]
        sender, receiver = low, high
    labels = [times, senders, receivers]
    codes = [c[order] for c in (position, sender, receiver)]
    panel = _scatter(values[order, None], codes, labels, aggregate, fill_value)[..., 0]
    if not directed:
        panel = np.where(np.tri(len(senders), dtype=bool), panel.swapaxes(1, 2), panel)
    empty = np.bincount(position, minlength=len(times)) == 0
    if gap_value is not None:
        panel[empty] = gap_value
    elif empty.any() and weight is not None and not np.isnan(fill_value):
        warnings.warn(
            f"{empty.sum()} periods have no rows and were filled with {fill_value:g}: "
            f"{name_some(times[empty])}. Pass gap_value=np.nan if they were not recorded, or "
            f"gap_value={fill_value:g} to confirm.",
            DataWarning,
            stacklevel=2,
        )
    return Labelled(panel, (time, source, target), tuple(labels), weight).to_xarray()


def _time_axis(
    column: Column,
    freq: Any,
    dayfirst: bool | None,
    date_format: str | None,
    others: list[pd.Index],
) -> tuple[Array, pd.Index, Array]:
    """Return each row's period, the labels of all periods, and the rows in time order."""
    times = read_times(column, dayfirst, date_format)
    if freq is None:
        refuse_serial_dates(column, times)
    axis = regular_axis(times, freq, column.name, lambda n: _check_size((n, *map(len, others))))
    order = np.argsort(pd.factorize(times, sort=True)[0][column.codes], kind="stable")
    return axis.position[column.codes], axis.labels(), order


def _check_size(shape: tuple[int, ...]) -> None:
    """A fit holds a few copies of its panel, so the limit is a quarter of the memory."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 4
    except (AttributeError, OSError, ValueError):
        limit = 8e9
    size = 8 * math.prod(shape)
    if size > limit:
        raise ValueError(
            f"The dense panel would have shape {shape} and need {size / 1e9:,.1f} GB, over the "
            f"limit of {limit / 1e9:.1f} GB (a quarter of the memory). Check the columns "
            "given, keep fewer labels, or choose a coarser freq."
        )


def _scatter(
    values: Array, codes: list[Array], labels: list[pd.Index], aggregate: Any, fill: float
) -> Array:
    """Put rows of ``values`` in their cells; the columns become the last axis."""
    shape = tuple(map(len, labels))
    cells = pd.Index(np.ravel_multi_index(codes, shape))
    if aggregate is not None:
        if not callable(aggregate):
            check_choice("aggregate", aggregate, _AGGREGATES)
        groups = pd.DataFrame(values, index=cells).groupby(level=0)
        table = groups.sum(min_count=1) if aggregate == "sum" else groups.agg(aggregate)
        cells, values = table.index, table.to_numpy(dtype=float)
    elif not cells.is_unique:
        repeats = cells.duplicated()
        key = [
            label_text(own[code[repeats.argmax()]]) for own, code in zip(labels, codes, strict=True)
        ]
        raise ValueError(
            f"{repeats.sum()} rows duplicate another's key, the first being ({', '.join(key)}). "
            "Remove the duplicates, or say how to combine them, such as aggregate='sum'."
        )
    panel = np.full((math.prod(shape), values.shape[1]), float(fill))
    panel[cells] = values
    return panel.reshape(*shape, -1)
