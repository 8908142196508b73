"""The dynamic probit by SciPy's normal distribution and finite differences."""

import numpy as np
from scipy import special, stats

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
    return np.sqrt(np.diag(sandwich(x, y, estimate, joint, cluster)))


def sandwich(x, y, estimate, joint, cluster=None):
    """The covariance from the stacked estimating equations, for two outcomes.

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
    return influence.T @ influence


def shares(panel, half_life):
    """Return Φ⁻¹ of the share known before each period and after the last, one sum at a time."""
    n_periods, n_units, k = panel.shape
    out = np.empty((n_periods + 1, n_units, k))
    for t, j in np.ndindex(n_periods + 1, k):
        presences, periods = np.zeros((2, n_units))
        for unit in range(n_units):
            seen = panel[:t, unit, j][~np.isnan(panel[:t, unit, j])][::-1]
            weight = 0.5 ** (np.arange(len(seen)) / half_life)
            presences[unit], periods[unit] = weight @ seen, weight.sum()
        overall = (presences.sum() + 0.5) / (periods.sum() + 1)
        out[t, :, j] = stats.norm.ppf((presences + overall / 2) / (periods + 0.5))
    return out


PRIOR_MEAN = {"intercept": -0.6, "own[t-1]": 0.6, "smoothed[3]": 0.3, "x0": 0.2, "cross[t-1]": 0.0}
PRIOR_SCALE = {"intercept": 0.4, "own[t-1]": 0.3, "smoothed[3]": 0.12, "x0": 0.3, "cross[t-1]": 0.1}


def community(n_periods, n_units, k, seed, n_factors=2):
    """Draw coefficients from the priors above and loadings, then a panel with a half-life of 3.

    Returns the panel, a covariate that acts one period later, the coefficients in the order of
    the parameter table, and the correlation matrix.
    """
    rng = np.random.default_rng(seed)
    intercept, own, smoothed, slope = (
        rng.normal(PRIOR_MEAN[name], PRIOR_SCALE[name], k) for name in list(PRIOR_MEAN)[:4]
    )
    ar = np.where(np.eye(k, dtype=bool), own, rng.normal(0, PRIOR_SCALE["cross[t-1]"], (k, k)))
    loadings = np.clip(rng.normal(0.1, 0.35, (k, n_factors)), -0.65, 0.65)
    corr = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    errors = rng.normal(size=(n_periods, n_units, k)) @ np.linalg.cholesky(corr).T
    w = rng.normal(size=(n_periods, n_units, 1))
    panel = (intercept + errors > 0).astype(float)
    presences = periods = 0
    for t in range(1, n_periods):
        presences = 0.5 ** (1 / 3) * presences + panel[t - 1]
        periods = 0.5 ** (1 / 3) * periods + 1
        overall = (presences.sum(axis=0) + 0.5) / (n_units * periods + 1)
        share = stats.norm.ppf((presences + overall / 2) / (periods + 0.5))
        index = intercept + panel[t - 1] @ ar.T + smoothed * share + slope * w[t - 1]
        panel[t] = index + errors[t] > 0
    return panel, w, np.column_stack([intercept, ar, smoothed, slope]), corr


def laplace(x, y, mean, scale):
    """Return one equation's mode, covariance and log marginal likelihood under normal priors."""
    sign = 2 * y - 1
    coef = mean.copy()
    for _ in range(30):
        z = sign * (x @ coef)
        slope = np.exp(-z * z / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        hessian = (x.T * slope * (slope + z)) @ x + np.diag(scale**-2)
        step = np.linalg.solve(hessian, x.T @ (sign * slope) - (coef - mean) / scale**2)
        coef += step
        if np.abs(step).max() < 1e-10:
            break
    height = special.log_ndtr(z).sum() - (((coef - mean) / scale) ** 2 / 2 + np.log(scale)).sum()
    return coef, np.linalg.inv(hessian), height - np.linalg.slogdet(hessian)[1] / 2


def _counts(past, half_life):
    """Return the weighted presences and observations of each series. Weights fall during gaps."""
    weight = 0.5 ** (np.arange(len(past))[::-1] / half_life)
    return np.tensordot(weight, np.nan_to_num(past), 1), np.tensordot(weight, ~np.isnan(past), 1)


def _excess(found, expected, count):
    return special.ndtri((found + 0.5) / (count + 1)) - special.ndtri(
        (expected + 0.5) / (count + 1)
    )


def region(past):
    """Return the term for the period after ``past``, as (unit, outcome)."""
    present, observed = (part.sum(axis=0) for part in _counts(past, 20))
    usual = (present + 0.5) / (observed + 1)
    present, observed = (part.sum(axis=0) for part in _counts(past, 0.5))
    term = _excess(present + usual, usual * (observed + 1), observed + 1)
    return np.broadcast_to(term, past.shape[1:])


def richness(past):
    present, observed = _counts(past, 20)
    overall = present.sum(axis=0) / np.maximum(observed.sum(axis=0), 1e-300)
    out = np.empty(present.shape)
    for unit, j in np.ndindex(out.shape):
        others = np.arange(len(overall)) != j
        own = observed[unit, others]
        out[unit, j] = _excess(present[unit, others].sum(), own @ overall[others], own.sum())
    return out


def nearby(past, weights):
    out = np.zeros(past.shape[1:])
    for unit, j in np.ndindex(out.shape):
        for weight in (np.ones(len(weights)), weights[unit]):  # The neighbours have the last word.
            for values in past[..., j]:
                if seen := weight @ ~np.isnan(values):
                    out[unit, j] = weight @ np.nan_to_num(values) / seen
    return out


def outbreak_step(cases, rng):
    """Advance (..., district, 1) cases on a ring of districts by one period."""
    near = (np.roll(cases, 1, axis=-2) + np.roll(cases, -1, axis=-2)) / 2
    return (-2.5 + 2 * cases + 3 * near + rng.normal(size=cases.shape) > 0).astype(float)


def driven(level, seed, effect=0.0, correlation=0.0):
    """Simulate around ``level``, and drop 20 periods. 1 acts on 0, and 2 is correlated with 3."""
    rng = np.random.default_rng(seed)
    panel = np.zeros(level.shape)
    for t in range(1, len(panel)):
        errors = rng.normal(size=panel[t].shape)
        errors[:, 3] = correlation * errors[:, 2] + np.sqrt(1 - correlation**2) * errors[:, 3]
        errors[:, 0] += effect * panel[t - 1, :, 1]
        panel[t] = level[t] + 0.6 * panel[t - 1] + errors > 0
    return panel[20:]
