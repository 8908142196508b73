"""DataArrays as plain containers, which open under any version of pandas and xarray."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._time.stamps import as_stamps

if TYPE_CHECKING:
    import xarray as xr

Saved = dict[str, Any]


def to_plain(array: "xr.DataArray") -> Saved:
    """Keep the values, names and coordinates, and the keys of units that have several."""
    keys = {
        dim: list(index.names)
        for dim, index in array.indexes.items()
        if dim in array.dims and isinstance(index, pd.MultiIndex)
    }
    array = array.reset_index(list(keys))
    return {
        "values": array.values,
        "dims": [_plain_label(dim) for dim in array.dims],
        "name": _plain_label(array.name),
        "coords": [_plain_coordinate(coordinate) for coordinate in array.coords.values()],
        "keys": keys,
    }


def from_plain(saved: Saved) -> "xr.DataArray":
    import xarray as xr

    coords = {own["name"]: (own["dims"], _labels(own)) for own in saved["coords"]}
    array = xr.DataArray(saved["values"], coords, saved["dims"], saved["name"])
    return array.set_index(saved.get("keys", {}))


def _plain_coordinate(coordinate: "xr.DataArray") -> Saved:
    index = coordinate.to_index() if coordinate.ndim == 1 else None
    labels: Any
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        zone = as_stamps(index).zone
        labels = index.tz_convert(None).to_numpy()
    else:
        zone = None
        labels = coordinate.values
    if labels.dtype == object:
        labels = [_plain_label(label) for label in labels.ravel()]
    return {
        "name": _plain_label(coordinate.name),
        "dims": [_plain_label(dim) for dim in coordinate.dims],
        "shape": coordinate.shape,
        "labels": labels,
        "zone": zone,
    }


def _labels(saved: Saved) -> Any:
    labels = saved["labels"]
    if saved["zone"] is not None:
        return pd.DatetimeIndex(labels).tz_localize("UTC").tz_convert(saved["zone"])
    if isinstance(labels, list):
        return np.fromiter(labels, dtype=object, count=len(labels)).reshape(saved["shape"])
    return labels


def _plain_label(label: Any) -> Any:
    """Labels that are pandas' own objects, or that hold a time zone, become text."""
    if isinstance(label, tuple):
        return tuple(_plain_label(part) for part in label)
    from_pandas = type(label).__module__.startswith("pandas")
    return str(label) if from_pandas or getattr(label, "tzinfo", None) is not None else label
