"""The switching GARCH's parts: a variance recursion for each regime, around a common mean."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Emission, Variance
from ..fitting.kernels import build_kernels
from ..fitting.least_squares import LEAST_UNIT, SCALE_FLOOR, LinearFit
from ..fitting.plan import padded
from ..parameters import NEAR_ZERO, Blocks, Parameter, Vector
from ..regressors import PeriodFlags
from ..settings import AUTO_STARTS, MarkovSettings
from . import likelihood
from .filter import GARCHFilter, held_periods
from .likelihood import GARCHData, first_variance, long_run_variance, persistence
from .starts import variance_starts

_LONGEST_LAG = 1_000  # Missing lags have a covariance matrix of this size.
_LONG_SERIES = 1000  # On fewer periods, even one regime often has several maxima.
# With fewer complete periods for each parameter, the search starts from forecasts of missing lags.
_FEWEST_COMPLETE = 10
_ON_FLOOR = 1.2  # A value below this multiple of its floor counts as on it.
_STEPS_TO_BOUND = 30.0  # Scales a difference step, so that it stays well inside the bounds.


def _floor(fit: LinearFit) -> float:
    """Return the least long-run variance."""
    return (SCALE_FLOOR * max(float(fit.typical_change[0]), LEAST_UNIT)) ** 2


@dataclass(frozen=True)
class GARCHVariance(Variance):
    n_regimes: int
    switches: bool
    leverage: bool
    estimates_start: bool

    def parameters(self) -> tuple[Parameter, ...]:
        per_regime: dict[str, Any] = {
            "shape": (self.n_regimes,),
            "by_regime": True,
            "switches": self.switches,
        }
        no_start = None if self.estimates_start else math.nan
        return (
            Parameter("omega", "omega_", low=0, power=2, **per_regime),
            Parameter("arch", "arch_coef_", low=0, closed=True, **per_regime),
            Parameter(
                "leverage", "leverage_coef_", fixed=None if self.leverage else 0.0, **per_regime
            ),
            Parameter("garch", "garch_coef_", low=0, high=1, closed=True, **per_regime),
            Parameter("initial_variance", "initial_variance_", low=0, power=2, fixed=no_start),
        )

    def check(self, block: Blocks) -> None:
        if (block["arch"] + block["leverage"] < 0).any():
            raise ValueError("arch_coef + leverage_coef must be at least 0.")
        if not (persistence(block) < 1).all():
            raise ValueError(
                "arch_coef + leverage_coef / 2 + garch_coef must be below 1 in every regime, so "
                f"that it has a long-run variance; got {persistence(block).max():g}."
            )

    def constant(self, deviation: Array) -> dict[str, Any]:
        return {"omega": deviation[0] ** 2, "initial_variance": deviation[0] ** 2}

    def deviations(self, block: Blocks) -> Array:
        return np.sqrt(long_run_variance(block))[..., None]

    def features(self, block: Blocks) -> list[Array]:
        garch = block["garch"]
        # The share of the variance that comes from older shocks: 0, whatever garch is, if shocks
        # have no effect.
        older = (persistence(block) - garch) * garch / (1 - garch)
        return [np.stack([block["arch"], block["leverage"], older], axis=-1)]

    def to_free(self, block: Blocks, fit: LinearFit) -> None:
        likelihood.unconstrain(block, _floor(fit), self.estimates_start)

    def information(self) -> dict[str, Any]:
        of_regime = {"omega": 0.04, "garch": 0.04, "arch": 1.0, "leverage": 0.06}
        return {name: value / self.n_regimes for name, value in of_regime.items()}

    def precision(self, fit: LinearFit) -> Array:
        return np.full((1, 1), 1.8)  # Calm periods tell more.

    def narrowest_root(self, block: Blocks, fit: LinearFit) -> Array:
        return np.minimum(super().narrowest_root(block, fit), 1.0)

    def directions(self, vector: Vector, theta: Array, fit: LinearFit, notes: Array) -> list[Array]:
        directions = []
        for regime in range(self.n_regimes):
            directions += self._regime_directions(vector, theta, regime, notes)
        if self.estimates_start:
            at = vector.positions["initial_variance"]
            if theta[at] > max(NEAR_ZERO, _ON_FLOOR * _floor(fit)):
                directions.append(vector.axis(at) * theta)
            else:
                notes[at] = "on the boundary: 0"
        return directions

    def _regime_directions(
        self, vector: Vector, theta: Array, regime: int, notes: Array
    ) -> list[Array]:
        """Return one regime's directions, none of which crosses a persistence of 1.

        One moves omega. The persistence is a sum of parts: arch, garch and, with leverage, the
        effect of falls. Its largest part moves alone, and each other moves against the largest.
        """
        names = "omega", "arch", "leverage", "garch"
        omega, arch, leverage, garch = (vector.positions[name][regime] for name in names)
        axis = vector.axis
        # For each part of the persistence: its size, and the move that raises it by 1.
        parts = {arch: (theta[arch], axis(arch)), garch: (theta[garch], axis(garch))}
        if self.leverage:
            parts[arch] = theta[arch] / 2, 2 * (axis(arch) - axis(leverage))
            parts[leverage] = (theta[arch] + theta[leverage]) / 2, 2 * axis(leverage)
        largest = max(parts, key=lambda at: parts[at][0])
        slack = 1 - sum(size for size, _ in parts.values())
        directions = [axis(omega) * theta]
        for at, (size, move) in parts.items():
            if size < NEAR_ZERO:
                why = "a fall adds no variance" if at == leverage else "0"
                notes[at] = f"on the boundary: {why}"
            elif at != largest:
                directions.append((move - parts[largest][1]) * min(1.0, _STEPS_TO_BOUND * size))
            elif slack > _ON_FLOOR * likelihood.LEAST_SLACK:
                directions.append(move * min(1.0, _STEPS_TO_BOUND * min(size, slack)))
            else:
                notes[at] = "on the boundary: a persistence of 1"
        return directions

    def is_on_floor(self, block: Blocks, fit: LinearFit) -> Array:
        floor = _ON_FLOOR * _floor(fit)
        starts_on_floor = (long_run_variance(block) < floor).any(axis=1)
        flagged = np.asarray(starts_on_floor & (not self.estimates_start))
        # No variance stays below this, and only a run of tiny shocks brings one down to it.
        least = block["omega"] / (1 - block["garch"])
        for row in np.flatnonzero((least < floor).any(axis=1) & ~flagged):
            row_block = {name: value[row] for name, value in block.items()}
            flagged[row] = self._least_variance(row_block, fit) < floor
        return flagged

    def _least_variance(self, block: Blocks, fit: LinearFit) -> float:
        """Return the least variance that any regime reaches, with the gaps closed up."""
        from scipy.signal import lfilter

        e = fit.y[0] - np.hstack([block["intercept"], block["ar"], block["covariate"]]) @ fit.x
        weight = block["arch"][:, None] + block["leverage"][:, None] * (e < 0)
        news = block["omega"][:, None] + weight * e**2
        regimes = zip(
            news, block["garch"], first_variance(block, self.estimates_start), strict=True
        )
        return min(
            float(lfilter([1.0], [1.0, -garch], regime_news, zi=[garch * start])[0].min())
            for regime_news, garch, start in regimes
        )

    def scale_ratios(self, block: Blocks, fit: LinearFit, row: Array, regime: Array) -> Array:
        """Return 1, so that no regime counts as small.

        A long-run variance may be far above any variance that occurs, so their ratios say little.
        """
        return np.ones(len(row))


class GARCHEmission(Emission):
    kernels = build_kernels(
        "garch",
        likelihood.constrain,
        likelihood.forward,
        likelihood.backward,
        likelihood.chain_rule,
    )
    filter = GARCHFilter
    scratch_fields = ("variance", "carried")
    least_depth = 1  # The first value is conditioned on, even without lags.
    is_persistent = False

    def __init__(self, settings: MarkovSettings) -> None:
        m = settings.n_regimes
        variance = GARCHVariance(m, m > 1, settings.leverage, settings.estimates_start)
        super().__init__(replace(settings, informative_presample=False), variance, regimes=())

    def _error_parameters(self) -> tuple[Parameter, ...]:
        *recursion, start = self.variance.parameters()
        return *recursion, *self.distribution.parameters(), start

    def _with_settings(self, settings: MarkovSettings) -> "GARCHEmission":
        return GARCHEmission(settings)

    def check_sizes(self) -> None:
        if self.mean.max_lag > _LONGEST_LAG:
            raise ValueError(
                f"lags reach back {self.mean.max_lag:,}, past the limit of {_LONGEST_LAG:,}."
            )

    def needs_one_start(self, n_periods: int) -> bool:
        is_easy = self.chain.n_regimes == 1 and n_periods >= _LONG_SERIES
        return is_easy and self.settings.n_init <= AUTO_STARTS

    def regression_rows(self, periods: PeriodFlags) -> Array:
        check_cells(regressors=len(self.mean.switches), periods=len(periods.usable))
        rows = periods.usable & periods.complete
        return rows if np.count_nonzero(rows) >= _FEWEST_COMPLETE * self.n_free else periods.usable

    def is_approximate(self, periods: PeriodFlags) -> bool:
        """Test whether a usable period follows a missing shock.

        The kernels put a regime's variance in place of a missing squared shock. That is exact only
        for one regime without lags, and if falls bring half of the variance or have no extra
        effect.
        """
        has_even_falls = self.distribution.is_symmetric or not self.settings.leverage
        if self.chain.n_regimes == 1 and not self.mean.lags and has_even_falls:
            return False
        n_missing = np.cumsum(~(periods.complete | held_periods(periods)))
        after_a_gap = n_missing > np.maximum.accumulate(n_missing * periods.reset)
        return bool((periods.usable & after_a_gap).any())

    def kernel_data(self, fit: LinearFit, periods: PeriodFlags) -> GARCHData:
        m = self.chain.n_regimes
        has_shock = periods.complete | self.regression_rows(periods)
        restarts = held_periods(periods) | np.append(periods.reset[1:], False)
        values = padded(np.concatenate([fit.values[:1], self.mean.design(fit.values)]) * has_shock)
        spans = self.vector.spans
        return GARCHData(
            n_regimes=m,
            has_leverage=self.settings.leverage,
            estimates_start=self.settings.estimates_start,
            family=self.distribution.family,
            omega=spans["omega"].start,
            shape=spans["garch"].stop,
            start=spans["initial_variance"].start,
            floor=_floor(fit),
            values=values,
            flags=padded(np.array([has_shock, ~restarts], dtype=float)),
            variance=np.empty((m, values.shape[1] + 1)),
            carried=np.zeros(m),
        )

    def table_size(self) -> tuple[int, int]:
        return likelihood.n_scratch_rows(self.chain.n_regimes), 0

    def starts(self, fit: LinearFit, numbers: range) -> Array:
        settings = self.settings
        blocks = variance_starts(settings.n_regimes, settings.leverage, settings.seed, numbers.stop)
        theta = self.vector.join(blocks, (numbers.stop,))[numbers.start :]
        theta[:, self.mean.positions] = fit.coef
        return theta
