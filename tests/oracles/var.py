"""A switching VAR by brute force: given a path of regimes, all the values are jointly normal."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp


class Values(NamedTuple):
    """The arguments of ``from_params``, at their full shapes, and the lags."""

    transition_matrix: np.ndarray
    intercept: np.ndarray
    ar_coef: np.ndarray
    covariate_coef: np.ndarray
    covariance: np.ndarray
    lags: list


def random_values(m, k, lags, d=0, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(m, k, k)) / 2
    return Values(
        rng.dirichlet(np.full(m, 3.0), m),
        rng.normal(size=(m, k)),
        rng.normal(size=(m, len(lags), k, k)) * 0.4 / np.sqrt(k * max(len(lags), 1)),
        rng.normal(size=(m, k, d)),
        root @ root.transpose(0, 2, 1) + 0.4 * np.eye(k),
        list(lags),
    )


def stationary(transition):
    return np.linalg.matrix_power(transition, 2**12)[0]


def paths(values, n):
    """Yield each path of ``n`` regimes from the stationary law, with its probability."""
    transition = values.transition_matrix
    law = stationary(transition)
    for path in itertools.product(range(len(transition)), repeat=n):
        yield path, law[path[0]] * np.prod(transition[path[:-1], path[1:]])


def joint_normal(values, path, opening, w):
    """Return the mean and covariance of the periods after ``opening``, stacked in one vector."""
    n, k = len(path), values.intercept.shape[1]
    system = np.eye(n * k).reshape(n, k, n, k)
    noise = np.zeros((n, k, n, k))
    constant = np.zeros((n, k))
    for t, regime in enumerate(path):
        constant[t] = values.intercept[regime] + values.covariate_coef[regime] @ w[t]
        noise[t, :, t] = values.covariance[regime]
        for lag, matrix in zip(values.lags, values.ar_coef[regime], strict=True):
            if lag <= t:
                system[t, :, t - lag] = -matrix
            else:
                constant[t] += matrix @ opening[t - lag]
    inverse = np.linalg.inv(system.reshape(n * k, -1))
    return inverse @ constant.ravel(), inverse @ noise.reshape(n * k, -1) @ inverse.T


class Posterior(NamedTuple):
    log_likelihood: float
    smoothed: np.ndarray  # (period, regime)
    best_path: tuple
    mean: np.ndarray  # (period, outcome), of missing values too
    variance: np.ndarray


def posterior(values, y, w=None):
    """Condition on the first ``max(lags)`` periods of ``y``, and describe the rest."""
    depth = max(values.lags, default=0)
    w = np.zeros((len(y), 0)) if w is None else w
    flat = y[depth:].ravel()
    seen = ~np.isnan(flat)
    found = []
    for path, probability in paths(values, len(y) - depth):
        mean, covariance = joint_normal(values, path, y[:depth], w[depth:])
        error = (flat - mean)[seen]
        known = covariance[seen][:, seen]
        square = error @ np.linalg.solve(known, error)
        density = -0.5 * (np.linalg.slogdet(2 * np.pi * known)[1] + square)
        gain = np.linalg.solve(known, covariance[seen]).T
        variance = np.diag(covariance - gain @ covariance[seen])
        found.append((path, np.log(probability) + density, mean + gain @ error, variance))
    regimes, joint, means, variances = map(np.array, zip(*found, strict=True))
    total = logsumexp(joint)
    weight = np.exp(joint - total)
    mean = weight @ means
    variance = weight @ (variances + (means - mean) ** 2)
    smoothed = np.tensordot(weight, np.eye(len(values.intercept))[regimes], 1)
    shape = y[depth:].shape
    best = tuple(regimes[joint.argmax()])
    return Posterior(total, smoothed, best, mean.reshape(shape), variance.reshape(shape))


def impulse_response(values, horizon, orthogonal, first_regime=None):
    """Average the responses along every path of regimes."""
    k = values.intercept.shape[1]
    total = np.zeros((horizon + 1, k, k))
    mass = 0.0
    for path, probability in paths(values, horizon + 1):
        if first_regime not in (None, path[0]):
            continue
        response = np.zeros_like(total)
        response[0] = np.linalg.cholesky(values.covariance[path[0]]) if orthogonal else np.eye(k)
        for step in range(1, horizon + 1):
            for lag, matrix in zip(values.lags, values.ar_coef[path[step]], strict=True):
                if lag <= step:
                    response[step] += matrix @ response[step - lag]
        total += probability * response
        mass += probability
    return total / mass
