"""Three least-squares benchmarks: on all periods, and as in Theorems 13 and 14 of Bykhovskaya."""

import numpy as np

from ..._panel.timeline import observed_mean
from ..._support.typing import Array
from ..regressors.design import linear_index
from .loss import CovarianceType, EdgeDesign, EdgeEstimates, NetworkLoss
from .ols_solver import OK, TOO_FEW, EdgeFits, fit_ols


class OLSLoss(NetworkLoss):
    """Σ (y - x'β)², which ignores the censoring."""

    def _targets(self, x: Array, y: Array) -> Array:
        return y

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        return fit_ols(x, self._targets(x, y))

    def edge_covariance(self, edges: EdgeEstimates, choice: CovarianceType) -> tuple[Array, bool]:
        x, y, coef, kept, _ = edges
        residual = self._targets(x, y) - linear_index(x, coef)
        used = ~np.isnan(residual)
        squares = np.where(used, residual**2, 0.0)
        design = EdgeDesign(x, used, kept)
        if choice.name == "sandwich":
            return design.covariance(design.gram(used), design.gram(squares)), False
        variance = squares.sum(axis=1) / np.maximum(used.sum(axis=1) - kept.sum(axis=1), 1)
        return design.covariance(design.gram(used)) * variance[:, None, None], False


class TruncatedOLSLoss(OLSLoss):
    """Least squares on the periods with y_t > 0 and y_{t-1} > threshold (Theorem 14)."""

    discards_periods = True

    def _targets(self, x: Array, y: Array) -> Array:
        network = self.network
        keep = (y > 0) & (y < network.scaled_max_excess)
        if network.lags:
            keep &= x[:, int(np.argmin(network.lags))] > network.threshold
        return np.where(keep, y, np.nan)


class SeparateOLSLoss(NetworkLoss):
    """Each slope is Σ x y / Σ x² on its own periods; equation 9 then gives the intercept."""

    discards_periods = True

    def _periods(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the periods of Theorem 13: a set for each dynamic slope, then the intercept's.

        A slope's set has its regressor above M and the others at most M / h(M). M is ``threshold``,
        or each regressor's upper quartile if that is 0; h(M) = max(1, sqrt(M / mean)) grows without
        limit and has no units. The intercept uses M / 2, as the paper advises a smaller threshold.
        """
        network = self.network
        dynamic = x[:, : network.blocks["peer"].stop - 1]
        complete = (y > 0) & (y < network.scaled_max_excess) & ~np.isnan(dynamic).any(axis=1)
        level = np.full((*dynamic.shape[:2], 1), network.threshold)
        if not network.threshold:
            rank = (0.75 * (~np.isnan(dynamic)).sum(axis=2, keepdims=True)).astype(int)
            level = np.take_along_axis(np.sort(dynamic, axis=2), rank, axis=2)
        mean = observed_mean(dynamic, axis=2)[..., None]
        raised = dynamic > np.minimum(level, np.sqrt(np.abs(level * mean)))
        alone = complete[:, None] & (raised.sum(axis=1, keepdims=True) - raised == 0)
        for_intercept = (alone & (dynamic > level / 2)).any(axis=1) if dynamic.size else complete
        return alone & (dynamic > level), for_intercept

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        for_slope, for_intercept = self._periods(x, y)
        m = for_slope.shape[1]
        selected = np.where(for_slope, x[:, :m], 0.0)
        square = (selected * selected).sum(axis=2)
        slopes = (selected * np.nan_to_num(y)[:, None]).sum(axis=2) / np.where(
            square > 0, square, 1
        )
        explained = linear_index(x[:, :m], np.column_stack([np.zeros(len(x)), slopes]))
        rest, kept, report = fit_ols(x[:, m:], np.where(for_intercept, y - explained, np.nan))
        report["status"][report["status"] != TOO_FEW] = OK
        report["status"][(square == 0).all(axis=1) & (m > 0)] = TOO_FEW
        coef = np.column_stack([rest[:, :1], slopes, rest[:, 1:]])
        residual = np.where(for_intercept, y - linear_index(x, coef), 0.0)
        report["loss"] = np.nansum(residual**2, axis=1)
        report["scale"] = np.sqrt(report["loss"] / np.maximum(report["n_obs"], 1))
        kept = np.column_stack([np.ones(len(x), dtype=bool), square > 0, kept[:, 1:]])
        fits = EdgeFits(coef, kept, report)
        plain = fit_ols(x, y)
        degenerate = plain.report["status"] != OK
        for array, fallback in zip(fits, plain, strict=True):
            array[degenerate] = fallback[degenerate]
        return fits

    def edge_covariance(self, edges: EdgeEstimates, choice: CovarianceType) -> tuple[Array, bool]:
        """The estimator is linear in y, so a row's influence is its weight times its residual."""
        x, y, coef, kept, _ = edges
        residual = y - linear_index(x, coef)
        residual[np.isnan(residual)] = 0.0
        for_slope, for_intercept = self._periods(x, y)
        m = for_slope.shape[1]
        selected = np.where(for_slope, x[:, :m], 0.0)
        on_slopes = selected / np.maximum((selected * selected).sum(axis=2, keepdims=True), 1e-300)
        used = for_intercept & (residual != 0)
        rest = EdgeDesign(x[:, m:], used, np.delete(kept, np.s_[1 : 1 + m], axis=1))
        on_rest = rest.to_coef @ rest.inverse(rest.gram(used)) @ rest.z
        on_rest = on_rest - on_rest @ np.nan_to_num(x[:, :m]).swapaxes(1, 2) @ on_slopes
        weights = np.concatenate([on_rest[:, :1], on_slopes, on_rest[:, 1:]], axis=1)
        influence = weights * residual[:, None]
        return influence @ influence.swapaxes(1, 2), False
