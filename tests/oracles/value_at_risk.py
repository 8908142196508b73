"""Kupiec's and Christoffersen's likelihood ratios, from sums of Bernoulli log probabilities."""

from itertools import pairwise

import numpy as np
from scipy.stats import bernoulli


def likelihood_ratios(hits, probability):
    """Return the ratios for the rate and for independence, of one sequence of 0 and 1."""

    def at_own_rate(sample):
        return bernoulli.logpmf(sample, np.mean(sample)).sum() if len(sample) else 0.0

    rate = 2 * (at_own_rate(hits) - bernoulli.logpmf(hits, probability).sum())
    after = [[now for before, now in pairwise(hits) if before == state] for state in (0, 1)]
    independence = 2 * (at_own_rate(after[0]) + at_own_rate(after[1]) - at_own_rate(hits[1:]))
    return rate, independence
