"""Pooled fits: one intercept and one set of slopes for all edges, and their bootstrap."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..forecasting.normal import SCALE_TERMS, VaryingScaleLaw
from ..regressors import features as memory
from ..regressors.design import Regressors, from_lower_limit
from ..regressors.stacked import Stack, Units, stack_rows
from ..settings import Settings
from .edge_fits import EdgeFits
from .lad import fit_pooled_lad, lad_losses
from .least_squares import lad_search
from .regressions import Span
from .tobit import Likelihood, fit_pooled_tobit

_FEWEST_CONSTANT_ROWS = 5


class PooledRows(NamedTuple):
    """The rows that a pooled fit uses."""

    stack: Stack
    units: Units
    sizes: memory.Sizes | None = None  # Behind the stack's scale terms,
    centre: Array | None = None  # which are measured from these means.

    def beta(self, coef: Array, lower: float) -> Array:
        """Return coefficients in the units of the stack."""
        kept = self.units.kept
        return np.linalg.solve(self.units.to_coef[kept], from_lower_limit(coef, lower)[kept])

    def scale_law(self, gamma: Array, settings: Settings) -> VaryingScaleLaw:
        """Return the law for a γ in the units of the stack."""
        assert self.stack.scale_terms is not None and self.sizes and self.centre is not None
        low, high = Span.of(self.stack.scale_terms)
        intercept = gamma[0] + math.log(self.units.y_spread) - gamma[1:] @ self.centre
        coef = np.append(intercept, gamma[1:])
        return VaryingScaleLaw(settings, self.sizes, low + self.centre, high + self.centre, coef)


def pooled_rows(regressors: Regressors, settings: Settings) -> PooledRows:
    stack, units = stack_rows(regressors, _edges_left_out(regressors, settings))
    if settings.method == "lad":
        return PooledRows(stack._replace(weight=_row_weights(stack, regressors, settings)), units)
    if not settings.varying_scale:
        return PooledRows(stack, units)
    sizes = memory.Sizes.of(regressors.network, regressors.timeline)
    terms = _scale_terms(stack, regressors, sizes)
    centre = terms.mean(axis=1)
    terms -= centre[:, None]
    return PooledRows(stack._replace(scale_terms=terms), units, sizes, centre)


def _edges_left_out(regressors: Regressors, settings: Settings) -> Array | None:
    """Mark the edges that stay at one uncensored weight, if their scale may be their own.

    Slopes that repeat the last weight fit such an edge exactly, so it would outweigh the rest.
    """
    if not settings.varying_scale:
        return None
    network = regressors.network
    edges = network.edges
    targets = regressors.targets[regressors.periods[0] :]
    highest = np.fmax.reduce(targets, axis=0)[edges]
    constant = highest == np.fmin.reduce(targets, axis=0)[edges]
    constant &= (~np.isnan(targets)).sum(axis=0)[edges] >= _FEWEST_CONSTANT_ROWS
    constant &= (network.lower < highest) & (highest < network.upper)
    return np.asarray(constant & ~constant.all())


def _row_weights(stack: Stack, regressors: Regressors, settings: Settings) -> Array | None:
    """Favour recent rows, and on the log scale those whose errors are large in the data's units.

    There an error counts  1 + height / c  times, so that is the weight, at the edge's recent level.
    """
    level = None if settings.log_unit is None else regressors.recent_level()
    if level is None and settings.forgetting == math.inf:
        return None
    weight = regressors.recency(settings.forgetting)[stack.period]
    if level is not None:
        lag = level.lags[0]
        by_edge = level.series[regressors.periods - lag].T[regressors.network.edges]
        weight *= np.exp(np.nan_to_num(stack.of_rows(by_edge), copy=False))
    weight /= weight.mean()
    return weight


def _scale_terms(stack: Stack, regressors: Regressors, sizes: memory.Sizes) -> Array:
    """Return the (term, row) of the stack's rows."""
    edges = regressors.network.edges
    periods = regressors.unpadded(regressors.periods)
    replay = regressors.replay(sizes)
    terms = np.empty((len(SCALE_TERMS), len(edges), len(periods)))
    for rows in memory.blocks(len(periods), len(edges)):
        own = periods[rows]
        found = replay.terms(own.repeat(len(edges)), np.tile(edges, len(own)))[SCALE_TERMS]
        terms[..., rows] = found.reshape(len(terms), len(own), -1).swapaxes(1, 2)
    return stack.of_rows(terms)


def fit_pooled(rows: PooledRows, settings: Settings) -> tuple[EdgeFits, VaryingScaleLaw | None]:
    """Return the pooled fit as one for each edge, with its share of the loss, and Tobit's law."""
    stack, units = rows.stack, rows.units
    fits = EdgeFits.zeros(stack.n_edges, len(units.kept))
    report = fits.report
    report["n_obs"] = n_rows = stack.n_rows_by_edge()
    law = None
    if settings.method == "lad":
        beta, status, n_iter = fit_pooled_lad(stack, lad_search(settings, 1))
        loss, squares = lad_losses(stack, settings.quantile, beta)
        overall = squares.sum() / n_rows.sum()
        scale = np.sqrt(np.where(n_rows > 0, squares / np.maximum(n_rows, 1), overall))
        report["loss"] = loss * units.y_spread
    else:
        beta, gamma, scale, loss, status, n_iter = fit_pooled_tobit(stack, settings)
        n_uncensored = np.bincount(stack.edge[stack.uncensored], minlength=stack.n_edges)
        report["loss"] = loss + n_uncensored * np.log(units.y_spread) * (scale > 0)
        if settings.varying_scale and gamma is not None:
            law = rows.scale_law(gamma, settings)
    report["status"] = status
    report["n_iter"] = n_iter
    report["scale"] = scale * units.y_spread
    fits.coef[:] = units.to_coef @ beta
    fits.kept[:] = units.kept
    return fits, law


def scale_law_given(regressors: Regressors, settings: Settings, coef: Array) -> VaryingScaleLaw:
    """Estimate a pooled Tobit's scale with its coefficients held fixed."""
    rows = pooled_rows(regressors, settings)
    beta = rows.beta(coef, regressors.network.lower)
    return rows.scale_law(Likelihood(rows.stack).gamma_given(beta, settings), settings)


def bootstrap_stack(rows: PooledRows, settings: Settings, seed: int, resample: int) -> Array:
    """Refit on periods drawn with replacement; return the coefficients, then the first scale."""
    stack = rows.stack
    periods = np.flatnonzero(np.bincount(stack.period))
    drawn = np.random.default_rng([seed, resample]).choice(periods, len(periods))
    copies = np.bincount(drawn, minlength=periods[-1] + 1)[stack.period]
    resampled = stack.take(np.repeat(np.arange(len(copies)), copies))
    fits, _ = fit_pooled(rows._replace(stack=resampled), settings)
    return np.append(fits.coef[0], fits.report["scale"][0])
