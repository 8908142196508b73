"""Which edges are modelled, and what each depends on."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import peers as builtin
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._support.options import check_choice
from .._support.typing import Array

_NAMED_PEERS: dict[str, Callable[[], builtin.Peer]] = {
    "triangles": builtin.Triangles,
    "max": builtin.Max,
    "min": builtin.Min,
    "reciprocal": builtin.Reciprocal,
    "sender_mean": builtin.SenderMean,
    "receiver_mean": builtin.ReceiverMean,
}


def is_one_mode(shape: tuple[int, ...], labels: tuple[Any, ...]) -> bool:
    """Test whether senders and receivers are the same nodes."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        return False
    senders, receivers = labels
    if senders is None or receivers is None or senders == receivers:
        return True
    if set(senders) == set(receivers):
        raise ValueError(
            "Senders and receivers are the same nodes in different orders. Give both axes one "
            "order, for example by sorting their labels."
        )
    return False


def resolve_peers(peers: Any, layout: Layout, one_mode: bool) -> list[Any]:
    """Turn the ``peers`` option into a list of Peer objects and callables."""
    resolved: list[Any] = []
    for peer in peers if isinstance(peers, list | tuple) else [peers]:
        if isinstance(peer, str):
            name = check_choice("peers", peer, ["auto", *_NAMED_PEERS])
            if name == "auto":
                peer = builtin.Triangles() if one_mode and layout.shape[0] >= 3 else None
            else:
                peer = _NAMED_PEERS[name]()
        if isinstance(peer, builtin.Peer):
            peer.check(layout.grid, one_mode, layout.labels)
            resolved.append(copy.deepcopy(peer))
        elif callable(peer) and not isinstance(peer, type):
            resolved.append(peer)
        elif peer is not None:
            raise ValueError(
                "peers must be None, a name, an object such as sktime_bin.peers.Max(2), a "
                f"function or a list of these, got {peer!r}."
            )
    return resolved


def check_weights(data: Labelled, what: str, skip_diagonal: bool, directed: bool) -> None:
    """Refuse negative weights, and asymmetry in an undirected network."""
    values = data.values
    negative = values < 0
    if negative.any():
        if skip_diagonal:
            negative &= ~np.eye(values.shape[-1], dtype=bool)
        for where in np.argwhere(negative)[:1]:
            raise ValueError(
                f"Weights must be non-negative, but {what} holds the negative value "
                f"{values[tuple(where)]:g} at {data.place(where)}."
            )
    if not directed:
        unequal = ~np.isclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0, equal_nan=True)
        for where in np.argwhere(unequal)[:1]:
            raise ValueError(
                f"directed=False needs symmetric weights, but {what} is not symmetric at "
                f"{data.place(where)}. from_edges(..., directed=False) builds such a network."
            )


class Network(NamedTuple):
    """The structure of a model: its edges and what each depends on.

    Coefficients are ``(edge, c)``: the intercept, own lags, each peer at each peer lag, covariates.
    """

    grid: tuple[int, int]
    lags: tuple[int, ...]
    peers: list[Any]
    peer_lags: tuple[int, ...]
    directed: bool
    skip_diagonal: bool

    @classmethod
    def of(cls, spec: dict[str, Any], layout: Layout) -> "Network":
        return cls(layout.grid, *(spec[name] for name in cls._fields[1:]))

    @property
    def mask(self) -> Array:
        """The cells that hold an edge."""
        return _cells(self.grid, self.skip_diagonal, self.directed)[0]

    @property
    def edges(self) -> Array:
        """The flat positions of the edges that are fitted: one direction only if undirected."""
        return _cells(self.grid, self.skip_diagonal, self.directed)[1]

    @property
    def n_peer_terms(self) -> int:
        return len(self.peers) * len(self.peer_lags)

    @property
    def depth(self) -> int:
        windows = [getattr(peer, "n_periods", 1) for peer in self.peers]
        reach = [lag + window - 1 for lag in self.peer_lags for window in windows]
        return max([*self.lags, *reach], default=0)

    def names(self, layout: Layout) -> list[str]:
        """Name the coefficients."""
        peers: list[str] = []
        for position, peer in enumerate(self.peers):
            name = (
                peer.name if isinstance(peer, builtin.Peer) else getattr(peer, "__name__", "peer")
            )
            name = name.replace("<lambda>", "peer")
            peers.append(f"{name}_{position}" if name in [*peers, "y"] else name)
        lagged = [f"y[t-{lag}]" for lag in self.lags]
        lagged += [f"{name}[t-{lag}]" for name in peers for lag in self.peer_lags]
        return ["intercept", *lagged, *map(str, layout.covariate_names)]

    def spread(self, values: Array, fill: Any = 0, axis: int = 0) -> Array:
        """Expand an axis of fitted edges to all cells, mirroring them if undirected."""
        edges, values = self.edges, values.swapaxes(axis, 0)
        result = np.full((self.grid[0] * self.grid[1], *values.shape[1:]), fill, dtype=values.dtype)
        result[edges] = values
        if not self.directed:
            sender, receiver = np.divmod(edges, self.grid[1])
            result[receiver * self.grid[1] + sender] = values
        return np.ascontiguousarray(result.swapaxes(0, axis))

    def peer_terms(self, weights: Array) -> list[Array]:
        """Evaluate each peer function on (time, ..., sender, receiver), flattening the cells."""
        terms = []
        for peer in self.peers if self.peer_lags else []:
            if isinstance(peer, builtin.Peer):
                term = peer.compute(weights, self.mask, self.directed)
            else:
                term = _call_by_period(peer, weights, self.mask)
            terms.append(term.reshape(*weights.shape[:-2], -1))
        return terms


@functools.lru_cache(maxsize=8)
def _cells(grid: tuple[int, int], skip_diagonal: bool, directed: bool) -> tuple[Array, Array]:
    mask = ~np.eye(*grid, dtype=bool) if skip_diagonal else np.ones(grid, dtype=bool)
    edges = np.flatnonzero(mask if directed else np.triu(mask))
    mask.flags.writeable = edges.flags.writeable = False
    return mask, edges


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
