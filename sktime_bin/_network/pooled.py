"""Pooled fits: one intercept and one set of slopes for all edges, and their bootstrap."""

import numpy as np

from .._support.typing import Array
from .edge_fits import EdgeFits
from .laws import nearest_lenders
from .methods import lad_search
from .pooled_lad import fit_pooled_lad, lad_losses
from .pooled_tobit import fit_pooled_tobit
from .regressors import Regressors
from .settings import Settings
from .stacked import Stack, Units, stack_rows

_FEWEST_CONSTANT_ROWS = 5


def pooled_rows(regressors: Regressors, settings: Settings) -> tuple[Stack, Units]:
    """Stack the rows that a pooled fit uses."""
    return stack_rows(regressors, edges_left_out(regressors, settings))


def edges_left_out(regressors: Regressors, settings: Settings) -> Array:
    """Mark the edges that stay at one uncensored weight, if they have scales of their own.

    Slopes that repeat the last weight would fit such an edge exactly, with infinite likelihood.
    """
    edges = regressors.network.edges
    if settings.method != "mle" or settings.equal_scales:
        return np.zeros(len(edges), dtype=bool)
    targets = regressors.targets[regressors.periods[0] :]
    highest = np.fmax.reduce(targets, axis=0)[edges]
    constant = highest == np.fmin.reduce(targets, axis=0)[edges]
    constant &= (~np.isnan(targets)).sum(axis=0)[edges] >= _FEWEST_CONSTANT_ROWS
    constant &= (settings.lower < highest) & (highest < settings.upper)
    return np.asarray(constant & ~constant.all())


def fit_stack(stack: Stack, units: Units, settings: Settings) -> EdgeFits:
    """Return the pooled fit as one for each edge, with its own share of the loss."""
    fits = EdgeFits.zeros(stack.n_edges, len(units.kept))
    report = fits.report
    report["n_obs"] = n_rows = stack.n_rows_by_edge()
    if settings.method == "lad":
        beta, status, n_iter = fit_pooled_lad(stack, lad_search(settings, 1))
        loss, squares = lad_losses(stack, settings.quantile, beta)
        level = np.bincount(stack.edge, stack.y, stack.n_edges) / np.where(n_rows, n_rows, np.nan)
        scale = np.sqrt(squares / np.maximum(n_rows, 1))[nearest_lenders(n_rows, level)]
        report["loss"] = loss * units.y_spread
    else:
        beta, scale, loss, status, n_iter = fit_pooled_tobit(stack, settings)
        n_uncensored = np.bincount(stack.edge[stack.uncensored], minlength=stack.n_edges)
        report["loss"] = loss + n_uncensored * np.log(units.y_spread) * (scale > 0)
    report["status"] = status
    report["n_iter"] = n_iter
    report["scale"] = scale * units.y_spread
    fits.coef[:] = units.to_coef @ beta
    fits.kept[:] = units.kept
    return fits


def bootstrap_stack(
    stack: Stack, units: Units, settings: Settings, seed: int, resample: int
) -> Array:
    """Refit on periods drawn with replacement; return the coefficients, then the first scale."""
    periods = np.flatnonzero(np.bincount(stack.period))
    drawn = np.random.default_rng([seed, resample]).choice(periods, len(periods))
    copies = np.bincount(drawn, minlength=periods[-1] + 1)[stack.period]
    fits = fit_stack(stack.take(np.repeat(np.arange(len(copies)), copies)), units, settings)
    return np.append(fits.coef[0], fits.report["scale"][0])
