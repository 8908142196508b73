"""Cutting a panel into the pieces that each follow one chain."""

from typing import NamedTuple

import numpy as np

from .._panel.layout import Layout
from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._support.typing import Array
from .plan import round_up


class Series(NamedTuple):
    """The outcomes that share one chain. ``Emission.depth`` missing periods lead each segment."""

    values: Array  # (outcome, period), NaN where missing
    target: Array  # (outcome, period), True where there is a value to explain
    covariates: Array  # (covariate, period): those of the mean, acting on that period
    drivers: Array  # (driver, period): those of the transitions
    first: Array  # (period,) True where a segment starts

    @classmethod
    def join(cls, parts: list["Series"]) -> "Series":
        """Chain series as segments of one, to pool them."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def take(self, periods: slice) -> "Series":
        return Series(*(field[..., periods] for field in self))

    def restated(self, rows: Array) -> "Series":
        """Return the series with these rows for its values and covariates, and the same gaps."""
        rows = np.where(np.isnan(np.concatenate([self.values, self.covariates])), np.nan, rows)
        return self._replace(values=rows[: len(self.values)], covariates=rows[len(self.values) :])

    def observed(self) -> Array:
        """Say which periods have some value."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def resets(self) -> Array:
        """Say where the chain starts afresh: in each segment, up to its first value."""
        observed = self.observed()
        count = observed.cumsum() - observed
        reset = count == np.maximum.accumulate(count * self.first)
        reset[: self.first.argmax()] = False
        return np.asarray(reset)

    def since(self, event: Array, depth: int) -> Array:
        """Flag the periods of each segment, with its ``depth`` of padding, from its first event."""
        count = event.cumsum()
        padding_starts = np.concatenate([self.first[depth:], self.first[:depth]])
        return np.asarray(count > np.maximum.accumulate((count - event) * padding_starts))

    def acting(self, drivers: Array) -> Array:
        """Give each segment's first period, which has no drivers, those of the next, in place."""
        if len(drivers):
            starts = np.flatnonzero(self.first[:-1])
            drivers[:, starts] = drivers[:, starts + 1]
        return drivers


class Fill(NamedTuple):
    """What is assumed of a value with no history, and of a missing covariate or driver."""

    mean: Array  # (outcome,)
    spread: Array  # (outcome,) the standard deviation; 0 for a model without training data
    covariates: Array
    drivers: Array

    @classmethod
    def of(cls, series: Series) -> "Fill":
        mean, spread = observed_moments(series.values.T)
        covariates = observed_mean(series.covariates, axis=1)
        drivers = observed_mean(series.drivers, axis=1)
        return cls(*(np.nan_to_num(part) for part in (mean, spread, covariates, drivers)))


class Panel:
    """A timeline padded for an emission, from which series are cut by flat position."""

    def __init__(
        self, timeline: Timeline, depth: int, columns: list[int], n_drivers: int, n_outcomes: int
    ) -> None:
        self.padded, self.where = timeline.padded(depth)
        self.columns = columns
        self.n_covariates = len(columns) - n_drivers
        self.n_outcomes = n_outcomes

    def series(self, position: int) -> Series:
        values, targets, covariates, first = self.padded
        unit, outcome = divmod(position * self.n_outcomes, values.shape[2])
        outcomes = slice(outcome, outcome + self.n_outcomes)
        own = covariates[:, unit, outcome if covariates.shape[2] > 1 else 0].T[self.columns]
        target = targets[:, unit, outcomes].T
        y = np.ascontiguousarray(fill_missing(values[:, unit, outcomes].T, target))
        return Series(
            y, ~np.isnan(target), own[: self.n_covariates], own[self.n_covariates :], first
        )


def unit_layout(layout: Layout) -> Layout:
    """Return the layout without its axis of outcomes."""
    units = slice(layout.n_unit_axes)
    return layout._replace(
        shape=layout.shape[units], dims=layout.dims[units], labels=layout.labels[units]
    )


def observed_moments(values: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation along the first axis, of what is observed."""
    mean = observed_mean(values)
    return mean, np.sqrt(observed_mean((values - mean) ** 2))


def with_lags(own: Array, lagged: Array, lags: tuple[int, ...]) -> Array:
    """Say which periods have ``own``, and ``lagged`` at each of these lags."""
    result = own.copy()
    for lag in lags:
        result[:lag] = False
        result[lag:] &= lagged[:-lag]
    return result


def shifted(flags: Array, lag: int) -> Array:
    """Return each period's flag of ``lag`` periods before."""
    return np.concatenate([np.zeros(lag, dtype=bool), flags[: len(flags) - lag]])


def complete(rows: Array) -> Array:
    """Say which periods have all these covariates. One never observed is dropped instead."""
    if not len(rows):
        return np.ones(rows.shape[1], dtype=bool)
    missing = np.isnan(rows)
    return np.asarray(~missing[~missing.all(axis=1)].any(axis=0))


def padded(rows: Array, before: int = 0) -> Array:
    """Return (row, period) data at the length that the kernels read, after ``before`` zeros."""
    result = np.zeros((len(rows), before + round_up(rows.shape[1])))
    result[:, before : before + rows.shape[1]] = rows
    return result
