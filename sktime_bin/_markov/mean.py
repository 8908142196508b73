"""The conditional mean of every model: a regression on a constant, lags and covariates.

Every outcome has the same regressors: 1, all the outcomes at each lag, then the covariates.
Coefficients are laid out as ``(..., regime, outcome, regressor)``.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._support.typing import Array
from .parameters import Parameter, TableRow, Vector, regime_rows

_UNIT_ROOT = 1e-6  # An autoregression this close to one has no long-run mean.
_LARGEST_COMPANION = 256  # Rows. The eigenvalues of a larger matrix would take longer than a fit.
_RESPONSE_SPANS = 20  # A response is followed for this many times the longest lag.


@dataclass(frozen=True)
class LinearMean:
    """Its parameters lead the vector."""

    regimes: tuple[int, ...]  # The attributes' axis of regimes, if they have one,
    outcomes: tuple[int, ...]  # and that of outcomes.
    lags: tuple[int, ...]
    n_covariates: int
    switching: tuple[bool, bool, bool]  # Of the intercept, the lags and the covariates.
    mean_form: bool  # Whether the lags are deviations from their own periods' means.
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
        level, _, covariates = self.switching
        return self.mean_form and (level or (covariates and self.n_covariates > 0))

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        k = self.outcomes
        declared = (
            Parameter("intercept", "intercept_", k, fixed=None if self.fit_intercept else 0.0),
            Parameter("ar", "ar_coef_", (len(self.lags), *k, *k)),
            Parameter("covariate", "covariate_coef_", (*k, self.n_covariates)),
        )
        return tuple(
            own._replace(
                shape=self.regimes + own.shape, by_regime=bool(self.regimes), switches=flag
            )
            for own, flag in zip(declared, self.switching, strict=True)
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
        """Number the distinct (regime, regressor) columns of coefficients; -1 if not ``kept``."""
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
        """Repeat what is given for the outcomes and the covariates, for each regressor."""
        k = self.n_outcomes
        return np.concatenate([[constant], *[by_series[:k]] * len(self.lags), by_series[k:]])

    def offsets(self, centre: Array) -> Array:
        """Return what each regressor loses when the outcomes and covariates lose ``centre``."""
        offsets = self.by_regressor(centre, 0.0)
        if self.mean_form:
            offsets[self.lagged] = 0.0
        return offsets

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> Iterator[TableRow]:
        sources = outcomes if self.outcomes else ["ar"]
        lagged = [f"{name}.L{lag}" for lag in self.lags for name in sources]
        labels = ["intercept", *lagged, *covariates]
        for i in range(self.n_outcomes):
            for j in range(not self.fit_intercept, len(labels)):
                row = TableRow(labels[j], 0, i)
                yield from regime_rows(row, self.positions[:, i, j], self.switches[j])

    def long_run_mean(self, coef: Array, stationary: Array) -> Array:
        """Return the outcomes' mean, given the regimes' probabilities; 0 if they have none."""
        k = self.n_outcomes
        coef = (stationary[..., None, None] * coef).sum(axis=-3)
        ar = coef[..., self.lagged].reshape(*coef.shape[:-1], len(self.lags), k).sum(axis=-2)
        ar *= not self.mean_form
        settles = np.linalg.eigvals(ar).real.max(axis=-1, keepdims=True) < 1 - _UNIT_ROOT
        gap = np.eye(k) - ar * settles[..., None]
        return np.asarray(np.linalg.solve(gap, coef[..., :1])[..., 0] * settles)

    def by_lagged_value(self, coef: Array) -> Array:
        """Return the coefficients of every lag up to the longest, with 0 for those not listed."""
        lead, k = coef.shape[:-1], self.n_outcomes
        ar = np.zeros((*lead, self.max_lag, k))
        listed = np.array(self.lags, dtype=int) - 1
        ar[..., listed, :] = coef[..., self.lagged].reshape(*lead, len(listed), k)
        return ar.reshape(*lead, self.max_lag * k)

    def regime_radii(self, coef: Array) -> Array:
        """Return the factor by which a departure grows in each period, for rows of coefficients."""
        if self.n_outcomes == 1 and self.max_lag > _LARGEST_COMPANION:
            return _response_growth(np.array(self.lags), coef[:, 0, self.lagged])
        return _radius(self.companions(coef))

    def spectral_radii(self, coef: Array, transition: Array) -> Array:
        """Return that factor for the expected departure, for rows of whole models.

        It comes from the recursion of E[lags · 1{regime}]. Where that is too large for an AR, the
        regime that grows most while it lasts stands in.
        """
        n, m = coef.shape[:2]
        if (coef[..., self.lagged] == coef[:, :1, :, self.lagged]).all():
            return self.regime_radii(coef[:, 0])
        by_regime = coef.reshape(n * m, *coef.shape[2:])
        if not self.outcomes and m * self.max_lag > _LARGEST_COMPANION:
            lasting = transition.diagonal(axis1=1, axis2=2)
            return np.asarray((lasting * self.regime_radii(by_regime).reshape(n, m)).max(axis=1))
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
    """Add up each regime's products of regressors into those of the distinct ``columns``."""
    size = columns.max() + 1
    result = np.zeros((*products.shape[:-3], size + 1, size + 1))  # The last collects the aliased.
    for regime, own in enumerate(columns):
        result[..., own[:, None], own] += products[..., regime % products.shape[-3], :, :]
    return result[..., :size, :size]


def _radius(matrices: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=-1))


def _response_growth(lags: Array, ar: Array) -> Array:
    """Read the growth off the response to a shock, whose cost grows only with the lags listed."""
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
