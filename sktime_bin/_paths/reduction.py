"""Reducing paths to a forecast's columns as they come, so that few are held at a time."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._support.limits import check_cells, check_simulated
from .._support.parallel import Workers
from .._support.typing import Array
from .order_statistics import OrderStatistics, window_size
from .request import Columns, ForecastRequest, shortfall_name
from .sampler import BlockWork, PathSampler

_CELLS_IN_A_BATCH = 2**23
_FEWEST_BATCH_PATHS = 32
_MOST_BATCH_PATHS = 1024  # Longer rows sort more slowly.
_PATHS_OF_A_GROUP = 256  # A group has as many origins as leave a batch room for these paths.
_CELLS_IN_A_CYCLE = 2**25  # A batch holds whole cycles, so blocks shrink to keep one within this.


class PathMeans(NamedTuple):
    """Averages over the paths of each origin."""

    probability: Array  # (origin, every step, series): the mean of ``PathChunk.probability``.
    linked: Array  # (origin, step, sum): the share in which any of a sum's series has a link.
    held: Array  # (origin, series): the share that met a ceiling.

    @classmethod
    def zeros(
        cls, sampler: PathSampler[Any, Any], n_origins: int, request: ForecastRequest
    ) -> "PathMeans":
        n_series = sampler.n_series
        n_sums = request.width(n_series) if request.link_probability and request.has_sums else 0
        n_probabilities = n_series if sampler.has_probability else 0
        return cls(
            np.zeros((n_origins, sampler.horizon, n_probabilities)),
            np.zeros((n_origins, len(request.steps), n_sums)),
            np.zeros((n_origins, n_series)),
        )


class _Origin(NamedTuple):
    start: Any
    closed: Array | None  # (every step, series)


def reduce_paths(
    sampler: PathSampler[Any, Any],
    starts: Iterable[Any],
    closed: Array | None,
    request: ForecastRequest,
    n_paths: int,
    workers: Workers,
) -> tuple[Columns, PathMeans]:
    """Return the quantiles and shortfalls, and the means, from one set of paths an origin.

    Series that are ``closed``, as (origin, every step, series), add nothing to a sum.
    """
    check_simulated(n_paths=n_paths, horizon=sampler.horizon, series=sampler.n_series)
    closed = closed if request.has_sums else None
    origins = (
        _Origin(start, None if closed is None else closed[i]) for i, start in enumerate(starts)
    )
    group_size = _plan_sizes(sampler, request, n_paths)
    columns, means = [], []
    while group := list(itertools.islice(origins, group_size)):
        group_columns, group_means = _reduce_group(sampler, group, request, n_paths, workers)
        columns.append(group_columns)
        means.append(group_means)
    joined = {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}
    return joined, PathMeans(*map(np.concatenate, zip(*means, strict=True)))


def _plan_sizes(sampler: PathSampler[Any, Any], request: ForecastRequest, n_paths: int) -> int:
    """Shrink the sampler's blocks if memory requires it; return how many origins make a group."""
    sorted_cells = len(request.steps) * request.width(sampler.n_series) if request.has_levels else 1
    if sampler.n_draws > 1:
        most_in_cycle = min(n_paths, max(_CELLS_IN_A_CYCLE // sorted_cells, 1))
        sampler.block_paths = min(sampler.block_paths, math.ceil(most_in_cycle / sampler.n_draws))
    stepped = sampler.horizon * sampler.n_series * max(_PATHS_OF_A_GROUP, sampler.block_paths)
    return max(1, _CELLS_IN_A_BATCH // max(stepped, sorted_cells * sampler.cycle_paths))


def _reduce_group(
    sampler: PathSampler[Any, Any],
    origins: list[_Origin],
    request: ForecastRequest,
    n_paths: int,
    workers: Workers,
) -> tuple[Columns, PathMeans]:
    shape = len(origins), len(request.steps), request.width(sampler.n_series)
    batches = _Batches(request, shape, n_paths, sampler.cycle_paths)
    sums = PathMeans.zeros(sampler, len(origins), request)
    work = BlockWork(n_paths, len(origins), kept_cells=len(origins) * sampler.horizon * shape[2])
    for values, block_sums in sampler.each_block(
        _summarise_block, (origins, request), work, workers
    ):
        batches.add(values)
        for total, part in zip(sums, block_sums, strict=True):
            total += part
    return batches.columns(sampler.is_discrete), PathMeans(*(total / n_paths for total in sums))


class _Batches:
    """Gathers blocks into batches, and keeps of each what the levels need.

    A batch is made of whole cycles. One that had only some draws of the parameters would not be a
    fair sample of the paths, and would put the windows of ``OrderStatistics`` in the wrong place.
    """

    def __init__(
        self, request: ForecastRequest, shape: tuple[int, int, int], n_paths: int, cycle_paths: int
    ) -> None:
        n_rows = int(np.prod(shape))
        levels = (*request.quantiles, *request.shortfall)
        sizes = {level: window_size(level, n_paths // 2, n_paths) + 2 for level in levels}
        most_paths = int(
            np.clip(_CELLS_IN_A_BATCH // n_rows, _FEWEST_BATCH_PATHS, _MOST_BATCH_PATHS)
        )
        batch_paths = cycle_paths * max(1, most_paths // cycle_paths) if levels else 0
        if batch_paths + sum(sizes.values()) >= n_paths:  # Windows would save nothing.
            batch_paths = n_paths
            sizes = dict.fromkeys(sizes, 2)
        n_kept = batch_paths + sum(sizes.values())
        check_cells(paths_in_memory=n_kept, horizon=shape[0] * shape[1], series=shape[2])
        self.request = request
        self.shape = shape
        self.batch = np.empty((n_rows, batch_paths))
        self.n_filled = 0
        self.n_to_come = n_paths
        self.statistics = {
            level: OrderStatistics(level, n_rows, n_paths, size, level in request.shortfall)
            for level, size in sizes.items()
        }

    def add(self, values: Array) -> None:
        """Take in a block, as (origin, step, path, series)."""
        if not self.statistics:
            return
        n_paths = values.shape[2]
        if not self.n_filled and self.n_to_come < self.batch.shape[1]:  # The last is shorter.
            size = len(self.batch) * self.n_to_come
            self.batch = self.batch.ravel()[:size].reshape(len(self.batch), -1)
        places = slice(self.n_filled, self.n_filled + n_paths)
        self.batch.reshape(*self.shape, -1)[..., places] = values.swapaxes(2, 3)
        self.n_filled += n_paths
        self.n_to_come -= n_paths
        if self.n_filled == self.batch.shape[1]:
            self.batch.sort(axis=1)
            for statistics in self.statistics.values():
                statistics.add(self.batch)
            self.n_filled = 0

    def columns(self, is_discrete: bool) -> Columns:
        found: Columns = {}
        for level in self.request.quantiles:
            found[level] = self.statistics[level].quantile(is_discrete)
        for level in self.request.shortfall:
            found[shortfall_name(level)] = self.statistics[level].tail_mean()
        return {name: column.reshape(self.shape) for name, column in found.items()}


def _summarise_block(
    sampler: PathSampler[Any, Any], block: range, origins: list[_Origin], request: ForecastRequest
) -> tuple[Array, PathMeans]:
    """Return the values as (origin, step, path, series), and the sums behind ``PathMeans``."""
    noise = sampler.noise(block, [origin.start for origin in origins])
    if len(origins) > 1:
        noise = list(noise)
    sums = PathMeans.zeros(sampler, len(origins), request)
    width = request.width(sampler.n_series) if request.has_levels else 0
    values = np.empty((len(origins), len(request.steps), len(block), width))
    for i, (start, closed) in enumerate(origins):
        totals = _RunningSums(request, closed)
        links = _RunningSums(request.unsigned(), closed) if sums.linked.size else None
        first = 0
        for chunk in sampler.run(start, block, noise):
            periods = slice(first, first + len(chunk.values))
            first = periods.stop
            steps = slice(*request.steps.searchsorted((periods.start, periods.stop)))
            if width:
                values[i, steps] = totals.after(chunk.values, periods, steps)
            if links is not None:
                count = links.after(1.0 * (chunk.values > sampler.least_value), periods, steps)
                sums.linked[i, steps] = np.count_nonzero(count, axis=1)
            if chunk.probability is not None:
                sums.probability[i, periods] = chunk.probability
            sums.held[i] += chunk.held
    return values, sums


class _RunningSums:
    """Takes a request's sums along one block of paths."""

    def __init__(self, request: ForecastRequest, closed: Array | None) -> None:
        self.request = request
        self.closed = closed
        self.so_far: Array | float = 0.0

    def after(self, values: Array, periods: slice, steps: slice) -> Array:
        """Take in the (period, path, series) of ``periods``, and return those of ``steps``."""
        request = self.request
        wanted = request.steps[steps] - periods.start
        if self.closed is not None:
            values = np.where(self.closed[periods, None], 0.0, values)
        if request.cumulative:
            values = self._accumulated(values, wanted)
        elif len(wanted) < len(values):
            values = values[wanted]
        return values if request.totals is None else request.totals.of(values)

    def _accumulated(self, values: Array, wanted: Array) -> Array:
        """Sum from each wanted period to the next, which is far quicker than ``cumsum``."""
        sums = np.empty((len(wanted), *values.shape[1:]))
        first = 0
        for at_step, last in zip(sums, wanted, strict=True):
            self.so_far = np.add(self.so_far, values[first : last + 1].sum(axis=0), out=at_step)
            first = last + 1
        if first < len(values):
            self.so_far = self.so_far + values[first:].sum(axis=0)
        return sums
