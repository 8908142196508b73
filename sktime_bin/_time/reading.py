"""Reading time labels as dates, durations or period numbers, without guessing."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import Column, whole
from .._support.options import check_choice
from .numbers import (
    FIRST_YEAR,
    are_quarters,
    finite,
    first_days,
    from_epoch,
    from_numbers,
    from_serial,
    is_calendar_freq,
    is_number,
)
from .stamps import Stamps, as_stamps, days_in, to_offset
from .weeks import FIRST_WEEKDAY, WEEK, week_starts, written_weeks

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_NUMBERED = re.compile(r"(\D+?)[ _-]?(\d+)")
DATABANK_YEAR = re.compile(r"(\d{4}) \[YR\1\]")
_SEASON = re.compile(r"(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})")
_YEAR_AND_PART = re.compile(r"(\d{4}):(\d\d?)")
_ENDS_IN_PART = re.compile(r"\d{4}:?\d\d?")
_ENOUGH_LABELS = 50  # To show how a column is spelt.
# Formats that are never assumed, but that an error suggests if they read the whole column.
SUGGESTED_FORMATS = ("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%m-%y", "%d-%b-%y", "%b-%y", "%b %y")
_CLOCK = r"(?P<clock>(?:[ T,]+\d{1,2}:\d\d.*)?)"
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})(?:[-/.](?P<d>\d{1,2}))?" + _CLOCK)
_YEAR_LAST = re.compile(r"(?P<a>\d{1,2})[-/.] ?(?P<b>\d{1,2})[-/.] ?(?P<y>\d{4})" + _CLOCK)
_YEAR_AND_MONTH = (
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
_ISO_CLOCK = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d[\d.+\-Z:]*")  # Also without a colon.
MONTH_NAME = re.compile(
    r"(?<![A-Z])(JAN(UARY)?|FEB(RUARY)?|MAR(CH)?|APR(IL)?|MAY|JUNE?|JULY?|AUG(UST)?|SEPT?(EMBER)?"
    r"|OCT(OBER)?|NOV(EMBER)?|DEC(EMBER)?)(?![A-Z])"
)


class TimeOptions(NamedTuple):
    """What the caller said about the times."""

    freq: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None
    weeks: str = "iso"

    @classmethod
    def checked(
        cls, freq: Any, dayfirst: bool | None, date_format: str | None, weeks: str
    ) -> "TimeOptions":
        return cls(freq, dayfirst, date_format, check_choice("weeks", weeks, FIRST_WEEKDAY))

    @property
    def saved(self) -> tuple[Any, ...]:
        """The options as a model stores them, with ``weeks`` only where it is not the default."""
        return self[:-1] if self.weeks == "iso" else tuple(self)


def read_times(column: Column, options: TimeOptions) -> pd.Index:
    """Return each distinct value of the column as a date or a number."""
    values = column.values
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        return values
    if (written := written_weeks(column.values, options.date_format, options.weeks)) is not None:
        year, week = written
        return week_starts(column, np.arange(len(values)), year, week, options.weeks)
    if options.date_format is not None:
        return _formatted(column, options.date_format, options.freq)
    if values.dtype.kind in "iuf" or all(map(is_number, values)):
        return from_numbers(column, options.freq)
    texts = [str(value).upper() for value in values]
    for reader in (_seasons, _iso_dates, _databank_years, _numbered_periods):
        if (times := reader(texts)) is not None:
            return times
    if all(map(_YEAR_AND_PART.fullmatch, texts)):
        return _years_and_parts(column, options.freq)
    dayfirst = _day_comes_first(column, texts) if options.dayfirst is None else options.dayfirst
    stamps = [try_date(value, dayfirst) for value in values]
    if any(stamp is None for stamp in stamps):
        raise _unreadable(column, stamps)
    return _on_one_clock(column, stamps, options.freq)


def reusable_options(column: Column, times: pd.Index, options: TimeOptions) -> TimeOptions:
    """Return options that read one more such label, alone, as the whole column was read."""
    reusable = options._replace(freq=None)
    if column.values.dtype.kind in "mM" or options.date_format is not None:
        return reusable
    if written_weeks(column.values, None, options.weeks) is not None:
        return reusable
    texts = [str(whole(value)).upper() for value in column.values[-_ENOUGH_LABELS:]]
    if not isinstance(times, pd.DatetimeIndex):
        return reusable._replace(date_format="season") if _seasons(texts) is not None else reusable
    months = times[-_ENOUGH_LABELS:].month
    if all(map(_ENDS_IN_PART.fullmatch, texts)):
        is_quarterly = (months == [3 * int(text[-1]) - 2 for text in texts]).all()
        return reusable._replace(freq="QS" if is_quarterly else "MS")
    for month, match in zip(months, map(_YEAR_LAST.fullmatch, texts), strict=True):
        if match and int(match["a"]) != int(match["b"]):
            return reusable._replace(dayfirst=bool(int(match["b"]) == month))
    return reusable


def period_word(label: Any) -> str | None:
    """Return the word of a numbered period, such as "week 7"."""
    match = _NUMBERED.fullmatch(label.strip()) if isinstance(label, str) else None
    return match[1] if match else None


def _iso_dates(texts: list[str]) -> pd.Index | None:
    """Read the commonest form at once, as a log has a distinct time in every row."""
    if not all(map(_ISO.fullmatch, texts)):
        return None
    try:
        return pd.DatetimeIndex(np.array(texts, dtype="datetime64[us]"))
    except ValueError:
        return None


def season_start(text: str) -> int | None:
    """Return the first year of a season or financial year, such as 2009/10 or 2009-2010."""
    match = _SEASON.fullmatch(text)
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return int(match[1])
    return None


def _seasons(texts: list[str]) -> pd.Index | None:
    """Read labels such as 2009/10 as their first years.

    Several such labels cannot be months, as those would lie 13 months apart. One alone may be.
    """
    if not all(map(season_start, texts)):
        return None
    if len(texts) == 1 and try_date(texts[0], False) is not None:
        return None
    return pd.Index([season_start(text) for text in texts])


def _databank_years(texts: list[str]) -> pd.Index | None:
    if not all(map(DATABANK_YEAR.fullmatch, texts)):
        return None
    return pd.Index([int(text[:4]) for text in texts])


def _numbered_periods(texts: list[str]) -> pd.Index | None:
    """Read "week 7" or "X2001": one word, which is not a month, and a number."""
    first = _NUMBERED.fullmatch(texts[0])
    if first is None or MONTH_NAME.search(first[1]) or try_date(texts[0], False) is not None:
        return None
    matches = [_NUMBERED.fullmatch(text) for text in texts]
    numbers = [int(match[2]) for match in matches if match and match[1] == first[1]]
    return pd.Index(numbers) if len(numbers) == len(texts) else None


def _years_and_parts(column: Column, freq: Any) -> pd.Index:
    """Read 2001:4 as a quarter or a month, by the largest number after the colon."""
    year, part = np.array([value.split(":") for value in column.values], dtype=int).T
    column.refuse((part < 1) | (part > 12), "which is neither a quarter nor a month.")
    letter = freq[:1] if isinstance(freq, str) else None
    if are_quarters(year, part, letter):
        return first_days(year, 3 * part - 2)
    if part.max() > 4 or letter == "M":
        return first_days(year, part)
    raise column.error(0, "which could be a quarter or a month. Pass freq='QS' or freq='MS'.")


def _formatted(column: Column, date_format: str, freq: Any) -> pd.Index:
    if date_format == "number":
        return pd.Index([whole(number) for number in finite(column).tolist()])
    if date_format == "serial":
        return from_serial(column)
    if date_format == "epoch":
        return from_epoch(column)
    texts = [str(whole(value)) for value in column.values]
    read: Any
    if date_format == "season":
        read = pd.Index([season_start(text) for text in texts])
    elif "%z" in date_format:
        read = [_with_offset(text, date_format) for text in texts]
    else:
        read = by_format(texts, date_format)
    column.refuse(pd.isna(read), f"which does not match date_format={date_format!r}.")
    return _on_one_clock(column, read, freq) if isinstance(read, list) else read


def by_format(texts: list[str], date_format: str) -> pd.DatetimeIndex:
    """Read dates in a ``strftime`` format; NaT for those that do not match."""
    if date_format == "%Y.%m" and not any(text.endswith(".10") for text in texts):
        if any(text[4:6] == ".0" for text in texts) or len(texts) == 1:
            # October, 2001.10, loses its last digit when it is read as a number.
            texts = [f"{text}0" if text.endswith(".1") else text for text in texts]
    if re.search("%[VWU]", date_format) and not re.search("%[uwaA]", date_format):
        texts = [f"{text} 1" for text in texts]  # A week is dated by its Monday.
        date_format += " %u"
    return pd.to_datetime(pd.Index(texts), format=date_format, errors="coerce")


def _with_offset(text: str, date_format: str) -> pd.Timestamp | None:
    try:
        return pd.Timestamp(datetime.datetime.strptime(text, date_format))
    except ValueError:
        return None


def _on_one_clock(column: Column, stamps: list[Any], freq: Any) -> pd.DatetimeIndex:
    """Join dates whose offsets from UTC may differ, as they do across daylight saving.

    Days and longer periods follow the local clock. Shorter ones follow UTC, which repeats no hour.
    """
    offsets = {stamp.utcoffset() for stamp in stamps}
    if None in offsets and len(offsets) > 1:
        raise ValueError(
            f"Column {column.name!r} has a time zone on some dates and none on others."
        )
    if None not in offsets and len(offsets) == 1:
        return pd.DatetimeIndex([stamp.tz_convert(stamps[0].tz) for stamp in stamps])
    wall = [stamp.tz_localize(None).to_datetime64() for stamp in stamps]
    local = pd.DatetimeIndex(np.array(wall, dtype="datetime64[us]"))
    if None in offsets:
        return local
    if is_calendar_freq(freq):
        by_day = days_in(to_offset(freq)) >= 1
    else:
        by_day = local.normalize().nunique() == local.nunique()
    return local if by_day else pd.DatetimeIndex(pd.to_datetime(stamps, utc=True))


def _day_comes_first(column: Column, texts: list[str]) -> bool:
    """Say whether dates are written day first. Only a number above 12 settles it; else refuse."""
    matches = map(_YEAR_LAST.fullmatch, texts)
    pairs = {i: (int(match["a"]), int(match["b"])) for i, match in enumerate(matches) if match}
    first, second = ([i for i, pair in pairs.items() if pair[side] > 12] for side in (0, 1))
    if first and second:
        other = column.values[first[0]]
        raise column.error(
            second[0], f"with the month first, but also {other!r}, with the day first."
        )
    unclear = [i for i, (a, b) in pairs.items() if a != b]
    if unclear and not (first or second):
        raise column.error(
            unclear[0],
            "which is ambiguous: the day or the month could come first. "
            "Pass dayfirst=True or dayfirst=False.",
        )
    return bool(first)


def _unreadable(column: Column, stamps: list[pd.Timestamp | None]) -> ValueError:
    """Return the error for times that cannot be read, naming the one that is unlike the others."""
    texts = [str(value) for value in column.values]
    unread = [i for i, stamp in enumerate(stamps) if stamp is None]
    odd = [i for i in unread if not is_number(column.values[i])]
    if not odd:
        date = next(text for text, stamp in zip(texts, stamps, strict=True) if stamp is not None)
        return column.error(
            unread[0], f"a plain number among dates such as {date!r}. Keep one kind of period."
        )
    if wordy := [i for i in odd if not re.search(r"\d", texts[i])]:
        return column.error(
            wordy[0],
            "which is not a date or period number. Drop the row if it is a total, a note or a "
            "second header. If the year is in another column, list both in time=.",
        )
    fitting = [repr(each) for each in SUGGESTED_FORMATS if not by_format(texts, each).hasnans]
    return column.error(
        odd[0],
        "which is not a date or period number, or is ambiguous (as a two-digit year is). Correct "
        f"it, or describe it with date_format, such as {' or '.join(fitting) or repr('%d/%m/%y')}.",
    )


def read_stamps(labels: pd.Index, options: TimeOptions | None = None) -> Stamps:
    """Read the labels of an axis as a column is read. Those that it refuses stay as they are."""
    try:
        return as_stamps(read_labels(labels, options or TimeOptions()))
    except ValueError:
        return as_stamps(labels)


def read_labels(labels: pd.Index, options: TimeOptions) -> pd.Index:
    """Return the time of each label, or say why there is none."""
    if is_plain(labels, options):
        return labels
    column = Column(labels.to_series(index=pd.RangeIndex(len(labels))))
    column.require_filled()
    return read_times(column, options)[column.codes]


def is_plain(labels: pd.Index, options: TimeOptions) -> bool:
    """Test for labels that need no reading: dates, durations, row numbers and small numbers."""
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return True
    if labels.dtype != np.int64 or options.date_format is not None:
        return False
    return bool(labels.to_numpy().max() < 10 * FIRST_YEAR)


def try_date(value: Any, dayfirst: bool) -> pd.Timestamp | None:
    """Return the start of the period that ``value`` names; None if it is no possible date."""
    try:
        return _parse_date(value, dayfirst)
    except (ValueError, OverflowError):
        return None


def _parse_date(value: Any, dayfirst: bool) -> pd.Timestamp | None:
    if isinstance(value, pd.Period):
        return value.to_timestamp()
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value)
    text = str(value).upper()
    for pattern in (_YEAR_FIRST, _YEAR_LAST, *_YEAR_AND_MONTH, *_QUARTER, *_HALF_YEAR, WEEK):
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
