"""One standardised series, as the search and the inference see an autoregression."""

import numpy as np

from ..._support.typing import Array
from ..chain import ALIASED, NEAR_ZERO
from ..emission import Problem, Starts
from ..likelihood import build_kernels
from ..series import Fill, Series, padded
from ..stepping import Dynamics
from ..student import ON_DF_BOUNDARY, is_inside_limits
from ..units import Units
from . import starts, transforms
from .densities import emit, pull
from .growth import forecast_growth, regime_growth
from .periods import complete_periods
from .predictor import ARPredictor, period_masks
from .regression import Regression, is_trending
from .settings import Settings
from .structure import N_SPARE_ROWS, Data, tree_of

climb, evaluate = build_kernels("ar", transforms.expand, emit, pull, transforms.contract)

_ON_FLOOR = 1.1
# A regime is spurious if it has few periods for each of its own parameters, and a scale that is a
# small share of the largest.
_FEW_PERIODS, _SMALL_SCALE = 3, 0.15
# Or if it has so few, and its growth times its chance of lasting passes the series' by this factor.
_RUNAWAY = 1.1
_EXPLOSION = 1.05  # Forecasts explode if their growth passes the series' by this factor.
# Levels give the order unless the slopes set the regimes this many times further apart.
_SLOPES_DOMINATE = 4.0
_STEPS_TO_ZERO = 1e3  # Scales an ARCH term's difference step, so that it stays positive.


class ARProblem(Problem):
    climb = staticmethod(climb)
    evaluate = staticmethod(evaluate)

    def __init__(self, settings: Settings, series: Series, usable: Array, fit: Regression) -> None:
        self.structure = structure = settings.structure
        self.settings = settings
        self.fit = fit
        self.units = Units(fit.centre, fit.spread)
        self.kept = fit.kept
        self.slots = transforms.free_slots(structure, tuple(fit.kept.tolist()))
        self.n_free = int(self.slots.max()) + 1
        self.log_unit = float(np.log(fit.spread[0]))
        tree = tree_of(structure)
        self.margin = tree.margin
        self.n_scratch_rows = tree.spare + N_SPARE_ROWS - tree.lagged
        self.values = padded(fit.values, tree.margin)
        n_missing = np.count_nonzero(np.isnan(series.values))
        if structure.depth and (n_missing > structure.depth or settings.informed_opening):
            self._allow_for_gaps(series, usable)

    def _allow_for_gaps(self, series: Series, usable: Array) -> None:
        """The kernels skip a value that lacks a lag, or take a rough forecast for that lag."""
        structure = self.structure
        self.masks = period_masks(structure, series, self.settings.informed_opening)
        skipped = self.masks[1] & ~usable
        filled = (usable & ~complete_periods(structure, series)).any()
        self.is_shortcut = bool(filled or (structure.n_regimes > 1 and skipped.any()))
        self.series = series.restated(self.fit.values)
        self.fill = Fill.of(self.series)

    def exact(self, own: Array, dynamics: Dynamics) -> Array:
        informed = self.settings.informed_opening
        return ARPredictor(
            self.structure, own, self.series, self.fill, dynamics, informed, self.masks
        ).log_likelihood()

    def kernel_data(self) -> Data:
        return Data(tree_of(self.structure), self.values, self.slots, self.fit.floor)

    def starts(self, count: int) -> Starts:
        return starts.starting_values(self.structure, self.fit, self.settings.seed, count)

    def to_free(self, own: Array) -> Array:
        return transforms.to_free(self.structure, self.slots, self.fit.floor, own)

    def information(self) -> Array:
        return starts.information(self.structure, self.fit, self.slots)

    def to_data_units(self, own: Array) -> Array:
        own = own.copy()
        block = self.structure.vector.split(own)
        block["scale"] *= self.units.spread[0]
        self.units.mean_to_data(block["level"], block["covariate"], self._share(block))
        return own

    def to_standard_units(self, own: Array) -> Array:
        own = own.copy()
        block = self.structure.vector.split(own)
        block["scale"] /= self.units.spread[0]
        self.units.mean_to_standard(block["level"], block["covariate"], self._share(block))
        return own

    def _share(self, block: dict[str, Array]) -> Array | float:
        return 1.0 if self.structure.mean_form else np.asarray(1 - block["ar"].sum(axis=-1))

    def collapsed(self, own: Array, periods: Array) -> Array:
        structure = self.structure
        scale = own[:, structure.vector.spans["scale"]]
        flagged = scale < _ON_FLOOR * self.fit.floor
        if structure.switching_variance:
            small = scale < _SMALL_SCALE * scale.max(axis=1, keepdims=True)
            flagged |= small & (periods < _FEW_PERIODS * self._n_switching())
        return np.asarray(flagged.any(axis=1))

    def relative_scales(self, own: Array) -> Array | None:
        if not self.structure.switching_variance or self.structure.n_regimes == 1:
            return None
        return own[:, self.structure.vector.spans["scale"]] / self.fit.typical

    def runs_away(self, own: Array, periods: Array, stay: Array) -> Array:
        structure = self.structure
        if not (structure.switching_ar and structure.lags):
            return super().runs_away(own, periods, stay)
        flagged = np.zeros(periods.shape, dtype=bool)
        few = periods < _FEW_PERIODS * self._n_switching()
        if few.any():
            ar = structure.vector.split(own)["ar"][few]
            linear = self.fit.coef[None, 1 : 1 + len(structure.lags)]
            growth = regime_growth(structure.lags, np.concatenate([linear, ar]))
            flagged[few] = stay[few] * growth[1:] > _RUNAWAY * max(1.0, growth[0])
        return np.asarray(flagged.any(axis=1))

    def explodes(self, own: Array, transition: Array) -> bool:
        lags = self.structure.lags
        ar = own[self.structure.vector.spans["ar"]].reshape(len(transition), len(lags))
        if np.abs(ar).sum(axis=1).max() <= _EXPLOSION:  # A bound on the growth.
            return False
        growth = forecast_growth(lags, ar, transition) / _EXPLOSION
        linear = self.fit.coef[None, 1 : 1 + len(lags)]
        return growth > 1 and growth > forecast_growth(lags, linear, np.ones((1, 1)))

    def _n_switching(self) -> int:
        """Count the parameters that a regime has to itself."""
        structure = self.structure
        n_slopes = structure.switching_ar * len(structure.lags)
        n_slopes += structure.switching_covariates * structure.n_covariates
        return structure.switching_level + structure.switching_variance + n_slopes

    def is_trending(self) -> bool:
        structure = self.structure
        has_means = structure.n_regimes > 1 and (structure.mean_form or not structure.lags)
        return has_means and is_trending(self.fit, len(structure.lags))

    def traits(self, own: Array) -> Array:
        block = self.structure.vector.split(own)
        scale = block["scale"][..., None]
        unit = scale.min(axis=-2, keepdims=True)
        parts = [block["level"][..., None] / unit, block["ar"], block["covariate"] / unit]
        return np.concatenate([*parts, np.log(scale)], axis=-1)

    def sort_keys(self, own: Array) -> Array:
        """Order by whichever of level, scale and slopes sets the regimes furthest apart.

        Each is measured by its term in Bhattacharyya's distance, summed over pairs of regimes.
        """
        structure = self.structure
        block = structure.vector.split(own)
        shift = self.fit.centre / self.fit.spread
        level = block["level"] - block["covariate"] @ shift[1:]
        if not structure.mean_form:
            level -= shift[0] * block["ar"].sum(axis=1)
        if not (
            structure.switching_variance or structure.switching_ar or structure.switching_covariates
        ):
            return np.asarray(level)
        scale = block["scale"]
        both = scale**2 + scale[:, None] ** 2

        def distance(effects: Array) -> float:
            return float((((effects - effects[:, None]) ** 2).mean(axis=-1) / (4 * both)).sum())

        p = len(structure.lags)
        x = self.fit.regressors
        x = x - x.mean(axis=1, keepdims=True)
        levels = max(distance(level[:, None]), distance(block["level"][:, None]))
        candidates = [
            (levels if structure.switching_level else -1.0, level),
            (float(np.log(both / (2 * scale * scale[:, None])).sum()) / 2, scale),
            (distance(block["ar"] @ x[1 : 1 + p]) / _SLOPES_DOMINATE, block["ar"].sum(axis=1)),
        ]
        for slopes, covariate in zip(block["covariate"].T, x[1 + p :], strict=True):
            candidates.append((distance(np.outer(slopes, covariate)) / _SLOPES_DOMINATE, slopes))
        return np.asarray(max(candidates, key=lambda candidate: candidate[0])[1])

    def directions(self, own: Array) -> tuple[list[Array], Array]:
        structure = self.structure
        vector = structure.vector
        value = vector.split(own)
        place = vector.places()
        notes = np.full(vector.size, "", dtype=object)
        notes[place["covariate"][:, ~self.kept]] = ALIASED
        notes[place["arch"][value["arch"] < NEAR_ZERO]] = "on the boundary: 0"
        if structure.student and not is_inside_limits(value["df"]):
            notes[place["df"]] = ON_DF_BOUNDARY
        least = value["scale"].min()
        sizes = {
            "level": least,
            "ar": least / max(1.0, float(np.sqrt(np.mean(self.fit.y**2)))),
            "covariate": least,
            "scale": value["scale"],
            "arch": np.minimum(1.0, _STEPS_TO_ZERO * value["arch"]),
            "leverage": 0.0,
            "df": value["df"] - 2,
        }
        size = vector.join(sizes)
        moving = (notes == "") & (self.slots >= 0)
        moving[place["leverage"]] = False
        directions = [(self.slots == slot) * size for slot in np.unique(self.slots[moving])]
        if structure.leverage:
            # The free quantities are the effect of a rise, and that of a fall: arch + leverage.
            for direction in directions:
                direction[place["leverage"]] = -direction[place["arch"][0]]
            fall = value["arch"][0] + value["leverage"]
            if fall >= NEAR_ZERO:
                unit = np.arange(vector.size) == place["leverage"]
                directions.append(unit * min(1.0, _STEPS_TO_ZERO * fall))
            else:
                notes[place["leverage"]] = "on the boundary: a fall adds no variance"
        return directions, notes
