"""What Theorems 1 to 3 and Lemma 4 of Bykhovskaya say of a fitted network."""

import math

import numpy as np
import pandas as pd

from .._core.summary import series_index
from .._support.typing import Array
from .fitted import FittedNetwork
from .tables import AXES

_UNKNOWN_GAIN = "unknown: a peer function has no known gain, so Assumption 6 cannot be checked"


def stability_table(fit: FittedNetwork) -> pd.DataFrame:
    network = fit.network
    blocks = network.blocks
    names = ("ar_coef_", "smoothed_coef_", "seasonal_coef_")
    own = np.column_stack([fit.coef[:, blocks[name]] for name in names])
    contraction = np.maximum(own, 0).sum(axis=1) + _peer_gain(fit)
    # The index of an edge that has long been at its lower limit, measured from there.
    level = fit.coef[:, 0] + fit.mean_covariate_effect + network.lower * (own.sum(axis=1) - 1)
    leaves_zero = np.empty((len(level), 1))
    drift = level.copy()
    for edges, law in fit.laws.groups():
        index = level[edges, None]
        leaves_zero[edges] = law.link_probability(index / fit.laws.stretch(index, edges))
        drift[edges] += law.centre
    with np.errstate(divide="ignore", over="ignore"):
        spell = 1 / leaves_zero[:, 0]
    classes = _classes(own, drift) if network.upper == math.inf else "stationary"
    columns = {
        "contraction": contraction,
        "contracts": contraction < 1,
        "class_without_peers": classes,
        "expected_zero_spell": spell,
    }
    table = pd.DataFrame(columns, index=series_index(fit.layout, network.edges, AXES))
    if np.isnan(contraction).any():
        table["note"] = np.where(np.isnan(contraction), _UNKNOWN_GAIN, "").astype(object)
    return table


def _peer_gain(fit: FittedNetwork) -> Array:
    """Return Σ |γ| · gain for each edge; NaN where a term that counts has no known gain."""
    network = fit.network
    shape = len(fit.coef), len(network.peers), len(network.peer_lags)
    slopes = np.abs(fit.coef[:, network.blocks["peer_coef_"]]).reshape(shape).sum(axis=2)
    total = np.zeros(len(slopes))
    for slope, peer in zip(slopes.T, network.peers, strict=True):
        gain = getattr(peer, "gain", None)
        by_edge = np.broadcast_to(np.nan if gain is None else gain, network.grid).ravel()
        total += np.where(slope == 0, 0.0, slope * by_edge[network.edges])
    return total


def _classes(own: Array, drift: Array) -> Array:
    rising = np.maximum(own, 0).sum(axis=1)
    positive = (own >= 0).all(axis=1)
    unit_root = np.abs(rising - 1) < 1e-12
    cases = [
        (unit_root & (drift < 0), "stationary"),
        (unit_root & positive & (drift == 0), "mean_divergent"),
        (unit_root & positive, "divergent"),
        (rising < 1, "stationary"),
        (positive, "divergent"),
    ]
    return np.select([case for case, _ in cases], [name for _, name in cases], "undetermined")
