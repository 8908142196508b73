"""Periods in order, in segments: what an estimator remembers and takes its lags from."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .._support.warn import warn
from .layout import PAIR_HINT, Selection


class Timeline(NamedTuple):
    """Consecutive periods, cut into segments that lags do not cross.

    Each segment starts with the outcomes of its first ``X`` row, followed by its ``y`` rows.
    ``values`` supplies lags and ``targets`` is what is explained; they differ only where the
    user masked one side of the pair. ``covariates[t]`` acts on period ``t``.
    """

    values: Array  # (periods, unit, outcome)
    targets: Array
    covariates: Array  # (periods, unit, 1 or outcome, d), NaN in a segment's first period
    first: Array  # (periods,) True where a segment starts
    # (periods, unit, outcome): the series declared not to exist. Only a query's timeline has it.
    closed: Array | None = None

    @classmethod
    def from_rows(
        cls,
        outcomes: Array,
        covariates: Array,
        y: Array | None,
        breaks: Array | bool = False,
        *,
        masked: bool = False,
    ) -> "Timeline":
        """Lay out the rows of a pair. Without ``y``, the last target is missing.

        ``breaks[t]`` separates row ``t`` from row ``t + 1``. Pass ``masked`` unless
        ``outcomes[t + 1]`` is exactly ``y[t]`` throughout: lags are then taken from ``outcomes``.
        """
        starts_segment = np.ones(len(outcomes), dtype=bool)
        starts_segment[1:] = breaks
        if y is None:
            y = np.concatenate([outcomes[1:], np.full_like(outcomes[:1], np.nan)])
        starts = starts_segment.nonzero()[0]
        first = np.zeros(len(outcomes) + len(starts), dtype=bool)
        first[starts + np.arange(len(starts))] = True  # Each segment gains a period.
        values = targets = _insert(y, starts, outcomes[starts])
        if masked:
            ends = np.append(starts[1:], len(outcomes))
            values = _insert(outcomes, ends, y[ends - 1])
            values = targets if np.array_equal(values, targets, equal_nan=True) else values
        return cls(values, targets, _insert(covariates, starts, np.nan), first)

    @classmethod
    def from_panel(cls, panel: Array) -> "Timeline":
        """Lay out a copy of one unbroken panel without covariates."""
        values = panel.copy()
        return cls(values, values, np.empty((*values.shape[:2], 1, 0)), np.arange(len(values)) == 0)

    @property
    def rows(self) -> Array:
        """The period that each row of ``y`` describes."""
        return (~self.first).nonzero()[0]

    @property
    def age(self) -> Array:
        """How many periods of its own segment come before each period."""
        number = np.arange(len(self.first))
        return np.asarray(number - np.maximum.accumulate(np.where(self.first, number, 0)))

    @property
    def last_start(self) -> int:
        """The period at which the last segment starts."""
        return int(self.first.nonzero()[0][-1])

    def require_periods(self, depth: int) -> None:
        """Refuse a panel in which no period has ``depth`` others before it."""
        if len(self.first) <= depth:
            raise ValueError(
                f"Too few periods: the panel has {len(self.first)}, but lags reach back {depth}."
            )

    def take(self, periods: slice) -> "Timeline":
        """Return a run of periods, the first of which starts a segment."""
        first = self.first[periods].copy()
        first[:1] = True
        values = self.values[periods]
        targets = values if self.targets is self.values else self.targets[periods]
        closed = None if self.closed is None else self.closed[periods]
        return Timeline(values, targets, self.covariates[periods], first, closed)

    def tail(self, n_periods: int | None) -> "Timeline":
        """Return the end of the last segment: ``n_periods`` of it, or all."""
        start = self.last_start
        if n_periods is not None:
            start = max(start, len(self.first) - max(n_periods, 1))
        return self.take(slice(start, None))

    def followed_by(self, later: "Timeline", *, overlap: bool) -> "Timeline":
        """Append ``later``. With ``overlap`` its first period is this one's last."""
        skip = int(overlap)
        values = np.concatenate([self.values[: len(self.values) - skip], later.values])
        covariates = later.covariates[skip:]
        if not covariates.size:
            covariates = covariates.reshape(len(covariates), *self.covariates.shape[1:])
        targets = np.concatenate([self.targets, later.targets[skip:]])
        closed = None
        if self.closed is not None or later.closed is not None:
            closed = np.concatenate([self._closed_or_false(), later._closed_or_false()[skip:]])
        return Timeline(
            values,
            values if np.array_equal(values, targets, equal_nan=True) else targets,
            np.concatenate([self.covariates, covariates]),
            np.concatenate([self.first, later.first[skip:]]),
            closed,
        )

    def _closed_or_false(self) -> Array:
        return np.zeros(self.values.shape, dtype=bool) if self.closed is None else self.closed

    def with_series(self, selection: Selection) -> "Timeline":
        values = selection.values(self.values, axis=1)
        targets = values if self.targets is self.values else selection.values(self.targets, axis=1)
        return Timeline(values, targets, selection.covariates(self.covariates, axis=1), self.first)

    def padded(self, depth: int) -> tuple["Timeline", Array]:
        """Put ``depth`` missing periods before each segment, so that plain shifts give lags.

        Also returns where each original period went. ``first`` still marks the real starts.
        """
        where = np.arange(len(self.first)) + depth * self.first.cumsum()
        return self.spread(where), where

    def spread(self, where: Array, n_after: int = 0) -> "Timeline":
        """Move the periods to the rising positions ``where``, with missing ones around them."""
        start, stop = int(where[0]), int(where[-1]) + 1

        def moved(array: Array, fill: float) -> Array:
            result = np.empty((stop + n_after, *array.shape[1:]), dtype=array.dtype)
            if stop - start == len(where):
                result[:start] = fill
                result[start:stop] = array
                result[stop:] = fill
            else:
                result[:] = fill
                result[where] = array
            return result

        values = moved(self.values, np.nan)
        targets = values if self.targets is self.values else moved(self.targets, np.nan)
        covariates = moved(self.covariates, np.nan)
        closed = None if self.closed is None else moved(self.closed, False)
        return Timeline(values, targets, covariates, moved(self.first, False), closed)


def _insert(array: Array, before: Array, rows: Array | float) -> Array:
    """Insert periods. One period, the usual case, takes two block copies."""
    if len(before) > 1:
        return np.insert(array, before, rows, axis=0)
    place = int(before[0])
    result = np.empty((len(array) + 1, *array.shape[1:]), dtype=array.dtype)
    result[:place] = array[:place]
    result[place : place + 1] = rows
    result[place + 1 :] = array[place:]
    return result


def identical(first: Array, second: Array) -> bool:
    """Test whether two arrays of one shape are exactly equal, NaN being equal to NaN."""
    equal = first == second
    return bool(equal.all() or (equal | (np.isnan(first) & np.isnan(second))).all())


def differs(first: Array, second: Array) -> Array:
    """Say for each period whether a cell observed in both arrays holds different values."""
    unequal = first != second
    if not unequal.any():
        return np.zeros(len(unequal), dtype=bool)
    # Rounding, or a passage through float32 on one side, leaves a value the same.
    a, b = first[unequal], second[unequal]
    with np.errstate(over="ignore"):
        narrowed = (a == b.astype(np.float32)) | (b == a.astype(np.float32))
    unequal[unequal] = (np.abs(a - b) > 1e-13 * np.abs(b)) & ~narrowed
    return unequal.any(axis=(1, 2))


def same_periods(first: Array, second: Array) -> bool:
    """Test whether two runs of periods agree, NaN being equal to NaN only."""
    if first.shape != second.shape:
        return False
    if (first == second).all():
        return True
    if (np.isnan(first) != np.isnan(second)).any():
        return False
    return not differs(first, second).any()


def find_breaks(outcomes: Array, y: Array) -> Array:
    """Check that ``X[t + 1]`` repeats ``y[t]``, and return the rows after which it does not."""
    breaks = differs(outcomes[1:], y[:-1])
    n_breaks = int(breaks.sum())
    if not n_breaks:
        return breaks
    comparable = int((~np.isnan(outcomes[1:] - y[:-1])).any(axis=(1, 2)).sum())
    if 2 * n_breaks > comparable or same_periods(outcomes, y):
        raise ValueError(
            f"The outcomes in X[t + 1] must equal y[t], but they differ in {n_breaks} of "
            f"{comparable} rows. The usual causes are covariates passed as X, fit(panel, panel), "
            f"shuffled rows, or outcomes transformed in X only. {PAIR_HINT}"
        )
    if n_breaks > max(5, comparable // 10):
        warn(
            f"The outcomes in X[t + 1] differ from y[t] in {n_breaks} of {comparable} rows, each "
            f"taken as a break that lags do not cross. Were the rows shuffled? {PAIR_HINT}"
        )
    return breaks


def observed_mean(array: Array, axis: int | tuple[int, ...] = 0) -> Array:
    """Average the observed values; NaN, without a warning, where there are none."""
    total = array.sum(axis=axis)
    if not np.isnan(total).any():
        return np.asarray(total / max(1, array.size // max(1, np.size(total))))
    seen = ~np.isnan(array)
    count = seen.sum(axis=axis)
    total = np.where(seen, array, 0.0).sum(axis=axis)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def fill_missing(array: Array, fill: Array | float) -> Array:
    """Return a copy with ``fill`` in place of NaN."""
    return np.where(np.isnan(array), fill, array)
