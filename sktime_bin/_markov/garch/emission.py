"""The switching GARCH as the chain sees it."""

import numpy as np

from ..._support.typing import Array
from ..emission import Emission
from ..series import Fill, Series
from ..stepping import Dynamics
from ..student import MOST_DF
from .periods import Periods
from .predictor import GARCHPredictor
from .problem import GARCHProblem
from .regression import regress
from .settings import Settings, check_variance_parameters

# With fewer complete periods for each parameter, the search starts by taking missing lags to be 0.
_FEWEST_COMPLETE = 10
_FALLBACK_SPREADS = (1e-150, 1e150)  # Their squares are ordinary floating-point numbers.


class GARCHEmission(Emission):
    settings: Settings

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.parameters, depth=max(settings.reach, 1))

    @property
    def n_free(self) -> int:
        settings = self.settings
        return settings.n_mean - (not settings.fit_intercept) + settings.n_free_variance

    @property
    def has_many_maxima(self) -> bool:
        return self.settings.n_regimes > 1

    def usable(self, series: Series) -> Array:
        return Periods.of(self.settings, series).usable(self.settings.missing_lags)

    def opening(self, series: Series) -> Array:
        return Periods.of(self.settings, series).opening

    def pose(self, series: Series, usable: Array) -> GARCHProblem | None:
        periods = Periods.of(self.settings, series)
        has_shock = periods.has_shock
        if np.count_nonzero(usable & has_shock) < _FEWEST_COMPLETE * self.n_free:
            has_shock = has_shock | usable
        fit = regress(self.settings, series, has_shock, usable & has_shock)
        if fit is None:
            return None
        return GARCHProblem(self.settings, self.own, series, periods, has_shock, fit)

    def fallback(self, mean: Array, spread: Array) -> Array:
        nothing = dict.fromkeys(self.own.spans, 0.0)
        omega = np.clip(spread[0], *_FALLBACK_SPREADS) ** 2
        given = {"intercept": mean[0], "omega": omega, "df": MOST_DF, "start": omega}
        return self.own.join(nothing | given)

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> list[tuple[str, int]]:
        settings = self.settings
        place = self.own.places()
        rows = [("intercept", int(place["intercept"]))] if settings.fit_intercept else []
        rows += [(f"ar.L{lag}", at) for lag, at in zip(settings.lags, place["ar"], strict=True)]
        rows += zip(covariates, place["covariate"], strict=True)
        for name in ("omega", "arch", "leverage", "garch"):
            if name == "leverage" and not settings.leverage:
                continue
            for regime, at in enumerate(place[name]):
                rows.append((f"{name}[{regime}]" if settings.n_regimes > 1 else name, at))
        if settings.student:
            rows.append(("df", int(place["df"])))
        if settings.estimates_start:
            rows.append(("initial_variance", int(place["start"])))
        return rows

    def predictor(
        self, own: Array, series: Series, fill: Fill, dynamics: Dynamics
    ) -> GARCHPredictor:
        block = self.own.split(np.asarray(own))
        check_variance_parameters(block, self.settings.student, self.settings.estimates_start)
        periods = Periods.of(self.settings, series)
        return GARCHPredictor(self.settings, block, series, periods, fill, dynamics)
