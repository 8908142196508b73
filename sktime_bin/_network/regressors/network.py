"""Which edges are modelled, and what each depends on."""

import copy
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import peers as builtin
from ..._panel.labels import Labelled
from ..._panel.layout import Layout
from ..._support.limits import LONGEST_LAG
from ..._support.options import check_choice, check_integer
from ..._support.typing import Array
from .transform import Transform

_NAMED_PEERS: dict[str, Callable[[], builtin.Peer]] = {
    "triangles": builtin.Triangles,
    "max": builtin.Max,
    "min": builtin.Min,
    "reciprocal": builtin.Reciprocal,
    "sender_mean": builtin.SenderMean,
    "receiver_mean": builtin.ReceiverMean,
    "sender_activity": builtin.SenderActivity,
    "receiver_activity": builtin.ReceiverActivity,
    "network_activity": builtin.NetworkActivity,
}
_BY_NODE = (
    builtin.SenderMean,
    builtin.ReceiverMean,
    builtin.SenderActivity,
    builtin.ReceiverActivity,
)
_BLOCKS = "ar", "peer", "smoothed", "seasonal", "peer_level", "covariate"


class Kind(NamedTuple):
    """What the weights of a network may be."""

    one_mode: bool
    directed: bool
    skip_diagonal: bool
    lower: float
    upper: float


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


def resolve_peers(peers: Any, layout: Layout, kind: Kind) -> list[Any]:
    """Turn the ``peers`` option into a list of Peer objects and callables."""
    resolved: list[Any] = []
    for peer in peers if isinstance(peers, list | tuple) else [peers]:
        if isinstance(peer, str):
            name = check_choice("peers", peer, ["auto", *_NAMED_PEERS])
            if name == "auto":
                has_triangles = kind.one_mode and layout.shape[0] >= 3 and kind.lower >= 0
                peer = builtin.Triangles() if has_triangles else None
            else:
                peer = _NAMED_PEERS[name]()
        if isinstance(peer, builtin.Triangles | builtin.Activity) and kind.lower < 0:
            raise ValueError(f"The peer function {peer.name!r} needs lower to be at least 0.")
        if isinstance(peer, _BY_NODE) and layout.unit_keys and layout.grid[1] == 1:
            raise ValueError(
                f"The peer function {peer.name!r} needs an axis of senders and one of receivers, "
                "as from_edges gives, but this panel is a list of pairs. Pass such a term as a "
                "past covariate."
            )
        if isinstance(peer, builtin.Peer):
            peer.check(layout.grid, kind.one_mode, layout.labels)
            check_integer(f"{type(peer).__name__}.n_periods", peer.n_periods, 1, LONGEST_LAG)
            resolved.append(copy.deepcopy(peer))
        elif callable(peer) and not isinstance(peer, type):
            resolved.append(peer)
        elif peer is not None:
            raise ValueError(
                "peers must be None, a name, an object such as sktime_bin.peers.Max(2), a "
                f"function or a list of these, got {peer!r}."
            )
    return resolved


def check_weights(data: Labelled, what: str, kind: Kind) -> None:
    """Refuse weights outside the limits, and asymmetry in an undirected network."""
    values = data.values
    outside = values < kind.lower
    if kind.upper < math.inf:
        outside |= values > kind.upper
    if outside.any():
        if kind.skip_diagonal:
            outside &= ~np.eye(values.shape[-1], dtype=bool)
        for where in np.argwhere(outside)[:1]:
            value = values[tuple(where)]
            found = f"{value:g} at {data.place(where)}"
            if value < 0 == kind.lower:
                raise ValueError(
                    f"Weights must be non-negative, but {what} holds the negative value {found}. "
                    "For another limit than 0, set lower."
                )
            raise ValueError(
                f"Weights must lie between lower={kind.lower:g} and upper={kind.upper:g}, but "
                f"{what} holds {found}. Record a censored weight as its limit."
            )
    if not kind.directed:
        unequal = ~np.isclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0, equal_nan=True)
        for where in np.argwhere(unequal)[:1]:
            raise ValueError(
                f"directed=False needs symmetric weights, but {what} is not symmetric at "
                f"{data.place(where)}. from_edges(..., directed=False) builds such a network."
            )


class Network(NamedTuple):
    """The structure of a model: its edges, their limits, and what each depends on.

    Coefficients are ``(edge, c)``, in the order of ``blocks``.
    """

    grid: tuple[int, int]
    n_covariates: int
    lags: tuple[int, ...]
    peers: list[Any]
    peer_lags: tuple[int, ...]
    half_lives: tuple[float, ...]
    season: int | None
    seasonal_lag: bool
    peer_levels: bool
    one_mode: bool
    directed: bool
    skip_diagonal: bool
    transform: Transform

    @property
    def lower(self) -> float:
        """The lower limit, on the equation's scale."""
        return self.transform.limits[0]

    @property
    def upper(self) -> float:
        return self.transform.limits[1]

    @property
    def mask(self) -> Array:
        """The cells that hold an edge."""
        return _cells(self.grid, self.skip_diagonal, self.directed)[0]

    @property
    def edges(self) -> Array:
        """The flat positions of the edges that are fitted: one direction only if undirected."""
        return _cells(self.grid, self.skip_diagonal, self.directed)[1]

    @property
    def n_cells(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def n_peer_terms(self) -> int:
        return len(self.peers) * len(self.peer_lags)

    @property
    def levelled_peers(self) -> list[int]:
        """The positions of the peer functions whose usual level is a regressor too.

        Shared slopes would otherwise credit a peer term with the sizes of its nodes. An activity
        term is relative to usual levels already.
        """
        if not (self.peer_levels and self.peer_lags):
            return []
        return [i for i, peer in enumerate(self.peers) if not isinstance(peer, builtin.Activity)]

    @property
    def blocks(self) -> dict[str, slice]:
        """The columns of the coefficients that each attribute holds, after the intercept."""
        n_seasonal = 1 + self.seasonal_lag if self.season else 0
        n_means = len(self.half_lives), n_seasonal, len(self.levelled_peers)
        return _blocks(len(self.lags), self.n_peer_terms, *n_means, self.n_covariates)

    @property
    def n_coefficients(self) -> int:
        return self.blocks["covariate_coef_"].stop

    @property
    def usual_half_life(self) -> float:
        """The half-life of an edge's usual level."""
        return max(self.half_lives, default=math.inf)

    @property
    def running_half_lives(self) -> tuple[float, ...]:
        """The half-lives of all the running means that some regressor needs."""
        if self.half_lives or self.season:
            return self.half_lives or (math.inf,)
        for peer in self.peers if self.peer_lags else []:
            if isinstance(peer, builtin.Activity):
                return (math.inf,)
        return ()

    @property
    def peer_window(self) -> int:
        """How many consecutive periods the peer functions read."""
        window = 1
        for peer in self.peers:
            window = max(window, getattr(peer, "n_periods", 1))
        return window

    @property
    def depth(self) -> int:
        """How many past periods a forecast reads directly, rather than through a running mean."""
        reach = max(self.peer_lags) + self.peer_window - 1 if self.peers and self.peer_lags else 0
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
        past += [f"seasonal[{self.season}]"] if self.season else []
        past += [f"seasonal[{self.season}][t-1]"] if self.season and self.seasonal_lag else []
        past += [f"{peers[i]}[usual]" for i in self.levelled_peers]
        return ["intercept", *past, *map(str, layout.covariate_names)]

    def spread(self, values: Array, fill: Any = 0, axis: int = 0) -> Array:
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

    def peer_terms(self, weights: Array, usual: Array | None) -> list[Array]:
        """Evaluate each peer function on (time, ..., sender, receiver), flattening the cells.

        ``usual`` holds the usual levels in the same shape, or for the last period alone.
        """
        terms = []
        for peer in self.peers if self.peer_lags else []:
            if isinstance(peer, builtin.Activity):
                assert usual is not None
                term = peer.scaled(usual, weights[-len(usual) :])
            elif isinstance(peer, builtin.Peer):
                term = _computed(peer, weights, self.mask, self.directed)
            else:
                term = _call_by_period(peer, weights, self.mask)
            terms.append(term.reshape(*term.shape[:-2], -1))
        return terms


@functools.lru_cache(maxsize=8)
def _blocks(*sizes: int) -> dict[str, slice]:
    names = [f"{name}_coef_" for name in _BLOCKS]
    ends = itertools.pairwise(itertools.accumulate(sizes, initial=1))
    return {name: slice(*span) for name, span in zip(names, ends, strict=True)}


@functools.lru_cache(maxsize=8)
def _cells(grid: tuple[int, int], skip_diagonal: bool, directed: bool) -> tuple[Array, Array]:
    mask = ~np.eye(*grid, dtype=bool) if skip_diagonal else np.ones(grid, dtype=bool)
    edges = np.flatnonzero(mask if directed else np.triu(mask))
    mask.flags.writeable = edges.flags.writeable = False
    return mask, edges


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
