"""Which edges are modelled, and what each depends on."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import peers as builtin
from ..._panel.layout import Layout
from ..._support.typing import Array
from ..settings import NetworkSettings, check_options, edge_cells
from ..transform import Transform

_BLOCKS = "ar", "peer", "smoothed", "seasonal", "peer_level", "covariate"


@dataclass(frozen=True, kw_only=True)
class Network(NetworkSettings):
    """The settings on a grid of senders and receivers, and the structure that follows.

    Coefficients are ``(edge, c)``: the intercept, then the ``blocks``. c is their number.
    """

    grid: tuple[int, int]
    n_covariates: int

    @classmethod
    def of(cls, spec: dict[str, Any], layout: Layout) -> "Network":
        return cls(**spec, grid=layout.grid, n_covariates=layout.n_covariates)

    @classmethod
    def checked(cls, model: Any, layout: Layout) -> "Network":
        """Read an estimator's options."""
        return cls.of(check_options(model, layout).saved(), layout)

    @cached_property
    def transform(self) -> Transform:
        return Transform(self.lower, self.upper, self.log_unit)

    @property
    def scaled_lower(self) -> float:
        return self.transform.scaled_lower

    @property
    def scaled_max_excess(self) -> float:
        return self.transform.scaled_max_excess

    @property
    def mask(self) -> Array:
        """The cells that hold an edge."""
        return edge_cells(self.grid, self.skip_diagonal, self.directed)[0]

    @property
    def edges(self) -> Array:
        """The flat positions of the edges that are fitted: one direction only if undirected."""
        return edge_cells(self.grid, self.skip_diagonal, self.directed)[1]

    @property
    def n_cells(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def lagged_peers(self) -> list[Any]:
        """The peer functions that give regressors: none if there are no peer lags."""
        return self.peers if self.peer_lags else []

    @property
    def n_peer_terms(self) -> int:
        return len(self.peers) * len(self.peer_lags)

    @property
    def peers_with_levels(self) -> list[int]:
        """The positions of the peer functions whose long-run mean is a regressor too.

        Shared slopes would otherwise credit a peer term with the sizes of its nodes. An activity
        term is relative to long-run means already.
        """
        peers = self.lagged_peers if self.peer_levels else []
        return [i for i, peer in enumerate(peers) if not isinstance(peer, builtin.Activity)]

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The columns of each group of slopes, whose attribute is ``<group>_coef_``."""
        n_seasonal = 1 + self.seasonal_lag if self.season else 0
        n_means = len(self.half_lives), n_seasonal, len(self.peers_with_levels)
        sizes = len(self.lags), self.n_peer_terms, *n_means, self.n_covariates
        spans = itertools.pairwise(itertools.accumulate(sizes, initial=1))
        return {name: slice(*span) for name, span in zip(_BLOCKS, spans, strict=True)}

    @property
    def n_coefficients(self) -> int:
        return self.blocks["covariate"].stop

    @property
    def long_half_life(self) -> float:
        """The half-life of an edge's long-run mean."""
        return max(self.half_lives, default=math.inf)

    @property
    def running_half_lives(self) -> tuple[float, ...]:
        """The half-lives of all the running means that some regressor needs."""
        has_activity = any(isinstance(peer, builtin.Activity) for peer in self.lagged_peers)
        if not self.half_lives and (self.season or has_activity):
            return (math.inf,)
        return self.half_lives

    @property
    def peer_window(self) -> int:
        """How many consecutive periods the peer functions read."""
        return max((getattr(peer, "n_periods", 1) for peer in self.peers), default=1)

    @cached_property
    def depth(self) -> int:
        """How many past periods a forecast reads directly, rather than through a running mean."""
        reach = max(self.peer_lags) + self.peer_window - 1 if self.lagged_peers else 0
        return max((*self.lags, reach)) or int(bool(self.running_half_lives))

    def names(self, layout: Layout) -> list[str]:
        """Name the coefficients."""
        peers: list[str] = []
        for position, peer in enumerate(self.peers):
            name = (
                peer.name if isinstance(peer, builtin.Peer) else getattr(peer, "__name__", "peer")
            )
            name = name.replace("<lambda>", "peer")
            peers.append(f"{name}_{position}" if name in [*peers, "y"] else name)
        past = [f"y[t-{lag}]" for lag in self.lags]
        past += [f"{name}[t-{lag}]" for name in peers for lag in self.peer_lags]
        past += [f"smoothed[{half_life:g}]" for half_life in self.half_lives]
        if self.season:
            past.append(f"seasonal[{self.season}]")
            if self.seasonal_lag:
                past.append(f"seasonal[{self.season}][t-1]")
        past += [f"{peers[i]}[usual]" for i in self.peers_with_levels]
        return ["intercept", *past, *map(str, layout.covariate_names)]

    def to_cells(self, values: Array, fill: Any = 0, axis: int = 0) -> Array:
        """Expand an axis of fitted edges to all cells, mirroring them if undirected."""
        edges = self.edges
        values = values.swapaxes(axis, 0)
        result = np.empty((self.n_cells, *values.shape[1:]), dtype=values.dtype)
        result.fill(fill)
        result[edges] = values
        if not self.directed:
            sender, receiver = np.divmod(edges, self.grid[1])
            result[receiver * self.grid[1] + sender] = values
        return np.ascontiguousarray(result.swapaxes(0, axis))

    def fill_unfitted_cells(self, values: Array) -> Array:
        """Mirror the edges of (row, cell) values if undirected, and set an ignored diagonal to 0.

        It works in place where it can.
        """
        if not self.directed:
            return self.to_cells(values[:, self.edges], axis=1)
        if self.skip_diagonal:
            values[:, :: self.grid[1] + 1] = 0.0
        return values

    def covariates_of_edges(self, covariates: Array) -> Array:
        """Return (..., sender, 1 or receiver, d) covariates as the edges read them.

        An undirected edge reads the mean of its two cells, so a node's value counts at either end.
        """
        if self.directed or not covariates.size:
            return covariates
        return _mean_of_both_cells(covariates, covariates.swapaxes(-3, -2))

    def from_lower_limit(self, coef: Array) -> Array:
        """Return the coefficients that explain a weight's distance from the lower limit."""
        shifted = coef.copy()
        shifted[..., 0] -= self.scaled_lower
        return shifted

    def covariate_slopes(self, coef: Array) -> Array:
        """Return the slopes on the covariates as (sender, receiver, d)."""
        return self.to_cells(coef[:, self.blocks["covariate"]]).reshape(
            *self.grid, self.n_covariates
        )

    def peer_terms(self, weights: Array, long_run: Array | None) -> list[Array]:
        """Evaluate each peer function on (time, ..., sender, receiver), flattening the cells.

        ``long_run`` holds the long-run means in the same shape, or for the last period alone.
        """
        terms = []
        for peer in self.lagged_peers:
            if isinstance(peer, builtin.Activity):
                assert long_run is not None
                term = peer.scaled(long_run, weights[-len(long_run) :])
            elif isinstance(peer, builtin.Peer):
                term = _computed(peer, weights, self.mask, self.directed)
            else:
                term = _call_by_period(peer, weights, self.mask)
            if not self.directed:
                term = _mean_of_both_cells(term, term.swapaxes(-2, -1))
            terms.append(term.reshape(*term.shape[:-2], -1))
        return terms


def _mean_of_both_cells(values: Array, mirrored: Array) -> Array:
    """Average what an undirected edge's two cells hold, leaving out a missing value."""
    if ((values == mirrored) | (np.isnan(values) & np.isnan(mirrored))).all():
        return values
    return np.fmin(values, mirrored) / 2 + np.fmax(values, mirrored) / 2


def _computed(peer: builtin.Peer, weights: Array, mask: Array, directed: bool) -> Array:
    """Call a Peer, and check the result of one that a user wrote."""
    term = peer.compute(weights, mask, directed)
    if type(peer).__module__ == builtin.__name__:
        return term
    term = np.array(term, dtype=float)
    if term.shape != weights.shape or (np.isinf(term) & mask).any():
        raise ValueError(
            f"{type(peer).__name__}.compute must return finite values in the shape of its "
            f"weights, {weights.shape}, but returned shape {term.shape}"
            + (" with infinity." if np.isinf(term).any() else ".")
        )
    term[..., ~mask] = 0.0
    return term


def _call_by_period(function: Callable[[Array], Any], weights: Array, mask: Array) -> Array:
    """Show a user's function one period at a time, so that it cannot see the future."""
    periods = weights.reshape(-1, *mask.shape)
    result = np.full(periods.shape, np.nan)
    for t in np.flatnonzero((~np.isnan(periods) & mask).any(axis=(1, 2))):
        term = np.asarray(function(periods[t].copy()), dtype=float)
        if term.shape not in (mask.shape, ()) or (np.isinf(term) & mask).any():
            raise ValueError(
                f"A peer function takes one period's weights, of shape {mask.shape}, and returns "
                f"finite values of that shape. {function!r} returned shape {term.shape}"
                + (" with infinity." if np.isinf(term).any() else ".")
            )
        result[t] = np.where(mask, term, 0.0)
    return result.reshape(weights.shape)
