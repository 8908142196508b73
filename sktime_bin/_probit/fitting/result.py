"""The result of a fit, and the part of it that is saved beside the public attributes."""

from typing import Any, NamedTuple

import numpy as np

from ..._support.typing import Array
from ..parameters import Parameters
from ..regressors.design import Design
from ..settings import Settings
from .equations import CONSTANT, NO_DATA, SEPARATED
from .factors import PairMoments, Residuals
from .laplace import Penalty, Prior, coefficient_kinds

_SAVED = (
    "kept",
    "strong",
    "status",
    "alpha",
    "shrunken",
    "estimated",
    "strong_pairs",
    "loading_variance",
    "n_parameters",
)


class Fit(NamedTuple):
    """Estimates, with coefficients in the units of the design."""

    coef: Array  # (outcome, c)
    kept: Array  # (outcome, c): False where a coefficient is not estimated
    strong: Array  # (outcome, c): the cross effects whose prior is the slab
    status: Array  # (outcome,): codes from .equations
    alpha: Array  # (outcome,): the ridge penalty in force
    shrunken: Array  # (outcome,): whether the equation has the prior
    prior: Prior | None
    pairwise: Array
    correlation: Array
    estimated: Array  # (outcome, outcome): False where a correlation is fixed at 0
    strong_pairs: Array  # (outcome, outcome): those that stand out from the factors
    loadings: Array  # (outcome, factor)
    loading_variance: Array  # (factor,): of the loadings' prior
    n_parameters: float  # A shrunken coefficient counts as far as the data decide it.
    n_iter: int = 0
    converged: bool = True

    @classmethod
    def restored(cls, saved: dict[str, Any], coef: Array, found: Parameters, pairs: Array) -> "Fit":
        """Invert :meth:`saved`, given what the public attributes hold."""
        return cls(
            coef=coef,
            prior=None if saved["prior"] is None else Prior(**saved["prior"]),
            pairwise=pairs,
            correlation=found.correlation,
            loadings=found.loadings,
            **{name: saved[name] for name in _SAVED},
        )

    def saved(self) -> dict[str, Any]:
        prior = None if self.prior is None else self.prior._asdict()
        return {name: getattr(self, name) for name in _SAVED} | {"prior": prior}

    @property
    def varying(self) -> Array:
        """The outcomes that were seen both present and absent."""
        return np.flatnonzero(self._varies)

    @property
    def kept_where_varying(self) -> Array:
        return np.asarray(self.kept & self._varies[:, None])

    @property
    def penalised(self) -> Array:
        """Say which equations have a prior or a ridge penalty."""
        return np.asarray(self.shrunken | (self.alpha > 0))

    @property
    def has_fixed_fallback(self) -> Array:
        """Mark the separated equations of a format 1 model, whose ridge stands for a prior."""
        return np.asarray((self.status == SEPARATED) & ~self.shrunken)

    @property
    def _varies(self) -> Array:
        return np.asarray((self.status != CONSTANT) & (self.status != NO_DATA))

    def parameters(self, design: Design, settings: Settings) -> Parameters:
        natural = design.to_natural(self.coef)
        return Parameters.from_table(natural, self.correlation, self.loadings, settings)

    def penalty(self, design: Design, settings: Settings) -> Penalty:
        """Return what each equation subtracts from its log-likelihood."""
        ridge = self.alpha[:, None] * design.variance
        if self.prior is None:
            return Penalty(np.zeros(ridge.shape), np.zeros(ridge.shape), ridge)
        kinds = coefficient_kinds(design, settings)
        return self.prior.penalty(kinds, self.strong, self.kept & self.shrunken[:, None], ridge)

    def pair_moments(self, design: Design) -> tuple[PairMoments, Residuals]:
        """Return the moments and residuals of the outcomes that vary, in an unmerged design."""
        index = design.linear_index(self.coef)[self.varying]
        residuals = Residuals.of(index, design.sign[self.varying])
        return PairMoments.of(index, residuals, design.period), residuals

    def reported_correlation(self, settings: Settings) -> Array:
        """Return the matrix that the parameter table describes."""
        return self.pairwise if settings.method == "two_step" else self.correlation


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no shares, prior or factors, and gave separated equations a ridge penalty."""
    k = len(state["intercept_"])
    state = state | {"smoothed_coef_": np.zeros((k, 0)), "loadings_": np.zeros((k, 0))}
    if "_detail_" not in state:
        return state
    detail = dict(state["_detail_"])
    n_coefficients = np.maximum(detail["kept"].sum(axis=1), 1).sum()
    detail["n_parameters"] = float(n_coefficients + detail["estimated"].sum() // 2)
    detail["alpha"] = detail.pop("penalty")
    detail |= {"shrunken": np.zeros(k, dtype=bool), "prior": None, "loading_variance": np.zeros(0)}
    return state | {
        "_detail_": detail,
        "prior_mean_": {},
        "prior_scale_": {},
        "design_effect_": 1.0,
    }


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no peers, season, initial equation or strong effects."""
    k = len(state["intercept_"])
    state = state | {f"{name}_coef_": np.zeros((k, 0)) for name in ("peer", "seasonal", "initial")}
    if "_detail_" not in state:
        return state
    detail = state["_detail_"]
    none_strong = {
        "strong": np.zeros(detail["kept"].shape, dtype=bool),
        "strong_pairs": np.zeros((k, k), dtype=bool),
    }
    return state | {"_detail_": detail | none_strong}
