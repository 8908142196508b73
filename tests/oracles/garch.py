"""The Markov-switching GARCH by a sum over every path of regimes."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass
class Model:
    transition_matrix: np.ndarray
    omega: np.ndarray
    arch_coef: np.ndarray
    garch_coef: np.ndarray
    leverage_coef: np.ndarray | float = 0.0
    intercept: float = 0.0
    ar_coef: tuple = ()
    covariate_coef: tuple | None = None
    df: float | None = None
    initial_variance: float | None = None

    @property
    def stationary(self):
        return np.linalg.matrix_power(self.transition_matrix, 4096)[0]

    @property
    def first_variance(self):
        if self.initial_variance is not None:
            return np.full(len(self.omega), self.initial_variance)
        return self.omega / (1 - self.arch_coef - self.leverage_coef / 2 - self.garch_coef)

    def next_variance(self, h, e):
        return (
            self.omega
            + (self.arch_coef + self.leverage_coef * (e < 0)) * e**2
            + self.garch_coef * h
        )

    def moments(self, y, w=None):
        """Return each period's mean, and its variance in each regime; ``w[t]`` acts on period t."""
        p = len(self.ar_coef)
        mean = np.full(len(y), np.nan)
        variance = np.full((len(y), len(self.omega)), np.nan)
        h = self.first_variance
        for t in range(p if w is None else max(p, 1), len(y)):
            mean[t] = self.intercept + np.dot(self.ar_coef, y[t - p : t][::-1])
            if w is not None:
                mean[t] += np.dot(self.covariate_coef, w[t])
            variance[t] = h
            h = self.next_variance(h, y[t] - mean[t])
        return mean, variance

    def law(self, mean, variance):
        if self.df is None:
            return stats.norm(mean, np.sqrt(variance))
        return stats.t(self.df, mean, np.sqrt(variance * (self.df - 2) / self.df))

    def paths(self, y, w=None):
        """Return every path, its log prior, and its log densities: 0 where y is conditioned on."""
        paths = np.array(list(itertools.product(range(len(self.omega)), repeat=len(y))))
        prior = np.log(self.stationary[paths[:, 0]])
        prior += np.log(self.transition_matrix[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
        mean, variance = self.moments(y, w)
        density = self.law(mean, variance[np.arange(len(y)), paths]).logpdf(y)
        density[:, : max(len(self.ar_coef), 1)] = 0.0
        return paths, prior, density

    def future_shock_variances(self, law, h, horizon):
        """Return the variances of the next shocks, from the first one's regime ``law`` and ``h``.

        Given a path of regimes, the expected variances follow a linear recursion.
        """
        result = np.zeros(horizon)
        for path in itertools.product(range(len(law)), repeat=horizon):
            probability = law[path[0]] * np.prod(self.transition_matrix[path[:-1], path[1:]])
            expected = h
            for t, regime in enumerate(path):
                result[t] += probability * expected[regime]
                reaction = self.arch_coef + self.leverage_coef / 2
                expected = self.omega + reaction * expected[regime] + self.garch_coef * expected
        return result

    def simulate(self, n_periods, n_series, seed):
        """Return (period, series) values, from the first variances and lags of 0."""
        rng = np.random.default_rng(seed)
        p = len(self.ar_coef)
        y = np.zeros((p + n_periods, n_series))
        h = np.tile(self.first_variance, (n_series, 1))
        law = np.tile(self.stationary, (n_series, 1))
        for t in range(p, len(y)):
            regime = (rng.random((n_series, 1)) > law.cumsum(axis=1)[:, :-1]).sum(axis=1)
            if self.df is None:
                noise = rng.normal(size=n_series)
            else:
                noise = rng.standard_t(self.df, n_series) * np.sqrt(1 - 2 / self.df)
            e = noise * np.sqrt(h[np.arange(n_series), regime])
            y[t] = self.intercept + np.dot(self.ar_coef, y[t - p : t][::-1]) + e
            h = self.next_variance(h, e[:, None])
            law = self.transition_matrix[regime]
        return y[p:]
