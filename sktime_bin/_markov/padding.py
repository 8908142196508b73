"""Series with different numbers of regimes, in vectors of one size.

A series with fewer regimes than the panel's most repeats its last. The chain never enters those
copies, so every forecast is that of the smaller model.
"""

import numpy as np

from .._support.typing import Array
from .emission import Emission


def positions_within(emission: Emission, common: Emission) -> Array:
    """Return where each entry of the vector of ``emission`` lies in that of ``common``."""
    place = common.vector.positions
    parts = [
        place[parameter.name][tuple(map(slice, parameter.shape))]
        for parameter in emission.vector.parameters
    ]
    return np.concatenate([np.ravel(parameter) for parameter in parts])


def padded_regimes(theta: Array, emission: Emission, common: Emission) -> Array:
    """Return vectors of the common size. ``theta`` may have leading axes."""
    m, most = emission.chain.n_regimes, common.chain.n_regimes
    if m == most:
        return theta
    block = emission.vector.split(theta)
    axis = theta.ndim - 1
    source = np.minimum(np.arange(most), m - 1)
    for parameter in emission.vector.parameters:
        if parameter.by_regime:
            block[parameter.name] = block[parameter.name].take(source, axis)
    block["initial"][..., m:] = 0.0
    for name in ("transition", "slope"):
        block[name] = block[name].take(source, axis + 1)
        np.moveaxis(block[name], axis + 1, 0)[m:] = 0.0
    return common.vector.join(block, theta.shape[:-1])
