"""Checking the options of CensoredNetworkAR, and the values given to ``from_params``."""

from typing import Any

import numpy as np

from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from .edges import Network, is_one_mode, resolve_peers
from .methods import METHODS
from .report import coefficient_attributes


def network_kind(model: Any, shape: tuple[int, ...], labels: tuple[Any, ...]) -> dict[str, bool]:
    one_mode = is_one_mode(shape, labels)
    directed = options.check_flag("directed", model.directed)
    if not (directed or one_mode):
        raise ValueError(f"directed=False needs a square, symmetric network, got shape {shape}.")
    loops = options.check_flag("self_loops", model.self_loops)
    return {"one_mode": one_mode, "directed": directed, "skip_diagonal": one_mode and not loops}


def check_options(model: Any, layout: Layout) -> dict[str, Any]:
    structure = network_kind(model, layout.shape, layout.labels)
    method = options.check_choice("method", model.method, METHODS)
    quantile = options.check_number("quantile", model.quantile, 0, 1)
    if quantile != 0.5 and method != "lad":
        raise ValueError(f"quantile={quantile} needs method='lad'; or use predict_quantiles.")
    bound = None if model.coef_bound in (None, np.inf) else model.coef_bound
    return structure | {
        "lags": options.check_lags("lags", model.lags),
        "peers": resolve_peers(model.peers, layout, structure["one_mode"]),
        "peer_lags": options.check_lags("peer_lags", model.peer_lags),
        "method": method,
        "quantile": quantile,
        "coef_bound": None if bound is None else options.check_number("coef_bound", bound, 0),
        "threshold": options.check_number("threshold", model.threshold, 0, allow_low=True),
        "n_init": options.check_integer("n_init", model.n_init, 1),
        "max_iter": options.check_max_iter(model.max_iter),
        "tol": options.check_number("tol", model.tol, 0),
        "seed": options.seed_from(model.random_state),
    }


def given_slopes(
    intercept: Any, slopes: dict[str, Any], settings: dict[str, Any]
) -> tuple[list[Array], Layout]:
    """Shape the slopes given to ``from_params``, and default the options that they imply."""
    leads = [np.shape(value)[:2] for value in slopes.values() if np.ndim(value) == 3]
    shape = np.shape(intercept) or (leads[0] if leads else ())
    if len(shape) > 2:
        raise ValueError(f"intercept must have the shape of one period, got {shape}.")
    parts = [options.check_slopes(name, value, shape) for name, value in slopes.items()]
    p, n_terms, d = (part.shape[-1] for part in parts)
    options.lags_for("lags", settings, p)
    settings.setdefault("peers", "auto" if n_terms else None)
    return parts, Layout.plain(shape, d)


def given_state(
    spec: dict[str, Any], layout: Layout, intercept: Any, slopes: list[Array], scale: Any
) -> dict[str, Any]:
    """Return the fitted state of a model with known values. Absent lags are 0."""
    network, n_terms = Network.of(spec, layout), slopes[1].shape[-1]
    if network.n_peer_terms != n_terms:
        raise ValueError(f"peer_coef has {n_terms} terms; the peers give {network.n_peer_terms}.")
    level = options.check_parameter("intercept", intercept, layout.shape)
    coef = np.concatenate([level[..., None], *slopes], axis=-1).reshape(level.size, -1)
    scale = options.check_parameter("scale", scale, layout.shape).ravel()[network.edges]
    if (scale < 0).any():
        raise ValueError("scale must not be negative.")
    fill = {"values": np.zeros(layout.grid), "covariates": np.zeros((1, 1, layout.n_covariates))}
    state = {"scale_": layout.public(network.spread(scale)), "_spec_": spec, "_fill_": fill}
    return state | coefficient_attributes(network, layout, coef[network.edges])
