"""A fitted network as the algorithms see it, without the estimator around it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.state import State
from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support.parallel import Workers
from .._support.typing import Array
from .fitting.loss import scale_law_given
from .forecasting.ceiling import Restraint
from .forecasting.normal import FixedScaleLaw, Law, opened_law
from .forecasting.two_piece import TwoPieceLaw
from .parameters import read_attribute, read_coefficients
from .regressors import features as memory
from .regressors.conditions import training_sample
from .regressors.design import Regressors, StandIns
from .regressors.network import Network
from .settings import Settings


@dataclass(frozen=True)
class FittedNetwork:
    """The parameters of the fitted edges, and the data that they came from, if any."""

    settings: Settings
    layout: Layout
    coef: Array  # (edge, c)
    scale: Array  # (edge,)
    means: StandIns  # The training means.
    training: Timeline | None
    filled_lags: Array | None  # With missing_lags="fill", the training weights as they were used.
    workers: Workers
    saved_law: dict[str, Any] | None = None
    pooled_peak: float = 0.0  # The largest fitted weight, where ``training`` lacks its edge.

    @classmethod
    def of(
        cls, state: State, layout: Layout, training: Timeline | None, workers: Workers
    ) -> "FittedNetwork":
        """Read an estimator's fitted attributes, checking their shapes."""
        settings = Settings(**state["_spec_"])
        network = settings.network(layout)
        coef = read_coefficients(state, network, layout)
        scale = read_attribute(state, "scale_", layout.shape).ravel()[network.edges]
        means = StandIns(state["_fill_"]["values"], state["_fill_"]["covariates"])
        filled_lags = state["_filled_lags_"]
        return cls(
            settings, layout, coef, scale, means, training, filled_lags, workers, state["_law_"]
        )

    @cached_property
    def network(self) -> Network:
        return self.settings.network(self.layout)

    def training_regressors(self) -> Regressors:
        assert self.training is not None
        return fit_regressors(self.network, self.training, self.filled_lags, self.workers)

    @cached_property
    def law(self) -> Law:
        """The law that the fit saved, because its forecasts need it, or else one made now."""
        settings = self.settings
        if self.saved_law is not None:
            return opened_law(settings, self.saved_law)
        if self.training is None or (settings.method == "mle" and not self.has_memory):
            if self.training is None or self.scale.all():
                return FixedScaleLaw(settings, self.network.spread(self.scale))
            regressors = self.training_regressors()
            return FixedScaleLaw.with_fallbacks(settings, self.scale, regressors, self.coef)
        if settings.method == "mle":
            return scale_law_given(self.training_regressors(), settings, self.coef[0])
        return two_piece_law(settings, self.training_regressors(), self.coef)

    @property
    def has_memory(self) -> bool:
        """Whether the law reads the whole past, however short the equation's lags."""
        if self.training is None:
            return False
        is_tobit = self.settings.method == "mle"
        return not is_tobit or (self.settings.varying_scale and bool(self.scale.all()))

    @cached_property
    def mean_covariate_effect(self) -> Array:
        """What the covariates add to each edge's index at their training means."""
        network = self.network
        assert self.means.covariates is not None
        means = np.broadcast_to(self.means.covariates, (*network.grid, network.n_covariates))
        own = means.reshape(network.n_cells, network.n_covariates)[network.edges]
        return np.asarray((own * self.coef[:, network.blocks["covariate_coef_"]]).sum(axis=1))

    @cached_property
    def restraint(self) -> Restraint | None:
        """What holds forecasts back; None if they are to follow the equations anywhere."""
        is_lifted = not self.settings.ceiling or self.settings.coef_bound is None
        if self.training is None or is_lifted or not self.network.depth:
            return None
        pooled = self.settings.pooled
        return Restraint(self.network, self.training, pooled, self.coef, self.pooled_peak)


def two_piece_law(settings: Settings, regressors: Regressors, coef: Array) -> TwoPieceLaw:
    sizes = memory.Sizes.of(regressors.network, regressors.timeline)
    sample = training_sample(regressors, coef, sizes, settings.seed)
    return TwoPieceLaw.estimated(settings, sizes, sample)


def fit_regressors(
    network: Network, training: Timeline, filled_lags: Array | None, workers: Workers
) -> Regressors:
    """Return the regression that a fit solves. Filling gives an edge no periods before its own."""
    regressors = Regressors(network, training, None, StandIns(filled_lags), workers)
    if filled_lags is not None:
        regressors.targets = np.where(opening_cells(regressors), np.nan, regressors.targets)
    return regressors


def seen_so_far(regressors: Regressors) -> Array:
    """Say for each (period, cell) whether its segment has observed the cell by then."""
    periods = np.arange(len(regressors.age), dtype=np.int32)
    last = np.maximum.accumulate(np.where(np.isnan(regressors.observed), -1, periods[:, None]))
    return np.asarray(last >= (periods - regressors.age)[:, None])


def opening_cells(regressors: Regressors) -> Array:
    """Mark the (period, cell) whose lags reach back past the cell's first observation."""
    depth = regressors.network.depth
    opening = np.zeros(regressors.observed.shape, dtype=bool)
    if depth:
        opening[depth:] = ~seen_so_far(regressors)[:-depth]
        opening[regressors.age < depth] = True
    return opening
