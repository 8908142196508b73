"""What a loss supplies: its fits, edge by edge and pooled, and their covariance.

Targets and coefficients are measured from the lower limit here, so targets are censored at 0 and
``network.scaled_max_excess``.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._panel.timeline import observed_mean
from ..._support.typing import Array
from ..regressors.design import NetworkRegressors
from ..regressors.network import Network
from ..regressors.stacked import StackedRows
from .ols_solver import TOO_FEW, EdgeFits


class CovarianceType(NamedTuple):
    """The checked options of ``summary`` and ``cov_params``."""

    name: str
    bandwidth: float | None


class PooledEstimate(NamedTuple):
    beta: Array  # In the units of the stack.
    status: int
    n_iter: int

    @classmethod
    def of(cls, fits: EdgeFits) -> "PooledEstimate":
        """Read the fit of a stack as one edge."""
        report = fits.report[0]
        return cls(fits.coef[0], int(report["status"]), int(report["n_iter"]))

    def for_each_edge(self, stack: StackedRows, scale: Array, loss: Array) -> EdgeFits:
        """Return a fit for each edge, given its standardised scale and its share of the loss."""
        fits = EdgeFits.zeros(stack.n_edges, len(stack.kept))
        fits.coef[:] = stack.to_coef @ self.beta
        fits.kept[:] = stack.kept
        fits.report["status"] = self.status
        fits.report["n_iter"] = self.n_iter
        fits.report["n_obs"] = stack.n_rows_by_edge()
        fits.report["scale"] = scale * stack.y_spread
        fits.report["loss"] = loss
        return fits


class PooledInfluence(NamedTuple):
    """How rows move a pooled fit's estimates, in the data's units."""

    of_rows: Callable[[StackedRows], Array]  # (parameter, row) for a chunk of the stack.
    inverse_hessian: Array | None = None


class EdgeEstimates(NamedTuple):
    """A batch of edges with their estimates."""

    x: Array
    y: Array
    coef: Array
    kept: Array
    scale: Array


class NetworkLoss:
    """Base class. Its defaults suit a loss that has coefficients and no scale."""

    # Whether the residuals' variance is too small by a degree of freedom for each coefficient.
    shrinks_residuals: ClassVar[bool] = True
    # Whether it selects its rows, so that few of them do not mean a short panel.
    discards_periods: ClassVar[bool] = False

    def __init__(self, network: Network) -> None:
        self.network = network

    @property
    def covariances(self) -> list[str]:
        """The choices of ``covariance``, apart from a pooled fit's clusters."""
        return ["asymptotic", "sandwich"]

    @property
    def has_scale(self) -> bool:
        """Whether a scale follows the coefficients as a parameter."""
        return False

    @property
    def cell_seconds(self) -> float:
        """The rough cost of fitting one row of one coefficient, for batching."""
        return 2e-8

    def fit_edges(self, x: Array, y: Array) -> EdgeFits:
        """Fit a batch of edges. One with too few rows gets its quantile."""
        fits = self._solve(x, y)
        for edge in np.flatnonzero(fits.report["status"] == TOO_FEW):
            seen = y[edge][~np.isnan(y[edge])]
            fits.kept[edge] = False
            fits.coef[edge] = 0.0
            fits.coef[edge, 0] = np.quantile(seen, self.network.quantile) if len(seen) else 0.0
        return fits

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        raise NotImplementedError

    def edge_covariance(
        self, edges: EdgeEstimates, choice: CovarianceType
    ) -> tuple[Array, Array | bool]:
        """Return (edge, parameter, parameter), and which edges have too few rows to trust it.

        NaN where the information matrix is singular.
        """
        raise NotImplementedError

    def criteria(self, regressors: NetworkRegressors, fits: EdgeFits) -> dict[str, Array]:
        """Return the attributes that measure each edge's fit."""
        return {"loss_": fits.report["loss"]}

    # A loss that can be pooled supplies these too.

    def stack(self, regressors: NetworkRegressors) -> StackedRows:
        """Return the rows that a pooled fit uses."""
        raise NotImplementedError

    def fit_pooled(self, stack: StackedRows) -> tuple[EdgeFits, dict[str, Any] | None]:
        """Return the fit as one for each edge, and its distribution's parameters if it has any."""
        raise NotImplementedError

    def pooled_influence(
        self, stack: StackedRows, beta: Array, bandwidth: float | None
    ) -> PooledInfluence | None:
        """Return None if the information matrix is singular."""
        raise NotImplementedError

    def credible_share(self, stack: StackedRows, beta: Array, steps: Array) -> Array:
        """Return how much of each (draw, k) step from ``beta`` the normal approximation covers.

        Consecutive steps are opposite. A loss that is close to a quadratic allows all of each.
        """
        return np.ones(len(steps))


class EdgeDesign:
    """The standardised design of a batch of edges, with its constant; 0 outside ``used`` rows."""

    def __init__(self, x: Array, used: Array, kept: Array) -> None:
        x = np.where(used[:, None] & kept[:, 1:, None], x, np.nan)
        centre = np.nan_to_num(observed_mean(x, axis=2))
        x -= centre[..., None]
        spread = np.sqrt(observed_mean(x * x, axis=2))
        spread = np.where(spread > 0, spread, 1.0)
        self.kept = kept
        self.z = np.concatenate([used[:, None], np.nan_to_num(x / spread[..., None])], axis=1)
        self.to_coef = np.eye(kept.shape[1]) / np.column_stack([np.ones(len(x)), spread])[:, None]
        self.to_coef[:, 0, 1:] = -centre / spread

    def add_scale(self, error: Array) -> None:
        """Add a last parameter, already in the data's units, whose column is ``error``."""
        self.z = np.concatenate([self.z, error[:, None]], axis=1)
        self.kept = np.pad(self.kept, ((0, 0), (0, 1)), constant_values=True)
        self.to_coef = np.pad(self.to_coef, ((0, 0), (0, 1), (0, 1)))
        self.to_coef[:, -1, -1] = 1.0

    def gram(self, weight: Array) -> Array:
        """Return  Σ weight · z z'  for each edge."""
        return np.asarray((self.z * weight[:, None]) @ self.z.swapaxes(1, 2))

    def inverse(self, information: Array) -> Array:
        """Invert the kept block of each matrix; NaN if it is singular or not finite."""
        kept = self.kept[:, None]
        padded = information * kept * kept.swapaxes(1, 2) + np.eye(kept.shape[2]) * ~kept
        padded[~np.isfinite(padded).all(axis=(1, 2))] = 0.0
        values, vectors = np.linalg.eigh(padded)
        values = np.where(values[:, :1] > 1e-13 * values[:, -1:], values, np.nan)
        return np.asarray((vectors / values[:, None]) @ vectors.swapaxes(1, 2) * kept)

    def covariance(self, information: Array, meat: Array | None = None) -> Array:
        """Return the inverse information, or its sandwich around ``meat``, in the data's units."""
        matrix = self.inverse(information)
        if meat is not None:
            matrix = matrix @ meat @ matrix
        return np.asarray(self.to_coef @ matrix @ self.to_coef.swapaxes(1, 2))
