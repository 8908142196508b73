"""What a fitted probit says about its training data: tables of parameters and their effects."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._core.inference import Clusters, ParameterTable, check_covariance, check_level
from ..._numerics.normal import LOG_SQRT_2PI
from ..._panel.layout import Layout
from ..._regressors.names import has_outcome_axis, outcome_labels, outcome_names
from ..._support.options import check_choice
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import DataWarning
from ..fitting.equations import CONSTANT, NO_DATA, SEPARATED
from ..fitting.factors import GeneralisedResiduals
from ..fitting.result import ProbitFit
from ..parameters import ProbitParameters, equation_names
from ..regressors.running import peer_means
from .bootstrap import resample
from .covariance import FEWEST_FOR_A_CORRELATION, ProbitCovariance, too_rare_pairs

_PENALISED = "penalised: the equation is separated"
_BINARY = 1e-9  # How far from 0 or 1 a dummy may be after standardising and back.
_LARGEST_BOUND = 1 - 1e-9  # Of a correlation's interval.
_INTERCEPT, _OWN, _PEER, _SEASON, _COVARIATE, _CROSS, _CORRELATION = range(7)
_FALSE_ALARMS = 0.001  # The level of each test for confounding.
_LONGEST_SEASON = 366
_CAUSES = {"region": "good and bad periods", "richness": "rich and poor units"}


class Significance(NamedTuple):
    """The confidence level of a table's intervals, and how its p-values are adjusted."""

    level: float
    adjust: str | None

    @classmethod
    def checked(cls, level: Any, adjust: Any) -> "Significance":
        if adjust is not None:
            check_choice("adjust", adjust, ("fdr",))
        return cls(check_level(level), adjust)


def parameter_table(fit: ProbitFit, parameters: ProbitParameters, layout: Layout) -> ParameterTable:
    """Return the rows of the tables: each equation's coefficients, then the correlations."""
    labels, names = outcome_labels(layout), outcome_names(layout)
    equations = zip(labels, equation_names(layout, fit.settings), strict=True)
    rows = [(label, name) for label, coefficients in equations for name in coefficients]
    rows += [(labels[i], f"corr[{names[j]}]") for i, j in zip(*fit.reported_pairs, strict=True)]
    level = (layout.dims[-1] if has_outcome_axis(layout) else None) or "outcome"
    index = pd.MultiIndex.from_tuples(rows, names=[level, "parameter"])
    estimates = fit.stacked(parameters.table(fit.settings.cross_lags), fit.reported_correlation)
    high = np.where(np.arange(len(rows)) < fit.coef.size, np.inf, 1.0)
    return ParameterTable(index, estimates, _notes(fit), -high, high)


def _notes(fit: ProbitFit) -> Array:
    notes = np.full(fit.coef.shape, "", dtype=object)
    notes[fit.status == SEPARATED] = _PENALISED
    notes[~fit.kept] = "dropped: constant or aliased regressor"
    notes[(fit.status == CONSTANT) & ~fit.shrunken] = "the outcome is constant"
    notes[(fit.status == NO_DATA) & ~fit.shrunken] = "the outcome has no complete row"
    pairs = np.full(fit.correlation.shape, "", dtype=object)
    pairs[too_rare_pairs(fit)] = (
        f"an outcome has fewer than {FEWEST_FOR_A_CORRELATION} presences or absences"
    )
    pairs[~fit.interior_pairs()] = "on the boundary"
    pairs[~fit.estimated] = "fixed at 0: the pair has no variation in common rows"
    return fit.stacked(notes, pairs)


def _clusters(fit: ProbitFit, covariance: Any) -> Clusters:
    covariance = check_covariance(covariance, ("sandwich", "cluster_unit", "cluster_period"))
    if covariance == "sandwich":
        return Clusters()
    what = covariance.removeprefix("cluster_")
    clusters = Clusters.of(fit.design.unit if what == "unit" else fit.design.period)
    if clusters.n_clusters < 2:
        raise ValueError(f"Clustering by {what} needs at least two of them; use 'sandwich'.")
    return clusters


def summary(
    fit: ProbitFit,
    table: ParameterTable,
    covariance: Any,
    tests: Significance,
    workers: Workers,
) -> pd.DataFrame:
    clusters = _clusters(fit, covariance)
    std_error = ProbitCovariance(fit, np.arange(len(table.labels)), clusters, workers).std_error
    table.notes[np.isnan(std_error) & (table.notes == "")] = "the likelihood is flat"
    return _finished(fit, table.summary(std_error, tests.level, clusters.df), tests)


def cov_params(
    fit: ProbitFit, table: ParameterTable, covariance: Any, outcome: Any, workers: Workers
) -> pd.DataFrame:
    clusters = _clusters(fit, covariance)
    return table.cov_params(
        lambda rows: ProbitCovariance(fit, rows, clusters, workers).matrix(), "outcome", outcome
    )


def bootstrap(
    fit: ProbitFit,
    table: ParameterTable,
    n_resamples: int,
    tests: Significance,
    seed: int,
    workers: Workers,
) -> pd.DataFrame:
    draws = resample(fit, table.estimate, n_resamples, seed, workers)
    usable = (table.notes == "") | (table.notes == _PENALISED)
    return _finished(fit, table.bootstrap(draws, usable, tests.level), tests)


def marginal_effects(fit: ProbitFit, layout: Layout) -> pd.DataFrame:
    """Average the change from 0 to 1 of a lag or dummy, and the derivative of the others."""
    design, settings = fit.design, fit.settings
    natural = design.to_natural(fit.coef)
    lags = slice(1, natural.shape[1] - design.n_covariates - settings.n_running)
    effects = np.zeros(natural.shape)
    for j, index in enumerate(fit.linear_index()):
        rows = design.sign[j] != 0 if design.sign[j].any() else slice(None)
        index = index[rows]
        x = design.columns[design.chosen[j]][:, rows]
        x = x * design.spread[j, :, None] + design.centre[j, :, None]
        binary = (np.abs(x * (1 - x)).max(axis=1) < _BINARY) & (np.ptp(x, axis=1) > 0.5)
        binary[lags] = True
        slope = natural[j, binary, None]
        absent = index - x[binary] * slope
        effects[j] = natural[j] * np.mean(np.exp(-0.5 * index**2 - LOG_SQRT_2PI))
        effects[j, binary] = (ndtr(absent + slope) - ndtr(absent)).mean(axis=1)
    nothing = np.empty(0)
    table = ProbitParameters.from_table(effects, nothing, nothing, settings).table(True)
    columns = equation_names(layout, replace(settings, cross_lags=True))[0]
    return pd.DataFrame(table[:, 1:], outcome_labels(layout), columns[1:])


def _finished(fit: ProbitFit, table: pd.DataFrame, tests: Significance) -> pd.DataFrame:
    """Keep correlations' intervals in range, and add Benjamini and Hochberg's p-values if asked.

    Each family of parameters is adjusted by itself. Own lags are nearly always real, and in one
    family they would let false interactions in.
    """
    # Mirrored bootstrap errors can pass ±1, and a long step in Fisher's z can round to it.
    limit = np.where(np.arange(len(table)) < fit.coef.size, np.inf, _LARGEST_BOUND)
    for bound in ("lower", "upper"):
        if (np.abs(values := table[bound].to_numpy()) > limit).any():
            table[bound] = np.clip(values, -limit, limit)
    if tests.adjust is None:
        return table
    from scipy.stats import false_discovery_control  # Slow to import.

    families = _families(fit)
    p_value = table["p_value"].to_numpy()
    adjusted = np.full(len(table), np.nan)
    for number in np.unique(families):
        members = (families == number) & ~np.isnan(p_value)
        adjusted[members] = false_discovery_control(p_value[members])
    table.insert(list(table.columns).index("upper") + 1, "p_adjusted", adjusted)
    if n_discovered := int((adjusted[families == _CROSS] < 1 - tests.level).sum()):
        _warn_of_confounding(fit, n_discovered)
    return table


def _families(fit: ProbitFit) -> Array:
    """Number the family of each row of the table. Smoothed prevalences go with the own lags."""
    settings = fit.settings
    n_groups = {
        _INTERCEPT: 1,
        _OWN: len(settings.lags) + len(settings.half_lives),
        _PEER: len(settings.peers),
        _SEASON: settings.n_waves,
        _COVARIATE: fit.design.n_covariates - settings.n_waves,
        _CROSS: len(settings.lags),
    }
    by_group = np.repeat(list(n_groups), list(n_groups.values()))
    return fit.stacked(by_group[fit.design.groups()], np.full(fit.correlation.shape, _CORRELATION))


def _warn_of_confounding(fit: ProbitFit, n_discovered: int) -> None:
    """Warn if discovered cross effects may stand in for site quality, good years or a season.

    Under the model, nothing in the past predicts a generalised residual g. So a regressor x that
    the model lacks has the score test  z = Σ g x / √(Σ_rows (Σ_outcomes g x)²).  What the fit has
    taken up of x stays in the denominator, so the test errs towards silence.
    """
    design, timeline = fit.design, fit.design.timeline
    residual = GeneralisedResiduals.of(fit.linear_index(), design.sign).value.T
    lacking = tuple(name for name in _CAUSES if name not in fit.settings.peers)
    terms = peer_means(lacking, timeline.values, timeline.age).regressors()
    causes = []
    for name, term in zip(lacking, terms, strict=True):
        x = np.broadcast_to(term, timeline.values.shape)[design.period, design.unit]
        if _is_significant((residual * x).sum(axis=1)):
            causes.append(_CAUSES[name])
    if fit.settings.season is None and _recurs(residual, design.period):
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
