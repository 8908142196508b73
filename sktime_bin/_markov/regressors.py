"""Cutting a panel into the series that each follow one chain, and which periods they can use."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._panel.layout import Layout
from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._support.typing import Array
from .mean import LinearMean
from .settings import MarkovSettings


class ChainSeries(NamedTuple):
    """The outcomes that share one chain. ``Emission.depth`` missing periods lead each segment."""

    values: Array  # (outcome, period), NaN where missing
    target: Array  # (outcome, period), True where there is a value to explain
    covariates: Array  # (covariate, period): those of the mean, acting on that period
    drivers: Array  # (driver, period): those of the transitions
    first: Array  # (period,) True where a segment starts

    @classmethod
    def join(cls, parts: list["ChainSeries"]) -> "ChainSeries":
        """Chain series as segments of one, to pool them."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def take(self, periods: slice | Array) -> "ChainSeries":
        return ChainSeries(*(field[..., periods] for field in self))

    def with_values(self, rows: Array) -> "ChainSeries":
        """Return the series with these rows as its values and covariates, keeping its gaps."""
        rows = np.where(np.isnan(np.concatenate([self.values, self.covariates])), np.nan, rows)
        return self._replace(values=rows[: len(self.values)], covariates=rows[len(self.values) :])

    def observed(self) -> Array:
        """Say which periods have some value."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def resets(self) -> Array:
        """Flag each segment's periods up to and including its first value.

        The regime has its initial distribution in all of them, so the chain begins with the data.
        """
        observed = self.observed()
        n_before = observed.cumsum() - observed
        n_before_segment = np.maximum.accumulate(n_before * self.first)
        reset = n_before == n_before_segment
        reset[: self.first.argmax()] = False
        return np.asarray(reset)

    def since(self, event: Array, depth: int) -> Array:
        """Flag the periods from the first ``event`` of each segment to the end of that segment.

        The ``depth`` periods of padding before a segment count as part of it.
        """
        count = event.cumsum()
        padding_starts = np.concatenate([self.first[depth:], self.first[:depth]])
        return np.asarray(count > np.maximum.accumulate((count - event) * padding_starts))

    def fill_first_drivers(self, drivers: Array) -> Array:
        """Give each segment's first period, which has no drivers, those of the next, in place."""
        if len(drivers):
            starts = np.flatnonzero(self.first[:-1])
            drivers[:, starts] = drivers[:, starts + 1]
        return drivers

    def centred_drivers(self, mean: Array) -> Array:
        """Return the drivers less their ``mean``, with 0 for a missing one."""
        if not len(self.drivers):
            return self.drivers
        return self.fill_first_drivers(fill_missing(self.drivers, mean[:, None]) - mean[:, None])


class TrainingMoments(NamedTuple):
    """What is assumed of a value with no history, and of a missing covariate or driver."""

    mean: Array  # (outcome,)
    spread: Array  # (outcome,) the standard deviation; 0 for a model without training data
    covariates: Array
    drivers: Array

    @classmethod
    def of(cls, series: ChainSeries) -> "TrainingMoments":
        mean, spread = observed_moments(series.values.T)
        covariates = observed_mean(series.covariates, axis=1)
        drivers = observed_mean(series.drivers, axis=1)
        return cls(*(np.nan_to_num(part) for part in (mean, spread, covariates, drivers)))


class PaddedPanel:
    """A timeline padded for an emission, from which series are cut by flat position."""

    def __init__(
        self, timeline: Timeline, depth: int, n_outcomes: int, settings: MarkovSettings
    ) -> None:
        self.padded, self.where = timeline.padded(depth)
        self.columns = settings.columns
        self.n_covariates = settings.n_covariates
        self.n_outcomes = n_outcomes

    def covariates_of(self, covariates: Array, position: int) -> Array:
        """Return one series' covariates and drivers as (covariate, period), from the panel's."""
        unit, outcome = divmod(position * self.n_outcomes, self.padded.values.shape[2])
        return covariates[:, unit, outcome if covariates.shape[2] > 1 else 0].T[self.columns]

    def series(self, position: int) -> ChainSeries:
        values, targets, covariates, first, _ = self.padded
        unit, outcome = divmod(position * self.n_outcomes, values.shape[2])
        outcomes = slice(outcome, outcome + self.n_outcomes)
        chain_covariates = self.covariates_of(covariates, position)
        target = targets[:, unit, outcomes].T
        y = np.ascontiguousarray(fill_missing(values[:, unit, outcomes].T, target))
        return ChainSeries(
            y,
            ~np.isnan(target),
            chain_covariates[: self.n_covariates],
            chain_covariates[self.n_covariates :],
            first,
        )


class PeriodFlags(NamedTuple):
    """For each period of a series, what is known in it and how the filter may use it."""

    reset: Array  # The regime is drawn from the initial distribution.
    presample: Array  # Its lags reach back before the segment's first value or covariates.
    seen: Array  # Some outcome has a value.
    observed: Array  # It is ``seen``, and its covariates are known.
    complete: Array  # It is ``observed``, and so is every lag that its density reads.
    updates: Array  # Its value updates the regimes' probabilities, even if a lag is missing.
    usable: Array  # Its density enters the likelihood.

    @classmethod
    def of(
        cls,
        series: ChainSeries,
        mean: LinearMean,
        n_arch: int,
        depth: int,
        settings: MarkovSettings,
    ) -> "PeriodFlags":
        """Flag the periods of a model whose density reads ``n_arch`` earlier residuals."""

        def has_all(current: Array, lagged: Array) -> Array:
            """Flag periods whose residuals are all ``current``, with ``lagged`` at their lags."""
            has_residual = _with_lags(current, lagged, mean.lags)
            return _with_lags(has_residual, has_residual, range(1, n_arch + 1))

        seen = observed = series.observed()
        is_known_lag = np.asarray(~np.isnan(series.values).any(axis=0))
        begun = regressors_begun = series.since(seen, depth)
        updates = np.asarray(series.target.any(axis=0))
        if len(series.drivers):
            updates &= complete(series.drivers)
        if mean.n_covariates:
            known = complete(series.covariates)
            regressors_begun = series.since(begun & known, depth)
            if mean.mean_form:
                begun = regressors_begun
                is_known_lag &= known
            # The filter can forecast a missing value, but not the residual of a value whose
            # covariates are missing.
            readable = known | ~seen
            updates &= known & has_all(readable, readable | (not mean.mean_form))
            observed = seen & known
        # Once on, ``begun`` and ``regressors_begun`` stay on to the end of the segment. So it is
        # enough to test the oldest period that a density reads.
        presample = ~_with_lags(regressors_begun, begun, [depth] if depth else [])
        if n_arch:
            presample |= ~_with_lags(regressors_begun, regressors_begun, [n_arch])
        is_complete = has_all(observed, is_known_lag)
        usable = updates & ~presample
        if not settings.informative_presample:
            updates = usable
        if settings.missing_lags == "drop":
            usable = usable & is_complete
        return cls(series.resets(), presample, seen, observed, is_complete, updates, usable)


def _with_lags(current: Array, lagged: Array, lags: Iterable[int]) -> Array:
    """Say which periods have ``current``, and ``lagged`` at each of these lags."""
    result = current.copy()
    for lag in lags:
        result[:lag] = False
        result[lag:] &= lagged[:-lag]
    return result


def up_to_last(event: Array, reset: Array) -> Array:
    """Flag the periods from each reset to the last event before the next."""
    segment = np.cumsum(reset)
    last = np.full(segment[-1] + 1, -1)
    last[segment[event]] = np.flatnonzero(event)
    return np.asarray(np.arange(len(event)) <= last[segment])


def complete(rows: Array) -> Array:
    """Flag the periods that have all these covariates, apart from any that is never observed."""
    missing = np.isnan(rows)
    return np.asarray(~missing[~missing.all(axis=1)].any(axis=0))


def unit_layout(layout: Layout) -> Layout:
    """Return the layout without its axis of outcomes."""
    units = slice(layout.n_unit_axes)
    return layout._replace(
        shape=layout.shape[units], dims=layout.dims[units], labels=layout.labels[units]
    )


def pool_members(layout: Layout, pooled: bool) -> Array:
    """Return the flat positions of the chains that share parameters, a row for each pool."""
    positions = np.arange(math.prod(layout.shape))
    if pooled and layout.shape:
        return positions.reshape(layout.shape[0], -1).T
    return positions[:, None]


def pool_of_each_chain(members: Array) -> Array:
    """Invert :func:`pool_members`: return the number of each chain's pool."""
    return np.asarray(np.argsort(members.ravel()) // members.shape[1])


def observed_moments(values: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation along the first axis, of what is observed."""
    mean = observed_mean(values)
    return mean, np.sqrt(observed_mean((values - mean) ** 2))
