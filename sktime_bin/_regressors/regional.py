"""The regional terms: what other units and other outcomes say of a series.

They are the ``peers`` of a panel of units: ``"region"``, ``"richness"`` and ``Neighbours``. Each is
made of running means that age during a gap, since what the others showed goes out of date. Arrays
have a leading axis of periods or of paths, and end with ``(unit, outcome)``.

The model supplies a ``Scale``, which holds all that depends on the kind of outcome.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline, fill_missing
from .._support.typing import Array
from .neighbours import Neighbours
from .running_mean import RunningMean, running_mean

RegionalPeer = str | Neighbours

# Half-lives, in periods.
_RECENT = 0.5
_LONG_RUN = 20.0
_LATEST = 1e-9  # Leaves all weight on the latest observation.

_LEAST_WEIGHT = 1e-9  # Keeps the mean of an outcome that was never observed finite.
_CELLS_AT_ONCE = 2**20


class Scale(NamedTuple):
    """How a model compares two levels of its outcome."""

    # contrast(found, expected, count) compares two totals, each of ``count`` observations, on the
    # scale of the model's equation. For counts it could be log((found + ½) / (expected + ½)).
    contrast: Callable[[Array, Array, Array], Array]
    prior_mean: float  # The region's long-run mean starts from one observation of this value.


class _Term(Protocol):
    half_lives: tuple[float, ...]

    def series(self, values: Array) -> Array:
        """Return what is averaged over time, with NaN where nothing was observed."""

    def regressor(self, means: list[RunningMean]) -> Array:
        """Return the term, given a running mean of ``series`` for each of ``half_lives``."""


class _Region:
    """The outcome's recent mean against its long-run mean, both over all units.

    The recent mean starts from one observation at the long-run mean.
    """

    half_lives: tuple[float, ...] = (_RECENT, _LONG_RUN)

    def __init__(self, scale: Scale) -> None:
        self.scale = scale

    def series(self, values: Array) -> Array:
        """Return, on the unit axis, the sum over units and the number that were observed."""
        total = np.einsum("tuk->tk", values)
        count = np.full(total.shape, float(values.shape[1]))
        if np.isnan(total).any():
            total = np.nansum(values, axis=1)
            count -= np.isnan(values).sum(axis=1)
        return np.stack([total, count], axis=1)

    def regressor(self, means: list[RunningMean]) -> Array:
        recent, long_run = (mean.sums().total for mean in means)
        usual = (long_run[:, :1] + self.scale.prior_mean) / (long_run[:, 1:] + 1)
        found, count = recent[:, :1] + usual, recent[:, 1:] + 1
        return self.scale.contrast(found, usual * count, count)


class _Richness:
    """The unit's long-run mean of the other outcomes against that of all units.

    The second counts each outcome as often as this unit recorded it.
    """

    half_lives: tuple[float, ...] = (_LONG_RUN,)

    def __init__(self, scale: Scale) -> None:
        self.scale = scale

    def series(self, values: Array) -> Array:
        return values

    def regressor(self, means: list[RunningMean]) -> Array:
        total, count = means[0].sums()
        overall = total.sum(axis=1, keepdims=True)
        overall /= np.maximum(count.sum(axis=1, keepdims=True), _LEAST_WEIGHT)
        return self.scale.contrast(
            _sum_of_others(total), _sum_of_others(count * overall), _sum_of_others(count)
        )


def _sum_of_others(by_outcome: Array) -> Array:
    return np.asarray(by_outcome.sum(axis=-1, keepdims=True) - by_outcome)


class _NeighbourMean:
    """The latest mean among a unit's neighbours, or else among all units, in the data's units."""

    half_lives: tuple[float, ...] = (_LATEST,)

    def __init__(self, graph: Neighbours) -> None:
        self.weights = graph._matrix()

    def series(self, values: Array) -> Array:
        total = self._sums(np.nan_to_num(values))
        count = self._sums(1.0 - np.isnan(values))
        return np.asarray(total / np.where(count > 0, count, np.nan))

    def regressor(self, means: list[RunningMean]) -> Array:
        nearby, overall = np.split(means[0].mean, [-1], axis=1)
        return fill_missing(nearby, np.nan_to_num(overall))

    def _sums(self, values: Array) -> Array:
        """Sum over each unit's neighbours and, as one more unit, over all."""
        by_unit = values.swapaxes(0, 1)
        sums = (self.weights @ by_unit.reshape(len(by_unit), -1)).reshape(by_unit.shape)
        return np.concatenate([sums.swapaxes(0, 1), values.sum(axis=1, keepdims=True)], axis=1)


NAMED_TERMS: dict[str, Callable[[Scale], _Term]] = {"region": _Region, "richness": _Richness}


class PeerMeans(NamedTuple):
    """The running means behind the regional terms, before each period or on each path."""

    terms: list[_Term]
    means: list[list[RunningMean]]  # By term and half-life.

    @classmethod
    def of(
        cls, peers: tuple[RegionalPeer, ...], values: Array, age: Array, scale: Scale
    ) -> "PeerMeans":
        """Average the periods before each one. Each graph must be in the order of the units."""
        terms = [
            NAMED_TERMS[peer](scale) if isinstance(peer, str) else _NeighbourMean(peer)
            for peer in peers
        ]
        means = []
        for term in terms:
            earlier = np.roll(term.series(values), 1, axis=0)
            earlier[age == 0] = np.nan
            means.append(
                [
                    running_mean(earlier, age, half_life, all_weights=True)
                    for half_life in term.half_lives
                ]
            )
        return cls(terms, means)

    def in_periods(self, periods: Array | slice) -> "PeerMeans":
        means = [[mean.take(periods) for mean in of_term] for of_term in self.means]
        return PeerMeans(self.terms, means)

    def after(self, values: Array, used: Array | None = None) -> "PeerMeans":
        """Return the means of each path one period later: of all terms, or those marked used."""
        means = list(self.means)
        for i, term in enumerate(self.terms):
            if used is None or used[i]:
                series = term.series(values)
                means[i] = [mean.after_gaps(series) for mean in means[i]]
        return PeerMeans(self.terms, means)

    def regressors(self) -> list[Array]:
        """Return each term. One that all units share has a unit axis of length 1."""
        return [_in_pieces(term, means) for term, means in zip(self.terms, self.means, strict=True)]

    def add_effect(self, index: Array, coef: Array) -> None:
        """Add Σ slope · term to the linear index of each path. ``coef`` is (outcome, term)."""
        for term, means, slope in zip(self.terms, self.means, coef.T, strict=True):
            if slope.any():
                index += slope * term.regressor(means)


def peer_effect(terms: list[Array], coef: Array) -> Array | float:
    """Return Σ slope · term, for terms that are computed already."""
    return sum((term * slope for term, slope in zip(terms, coef.T, strict=True)), 0.0)


def _in_pieces(term: _Term, means: list[RunningMean]) -> Array:
    """Compute a term for a few periods or paths at a time, so that its temporaries stay small."""
    step = max(1, _CELLS_AT_ONCE // means[0].mean[0].size)
    pieces = [slice(start, start + step) for start in range(0, len(means[0].mean), step)]
    return np.concatenate(
        [term.regressor([mean.take(piece) for mean in means]) for piece in pieces]
    )


def with_absent_units(query: Query, known: Layout, history: Timeline) -> Query:
    """Append the history's other units to a query that continues it with only some.

    A regional term reads the past of every unit, whichever ones are forecast.
    """
    timeline = query.timeline
    if query.layout.labels == known.labels or not known.n_unit_axes:
        return query
    past = history.tail(None)
    absent = known.units_in(query.layout) < 0
    if query.rows[0] < len(past.first) or not absent.any():
        return query

    def widened(of_query: Array, of_history: Array) -> Array:
        added = np.full((len(of_query), absent.sum(), *of_query.shape[2:]), np.nan)
        added[: len(of_history)] = of_history[:, absent]
        return np.concatenate([of_query, added], axis=1)

    values = widened(timeline.values, past.values)
    covariates = widened(timeline.covariates, past.covariates)
    return query._replace(
        timeline=Timeline(values, values, covariates, timeline.first),
        layout=query.layout.with_series_added(known, axes=(0,)),
    )
