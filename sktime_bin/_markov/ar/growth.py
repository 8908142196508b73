"""How fast an autoregression lets a series grow."""

import numpy as np

from ..._support.typing import Array

_GROWTH_SPANS = 20  # A response is followed for this many times the longest lag.
_LARGEST_COMPANION = 256  # Rows. The eigenvalues of a larger matrix would take longer than a fit.


def regime_growth(lags: tuple[int, ...], ar: Array) -> Array:
    """Return the factor by which each row of coefficients lets a series grow in a period.

    It is read off the response to a shock, whose cost grows only with the number of lags.
    """
    reach = max(lags)
    n_periods = _GROWTH_SPANS * reach
    response = np.zeros((reach + n_periods, len(ar)))
    response[reach - 1] = 1.0
    back = np.array(lags)
    with np.errstate(all="ignore"):
        for t in range(reach, len(response)):
            response[t] = (response[t - back] * ar.T).sum(axis=0)
        size = np.nan_to_num(np.abs(response[-reach:]).max(axis=0), nan=np.inf)
    return np.asarray(size ** (1 / n_periods))


def forecast_growth(lags: tuple[int, ...], ar: Array, transition: Array) -> float:
    """Return the factor by which the mean forecast of a switching autoregression grows in a period.

    It is the spectral radius of the recursion of E[lags · 1{regime}]. Where that is too large to
    work out, the regime that grows most while it lasts stands in.
    """
    m = len(ar)
    reach = max(lags)
    if m * reach > _LARGEST_COMPANION or not np.isfinite(ar.sum() + transition.sum()):
        return float((transition.diagonal() * regime_growth(lags, ar)).max())
    companion = np.tile(np.eye(reach, k=-1), (m, 1, 1))
    companion[:, 0, np.array(lags) - 1] = ar
    step = np.einsum("ij,jab->jaib", transition, companion).reshape(m * reach, -1)
    return float(np.abs(np.linalg.eigvals(step)).max())
