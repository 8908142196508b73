"""The attributes of a fitted probit, and of one built from known values."""

import numpy as np

from .._core.state import State
from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support.parallel import Workers
from .fitting import diagnostics as troubles
from .fitting import steps as fitting
from .fitting.equations import STATUS_NAMES
from .fitting.result import Fit
from .forecasting.prediction import probability
from .parameters import Parameters, kind_names
from .regressors.design import Design
from .settings import Settings


def fitted_state(timeline: Timeline, layout: Layout, settings: Settings, workers: Workers) -> State:
    """Fit, warn of any trouble, and return the attributes."""
    settings.check_outcome_count(layout.grid[1])
    timeline.require_periods(settings.depth)
    spec = dict(vars(settings))
    settings = settings.for_units_of(layout)
    design = fitting.first_design(timeline, settings)
    troubles.check_rows(timeline, design, layout, settings)
    design, fit = fitting.estimate(timeline, design, settings, workers)
    initial_coef, squares = fitting.fit_initial_equation(timeline, settings, workers)
    troubles.warn_about(fit, layout, settings)
    return {
        **fit.parameters(design, settings).attributes(),
        **_prior_attributes(design, fit, layout, settings),
        "initial_coef_": initial_coef,
        "pairwise_correlation_": fit.pairwise,
        "design_effect_": 1.0 if fit.prior is None else fit.prior.design_effect,
        "status_": STATUS_NAMES[fit.status],
        "converged_": fit.converged,
        "n_iter_": fit.n_iter,
        "n_obs_": int(design.weight.sum()),
        "_spec_": spec,
        "_detail_": fit.saved() | {"squares": squares._asdict()},
    }


def known_state(parameters: Parameters, settings: Settings) -> State:
    """Return the attributes of a model without data, whose lags start from Φ(intercept)."""
    n_covariates = parameters.covariate_coef.shape[1]
    for name, wanted, option in [
        ("smoothed_coef", len(settings.half_lives), "half_lives names {} half-lives"),
        ("peer_coef", len(settings.peers), "peers names {} terms"),
        ("seasonal_coef", settings.n_waves, "season gives {} sines and cosines"),
    ]:
        if (found := getattr(parameters, name).shape[1]) != wanted:
            raise ValueError(f"{option.format(wanted)}, but {name} has {found} columns.")
    if parameters.loadings.shape[1] != (settings.n_factors or 0):
        raise ValueError(
            f"n_factors={settings.n_factors}, but loadings has {parameters.loadings.shape[1]} "
            "columns."
        )
    means = {
        "values": probability(parameters.intercept)[None],
        "covariates": np.zeros((1, 1, n_covariates)),
    }
    return {
        **parameters.attributes(),
        "initial_coef_": np.zeros((len(parameters.intercept), 0)),
        "pairwise_correlation_": parameters.correlation.copy(),
        "_spec_": dict(vars(settings)),
        "_fill_": means,
    }


def _prior_attributes(design: Design, fit: Fit, layout: Layout, settings: Settings) -> State:
    """Give the prior in the data's units. The intercept's is at the covariates' means."""
    if fit.prior is None or not settings.hierarchical:
        return {"prior_mean_": {}, "prior_scale_": {}}
    n_means = fit.prior.n_means
    d = design.n_covariates
    spread = np.ones(len(fit.prior.mean))
    spread[n_means - d : n_means] = design.spread[0, design.spread.shape[1] - d :]
    names = kind_names(layout, settings)
    scale = np.sqrt(fit.prior.variance)
    return {
        "prior_mean_": dict(zip(names, (fit.prior.mean / spread).tolist(), strict=True)),
        "prior_scale_": dict(zip(names, (scale / spread).tolist(), strict=True)),
    }
