"""The estimates of a fit, and the attributes that they are saved as."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._core.state import State
from ..._numerics.correlation import EIGENVALUE_FLOOR
from ..._panel.layout import Layout
from ..._support.typing import Array
from ..parameters import ProbitParameters, group_names
from ..regressors.design import InitialEquation, ProbitDesign
from .equations import CONSTANT, NO_DATA, OK, STATUS_NAMES
from .laplace import Penalty, Prior
from .pairwise import LARGEST_CORRELATION

# From a key of ``_detail_`` to the estimate that is saved there.
_SAVED = {
    "kept": "kept",
    "strong": "in_slab",
    "status": "status",
    "alpha": "alpha",
    "shrunken": "shrunken",
    "estimated": "estimated",
    "strong_pairs": "slab_pairs",
    "loading_variance": "loading_variance",
    "n_parameters": "n_parameters",
}


class ProbitFit:
    """Estimates beside their design, in its units. Each step of a fit fills in its own.

    At first every outcome has the probability (present + ½) / (observed + 1), and no correlation.
    """

    def __init__(self, design: ProbitDesign) -> None:
        self.design = design
        self.settings = settings = design.settings
        k, c = design.chosen.shape
        observed = np.abs(design.sign) @ design.weight
        present = (observed + design.sign @ design.weight) / 2
        self.status = np.where((present == 0) | (present == observed), CONSTANT, OK)
        self.status[observed == 0] = NO_DATA
        self.coef = np.zeros((k, c))
        self.coef[:, 0] = ndtri((present + 0.5) / (observed + 1))
        self.kept = np.zeros((k, c), dtype=bool)  # False where a coefficient is not estimated.
        self.in_slab = np.zeros((k, c), dtype=bool)  # The cross effects whose prior is the slab.
        self.alpha = np.full(k, settings.alpha)  # The ridge penalty in force.
        self.shrunken = np.full(k, settings.hierarchical)  # Whether an equation has the prior.
        self.prior: Prior | None = None
        self.pairwise: Array = np.eye(k)
        self.correlation: Array = np.eye(k)
        self.estimated = np.zeros((k, k), dtype=bool)  # False where a correlation is fixed at 0.
        self.slab_pairs = np.zeros((k, k), dtype=bool)  # Those that stand out from the factors.
        self.loadings: Array = np.zeros((k, settings.n_factors or 0))
        self.loading_variance: Array = np.ones(settings.n_factors or 0)  # Of their prior.
        self.n_parameters = 0.0  # A shrunken coefficient counts as far as the data decide it.
        self.n_iter = 0
        self.converged = True

    @classmethod
    def restored(
        cls, design: ProbitDesign, parameters: ProbitParameters, pairwise: Any, detail: State
    ) -> "ProbitFit":
        """Invert :meth:`attributes`, of which a user may have reassigned the public ones."""
        fit = cls(design)
        fit.coef = design.to_standard(parameters.table(fit.settings.cross_lags))
        fit.correlation, fit.loadings = parameters.correlation, parameters.loadings
        fit.pairwise = np.asarray(pairwise, dtype=float)
        if fit.pairwise.shape != fit.correlation.shape or not np.abs(fit.pairwise).max() <= 1:
            raise ValueError(
                f"pairwise_correlation_ must hold correlations in the shape "
                f"{fit.correlation.shape}, got shape {fit.pairwise.shape}."
            )
        fit.prior = None if detail["prior"] is None else Prior(**detail["prior"])
        for key, name in _SAVED.items():
            setattr(fit, name, detail[key])
        return fit

    def attributes(self, layout: Layout, initial: InitialEquation) -> State:
        detail = {key: getattr(self, name) for key, name in _SAVED.items()}
        detail["prior"] = None if self.prior is None else self.prior._asdict()
        detail["squares"] = {"centre": initial.centre, "spread": initial.spread}
        return {
            **self.parameters().attributes(),
            **self._prior_attributes(layout),
            "initial_coef_": initial.coef,
            "pairwise_correlation_": self.pairwise,
            "design_effect_": self.design_effect,
            "status_": STATUS_NAMES[self.status],
            "converged_": self.converged,
            "n_iter_": self.n_iter,
            "n_obs_": int(self.design.weight.sum()),
            "_detail_": detail,
        }

    def _prior_attributes(self, layout: Layout) -> State:
        """Give the prior in the data's units. The intercept's is at the covariates' means."""
        if self.prior is None or not self.settings.hierarchical:
            return {"prior_mean_": {}, "prior_scale_": {}}
        spread = np.ones(len(self.prior.mean))
        spread[self.design.groups()[0]] = self.design.spread[0]
        names = group_names(layout, self.settings)
        mean, scale = self.prior.mean / spread, np.sqrt(self.prior.variance) / spread
        return {
            "prior_mean_": dict(zip(names, mean.tolist(), strict=True)),
            "prior_scale_": dict(zip(names, scale.tolist(), strict=True)),
        }

    def parameters(self) -> ProbitParameters:
        natural = self.design.to_natural(self.coef)
        return ProbitParameters.from_table(natural, self.correlation, self.loadings, self.settings)

    def linear_index(self) -> Array:
        return self.design.linear_index(self.coef)

    def penalty(self) -> Penalty:
        """Return what each equation subtracts from its log-likelihood."""
        ridge = self.alpha[:, None] * self.design.variance
        if self.prior is None:
            return Penalty(np.zeros(ridge.shape), np.zeros(ridge.shape), ridge)
        has_prior = self.kept & self.shrunken[:, None]
        return self.prior.penalty(self.design.groups(), self.in_slab, has_prior, ridge)

    @property
    def design_effect(self) -> float:
        return 1.0 if self.prior is None else self.prior.design_effect

    @property
    def varying(self) -> Array:
        """The outcomes that were seen both present and absent."""
        return np.flatnonzero((self.status != CONSTANT) & (self.status != NO_DATA))

    @property
    def penalised(self) -> Array:
        """Say which equations have a prior or a ridge penalty."""
        return np.asarray(self.shrunken | (self.alpha > 0))

    def interior_pairs(self) -> Array:
        """Say which correlations were estimated and lie inside their range."""
        if self.settings.uses_full_likelihood:
            singular = np.linalg.eigvalsh(self.correlation)[0] < 10 * EIGENVALUE_FLOOR
            return np.asarray(self.estimated & ~singular)
        return np.asarray(self.estimated & (np.abs(self.pairwise) < LARGEST_CORRELATION))

    @property
    def reported_correlation(self) -> Array:
        """The matrix that the parameter table describes."""
        return self.pairwise if self.settings.method == "two_step" else self.correlation

    @property
    def reported_pairs(self) -> tuple[Array, ...]:
        """The cells of that matrix that have a row in the table."""
        return np.tril_indices(0 if self.settings.method == "independent" else len(self.coef), -1)

    def stacked(self, by_coefficient: Array, by_pair: Array) -> Array:
        """Put values in the order of the table: coefficients, then correlations."""
        return np.append(by_coefficient, by_pair[self.reported_pairs])
