"""Taking polars and other data frames wherever pandas is accepted, through narwhals."""

from typing import Any

import numpy as np
import pandas as pd

_LIBRARIES = ("polars", "pyarrow")


def is_other_frame(data: Any) -> bool:
    """Test for a frame or series of a library other than pandas, without importing anything."""
    if not any(cls.__module__.startswith(_LIBRARIES) for cls in type(data).__mro__):
        return False
    import narwhals as nw

    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    return isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series)


def as_pandas(data: Any) -> Any:
    """Return another library's frame or series as pandas', and anything else as it is."""
    if not is_other_frame(data):
        return data
    import narwhals as nw

    wrapped = nw.from_native(data, allow_series=True)
    if isinstance(wrapped, nw.Series):
        return _column(wrapped)
    frame = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    return pd.DataFrame({name: _column(frame.get_column(name)) for name in frame.columns})


def _column(series: Any) -> pd.Series:
    """Convert through NumPy, as the libraries' own conversions need pyarrow."""
    import narwhals as nw

    dtype = series.dtype
    name = series.name or None
    if dtype == nw.Datetime and dtype.time_zone is not None:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc, name=name).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype == nw.Date:
        return pd.Series(series.cast(nw.Datetime("us")).to_numpy(), name=name)
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(dtype.categories)), name=name)
    if dtype == nw.Categorical:
        return pd.Series(pd.Categorical(series.to_list()), name=name)
    if dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object, name=name)
    if dtype.is_integer() and series.null_count():  # As floats, large numbers would merge.
        values = pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
        return pd.Series(values, name=name)
    if dtype == nw.Decimal:
        series = series.cast(nw.Float64)
    return pd.Series(np.asarray(series.to_numpy()), name=name)
