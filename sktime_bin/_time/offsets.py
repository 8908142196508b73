"""pandas' date offsets: reading one from ``freq``, and saving one as plain containers."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

OBSERVED = "observed"
_STARTS = {"M": "MS", "Q": "QS", "Y": "YS", "A": "YS", "H": "h"}


def to_offset(freq: Any) -> pd.DateOffset:
    """Read a pandas frequency. A bare month, quarter or year is labelled by its start."""
    if isinstance(freq, str):
        unit = freq.lstrip("0123456789")
        freq = freq.removesuffix(unit) + _STARTS.get(unit, unit)
    try:
        return pd.tseries.frequencies.to_offset(freq)
    except (TypeError, ValueError):
        raise ValueError(
            f"freq must be a pandas frequency such as 'D', 'W' or 'MS', or 'observed', "
            f"got {freq!r}."
        ) from None


def days_in(offset: pd.DateOffset) -> float:
    """Return about how many days a period lasts."""
    start = pd.Timestamp("2001-01-01").as_unit("us")
    days = float(((start + 2 * offset) - (start + offset)) / pd.Timedelta(days=1))
    if offset.n < 1 or days <= 0:
        raise ValueError(f"freq must be a positive length of time, got {offset!r}.")
    return days


def saved_offset(offset: pd.DateOffset | None) -> dict[str, Any] | None:
    """Return an offset as plain containers; None if it is not one of pandas' own."""
    name = type(offset).__name__
    if offset is None or getattr(pd.offsets, name, None) is not type(offset):
        return None
    options = dict(offset.kwds)
    if options.pop("offset", None):
        return None
    if (calendar := options.pop("calendar", None)) is not None:
        options |= {"weekmask": calendar.weekmask, "holidays": calendar.holidays}
    for bound in options.keys() & {"start", "end"}:
        options[bound] = [datetime.time.strftime(time, "%H:%M") for time in options[bound]]
    if not all(
        isinstance(own, int | float | str | list | np.ndarray | None) for own in options.values()
    ):
        return None
    return {"name": name, "n": offset.n, **options}


def restored_offset(saved: dict[str, Any] | None) -> pd.DateOffset | None:
    if saved is None:
        return None
    options = dict(saved)
    if "holidays" in options:
        options["calendar"] = np.busdaycalendar(options.pop("weekmask"), options.pop("holidays"))
    return getattr(pd.offsets, options.pop("name"))(**options)
