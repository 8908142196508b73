"""The censored network model by loops and exhaustive search."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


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


def weighted_mean(past, half_life, season=1):
    """Average the observed periods a whole number of seasons before the one after ``past``."""
    back = np.arange(season, len(past) + 1, season)
    values = past[len(past) - back]
    weight = 0.5 ** (back / half_life).reshape(-1, *[1] * (past.ndim - 1)) * ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.nansum(weight * values, axis=0) / weight.sum(axis=0)


def activity(past, half_life, group):
    """The usual level times the last total over the usual one, of the edges in ``group``."""
    usual = weighted_mean(past, half_life)
    edges = list(itertools.permutations(range(past.shape[-1]), 2))
    out = np.zeros(usual.shape)
    for edge in edges:
        seen = [o for o in edges if group(*edge, *o) and not np.isnan(past[-1][o])]
        usual_total = sum(usual[o] for o in seen)
        if usual_total:
            out[edge] = usual[edge] * sum(past[-1][o] for o in seen) / usual_total
    return out


def stacked_rows(weights):
    """Return the regressors (constant, lag, triangles), targets, edge and period of every row."""
    edges = ~np.eye(weights.shape[-1], dtype=bool)
    y = weights[1:, edges].T
    columns = [np.ones(y.shape), weights[:-1, edges].T, triangles(weights)[:-1, edges].T]
    edge, period = np.indices(y.shape)
    return np.stack(columns, axis=-1).reshape(-1, 3), y.ravel(), edge.ravel(), period.ravel()


def simulate_between(errors, intercept, own, lower=0.0, upper=np.inf):
    out = np.full(errors.shape, lower, dtype=float)
    for t in range(1, len(errors)):
        out[t] = np.clip(intercept + own * out[t - 1] + errors[t], lower, upper)
    return out


def sparse_tobit(rng, n_periods, n_nodes, intercept, own):
    """A stationary Tobit network with unit scales; a low intercept makes it mostly zero."""
    errors = rng.normal(size=(n_periods + 30, n_nodes, n_nodes))
    return simulate(errors, intercept, own)[30:] * (1 - np.eye(n_nodes))


def multiplicative(rng, n_periods, n_nodes):
    """Edges whose sizes differ a hundredfold, with persistent links and log-normal weights."""
    size = rng.normal(2, 1.2, (n_nodes, n_nodes))
    out = np.zeros((n_periods + 20, n_nodes, n_nodes))
    drift = np.zeros(size.shape)
    for t in range(1, len(out)):
        drift = 0.7 * drift + 0.4 * rng.standard_t(6, size.shape)
        linked = rng.logistic(size=size.shape) < size - 3 + 2 * (out[t - 1] > 0)
        out[t] = linked * np.exp(size + drift)
    return out[20:] * (1 - np.eye(n_nodes))


def remembered(past, half_life):
    """One edge's discounted periods, links, mean weight and mean absolute change."""
    periods = [t for t in range(len(past)) if not np.isnan(past[t])]
    weight = 0.5 ** ((len(past) - 1 - np.array(periods)) / half_life)
    seen = past[periods]
    change = np.average(np.abs(np.diff(seen)), weights=weight[1:])
    return weight.sum(), weight @ (seen > 0), np.average(seen, weights=weight), change


def weighted_lad(x, y, weight):
    """Return the least weighted sum of absolute errors and its minimiser, by a linear program."""
    n, k = x.shape
    equations = sparse.hstack([x, sparse.eye(n), -sparse.eye(n)])
    cost = np.concatenate([np.zeros(k), weight, weight])
    found = linprog(cost, A_eq=equations, b_eq=y, bounds=[(None, None)] * k + [(0, None)] * 2 * n)
    return found.fun, found.x[:k]
