"""Finding a label whose values are the sum of the others', as the partner "World" is.

A *line* holds the values of all the labels of one key, in one period and at fixed other keys. Only
a sample of the lines is read, so the cost does not grow with the table.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import loosely
from .._support.typing import Array
from .._support.warn import warn

_TOTALS = ("total", "totals", "grand total", "subtotal")
# A line is the values of all the labels of one key, in one period and with the other keys fixed.
_FEWEST_TERMS = 3  # A sum and two parts.
_SAMPLED_CELLS = 200_000
_FEWEST_LINES = 8
_MOST_LINES = 2_000
_AGREEING = 0.6  # The sum must hold in this share of the lines without a missing value,
_BESIDE_GAPS = 0.25  # and in this share of all lines.
_DIGITS = 5  # The digits that must agree, added over the distinct lines, to rule out chance.
_MOST_ROUNDING = 0.02  # The largest error of rounding, as a share of the sum.
_MANY_PARTS = 10  # A sum of more parts than this may include a few small ones without a row.
_SHORTFALL = 0.05  # The share of the sum that those unlisted parts may make up.
_SINGLE_PRECISION = 1e-6


def warn_of_sums(panel: Array, axes: Sequence[pd.Index], names: Sequence[Any]) -> None:
    """Name the labels that sum the others. ``names`` holds the column of each axis after time.

    The name is None for an axis of headers, or of several keys.
    """
    n_periods = max(_SAMPLED_CELLS // panel[0].size, 1)
    sample = panel[_spread(len(panel), n_periods)]
    warned = set()
    for axis, (labels, name) in enumerate(zip(axes, names, strict=True), start=1):
        for key, distinct, lines in _keys(np.moveaxis(sample, axis, -1), labels, name):
            if (position := _sum_among(lines)) is not None:
                remark = "whose values are the sum of the other labels'"
            elif key is not None and (position := _called_total(distinct)) is not None:
                remark = "which may sum the other labels"
            else:
                continue
            label = distinct.tolist()[position]
            if label in warned:
                continue
            warned.add(label)
            if key is None:
                found = f"Column {label!r} is the sum of the other columns of values"
                remedy = "Leave it out of value="
            else:
                found = f"Column {key!r} has the label {label!r}, {remark}"
                remedy = "Drop its rows"
            warn(
                f"{found}. It is taken for one more series, so a total counts everything twice. "
                f"{remedy}, and ask forecast for total=True."
            )


def _spread(length: int, most: int) -> Array:
    """Return at most so many positions, evenly spaced back from the last."""
    return np.linspace(length - 1, 0, min(length, most)).round().astype(np.int64)


def _called_total(labels: pd.Index) -> int | None:
    if len(labels) < _FEWEST_TERMS or labels.dtype.kind != "O":
        return None
    for position in np.flatnonzero(labels.astype(str).str.contains("total", case=False)):
        if loosely(labels[position]) in _TOTALS:
            return int(position)
    return None


def _keys(sample: Array, labels: pd.Index, name: Any) -> Iterator[tuple[Any, pd.Index, Array]]:
    """Yield the name, the labels and some lines of each key of the sample's last axis."""
    if not isinstance(labels, pd.MultiIndex):
        yield name, labels, _some_lines(sample.reshape(-1, len(labels)))
        return
    for level, distinct in enumerate(labels.levels):
        others = np.zeros(len(labels), dtype=np.int64)
        for other in set(range(labels.nlevels)) - {level}:
            others = pd.factorize(others * len(labels.levels[other]) + labels.codes[other])[0]
        n_groups = max(_SAMPLED_CELLS // (len(distinct) * sample[..., 0].size), _FEWEST_LINES)
        largest = pd.Index(np.argsort(-np.bincount(others), kind="stable")[:n_groups])
        group = largest.get_indexer(others)
        kept = group >= 0
        lines = np.zeros((*sample.shape[:-1], len(largest), len(distinct)))
        lines[..., group[kept], labels.codes[level][kept]] = sample[..., kept]
        yield labels.names[level], distinct, _some_lines(lines.reshape(-1, len(distinct)))


def _some_lines(lines: Array) -> Array:
    """Return a sample of the lines that have enough values other than 0 to show a sum."""
    telling = np.flatnonzero(((lines > 0) | (lines < 0)).sum(axis=1) >= _FEWEST_TERMS)
    most = int(np.clip(_SAMPLED_CELLS // lines.shape[1], _FEWEST_LINES, _MOST_LINES))
    return lines[telling[_spread(len(telling), most)]]


def _sum_among(lines: Array) -> int | None:
    """Return the position of the label that sums the others, if there is one."""
    values = np.nan_to_num(lines)
    excess = 2 * values - values.sum(axis=1, keepdims=True)  # Of each value over all the others.
    n_near = (np.abs(excess) < _SHORTFALL * np.abs(values)).sum(axis=0)
    if not n_near.any():
        return None
    label = int(n_near.argmax())
    has_value = values[:, label] != 0
    lines, values, over = lines[has_value], values[has_value], excess[has_value, label]
    size = np.abs(values[:, label])
    n_terms = np.count_nonzero(values, axis=1)
    rounding = np.maximum(_last_digit(values) * n_terms / 2, _SINGLE_PRECISION * size)
    tolerance = np.minimum(rounding, _MOST_ROUNDING * size)
    # Two labels that are nearly equal, beside others that are nearly 0, are no sum.
    has_parts = (np.abs(values) > tolerance[:, None]).sum(axis=1) >= _FEWEST_TERMS
    is_exact = (np.abs(over) <= tolerance) & (has_parts | (over == 0))
    stands_out = (np.abs(values) > size[:, None] / 2).sum(axis=1) == 1
    has_many = (n_terms > _MANY_PARTS) & stands_out
    agrees = is_exact | (has_many & (over > -tolerance) & (over < _SHORTFALL * size))
    is_judged = agrees | ~np.isnan(lines).any(axis=1)
    if agrees.sum() < _AGREEING * is_judged.sum() or agrees.sum() < _BESIDE_GAPS * len(lines):
        return None
    digits = np.log10(size / np.where(is_exact, rounding, _SHORTFALL * size))[agrees]
    distinct = list({line.tobytes(): i for i, line in enumerate(values[agrees])}.values())
    return label if digits[distinct].sum() >= _DIGITS else None


def _last_digit(values: Array) -> float:
    """Return the largest power of ten that the values are all multiples of; else 0."""
    for power in range(6, -7, -1):
        multiples = values / 10.0**power
        if (np.abs(multiples - multiples.round()) <= 1e-12 * np.abs(multiples)).all():
            return 10.0**power
    return 0.0
