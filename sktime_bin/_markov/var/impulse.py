"""Impulse responses: the expected change in each outcome, some periods after a shock.

A shock does not move the chain, so along a path of regimes the response is that of a linear system:

    R_0 = impact[S_0]        R_h = Σ_l ar[S_h, l] R_{h-l}

The expectations E[R_h · 1{S_h = j}] follow a linear recursion too, in which the transition matrix
mixes the regimes. So the average over all paths is exact, and needs no simulation.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._panel.labels import Labelled
from ..._panel.layout import Layout
from ..._support import options
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Emission
from ..fitting.transitions import stationary_distributions
from .filter import covariance_roots


class Shock(NamedTuple):
    """The arguments of ``impulse_response``."""

    horizon: int
    regime: int | None = None  # The chain is held in this regime,
    start_regime: int | None = None  # or starts in this one, or else in its stationary state.
    orthogonal: bool = False
    cumulative: bool = False

    def checked(self, m: int) -> "Shock":
        """Refuse what a user may have given wrongly, for a model of ``m`` regimes."""
        if self.regime is not None and self.start_regime is not None:
            raise ValueError("Give regime, which holds the chain there, or start_regime, not both.")
        return Shock(
            regime=_check_regime("regime", self.regime, m),
            start_regime=_check_regime("start_regime", self.start_regime, m),
            horizon=options.check_integer("horizon", self.horizon, 0),
            orthogonal=options.check_flag("orthogonal", self.orthogonal),
            cumulative=options.check_flag("cumulative", self.cumulative),
        )

    @property
    def stays(self) -> bool:
        """Whether the chain is held in one regime."""
        return self.regime is not None

    def regime_probabilities(self, transition: Array) -> Array:
        """Return (row, regime) for the period in which it strikes."""
        first = self.regime if self.stays else self.start_regime
        if first is None:
            return stationary_distributions(transition)
        return np.asarray(np.eye(transition.shape[1])[[first] * len(transition)])

    def check_size(self, emission: Emission, **counts: int) -> None:
        steps = self.horizon + 1 + emission.chain.n_regimes * emission.depth
        check_cells(horizon=steps, responses=emission.n_outcomes**2, **counts)


def _check_regime(name: str, regime: Any, m: int) -> int | None:
    if regime is None:
        return None
    if options.check_integer(name, regime, 0) >= m:
        raise ValueError(f"{name} must be a regime from 0 to {m - 1}, got {regime!r}.")
    return int(regime)


def responses(emission: Emission, theta: Array, shock: Shock) -> Array:
    """Return (step, row, response, shock) for rows of parameters."""
    block = emission.vector.split(theta)
    n, m, k = block["intercept"].shape
    transition = block["transition"]
    start = shock.regime_probabilities(transition)
    impact = covariance_roots(block["covariance"]) if shock.orthogonal else np.eye(k)
    positions = np.array(emission.mean.lags, dtype=int) - 1
    # (row, regime, periods ago, response, shock)
    recent = np.zeros((n, m, max(emission.depth, 1), k, k))
    recent[:, :, 0] = start[..., None, None] * impact
    result = np.empty((shock.horizon + 1, n, k, k))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(len(result)):
            result[step] = recent[:, :, 0].sum(axis=1)
            if not shock.stays:
                recent = (transition.mT @ recent.reshape(n, m, -1)).reshape(recent.shape)
            newest = (block["ar"] @ recent[:, :, positions]).sum(axis=2, keepdims=True)
            recent = np.concatenate([newest, recent[:, :, :-1]], axis=2)
        return result.cumsum(axis=0) if shock.cumulative else result


@np.errstate(over="ignore", invalid="ignore")
def variance_shares(emission: Emission, theta: Array, shock: Shock) -> Array:
    """Return (step, row, response, shock): the shares of the expected squared responses so far.

    The square of an average response would miss what the regimes' differences add. So this follows
    the products of the recent responses, each times the indicator of the current regime.
    """
    block = emission.vector.split(theta)
    n, m, k = block["intercept"].shape
    size = k * max(emission.depth, 1)
    check_cells(units=n, regimes=m, shocks=k, lagged_values_squared=size**2)
    coef = theta[:, emission.mean.positions]
    companion = emission.mean.companions(coef.reshape(n * m, k, -1)).reshape(n, m, 1, size, size)
    impact = covariance_roots(block["covariance"])
    start = shock.regime_probabilities(block["transition"])
    products = np.zeros((n, m, k, size, size))  # The third axis is the shock.
    products[..., :k, :k] = np.einsum("ns,nsaj,nsbj->nsjab", start, impact, impact)
    so_far = np.zeros((n, k, k))
    shares = np.empty((shock.horizon + 1, n, k, k))
    for step in range(len(shares)):
        so_far += np.einsum("nsjii->nij", products[..., :k, :k])
        shares[step] = so_far / so_far.sum(axis=2, keepdims=True)
        if not shock.stays:
            products = np.einsum("nst,ns...->nt...", block["transition"], products)
        products = companion @ products @ companion.mT
    return shares


def bands(emission: Emission, draws: Array, shock: Shock, levels: Array) -> Array:
    """Return quantiles as (level, step, pool, response, shock), from (resample, pool, parameter).

    A quantile is the draw of rank ``level · (n + 1)``. Resamples that could not be fitted are
    left out. A pool with fewer than two others gets NaN.
    """
    k = emission.n_outcomes
    result = np.full((len(levels), shock.horizon + 1, draws.shape[1], k, k), np.nan)
    for pool in range(draws.shape[1]):
        fitted = draws[~np.isnan(draws[:, pool]).any(axis=1), pool]
        if len(fitted) >= 2:
            with np.errstate(invalid="ignore"):
                result[:, :, pool] = np.quantile(
                    responses(emission, fitted, shock), levels, axis=1, method="weibull"
                )
    return result


def output(
    values: Array, layout: Layout, labelled: bool, levels: Array | None = None, first_step: int = 0
) -> Any:
    """Give ([level,] step, unit, response, shock) the panel's unit axis, and labels if asked."""
    n_axes = layout.n_unit_axes
    values = values if n_axes else values[..., 0, :, :]
    if not options.check_flag("labelled", labelled):
        return values
    outcomes = layout.indexes[n_axes] if len(layout.shape) > n_axes else None
    steps = pd.RangeIndex(first_step, first_step + values.shape[-3 - n_axes])
    dims = ("step", *layout.axis_names[:n_axes], "response", "shock")
    labels = (steps, *layout.indexes[:n_axes], outcomes, outcomes)
    if levels is not None:
        dims = ("quantile", *dims)
        labels = (pd.Index(levels), *labels)
    return Labelled(values, dims, labels).to_xarray()
