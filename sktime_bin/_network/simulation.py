"""Simulating the whole network forwards, with peers recomputed at each step."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from .._panel.timeline import Timeline, fill_missing
from .._support.typing import Array
from .edges import Network
from .errors import Errors, GaussianErrors

_DRAWS_AT_ONCE = 2**18


def draw_errors(laws: list[Errors], n_paths: int, seed: int) -> Iterator[Array]:
    """Yield one period's errors after another, as (path, edge), keeping their dependence.

    Empirical errors are whole training periods, drawn with replacement. Gaussian ones are random
    combinations of training periods, so they have the residuals' correlation without its matrix.
    Censored residuals are first drawn from below their bound, edge by edge.
    """
    completing, choosing, mixing = np.random.default_rng(seed).spawn(3)
    n_periods = len(laws[0].residual)
    size = max(1, _DRAWS_AT_ONCE // (n_paths * len(laws)))
    gaussian = np.array([isinstance(law, GaussianErrors) for law in laws])
    scale = np.array([law.scale for law in laws if isinstance(law, GaussianErrors)])
    pool = np.zeros((1, len(laws)))
    if n_periods:
        pool = np.array([law.completed(1 - completing.random(n_periods)) for law in laws]).T.copy()
        factor = pool[:, gaussian] - pool[:, gaussian].mean(axis=0)
        factor = np.linalg.qr(factor, mode="r") if 0 < len(scale) < n_periods else factor
        factor *= scale / np.maximum(np.linalg.norm(factor, axis=0), 1e-300)
    while True:
        errors = pool[(choosing.random(size * n_paths) * len(pool)).astype(int)]
        if len(scale) and n_periods:
            errors[:, gaussian] = mixing.standard_normal((len(errors), len(factor))) @ factor
        elif len(scale):
            errors[:, gaussian] = mixing.standard_normal((len(errors), len(scale))) * scale
        yield from errors.reshape(size, n_paths, -1)


def step_forward(
    network: Network,
    coef: Array,
    timeline: Timeline,
    horizon: int,
    fill: dict[str, Array],
    errors: Iterator[Array],
) -> Iterator[Array]:
    """Yield the weights of the fitted edges, as (path, edge), for the timeline's last periods."""
    depth, edges, p = network.depth, network.edges, len(network.lags)
    padded, _ = timeline.padded(depth)
    past = fill_missing(padded.values[-horizon - depth : -horizon], fill["values"])
    past = np.where(network.mask, past, 0.0)[:, None]
    flat = np.nan_to_num(past.reshape(depth, 1, network.mask.size))
    own = deque(flat[..., edges], maxlen=depth)
    networks = deque(
        past, maxlen=depth - max(network.peer_lags, default=0) + 1 if network.peers else 0
    )
    terms = [deque(np.nan_to_num(z[..., edges]), maxlen=depth) for z in network.peer_terms(past)]
    sources = [(own, lag) for lag in network.lags]
    sources += [(term, lag) for term in terms for lag in network.peer_lags]
    slopes = coef[:, 1 : 1 + p + network.n_peer_terms].T.copy()
    covariates = fill_missing(padded.covariates[-horizon:], fill["covariates"])
    covariates = np.broadcast_to(covariates, (horizon, *network.grid, covariates.shape[-1]))
    for acting in covariates:
        latent = next(errors) + coef[:, 0]
        if acting.size:
            latent += (
                acting.reshape(network.mask.size, -1)[edges] * coef[:, 1 + len(slopes) :]
            ).sum(1)
        for slope, (source, lag) in zip(slopes, sources, strict=True):
            latent += slope * source[-lag]
        weights = np.maximum(latent, 0.0, out=latent)
        yield weights
        own.append(weights)
        if terms:
            networks.append(network.spread(weights, axis=1).reshape(-1, *network.grid))
            window = np.stack(np.broadcast_arrays(*networks))
            window[..., np.isnan(fill["values"]) & network.mask] = np.nan
            for term, latest in zip(terms, network.peer_terms(window), strict=True):
                newest = latest[-1][:, edges]
                term.append(np.where(np.isnan(newest), 0.0, newest))
