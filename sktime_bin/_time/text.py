"""Reading one date from text or a date object."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

_CLOCK = r"(?P<clock>(?:[ T,]+\d{1,2}:\d\d.*)?)"
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})(?:[-/.](?P<d>\d{1,2}))?" + _CLOCK)
YEAR_LAST = re.compile(r"(?P<a>\d{1,2})[-/.] ?(?P<b>\d{1,2})[-/.] ?(?P<y>\d{4})" + _CLOCK)
_MONTH = (
    re.compile(r"(?P<m>\d{1,2})[-/.](?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})[- :]?M(?P<m>\d{1,2})"),
)
_QUARTER = (
    re.compile(r"(?P<y>\d{4})[-/ :]?Q(?P<q>[1-4])"),
    re.compile(r"Q(?P<q>[1-4])[-/ ]?(?P<y>\d{4})"),
)
_HALF_YEAR = (
    re.compile(r"(?P<y>\d{4})[-/ :]?[SH](?P<h>[12])"),
    re.compile(r"[SH](?P<h>[12])[-/ ](?P<y>\d{4})"),
)
_WEEK = re.compile(r"(?P<y>\d{4})[- ]?W(?P<w>\d{1,2})")
_ISO_CLOCK = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d[\d.+\-Z:]*")  # Also without a colon.
MONTH_NAME = re.compile(
    r"(?<![A-Z])(JAN(UARY)?|FEB(RUARY)?|MAR(CH)?|APR(IL)?|MAY|JUNE?|JULY?|AUG(UST)?|SEPT?(EMBER)?"
    r"|OCT(OBER)?|NOV(EMBER)?|DEC(EMBER)?)(?![A-Z])"
)


def parse_date(value: Any, dayfirst: bool) -> pd.Timestamp | None:
    """Return the start of the period that ``value`` names, or None if it names none."""
    if isinstance(value, pd.Period):
        return value.to_timestamp()
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value)
    text = str(value).upper()
    for pattern in (_YEAR_FIRST, YEAR_LAST, *_MONTH, *_QUARTER, *_HALF_YEAR, _WEEK):
        if not (match := pattern.fullmatch(text)):
            continue
        part = match.groupdict()
        if "w" in part:
            return pd.Timestamp(datetime.date.fromisocalendar(int(part["y"]), int(part["w"]), 1))
        if "a" in part:
            part["d"], part["m"] = (part["a"], part["b"]) if dayfirst else (part["b"], part["a"])
        day = datetime.date(int(part["y"]), _first_month(part), int(part.get("d") or 1))
        return pd.Timestamp(f"{day} {(part.get('clock') or '').lstrip(' T,')}".strip())
    if _ISO_CLOCK.fullmatch(text):
        return pd.Timestamp(text)
    # With a month's name and a four-digit year, nothing is left to guess.
    if MONTH_NAME.search(text) and re.search(r"(?<!\d)\d{4}(?!\d)", text):
        return pd.Timestamp(text)
    return None


def _first_month(part: dict[str, str]) -> int:
    if "q" in part:
        return 3 * int(part["q"]) - 2
    if "h" in part:
        return 6 * int(part["h"]) - 5
    return int(part["m"])


def try_date(value: Any, dayfirst: bool) -> pd.Timestamp | None:
    """Read like :func:`parse_date`, but return None for an impossible date too."""
    try:
        return parse_date(value, dayfirst)
    except (ValueError, OverflowError):
        return None
