"""What a fitted probit says about its training data: tables of parameters and their effects.

Whether discovered cross effects may stand in for site quality, good years or a season.

Under the model, nothing in the past predicts a generalised residual g. So a regressor x that the
model lacks has the score test  z = Σ g x / √(Σ_rows (Σ_outcomes g x)²).  What the fit has taken up
of x stays in the denominator, so the test errs towards silence.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.special import ndtri

from ..._core.summary import bootstrap_table, check_level, normal_table
from ..._numerics.normal import LOG_SQRT_2PI
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline
from ..._support.options import check_choice
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import DataWarning
from .. import parameters as names
from ..fitting.equations import CONSTANT, NO_DATA, SEPARATED
from ..fitting.factors import Residuals
from ..fitting.result import Fit
from ..parameters import Parameters
from ..regressors.design import Design
from ..regressors.running import PeerMeans
from ..settings import Settings
from . import bootstrap
from . import covariance as inference

_COVARIANCES = ("sandwich", "cluster_unit", "cluster_time")
_PENALISED = "penalised: the equation is separated"
_BINARY = 1e-9  # How far from 0 or 1 a dummy may be after standardising and back.
_INTERCEPT, _CROSS, _OWN, _PEER, _SEASON, _COVARIATE, _CORRELATION = range(7)
_FALSE_ALARMS = 0.001  # The level of each test.
_LONGEST_SEASON = 366
_CAUSES = {"region": "good and bad periods", "richness": "rich and poor units"}


class Trained(NamedTuple):
    """A fit beside the unmerged design that it came from."""

    timeline: Timeline
    layout: Layout
    settings: Settings
    design: Design
    fit: Fit
    parameters: Parameters

    def summary(self, covariance: str, level: float, adjust: Any, workers: Workers) -> pd.DataFrame:
        check_choice("covariance", covariance, _COVARIANCES)
        level = check_level(level)
        _check_adjust(adjust)
        clusters = None
        if covariance != "sandwich":
            what = covariance.removeprefix("cluster_")
            cluster = self.design.unit if what == "unit" else self.design.period
            clusters = inference.cluster_matrix(cluster, what)
        errors = inference.standard_errors(self.design, self.fit, self.settings, clusters, workers)
        std_error = self._stacked(*errors)
        notes = self._notes()
        notes[np.isnan(std_error) & (notes == "")] = "the likelihood is flat"
        table = normal_table(self._index(), self._estimates(), std_error, notes, level)
        if clusters is not None:
            table = _with_student_tails(table, clusters.shape[0] - 1, level)
        return self._adjusted(table, adjust, level)

    def bootstrap(
        self, n_resamples: int, level: float, adjust: Any, seed: int, workers: Workers
    ) -> pd.DataFrame:
        level = check_level(level)
        _check_adjust(adjust)
        draws = bootstrap.resample(
            self.timeline, self.design, self.fit, self.settings, n_resamples, seed, workers
        )
        notes = self._notes()
        draws[:, (notes != "") & (notes != _PENALISED)] = np.nan
        table = bootstrap_table(self._index(), self._estimates(), draws, notes, level)
        return self._adjusted(table, adjust, level)

    def marginal_effects(self) -> pd.DataFrame:
        """Average the change from 0 to 1 of a lag or dummy, and the derivative of the others."""
        design = self.design
        natural = self.parameters.table(self.settings.cross_lags)
        lags = slice(1, natural.shape[1] - design.n_covariates - self.settings.n_running)
        effects = np.zeros(natural.shape)
        for j, index in enumerate(design.linear_index(self.fit.coef)):
            rows = design.sign[j] != 0 if design.sign[j].any() else slice(None)
            index = index[rows]
            x = design.columns[design.chosen[j]][:, rows]
            x = x * design.spread[j, :, None] + design.centre[j, :, None]
            binary = (np.abs(x * (1 - x)).max(axis=1) < _BINARY) & (np.ptp(x, axis=1) > 0.5)
            binary[lags] = True
            slope = natural[j, binary, None]
            absent = index - x[binary] * slope
            effects[j] = natural[j] * np.mean(np.exp(-0.5 * index**2 - LOG_SQRT_2PI))
            effects[j, binary] = (special.ndtr(absent + slope) - special.ndtr(absent)).mean(axis=1)
        nothing = np.empty(0)
        table = Parameters.from_table(effects, nothing, nothing, self.settings).table(True)
        every_lag = replace(self.settings, cross_lags=True)
        columns = names.equation_names(self.layout, every_lag)[0]
        return pd.DataFrame(table[:, 1:], names.outcome_labels(self.layout), columns[1:])

    @property
    def _pairs(self) -> tuple[Array, ...]:
        return bootstrap.reported_pairs(len(self.fit.coef), self.settings)

    def _stacked(self, by_coefficient: Array, by_pair: Array) -> Array:
        """Put values in the order of the table: coefficients, then correlations."""
        return np.append(by_coefficient, by_pair[self._pairs])

    def _estimates(self) -> Array:
        natural = self.parameters.table(self.settings.cross_lags)
        return self._stacked(natural, self.fit.reported_correlation(self.settings))

    def _index(self) -> pd.Index:
        layout = self.layout
        labels = names.outcome_labels(layout)
        sources = names.outcome_names(layout)
        equations = zip(labels, names.equation_names(layout, self.settings), strict=True)
        rows = [(label, name) for label, own in equations for name in own]
        rows += [(labels[i], f"corr[{sources[j]}]") for i, j in zip(*self._pairs, strict=True)]
        level = (layout.dims[-1] if names.has_outcome_axis(layout) else None) or "outcome"
        return pd.MultiIndex.from_tuples(rows, names=[level, "parameter"])

    def _notes(self) -> Array:
        fit = self.fit
        notes = np.full(fit.coef.shape, "", dtype=object)
        notes[fit.status == SEPARATED] = _PENALISED
        notes[~fit.kept] = "dropped: constant or aliased regressor"
        notes[(fit.status == CONSTANT) & ~fit.shrunken] = "the outcome is constant"
        notes[(fit.status == NO_DATA) & ~fit.shrunken] = "the outcome has no complete row"
        pairs = np.full(fit.correlation.shape, "", dtype=object)
        pairs[inference.too_rare_pairs(self.design, self.settings)] = (
            f"an outcome has fewer than {inference.FEWEST_FOR_A_CORRELATION} presences or absences"
        )
        pairs[~inference.interior_pairs(fit, self.settings)] = "on the boundary"
        pairs[~fit.estimated] = "fixed at 0: the pair has no variation in common rows"
        return self._stacked(notes, pairs)

    def _adjusted(self, table: pd.DataFrame, adjust: str | None, level: float) -> pd.DataFrame:
        """Add Benjamini and Hochberg's p-values, for each family of parameters by itself.

        Own lags are nearly always real, and in one family they would let false interactions in.
        """
        if adjust is None:
            return table
        from scipy.stats import false_discovery_control  # Slow to import.

        families = self._families()
        p_value = table["p_value"].to_numpy()
        adjusted = np.full(len(table), np.nan)
        for number in np.unique(families):
            members = (families == number) & ~np.isnan(p_value)
            adjusted[members] = false_discovery_control(p_value[members])
        table.insert(list(table.columns).index("upper") + 1, "p_adjusted", adjusted)
        if n_discovered := int((adjusted[families == _CROSS] < 1 - level).sum()):
            coef = self.fit.coef
            warn_of_confounding(n_discovered, self.timeline, self.design, coef, self.settings)
        return table

    def _families(self) -> Array:
        """Number the family of each row of the table. Shares go with the own lags."""
        found = self.parameters
        k = len(found.intercept)
        family = Parameters(
            intercept=np.full(k, _INTERCEPT),
            ar_coef=np.broadcast_to(np.where(np.eye(k), _OWN, _CROSS), found.ar_coef.shape),
            smoothed_coef=np.full(found.smoothed_coef.shape, _OWN),
            peer_coef=np.full(found.peer_coef.shape, _PEER),
            seasonal_coef=np.full(found.seasonal_coef.shape, _SEASON),
            covariate_coef=np.full(found.covariate_coef.shape, _COVARIATE),
            correlation=np.full((k, k), _CORRELATION),
            loadings=np.empty(0),
        )
        return self._stacked(family.table(self.settings.cross_lags), family.correlation)


def _check_adjust(adjust: Any) -> None:
    if adjust is not None:
        check_choice("adjust", adjust, ("fdr",))


def _with_student_tails(table: pd.DataFrame, degrees: int, level: float) -> pd.DataFrame:
    """Allow for a variance that was estimated from few clusters."""
    margin = special.stdtrit(degrees, 0.5 + level / 2) * table["std_error"]
    return table.assign(
        p_value=2 * special.stdtr(degrees, -table["z"].abs()),
        lower=table["estimate"] - margin,
        upper=table["estimate"] + margin,
    )


def warn_of_confounding(
    n_discovered: int, timeline: Timeline, design: Design, coef: Array, settings: Settings
) -> None:
    """Warn if a term that the model lacks predicts its residuals. The design is not merged."""
    residual = Residuals.of(design.linear_index(coef), design.sign).value.T
    lacking = tuple(name for name in _CAUSES if name not in settings.peers)
    terms = PeerMeans.of(lacking, timeline.values, timeline.age).regressors()
    causes = []
    for name, term in zip(lacking, terms, strict=True):
        x = np.broadcast_to(term, timeline.values.shape)[design.period, design.unit]
        if _is_significant((residual * x).sum(axis=1)):
            causes.append(_CAUSES[name])
    if settings.season is None and _recurs(residual, design.period):
        causes.append("a cycle")
    if causes:
        warn(
            f"{n_discovered} cross effects are discovered, but the residuals show "
            f"{' and '.join(causes)}, which can pass for interactions. "
            "DynamicMultivariateProbit.recommended() allows for these with "
            "peers=['region', 'richness']; give season= too if the data have one.",
            DataWarning,
        )


def _recurs(residual: Array, period: Array) -> bool:
    """Test whether the periods' total residuals are like those some periods earlier."""
    totals = np.zeros((period.max() + 1, residual.shape[1]))
    np.add.at(totals, period, residual)
    lengths = range(2, min(len(totals) // 2, _LONGEST_SEASON) + 1)
    return any(
        _is_significant((totals[length:] * totals[:-length]).sum(axis=1), len(lengths))
        for length in lengths
    )


def _is_significant(scores: Array, n_tests: int = 1) -> bool:
    return bool(scores.sum() > -ndtri(_FALSE_ALARMS / n_tests) * np.linalg.norm(scores))
