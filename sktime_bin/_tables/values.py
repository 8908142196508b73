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
_ACCOUNTING = re.compile(r"\([\d,.]+\)|[\d,.]+-")
# Full-width forms, and the typographer's minus.
_TO_ASCII = {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)} | {0x2212: ord("-")}
_SEPARATED = re.compile(r"[+-]?\d[\d,.' \u202f]*")
_FLAGGED = re.compile(r"(?P<value>:|[+-]?[\d.,]+) (?P<flags>[bcdefnprsuz]{1,3})")  # Eurostat's.


def numbers(column: Column) -> Array:
    """Return a column as floats, reading yes and no, and decimal commas where they are certain."""
    if column.values.dtype.kind in "biuf":
        values = column.values.to_numpy(dtype=float)
    else:
        texts = _without_thousands(_without_flags(column))
        commas = [text for text in texts if text and _DECIMAL_COMMA.fullmatch(text)]
        decimal_comma = not all(map(_THOUSANDS_COMMA.fullmatch, commas))
        decimal_comma &= not any("." in text for text in texts if text and text not in _WORDS)
        values = np.array([_number(column, i, text, decimal_comma) for i, text in enumerate(texts)])
    column.refuse(np.isinf(values), "which is not finite. Leave a missing value blank.")
    return np.append(values, np.nan)[column.codes]


def _without_flags(column: Column) -> list[str | None]:
    """Return each distinct text in lower case and without a flag, as in "1.2 p"; else None."""
    texts: list[str | None] = []
    flagged = []
    for value in column.values:
        if not isinstance(value, str):
            texts.append(None)
            continue
        text = value.translate(_TO_ASCII)
        match = _FLAGGED.fullmatch(text)
        texts.append(match["value"] if match else text.lower())
        if match and match["value"] != ":":
            flagged.append(repr(value))
    if flagged:
        warn(
            f"Column {column.name!r} has letters after some numbers: {name_some(flagged, 3)}. They "
            "were dropped as flags, such as p for provisional. If they are units, convert them."
        )
    return texts


def _without_thousands(texts: list[str | None]) -> list[str | None]:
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
            "whose separators could mark decimals or thousands. Tell pandas.read_csv which, with "
            "decimal= and thousands=.",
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
