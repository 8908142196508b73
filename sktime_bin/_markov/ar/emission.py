"""The autoregression as the chain sees it."""

import numpy as np

from ..._support.typing import Array
from ..emission import Emission
from ..series import Fill, Series
from ..stepping import Dynamics
from ..student import MOST_DF
from . import periods
from .predictor import ARPredictor
from .problem import ARProblem
from .regression import regress
from .settings import Settings
from .transforms import free_slots


class AREmission(Emission):
    settings: Settings

    def __init__(self, settings: Settings) -> None:
        self.structure = structure = settings.structure
        parameters = structure.vector.parameters
        super().__init__(settings, parameters, depth=structure.depth, memory=structure.memory)

    @property
    def n_free(self) -> int:
        return int(free_slots(self.structure, (True,) * self.structure.n_covariates).max()) + 1

    @property
    def has_one_maximum(self) -> bool:
        return self.structure.n_regimes == 1 and not self.structure.n_arch

    @property
    def has_many_maxima(self) -> bool:
        structure = self.structure
        more_than_level = (
            structure.switching_variance
            or (structure.switching_ar and structure.lags)
            or (structure.switching_covariates and structure.n_covariates)
        )
        return super().has_many_maxima or bool(more_than_level and structure.n_regimes > 1)

    def usable(self, series: Series) -> Array:
        if self.settings.missing_lags == "fill":
            return periods.informing(self.structure, series, self.opening(series))
        return periods.complete_periods(self.structure, series)

    def opening(self, series: Series) -> Array:
        return periods.opening(self.structure, series)

    def pose(self, series: Series, usable: Array) -> ARProblem | None:
        fit = regress(self.structure, series, usable, self.settings.missing_lags == "fill")
        return None if fit is None else ARProblem(self.settings, series, usable, fit)

    def fallback(self, mean: Array, spread: Array) -> Array:
        nothing = dict.fromkeys(self.own.spans, 0.0)
        return self.own.join(nothing | {"level": mean[0], "scale": spread[0], "df": MOST_DF})

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> list[tuple[str, int]]:
        """List each parameter once; one that switches carries its regime in brackets."""
        structure = self.structure
        place = self.own.places()
        rows: list[tuple[str, int]] = []

        def add(name: str, places: Array, switching: bool) -> None:
            if switching and structure.n_regimes > 1:
                rows.extend((f"{name}[{regime}]", at) for regime, at in enumerate(places))
            else:
                rows.append((name, places[0]))

        add("intercept", place["level"], structure.switching_level)
        for lag, places in zip(structure.lags, place["ar"].T, strict=True):
            add(f"ar.L{lag}", places, structure.switching_ar)
        for name, places in zip(covariates, place["covariate"].T, strict=True):
            add(name, places, structure.switching_covariates)
        add("scale", place["scale"], structure.switching_variance)
        rows += [(f"arch.L{ago}", at) for ago, at in enumerate(place["arch"], start=1)]
        if structure.leverage:
            rows.append(("leverage", int(place["leverage"])))
        if structure.student:
            rows.append(("df", int(place["df"])))
        return rows

    def predictor(self, own: Array, series: Series, fill: Fill, dynamics: Dynamics) -> ARPredictor:
        informed = self.settings.informed_opening
        return ARPredictor(self.structure, np.asarray(own), series, fill, dynamics, informed)
