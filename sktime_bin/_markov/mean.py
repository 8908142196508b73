"""The conditional mean of every model: a regression on a constant, lags and covariates.

Every outcome has the same regressors: 1, all the outcomes at each lag, then the covariates.
Coefficients are laid out as ``(..., regime, outcome, regressor)``.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .parameters import Parameter, TableRow, Vector, regime_rows

_UNIT_ROOT = 1e-6  # An autoregression this close to one has no long-run mean.
_LARGEST_COMPANION = 256  # Rows. The eigenvalues of a larger matrix would take longer than a fit.
_RESPONSE_SPANS = 20  # A response is followed for this many times the longest lag.


class Switching(NamedTuple):
    """Which of the mean's coefficients differ between regimes."""

    level: bool
    ar: bool
    covariates: bool


@dataclass(frozen=True)
class LinearMean:
    """The regressors of the mean, and where their coefficients lie: first in the vector."""

    regimes: tuple[int, ...]  # (M,) if the attributes have an axis of regimes, else ().
    outcomes: tuple[int, ...]  # (k,) if they have an axis of outcomes, else ().
    lags: tuple[int, ...]
    n_covariates: int
    switching: Switching
    mean_form: bool  # Whether the lags are deviations from the means of their periods.
    fit_intercept: bool

    @property
    def n_outcomes(self) -> int:
        return max(self.outcomes, default=1)

    @functools.cached_property
    def max_lag(self) -> int:
        return max(self.lags, default=0)

    @functools.cached_property
    def lagged(self) -> slice:
        """The place of the lagged outcomes among the regressors."""
        return slice(1, 1 + len(self.lags) * self.n_outcomes)

    @functools.cached_property
    def switches(self) -> Array:
        """For each regressor, whether its coefficients differ between regimes."""
        return np.repeat(self.switching, [1, self.lagged.stop - 1, self.n_covariates])

    @functools.cached_property
    def slopes_switch(self) -> bool:
        return bool(self.switches[1:].any())

    @property
    def has_lagged_regimes(self) -> bool:
        """Whether a residual depends on the regimes at its lags."""
        covariates_switch = self.switching.covariates and self.n_covariates > 0
        return self.mean_form and (self.switching.level or covariates_switch)

    @property
    def regime_memory(self) -> int:
        """How many past regimes a residual depends on."""
        return self.max_lag if self.has_lagged_regimes else 0

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        k = self.outcomes
        declared = (
            Parameter("intercept", "intercept_", k, fixed=None if self.fit_intercept else 0.0),
            Parameter("ar", "ar_coef_", (len(self.lags), *k, *k)),
            Parameter("covariate", "covariate_coef_", (*k, self.n_covariates)),
        )
        return tuple(
            parameter._replace(
                shape=self.regimes + parameter.shape,
                by_regime=bool(self.regimes),
                switches=switches,
            )
            for parameter, switches in zip(declared, self.switching, strict=True)
        )

    @functools.cached_property
    def positions(self) -> Array:
        """Where the coefficients lie in the vector."""
        m = max(self.regimes, default=1)
        k = self.n_outcomes
        intercept, ar, covariate = Vector(self.parameters).positions.values()
        by_lag = ar.reshape(m, len(self.lags), k, k).swapaxes(0, 1)
        parts = [intercept.reshape(m, k, 1), *by_lag, covariate.reshape(m, k, self.n_covariates)]
        return np.concatenate(parts, axis=-1)

    def columns(self, kept: Array) -> Array:
        """Number the coefficients of one equation, as (regime, regressor); -1 if not ``kept``.

        A regressor that switches takes a number for each regime, and any other one for all.
        """
        m = len(self.positions)
        counts = np.where(self.switches, m, 1) * kept
        numbers = np.cumsum(counts) - counts + np.arange(m)[:, None] * self.switches
        return np.where(kept, numbers, -1)

    def design(self, values: Array) -> Array:
        """Return (regressor, period) from rows of outcomes and covariates. Early lags are 0."""
        k = self.n_outcomes
        x = np.zeros((len(self.switches), values.shape[1]))
        x[0] = self.fit_intercept
        for first, lag in zip(range(1, self.lagged.stop, k), self.lags, strict=True):
            x[first : first + k, lag:] = values[:k, :-lag]
        x[self.lagged.stop :] = values[k:]
        return x

    def by_regressor(self, by_series: Array, constant: float) -> Array:
        """Expand a value for each outcome and covariate to one for each regressor.

        Every lag of an outcome gets that outcome's value, and the intercept gets ``constant``.
        """
        k = self.n_outcomes
        return np.concatenate([[constant], *[by_series[:k]] * len(self.lags), by_series[k:]])

    def offsets(self, centre: Array) -> Array:
        """Return how far each regressor falls when ``centre`` is subtracted from the series.

        In the mean form the lags are deviations from their means, and so stay as they are.
        """
        offsets = self.by_regressor(centre, 0.0)
        if self.mean_form:
            offsets[self.lagged] = 0.0
        return offsets

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> Iterator[TableRow]:
        sources = outcomes if self.outcomes else ["ar"]
        lagged = [f"{name}.L{lag}" for lag in self.lags for name in sources]
        labels = ["intercept", *lagged, *covariates]
        first = 0 if self.fit_intercept else 1
        for i in range(self.n_outcomes):
            for j in range(first, len(labels)):
                row = TableRow(labels[j], 0, i)
                yield from regime_rows(row, self.positions[:, i, j], self.switches[j])

    def long_run_mean(self, coef: Array, stationary: Array) -> Array:
        """Return (I - Σ ar)⁻¹ level, with coefficients averaged over the ``stationary`` regimes.

        In the mean form it is the level itself. With a unit root there is none, and 0 is returned.
        """
        k = self.n_outcomes
        coef = (stationary[..., None, None] * coef).sum(axis=-3)
        ar = coef[..., self.lagged].reshape(*coef.shape[:-1], len(self.lags), k).sum(axis=-2)
        if self.mean_form:
            ar = np.zeros_like(ar)
        has_mean = np.linalg.eigvals(ar).real.max(axis=-1, keepdims=True) < 1 - _UNIT_ROOT
        polynomial = np.eye(k) - ar * has_mean[..., None]
        return np.asarray(np.linalg.solve(polynomial, coef[..., :1])[..., 0] * has_mean)

    def by_lagged_value(self, coef: Array) -> Array:
        """Return the coefficients of every lag up to the longest, with 0 for those not listed."""
        leading_shape, k = coef.shape[:-1], self.n_outcomes
        ar = np.zeros((*leading_shape, self.max_lag, k))
        listed = np.array(self.lags, dtype=int) - 1
        ar[..., listed, :] = coef[..., self.lagged].reshape(*leading_shape, len(listed), k)
        return ar.reshape(*leading_shape, self.max_lag * k)

    def regime_radii(self, coef: Array) -> Array:
        """Return the spectral radius of each regime's companion matrix, for rows of coefficients.

        It is the factor by which a shock's effect grows in each period while that regime lasts.
        """
        if self.n_outcomes == 1 and self.max_lag > _LARGEST_COMPANION:
            return _response_growth(np.array(self.lags), coef[:, 0, self.lagged])
        return _radius(self.companions(coef))

    def spectral_radii(self, coef: Array, transition: Array) -> Array:
        """Return the growth factor of a shock's expected effect, for rows of whole models.

        It is the spectral radius of the recursion of E[lags · 1{S_t = j}], whose block (j, i) is
        P[i, j] companion[j]. Where that matrix is too large for an AR, the largest of P[j, j]
        radius[j] stands in.
        """
        n, m = coef.shape[:2]
        if (coef[..., self.lagged] == coef[:, :1, :, self.lagged]).all():
            return self.regime_radii(coef[:, 0])
        by_regime = coef.reshape(n * m, *coef.shape[2:])
        if not self.outcomes and m * self.max_lag > _LARGEST_COMPANION:
            stay = transition.diagonal(axis1=1, axis2=2)
            return np.asarray((stay * self.regime_radii(by_regime).reshape(n, m)).max(axis=1))
        companions = self.companions(by_regime)
        size = companions.shape[1]
        blocks = np.einsum("nij,njab->njaib", transition, companions.reshape(n, m, size, size))
        return _radius(blocks.reshape(n, m * size, m * size))

    def companions(self, coef: Array) -> Array:
        """Return the matrix that moves the lagged values on by a period, for each row."""
        k = self.n_outcomes
        size = k * max(self.max_lag, 1)
        companions = np.tile(np.eye(size, k=-k), (len(coef), 1, 1))
        companions[:, :k, : k * self.max_lag] = self.by_lagged_value(coef)
        return companions


def tied_products(columns: Array, products: Array) -> Array:
    """Return X'X for the stacked regimes, from each regime's (..., regime, regressor, regressor).

    ``columns`` is ``LinearMean.columns``: regimes that share a coefficient add up in its column.
    """
    size = columns.max() + 1
    # Dropped regressors have the number -1, and so land in an extra row and column.
    result = np.zeros((*products.shape[:-3], size + 1, size + 1))
    for regime, numbers in enumerate(columns):
        result[..., numbers[:, None], numbers] += products[..., regime % products.shape[-3], :, :]
    return result[..., :size, :size]


def _radius(matrices: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=-1))


def _response_growth(lags: Array, ar: Array) -> Array:
    """Estimate the spectral radius from the growth of the impulse response.

    With a few very long lags this is far cheaper than the companion matrix's eigenvalues.
    """
    max_lag = lags.max()
    n_periods = _RESPONSE_SPANS * max_lag
    response = np.zeros((max_lag + n_periods, len(ar)))
    response[max_lag - 1] = 1.0
    with np.errstate(all="ignore"):
        for t in range(max_lag, len(response)):
            response[t] = (response[t - lags] * ar.T).sum(axis=0)
        half = n_periods // 2
        earlier, later = (
            np.abs(response[end - max_lag : end]).max(axis=0)
            for end in (len(response) - half, len(response))
        )
        growth = np.nan_to_num(later / earlier, nan=np.inf, posinf=np.inf)
    return np.where(later == 0, 0.0, growth) ** (1 / half)
