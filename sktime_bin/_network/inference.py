"""The parameter tables of ``summary`` and ``bootstrap``."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.summary import bootstrap_table, check_level, normal_table, parameter_index
from .._support import options
from .._support.limits import check_cells
from .._support.typing import Array
from . import edge_inference as inference
from . import pooled_inference
from .fitted import FittedNetwork
from .fitting.least_squares import cell_seconds
from .fitting.loss import bootstrap_stack, pooled_rows
from .fitting.tobit import Likelihood
from .regressors.design import Regressors, from_lower_limit

AXES = ["sender", "receiver"]
_REGULAR = ["ok", "on_bound", "aliased", "not_converged"]
_NO_ERROR = "singular information, or tied residuals"
_SEPARATED = "separated: only censored weights inform this coefficient"
_ON_BOUND = "a slope of this edge is on coef_bound, so its intervals cover too little"
_NODE_SIZES = "may stand for the sizes of nodes; a fit with half_lives holds those fixed"
_THIN = "few uncensored rows lie beyond the quantile, so these intervals cover too little"


class _Rows(NamedTuple):
    """The rows of a table, as (edge, parameter); a pooled fit has one edge."""

    index: pd.Index
    values: Array
    notes: Array
    regular: Array  # Which can have a standard error.


class ParameterTables:
    """``status`` and ``kept`` belong to the fitted edges."""

    def __init__(self, fit: FittedNetwork, status: Array, kept: Array) -> None:
        self.fit = fit
        self.settings = settings = fit.settings
        self.status = status[:1] if settings.pooled else status
        self.kept = kept[:1] if settings.pooled else kept
        self.has_scale = settings.method == "mle" and (settings.equal_scales or not settings.pooled)

    @classmethod
    def of(cls, model: Any, fit: FittedNetwork) -> "ParameterTables":
        status = np.reshape(model.status_, fit.network.n_cells)[fit.network.edges]
        return cls(fit, status, model._kept_)

    def summary(self, covariance: str, level: float, bandwidth: float | None) -> pd.DataFrame:
        settings = self.settings
        level = check_level(level)
        choices = ["asymptotic", *(["hessian"] if settings.method == "mle" else [])]
        choices += ["sandwich"] if settings.pooled or settings.method != "lad" else []
        choices += pooled_inference.CLUSTERS if settings.pooled else []
        covariance = options.check_choice("covariance", covariance, choices)
        if bandwidth is not None:
            bandwidth = options.check_number("bandwidth", bandwidth, 0, 1)
        regressors = self.fit.training_regressors()
        rows = self._rows(regressors)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            df = np.inf
            if settings.pooled:
                errors, df = self._pooled_errors(regressors, rows, covariance, bandwidth)
            else:
                errors = self._edge_errors(regressors, rows, covariance == "sandwich", bandwidth)
        errors = np.where(rows.regular & np.isfinite(errors), errors, np.nan)
        rows.notes[rows.regular & np.isnan(errors) & (rows.notes != _THIN)] = _NO_ERROR
        return normal_table(
            rows.index, rows.values.ravel(), errors.ravel(), rows.notes.ravel(), level, df
        )

    def _edge_errors(
        self, regressors: Regressors, rows: _Rows, robust: bool, bandwidth: float | None
    ) -> Array:
        settings = self.settings
        share = bandwidth or min(settings.quantile, 1 - settings.quantile)
        coef = from_lower_limit(self.fit.coef, self.fit.network.lower)

        def extra(batch: slice) -> tuple[object, ...]:
            own = inference.Estimates(coef[batch], self.kept[batch], self.fit.scale[batch])
            return own, settings, robust, share

        errors, thin = zip(
            *regressors.map(inference.standard_errors, extra, 1e-7, "edges"), strict=True
        )
        rows.notes[np.concatenate(thin)[:, None] & (rows.notes == "")] = _THIN
        return np.concatenate(errors)

    def _pooled_errors(
        self, regressors: Regressors, rows: _Rows, covariance: str, bandwidth: float | None
    ) -> tuple[Array, float]:
        """Return the standard errors and Student's degrees of freedom."""
        settings = self.settings
        network = self.fit.network
        unknown = np.full(rows.values.shape, np.nan), np.inf
        if not rows.regular.any():
            return unknown
        pooled = pooled_rows(regressors, settings)
        stack, units = pooled.stack, pooled.units
        beta = pooled.beta(self.fit.coef[0], network.lower)
        if settings.method == "lad":
            influence = pooled_inference.lad_influence(
                stack, units, beta, settings.quantile, bandwidth
            )
        else:
            likelihood = Likelihood(stack)
            point = np.append(beta, likelihood.gamma_given(beta, settings))
            influence = pooled_inference.tobit_influence(likelihood, units, point, self.has_scale)
        if influence is None:
            return unknown
        variance, df = pooled_inference.variances(stack, influence, covariance, network)
        rows.notes[rows.regular & np.isnan(variance)] = "too few clusters"
        rows.regular[:] &= ~np.isnan(variance)
        return np.sqrt(variance)[None], df

    def bootstrap(self, n_resamples: int, level: float, seed: int) -> pd.DataFrame:
        settings = self.settings
        level = check_level(level)
        count = options.check_integer("n_resamples", n_resamples, 2)
        check_cells(n_resamples=count, parameters=self.kept.size)
        regressors = self.fit.training_regressors()
        rows = self._rows(regressors)
        c = self.fit.network.n_coefficients
        if settings.pooled:
            pooled = pooled_rows(regressors, settings)
            seconds = 1e-7 * pooled.stack.z.size
            found = self.fit.workers.each(
                bootstrap_stack, lambda i: (pooled, settings, seed, i), count, seconds, "bootstrap"
            )
            draws = np.array(found)[:, None, : c + self.has_scale]
        else:
            extra = settings, len(self.kept), count, seed
            seconds = count * cell_seconds(settings, c)
            found = regressors.map(inference.bootstrap_edges, lambda _: extra, seconds, "bootstrap")
            draws = np.concatenate(found, axis=1)
        draws[..., 0] += self.fit.network.lower
        draws = np.where(rows.regular, draws, np.nan).reshape(count, -1)
        return bootstrap_table(rows.index, rows.values.ravel(), draws, rows.notes.ravel(), level)

    def _rows(self, regressors: Regressors) -> _Rows:
        fit = self.fit
        status = self.status
        values = fit.coef[: len(status)]
        names = fit.network.names(fit.layout)
        kept = self.kept
        separated = self._separated(regressors)
        if self.has_scale:
            values = np.column_stack([values, fit.scale[: len(status)]])
            names.append("scale")
            kept = np.column_stack([kept, kept[:, 0]])
            separated = np.column_stack([separated, separated.all(axis=1)])
        usable = np.isin(status, _REGULAR) | ((status == "separated") & ~separated.all(axis=1))
        notes = np.where(kept, "", "dropped: constant or aliased regressor").astype(object)
        notes[kept & (status == "on_bound")[:, None]] = _ON_BOUND
        notes[kept & separated] = _SEPARATED
        notes[~usable] = np.char.add("the edge is ", status[~usable])[:, None]
        if self.settings.pooled:
            if not self.settings.peer_levels and len(fit.coef) > 1:
                peers = notes[:, fit.network.blocks["peer_coef_"]]
                peers[peers == ""] = _NODE_SIZES
            index = pd.Index(names, name="parameter")
        else:
            index = parameter_index(fit.layout, fit.network.edges, names, AXES)
        return _Rows(index, values, notes, kept & usable[:, None] & ~separated)

    def _separated(self, regressors: Regressors) -> Array:
        """Mark the (edge, coefficient) that the uncensored rows do not determine."""
        result = np.zeros(self.kept.shape, dtype=bool)
        for edge in np.flatnonzero(self.status == "separated"):
            if self.settings.pooled:
                stack, units, *_ = pooled_rows(regressors, self.settings)
                design = stack.z[:, stack.uncensored]
                result[edge] = inference.undetermined(design, units.kept)
                continue
            x, y = regressors.batch(self.fit.network.edges[edge : edge + 1]).design()
            design = np.vstack([np.ones(y.shape), x[0]])[self.kept[edge]]
            rows = (y[0] > 0) & (y[0] < self.settings.width) & ~np.isnan(design).any(axis=0)
            result[edge] = inference.undetermined(design[:, rows], self.kept[edge])
        return result
