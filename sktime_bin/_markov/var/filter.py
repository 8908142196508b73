"""A VAR at given parameters: its filter through gaps with its gradient, and its paths."""

import functools
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, one_copy
from ..._numerics.pointers import row
from ..._panel.timeline import fill_missing
from ..._support.typing import Array
from ..chain import Dynamics
from ..forecasting.filter import BURN_IN, ChainNoise, ExactScore, Filter, RegimePaths, correlated
from ..forecasting.mixtures import Mixtures
from .adjoint import FilterAdjoint, filter_back
from .steps import JointNormal, VARModel, VARState, filter_periods, tape_length

_RUNAWAY = 1e12  # A missing lag with this many times its outcome's variance returns to the prior.
_ROUNDING = 1e-15  # The relative rounding error of a variance.
_ASYMMETRY = 1e-8  # A correlation matrix may be this far from symmetric, by rounding.


def covariance_roots(covariance: Array) -> Array:
    """Return the lower Cholesky factors of matrices that a user may have given."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    if np.isfinite(covariance).all() and (variance > 0).all():
        scale = np.sqrt(variance)[..., None]
        correlation = covariance / scale / scale.mT
        if (np.abs(correlation - correlation.mT) <= _ASYMMETRY).all():
            try:
                return np.asarray(scale * np.linalg.cholesky(correlation))
            except np.linalg.LinAlgError:
                pass
    raise ValueError("covariance must hold symmetric, positive definite matrices.")


class _FilterPass(NamedTuple):
    """What one pass of the filter reads: over the series, or over the burn-in before it."""

    model: VARModel
    dynamics: Dynamics
    prior: VARState  # The distribution of the lags before a segment.

    def new_state(self) -> VARState:
        return VARState.certain(*self.prior.mean.shape)

    def advance(
        self, state: VARState, start: int, out: Mixtures, log_likelihood: Array, tape_size: int = 0
    ) -> Array:
        """Return the tape of the states on the way, if it is given a size."""
        tape = np.empty(tape_size)
        joint = JointNormal.like(self.model)
        end = filter_periods(
            self.model, self.dynamics, start, self.prior, state, joint, out, log_likelihood, tape
        )
        return tape[:end]

    def latest(self) -> Mixtures:
        """Return empty mixtures that keep only the latest period."""
        m, k, _ = self.model.ar.shape
        return Mixtures.empty(1, m * m, m * m, k)

    def differentiate(self, weight: Array, adjoint: FilterAdjoint) -> Array:
        """Return the log-likelihoods, and add their weighted sum's derivatives to ``adjoint``."""
        m, k, n_lagged = self.model.ar.shape
        # Size the tape by the number of missing values among each period's lags.
        missing = np.append(np.full(n_lagged // k + 1, k), np.isnan(self.model.y).sum(axis=1))
        so_far = np.cumsum(missing)
        count = so_far[n_lagged // k : -1] - so_far[: len(weight)]
        count[self.dynamics.reset] = n_lagged
        state, out, log_likelihood = self.new_state(), self.latest(), np.empty(len(weight))
        tape = self.advance(state, 0, out, log_likelihood, int(np.sum(tape_length(m, count))))
        joint = JointNormal.like(self.model)
        filter_back(self.model, self.dynamics, weight, tape, state, joint, out, adjoint)
        return log_likelihood


class VARFilter(Filter[VARState]):
    def _prepare(self) -> None:
        mean, series, moments = self.emission.mean, self.series, self.moments
        self.coef = self.theta[mean.positions]
        m, k, _ = self.coef.shape
        covariates = fill_missing(series.covariates, moments.covariates[:, None])
        self.x = mean.design(np.concatenate([fill_missing(series.values, 0.0), covariates]))
        # The regressors in a period that knows none of its lags or covariates.
        self.unseen_x = mean.by_regressor(np.append(np.zeros(k), moments.covariates), 1.0)
        variance = self.block["covariance"].diagonal(axis1=1, axis2=2)
        with np.errstate(over="ignore"):
            most_variance = _RUNAWAY * np.maximum(variance.max(axis=0), moments.spread**2)
        model = VARModel(
            y=series.values.T.copy(),
            target=series.target.T.copy(),
            updates=self.periods.updates,
            base=(self.x.T @ self.coef.reshape(m * k, -1).T).reshape(-1, m, k),
            ar=mean.by_lagged_value(self.coef),
            covariance=self.block["covariance"],
            least_variance=_ROUNDING * variance.min(axis=0),
            most_variance=most_variance,
        )
        self.main_pass = _FilterPass(model, self.dynamics, self._independent_lags(mean.max_lag))
        self.burn_in: _FilterPass | None = None
        if self.emission.settings.informative_presample and mean.max_lag:
            self._start_stationary()

    def _independent_lags(self, depth: int) -> VARState:
        """Return lags that are independent, with the mean and spread of their outcomes."""
        prior = VARState.certain(len(self.coef), depth * self.emission.n_outcomes)
        prior.mean[...] = np.tile(self.moments.mean, depth)
        prior.covariance[:, prior.missing, prior.missing] = np.tile(self.moments.spread**2, depth)
        return prior

    def _start_stationary(self) -> None:
        """Make the prior the distribution of the lags given each current regime, after a long gap.

        The filter's state is given the previous regime, and the prior must be given the current
        one. So the gap is filtered with one extra lag and period, whose values are then left out.
        """
        model = self.main_pass.model
        m, k, _ = model.ar.shape
        n = BURN_IN + 1
        unseen = model._replace(
            y=np.full((n, k), np.nan),
            target=np.zeros((n, k), dtype=bool),
            updates=np.zeros(n, dtype=bool),
            base=np.tile(self.coef @ self.unseen_x, (n, 1, 1)),
            ar=np.concatenate([model.ar, np.zeros((m, k, k))], axis=-1),
        )
        prior = self._independent_lags(self.emission.depth + 1)
        burn_in = _FilterPass(unseen, self.dynamics.averaged(n), prior)
        last = burn_in.new_state()
        burn_in.advance(last, 0, burn_in.latest(), np.empty(n))
        mean = last.mean[:, k:].copy()
        covariance = last.covariance[:, k:, k:].copy()
        variance = np.diagonal(covariance, axis1=1, axis2=2).reshape(-1, k)
        if np.isfinite(mean).all() and (variance < model.most_variance).all():
            self.burn_in = burn_in
            prior = self.main_pass.prior._replace(mean=mean, covariance=covariance)
            self.main_pass = self.main_pass._replace(prior=prior)

    def _new_state(self) -> VARState:
        return self.main_pass.new_state()

    def _step(self, state: VARState, start: int, out: Mixtures, log_likelihood: Array) -> None:
        self.main_pass.advance(state, start, out, log_likelihood)

    def score(self) -> ExactScore:
        model, dynamics, _ = self.main_pass
        m, k, n_lagged = model.ar.shape
        adjoint = FilterAdjoint.zeros(model, dynamics)
        by_period = self.main_pass.differentiate(self.periods.usable.astype(float), adjoint)
        by_coef = np.tensordot(adjoint.base, self.x, (0, 1))
        if self.burn_in is not None:
            burn_in_adjoint = FilterAdjoint.zeros(self.burn_in.model, self.burn_in.dynamics)
            burn_in_adjoint.now.mean[:, k:] = adjoint.prior.mean
            burn_in_adjoint.now.covariance[:, k:, k:] = adjoint.prior.covariance
            self.burn_in.differentiate(np.zeros(BURN_IN + 1), burn_in_adjoint)
            by_coef += burn_in_adjoint.base.sum(axis=0)[..., None] * self.unseen_x
            adjoint.ar[...] += burn_in_adjoint.ar[..., :n_lagged]
            adjoint.covariance[...] += burn_in_adjoint.covariance
            share = dynamics.transitions / np.maximum(
                dynamics.transitions.sum(axis=0), np.finfo(float).tiny
            )
            adjoint.log_transitions[...] += burn_in_adjoint.log_transitions * share
        mean = self.emission.mean
        by_lag = adjoint.ar.reshape(m, k, -1, k)[:, :, np.array(mean.lags, dtype=int) - 1]
        by_coef[..., mean.lagged] += by_lag.reshape(m, k, -1)
        by_emission = self.emission.vector.join({"covariance": adjoint.covariance})
        by_emission[mean.positions] = by_coef
        return ExactScore(by_period, by_emission, adjoint.log_transitions, adjoint.log_initial)

    def _paths(
        self, first: int, state: VARState | None, chain: RegimePaths, noise: ChainNoise
    ) -> Array:
        previous, regimes = chain
        model, _, prior = self.main_pass
        n_periods, n_paths, k = noise.errors.shape
        n_lagged = model.ar.shape[2]
        u = n_lagged if state is None else int(state.n_missing[0])
        state = state or prior
        # ``base`` already holds the observed lags, so the paths add only what is missing.
        values = np.zeros((n_lagged + n_periods * k, n_paths))
        if u:
            missing_lags = state.mean[previous, :u]
            draws = noise.for_lags.normal(range(1), u)[0]
            for regime, covariance in enumerate(state.covariance[:, :u, :u]):
                in_regime = previous == regime
                missing_lags[in_regime] += correlated(draws[in_regime], covariance)
            ago, outcome = np.divmod(state.missing[:u], k)
            values[n_lagged - (ago + 1) * k + outcome] = missing_lags.T
        by_outcome = noise.errors.swapaxes(1, 2).reshape(-1, n_paths)
        _simulate(model.base[first:], model.ar, self._roots, regimes, by_outcome, values)
        return values[n_lagged:].reshape(n_periods, k, n_paths).swapaxes(1, 2)

    @functools.cached_property
    def _roots(self) -> Array:
        return covariance_roots(self.block["covariance"])

    def standardised(self, departures: Array, variance: Array, regimes: Array) -> Array:
        return np.asarray(np.einsum("tij,tj->ti", np.linalg.inv(self._roots)[regimes], departures))


@helper
def _add_by_regime(values: Array, slopes: Array, regime: Array, term: Array, n: int) -> None:
    one_copy()
    for path in range(n):
        values[path] += slopes[regime[path]] * term[path]


@kernel
def _simulate(
    base: Array, ar: Array, root: Array, regimes: Array, errors: Array, values: Array
) -> None:
    """Fill the rows that follow the lags in ``values``. A row is one outcome in one period."""
    _, k, n_lagged = ar.shape
    n_periods, n_paths = regimes.shape
    for t in range(n_periods):
        regime = row(regimes, t, 0)
        for i in range(k):
            now = row(values, n_lagged + t * k + i, 0)
            for path in range(n_paths):
                now[path] = base[t, regime[path], i]
            for j in range(i + 1):
                _add_by_regime(now, root[:, i, j], regime, row(errors, t * k + j, 0), n_paths)
            for j in range(n_lagged):
                lagged = row(values, n_lagged + (t - 1 - j // k) * k + j % k, 0)
                _add_by_regime(now, ar[:, i, j], regime, lagged, n_paths)
