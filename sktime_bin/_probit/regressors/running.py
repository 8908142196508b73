"""The regressors of ``peers``: what other units and other outcomes say of a series.

Each term is a function of running means. Unlike a unit's own shares, these forget during a gap,
since what the others show goes out of date. Arrays have a leading axis of periods or of paths, and
end with ``(unit, outcome)``.

The regressors of ``half_lives``: Φ⁻¹ of the weighted share of past periods with a presence.

    share = (presences + ½ · overall) / (periods + ½)
    overall = (Σ_units presences + ½) / (Σ_units periods + 1)

Presences and periods are counted with weights that halve every half-life. A missing period
leaves both counts as they are.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ..._numerics.jit import kernel
from ..._numerics.smoothing import RunningMean, running_mean
from ..._support.limits import check_cells
from ..._support.options import check_choice
from ..._support.typing import Array
from .neighbours import Neighbours

Peer = str | Neighbours

_RECENT = 0.5  # Half-lives, in periods.
_USUAL = 20.0
_LATEST = 1e-9  # Leaves all weight on the latest observation.
_ROUNDING = 1e-9  # Of a count.
_CELLS_AT_ONCE = 2**20
PRIOR_PERIODS = 0.5  # A unit starts from this many observations at the overall share.
SHARE_MARGIN = 1e-9  # Shares stay this far inside (0, 1).


class _Term(Protocol):
    @property
    def half_lives(self) -> tuple[float, ...]: ...

    def series(self, values: Array) -> Array:
        """Return what is averaged over time, with NaN where nothing was observed."""

    def regressor(self, *means: RunningMean) -> Array:
        """Return the term, given a mean of the series for each half-life."""


class _Region:
    """Φ⁻¹(recent share) - Φ⁻¹(usual share), both over all units."""

    half_lives = (_RECENT, _USUAL)

    def series(self, values: Array) -> Array:
        return np.stack([np.nansum(values, axis=1), (~np.isnan(values)).sum(axis=1)], axis=1)

    def regressor(self, *means: RunningMean) -> Array:
        recent, usual = map(_total, means)
        usual_share = (usual[:, :1] + 0.5) / (usual[:, 1:] + 1)
        found, count = recent[:, :1] + usual_share, recent[:, 1:] + 1
        return _excess(found, usual_share * count, count)


class _Richness:
    """Φ⁻¹(the unit's usual share of the other outcomes) - Φ⁻¹(that share over all units).

    The second share counts each outcome as often as this unit recorded it.
    """

    half_lives = (_USUAL,)

    def series(self, values: Array) -> Array:
        return values

    def regressor(self, *means: RunningMean) -> Array:
        present, observed = _total(means[0]), means[0].weight
        overall = present.sum(axis=1, keepdims=True)
        overall /= np.maximum(observed.sum(axis=1, keepdims=True), _ROUNDING)
        return _excess(*map(_sum_of_others, (present, observed * overall, observed)))


class _Nearby(NamedTuple):
    """The latest share among a unit's neighbours, or else among all units."""

    weights: Any  # Sparse, (unit, unit).

    @property
    def half_lives(self) -> tuple[float, ...]:
        return (_LATEST,)

    def series(self, values: Array) -> Array:
        present, observed = map(self._sums, (np.nan_to_num(values), 1.0 - np.isnan(values)))
        return np.asarray(present / np.where(observed > 0, observed, np.nan))

    def regressor(self, *means: RunningMean) -> Array:
        share = means[0].mean
        return np.where(np.isnan(share[:, :-1]), np.nan_to_num(share[:, -1:]), share[:, :-1])

    def _sums(self, values: Array) -> Array:
        """Sum over each unit's neighbours and, as one more unit, over all."""
        by_unit = values.swapaxes(0, 1)
        sums = (self.weights @ by_unit.reshape(len(by_unit), -1)).reshape(by_unit.shape)
        return np.concatenate([sums.swapaxes(0, 1), values.sum(axis=1, keepdims=True)], axis=1)


_NAMED: dict[str, _Term] = {"region": _Region(), "richness": _Richness()}


def _excess(found: Array, expected: Array, count: Array) -> Array:
    """Compare two numbers of presences on the probit scale, each with half a presence added."""
    excess = ndtri((found + 0.5) / (count + 1)) - ndtri((expected + 0.5) / (count + 1))
    return np.where(np.abs(found - expected) > _ROUNDING, excess, 0.0)


def _total(running: RunningMean) -> Array:
    return np.asarray(np.nan_to_num(running.mean) * running.weight)


def _sum_of_others(by_outcome: Array) -> Array:
    return np.asarray(by_outcome.sum(axis=-1, keepdims=True) - by_outcome)


def check_peers(value: Any) -> tuple[Peer, ...]:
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


def peer_names(peers: tuple[Peer, ...]) -> list[str]:
    """Name the terms. A second graph is ``neighbours2``."""
    kinds = [peer if isinstance(peer, str) else "neighbours" for peer in peers]
    counts = [kinds[: i + 1].count(kind) for i, kind in enumerate(kinds)]
    return [kind if n == 1 else f"{kind}{n}" for kind, n in zip(kinds, counts, strict=True)]


class PeerMeans(NamedTuple):
    """What the terms know before each period, or on each path."""

    terms: list[_Term]
    means: list[list[RunningMean]]  # By term and half-life.

    @classmethod
    def of(cls, peers: tuple[Peer, ...], values: Array, age: Array) -> "PeerMeans":
        """Average along ``values``, afresh where ``age`` is 0. Graphs must be in their order."""
        terms = [_NAMED[p] if isinstance(p, str) else _Nearby(p._matrix()) for p in peers]
        means = []
        for term in terms:
            earlier = np.roll(term.series(values), 1, axis=0)
            earlier[age == 0] = np.nan
            means.append([_smoothed(earlier, age, half_life) for half_life in term.half_lives])
        return cls(terms, means)

    def in_periods(self, periods: Array | slice) -> "PeerMeans":
        means = [[_take(running, periods) for running in own] for own in self.means]
        return PeerMeans(self.terms, means)

    def after(self, values: Array) -> "PeerMeans":
        """Take in one more period of each path."""
        means = []
        for term, own in zip(self.terms, self.means, strict=True):
            series = term.series(values)
            means.append([_advanced(running, series) for running in own])
        return PeerMeans(self.terms, means)

    def regressors(self) -> list[Array]:
        """Return each term. One that all units share has a unit axis of length 1."""
        return [_in_pieces(term, own) for term, own in zip(self.terms, self.means, strict=True)]


def _in_pieces(term: _Term, means: list[RunningMean]) -> Array:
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
    taken = running._replace(mean=np.nan_to_num(running.mean)).after(series)
    gap = np.isnan(series)
    return RunningMean(np.where(gap, running.mean, taken.mean), taken.weight - gap, running.decay)


class Counts(NamedTuple):
    """What is known before each period, as ``(half-life, period, unit, outcome)``."""

    presences: Array
    periods: Array
    overall: Array  # With a unit axis of length 1.

    @classmethod
    def of(cls, values: Array, first: Array, half_lives: tuple[float, ...]) -> "Counts":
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

    def in_periods(self, periods: Array | slice) -> "Counts":
        return Counts(*(part[:, periods] for part in self))

    def in_rows(self, period: Array, unit: Array) -> "Counts":
        """Return the counts of single rows, as ``(half-life, row, outcome)``."""
        return Counts(
            self.presences[:, period, unit],
            self.periods[:, period, unit],
            self.overall[:, period, 0],
        )

    def after(self, value: float, half_lives: tuple[float, ...]) -> "Counts":
        """Return the counts of single rows, had their missing last period been ``value``."""
        decay = decay_rates(half_lives)[:, None, None]
        return Counts(decay * self.presences + value, decay * self.periods + 1, self.overall)

    def regressors(self) -> Array:
        share = self.presences + PRIOR_PERIODS * self.overall
        share /= self.periods + PRIOR_PERIODS
        np.clip(share, SHARE_MARGIN, 1 - SHARE_MARGIN, out=share)
        return np.asarray(ndtri(share, out=share))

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
