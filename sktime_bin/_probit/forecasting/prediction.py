"""One-step linear indices, in which a missing lag is uncertain.

A missing value is 1 with the probability that was forecast for it. An outcome's own latest lag
matters most, so its two cases are averaged exactly, in its smoothed prevalence too. The other
missing lags add a normal term with their mean, variance and correlations. The index is then Φ⁻¹ of
the result.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._numerics.normal import LOG_SQRT_2PI
from ..._panel.timeline import Timeline, fill_missing, observed_mean
from ..._regressors.regional import PeerMeans, peer_effect
from ..._support.typing import Array
from ..parameters import ProbitParameters
from ..regressors.design import InitialEquation
from ..regressors.running import PresenceCounts, peer_means
from ..settings import ProbitSettings

# Probabilities stay this far inside (0, 1), so that every log loss is finite.
MARGIN = 1e-15
_LEAST = 1e-300
_MOST_DIRECTIONS = 8  # Of the correlations among missing lags.


def probability(index: Array) -> Array:
    return np.clip(ndtr(index), MARGIN, 1 - MARGIN)


def residuals(targets: Array, index: Array, kind: str, rng: np.random.Generator) -> Array:
    """Return raw errors, Pearson's, or Dunn and Smyth's randomised quantile residuals."""
    sign = 2 * targets - 1
    chance, of_other = probability(sign * index), probability(-sign * index)
    if kind == "quantile":
        return np.asarray(-sign * ndtri(chance * (1 - rng.random(index.shape))))
    return np.asarray(sign * (of_other if kind == "raw" else np.sqrt(of_other / chance)))


def mixed_index(indices: Iterator[Array]) -> Array:
    """Return Φ⁻¹ of the mean probability, by way of the rarer outcome, which keeps its digits."""
    first = next(indices)
    sign = np.where(first > 0, -1.0, 1.0)
    total, count = ndtr(sign * first), 1
    for index in indices:
        total += ndtr(sign * index)
        count += 1
    if count == 1:
        return first
    return np.asarray(sign * ndtri(np.clip(total / count, _LEAST, 1 - MARGIN)))


class FillValues(NamedTuple):
    """What stands in for lags before a segment's start, and for missing covariates."""

    values: Array  # Broadcasts to (unit, outcome).
    covariates: Array
    ever_seen: Array  # (outcome,)

    @classmethod
    def of(cls, values: Array, covariates: Array, by_unit: bool) -> "FillValues":
        """Take each unit's own training means or, without them, the mean over units."""
        pooled = observed_mean(values)
        if not by_unit:
            values = pooled
            covariates = covariates.mean(axis=0)
        return cls(fill_missing(values, np.nan_to_num(pooled)), covariates, ~np.isnan(pooled))

    @classmethod
    def pooled(cls, timeline: Timeline) -> "FillValues":
        covariates = np.nan_to_num(observed_mean(timeline.covariates))
        return cls.of(observed_mean(timeline.values), covariates, by_unit=False)


class PaddedPast(NamedTuple):
    """A timeline whose segments are padded, so that plain shifts give lags."""

    where: Array  # The padded period of each original one.
    first: Array
    gap: Array  # (period, unit, outcome): missing values, but not the padding
    expected: Array  # The values, with a forecast in each gap and means in the padding.
    covariates: Array  # With means in their gaps.
    counts: PresenceCounts
    peers: PeerMeans
    peer_terms: list[Array]
    # These follow from the parameters.
    offset: Array = np.empty(0)  # The part of the index that no missing lag changes.
    initial: Array | None = None  # The initial equation's index where it applies, and else NaN.

    def with_initial(self, index: Array, rows: Any) -> Array:
        """Return the index of ``rows`` with the initial equation's in its cells."""
        return index if self.initial is None else fill_missing(self.initial[rows], index)


class ProbitPredictor(NamedTuple):
    parameters: ProbitParameters
    settings: ProbitSettings
    means: FillValues
    initial: InitialEquation | None = None
    draws: Array | None = None  # Of the ``coefficients``. Forecasts then average over them.

    @property
    def coefficients(self) -> Array:
        """Each outcome's coefficients, followed by those of its initial equation."""
        table = self.parameters.table(self.settings.cross_lags)
        return table if self.initial is None else np.hstack([table, self.initial.coef])

    def at_draw(self, number: int) -> "ProbitPredictor":
        """Return the predictor that takes one of the draws as known, if there are any."""
        if self.draws is None:
            return self
        table, initial = self.draws[number], self.initial
        if initial is not None:
            table, coef = np.hsplit(table, [-initial.coef.shape[1]])
            initial = initial._replace(coef=coef)
        errors = self.parameters.correlation, self.parameters.loadings
        parameters = ProbitParameters.from_table(table, *errors, self.settings)
        return ProbitPredictor(parameters, self.settings, self.means, initial)

    def each_draw(self, past: PaddedPast) -> Iterator[tuple["ProbitPredictor", PaddedPast]]:
        """Yield each draw's predictor, and the past with its offsets. Gaps keep their forecasts."""
        if self.draws is None:
            yield self, past
            return
        for predictor in map(self.at_draw, range(len(self.draws))):
            yield predictor, predictor._with_offsets(past)

    @property
    def reach(self) -> int:
        """How many periods back a missing value is treated as uncertain."""
        return max(self.settings.depth, int(bool(self.settings.half_lives)))

    def linear_index(self, timeline: Timeline, rows: Array) -> Array:
        """Return Φ⁻¹ of the probabilities of the periods ``rows``."""
        return self.index_in(self.past(timeline, int(rows.max())), rows)

    def index_in(self, past: PaddedPast, rows: Array) -> Array:
        if self.draws is not None:
            return mixed_index(
                predictor.index_in(seen, rows) for predictor, seen in self.each_draw(past)
            )
        periods = past.where[rows]
        index = self._mean_index(past, periods)
        row, unit = np.nonzero(self._follows_gap(past)[periods])
        if len(row):
            index[row, unit] = _LagUncertainty.of(self).linear_index(
                past, periods[row], unit, index[row, unit]
            )
        return past.with_initial(index, periods)

    def filled(self, timeline: Timeline) -> Array:
        """Return the values with a forecast in each gap."""
        past = self.past(timeline, len(timeline.first))
        return np.where(self.means.ever_seen, past.expected[past.where], np.nan)

    def has_regressors(self, timeline: Timeline, rows: Array) -> Array:
        """Mark the cells whose lags lie inside their segment and whose covariates are known."""
        unknown = np.isnan(timeline.covariates[rows]) & (self.parameters.known_coef != 0)
        inside = timeline.age[rows] >= self.settings.depth
        return np.asarray(inside[:, None, None] & ~unknown.any(axis=-1))

    def past(self, timeline: Timeline, end: int) -> PaddedPast:
        """Pad a timeline up to period ``end``, and forecast the gaps before that period."""
        padded, where = timeline.take(slice(end + 1)).padded(self.reach)
        gap = np.zeros(padded.values.shape, dtype=bool)
        gap[where[:end]] = np.isnan(timeline.values[:end]) & self.means.ever_seen
        peers = peer_means(self.settings.peers, padded.values, padded.age)
        past = PaddedPast(
            where=where,
            first=padded.first,
            gap=gap,
            expected=fill_missing(padded.values, self.means.values),
            covariates=fill_missing(padded.covariates, self.means.covariates),
            counts=PresenceCounts.of(padded.values, padded.first, self.settings.half_lives),
            peers=peers,
            peer_terms=peers.regressors(),
        )
        past = self._with_offsets(past)
        if self.reach and gap.any():
            self._forecast_gaps(past)
        return past

    def _with_offsets(self, past: PaddedPast) -> PaddedPast:
        model = self.parameters
        initial = None
        if self.initial is not None:
            index = self.initial.linear_index(past.covariates, past.peer_terms)
            initial = np.where(past.counts.periods[0] == 0, index, np.nan)
        offset = model.offset(past.covariates) + peer_effect(past.peer_terms, model.peer_coef)
        return past._replace(offset=offset, initial=initial)

    def _forecast_gaps(self, past: PaddedPast) -> None:
        """Work through runs of gaps in step: all their first periods, then all their second."""
        follows_gap = self._follows_gap(past)
        number = np.arange(len(follows_gap))[:, None]
        run_length = number - np.maximum.accumulate(np.where(follows_gap, 0, number), axis=0)
        period, unit = np.nonzero(past.gap.any(axis=-1) & ~past.first[:, None])
        order = np.argsort(run_length[period, unit], kind="stable")
        changes = np.flatnonzero(np.diff(run_length[period, unit][order])) + 1
        uncertainty = _LagUncertainty.of(self)
        for batch in np.split(order, changes):
            rows = period[batch], unit[batch]
            index = uncertainty.linear_index(past, *rows, self._mean_index(past, *rows))
            index = past.with_initial(index, rows)
            past.expected[rows] = np.where(past.gap[rows], probability(index), past.expected[rows])

    def _follows_gap(self, past: PaddedPast) -> Array:
        """Mark the periods and units within reach of a gap."""
        has_gap = past.gap.any(axis=-1)
        if not has_gap.any():
            return np.asarray(has_gap)
        before: Array = np.cumsum(has_gap, axis=0) - has_gap
        return np.asarray(before > before[np.maximum(np.arange(len(before)) - self.reach, 0)])

    def _mean_index(self, past: PaddedPast, period: Array, unit: Array | None = None) -> Array:
        """Return the index with each missing lag at its mean, for whole periods or single rows."""
        model = self.parameters
        units = slice(None) if unit is None else unit
        index: Array = past.offset[period, units]
        for lag, effect in zip(self.settings.lags, model.ar_coef, strict=True):
            index += past.expected[period - lag, units] @ effect.T
        if self.settings.half_lives:
            counts = past.counts
            counts = counts.in_periods(period) if unit is None else counts.in_rows(period, unit)
            index += counts.effect(model.smoothed_coef)
        return index


class _LagUncertainty(NamedTuple):
    """Two missing values have the covariance φ(m_i) φ(m_j) R_ij, to first order in R."""

    predictor: ProbitPredictor
    own_lag: int  # The lag whose two cases are averaged.
    own_effect: Array  # (outcome,)
    other_effects: dict[int, Array]  # By lag, without ``own_effect``.
    sizes: Array  # R - I ≈ Σ size · direction direction'
    directions: Array

    @classmethod
    def of(cls, predictor: ProbitPredictor) -> "_LagUncertainty":
        model = predictor.parameters
        settings = predictor.settings
        k = len(model.intercept)
        own_lag = 1 if settings.half_lives else min(settings.lags)
        effects = dict(zip(settings.lags, model.ar_coef, strict=True))
        latest = effects.get(own_lag, np.zeros((k, k)))
        effects[own_lag] = latest * (1 - np.eye(k))
        sizes, vectors = np.linalg.eigh(model.correlation - np.eye(k))
        largest = np.argsort(-np.abs(sizes))[:_MOST_DIRECTIONS]
        largest = largest[sizes[largest] != 0]
        return cls(predictor, own_lag, np.diag(latest), effects, sizes[largest], vectors.T[largest])

    def linear_index(self, past: PaddedPast, period: Array, unit: Array, mean: Array) -> Array:
        """Return the index of single rows, given that with every missing lag at its mean."""
        variance, with_own = np.zeros((2, *mean.shape))
        for lag, effect in self.other_effects.items():
            if not effect.any():
                continue
            added, covariance = self._moments(past, period - lag, unit, effect)
            variance += added
            if lag == self.own_lag:
                with_own = covariance
        chance = past.expected[period - self.own_lag, unit]
        own_gap = past.gap[period - self.own_lag, unit]
        slope = with_own / np.maximum(chance * (1 - chance), MARGIN)
        spread = np.sqrt(1 + np.maximum(variance - slope * with_own, 0))
        cases = [mean + own_gap * (self.own_effect + slope) * (value - chance) for value in (0, 1)]
        half_lives = self.predictor.settings.half_lives
        if half_lives:
            smoothed_coef = self.predictor.parameters.smoothed_coef
            counts = past.counts.in_rows(period, unit)
            skipped = counts.effect(smoothed_coef)
            for value, case in enumerate(cases):
                case += own_gap * (counts.after(value, half_lives).effect(smoothed_coef) - skipped)
        mixed = (1 - chance) * ndtr(cases[0] / spread) + chance * ndtr(cases[1] / spread)
        return np.where(own_gap, ndtri(np.clip(mixed, MARGIN, 1 - MARGIN)), mean / spread)

    def _moments(
        self, past: PaddedPast, period: Array, unit: Array, effect: Array
    ) -> tuple[Array, Array]:
        """Return the variance of one lag's effect, and its covariance with each own value."""
        gap = past.gap[period, unit]
        chance = np.clip(past.expected[period, unit], MARGIN, 1 - MARGIN)
        density = gap * np.exp(-0.5 * ndtri(chance) ** 2 - LOG_SQRT_2PI)
        alone = gap * chance * (1 - chance) - density**2 * (self.sizes @ self.directions**2)
        along = (density * self.directions[:, None]) @ effect.T
        variance = alone @ (effect**2).T + np.einsum("e,erk->rk", self.sizes, along**2)
        covariance = density * np.einsum("ek,erk->rk", self.sizes[:, None] * self.directions, along)
        return variance, covariance
