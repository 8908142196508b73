"""An autoregression at given parameters: its predictive mixtures and simulated paths."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._numerics.jit import kernel
from ..._panel.timeline import fill_missing
from ..._support.typing import Array
from ..emission import Components
from ..series import Fill, Series
from ..stepping import Dynamics, draw_regimes
from ..tracking import TrackingPredictor
from . import periods
from .beliefs import Beliefs, Mixtures, Model, Scratch, track
from .known import SHORTEST_RUN, KnownLags, long_runs
from .structure import Structure

_BLOCK_CELLS = 2**15  # Periods times edges.
_SHORT_REACH = 64  # All covariances of so few lags are cheap to keep.
_BURN_IN = 50  # Periods after which the lags count as drawn from the model's own long-run law.
_EXPLODED = 1e50  # Moments past this by then show that there is no such law.


class ARPredictor(TrackingPredictor[Beliefs, Mixtures]):
    """Missing covariates take the values in ``fill``.

    The opening periods are conditioned on, and lags before them have the mean and spread in
    ``fill``. If the opening is ``informed``, those lags have the model's own law instead, and
    every value tells of its regime.
    """

    def __init__(
        self,
        structure: Structure,
        own: Array,
        series: Series,
        fill: Fill,
        dynamics: Dynamics,
        informed: bool,
        masks: tuple[Array, Array] | None = None,
    ) -> None:
        self.structure = structure
        self.own = own
        self.series = series
        self.fill = fill
        self.dynamics = dynamics
        self.block_length = _BLOCK_CELLS // dynamics.n_edges
        self.opening, self.informs = masks or period_masks(structure, series, informed)
        self.informed = informed
        spans = structure.vector.spans
        self.df = float(own[spans["df"].start]) if structure.student else math.inf
        self.unit = float(own[spans["scale"]].max())

    def _base(self, covariates: Array) -> Array:
        """Return level + b·w as (period, regime)."""
        given = self.structure.vector.split(self.own)
        return np.asarray(given["level"] + covariates @ given["covariate"].T)

    @functools.cached_property
    def model(self) -> Model:
        structure = self.structure
        given = structure.vector.split(self.own)
        base = given["level"][None]
        if structure.n_covariates:
            base = self._base(fill_missing(self.series.covariates.T, self.fill.covariates))
        return Model(
            y=self.series.values[0] / self.unit,
            informs=self.informs,
            base=np.ascontiguousarray(base / self.unit),
            lags=np.array([lag - 1 for lag in structure.lags], dtype=np.int64),
            ar=given["ar"].copy(),
            scale=given["scale"] / self.unit,
            arch=np.concatenate([given["arch"], given["leverage"][None]]),
            df=self.df,
            log_unit=math.log(self.unit),
            mean_form=structure.mean_form,
        )

    @functools.cached_property
    def cold(self) -> Beliefs:
        """The law of the lags before a segment, for each regime."""
        usual = self._base(self.fill.covariates[None])
        cold = self._cold_start(self.fill, usual[0])
        if self.informed and self.structure.depth:
            return self._burnt_in(cold, usual / self.unit)
        return cold

    def _beliefs(self, n_states: int | None = None) -> Beliefs:
        n_states = n_states or self.dynamics.n_states
        return Beliefs.certain(n_states, self.structure.reach, self._band, self.structure.n_arch)

    @functools.cached_property
    def _band(self) -> int:
        """How far apart two lags may be that are both uncertain, and so correlated."""
        reach = self.structure.reach
        if reach <= _SHORT_REACH or self.informed:
            return reach
        is_missing = np.isnan(self.series.values[0])
        is_padding = np.zeros(len(is_missing), dtype=bool)
        for start in np.flatnonzero(self.series.first):
            is_padding[start - self.structure.depth : start] = True
        missing = np.flatnonzero(is_missing)
        gaps = np.flatnonzero(is_missing & ~is_padding)
        oldest = missing[np.searchsorted(missing, gaps - reach)]
        return int(min(reach, 1 + np.max(gaps - oldest, initial=0)))

    def _cold_start(self, fill: Fill, base: Array) -> Beliefs:
        reach = self.structure.reach
        cold = self._beliefs(len(base))
        centre = fill.mean[0] - base[:, None] if self.structure.mean_form else fill.mean[0]
        spread = fill.spread[0] / self.unit
        cold.mean[:, :reach] = centre / self.unit
        cold.covariance[..., :1] = spread**2
        if self.structure.n_arch:
            cold.mean[:, reach:] = np.minimum(spread / self.model.scale[:, None], 1.0) ** 2
            cold.mean[:, -1] /= 2
        return cold

    def _burnt_in(self, cold: Beliefs, base: Array) -> Beliefs:
        """Return the law of the lags given each current regime, after a long gap."""
        m = self.structure.n_regimes
        move = self.dynamics.moves.mean(axis=0, keepdims=True)
        alone = Dynamics(move, np.full((1, m), 1 / m), np.arange(_BURN_IN) == 0, m)
        nothing = np.zeros(_BURN_IN, dtype=bool)
        model = self.model._replace(y=np.full(_BURN_IN, np.nan), informs=nothing, base=base)
        last = self._beliefs(m)
        out = Mixtures(*np.empty((5, 1, m * m)))
        track(model, alone, 0, cold, last, Scratch.like(last, m * m), out, np.empty(_BURN_IN))
        if not ((np.abs(last.mean) < _EXPLODED).all() and (last.covariance < _EXPLODED).all()):
            return cold
        joint = last.law[:, None] * move[0] + np.finfo(float).tiny
        came_from = (joint / joint.sum(axis=0)).T
        mean = came_from @ last.mean
        covariance = np.tensordot(came_from, last.covariance, 1)
        reach, band = covariance.shape[1:]
        apart = (last.mean - mean[:, None])[..., :reach]
        for b in range(band):
            products = apart[..., : reach - b] * apart[..., b:]
            covariance[:, : reach - b, b] += np.einsum("js,jsi->ji", came_from, products)
        return last._replace(mean=mean, covariance=covariance)

    def _track(self, start: int, n: int, now: Beliefs, n_kept: int) -> tuple[Mixtures, Array]:
        n_edges = self.dynamics.n_edges
        out = Mixtures(*np.empty((5, n_kept, n_edges)))
        log_likelihood = np.empty(n)
        scratch = Scratch.like(now, n_edges)
        track(self.model, self.dynamics, start, self.cold, now, scratch, out, log_likelihood)
        return out, log_likelihood

    def _components(self, start: int, mixtures: Mixtures) -> Components:
        predicted, filtered, log_density, mean, variance = mixtures
        deviation = np.sqrt(variance, out=variance)
        mean *= self.unit
        deviation *= self.unit
        return Components(
            start, predicted, filtered, log_density, mean[..., None], deviation[..., None]
        )

    def mean_blocks(self, first: int) -> Iterator[Components]:
        """Take a series without gaps as one run, unless its opening is informed.

        The doubt about the lags before it then bears on no mean, so their centre stands in.
        """
        depth = self.structure.depth
        start = depth + 1  # After the padding and the first value.
        n = len(self.informs) - start
        is_plain = 0 < depth < first and not self.informed and n >= SHORTEST_RUN
        if not is_plain or np.isnan(self.series.values[0, depth:-1]).any():
            return self._blocks(0, len(self.informs), self._beliefs(), only_means=True)
        laws = self.dynamics.laws
        law = np.zeros(self.dynamics.n_states)
        law[:: self._known_lags.plan.steady or 1] = laws[depth if len(laws) > 1 else 0]
        return iter([self._known_lags.means(start, n, law)])

    def _blocks(
        self, start: int, stop: int, now: Beliefs, only_means: bool = False
    ) -> Iterator[Components]:
        """Step through the periods near gaps, and take the long runs between them at once."""
        depth = self.structure.depth
        runs = []
        if stop - start > SHORTEST_RUN:
            runs = long_runs(self.model.y, self.dynamics.reset, start, stop, depth)
        for first, last in runs:
            yield from super()._blocks(start, first, now)
            if only_means:
                yield self._known_lags.means(first, last - first, now.law)
            else:
                for begin, n in self._spans(first, last):
                    yield self._known_lags.components(begin, n, now.law)
            if last < len(self.informs):  # The last values, read again, bring the lags up to date.
                self._track(last - depth, depth, now._replace(law=now.law.copy()), 1)
            start = last
        yield from super()._blocks(start, stop, now)

    @functools.cached_property
    def _known_lags(self) -> KnownLags:
        values = fill_missing(self.series.values, self.fill.mean[0])
        if self.structure.n_covariates:
            covariates = fill_missing(self.series.covariates, self.fill.covariates[:, None])
            values = np.concatenate([values, covariates])
        return KnownLags(self.structure, self.own, values, self.informs, self.dynamics)

    def simulate(self, first: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        now, predicted = self._before(first)
        choosing, shocking, guessing = rng.spawn(3)
        state, regimes = draw_regimes(self.dynamics, predicted, first, shape, choosing)
        if self.dynamics.reset[first]:
            now = self.cold
            state = regimes[0]
        lagged = now.mean[state]
        if now.covariance.any():
            _add_doubt(lagged, now.covariance, state, guessing)
        noise = self._noise(shape, shocking)
        _simulate(self.model, first, regimes, lagged, noise)
        noise *= self.unit
        return noise[..., None]


def period_masks(structure: Structure, series: Series, informed: bool) -> tuple[Array, Array]:
    """Return the opening periods, and those that tell of their regimes."""
    opening = periods.opening(structure, series)
    return opening, periods.informing(structure, series, opening & (not informed))


def _add_doubt(lagged: Array, covariance: Array, state: Array, rng: np.random.Generator) -> None:
    """Draw each path's lags around their means, with its state's banded covariance."""
    _, reach, band = covariance.shape
    draws = rng.standard_normal((len(state), reach))
    is_long = reach > _SHORT_REACH
    if is_long and not covariance[..., 1:].any():
        lagged[:, :reach] += draws * np.sqrt(np.maximum(covariance[state, :, 0], 0))
        return
    lags = np.flatnonzero(covariance[..., 0].any(axis=0)) if is_long else np.arange(reach)
    newer = np.minimum.outer(lags, lags)
    apart = abs(lags[:, None] - lags)
    for own in np.unique(state):
        matrix = np.where(apart < band, covariance[own, newer, np.minimum(apart, band - 1)], 0.0)
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
        root = vectors * np.sqrt(np.maximum(values, 0))
        cells = np.ix_(state == own, lags)
        lagged[cells] += draws[cells] @ root.T


@kernel
def _simulate(model: Model, first: int, regimes: Array, lagged: Array, noise: Array) -> None:
    """Turn ``noise`` into the values. ``lagged`` has a row for each path, as ``Beliefs.mean``."""
    q = len(model.arch) - 1
    reach = lagged.shape[1] - q - 1
    for t in range(len(noise)):
        period = first + t if len(model.base) > 1 else 0
        for path in range(noise.shape[1]):
            regime = regimes[t, path]
            z = noise[t, path]
            if q:
                height = 1.0
                for term in range(q + 1):
                    height += model.arch[term] * lagged[path, reach + term]
                z *= math.sqrt(height)
            u = model.scale[regime] * z
            for position in range(len(model.lags)):
                u += model.ar[regime, position] * lagged[path, model.lags[position]]
            noise[t, path] = model.base[period, regime] + u
            for i in range(reach + q - 1, 0, -1):
                lagged[path, i] = lagged[path, i - 1]
            if reach:
                lagged[path, 0] = u if model.mean_form else noise[t, path]
            if q:
                lagged[path, reach] = z * z
                lagged[path, reach + q] = z * z if z < 0.0 else 0.0
