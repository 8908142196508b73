"""Normal scores whose sample mean and covariance are those of the distribution."""

import math

import numpy as np

from .._support.typing import Array


def balanced(scores: Array) -> Array:
    """Turn (pair, group, member) scores into twice as many draws, in opposite pairs.

    Each group's sample covariance becomes I. With more members than pairs that is impossible, and
    it gets only the trace of I.
    The scores move as little as they can, so groups stay as dependent on each other as they were.
    """
    n_pairs, n_groups, n_members = scores.shape
    left, _, right = np.linalg.svd(scores.swapaxes(0, 1), full_matrices=False)
    half = (left @ right).swapaxes(0, 1) * math.sqrt(max(n_pairs, n_members))
    return np.stack([half, -half], axis=1).reshape(2 * n_pairs, n_groups, n_members)


def square_roots(covariance: Array) -> Array:
    """Return R with R R' = covariance, for matrices that may be singular, in any units."""
    error = np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0.0))[..., None]
    unit = np.where(error > 0, error, 1.0)
    values, vectors = np.linalg.eigh(covariance / unit / unit.mT)
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.asarray(error * scaled @ vectors.mT)
