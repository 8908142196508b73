"""A normal shock that all of a period's binary events share, as in a good year for a species.

An event occurs if  index + √share · shock + √(1 - share) · error > 0,  where the shock and the
event's error are standard normal. So its probability is Φ(index), whatever the share.
Arrays are (period, event), and an event is 1, 0 or NaN.
"""

import math

import numpy as np
from scipy.special import ndtr

from .._numerics import normal
from .._support.typing import Array

_N_TERMS = 6  # Of Mehler's series.
_SHARES = np.linspace(0.0, 0.9, 181)
_LARGEST_INDEX = 8.0
_NEWTON_STEPS = 4


def shared_variance(index: Array, events: Array) -> float:
    """Return the share at which the products of each period's residuals are as expected.

    By Mehler's series, two events have the covariance  Σ share^k / k! · h_k(index) h_k(index'),
    where h_k is φ times the Hermite polynomial of degree k - 1.
    """
    seen = ~np.isnan(index + events)
    index = np.where(seen, index, 0.0).clip(-_LARGEST_INDEX, _LARGEST_INDEX)
    chance = ndtr(index)
    weight = 1 / (1 + (seen * chance * (1 - chance)).sum(axis=1))  # Quiet periods count too.

    def products(values: Array) -> float:
        return float(weight @ (values.sum(axis=1) ** 2 - np.einsum("te,te->t", values, values)))

    found = products(np.where(seen, events - chance, 0.0))
    expected = np.zeros(len(_SHARES))
    before: Array | float = 0.0
    term = seen * np.exp(-0.5 * index**2 - normal.LOG_SQRT_2PI)
    for k in range(1, _N_TERMS + 1):
        expected += _SHARES**k / math.factorial(k) * products(term)
        before, term = term, index * term - (k - 1) * before
    if found <= 0 or expected.max() <= 0:
        return 0.0
    return float(np.interp(found, np.maximum.accumulate(expected), _SHARES))


def scores_without_event(index: Array, events: Array, rng: np.random.Generator) -> Array:
    """Draw shock plus error for each event that did not occur, given its period's events."""
    share = shared_variance(index, events)
    loading, error_sd = math.sqrt(share), math.sqrt(1 - share)
    index = np.nan_to_num(index).clip(-_LARGEST_INDEX, _LARGEST_INDEX)
    shock = np.zeros(len(index))
    if share:  # Laplace's approximation to each shock's posterior.
        sign = np.nan_to_num(2 * events - 1)
        for _ in range(_NEWTON_STEPS):
            z = sign * (index + loading * shock[:, None]) / error_sd
            slope = normal.log_cdf_with_slope(z)[1] * sign
            precision = 1 + (loading / error_sd) ** 2 * (slope * (slope + sign * z)).sum(axis=1)
            shock += (loading / error_sd * slope.sum(axis=1) - shock) / precision
        shock += rng.standard_normal(len(shock)) / np.sqrt(precision)
    periods, cells = np.nonzero(events == 0)
    mean = loading * shock[periods]
    p_no_event = ndtr(-(index[periods, cells] + mean) / error_sd)
    return np.asarray(mean + error_sd * normal.quantile(p_no_event * rng.random(len(mean))))
