"""The autoregression's parts: a scale for each regime, with ARCH terms on the scaled errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.typing import Array
from ..emission import Emission, Variance
from ..fitting.kernels import build_kernels
from ..fitting.least_squares import SCALE_FLOOR, LinearFit
from ..fitting.plan import padded
from ..parameters import NEAR_ZERO, Blocks, Parameter, Vector
from ..regressors import PeriodFlags
from ..settings import MarkovSettings, check_histories
from .filter import ARFilter
from .likelihood import ARData, backward, chain_rule, constrain, forward, tree_of
from .starts import starting_values

_ON_FLOOR = 1.1  # A scale below this multiple of its floor counts as on it.
_LEAST_FLOORS, _LEAST_ARCH = 1.5, 2e-3  # A start's least scale, in floors, and least ARCH term.
_STEPS_TO_ZERO = 1e3  # Scales an ARCH term's difference step, so that it stays positive.


@dataclass(frozen=True)
class ARCHVariance(Variance):
    n_regimes: int
    switches: bool
    n_arch: int = 0
    leverage: bool = False

    def parameters(self) -> tuple[Parameter, ...]:
        m = self.n_regimes
        return (
            Parameter(
                "scale", "scale_", (m,), by_regime=True, switches=self.switches, low=0, power=1
            ),
            Parameter("arch", "arch_coef_", (self.n_arch,), low=0, closed=True),
            Parameter("leverage", "leverage_coef_", fixed=None if self.leverage else 0.0),
        )

    def check(self, block: Blocks) -> None:
        if self.n_arch and (block["arch"][..., 0] + block["leverage"] < 0).any():
            raise ValueError("arch_coef[0] + leverage_coef must be at least 0.")

    def constant(self, deviation: Array) -> dict[str, Any]:
        return {"scale": deviation}

    def deviations(self, block: Blocks) -> Array:
        return block["scale"][..., None]

    def to_free(self, block: Blocks, fit: LinearFit) -> None:
        floors = block["scale"] / (SCALE_FLOOR * fit.typical_change)
        block["scale"][...] = np.arccosh(np.maximum(floors, _LEAST_FLOORS))
        if self.n_arch:
            fall = block["arch"][:, 0] + block["leverage"]
            block["arch"][...] = np.sqrt(np.maximum(block["arch"], _LEAST_ARCH))
            block["leverage"][...] = np.sqrt(np.maximum(fall, _LEAST_ARCH))

    def information(self) -> dict[str, Any]:
        scale = 1.5 / (self.n_regimes if self.switches else 1)
        return {"scale": scale, "arch": 0.5, "leverage": 0.25}

    def directions(self, vector: Vector, theta: Array, fit: LinearFit, notes: Array) -> list[Array]:
        """With leverage, the free quantities are the effect of a rise and that of a fall."""
        positions = vector.positions
        tied = positions["scale"].reshape(-1, 1 if self.switches else self.n_regimes)
        directions = [vector.axis(scales) * theta for scales in tied]
        effects = [(at, theta[at], vector.axis(at), "0") for at in positions["arch"]]
        if self.leverage:
            at = positions["leverage"]
            _, rise, rise_direction, _ = effects[0]
            rise_direction[at] = -1.0
            effects.append((at, rise + theta[at], vector.axis(at), "a fall adds no variance"))
        for at, size, direction, why in effects:
            if size < NEAR_ZERO:
                notes[at] = f"on the boundary: {why}"
            else:
                directions.append(direction * min(1.0, _STEPS_TO_ZERO * size))
        return directions

    def is_on_floor(self, block: Blocks, fit: LinearFit) -> Array:
        return np.asarray(block["scale"].min(axis=1) < _ON_FLOOR * SCALE_FLOOR * fit.typical_change)

    def scale_ratios(self, block: Blocks, fit: LinearFit, row: Array, regime: Array) -> Array:
        return np.asarray(block["scale"][row, regime] / block["scale"][row].max(axis=1))


class AREmission(Emission):
    kernels = build_kernels("ar", constrain, forward, backward, chain_rule)
    filter = ARFilter

    def __init__(self, settings: MarkovSettings) -> None:
        m = settings.n_regimes
        switches = settings.switching_variance and m > 1
        variance = ARCHVariance(m, switches, settings.n_arch, settings.leverage)
        super().__init__(settings, variance, regimes=(m,))

    def _with_settings(self, settings: MarkovSettings) -> "AREmission":
        return AREmission(settings)

    def check_sizes(self) -> None:
        if self.settings.leverage and not self.settings.n_arch:
            raise ValueError("leverage=True needs n_arch of at least 1.")
        advice = "fewer regimes, lags or ARCH terms"
        if self.mean.has_lagged_regimes:
            advice = f"form='intercept', whose lags need no regime history, or {advice}"
        check_histories(self.chain.n_regimes, self.chain.memory, advice)

    def kernel_data(self, fit: LinearFit, periods: PeriodFlags) -> ARData:
        tree = tree_of(self.mean, self.vector, self.distribution.family)
        floor = SCALE_FLOOR * float(fit.typical_change[0])
        return ARData(tree, padded(fit.values, tree.margin), floor, self.settings.leverage)

    def table_size(self) -> tuple[int, int]:
        tree = tree_of(self.mean, self.vector, self.distribution.family)
        return tree.n_rows - tree.lagged, tree.margin

    def starts(self, fit: LinearFit, numbers: range) -> Array:
        return starting_values(self, fit, numbers.stop)[numbers.start :]
