"""The checked options of CensoredNetworkAR, and the check of its weights."""

import copy
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .. import peers as builtin
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._support import options
from .._support.limits import LONGEST_LAG
from .._support.typing import Array

METHODS = ("lad", "mle", "ols", "truncated_ols", "separate_ols")
POOLED_METHODS = ("lad", "mle")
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


@dataclass(frozen=True, kw_only=True)
class NetworkDomain:
    """Which cells are edges, and what their weights may be."""

    one_mode: bool
    directed: bool
    skip_diagonal: bool
    lower: float = 0.0
    upper: float = math.inf


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(NetworkDomain):
    """The options as they were at fit. Those with a default are absent from earlier formats."""

    lags: tuple[int, ...]
    peers: list[Any]
    peer_lags: tuple[int, ...]
    method: str
    quantile: float
    coef_bound: float | None
    threshold: float
    n_init: int
    max_iter: int
    tol: float
    seed: int
    half_lives: tuple[float, ...] = ()
    season: int | None = None
    pooled: bool = False
    equal_scales: bool = False
    missing_lags: str = "drop"
    log_unit: float | None = None  # The c of transform="log".
    ceiling: bool = True
    varying_scale: bool = False  # Whether a Tobit's scale is a regression on each edge's past.
    hurdle: bool = False
    forgetting: float = math.inf
    seasonal_lag: bool = False
    peer_levels: bool = False  # Whether peer terms come with their long-run means.

    def saved(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(NetworkSettings)}


def check_options(model: Any, layout: Layout) -> NetworkSettings:
    """Return the settings, with a ``log_unit`` of 1 that a fit replaces."""
    domain = check_domain(model, layout.shape, layout.labels)
    bound = _number_or_infinity("coef_bound", model.coef_bound, 0)
    settings = NetworkSettings(
        **vars(domain),
        lags=options.check_lags("lags", model.lags),
        peers=resolve_peers(model.peers, layout, domain),
        peer_lags=options.check_lags("peer_lags", model.peer_lags),
        method=options.check_choice("method", model.method, METHODS),
        quantile=options.check_number("quantile", model.quantile, 0, 1),
        coef_bound=None if bound == math.inf else bound,
        threshold=options.check_number("threshold", model.threshold, 0, allow_low=True),
        n_init=options.check_integer("n_init", model.n_init, 1),
        max_iter=options.check_max_iter(model.max_iter),
        tol=options.check_number("tol", model.tol, 0),
        seed=options.seed_from(model.random_state),
        half_lives=options.check_half_lives(model.half_lives),
        season=None if model.season is None else options.check_integer("season", model.season, 2),
        pooled=options.check_flag("pooled", model.pooled),
        equal_scales=options.check_flag("equal_scales", model.equal_scales),
        missing_lags=options.check_missing_lags(model.missing_lags),
        log_unit=1.0 if _is_named("transform", model.transform, "log") else None,
        ceiling=_is_named("ceiling", model.ceiling, "auto"),
        hurdle=options.check_flag("hurdle", model.hurdle) and model.method != "mle",
        forgetting=_number_or_infinity("forgetting", model.forgetting, 0),
        seasonal_lag=options.check_flag("seasonal_lag", model.seasonal_lag),
    )
    if settings.quantile != 0.5 and settings.method != "lad":
        raise ValueError(
            f"quantile={settings.quantile} needs method='lad'; or use predict_quantiles."
        )
    if settings.pooled and settings.method not in POOLED_METHODS:
        raise ValueError(f"pooled=True needs method='lad' or 'mle', got {settings.method!r}.")
    if settings.equal_scales and not (settings.pooled and settings.method == "mle"):
        raise ValueError("equal_scales=True needs pooled=True and method='mle'.")
    return replace(
        settings,
        peer_levels=settings.pooled and bool(settings.half_lives),
        varying_scale=has_varying_scale(settings, layout),
    )


def has_varying_scale(settings: NetworkSettings, layout: Layout) -> bool:
    """Test for a pooled Tobit of several edges whose scales may differ."""
    is_pooled_tobit = settings.pooled and settings.method == "mle"
    _, edges = edge_cells(layout.grid, settings.skip_diagonal, settings.directed)
    return is_pooled_tobit and not settings.equal_scales and len(edges) > 1


def _is_named(name: str, value: Any, choice: str) -> bool:
    """Check an option that is either ``choice`` or None."""
    if value is not None and not (isinstance(value, str) and value == choice):
        raise ValueError(f"{name} must be {choice!r} or None, got {value!r}.")
    return value is not None


def _number_or_infinity(name: str, value: Any, low: float) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return options.check_number(name, value, low)


def check_domain(model: Any, shape: tuple[int, ...], labels: tuple[Any, ...]) -> NetworkDomain:
    one_mode = is_one_mode(shape, labels)
    directed = options.check_flag("directed", model.directed)
    if not (directed or one_mode):
        raise ValueError(f"directed=False needs a square, symmetric network, got shape {shape}.")
    loops = options.check_flag("self_loops", model.self_loops)
    lower = options.check_number("lower", model.lower, -math.inf)
    upper = _number_or_infinity("upper", model.upper, lower)
    return NetworkDomain(
        one_mode=one_mode,
        directed=directed,
        skip_diagonal=one_mode and not loops,
        lower=lower,
        upper=upper,
    )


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


def resolve_peers(peers: Any, layout: Layout, domain: NetworkDomain) -> list[Any]:
    """Turn the ``peers`` option into a list of Peer objects and callables."""
    resolved: list[Any] = []
    for peer in peers if isinstance(peers, list | tuple) else [peers]:
        if isinstance(peer, str):
            name = options.check_choice("peers", peer, ["auto", *_NAMED_PEERS])
            if name == "auto":
                has_triangles = domain.one_mode and layout.shape[0] >= 3 and domain.lower >= 0
                peer = builtin.Triangles() if has_triangles else None
            else:
                peer = _NAMED_PEERS[name]()
        if isinstance(peer, builtin.Triangles | builtin.Activity) and domain.lower < 0:
            raise ValueError(f"The peer function {peer.name!r} needs lower to be at least 0.")
        if isinstance(peer, _BY_NODE) and layout.unit_keys and layout.grid[1] == 1:
            raise ValueError(
                f"The peer function {peer.name!r} needs an axis of senders and one of receivers, "
                "as from_edges gives, but this panel is a list of pairs. Pass such a term as a "
                "past covariate."
            )
        if isinstance(peer, builtin.Peer):
            peer.check(layout.grid, domain.one_mode, layout.labels)
            options.check_integer(
                f"{type(peer).__name__}.n_periods", peer.n_periods, 1, LONGEST_LAG
            )
            resolved.append(copy.deepcopy(peer))
        elif callable(peer) and not isinstance(peer, type):
            resolved.append(peer)
        elif peer is not None:
            raise ValueError(
                "peers must be None, a name, an object such as sktime_bin.peers.Max(2), a "
                f"function or a list of these, got {peer!r}."
            )
    return resolved


def check_weights(data: Labelled, what: str, domain: NetworkDomain) -> None:
    """Refuse weights outside the limits, and asymmetry in an undirected network."""
    values = data.values
    outside = values < domain.lower
    if domain.upper < math.inf:
        outside |= values > domain.upper
    if outside.any():
        if domain.skip_diagonal:
            outside &= ~np.eye(values.shape[-1], dtype=bool)
        for where in np.argwhere(outside)[:1]:
            value = values[tuple(where)]
            found = f"{value:g} at {data.place(where)}"
            if value < 0 == domain.lower:
                raise ValueError(
                    f"Weights must be non-negative, but {what} holds the negative value {found}. "
                    "For another limit than 0, set lower."
                )
            raise ValueError(
                f"Weights must lie between lower={domain.lower:g} and upper={domain.upper:g}, but "
                f"{what} holds {found}. Record a censored weight as its limit."
            )
    if not domain.directed:
        unequal = ~np.isclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0, equal_nan=True)
        for where in np.argwhere(unequal)[:1]:
            raise ValueError(
                f"directed=False needs symmetric weights, but {what} is not symmetric at "
                f"{data.place(where)}. from_edges(..., directed=False) builds such a network."
            )


@functools.lru_cache(maxsize=8)
def edge_cells(grid: tuple[int, int], skip_diagonal: bool, directed: bool) -> tuple[Array, Array]:
    """Return the mask of edges, and the flat positions of those that are fitted."""
    mask = ~np.eye(*grid, dtype=bool) if skip_diagonal else np.ones(grid, dtype=bool)
    edges = np.flatnonzero(mask if directed else np.triu(mask))
    mask.flags.writeable = edges.flags.writeable = False
    return mask, edges
