"""The parameters of the model, and their names.

Y_t = 1{C + Σ A_l Y_{t-l} + Σ D_h Φ⁻¹(prevalence_h) + Σ P_m peer_m + S waves_t + B w_t + ε_t > 0}
"""

from typing import Any, NamedTuple

import numpy as np

from .._panel.layout import Layout
from .._regressors.names import outcome_names, regressor_names
from .._support.typing import Array
from .settings import ProbitSettings

LEAST_EIGENVALUE = 1e-12
_ROUNDING = 1e-8


class ProbitParameters(NamedTuple):
    """Shaped as the fitted attributes, whose names add an underscore."""

    intercept: Array
    ar_coef: Array
    smoothed_coef: Array
    peer_coef: Array
    seasonal_coef: Array
    covariate_coef: Array
    correlation: Array
    loadings: Array  # Without columns unless the correlations come from factors.

    @classmethod
    def from_table(
        cls, coef: Array, correlation: Array, loadings: Array, settings: ProbitSettings
    ) -> "ProbitParameters":
        """Name the parts of coefficients with a row for each equation."""
        k = len(coef)
        n_lags = len(settings.lags)
        lags_end = 1 + n_lags * (k if settings.cross_lags else 1)
        widths = [lags_end - 1, len(settings.half_lives), len(settings.peers), settings.n_waves]
        lagged, smoothed, peer, seasonal, covariate = np.hsplit(coef[:, 1:], np.cumsum(widths))
        if settings.cross_lags:
            ar_coef = lagged.reshape(k, n_lags, k).transpose(1, 0, 2).copy()
        else:
            ar_coef = lagged.T[:, :, None] * np.eye(k) + 0.0  # The sum turns -0.0 into 0.0.
        return cls(
            intercept=coef[:, 0].copy(),
            ar_coef=ar_coef,
            smoothed_coef=smoothed.copy(),
            peer_coef=peer.copy(),
            seasonal_coef=seasonal.copy(),
            covariate_coef=covariate.copy(),
            correlation=correlation,
            loadings=loadings,
        )

    @classmethod
    def of(
        cls, model: Any, settings: ProbitSettings, k: int, n_covariates: int
    ) -> "ProbitParameters":
        """Read a model's attributes, which a user may have reassigned."""
        shapes = {
            "intercept": (k,),
            "ar_coef": (len(settings.lags), k, k),
            "smoothed_coef": (k, len(settings.half_lives)),
            "peer_coef": (k, len(settings.peers)),
            "seasonal_coef": (k, settings.n_waves),
            "covariate_coef": (k, n_covariates),
            "correlation": (k, k),
            "loadings": (k, settings.n_factors or 0),
        }
        parts = {name: np.asarray(getattr(model, f"{name}_"), dtype=float) for name in shapes}
        for name, part in parts.items():
            if part.shape != shapes[name] or not np.isfinite(part).all():
                raise ValueError(
                    f"{name}_ must be finite with shape {shapes[name]}, got shape {part.shape}. "
                    "Build a model of another shape with from_params."
                )
        return cls(**parts)

    def table(self, cross_lags: bool) -> Array:
        """Invert :meth:`from_table`."""
        n_lags, k, _ = self.ar_coef.shape
        if cross_lags:
            lagged = self.ar_coef.transpose(1, 0, 2).reshape(k, n_lags * k)
        else:
            lagged = self.ar_coef.diagonal(0, 1, 2).T
        running = self.smoothed_coef, self.peer_coef
        return np.column_stack([self.intercept, lagged, *running, self.known_coef])

    @property
    def known_coef(self) -> Array:
        """The slopes of a timeline's covariates: the season's waves, then the user's."""
        return np.concatenate([self.seasonal_coef, self.covariate_coef], axis=1)

    def attributes(self) -> dict[str, Array]:
        return {f"{name}_": value for name, value in self._asdict().items()}

    def offset(self, covariates: Array) -> Array:
        """Return C + S waves + B w for covariates on the internal axes."""
        effect = np.einsum("...id,id->...i", covariates, self.known_coef)
        return np.asarray(self.intercept + effect)

    def error_factor(self) -> Array:
        """Return the Cholesky factor of the correlation matrix, which must be one."""
        corr = self.correlation
        if np.abs(corr - corr.T).max() > 1e-5 or np.abs(np.diag(corr) - 1).max() > 1e-5:
            raise ValueError("correlation must be symmetric, with ones on its diagonal.")
        try:
            return np.linalg.cholesky(corr)
        except np.linalg.LinAlgError:
            raise ValueError("correlation must be positive definite.") from None

    @property
    def residual_covariance(self) -> Array:
        """Ψ = R - ΛΛ', with exact zeros for the pairs that the factors explain."""
        residual = self.correlation - self.loadings @ self.loadings.T
        return np.where(np.abs(residual) < _ROUNDING, 0.0, residual)

    @property
    def has_factors(self) -> bool:
        """Whether the loadings fit inside the correlations, which may have been reassigned."""
        if not self.loadings.size:
            return False
        return bool(np.linalg.eigvalsh(self.residual_covariance)[0] > LEAST_EIGENVALUE)


def factor_correlation(loadings: Array) -> Array:
    """Return ΛΛ' with ones on the diagonal."""
    corr = loadings @ loadings.T
    np.fill_diagonal(corr, 1.0)
    return np.asarray(corr)


def _coefficient_names(layout: Layout, settings: ProbitSettings, lagged: list[str]) -> list[str]:
    """Name the coefficients of an equation that has the lags of the outcomes ``lagged``."""
    return ["intercept", *regressor_names(vars(settings), layout, lagged)]


def equation_names(layout: Layout, settings: ProbitSettings) -> list[list[str]]:
    """Return the names of each equation's coefficients."""
    names = outcome_names(layout)
    if settings.cross_lags:
        return [_coefficient_names(layout, settings, names)] * len(names)
    return [_coefficient_names(layout, settings, [name]) for name in names]


def group_names(layout: Layout, settings: ProbitSettings) -> list[str]:
    """Name the coefficient groups, in the order of the prior."""
    has_cross = settings.cross_lags and layout.grid[1] > 1
    cross = [f"cross[t-{lag}]" for lag in settings.lags] if has_cross else []
    return [*_coefficient_names(layout, settings, ["own"]), *cross]
