"""Normal probabilities by brute-force quadrature."""

import mpmath
import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr


def log_bivariate(h, k, r):
    """Integrate φ(x) Φ((k - r x) / s) up to h in arbitrary precision."""
    with mpmath.workdps(25):
        h, k, r = map(mpmath.mpf, (h, k, r))
        s = mpmath.sqrt(1 - r * r)

        def height(x):
            return mpmath.npdf(x) * mpmath.ncdf((k - r * x) / s)

        centres = [h, r * k] + ([k / r] if r else [])
        steps = [0, s * s / 10, s / 3, 2 * s, 8 * s, 3, 9]
        cuts = {c + sign * step for c in centres for step in steps for sign in (-1, 1)}
        cuts = sorted(x for x in cuts if x <= h)
        peak = max(map(height, cuts))
        return float(
            mpmath.log(peak * mpmath.quad(lambda x: height(x) / peak, [-mpmath.inf, *cuts]))
        )


def log_one_factor(index, sign, loading):
    """log P(sign (index + e) > 0) when corr(e_i, e_j) = loading_i loading_j: one integral."""
    spread = np.sqrt(1 - loading**2)

    def log_height(z):
        terms = log_ndtr(sign * (index + np.multiply.outer(z, loading)) / spread) * (sign != 0)
        return terms.sum(axis=-1) - z * z / 2 - np.log(2 * np.pi) / 2

    grid = np.linspace(-60, 60, 120_001)
    heights = log_height(grid)
    support = grid[heights > heights.max() - 45]
    cuts = np.linspace(support[0] - 1e-3, support[-1] + 1e-3, 30)
    area = quad(
        lambda z: np.exp(log_height(z) - heights.max()),
        cuts[0], cuts[-1], points=cuts[1:-1], epsabs=0, epsrel=1e-12, limit=500,
    )[0]  # fmt: skip
    return heights.max() + np.log(area)


def one_factor_correlation(loading):
    return np.outer(loading, loading) + np.diag(1 - loading**2)


def log_factors(index, sign, loadings, n_nodes=81):
    """log P(sign (index + e) > 0) for errors with factors, by the trapezoid rule."""
    n_factors = loadings.shape[1]
    axis = np.linspace(-8, 8, n_nodes)
    grid = np.stack(np.meshgrid(*[axis] * n_factors), axis=-1).reshape(-1, n_factors)
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    terms = log_ndtr(sign * (index + grid @ loadings.T) / spread) * (sign != 0)
    weight = np.exp(-(grid**2).sum(axis=1) / 2)
    return np.log(weight @ np.exp(terms.sum(axis=1)) / weight.sum())
