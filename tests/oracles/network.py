"""The censored network model by loops and exhaustive search."""

import itertools

import numpy as np


def triangles(weights):
    n = weights.shape[-1]
    out = np.zeros(weights.shape)
    for i, j in itertools.permutations(range(n), 2):
        paths = [
            np.sqrt(weights[..., i, k] * weights[..., k, j]) for k in range(n) if k not in (i, j)
        ]
        out[..., i, j] = np.nanmean(paths, axis=0)
    return out


def over_other_edges(weights, reduce, window=1, keep=lambda i, j, k, m: True, directed=True):
    n, out = weights.shape[-1], np.full(weights.shape, np.nan)
    edges = list(itertools.permutations(range(n), 2))
    for t, (i, j) in itertools.product(range(window - 1, len(weights)), edges):
        own = [(i, j)] if directed else [(i, j), (j, i)]
        others = [(k, m) for k, m in edges if (k, m) not in own and keep(i, j, k, m)]
        out[t, i, j] = reduce(
            [weights[t - back, k, m] for k, m in others for back in range(window)]
        )
    return out


def quantile_loss(y, index, quantile):
    """Twice the check loss of the censored fit, summed over the last axis."""
    residual = y - np.maximum(index, 0)
    return 2 * (residual * (quantile - (residual < 0))).sum(axis=-1)


def exhaustive_loss(x, y, quantile=0.5, bound=None):
    """Return the least loss over every vertex. ``x`` has the constant as its first column."""
    rows, targets = list(x), list(y)
    limits = np.inf if bound is None else bound * y.std() / x[:, 1:].std(axis=0)
    for j in range(1, 0 if bound is None else x.shape[1]):
        rows += [np.eye(x.shape[1])[j]] * 2
        targets += [limits[j - 1], -limits[j - 1]]
    subsets = np.array(list(itertools.combinations(range(len(rows)), x.shape[1])))
    systems, sides = np.array(rows)[subsets], np.array(targets)[subsets]
    regular = np.abs(np.linalg.det(systems)) > 1e-9
    beta = np.linalg.solve(systems[regular], sides[regular][..., None])[..., 0]
    beta = beta[(np.abs(beta[:, 1:]) <= limits * (1 + 1e-9)).all(axis=1)]
    return min(quantile_loss(y, beta @ x.T, quantile).min(), quantile_loss(y, 0 * y, quantile))


def simulate(errors, intercept, own, peer=0.0):
    """Run the recursion on errors of shape (time, ...); triangles need a square network."""
    out = np.zeros(errors.shape)
    for t in range(1, len(errors)):
        index = intercept + own * out[t - 1]
        if peer:
            roots = np.sqrt(out[t - 1])
            index = index + peer * roots @ roots / (len(roots) - 2)
        out[t] = np.maximum(index + errors[t], 0)
        if peer:
            np.fill_diagonal(out[t], 0)
    return out
