"""The vector autoregression as the chain sees it."""

import numpy as np

from ..._support.typing import Array
from ..emission import Emission
from ..series import Fill, Series
from ..stepping import Dynamics
from . import periods
from .predictor import VARPredictor
from .problem import VARProblem
from .regression import regress
from .settings import Settings

_TERM_SECONDS = 5e-10  # The rough cost of a free parameter in a period, with its derivative.


class VAREmission(Emission):
    settings: Settings

    def __init__(self, settings: Settings, n_outcomes: int) -> None:
        self.structure = structure = settings.structure(n_outcomes)
        parameters = structure.vector.parameters
        super().__init__(settings, parameters, depth=structure.depth, n_outcomes=n_outcomes)

    @property
    def n_free(self) -> int:
        return self.structure.n_free

    @property
    def has_one_maximum(self) -> bool:
        return self.structure.n_regimes == 1

    @property
    def has_many_maxima(self) -> bool:
        """Each outcome suggests regimes of its own, as does each thing that switches."""
        structure = self.structure
        more_than_level = structure.switches[1:].any() or structure.n_covariances > 1
        return bool(super().has_many_maxima or more_than_level or self.n_outcomes > 1)

    def pass_seconds(self, n_periods: int) -> float:
        n_free = self.n_free
        return super().pass_seconds(n_periods) + _TERM_SECONDS * n_free * (n_periods + n_free)

    def usable(self, series: Series) -> Array:
        if self.settings.missing_lags == "fill":
            return periods.informing(series, self.opening(series))
        return periods.complete_periods(self.structure, series)

    def opening(self, series: Series) -> Array:
        return periods.opening(self.structure, series)

    def pose(self, series: Series, usable: Array) -> VARProblem | None:
        fit = regress(self.structure, series, usable)
        if fit is None:
            return None
        return VARProblem(self.settings, self.structure, series, usable, fit)

    def fallback(self, mean: Array, spread: Array) -> Array:
        nothing = {"ar": 0.0, "covariate": 0.0}
        return self.own.join(nothing | {"level": mean, "covariance": np.diag(spread**2)})

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> list[tuple[str, int]]:
        """List each equation's parameters once; one that switches has its regime in brackets."""
        structure = self.structure
        lagged = [f"{name}.L{lag}" for lag in structure.lags for name in outcomes]
        regressors = ["intercept", *lagged, *covariates]
        covariance = self.own.places()["covariance"]
        rows: list[tuple[str, int]] = []

        def add(name: str, places: Array, switching: bool) -> None:
            if switching:
                rows.extend((f"{name}[{regime}]", at) for regime, at in enumerate(places))
            else:
                rows.append((name, places[0]))

        for i in range(self.n_outcomes):
            for j, switching in enumerate(structure.switches):
                add(regressors[j], structure.places[:, i, j], switching)
            for j in range(i + 1):
                name = "variance" if i == j else f"covariance.{outcomes[j]}"
                add(name, covariance[:, i, j], structure.n_covariances > 1)
        return rows

    def equations(self) -> Array:
        """Return the outcome in whose equation each entry of the whole vector is; -1 if none."""
        outcome = np.arange(self.n_outcomes)[:, None]
        own = self.structure.joined(np.broadcast_to(outcome, self.structure.places.shape), outcome)
        return np.append(own, np.full(self.vector.size - len(own), -1)).astype(int)

    def predictor(self, own: Array, series: Series, fill: Fill, dynamics: Dynamics) -> VARPredictor:
        informed = self.settings.informed_opening
        return VARPredictor(self.structure, np.asarray(own), series, fill, dynamics, informed)
