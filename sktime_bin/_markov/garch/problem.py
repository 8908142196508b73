"""One standardised series, as the search and the inference see a switching GARCH."""

import numpy as np

from ..._support.typing import Array
from ..chain import ALIASED, NEAR_ZERO
from ..emission import Problem, Starts
from ..likelihood import build_kernels
from ..parameters import Vector
from ..series import Fill, Series, padded
from ..stepping import Dynamics
from ..student import ON_DF_BOUNDARY, is_inside_limits
from ..units import Units
from . import starts, transforms
from .densities import Data, Places, emit, n_scratch_rows, pull
from .periods import Periods
from .predictor import GARCHPredictor
from .regression import Regression
from .settings import Settings, first_variance, long_run_variance, persistence
from .transforms import LEAST_SLACK

climb, evaluate = build_kernels("garch", transforms.expand, emit, pull, transforms.contract)

_LONG_SERIES = 1000  # On fewer periods, even one regime often has several maxima.
_ON_FLOOR = 1.2
_STEPS_TO_BOUND = 30.0  # Scales a difference step, so that it stays well inside the bounds.


class GARCHProblem(Problem):
    climb = staticmethod(climb)
    evaluate = staticmethod(evaluate)

    def __init__(
        self,
        settings: Settings,
        vector: Vector,
        series: Series,
        periods: Periods,
        has_shock: Array,
        fit: Regression,
    ) -> None:
        """``has_shock`` flags the periods whose shocks the kernels work out."""
        self.settings = settings
        self.vector = vector
        self.periods = periods
        self.fit = fit
        self.units = Units(fit.centre, fit.spread)
        self.n_free = len(fit.columns) + settings.n_free_variance
        self.n_scratch_rows = n_scratch_rows(settings.n_regimes)
        self.log_unit = float(np.log(fit.spread[0]))
        self.is_fitted = np.zeros(settings.n_mean, dtype=bool)
        self.is_fitted[fit.columns] = True
        self.kept = self.is_fitted[vector.spans["covariate"]]
        reset = series.resets()
        self.values = padded(fit.values)
        afresh = periods.held | np.append(reset[1:], False)
        self.flags = padded(np.array([has_shock, ~afresh]))
        usable = periods.usable(settings.missing_lags)
        self.n_periods = int(np.count_nonzero(usable))
        self.plain_start_suffices = settings.n_regimes == 1 and self.n_periods >= _LONG_SERIES
        if settings.n_regimes > 1 or settings.lags:
            self.is_shortcut = bool((usable & periods.after_a_gap(reset)).any())
        if self.is_shortcut:
            self.series = series.restated(fit.standard)
            self.fill = Fill.of(self.series)

    def exact(self, own: Array, dynamics: Dynamics) -> Array:
        block = self.vector.split(own)
        return GARCHPredictor(
            self.settings, block, self.series, self.periods, self.fill, dynamics
        ).log_likelihood()

    def kernel_data(self) -> Data:
        settings = self.settings
        return Data(
            n_regimes=settings.n_regimes,
            has_leverage=settings.leverage,
            student=settings.student,
            estimates_start=settings.estimates_start,
            at=Places(*(self.vector.spans[name].start for name in Places._fields)),
            floor=self.fit.floor,
            columns=self.fit.columns,
            values=self.values,
            flags=self.flags,
            variance=np.empty((settings.n_regimes, self.flags.shape[1] + 1)),
            carried=np.zeros(settings.n_regimes),
        )

    def starts(self, count: int) -> Starts:
        settings = self.settings
        recipes = starts.recipes(settings.n_regimes, settings.leverage, settings.seed, count)
        no_mean = {"intercept": 0.0, "ar": 0.0, "covariate": 0.0}
        own = self.vector.join(recipes._asdict() | no_mean, (count,))
        own[:, : settings.n_mean] = self.fit.coef
        return Starts(own, recipes.transition)

    def to_free(self, own: Array) -> Array:
        block = self.vector.split(own)
        rest = transforms.free_variance_parameters(self.settings, self.fit.floor, block)
        return np.hstack([own[:, self.fit.columns], rest])

    def information(self) -> Array:
        return starts.information(self.settings, self.fit, self.n_periods)

    def to_data_units(self, own: Array) -> Array:
        own = own.copy()
        block = self.vector.split(own)
        block["omega"] *= self.units.spread[0] ** 2
        block["start"] *= self.units.spread[0] ** 2
        self.units.mean_to_data(block["intercept"], block["covariate"], 1 - block["ar"].sum(-1))
        return own

    def to_standard_units(self, own: Array) -> Array:
        own = own.copy()
        block = self.vector.split(own)
        block["omega"] /= self.units.spread[0] ** 2
        block["start"] /= self.units.spread[0] ** 2
        self.units.mean_to_standard(block["intercept"], block["covariate"], 1 - block["ar"].sum(-1))
        return own

    def collapsed(self, own: Array, periods: Array) -> Array:
        block = self.vector.split(own)
        floor = _ON_FLOOR * self.fit.floor
        starts_on_floor = (long_run_variance(block) < floor).any(axis=1)
        flagged = np.asarray(starts_on_floor & (not self.settings.estimates_start))
        # No variance stays below this, and only a run of tiny shocks brings one down to it.
        least = block["omega"] / (1 - block["garch"])
        for row in np.flatnonzero((least < floor).any(axis=1) & ~flagged):
            flagged[row] = self._least_variance(own[row]) < floor
        return flagged

    def relative_scales(self, own: Array) -> Array | None:
        if self.settings.n_regimes == 1:
            return None
        return np.asarray(np.sqrt(long_run_variance(self.vector.split(own))) / self.fit.typical)

    def _least_variance(self, own: Array) -> float:
        """Return the least variance that any regime reaches, with the gaps closed up."""
        from scipy.signal import lfilter

        values = self.values[:, self.flags[0] > 0]
        e = values[0] - own[self.fit.columns] @ values[1:]
        block = self.vector.split(own)
        weight = block["arch"][:, None] + block["leverage"][:, None] * (e < 0)
        news = block["omega"][:, None] + weight * e**2
        regimes = zip(news, block["garch"], first_variance(self.settings, block), strict=True)
        return min(
            float(lfilter([1.0], [1.0, -garch], own_news, zi=[garch * start])[0].min())
            for own_news, garch, start in regimes
        )

    def traits(self, own: Array) -> Array:
        block = self.vector.split(own)
        garch = block["garch"]
        # The share of the variance that comes from older shocks: 0, whatever garch is, if shocks
        # have no effect.
        echo = (persistence(block) - garch) * garch / (1 - garch)
        log_deviation = np.log(long_run_variance(block)) / 2
        return np.stack([log_deviation, block["arch"], block["leverage"], echo], axis=-1)

    def sort_keys(self, own: Array) -> Array:
        return long_run_variance(self.vector.split(own))

    def directions(self, own: Array) -> tuple[list[Array], Array]:
        settings = self.settings
        value = self.vector.split(own)
        place = self.vector.places()
        unit = np.eye(self.vector.size)
        notes = np.full(self.vector.size, "", dtype=object)
        notes[: settings.n_mean][~self.is_fitted] = ALIASED
        sizes = np.sqrt(self.n_periods / self.fit.products.diagonal())
        deviation = min(1.0, float(np.sqrt(long_run_variance(value).min())))
        directions = list(unit[self.fit.columns] * (deviation * sizes)[:, None])
        for regime in range(settings.n_regimes):
            directions += self._regime_directions(own, regime, notes)
        if settings.student:
            if is_inside_limits(value["df"]):
                directions.append(unit[place["df"]] * (value["df"] - 2))
            else:
                notes[place["df"]] = ON_DF_BOUNDARY
        if settings.estimates_start:
            if value["start"] > max(NEAR_ZERO, _ON_FLOOR * self.fit.floor):
                directions.append(unit[place["start"]] * value["start"])
            else:
                notes[place["start"]] = "on the boundary: 0"
        return directions, notes

    def _regime_directions(self, own: Array, regime: int, notes: Array) -> list[Array]:
        """Move omega, trade the parts of the persistence with the largest, and move that alone."""
        place = self.vector.places()
        omega, arch, leverage, garch = (place[name][regime] for name in Places._fields[:4])
        unit = np.eye(self.vector.size)
        # For each part of the persistence: its size, and the move that raises it by 1.
        parts = {arch: (own[arch], unit[arch]), garch: (own[garch], unit[garch])}
        if self.settings.leverage:
            parts[arch] = own[arch] / 2, 2 * (unit[arch] - unit[leverage])
            parts[leverage] = (own[arch] + own[leverage]) / 2, 2 * unit[leverage]
        largest = max(parts, key=lambda at: parts[at][0])
        slack = 1 - sum(size for size, _ in parts.values())
        directions = [unit[omega] * own[omega]]
        for at, (size, move) in parts.items():
            if size < NEAR_ZERO:
                why = "a fall adds no variance" if at == leverage else "0"
                notes[at] = f"on the boundary: {why}"
            elif at != largest:
                directions.append((move - parts[largest][1]) * min(1.0, _STEPS_TO_BOUND * size))
            elif slack > _ON_FLOOR * LEAST_SLACK:
                directions.append(move * min(1.0, _STEPS_TO_BOUND * min(size, slack)))
            else:
                notes[at] = "on the boundary: a persistence of 1"
        return directions
