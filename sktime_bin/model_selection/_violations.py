"""Tests that a quantile forecast is passed as often as it should be, and at random times.

Kupiec, "Techniques for verifying the accuracy of risk measurement models", and Christoffersen,
"Evaluating interval forecasts". All arrays have periods on axis 0 and series on axis 1.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from .._support.typing import Array


def violated(excess: Array, level: float) -> tuple[Array, float]:
    """Flag the violations, given outcomes less their quantile; also return the rate expected."""
    return (excess < 0, level) if level <= 0.5 else (excess > 0, 1 - level)


def violations_of(passed: Array, seen: Array, probability: float, horizon: int) -> pd.DataFrame:
    """Test the periods ``seen``, in which ``passed`` should be true with ``probability``."""
    passed = passed & seen
    n_obs = seen.sum(axis=0)
    count = passed.sum(axis=0)
    columns = {
        "n_obs": n_obs,
        "violations": count,
        "expected": n_obs * probability,
        "rate": count / np.where(n_obs > 0, n_obs, np.nan),
    }
    statistics = _statistics(passed, seen, probability)
    p_values = _p_values(passed, seen, probability, horizon)
    for i, name in enumerate(("kupiec", "independence", "christoffersen")):
        columns |= {name: statistics[i], f"{name}_p_value": p_values[i]}
    return pd.DataFrame(columns)


def _p_values(passed: Array, seen: Array, probability: float, horizon: int) -> Array:
    """Return p-values that allow for overlapping forecasts, whose violations come together.

    Each set of forecasts ``horizon`` periods apart is tested alone. The least p-value, times the
    number of sets, is Bonferroni's bound.
    """
    degrees_of_freedom = np.array([[1], [1], [2]])
    n_sets = min(horizon, len(seen))
    p_values = [
        chdtrc(degrees_of_freedom, _statistics(passed[i::horizon], seen[i::horizon], probability))
        for i in range(n_sets)
    ]
    return np.asarray(np.minimum(n_sets * np.fmin.reduce(p_values), 1.0))


def _statistics(passed: Array, seen: Array, probability: float) -> Array:
    """Return the likelihood ratios of the rate, of independence, and of both."""
    n_obs = seen.sum(axis=0)
    count = passed.sum(axis=0)
    as_stated = xlogy(count, probability) + xlogy(n_obs - count, 1 - probability)
    kupiec = 2 * (_best_log_likelihood(count, n_obs) - as_stated)

    # Each observed period follows the one observed before it.
    latest = np.maximum.accumulate(np.where(seen, np.arange(len(seen))[:, None], -1), axis=0)[:-1]
    follows = seen[1:] & (latest >= 0)
    after_violation = follows & np.take_along_axis(passed, latest, axis=0)

    def fitted_to(periods: Array) -> Array:
        return _best_log_likelihood((passed[1:] & periods).sum(axis=0), periods.sum(axis=0))

    markov = fitted_to(after_violation) + fitted_to(follows & ~after_violation)
    independence = 2 * (markov - fitted_to(follows))

    kupiec = np.where(n_obs > 0, np.maximum(kupiec, 0.0), np.nan)
    independence = np.where(n_obs > 1, np.maximum(independence, 0.0), np.nan)
    return np.array([kupiec, independence, kupiec + independence])


def _best_log_likelihood(count: Array, n_trials: Array) -> Array:
    """Return the Bernoulli log-likelihood at the observed rate."""
    rate = count / np.maximum(n_trials, 1)
    return np.asarray(xlogy(count, rate) + xlogy(n_trials - count, 1 - rate))
