"""The Markov-switching model by a sum over every path of regimes."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats


@dataclass
class Model:
    transition_matrix: np.ndarray
    intercept: np.ndarray
    ar_coef: np.ndarray
    scale: np.ndarray
    form: str = "mean"
    lags: list | None = None
    covariate_coef: np.ndarray | None = None
    arch_coef: np.ndarray | None = None
    leverage_coef: float | None = None
    df: float | None = None
    transition_coef: np.ndarray | None = None
    initial: object = "stationary"

    def transition(self, drivers):
        if self.transition_coef is None:
            return self.transition_matrix
        odds = self.transition_matrix * np.exp(self.transition_coef @ drivers)
        return odds / odds.sum(axis=1, keepdims=True)

    def paths(self, y, w=None, drivers=None):
        """Return every path, its log prior, and each period's mean, deviation and log density.

        ``w[t]`` and ``drivers[t]`` act on period t. What cannot be computed is NaN.
        """
        m, n = len(self.intercept), len(y)
        paths = np.array(list(itertools.product(range(m), repeat=n)))
        moves = [self.transition(None if drivers is None else drivers[max(t, 1)]) for t in range(n)]
        law = (
            np.linalg.matrix_power(moves[0], 4096)[0]
            if isinstance(self.initial, str)
            else self.initial
        )
        law = np.eye(m)[law] if isinstance(law, int) else np.asarray(law)
        with np.errstate(divide="ignore"):
            prior = np.log(law[paths[:, 0]])
        for t in range(1, n):
            prior += np.log(moves[t][paths[:, t - 1], paths[:, t]])

        def shifted(table, lag):
            return np.hstack([np.full((len(paths), lag), np.nan), table[:, : n - lag]])

        base = self.intercept[paths]
        if self.covariate_coef is not None:
            base = base + (self.covariate_coef[paths] * w).sum(axis=-1)
        source = y - base if self.form == "mean" else y + 0 * paths
        mean = base.copy()
        for position, lag in enumerate(self.lags or range(1, self.ar_coef.shape[1] + 1)):
            mean += self.ar_coef[paths, position] * shifted(source, lag)
        z, variance = (y - mean) / self.scale[paths], np.ones(paths.shape)
        for ago, weight in enumerate([] if self.arch_coef is None else self.arch_coef, start=1):
            before = shifted(z, ago)
            variance += (weight + (ago == 1) * (self.leverage_coef or 0) * (before < 0)) * before**2
        deviation = self.scale[paths] * np.sqrt(variance)
        density = self.law(mean, deviation).logpdf(y)
        if drivers is not None:
            density[:, np.isnan(drivers).any(axis=1)] = np.nan
        return paths, prior, mean, deviation, density

    def law(self, mean, deviation):
        if self.df is None:
            return stats.norm(mean, deviation)
        return stats.t(self.df, mean, deviation * np.sqrt((self.df - 2) / self.df))


def posterior(prior, density, n_seen):
    """Return each path's probability given the first ``n_seen`` periods."""
    log_weight = prior + np.nansum(density[:, :n_seen], axis=1)
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def through_gaps(model, y):
    """Integrate missing values out of a normal model, whose first lags are observed.

    Given a path of regimes, the values after those are jointly normal. Returns the paths, their log
    priors, and each period's mean, variance and log density given the observed values before it.
    """
    paths, prior, *_ = model.paths(np.zeros(len(y)))
    n = len(y)
    p = model.ar_coef.shape[1]
    mean, variance = np.full((2, *paths.shape), np.nan)
    for row, path in enumerate(paths):
        level = model.intercept[path]
        offset = level if model.form == "mean" else np.zeros(n)
        # The model is  operator @ (y - offset) = constant + scale * noise.
        operator = np.eye(n)
        for t in range(p, n):
            operator[t, t - p : t] = -model.ar_coef[path[t], ::-1]
        constant = np.r_[(y - offset)[:p], (level - offset)[p:]]
        inverse = np.linalg.inv(operator)
        centre = offset + inverse @ constant
        loading = inverse[:, p:] * model.scale[path[p:]]
        covariance = loading @ loading.T
        for t in range(p, n):
            seen = p + np.flatnonzero(~np.isnan(y[p:t]))
            gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, t])
            mean[row, t] = centre[t] + gain @ (y - centre)[seen]
            variance[row, t] = covariance[t, t] - gain @ covariance[seen, t]
    return paths, prior, mean, variance, stats.norm.logpdf(y, mean, np.sqrt(variance))


def simulate_two_levels(
    n_periods, n_series, seed, *, levels=(0, 3), scales=(1, 1), ar=0.6, stay=0.9
):
    """Draw from a first-order model in the mean form, after 100 periods of burn-in."""
    rng = np.random.default_rng(seed)
    shape = n_periods + 100, n_series
    regime = (rng.integers(2, size=n_series) + np.cumsum(rng.random(shape) > stay, axis=0)) % 2
    u = signal.lfilter([1], [1, -ar], np.take(scales, regime) * rng.normal(size=shape), axis=0)
    return (np.take(levels, regime) + u)[100:]


def simulate_hamilton(n_periods, n_series, seed):
    """Draw from Hamilton's fit to GNP, after 100 periods of burn-in."""
    rng = np.random.default_rng(seed)
    regime, lagged, out = np.ones(n_series, dtype=int), np.zeros((4, n_series)), []
    for _ in range(n_periods + 100):
        stays = rng.random(n_series) < np.array([0.754673, 0.904085])[regime]
        regime = np.where(stays, regime, 1 - regime)
        u = np.array([0.013486, -0.057521, -0.246983, -0.212923]) @ lagged + 0.769 * rng.normal(
            size=n_series
        )
        lagged = np.vstack([u, lagged[:3]])
        out.append(u + np.array([-0.358811, 1.163516])[regime])
    return np.array(out[100:])
