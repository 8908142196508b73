"""Which cross effects and correlations stand out: a spike and a slab.

Real interactions are few and large, and one normal prior for all would shrink a lone one to
nothing. So a parameter is either weak, with the variance that its group shares, or strong, with a
far larger one. The share of strong ones has a uniform prior, which charges each for the number that
were searched, and each parameter takes the more probable of the two.
"""

import math

import numpy as np

from .._support.typing import Array
from .posterior import Mode

SLAB_VARIANCE = 1.0  # What a strong cross effect adds to the variance of the weak ones.
PAIR_SLAB_VARIANCE = 0.25  # The same for a correlation, around that of the factors.
_VARIANCES_TRIED = np.geomspace(1e-4, 0.5, 40)
_MEDIAN_CHI_SQUARE = 0.455
_MOST_ROUNDS = 20


def prior_log_odds(n_strong: int, n_all: int) -> float:
    """Return the log odds of one more strong parameter, before its data."""
    return math.log((n_strong + 1) / max(n_all - n_strong, 1))


def log_bayes_factor(score: Array, information: Array, added_variance: float) -> Array:
    """Return the evidence for a wider prior, from the score and information of the prior's mean."""
    inflation = 1 + added_variance * np.maximum(information, 0)
    return np.asarray(0.5 * (added_variance * score**2 / inflation - np.log(inflation)))


def release_effects(mode: Mode, precision: Array, weak: Array, log_odds: float) -> Array:
    """Move cross effects from ``weak`` to the slab, and return which moved.

    An equation's lags compete, so the best goes first, and the others are judged given it. The
    mode, its covariance and ``precision`` are updated in place, as if the likelihood were normal.
    """
    waiting = weak.copy()
    for coef, covariance, own, left in zip(
        mode.coef, mode.covariance, precision, waiting, strict=True
    ):
        for _ in range(left.sum()):
            information = own - own**2 * covariance.diagonal()
            evidence = log_bayes_factor(own * coef, information, SLAB_VARIANCE)
            best = np.where(left, evidence, -np.inf).argmax()
            if not evidence[best] + log_odds > 0:
                break
            change = 1 / (1 / own[best] + SLAB_VARIANCE) - own[best]
            gain = covariance[best] * change / (1 + change * covariance[best, best])
            coef -= gain * coef[best]
            covariance -= np.outer(gain, covariance[best])
            own[best] += change
            left[best] = False
    return np.asarray(weak & ~waiting)


def weak_variance(score: Array, information: Array) -> float:
    """Return the variance of normal parameters under which their scores are most likely."""
    evidence = [log_bayes_factor(score, information, own).sum() for own in _VARIANCES_TRIED]
    return float(_VARIANCES_TRIED[np.argmax(evidence)])


def strong_correlations(score: Array, information: Array) -> Array:
    """Mark the correlations that stand out, given a score and information for each.

    The weak ones' variance starts from the median, so that several strong ones cannot hide each
    other by inflating it.
    """
    strong = np.zeros(len(score), dtype=bool)
    excess = (score**2 / _MEDIAN_CHI_SQUARE - information) / information**2
    variance = max(float(np.median(excess)), 0.0)
    for _ in range(_MOST_ROUNDS):
        inflation = 1 + variance * information
        evidence = log_bayes_factor(score / inflation, information / inflation, PAIR_SLAB_VARIANCE)
        previous, strong = strong, evidence + prior_log_odds(strong.sum(), len(strong)) > 0
        if (strong == previous).all():
            break
        variance = weak_variance(score[~strong], information[~strong])
    return strong
