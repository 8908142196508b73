"""An autoregression at given parameters: its filter through gaps, and its paths."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._numerics.jit import kernel
from ..._numerics.linalg import add_scaled
from ..._numerics.pointers import row
from ..._panel.timeline import fill_missing
from ..._paths.random_numbers import RandomNumbers
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..forecasting.filter import BURN_IN, ChainNoise, Filter, RegimePaths, correlated
from ..forecasting.mixtures import Mixtures
from .known_lags import SHORTEST_RUN, KnownLags, long_runs
from .steps import ARModel, ARScratch, ARState, filter_periods

_FEW_LAGS = 64  # Up to this many, the full covariance matrix of the lags is cheap to keep.
_EXPLODED = 1e50  # Moments past this after the burn-in show that they do not settle.


class ARFilter(Filter[ARState]):
    def _prepare(self) -> None:
        self.unit = float(self.block["scale"].max())
        for name in ("intercept", "covariate", "scale"):
            self.block[name] /= self.unit
        self.mean = self.emission.mean
        self.y = self.series.values[0] / self.unit
        self.covariates = fill_missing(self.series.covariates, self.moments.covariates[:, None])

    def _base(self, covariates: Array) -> Array:
        """Return level + b·w as (period, regime)."""
        return np.asarray(self.block["intercept"] + covariates @ self.block["covariate"].T)

    @functools.cached_property
    def model(self) -> ARModel:
        block = self.block
        has_covariates = len(self.covariates) > 0
        return ARModel(
            y=self.y,
            updates=self.periods.updates,
            base=self._base(self.covariates.T) if has_covariates else block["intercept"][None],
            lags=np.array(self.mean.lags, dtype=np.int64) - 1,
            ar=block["ar"],
            scale=block["scale"],
            arch=np.append(block["arch"], block["leverage"]),
            family=self.errors.family,
            shape=self.errors.shape,
            lower_moment=self.errors.lower_moment(),
            mean_form=self.mean.mean_form,
        )

    def _new_state(self, n_states: int | None = None) -> ARState:
        n_states = n_states or self.dynamics.n_states
        return ARState.certain(n_states, self.mean.max_lag, self._band, len(self.block["arch"]))

    @functools.cached_property
    def _band(self) -> int:
        """The width of the band of the lags' covariance matrix that can be other than 0.

        Only missing lags are correlated, so it follows from how far apart the gaps are.
        """
        max_lag = self.mean.max_lag
        if max_lag <= _FEW_LAGS or self.emission.settings.informative_presample:
            return max_lag
        is_missing = np.isnan(self.y)
        is_padding = np.zeros(len(is_missing), dtype=bool)
        for start in np.flatnonzero(self.series.first):
            is_padding[start - self.emission.depth : start] = True
        missing = np.flatnonzero(is_missing)
        gaps = np.flatnonzero(is_missing & ~is_padding)
        oldest = missing[np.searchsorted(missing, gaps - max_lag)]
        return int(min(max_lag, 1 + np.max(gaps - oldest, initial=0)))

    @functools.cached_property
    def prior(self) -> ARState:
        """The distribution of the lags before a segment, for each regime."""
        max_lag = self.mean.max_lag
        base = self._base(self.moments.covariates[None])
        centre = self.moments.mean[0] / self.unit
        spread = self.moments.spread[0] / self.unit
        prior = self._new_state(base.shape[1])
        prior.mean[:, :max_lag] = centre - base.T if self.mean.mean_form else centre
        prior.covariance[..., :1] = spread**2
        if len(self.block["arch"]):
            prior.mean[:, max_lag:] = np.minimum(spread / self.block["scale"][:, None], 1.0) ** 2
            prior.mean[:, -1] /= 2
        if self.emission.settings.informative_presample and self.emission.depth:
            return self._stationary(prior, base)
        return prior

    def _stationary(self, prior: ARState, base: Array) -> ARState:
        """Return the distribution of the lags given each current regime, after a long gap."""
        m = base.shape[1]
        mean_chain = self.dynamics.averaged(BURN_IN)
        no_updates = np.zeros(BURN_IN, dtype=bool)
        model = self.model._replace(y=np.full(BURN_IN, np.nan), updates=no_updates, base=base)
        last = self._new_state(m)
        out = Mixtures.empty(1, m * m, m * m)
        filter_periods(
            model, mean_chain, 0, prior, last, ARScratch.like(last, m * m), out, np.empty(BURN_IN)
        )
        if not ((np.abs(last.mean) < _EXPLODED).all() and (last.covariance < _EXPLODED).all()):
            return prior
        joint = last.probability[:, None] * mean_chain.transitions[0] + np.finfo(float).tiny
        came_from = (joint / joint.sum(axis=0)).T
        mean = came_from @ last.mean
        covariance = np.tensordot(came_from, last.covariance, 1)
        max_lag, band = covariance.shape[1:]
        departure = (last.mean - mean[:, None])[..., :max_lag]
        for b in range(band):
            products = departure[..., : max_lag - b] * departure[..., b:]
            covariance[:, : max_lag - b, b] += np.einsum("js,jsi->ji", came_from, products)
        return last._replace(mean=mean, covariance=covariance)

    def _step(self, state: ARState, start: int, out: Mixtures, log_likelihood: Array) -> None:
        scratch = ARScratch.like(state, self.n_components)
        filter_periods(
            self.model, self.dynamics, start, self.prior, state, scratch, out, log_likelihood
        )

    def mean_blocks(self, first: int) -> Iterator[tuple[int, Mixtures]]:
        """Filter a series without gaps as one run of known lags, if only its means are needed.

        Unless the presample is informative, the variance of the lags before the series affects no
        mean. They can then be treated as known and equal to the training mean.
        """
        depth = self.emission.depth
        start = depth + 1  # After the padding and the first value.
        n = self.n_periods - start
        is_informative = self.emission.settings.informative_presample
        is_plain = 0 < depth < first and not is_informative and n >= SHORTEST_RUN
        if not is_plain or np.isnan(self.y[depth:-1]).any():
            return self._walk(self._new_state(), 0, self.n_periods, only_means=True)
        initial = self.dynamics.initial
        state = np.zeros(self.dynamics.n_states)
        # Regimes before a series starts are taken to equal its first.
        state[:: self._known_lags.plan.steady_stride or 1] = initial[
            depth if len(initial) > 1 else 0
        ]
        return iter([(start, self._known_lags.means(start, n, state))])

    def _walk(
        self, state: ARState, start: int, stop: int, only_means: bool = False
    ) -> Iterator[tuple[int, Mixtures]]:
        """Step through the periods near gaps, and take the long runs between them at once."""
        depth = self.emission.depth
        runs = []
        if stop - start > SHORTEST_RUN:
            runs = long_runs(self.y, self.periods.reset, start, stop, depth)
        for first, last in runs:
            yield from super()._walk(state, start, first)
            if only_means:
                yield first, self._known_lags.means(first, last - first, state.probability)
            else:
                for begin, n in self._spans(first, last):
                    yield begin, self._known_lags.mixtures(begin, n, state.probability)
            if last < self.n_periods:  # The last values, read again, bring the lags up to date.
                lags_only = state._replace(probability=state.probability.copy())
                self._advance(lags_only, last - depth, depth, 1)
            start = last
        yield from super()._walk(state, start, stop)

    def _skip(self, state: ARState, start: int, stop: int) -> None:
        for _ in self._walk(state, start, stop, only_means=True):
            pass

    @functools.cached_property
    def _known_lags(self) -> KnownLags:
        y = fill_missing(self.y, self.moments.mean[0] / self.unit)
        values = np.concatenate([y[None], self.covariates])
        return KnownLags(self.emission, self.theta, values, self.periods.updates, self.dynamics)

    def _paths(
        self, first: int, state: ARState | None, chain: RegimePaths, noise: ChainNoise
    ) -> Array:
        previous, regimes = chain
        state = state or self.prior
        n_periods, n_paths = regimes.shape
        max_lag = self.mean.max_lag
        q = len(self.block["arch"])
        check_cells(n_paths=n_paths, periods_with_lags=n_periods + max_lag)
        known = state.mean.take(previous, axis=0)
        if state.covariance.any():
            _draw_lags(known, state.covariance, previous, noise.for_lags)
        lagged = np.empty((max_lag + n_periods, n_paths))
        lagged[:max_lag] = known[:, :max_lag].T[::-1]
        squares = np.empty((q + n_periods if q else 0, n_paths))
        squares[:q] = known[:, max_lag:-1].T[::-1]
        values = noise.errors.reshape(regimes.shape).copy()
        _simulate(self.model, first, regimes, lagged, squares, known[:, -1].copy(), values)
        return values[..., None]


def _draw_lags(lagged: Array, covariance: Array, states: Array, numbers: RandomNumbers) -> None:
    """Draw each path's lags around their means, with its state's banded covariance."""
    _, max_lag, band = covariance.shape
    draws = numbers.normal(range(1), max_lag)[0]
    if not covariance[..., 1:].any():
        lagged[:, :max_lag] += draws * np.sqrt(np.maximum(covariance[states, :, 0], 0))
        return
    lags = np.flatnonzero(covariance[..., 0].any(axis=0))
    newer = np.minimum.outer(lags, lags)
    apart = abs(lags[:, None] - lags)
    for state in np.unique(states):
        matrix = np.where(apart < band, covariance[state, newer, np.minimum(apart, band - 1)], 0.0)
        cells = np.ix_(states == state, lags)
        lagged[cells] += correlated(draws[cells], matrix)


@kernel
def _simulate(
    model: ARModel,
    first: int,
    regimes: Array,
    lagged: Array,
    squares: Array,
    fall: Array,
    values: Array,
) -> None:
    """Turn the errors in ``values`` into the values, each array as (period, path).

    ``lagged`` and ``squares`` start with the parts of ``ARState.mean``, oldest first.
    """
    n_periods, n_paths = regimes.shape
    q = len(model.arch) - 1
    max_lag = len(lagged) - n_periods
    for t in range(n_periods):
        z, u, regime = row(values, t, 0), row(lagged, max_lag + t, 0), row(regimes, t, 0)
        if q:
            square = row(squares, q + t, 0)  # First h², and then z² = h² ε².
            for path in range(n_paths):
                square[path] = 1.0 + model.arch[q] * fall[path]
            for term in range(q):
                add_scaled(square, model.arch[term], row(squares, q + t - 1 - term, 0), n_paths)
            for path in range(n_paths):
                z[path] *= math.sqrt(square[path])
                square[path] = z[path] * z[path]
                fall[path] = square[path] if z[path] < 0.0 else 0.0
        for path in range(n_paths):
            u[path] = model.scale[regime[path]] * z[path]
        for position in range(len(model.lags)):
            before = row(lagged, max_lag + t - 1 - model.lags[position], 0)
            for path in range(n_paths):
                u[path] += model.ar[regime[path], position] * before[path]
        base = row(model.base, first + t if len(model.base) > 1 else 0, 0)
        for path in range(n_paths):
            z[path] = base[regime[path]] + u[path]
            u[path] = u[path] if model.mean_form else z[path]
