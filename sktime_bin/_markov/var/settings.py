"""Checking the options of MarkovSwitchingVAR, and the values given to ``from_params``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._panel.layout import Layout
from ..._support import options
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..chain import Chain
from ..initial import stationary_laws
from ..settings import ChainSettings, GivenValues, check_chain_options
from .structure import Structure

MOST_PARAMETERS = 5_000
MOST_LAGGED_VALUES = 2_000  # The outcomes times the longest lag.
# The squares of these are near the ends of the floating-point range.
_SMALLEST_DATA, _LARGEST_DATA = 1e-140, 1e152
_UNIT_ROOT = 1e-6  # An autoregression this close to one has no long-run mean.
_ASYMMETRY = 1e-8  # Of a correlation, put down to rounding.


@dataclass(frozen=True, kw_only=True)
class Settings(ChainSettings):
    lags: tuple[int, ...]
    switching_level: bool
    switching_ar: bool
    switching_variance: bool
    switching_covariates: bool

    def structure(self, n_outcomes: int) -> Structure:
        return Structure(
            n_regimes=self.n_regimes,
            n_outcomes=n_outcomes,
            lags=tuple(self.lags),
            n_covariates=self.n_covariates,
            switching_level=self.switching_level,
            switching_ar=self.switching_ar,
            switching_covariates=self.switching_covariates,
            switching_variance=self.switching_variance,
        )


def check_options(model: Any, layout: Layout) -> Settings:
    """Return the checked options."""
    settings = Settings(
        **vars(check_chain_options(model, layout)),
        switching_level=options.check_flag("switching_level", model.switching_level),
        switching_ar=options.check_flag("switching_ar", model.switching_ar),
        switching_variance=options.check_flag("switching_variance", model.switching_variance),
        switching_covariates=options.check_flag("switching_covariates", model.switching_covariates),
        lags=options.check_lags("lags", model.lags),
    )
    k = layout.grid[1]
    if layout.extra_axis and layout.n_covariates and k > 1:
        raise ValueError(
            "The outcomes of a unit share their covariates in a VAR, but X has separate ones for "
            "each outcome. Give make_xy covariates by period, or by period and unit."
        )
    depth = settings.structure(k).depth
    if k * depth > MOST_LAGGED_VALUES:
        raise ValueError(
            f"lags reach {depth:,} periods back for {k:,} outcomes, past the limit of "
            f"{MOST_LAGGED_VALUES:,} lagged values."
        )
    return settings


def check_can_be_fitted(settings: Settings, layout: Layout) -> None:
    """Refuse regimes that cannot differ, and a search that would not fit in memory."""
    structure = settings.structure(layout.grid[1])
    if settings.n_regimes > 1 and not (structure.switches.any() or settings.switching_variance):
        raise ValueError(
            "Nothing differs between the regimes: switch something, or set n_regimes=1."
        )
    m = settings.n_regimes
    n_free = structure.n_free + Chain(m, 0, settings.n_drivers, settings.initial_kind).n_free
    if n_free > MOST_PARAMETERS:
        raise ValueError(
            f"{structure.n_outcomes:,} outcomes with these lags and regimes need "
            f"{n_free:,} parameters, past the limit of {MOST_PARAMETERS:,}. Use fewer, "
            "or MarkovSwitchingAR, which fits each series alone."
        )
    check_cells(n_init=settings.n_init, squared_parameters=n_free**2)


def check_magnitudes(values: Array, layout: Layout) -> None:
    """Refuse outcomes, as (period, unit, outcome), whose covariance could not be represented."""
    size = np.fmax.reduce(np.abs(values), axis=0).ravel()
    wrong = np.flatnonzero((size > _LARGEST_DATA) | ((size > 0) & (size < _SMALLEST_DATA)))
    if len(wrong):
        raise ValueError(
            f"{layout.series_names(wrong[:1])[0]} has values of size {size[wrong[0]]:.0e}, whose "
            f"variance cannot be represented. Rescale it to between {_SMALLEST_DATA:.0e} and "
            f"{_LARGEST_DATA:.0e}."
        )


def covariance_roots(covariance: Array, name: str = "covariance_") -> Array:
    """Return the lower Cholesky factors of matrices that a user may have given."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    if np.isfinite(covariance).all() and (variance > 0).all():
        scale = np.sqrt(variance)[..., None]
        correlation = covariance / scale / scale.mT
        if (np.abs(correlation - correlation.mT) <= _ASYMMETRY).all():
            try:
                return np.asarray(scale * np.linalg.cholesky(correlation))
            except np.linalg.LinAlgError:
                pass
    raise ValueError(f"{name} must hold symmetric, positive definite matrices.")


def given_blocks(given: GivenValues) -> tuple[dict[str, Array], Layout]:
    """Shape the values given to ``from_params``, and default the options that they imply."""
    values = given.values
    shape = {name: np.shape(value) for name, value in values.items()}
    given.lead = np.broadcast_shapes(
        given.lead,
        shape["intercept"][:-2],
        shape["ar_coef"][:-4],
        shape["covariate_coef"][:-3],
        shape["covariance"][:-3],
    )
    if len(given.lead) > 1:
        raise ValueError(f"The values may lead with one axis of units, but have {given.lead}.")
    for name in ("ar_coef", "covariance"):
        if values[name] is not None and (len(shape[name]) < 2 or len(set(shape[name][-2:])) > 1):
            raise ValueError(f"{name} must end in square matrices, but has shape {shape[name]}.")
    m = given.n_regimes
    k = given.width("covariance") or given.width("ar_coef") or max(given.width("intercept"), 1)
    p = 0 if values["ar_coef"] is None else (1, *shape["ar_coef"])[-3]
    d = given.width("covariate_coef")
    if values["covariance"] is None:
        values["covariance"] = np.eye(k)
    block = {
        "level": given.shaped("intercept", (m, k)),
        "ar": given.shaped("ar_coef", (m, p, k, k)),
        "covariate": given.shaped("covariate_coef", (m, k, d)),
        "covariance": given.shaped("covariance", (m, k, k)),
    }
    covariance_roots(block["covariance"], "covariance")
    options.lags_for("lags", given.keywords, p)
    given.switches("switching_level", block["level"], default=True)
    given.switches("switching_ar", block["ar"])
    given.switches("switching_covariates", block["covariate"])
    given.switches("switching_variance", block["covariance"])
    block |= given.chain_blocks(d)
    return block, Layout.plain((*given.lead, k), d + given.width("transition_coef"))


def long_run_mean(block: dict[str, Array]) -> Array:
    """Return what a model without data takes its lags to be: 0 where there is no such mean."""
    transition = block["transition"]
    law = stationary_laws(transition.reshape(-1, *transition.shape[-2:]))
    law = law.reshape(transition.shape[:-1])
    level = np.einsum("...m,...mi->...i", law, block["level"])
    ar = np.einsum("...m,...mlij->...ij", law, block["ar"])
    identity = np.eye(level.shape[-1])
    settles = np.linalg.eigvals(ar).real.max(axis=-1, keepdims=True) < 1 - _UNIT_ROOT
    gap = identity - ar * settles[..., None]
    return np.asarray(np.linalg.solve(gap, level[..., None])[..., 0] * settles)
