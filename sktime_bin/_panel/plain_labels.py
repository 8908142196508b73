"""Labels that are pandas' own objects, as plain containers that any version of pandas reads."""

from typing import Any

import numpy as np
import pandas as pd

from .._time.stamps import Stamps, as_stamps

_KIND = "__label__"  # No label is a dict, so this key marks what was converted.


def to_plain(item: Any) -> Any:
    """Convert the labels in any nesting of dicts, lists and tuples."""
    if isinstance(item, str | int | float | None):
        return item
    if isinstance(item, dict):
        return {key: to_plain(value) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(to_plain, item))
    if item is pd.NaT or item is pd.NA:
        return {_KIND: "missing", "parts": ["NaT" if item is pd.NaT else "NA"]}
    if isinstance(item, pd.Interval):
        return {_KIND: "interval", "parts": to_plain([item.left, item.right, item.closed])}
    if isinstance(item, pd.Period):
        return {_KIND: "period", "parts": [np.datetime64(item.start_time), item.freqstr]}
    if isinstance(item, pd.Timestamp | pd.Timedelta):
        return {_KIND: "stamp", "parts": list(as_stamps(pd.Index([item])))}
    return item


def from_plain(item: Any) -> Any:
    if type(item) in (list, tuple):
        return type(item)(map(from_plain, item))
    if not isinstance(item, dict):
        return item
    if _KIND not in item:
        return {key: from_plain(value) for key, value in item.items()}
    parts = from_plain(item["parts"])
    if item[_KIND] == "missing":
        return getattr(pd, parts[0])
    if item[_KIND] == "stamp":
        return Stamps(*parts).to_index()[0]
    return pd.Interval(*parts) if item[_KIND] == "interval" else pd.Period(*parts)
