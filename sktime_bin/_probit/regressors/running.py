"""The regressors that are running means of the past.

``half_lives`` gives Φ⁻¹ of a series' smoothed prevalence, in which a period's weight halves every
half-life, and a missing period leaves both counts as they are:

    prevalence = (presences + ½ · overall) / (periods + ½)
    overall = (Σ_units presences + ½) / (Σ_units periods + 1)

``peers`` gives what other units and other outcomes say of a series. Those means forget during a
gap, since what the others show goes out of date. Their arrays have a leading axis of periods or of
paths, and end with ``(unit, outcome)``.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._numerics.jit import kernel
from ..._numerics.normal import quantile
from ..._numerics.smoothing import RunningMean, running_mean
from ..._panel.layout import Layout
from ..._panel.query import Query
from ..._panel.timeline import Timeline, fill_missing
from ..._support.limits import check_cells
from ..._support.options import check_choice
from ..._support.typing import Array
from .neighbours import Neighbours

ProbitPeer = str | Neighbours

_RECENT = 0.5  # Half-lives, in periods.
_LONG_RUN = 20.0
_LATEST = 1e-9  # Leaves all weight on the latest observation.
_ROUNDING = 1e-9  # Of a count.
_CELLS_AT_ONCE = 2**20
PRIOR_PERIODS = 0.5  # A unit starts from this many observations at the overall prevalence.
PREVALENCE_MARGIN = 1e-9  # A prevalence stays this far inside (0, 1).


class PresenceCounts(NamedTuple):
    """What is known before each period, as ``(half-life, period, unit, outcome)``."""

    presences: Array
    periods: Array
    overall: Array  # With a unit axis of length 1.

    @classmethod
    def of(cls, values: Array, first: Array, half_lives: tuple[float, ...]) -> "PresenceCounts":
        """Count along ``values``, afresh in each period marked ``first``."""
        check_cells(half_lives=len(half_lives), cells=values.size)
        if not half_lives:
            nothing = np.empty((0, *values.shape))
            return cls(nothing, nothing, nothing[:, :, :1])
        flat = values.reshape(len(values), -1)
        counts = _count(flat, first, decay_rates(half_lives))
        presences, periods = counts.reshape(2, len(half_lives), *values.shape)
        overall = (presences.sum(axis=2) + 0.5) / (periods.sum(axis=2) + 1)
        return cls(presences, periods, overall[:, :, None])

    def in_periods(self, periods: Array | slice) -> "PresenceCounts":
        return PresenceCounts(*(part[:, periods] for part in self))

    def in_rows(self, period: Array, unit: Array) -> "PresenceCounts":
        """Return the counts of single rows, as ``(half-life, row, outcome)``."""
        return PresenceCounts(
            self.presences[:, period, unit],
            self.periods[:, period, unit],
            self.overall[:, period, 0],
        )

    def after(self, value: float, half_lives: tuple[float, ...]) -> "PresenceCounts":
        """Return the counts of single rows, had their missing last period been ``value``."""
        decay = decay_rates(half_lives)[:, None, None]
        presences, periods = decay * self.presences + value, decay * self.periods + 1
        return PresenceCounts(presences, periods, self.overall)

    def regressors(self) -> Array:
        prevalence = self.presences + PRIOR_PERIODS * self.overall
        prevalence /= self.periods + PRIOR_PERIODS
        np.clip(prevalence, PREVALENCE_MARGIN, 1 - PREVALENCE_MARGIN, out=prevalence)
        return np.asarray(ndtri(prevalence, out=prevalence))

    def effect(self, smoothed_coef: Array) -> Array:
        """Return the regressors' part of the linear index."""
        return np.asarray(np.einsum("h...k,kh->...k", self.regressors(), smoothed_coef))


def decay_rates(half_lives: tuple[float, ...]) -> Array:
    """Return what is left of a weight after one period."""
    return np.array([0.5 ** (1 / half_life) for half_life in half_lives], dtype=float)


@kernel
def _count(values: Array, first: Array, decay: Array) -> Array:
    n_periods, n_series = values.shape
    counts = np.zeros((2, len(decay), n_periods, n_series))
    for h in range(len(decay)):
        presences = counts[0, h]
        periods = counts[1, h]
        for t in range(1, n_periods):
            if first[t]:
                continue
            for i in range(n_series):
                value = values[t - 1, i]
                if value == value:
                    presences[t, i] = decay[h] * presences[t - 1, i] + value
                    periods[t, i] = decay[h] * periods[t - 1, i] + 1.0
                else:
                    presences[t, i] = presences[t - 1, i]
                    periods[t, i] = periods[t - 1, i]
    return counts


class _Region:
    """Φ⁻¹(recent prevalence) - Φ⁻¹(long-run prevalence), both over all units."""

    half_lives = (_RECENT, _LONG_RUN)

    def series(self, values: Array) -> Array:
        present = np.einsum("tuk->tk", values)
        observed = np.full(present.shape, float(values.shape[1]))
        if np.isnan(present).any():
            present = np.nansum(values, axis=1)
            observed -= np.isnan(values).sum(axis=1)
        return np.stack([present, observed], axis=1)

    def regressor(self, *means: RunningMean) -> Array:
        recent, long_run = map(_total, means)
        baseline = (long_run[:, :1] + 0.5) / (long_run[:, 1:] + 1)
        found, count = recent[:, :1] + baseline, recent[:, 1:] + 1
        return _excess(found, baseline * count, count)


class _Richness:
    """Φ⁻¹(the unit's long-run prevalence of the other outcomes) - Φ⁻¹(that over all units).

    The second counts each outcome as often as this unit recorded it.
    """

    half_lives = (_LONG_RUN,)

    def series(self, values: Array) -> Array:
        return values

    def regressor(self, *means: RunningMean) -> Array:
        present, observed = _total(means[0]), means[0].weight
        overall = present.sum(axis=1, keepdims=True)
        overall /= np.maximum(observed.sum(axis=1, keepdims=True), _ROUNDING)
        return _excess(*map(_sum_of_others, (present, observed * overall, observed)))


class _NeighbourPrevalence:
    """The latest prevalence among a unit's neighbours, or else among all units."""

    half_lives = (_LATEST,)

    def __init__(self, graph: Neighbours) -> None:
        self.weights = graph._matrix()

    def series(self, values: Array) -> Array:
        present, observed = map(self._sums, (np.nan_to_num(values), 1.0 - np.isnan(values)))
        return np.asarray(present / np.where(observed > 0, observed, np.nan))

    def regressor(self, *means: RunningMean) -> Array:
        nearby, overall = np.split(means[0].mean, [-1], axis=1)
        return fill_missing(nearby, np.nan_to_num(overall))

    def _sums(self, values: Array) -> Array:
        """Sum over each unit's neighbours and, as one more unit, over all."""
        by_unit = values.swapaxes(0, 1)
        sums = (self.weights @ by_unit.reshape(len(by_unit), -1)).reshape(by_unit.shape)
        return np.concatenate([sums.swapaxes(0, 1), values.sum(axis=1, keepdims=True)], axis=1)


_PeerTerm = _Region | _Richness | _NeighbourPrevalence
_NAMED: dict[str, _PeerTerm] = {"region": _Region(), "richness": _Richness()}


def _excess(found: Array, expected: Array, count: Array) -> Array:
    """Compare two numbers of presences on the probit scale, each with half a presence added."""
    excess = quantile((found + 0.5) / (count + 1)) - quantile((expected + 0.5) / (count + 1))
    return np.where(np.abs(found - expected) > _ROUNDING, excess, 0.0)


def _total(running: RunningMean) -> Array:
    return np.asarray(fill_missing(running.mean, 0.0) * running.weight)


def _sum_of_others(by_outcome: Array) -> Array:
    return np.asarray(by_outcome.sum(axis=-1, keepdims=True) - by_outcome)


def check_peers(value: Any) -> tuple[ProbitPeer, ...]:
    """Return the option ``peers`` as a tuple."""
    given = [] if value is None else value if isinstance(value, list | tuple) else [value]
    for peer in given:
        if isinstance(peer, str):
            check_choice("Each of peers", peer, _NAMED)
        elif not isinstance(peer, Neighbours):
            raise ValueError(
                f"A probit's peers are {list(_NAMED)} and sktime_bin.peers.Neighbours(graph), got "
                f"a {type(peer).__name__}."
            )
    if len(set(given)) < len(given):
        raise ValueError(f"peers names a term twice: {value!r}.")
    return tuple(given)


def peer_names(peers: tuple[ProbitPeer, ...]) -> list[str]:
    """Name the terms. A second graph is ``neighbours2``."""
    names = [peer if isinstance(peer, str) else "neighbours" for peer in peers]
    counts = [names[: i + 1].count(name) for i, name in enumerate(names)]
    return [name if n == 1 else f"{name}{n}" for name, n in zip(names, counts, strict=True)]


class PeerMeans(NamedTuple):
    """What the peer terms know before each period, or on each path.

    A term's ``series`` is what is averaged over time, with NaN where nothing was observed. Its
    ``regressor`` takes a mean of that series for each of its ``half_lives``.
    """

    terms: list[_PeerTerm]
    means: list[list[RunningMean]]  # By term and half-life.

    @classmethod
    def of(cls, peers: tuple[ProbitPeer, ...], values: Array, age: Array) -> "PeerMeans":
        """Average along ``values``, afresh where ``age`` is 0. Graphs must be in their order."""
        terms = [_NAMED[p] if isinstance(p, str) else _NeighbourPrevalence(p) for p in peers]
        means = []
        for term in terms:
            earlier = np.roll(term.series(values), 1, axis=0)
            earlier[age == 0] = np.nan
            means.append([_smoothed(earlier, age, half_life) for half_life in term.half_lives])
        return cls(terms, means)

    def in_periods(self, periods: Array | slice) -> "PeerMeans":
        means = [[_take(running, periods) for running in own] for own in self.means]
        return PeerMeans(self.terms, means)

    def after(self, values: Array, coef: Array) -> "PeerMeans":
        """Take in one more period of each path, for the terms that have a slope."""
        means = list(self.means)
        for i in np.flatnonzero(coef.any(axis=0)):
            series = self.terms[i].series(values)
            means[i] = [_advanced(running, series) for running in means[i]]
        return PeerMeans(self.terms, means)

    def regressors(self) -> list[Array]:
        """Return each term. One that all units share has a unit axis of length 1."""
        return [_in_pieces(term, own) for term, own in zip(self.terms, self.means, strict=True)]

    def add_effect(self, index: Array, coef: Array) -> None:
        """Add the terms' part of the index of each path."""
        for term, own, slope in zip(self.terms, self.means, coef.T, strict=True):
            if slope.any():
                index += slope * term.regressor(*own)


def peer_effect(terms: list[Array], coef: Array) -> Array | float:
    """Return Σ P_m peer_m."""
    return sum((term * slope for term, slope in zip(terms, coef.T, strict=True)), 0.0)


def _in_pieces(term: _PeerTerm, means: list[RunningMean]) -> Array:
    """Compute a term for a few periods or paths at a time, so that its temporaries stay small."""
    step = max(1, _CELLS_AT_ONCE // means[0].mean[0].size)
    pieces = [slice(start, start + step) for start in range(0, len(means[0].mean), step)]
    return np.concatenate([term.regressor(*(_take(own, p) for own in means)) for p in pieces])


def _take(running: RunningMean, periods: Array | slice) -> RunningMean:
    return running._replace(mean=running.mean[periods], weight=running.weight[periods])


def _smoothed(series: Array, age: Array, half_life: float) -> RunningMean:
    flat = running_mean(series.reshape(len(series), -1), age, half_life, all_weights=True)
    return RunningMean(
        flat.mean.reshape(series.shape), flat.weight.reshape(series.shape), flat.decay
    )


def _advanced(running: RunningMean, series: Array) -> RunningMean:
    """Take in one more period, which may have gaps."""
    gap = np.isnan(series)
    if not (gap.any() or np.isnan(running.mean).any()):
        return running.after(series)
    taken = running._replace(mean=fill_missing(running.mean, 0.0)).after(series)
    return RunningMean(np.where(gap, running.mean, taken.mean), taken.weight - gap, running.decay)


def with_absent_units(query: Query, known: Layout, history: Timeline) -> Query:
    """Append the history's other units to rows that continue it: these regressors read them."""
    timeline = query.timeline
    if query.layout.labels == known.labels or not known.n_unit_axes:
        return query
    past = history.tail(None)
    absent = known.units_in(query.layout) < 0
    if query.rows[0] < len(past.first) or not absent.any():
        return query

    def widened(own: Array, earlier: Array) -> Array:
        added = np.full((len(own), absent.sum(), *own.shape[2:]), np.nan)
        added[: len(earlier)] = earlier[:, absent]
        return np.concatenate([own, added], axis=1)

    values = widened(timeline.values, past.values)
    covariates = widened(timeline.covariates, past.covariates)
    return query._replace(
        timeline=Timeline(values, values, covariates, timeline.first),
        layout=query.layout.with_series_added(known, axes=(0,)),
    )
