"""Reading a column of values as numbers."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np

from .._panel.labels import name_some
from .._support.frames import Column
from .._support.typing import Array
from .._support.warn import warn

_WORDS = {
    **dict.fromkeys(("true", "yes", "t", "y", "present"), 1.0),
    **dict.fromkeys(("false", "no", "f", "n", "absent"), 0.0),
    **dict.fromkeys(("na", "n/a", "#n/a", "nan", "null", "none"), np.nan),
    # How FRED, the World Bank, the IMF and Eurostat write a missing value. A dash may mean zero.
    **dict.fromkeys((".", "..", "...", "\u2026", ":"), np.nan),
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Thousands set apart by a space or an apostrophe, a comma, or a point.
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019\u202f]\d{3})+([.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_ACCOUNTING = re.compile(r"\W? ?\(\W?[\d,.]+ ?\W?\)|\W?[\d,.]+-")
# Full-width forms, and the typographer's minus.
_TO_ASCII = {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)} | {0x2212: ord("-")}
_SEPARATED = re.compile(r"[+-]?\d[\d,.' \u202f]*")
_FLAGGED = re.compile(r"(?P<value>:|[+-]?[\d.,]+) (?P<flags>[bcdefnprsuz]{1,3})")  # Eurostat's.
_CURRENCY = (
    r"(?:[a-z]{0,3}\$|[\u00a3-\u00a5\u0e3f\u20a0-\u20c0\uffe1\uffe5]|kr\.?|z\u0142|k\u010d"
    r"|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|sek|nok|dkk|pln|czk|brl|mxn|zar)"
)
_AMOUNT = r"\.?\d[\d,.' \u2019\u202f]*?"
_WITH_UNIT = (
    re.compile(rf"(?P<sign>[+-]?) ?(?P<unit>{_CURRENCY}) *(?P<amount>[+-]?{_AMOUNT})"),
    re.compile(rf"(?P<sign>[+-]?)(?P<amount>{_AMOUNT})[ \u202f]?(?P<unit>{_CURRENCY}|%)"),
)
# Written in front of an amount, these go with a comma for thousands.
_COMMA_CURRENCIES = ("$", "us$", "\u00a3", "\u00a5", "\u20b9", "\u20a9")
_THOUSANDS_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_BELOW_THOUSAND = re.compile(r"[+-]?\d{1,3}")

_Texts = list[str | None]  # For each distinct value of a column; None unless it is text.


def numbers(column: Column) -> Array:
    """Return a column as floats, reading yes and no, and decimal commas where they are certain."""
    if column.values.dtype.kind in "biuf":
        values = column.values.to_numpy(dtype=float)
    else:
        texts = _without_flags(column, _without_unit(column, _lower_case(column)))
        ungrouped = _without_thousands(texts)
        commas = [text for text in ungrouped if text and _DECIMAL_COMMA.fullmatch(text)]
        decimal_comma = not all(map(_THOUSANDS_COMMA.fullmatch, commas))
        decimal_comma &= not any("." in text for text in ungrouped if text and text not in _WORDS)
        values = np.array(
            [_number(column, i, text, decimal_comma) for i, text in enumerate(ungrouped)]
        )
        _warn_of_thousands_points(column, texts, values)
    column.refuse(np.isinf(values), "which is not finite. Leave a missing value blank.")
    return np.append(values, np.nan)[column.codes]


def _lower_case(column: Column) -> _Texts:
    return [
        value.translate(_TO_ASCII).lower() if isinstance(value, str) else None
        for value in column.values
    ]


def _without_unit(column: Column, texts: _Texts) -> _Texts:
    """Drop the one currency or percent sign that the amounts carry."""
    matches = {
        position: match
        for position, text in enumerate(texts)
        if text and (match := _WITH_UNIT[0].fullmatch(text) or _WITH_UNIT[1].fullmatch(text))
    }
    if not matches:
        return texts
    first = next(iter(matches))
    unit = matches[first]["unit"]
    bare = list(texts)
    for position, text in enumerate(texts):
        if match := matches.get(position):
            bare[position] = _amount(match)
            has_other_unit = match["unit"] != unit
        else:  # Beside percentages, 0.05 may stand for 5%.
            is_number = text is None or bool(_SEPARATED.fullmatch(text))
            has_other_unit = unit == "%" and is_number and column.values[position] not in (0, "0")
        if has_other_unit:
            raise column.error(
                position, f"but also {column.values[first]!r}. Convert the values to one unit."
            )
    return bare


def _amount(match: re.Match[str]) -> str:
    amount = match["sign"] + match["amount"]
    has_comma_currency = match.re is _WITH_UNIT[0] and match["unit"] in _COMMA_CURRENCIES
    if has_comma_currency and _GROUPED[","].fullmatch(amount):
        return amount.replace(",", "")
    return amount


def _without_flags(column: Column, texts: _Texts) -> _Texts:
    """Drop the flags after numbers, as in "1.2 p"."""
    bare = list(texts)
    flagged = []
    for position, text in enumerate(texts):
        match = _FLAGGED.fullmatch(text) if text else None
        if match and column.values[position].endswith(match["flags"]):  # Capitals are units.
            bare[position] = match["value"]
            if match["value"] != ":":
                flagged.append(repr(column.values[position]))
    if flagged:
        warn(
            f"Column {column.name!r} has letters after some numbers: {name_some(flagged, 3)}. They "
            "were dropped as flags, such as p for provisional. If they are units, convert them."
        )
    return bare


def _warn_of_thousands_points(column: Column, texts: _Texts, values: Array) -> None:
    """Warn where each point in a column of text could set thousands apart, and others hint at it.

    The hints are whole numbers, which a fixed three decimals would not leave, and Eurostat's colon.
    """
    written = {i: text for i, text in enumerate(texts) if text and text not in _WORDS}
    pointed = [i for i, text in written.items() if not _BELOW_THOUSAND.fullmatch(text)]
    if not pointed or not all(_THOUSANDS_POINT.fullmatch(written[i]) for i in pointed):
        return
    parsed = values[[text is None for text in texts]]  # Those that pandas read itself.
    has_whole = len(written) > len(pointed) or (len(parsed) > 0 and (parsed % 1 == 0).all())
    if has_whole or (":" in texts and not len(parsed)) or (np.abs(parsed) >= 1000).any():
        problem = "whose point was read as decimal, but could mark thousands."
        warn(str(column.error(pointed[0], f"{problem} {_separator_advice(column)}")))


def _separator_advice(column: Column) -> str:
    """Say how to read a column of numbers with separators.

    pandas ignores ``decimal`` and ``thousands`` in a column with any text that is no number.
    """
    texts = _lower_case(column)
    advice = "Tell pandas.read_csv which, with decimal= and thousands="
    if any(text and text not in _WORDS and not _SEPARATED.fullmatch(text) for text in texts):
        return (
            "pandas.read_csv leaves values with a sign or a flag as text, so remove the separators "
            "of thousands with Series.str.replace, and convert the column to numbers."
        )
    markers = [
        column.as_written(position)
        for position, text in enumerate(texts)
        if text in _WORDS and np.isnan(_WORDS[text])
    ]
    if markers:
        return f"{advice}, and pass na_values={markers}, without which it ignores them."
    return f"{advice}, which it ignores under dtype=str."


def _without_thousands(texts: _Texts) -> _Texts:
    """Drop the separators of thousands, where a value such as 1,250.5 shows which they are."""
    texts = [re.sub(r"[^\d.,+-]", "", t) if t and _SPACED.fullmatch(t) else t for t in texts]
    for separator, pattern in _GROUPED.items():
        having = [text for text in texts if text and separator in text and text not in _WORDS]
        certain = any(text.count(",") + text.count(".") > 1 for text in having)
        if certain and all(map(pattern.fullmatch, having)):
            plain = str.maketrans({",": "."} | {separator: ""})
            return [text if not text or text in _WORDS else text.translate(plain) for text in texts]
    return texts


def _number(column: Column, position: int, text: str | None, decimal_comma: bool) -> float:
    if text is None:
        if isinstance(column.values[position], Real | Decimal | np.bool_):
            return float(column.values[position])
    elif text in _WORDS:
        return _WORDS[text]
    elif _PLAIN.fullmatch(text) or (decimal_comma and _DECIMAL_COMMA.fullmatch(text)):
        return float(text.replace(",", "."))
    elif _SEPARATED.fullmatch(text):
        raise column.error(
            position,
            f"whose separators could mark decimals or thousands. {_separator_advice(column)}",
        )
    raise column.error(position, f"which is not a number. {_advice(column, position)}")


def _advice(column: Column, position: int) -> str:
    if _ACCOUNTING.fullmatch(str(column.values[position])):
        return "If it is negative, write it with a minus sign in front."
    if any(_is_value(value) for value in column.values):
        return (
            "Correct it, or if it marks a missing value, read the file with "
            f"pandas.read_csv(..., na_values=[{str(column.as_written(position))!r}])."
        )
    if re.match(r"\W{0,2}\d", str(column.values[position])):
        return "Remove any unit or currency sign, or name the columns of values in value=."
    return (
        "If the column is a covariate, such as a habitat, leave it out of value= and give its "
        "table to make_xy(panel, known=...), which turns text into dummies. If it names the "
        "unit or the outcome of each row, pass it as unit= or variable=."
    )


def _is_value(value: object) -> bool:
    return not isinstance(value, str) or bool(_PLAIN.fullmatch(value)) or value.lower() in _WORDS
