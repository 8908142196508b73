"""The dynamic probit by SciPy's normal distribution and finite differences."""

import numpy as np
from scipy import stats

INTERCEPT, SLOPE = np.array([0.2, 0.4]), np.array([[-0.4], [0.6]])
AR, CORRELATION = np.array([[0.3, -0.5], [0.2, 0.7]]), np.array([[1, -0.2], [-0.2, 1]])


def simulate(n_periods, n_units, seed, intercept=INTERCEPT, ar=AR, slope=SLOPE, corr=CORRELATION):
    """Return a panel and a covariate that acts one period later; by default the paper's model."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=(n_periods, n_units, 1))
    errors = rng.normal(size=(n_periods, n_units, len(corr))) @ np.linalg.cholesky(corr).T
    panel = (errors > 0).astype(float)
    for t in range(1, n_periods):
        panel[t] = intercept + panel[t - 1] @ ar.T + w[t - 1] @ slope.T + errors[t] > 0
    return panel, w


def log_pair(index, y, r):
    sign, out = 2 * y - 1, np.empty(len(y))
    for product in (-1, 1):
        rows = sign.prod(axis=1) == product
        cov = [[1, product * r], [product * r, 1]]
        out[rows] = np.log(stats.multivariate_normal(cov=cov).cdf((sign * index)[rows]))
    return out


def derivative(function, point, step=1e-4):
    """Differentiate along a new last axis."""
    moves = step * np.eye(len(point))
    return np.stack(
        [(function(point + m) - function(point - m)) / (2 * step) for m in moves], axis=-1
    )


def sandwich_errors(x, y, estimate, joint, cluster=None):
    """Standard errors of the stacked estimating equations, for two outcomes.

    ``estimate`` is the coefficients of each equation in turn, then the correlation.
    """

    def index(theta):
        return x @ theta[:-1].reshape(2, -1).T

    def equations(theta):
        scores = derivative(lambda t: log_pair(index(t), y, t[-1]), theta)
        if not joint:
            marginal = derivative(lambda t: stats.norm.logcdf((2 * y - 1) * index(t)).sum(1), theta)
            scores[:, :-1] = marginal[:, :-1]
        return scores

    influence = (
        equations(estimate) @ np.linalg.inv(derivative(lambda t: equations(t).sum(0), estimate)).T
    )
    if cluster is not None:
        groups = np.unique(cluster)
        influence = np.array([influence[cluster == g].sum(0) for g in groups])
        influence *= np.sqrt(len(groups) / (len(groups) - 1))
    return np.sqrt((influence**2).sum(axis=0))
