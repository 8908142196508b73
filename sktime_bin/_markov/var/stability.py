"""How fast the forecasts of a switching VAR grow or settle."""

import numpy as np

from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import DegenerateSeriesWarning
from .structure import Structure

_EXPLOSIVE = 1.02  # A faster growth in each period is more than a unit root's sampling error.


def _companions(structure: Structure, ar: Array) -> Array:
    """Return the matrices that move the lagged values on, for ``ar`` as (..., lag, k, k)."""
    k = structure.n_outcomes
    size = k * max(structure.depth, 1)
    result = np.zeros((*ar.shape[:-3], size, size)) + np.eye(size, k=-k)
    for position, lag in enumerate(structure.lags):
        result[..., :k, (lag - 1) * k : lag * k] = ar[..., position, :, :]
    return result


def _radius(matrices: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=-1))


def radius_within(structure: Structure, ar: Array) -> Array:
    """Return the factor by which a departure grows in each period, if the regime stays."""
    return _radius(_companions(structure, ar))


def radius_over_chain(structure: Structure, ar: Array, transition: Array) -> float:
    """Return that factor for the expected departure, of one unit."""
    if (ar == ar[0]).all():
        return float(radius_within(structure, ar[0]))
    blocks = np.einsum("ij,jab->jaib", transition, _companions(structure, ar))
    return float(_radius(blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)))


def radii(structure: Structure, ar: Array, transition: Array) -> Array:
    """Return :func:`radius_over_chain` for attributes that may lead with the units."""
    lead = transition.shape[:-2]
    found = [radius_over_chain(structure, ar[unit], transition[unit]) for unit in np.ndindex(lead)]
    return np.reshape(found, lead)


def warn_if_explosive(radius: Array, units: Layout) -> None:
    explosive = np.flatnonzero(radius > _EXPLOSIVE)
    if len(explosive):
        where = f" for {name_some(units.series_names(explosive))}" if units.shape else ""
        warn(
            f"The fit is explosive{where}: its forecasts grow by up to {radius.max() - 1:.0%} a "
            "period; see spectral_radius(). Unless the data do too, fit differences or growth "
            "rates, or use fewer regimes or lags.",
            DegenerateSeriesWarning,
        )
