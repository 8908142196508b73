"""Cutting the regression of any batch of edges out of a timeline."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._numerics.smoothing import next_seasonal_mean, running_mean
from ..._panel.timeline import Timeline, fill_missing
from ..._support.limits import check_cells
from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from .features import Replay, Sizes
from .network import Network

Result = TypeVar("Result")
_MOST_HALVINGS = 60


class Source(NamedTuple):
    """A series that gives one regressor for each of its lags."""

    series: Array  # (period, cell); a period's value is known at its end.
    lags: tuple[int, ...]


class StandIns(NamedTuple):
    """What takes the place of missing values. None leaves them missing."""

    weights: Array | None = None  # In the shape of one period, or of the timeline.
    covariates: Array | None = None


NO_STAND_INS = StandIns()


class Batch(NamedTuple):
    """Views of just the cells that some edges need, cheap to make and to send to a worker."""

    sources: list[Source]
    targets: Array
    cells: Array
    covariates: Array  # (row, set, d)
    sets: Array
    periods: Array
    lower: float
    filled: bool

    def design(self) -> tuple[Array, Array]:
        """Return regressors (edge, c - 1, row), without the constant, and targets (edge, row).

        The targets are measured from the lower limit.
        """
        n_dynamic = sum(len(source.lags) for source in self.sources)
        x = np.empty((len(self.cells), n_dynamic + self.covariates.shape[-1], len(self.periods)))
        column = 0
        for source in self.sources:
            series = source.series.T[self.cells]
            for lag in source.lags:
                x[:, column] = self._shifted(series, lag)
                column += 1
        if self.covariates.size:
            x[:, column:] = self.covariates[:, self.sets].transpose(1, 2, 0)
        if self.filled:
            x[np.isnan(x)] = self.lower
        y = self._shifted(self.targets.T[self.cells], 0)
        return x, np.subtract(y, self.lower, order="C")

    def _shifted(self, series: Array, lag: int) -> Array:
        first, last = int(self.periods[0]), int(self.periods[-1])
        if last - first + 1 == len(self.periods):
            return series[:, first - lag : last + 1 - lag]
        return series[:, self.periods - lag]


def _apply(task: Callable[..., Result], batch: Batch, *extra: Any) -> Result:
    return task(*batch.design(), *extra)


class Regressors:
    """The series behind every regressor of a timeline, for the periods ``rows``.

    ``rows=None`` takes every period that could have all its lags. Periods count along the padded
    timeline, which has ``depth`` missing ones before each segment. The timeline and the stand-ins
    are in the data's units, and the series on the equation's scale.
    """

    def __init__(
        self,
        network: Network,
        timeline: Timeline,
        rows: Array | None = None,
        stand_ins: StandIns = NO_STAND_INS,
        workers: Workers = SERIAL,
        training: Timeline | None = None,  # What a law remembers when a new segment begins.
    ) -> None:
        self.network = network
        self.training = training
        self.workers = workers
        self.filled = stand_ins.weights is not None and stand_ins.covariates is not None
        depth = network.depth
        n_periods = len(timeline.first) + depth * int(np.count_nonzero(timeline.first))
        check_cells(periods_and_lags=n_periods, series=network.n_cells)
        padded, self.where = timeline.padded(depth)
        self.periods = self.where[depth:] if rows is None else self.where[rows]
        check_cells(periods=len(self.periods), coefficients=network.n_coefficients)
        self.timeline = timeline
        self.observed = self._without_diagonal(network.transform.of_weights(padded.values))
        self.targets = self.observed
        if padded.targets is not padded.values:
            self.targets = network.transform.of_weights(padded.targets).reshape(n_periods, -1)
        self.all_covariates = padded.covariates
        if stand_ins.covariates is not None and network.n_covariates:
            self.all_covariates = fill_missing(padded.covariates, stand_ins.covariates)
        self.covariates = self.all_covariates[self.periods]
        self.weights = self._completed(stand_ins.weights)
        self.usual: Array | None = None
        self.seasonal: Array | None = None  # For the period after each.
        self.sources = self._sources()

    @cached_property
    def age(self) -> Array:
        """How many periods of its segment come before each period; 0 in the padding."""
        age = np.zeros(len(self.observed), dtype=int)
        age[self.where] = self.timeline.age
        return age

    def _without_diagonal(self, weights: Array) -> Array:
        if self.network.skip_diagonal:
            np.einsum("tii->ti", weights)[:] = 0.0
        return weights.reshape(len(weights), -1)

    def _completed(self, stand_in: Array | None) -> Array:
        if stand_in is None:
            return self.observed
        stand_in = self.network.transform.of_weights(stand_in)
        weights = self.observed.reshape(-1, *self.network.grid)
        if stand_in.ndim == weights.ndim:
            weights = weights.copy()
            weights[self.where] = fill_missing(weights[self.where], stand_in)
        else:
            weights = fill_missing(weights, stand_in)
        return self._without_diagonal(weights)

    def _sources(self) -> list[Source]:
        """Return the series in the order of ``Network.blocks``."""
        network = self.network
        means = {
            half_life: running_mean(self.observed, self.age, half_life).mean
            for half_life in network.running_half_lives
        }
        if self.weights is not self.observed:
            means = {key: fill_missing(mean, self.weights) for key, mean in means.items()}
        self.usual = usual = means.get(network.usual_half_life)
        terms = self._peer_terms(self.weights, usual)
        if self.weights is not self.observed and np.isnan(self.observed[self.where[:-1]]).any():
            # A peer function that can do without the missing edges does so, as in the fit.
            known = self._peer_terms(self.observed, usual)
            terms = [fill_missing(own, term) for own, term in zip(known, terms, strict=True)]
        sources = [Source(self.weights, network.lags)]
        sources += [Source(term, network.peer_lags) for term in terms]
        sources += [Source(means[half_life], (1,)) for half_life in network.half_lives]
        half_life = network.usual_half_life
        if network.season:
            assert usual is not None
            self.seasonal = next_seasonal_mean(
                self.observed, self.age, half_life, network.season, usual
            )
            sources.append(Source(self.seasonal, (1,)))
            if network.seasonal_lag:
                by_phase = running_mean(self.observed, self.age, half_life, network.season).mean
                np.copyto(by_phase, usual, where=np.isnan(by_phase))
                sources.append(Source(by_phase, (1,)))
        for i in network.levelled_peers:
            sources.append(Source(running_mean(terms[i], self.age, half_life).mean, (1,)))
        return sources

    @cached_property
    def seasonal_ratio(self) -> Array:
        """The network's seasonal total for the period after each, over its usual total."""
        assert self.seasonal is not None and self.usual is not None
        return seasonal_ratio(self.seasonal, self.usual, self.network.lower)

    def replay(self, sizes: Sizes) -> Replay:
        return Replay(self.network, sizes, self.timeline, self.training)

    def recent_level(self) -> Source | None:
        """Return the running mean with the shortest half-life, or else the shortest lag."""
        network = self.network
        if network.half_lives:
            n_before = 1 + (len(network.peers) if network.peer_lags else 0)
            return self.sources[n_before + int(np.argmin(network.half_lives))]
        return Source(self.weights, (min(network.lags),)) if network.lags else None

    def recency(self, half_life: float) -> Array:
        """Return a weight for each row, which is 1 for the last and halves every half-life."""
        halvings = (self.periods[-1] - self.periods) / half_life
        return np.asarray(0.5 ** np.minimum(halvings, _MOST_HALVINGS))

    def heights(self, periods: Array, cells: Array) -> Array:
        """Return targets in the data's units, from the lower limit."""
        targets = self.timeline.targets.reshape(len(self.where), -1)
        return np.asarray(targets[self.unpadded(periods), cells] - self.network.transform.lower)

    def unpadded(self, periods: Any) -> Any:
        """Return where periods are in the timeline as it was given."""
        return np.searchsorted(self.where, periods)

    def _peer_terms(self, weights: Array, usual: Array | None) -> list[Array]:
        """Spread the periods over the workers, unless a peer function spans several."""
        network = self.network
        weights = weights.reshape(-1, *network.grid)
        if usual is not None or not network.peers or network.peer_window > 1:
            usual = None if usual is None else usual.reshape(weights.shape)
            return network.peer_terms(weights, usual)
        seconds = weights[0].size * (1e-8 + 1e-10 * weights.shape[1])
        parts = self.workers.quiet().map(
            Network.peer_terms, lambda t: (network, weights[t], None), len(weights), seconds, ""
        )
        if len(parts) == 1:
            return parts[0]
        return [np.concatenate(term) for term in zip(*parts, strict=True)]

    def batch(self, edges: Array) -> Batch:
        """Return what the edges at these rising flat positions need."""
        span = slice(int(edges[0]), int(edges[-1]) + 1)
        n_rows, n_units, n_sets, d = self.covariates.shape
        sets = edges if n_sets > 1 else edges // self.network.grid[1]
        covariates = self.covariates.reshape(n_rows, n_units * n_sets, d)[:, sets[0] : sets[-1] + 1]
        return Batch(
            sources=[Source(series[:, span], lags) for series, lags in self.sources],
            targets=self.targets[:, span],
            cells=edges - edges[0],
            covariates=covariates,
            sets=sets - sets[0],
            periods=self.periods,
            lower=self.network.lower,
            filled=self.filled,
        )

    def map(
        self,
        task: Callable[..., Result],
        extra: Callable[[slice], tuple[Any, ...]],
        cell_seconds: float,
        label: str,
    ) -> list[Result]:
        """Return ``task(x, y, *extra(batch))`` for batches of the fitted edges.

        ``cell_seconds`` is the rough cost of one row of one coefficient.
        """
        edges = self.network.edges
        seconds = 1e-6 + cell_seconds * len(self.periods) * self.network.n_coefficients
        workers = self.workers if label else self.workers.quiet()
        return workers.map(
            _apply, lambda b: (task, self.batch(edges[b]), *extra(b)), len(edges), seconds, label
        )

    def index(self, coef: Array) -> tuple[Array, Array]:
        """Return each fitted edge's index and target, as (edge, row), from the lower limit."""
        shifted = from_lower_limit(coef, self.network.lower)
        parts = self.map(_index_and_target, lambda batch: (shifted[batch],), 2e-8, "")
        if len(parts) == 1:
            return parts[0]
        index, y = zip(*parts, strict=True)
        return np.concatenate(index), np.concatenate(y)

    def index_at(self, coef: Array, rows: Array, edges: Array) -> Array:
        """Return the index of some pairs of a row and a fitted edge, from the lower limit."""
        periods = self.periods[rows]
        cells = self.network.edges[edges]
        x = [series[periods - lag, cells] for series, lags in self.sources for lag in lags]
        shape = len(self.periods), *self.network.grid, self.network.n_covariates
        covariates = np.broadcast_to(self.covariates, shape)
        x += list(covariates[rows, *np.divmod(cells, shape[2])].T)
        design = np.reshape(x, (len(x), len(rows))).T[..., None]
        return linear_index(design, from_lower_limit(coef[edges], self.network.lower))[:, 0]


def seasonal_ratio(seasonal: Array, usual: Array, lower: float) -> Array:
    """Divide the totals over the last axis; 1 if nothing has been seen."""
    total, usual_total = (np.fmax(own - lower, 0.0).sum(axis=-1) for own in (seasonal, usual))
    return np.where(usual_total > 0, total / np.where(usual_total > 0, usual_total, 1.0), 1.0)


def from_lower_limit(coef: Array, lower: float) -> Array:
    """Return the coefficients that explain a weight's distance from the lower limit."""
    shifted = coef.copy()
    shifted[..., 0] -= lower
    return shifted


def _index_and_target(x: Array, y: Array, coef: Array) -> tuple[Array, Array]:
    return linear_index(x, coef), y


def linear_index(x: Array, coef: Array) -> Array:
    """Return intercept + slopes · x; a dropped regressor may be missing."""
    index = coef[:, :1].repeat(x.shape[2], axis=1)
    for column in range(x.shape[1]):
        slope = coef[:, column + 1, None]
        index += np.where(slope == 0, 0.0, slope * x[:, column])
    return index
