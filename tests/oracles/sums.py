"""Sums of future values and their tails: closed forms, and plain simulators."""

import numpy as np
from scipy import integrate, stats


def var_sum(intercept, ar, covariance, last, weights, horizon, cumulative):
    """Return the mean and standard deviation of a VAR(1)'s weighted sum, step by step."""
    powers = [np.linalg.matrix_power(ar, step) for step in range(horizon)]
    means, level = [], last
    for _ in range(horizon):
        level = intercept + ar @ level
        means.append(weights @ level)
    loadings = weights @ (np.cumsum(powers, axis=0) if cumulative else np.array(powers))
    variance = np.cumsum(np.einsum("hi,ij,hj->h", loadings, covariance, loadings))
    return np.cumsum(means) if cumulative else np.array(means), np.sqrt(variance)


def unit_t(df):
    return stats.t(df, scale=np.sqrt((df - 2) / df))


def t_shortfall(df, level):
    """The mean of a unit-variance t below its quantile."""
    q = stats.t.ppf(level, df)
    return -stats.t.pdf(q, df) * (df + q * q) / ((df - 1) * level) * np.sqrt((df - 2) / df)


def two_day_garch(x, h, omega, arch, garch, df):
    """Return P(S <= x) and E[S; S <= x] for the sum S of two shocks, the first of variance h."""
    law = unit_t(df)

    def parts(z):
        first = np.sqrt(h) * z
        scale = np.sqrt(omega + arch * first**2 + garch * h)
        below = law.cdf((x - first) / scale)
        tail = t_shortfall(df, np.clip(below, 1e-300, 1 - 1e-16)) * below
        return law.pdf(z) * np.array([below, first * below + scale * tail])

    return integrate.quad_vec(parts, -np.inf, np.inf, epsabs=1e-7)[0]


def tail_mean(draws, level):
    """Average the worst share of the draws on axis 0; the draw at its edge counts in part."""
    ordered = np.sort(draws, axis=0) if level <= 0.5 else -np.sort(-draws, axis=0)
    size = min(level, 1 - level) * len(draws)
    return np.tensordot(np.clip(size - np.arange(len(draws)), 0, 1), ordered, 1) / size


def probit_paths(intercept, ar, correlation, last, horizon, n_paths, rng):
    """Return (path, step, unit, outcome)."""
    now, paths = np.broadcast_to(last, (n_paths, *last.shape)), []
    for _ in range(horizon):
        errors = rng.multivariate_normal(0 * intercept, correlation, now.shape[:-1])
        now = (intercept + now @ ar.T + errors > 0).astype(float)
        paths.append(now)
    return np.stack(paths, axis=1)


def tobit_paths(intercept, own, reciprocal, last, horizon, n_paths, rng):
    """Return (path, step, sender, receiver) of a network with unit scales."""
    now, paths = np.broadcast_to(last, (n_paths, *last.shape)), []
    for _ in range(horizon):
        index = intercept + own * now + reciprocal * now.swapaxes(1, 2)
        now = np.maximum(index + rng.normal(size=now.shape), 0) * (1 - np.eye(len(last)))
        paths.append(now)
    return np.stack(paths, axis=1)


def joint_t(rng, size, correlation, df):
    """Draw unit-variance errors with a common scale, so that their extremes come together."""
    normal = rng.multivariate_normal(np.zeros(len(correlation)), correlation, size)
    return normal * np.sqrt((df - 2) / rng.chisquare(df, (size, 1)))


def crashing_together(rng, size, n_series, strength):
    """Draw standard normal errors with Clayton's copula: they fall together and rise apart."""
    frailty = rng.gamma(1 / strength, size=(size, 1))
    return stats.norm.ppf((1 + rng.exponential(size=(size, n_series)) / frailty) ** (-1 / strength))
