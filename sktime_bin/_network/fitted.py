"""A fitted network as the algorithms see it, without the estimator around it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support.parallel import Workers
from .._support.typing import Array
from .edges import Network
from .laws import Laws
from .parameters import read_attribute, read_coefficients
from .regressors import Regressors, StandIns
from .restraint import Restraint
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

    @classmethod
    def of(
        cls,
        model: Any,
        settings: Settings,
        layout: Layout,
        training: Timeline | None,
        workers: Workers,
    ) -> "FittedNetwork":
        """Read an estimator's fitted attributes, checking their shapes."""
        network = settings.network(layout)
        coef = read_coefficients(model, network, layout)
        scale = read_attribute(model, "scale_", layout.shape).ravel()[network.edges]
        means = StandIns(model._fill_["values"], model._fill_["covariates"])
        return cls(settings, layout, coef, scale, means, training, model._filled_lags_, workers)

    @cached_property
    def network(self) -> Network:
        return self.settings.network(self.layout)

    def training_regressors(self) -> Regressors:
        assert self.training is not None
        return fit_regressors(self.network, self.training, self.filled_lags, self.workers)

    @cached_property
    def laws(self) -> Laws:
        """Each edge's error law, from the training residuals."""
        if self.training is None:
            nothing = np.empty((len(self.coef), 0))
            return Laws(self.settings, self.scale, nothing, nothing)
        return Laws(self.settings, self.scale, *self.training_regressors().index(self.coef))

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
        if self.training is None or self.settings.coef_bound is None or not self.network.depth:
            return None
        return Restraint(self.network, self.training, self.settings.pooled, self.coef)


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
