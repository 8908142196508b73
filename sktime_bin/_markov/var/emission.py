"""The vector autoregression's parts: normal errors with a covariance for each regime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.limits import check_cells
from ..._support.typing import Array
from ..ar.emission import AREmission
from ..emission import Emission, Variance
from ..fitting.kernels import build_kernels
from ..fitting.least_squares import SCALE_FLOOR, LinearFit
from ..fitting.plan import round_up
from ..parameters import Blocks, Parameter, Vector
from ..regressors import PeriodFlags
from ..settings import MarkovSettings
from .filter import VARFilter, covariance_roots
from .likelihood import VARData, backward, chain_rule, constrain, forward
from .starts import starting_values

_MOST_PARAMETERS = 5_000
_MOST_LAGGED_VALUES = 2_000  # The outcomes times the longest lag.
_ON_FLOOR = 1.1  # A scale below this multiple of its floor counts as on it.
_LEAST_FLOORS = 1.5  # A start's least scale, in floors.


@dataclass(frozen=True)
class CovarianceMatrix(Variance):
    n_regimes: int
    switches: bool
    n_outcomes: int

    def parameters(self) -> tuple[Parameter, ...]:
        shape = self.n_regimes, self.n_outcomes, self.n_outcomes
        declared = Parameter("covariance", "covariance_", shape, power=2, is_covariance=True)
        return (declared._replace(by_regime=True, switches=self.switches),)

    def check(self, block: Blocks) -> None:
        covariance_roots(block["covariance"])

    def constant(self, deviation: Array) -> dict[str, Any]:
        return {"covariance": np.diag(deviation**2)}

    def deviations(self, block: Blocks) -> Array:
        return np.asarray(np.sqrt(block["covariance"].diagonal(axis1=-2, axis2=-1)))

    def features(self, block: Blocks) -> list[Array]:
        scale = self.deviations(block)[..., None]
        below = np.tri(self.n_outcomes, k=-1, dtype=bool)
        return [(block["covariance"] / scale / scale.mT)[..., below]]

    def to_free(self, block: Blocks, fit: LinearFit) -> None:
        floor = SCALE_FLOOR * fit.typical_change
        factor = _factors(block["covariance"], fit)
        diagonal = np.arange(len(floor))
        scale = np.maximum(factor[..., diagonal, diagonal], _LEAST_FLOORS * floor)
        block["covariance"][...] = factor / scale[..., None]
        block["covariance"][..., diagonal, diagonal] = np.arccosh(scale / floor)

    def information(self) -> dict[str, Any]:
        of_entry = np.where(np.eye(self.n_outcomes), 1.5, 1.0)
        return {"covariance": of_entry / (self.n_regimes if self.switches else 1)}

    def precision(self, fit: LinearFit) -> Array:
        return np.linalg.inv(fit.covariance)

    def narrowest_root(self, block: Blocks, fit: LinearFit) -> Array:
        roots = fit.root @ _factors(block["covariance"], fit)
        return np.asarray(roots[np.linalg.slogdet(roots)[1].argmin()])

    def directions(self, vector: Vector, theta: Array, fit: LinearFit, notes: Array) -> list[Array]:
        roots = fit.root @ _factors(vector.split(theta)["covariance"], fit)
        directions = []
        # Each row lists the regimes that share one covariance.
        tied = np.arange(self.n_regimes).reshape(-1, 1 if self.switches else self.n_regimes)
        for regimes in tied:
            root = roots[regimes[0]]
            for i, j in zip(*np.tril_indices(self.n_outcomes), strict=True):
                direction = np.zeros(vector.size)
                change = np.outer(root[:, i], root[:, j])
                direction[vector.positions["covariance"][regimes]] = change + change.T
                directions.append(direction)
        return directions

    def relative_scales(self, block: Blocks, fit: LinearFit) -> Array:
        relative = np.nan_to_num(_factors(block["covariance"], fit) / fit.typical_change[:, None])
        return np.asarray(np.linalg.svd(relative, compute_uv=False)[..., -1])

    def is_on_floor(self, block: Blocks, fit: LinearFit) -> Array:
        narrowest = self.relative_scales(block, fit).min(axis=1)
        return np.asarray((narrowest < _ON_FLOOR * SCALE_FLOOR) | fit.is_singular)

    def scale_ratios(self, block: Blocks, fit: LinearFit, row: Array, regime: Array) -> Array:
        factor = _factors(block["covariance"][row], fit)
        relative = np.linalg.solve(factor[np.arange(len(row)), regime, None], factor)
        return np.asarray(1 / np.linalg.svd(relative, compute_uv=False).max(axis=(1, 2)))


def _factors(covariance: Array, fit: LinearFit) -> Array:
    """Return ``D · U`` of ``likelihood.py``, for covariances with any leading axes.

    It is a Cholesky factor whose pivots are kept above a floor, since rounding may have left a
    matrix that is not quite positive definite.
    """
    inverse = np.linalg.inv(fit.root)
    rest = np.nan_to_num(inverse @ covariance @ inverse.T)
    factor = np.zeros_like(rest)
    for j, least in enumerate((SCALE_FLOOR * fit.typical_change) ** 2 / 2):
        pivot = rest[..., j, j, None]
        column = np.where(pivot > least, rest[..., j:, j], 0.0)
        factor[..., j:, j] = column / np.sqrt(np.maximum(pivot, least))
        rest -= factor[..., :, j, None] * factor[..., None, :, j]
        factor[..., j, j] = np.maximum(factor[..., j, j], np.sqrt(least))
    return factor


class VAREmission(Emission):
    kernels = build_kernels("var", constrain, forward, backward, chain_rule)
    filter = VARFilter
    scratch_fields = ("root", "precision", "log_constant", "work")
    has_exact_score = True

    def __init__(self, settings: MarkovSettings, n_outcomes: int) -> None:
        m = settings.n_regimes
        variance = CovarianceMatrix(m, settings.switching_variance and m > 1, n_outcomes)
        super().__init__(settings, variance, regimes=(m,), outcomes=(n_outcomes,))

    def _error_parameters(self) -> tuple[Parameter, ...]:
        return self.variance.parameters()

    def _with_settings(self, settings: MarkovSettings) -> "VAREmission":
        return VAREmission(settings, self.n_outcomes)

    def check_sizes(self) -> None:
        if self.n_outcomes * self.depth > _MOST_LAGGED_VALUES:
            raise ValueError(
                f"lags reach {self.depth:,} periods back for {self.n_outcomes:,} outcomes, past "
                f"the limit of {_MOST_LAGGED_VALUES:,} lagged values."
            )

    def check_can_be_fitted(self) -> None:
        """Also refuse a search that would not fit in memory."""
        super().check_can_be_fitted()
        if self.n_free > _MOST_PARAMETERS:
            raise ValueError(
                f"{self.n_outcomes:,} outcomes with these lags and regimes need {self.n_free:,} "
                f"parameters, past the limit of {_MOST_PARAMETERS:,}. Use fewer, or "
                "MarkovSwitchingAR, which fits each series alone."
            )
        check_cells(n_init=self.settings.n_init, squared_parameters=self.n_free**2)

    def kernel_data(self, fit: LinearFit, periods: PeriodFlags) -> VARData:
        def by_period(rows: Array) -> Array:
            result = np.zeros((len(rows), round_up(len(periods.usable))), dtype=rows.dtype)
            result[:, np.flatnonzero(periods.usable)] = rows
            return result

        m, k = self.chain.n_regimes, self.n_outcomes
        absent = by_period(~fit.seen)
        return VARData(
            y=by_period(fit.y),
            x=by_period(fit.x),
            seen=np.ascontiguousarray(~absent.T),
            partial=np.asarray(absent.any(axis=0)),
            switches=self.mean.switches,
            places=self.mean.positions,
            first_covariance=self.vector.spans["covariance"].start,
            whitener=fit.root,
            floor=SCALE_FLOOR * fit.typical_change,
            root=np.zeros((m, k, k)),
            precision=np.zeros((m, k, k)),
            log_constant=np.zeros(m),
            work=np.zeros((k, k)),
        )

    def table_size(self) -> tuple[int, int]:
        return (2 + self.chain.n_regimes) * self.n_outcomes, 0

    def starts(self, fit: LinearFit, numbers: range) -> Array:
        if self.n_outcomes > 1 or self.chain.n_regimes == 1:
            return starting_values(self, fit, numbers)
        # A VAR of one outcome is an AR. It takes the AR's starts, so both find the same maximum.
        univariate = AREmission(self.settings)
        starts = univariate.starts(fit, numbers)
        block = univariate.vector.split(starts)
        given = {
            "covariance": block["scale"][..., None, None] ** 2,
            "transition": block["transition"],
        }
        theta = self.vector.join(given, (len(numbers),))
        theta[:, self.mean.positions] = starts[:, univariate.mean.positions]
        return theta
