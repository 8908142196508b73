"""The regressors of every edge over a timeline, and the design matrices of batches of edges."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._panel.timeline import Timeline, fill_missing
from ..._regressors.running_mean import next_seasonal_mean, running_mean
from ..._support.limits import check_cells
from ..._support.parallel import Workers
from ..._support.typing import Array
from .features import FeatureFilter, TypicalSizes
from .network import Network

Result = TypeVar("Result")
_MOST_HALVINGS = 60


class LaggedSeries(NamedTuple):
    """A series that gives one regressor for each of its lags."""

    series: Array  # (period, cell); a period's value is known at its end.
    lags: tuple[int, ...]


class Imputations(NamedTuple):
    """The values that are imputed for missing ones. None leaves those missing."""

    weights: Array | None = None  # In the shape of one period, or of the timeline.
    covariates: Array | None = None


class InformationSet(NamedTuple):
    """What is known when some edges are forecast. Arrays end in the shape of ``location``."""

    location: Array  # The index, on the equation's scale, from the lower limit.
    cells: Array | slice
    terms: Array | None = None  # See running_terms.py.
    seasonal: Array | None = None  # The seasonal mean, measured as the index is.
    seasonal_ratio: Array | None = None  # The network's seasonal total over its long-run one.

    def at(self, location: Array) -> "InformationSet":
        """Return the information for a ``location`` with a leading axis, such as of draws."""
        terms = self.terms
        if terms is not None:
            terms = terms[:, None] if len(location) == 1 else np.stack([terms] * len(location), 1)
        return self._replace(location=location, terms=terms)


class EdgeBatch(NamedTuple):
    """Views of just the cells that some edges need, cheap to make and to send to a worker."""

    sources: list[LaggedSeries]
    targets: Array
    cells: Array
    covariates: Array  # (row, set, d)
    sets: Array
    periods: Array
    scaled_lower: float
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
            x[np.isnan(x)] = self.scaled_lower
        y = self._shifted(self.targets.T[self.cells], 0)
        return x, np.subtract(y, self.scaled_lower, order="C")

    def _shifted(self, series: Array, lag: int) -> Array:
        first, last = int(self.periods[0]), int(self.periods[-1])
        if last - first + 1 == len(self.periods):
            return series[:, first - lag : last + 1 - lag]
        return series[:, self.periods - lag]


def _apply(task: Callable[..., Result], batch: EdgeBatch, *extra: Any) -> Result:
    return task(*batch.design(), *extra)


class NetworkRegressors:
    """The series behind every regressor of a timeline, for the periods ``rows``.

    ``rows=None`` takes every period that could have all its lags. Periods count along the padded
    timeline, which has ``depth`` missing ones before each segment. The timeline and the imputations
    are in the data's units, and the series on the equation's scale.
    """

    def __init__(
        self,
        network: Network,
        timeline: Timeline,
        rows: Array | None,
        imputations: Imputations,
        workers: Workers,
        training: Timeline | None = None,  # What the features know when a new segment begins.
    ) -> None:
        self.network = network
        self.training = training
        self.workers = workers
        self.filled = imputations.weights is not None and imputations.covariates is not None
        depth = network.depth
        n_periods = len(timeline.first) + depth * int(np.count_nonzero(timeline.first))
        check_cells(periods_and_lags=n_periods, series=network.n_cells)
        padded, self.where = timeline.padded(depth)
        self.periods = self.where[depth:] if rows is None else self.where[rows]
        check_cells(periods=len(self.periods), coefficients=network.n_coefficients)
        self.timeline = timeline
        self.observed = self._without_diagonal(network.transform.of_weights(padded.values))
        self.closed = None if padded.closed is None else padded.closed.reshape(n_periods, -1)
        self.targets = self.observed
        if padded.targets is not padded.values:
            self.targets = network.transform.of_weights(padded.targets).reshape(n_periods, -1)
        self._imputed_covariates = imputations.covariates
        self.all_covariates = self.completed_covariates(padded.covariates)
        self.covariates = self.all_covariates[self.periods]
        self.weights = self._completed(imputations.weights)
        self.means = {half_life: self._mean(half_life) for half_life in network.running_half_lives}
        self.long_run = self.means.get(network.long_half_life)
        self.peer_terms = self._completed_peer_terms()
        self.seasonal: Array | None = None  # For the period after each.
        if network.season:
            assert self.long_run is not None
            self.seasonal = next_seasonal_mean(
                self.observed, self.age, network.long_half_life, network.season, self.long_run
            )
        self.sources = self._sources()

    @classmethod
    def for_fit(
        cls, network: Network, training: Timeline, filled_lags: Array | None, workers: Workers
    ) -> "NetworkRegressors":
        """Return the regression that a fit solves. No row has lags from before its edge's start."""
        regressors = cls(network, training, None, Imputations(filled_lags), workers)
        if filled_lags is not None:
            regressors.targets = np.where(regressors.opening_cells(), np.nan, regressors.targets)
        return regressors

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

    def completed_covariates(self, covariates: Array) -> Array:
        """Return the covariates that the edges read, with any imputations for the missing ones."""
        of_edges = self.network.covariates_of_edges
        if self._imputed_covariates is None or not self.network.n_covariates:
            return of_edges(covariates)
        return fill_missing(of_edges(covariates), of_edges(self._imputed_covariates))

    def _completed(self, imputed: Array | None) -> Array:
        if imputed is None:
            return self.observed
        imputed = self.network.transform.of_weights(imputed)
        weights = self.observed.reshape(-1, *self.network.grid)
        if imputed.ndim == weights.ndim:
            weights = weights.copy()
            weights[self.where] = fill_missing(weights[self.where], imputed)
        else:
            weights = fill_missing(weights, imputed)
        return self._without_diagonal(weights)

    def _mean(self, half_life: float) -> Array:
        mean = running_mean(self.observed, self.age, half_life).mean
        return mean if self.weights is self.observed else fill_missing(mean, self.weights)

    def _completed_peer_terms(self) -> list[Array]:
        """A peer function that can do without the missing edges does so, as in the fit.

        Any other reads their imputed values, and for a closed edge the lower limit.
        """
        weights = self.weights
        if self.closed is not None:
            weights = np.where(
                self.closed & self.network.mask.ravel(), self.network.scaled_lower, weights
            )
        terms = self._peer_terms(weights)
        if weights is self.observed or not np.isnan(self.observed[self.where[:-1]]).any():
            return terms
        return list(map(fill_missing, self._peer_terms(self.observed), terms))

    def _peer_terms(self, weights: Array) -> list[Array]:
        """Spread the periods over the workers, unless a peer function spans several."""
        network = self.network
        weights = weights.reshape(-1, *network.grid)
        if self.long_run is not None or not network.peers or network.peer_window > 1:
            long_run = None if self.long_run is None else self.long_run.reshape(weights.shape)
            return network.peer_terms(weights, long_run)
        seconds = weights[0].size * (1e-8 + 1e-10 * weights.shape[1])
        parts = self.workers.quiet().map(
            Network.peer_terms, lambda t: (network, weights[t], None), len(weights), seconds, ""
        )
        if len(parts) == 1:
            return parts[0]
        return [np.concatenate(term) for term in zip(*parts, strict=True)]

    def _sources(self) -> list[LaggedSeries]:
        """Return the series in the order of ``Network.blocks``."""
        network = self.network
        longest = network.long_half_life
        means = [self.means[half_life] for half_life in network.half_lives]
        if self.seasonal is not None:
            means.append(self.seasonal)
        if network.season and network.seasonal_lag:
            by_phase = running_mean(self.observed, self.age, longest, network.season).mean
            np.copyto(by_phase, self.means[longest], where=np.isnan(by_phase))
            means.append(by_phase)
        for i in network.peers_with_levels:
            means.append(running_mean(self.peer_terms[i], self.age, longest).mean)
        sources = [LaggedSeries(self.weights, network.lags)]
        sources += [LaggedSeries(term, network.peer_lags) for term in self.peer_terms]
        return sources + [LaggedSeries(mean, (1,)) for mean in means]

    def seen_so_far(self) -> Array:
        """Say for each (period, cell) whether its segment has observed the cell by then."""
        periods = np.arange(len(self.age), dtype=np.int32)
        last = np.maximum.accumulate(np.where(np.isnan(self.observed), -1, periods[:, None]))
        return np.asarray(last >= (periods - self.age)[:, None])

    def gap_cells(self) -> Array:
        """Mark the missing (period, cell) that follow an observation in their segment."""
        return np.asarray(np.isnan(self.observed) & self.seen_so_far())

    def opening_cells(self) -> Array:
        """Mark the (period, cell) whose lags reach back past the cell's first observation."""
        depth = self.network.depth
        opening = np.zeros(self.observed.shape, dtype=bool)
        if depth:
            opening[depth:] = ~self.seen_so_far()[:-depth]
            opening[self.age < depth] = True
        return opening

    def complete_rows(self) -> Array:
        """Say which (edge, row) have their target and every regressor that the edge ever has."""
        return np.concatenate(self.map(_is_complete, 2e-8))

    @cached_property
    def seasonal_ratio(self) -> Array:
        """The network's seasonal total for the period after each, over its long-run total."""
        assert self.seasonal is not None and self.long_run is not None
        return seasonal_ratio(self.seasonal, self.long_run, self.network.scaled_lower)

    def feature_filter(self, sizes: TypicalSizes | None) -> FeatureFilter | None:
        """Return a filter at the start of the timeline, for an error model that has ``sizes``."""
        if sizes is None:
            return None
        return FeatureFilter(self.network, sizes, self.timeline, self.training)

    def information(
        self, features: FeatureFilter | None, index: Array, periods: Array, cells: Array
    ) -> InformationSet:
        """Return what is known of ``cells`` before ``periods``, which rise from call to call."""
        if features is None:
            return InformationSet(index, cells)
        pairs = np.broadcast_arrays(self.unpadded(periods), cells)
        terms = features.terms(*(array.ravel() for array in pairs))
        terms = terms.reshape(len(terms), *index.shape)
        if self.seasonal is None:
            return InformationSet(index, cells, terms)
        seasonal = self.seasonal[periods - 1, cells] - self.network.scaled_lower
        return InformationSet(index, cells, terms, seasonal, self.seasonal_ratio[periods - 1])

    def recency(self, half_life: float) -> Array:
        """Return a weight for each row, which is 1 for the last and halves every half-life."""
        halvings = (self.periods[-1] - self.periods) / half_life
        return np.asarray(0.5 ** np.minimum(halvings, _MOST_HALVINGS))

    def target_excesses(self, periods: Array, cells: Array) -> Array:
        """Return targets in the data's units, from the lower limit."""
        targets = self.timeline.targets.reshape(len(self.where), -1)
        return np.asarray(targets[self.unpadded(periods), cells] - self.network.lower)

    def unpadded(self, periods: Any) -> Any:
        """Return where periods are in the timeline as it was given."""
        return np.searchsorted(self.where, periods)

    def batch(self, edges: Array) -> EdgeBatch:
        """Return what the edges at these rising flat positions need."""
        span = slice(int(edges[0]), int(edges[-1]) + 1)
        n_rows, n_units, n_sets, d = self.covariates.shape
        sets = edges if n_sets > 1 else edges // self.network.grid[1]
        covariates = self.covariates.reshape(n_rows, n_units * n_sets, d)[:, sets[0] : sets[-1] + 1]
        return EdgeBatch(
            sources=[LaggedSeries(series[:, span], lags) for series, lags in self.sources],
            targets=self.targets[:, span],
            cells=edges - edges[0],
            covariates=covariates,
            sets=sets - sets[0],
            periods=self.periods,
            scaled_lower=self.network.scaled_lower,
            filled=self.filled,
        )

    def map(
        self,
        task: Callable[..., Result],
        cell_seconds: float,
        *by_edge: Array,
        label: str = "",
        among: Array | slice = slice(None),
    ) -> list[Result]:
        """Return ``task(x, y, *by_edge)`` for batches of the fitted edges, or of those ``among``.

        ``cell_seconds`` is the rough cost of one row of one coefficient.
        """
        edges, *arrays = (array[among] for array in (self.network.edges, *by_edge))
        seconds = 1e-6 + cell_seconds * len(self.periods) * self.network.n_coefficients

        def arguments(batch: slice) -> tuple[Any, ...]:
            return task, self.batch(edges[batch]), *(array[batch] for array in arrays)

        workers = self.workers if label else self.workers.quiet()
        return workers.map(_apply, arguments, len(edges), seconds, label)

    def index(self, coef: Array) -> tuple[Array, Array]:
        """Return each fitted edge's index and target, as (edge, row), from the lower limit."""
        parts = self.map(_index_and_target, 2e-8, self.network.from_lower_limit(coef))
        if len(parts) == 1:
            return parts[0]
        index, y = zip(*parts, strict=True)
        return np.concatenate(index), np.concatenate(y)

    def design_at(self, rows: Array, edges: Array) -> Array:
        """Return the (pair, c - 1) regressors of some pairs of a row and a fitted edge."""
        periods = self.periods[rows]
        cells = self.network.edges[edges]
        x = [series[periods - lag, cells] for series, lags in self.sources for lag in lags]
        x += list(self.covariates_at(rows, cells).T)
        return np.reshape(x, (len(x), len(rows))).T

    def index_at(self, coef: Array, rows: Array, edges: Array) -> Array:
        """Return the index of such pairs, from the lower limit."""
        design = self.design_at(rows, edges)[..., None]
        return linear_index(design, self.network.from_lower_limit(coef[edges]))[:, 0]

    def covariates_at(self, rows: Array, cells: Array) -> Array:
        """Return the (pair, d) covariates of some pairs of a row and a cell."""
        shape = len(self.periods), *self.network.grid, self.network.n_covariates
        return np.broadcast_to(self.covariates, shape)[rows, *np.divmod(cells, shape[2])]


def seasonal_ratio(seasonal: Array, long_run: Array, lower: float) -> Array:
    """Divide the totals over the last axis; 1 if nothing has been seen."""
    total, long_run_total = (_total_excess(means, lower) for means in (seasonal, long_run))
    return np.where(
        long_run_total > 0, total / np.where(long_run_total > 0, long_run_total, 1.0), 1.0
    )


def _total_excess(means: Array, lower: float) -> Array:
    if not lower and not np.isnan(total := means.sum(axis=-1)).any():
        return np.asarray(total)
    return np.asarray(np.fmax(means - lower, 0.0).sum(axis=-1))


def _is_complete(x: Array, y: Array) -> Array:
    missing = np.isnan(x)
    return np.asarray(~np.isnan(y) & ~(missing & ~missing.all(axis=2, keepdims=True)).any(axis=1))


def _index_and_target(x: Array, y: Array, coef: Array) -> tuple[Array, Array]:
    return linear_index(x, coef), y


def linear_index(x: Array, coef: Array) -> Array:
    """Return intercept + slopes · x; a dropped regressor may be missing."""
    index = coef[:, :1].repeat(x.shape[2], axis=1)
    for column in range(x.shape[1]):
        slope = coef[:, column + 1, None]
        index += np.where(slope == 0, 0.0, slope * x[:, column])
    return index
