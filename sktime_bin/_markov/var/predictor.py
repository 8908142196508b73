"""A VAR at given parameters: its predictive mixtures, likelihood and simulated paths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import kernel
from ..._panel.timeline import fill_missing
from ..._support.typing import Array
from ..emission import Components, ExactScore, Predictor
from ..series import Fill, Series
from ..stepping import Dynamics, draw_regimes
from . import periods
from .adjoint import Derivatives, track_back
from .beliefs import Beliefs, Joint, Mixtures, Model, tape_length, track
from .settings import covariance_roots
from .structure import Structure

_BLOCK_CELLS = 2**16  # Periods times edges.
_BURN_IN = 50  # Periods after which the lags count as drawn from the model's own long-run law.
_RUNAWAY = 1e12  # A forecast's variance this many times an outcome's own says nothing.
_ROUNDING = 1e-15  # Of a variance.


class Run(NamedTuple):
    """What the filter needs for a stretch of periods."""

    model: Model
    dynamics: Dynamics
    cold: Beliefs  # The law of the lags before a segment.

    def beliefs(self) -> Beliefs:
        return Beliefs.certain(*self.cold.mean.shape)

    def advance(
        self, now: Beliefs, start: int, n: int, n_kept: int = 1, tape_size: int = 0
    ) -> tuple[Mixtures, Array, Array]:
        """Return the mixtures of all ``n`` periods or the last, their likelihoods, and the tape."""
        out = Mixtures.empty(n_kept, self.model)
        log_likelihood = np.empty(n)
        tape = np.empty(tape_size)
        joint = Joint.like(self.model)
        end = track(
            self.model, self.dynamics, start, self.cold, now, joint, out, log_likelihood, tape
        )
        return out, log_likelihood, tape[:end]

    def differentiate(self, weight: Array, by: Derivatives) -> Array:
        """Return the log-likelihoods, and add the derivatives of their weighted sum to ``by``."""
        m, k, n_lagged = self.model.ar.shape
        # No period has more cells than there are missing values before it, within reach.
        missing = np.append(np.full(n_lagged // k + 1, k), np.isnan(self.model.y).sum(axis=1))
        so_far = np.cumsum(missing)
        count = so_far[n_lagged // k : -1] - so_far[: len(weight)]
        count[self.dynamics.reset] = n_lagged
        size = int(np.sum(tape_length(m, count)))
        now = self.beliefs()
        out, log_likelihood, tape = self.advance(now, 0, len(weight), 1, size)
        track_back(self.model, self.dynamics, weight, tape, now, Joint.like(self.model), out, by)
        return log_likelihood


class VARPredictor(Predictor):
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
    ) -> None:
        self.structure = structure
        self.opening = periods.opening(structure, series)
        self.informs = periods.informing(series, self.opening & (not informed))
        self.coef = own[structure.places]
        covariance = structure.covariances(own).copy()
        self.root = covariance_roots(covariance)
        self.x = _regressors(structure, series, fill)
        self.usual = np.concatenate([[1.0], np.zeros(structure.lagged.stop - 1), fill.covariates])
        m, k, _ = self.coef.shape
        ar = np.zeros((m, k, structure.depth, k))
        ar[:, :, self._lag_positions] = self.coef[..., structure.lagged].reshape(m, k, -1, k)
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        with np.errstate(over="ignore"):
            most = _RUNAWAY * np.maximum(variance.max(axis=0), fill.spread**2)
        model = Model(
            y=series.values.T.copy(),
            target=series.target.T.copy(),
            informs=self.informs,
            base=(self.x.T @ self.coef.reshape(m * k, -1).T).reshape(-1, m, k),
            ar=ar.reshape(m, k, -1),
            covariance=covariance,
            least=_ROUNDING * variance.min(axis=0),
            most=most,
        )
        self.run = Run(model, dynamics, _independent(m, fill, structure.depth))
        self.burn_in: Run | None = None
        if informed and structure.depth:
            self._start_from_long_run(fill)

    @property
    def _lag_positions(self) -> Array:
        return np.array(self.structure.lags, dtype=int) - 1

    def _start_from_long_run(self, fill: Fill) -> None:
        """Make the cold start the law of the lags given each current regime, after a long gap.

        That gap is filtered with room for one more period, whose own values are then left out.
        """
        model = self.run.model
        m, k, _ = model.ar.shape
        n = _BURN_IN + 1
        unseen = model._replace(
            y=np.full((n, k), np.nan),
            target=np.zeros((n, k), dtype=bool),
            informs=np.zeros(n, dtype=bool),
            base=np.tile(self.coef @ self.usual, (n, 1, 1)),
            ar=np.concatenate([model.ar, np.zeros((m, k, k))], axis=-1),
        )
        move = self.run.dynamics.moves.mean(axis=0, keepdims=True)
        alone = Dynamics(move, np.full((1, m), 1 / m), np.arange(n) == 0, m)
        burn_in = Run(unseen, alone, _independent(m, fill, self.structure.depth + 1))
        last = burn_in.beliefs()
        burn_in.advance(last, 0, n)
        mean = last.mean[:, k:].copy()
        covariance = last.covariance[:, k:, k:].copy()
        variance = np.diagonal(covariance, axis1=1, axis2=2).reshape(-1, k)
        if np.isfinite(mean).all() and (variance < model.most).all():
            self.burn_in = burn_in
            cold = self.run.cold._replace(mean=mean, covariance=covariance)
            self.run = self.run._replace(cold=cold)

    def _spans(self, stop: int) -> list[tuple[int, int]]:
        length = max(1, _BLOCK_CELLS // self.run.dynamics.n_edges)
        return [(start, min(length, stop - start)) for start in range(0, stop, length)]

    def blocks(self) -> Iterator[Components]:
        now = self.run.beliefs()
        for start, n in self._spans(len(self.informs)):
            out = self.run.advance(now, start, n, n)[0]
            deviation = np.sqrt(np.maximum(out.variance, self.run.model.least))
            yield Components(
                start, out.predicted, out.filtered, out.log_density, out.mean, deviation
            )

    def log_likelihood(self) -> Array:
        """Return the log density of each period that informs, and 0 for the others."""
        return self.run.advance(self.run.beliefs(), 0, len(self.informs))[1]

    def score(self, usable: Array) -> ExactScore:
        """Return the log-likelihoods, and the derivatives of their sum over the usable periods."""
        model, dynamics, _ = self.run
        m, k, n_lagged = model.ar.shape
        by = Derivatives.zeros(model, dynamics)
        by_period = self.run.differentiate(usable.astype(float), by)
        by_coef = np.tensordot(by.base, self.x, (0, 1))
        if self.burn_in is not None:
            early = Derivatives.zeros(self.burn_in.model, self.burn_in.dynamics)
            early.now.mean[:, k:] = by.cold.mean
            early.now.covariance[:, k:, k:] = by.cold.covariance
            self.burn_in.differentiate(np.zeros(_BURN_IN + 1), early)
            by_coef += early.base.sum(axis=0)[..., None] * self.usual
            by.ar[...] += early.ar[..., :n_lagged]
            by.covariance[...] += early.covariance
            share = dynamics.moves / np.maximum(dynamics.moves.sum(axis=0), np.finfo(float).tiny)
            by.log_moves[...] += early.log_moves * share
        by_lag = by.ar.reshape(m, k, -1, k)[:, :, self._lag_positions]
        by_coef[..., self.structure.lagged] += by_lag.reshape(m, k, -1)
        by_own = self.structure.joined(by_coef, by.covariance)
        return ExactScore(by_period, by_own, by.log_moves, by.log_laws)

    def simulate(self, first: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        model, dynamics, cold = self.run
        _, k, n_lagged = model.ar.shape
        now = self.run.beliefs()
        self.run.advance(now, 0, first)
        predicted = self.run.advance(Beliefs(*map(np.copy, now)), first, 1)[0].predicted[0]
        choosing, shocking, guessing = rng.spawn(3)
        state, regimes = draw_regimes(dynamics, predicted, first, shape, choosing)
        if dynamics.reset[first]:
            now = cold._replace(n_cells=np.array([n_lagged]))
            state = regimes[0]
        # ``base`` already holds the observed lags, so the paths add only what is missing.
        lagged = np.zeros((shape[1], n_lagged))
        lagged[:, now.cells[: now.n_cells[0]]] = _draw_cells(now, state, guessing)
        noise = shocking.standard_normal((*shape, k))
        _simulate(model.base[first:], model.ar, self.root, regimes, lagged, noise)
        return noise


def _regressors(structure: Structure, series: Series, fill: Fill) -> Array:
    """Return (regressor, period), with 0 for a missing lag."""
    k, n = series.values.shape
    known = np.where(np.isnan(series.values), 0.0, series.values)
    x = np.zeros((structure.n_regressors, n))
    x[0] = 1.0
    for position, lag in enumerate(structure.lags):
        x[1 + position * k : 1 + (position + 1) * k, lag:] = known[:, : n - lag]
    x[structure.lagged.stop :] = fill_missing(series.covariates, fill.covariates[:, None])
    return x


def _independent(m: int, fill: Fill, depth: int) -> Beliefs:
    """Return lags that are independent, with the mean and spread of their outcomes."""
    cold = Beliefs.certain(m, depth * len(fill.mean))
    cold.mean[...] = np.tile(fill.mean, depth)
    cold.covariance[:, cold.cells, cold.cells] = np.tile(fill.spread**2, depth)
    return cold


def _draw_cells(now: Beliefs, state: Array, rng: np.random.Generator) -> Array:
    """Draw each path's missing lags, given its regime before the first period."""
    u = int(now.n_cells[0])
    cells = now.mean[state, :u]
    draws = rng.standard_normal(cells.shape)
    for regime, covariance in enumerate(np.nan_to_num(now.covariance[:, :u, :u])):
        scale = np.sqrt(np.maximum(covariance.diagonal(), 0))[:, None]
        if scale.any():
            unit = np.where(scale > 0, scale, 1.0)
            values, vectors = np.linalg.eigh(covariance / unit / unit.T)
            root = scale * vectors * np.sqrt(np.maximum(values, 0))
            cells[state == regime] += draws[state == regime] @ root.T
    return np.asarray(cells)


@kernel
def _simulate(
    base: Array, ar: Array, root: Array, regimes: Array, lagged: Array, noise: Array
) -> None:
    """Turn ``noise``, as (period, path, outcome), into the values."""
    _, k, n_lagged = ar.shape
    for t in range(len(noise)):
        for path in range(noise.shape[1]):
            regime = regimes[t, path]
            for i in range(k - 1, -1, -1):
                value = base[t, regime, i]
                for j in range(i + 1):
                    value += root[regime, i, j] * noise[t, path, j]
                for j in range(n_lagged):
                    value += ar[regime, i, j] * lagged[path, j]
                noise[t, path, i] = value
            for j in range(n_lagged - 1, -1, -1):
                lagged[path, j] = lagged[path, j - k] if j >= k else noise[t, path, j]
