"""A fitted model as forecasts and inference read it, also for other nodes than its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.state import State, attributes_at, means_with_series
from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support.parallel import Workers
from .._support.typing import Array
from .ceiling import Ceiling
from .distributions.base import EdgeDistribution, FittedEquation
from .distributions.normal import CensoredNormal
from .distributions.registry import ErrorModel, family_for
from .parameters import read_attribute, read_coefficients
from .regressors.design import Imputations, InformationSet, NetworkRegressors
from .regressors.features import blocks
from .regressors.network import Network
from .settings import is_one_mode, resolve_peers


@dataclass(frozen=True)
class NetworkFit:
    """The parameters of the fitted edges, and the data that they came from, if any."""

    network: Network
    layout: Layout
    coef: Array  # (edge, c)
    scale: Array  # (edge,)
    saved_errors: dict[str, Any] | None  # The distribution's parameters, if the fit needed them.
    means: Imputations  # The training means.
    training: Timeline | None
    filled_lags: Array | None  # With missing_lags="fill", the training weights as they were used.
    workers: Workers
    pooled_peak: float = 0.0  # The largest fitted weight, where ``training`` lacks its edge.
    draws: Array | None = None  # What forecasts average over; see uncertainty.py.

    @classmethod
    def of(
        cls, state: State, layout: Layout, training: Timeline | None, workers: Workers
    ) -> "NetworkFit":
        """Read an estimator's fitted attributes, checking their shapes."""
        network = Network.of(state["_spec_"], layout)
        coef = read_coefficients(state, network, layout)
        scale = read_attribute(state, "scale_", layout.shape).ravel()[network.edges]
        means = Imputations(state["_fill_"]["values"], state["_fill_"]["covariates"])
        data = means, training, state["_filled_lags_"]
        return cls(network, layout, coef, scale, state["_law_"], *data, workers)

    def training_regressors(self) -> NetworkRegressors:
        assert self.training is not None
        return NetworkRegressors.for_fit(
            self.network, self.training, self.filled_lags, self.workers
        )

    @cached_property
    def family(self) -> type[EdgeDistribution]:
        """The predictive distribution. Parameters that were given come with normal errors."""
        return CensoredNormal if self.training is None else family_for(self.network, self.scale)

    @cached_property
    def error_model(self) -> ErrorModel:
        """It has the parameters that the fit saved, or else ones that are estimated now."""
        network = self.network
        if self.training is None:
            parameters = {"scale": network.to_cells(self.scale)}
        elif self.saved_errors is not None and self.family.reads_features:
            parameters = self.saved_errors
        else:
            equation = FittedEquation(network, self.coef, self.scale, self.training_regressors)
            parameters = self.family.estimate(equation)
        return ErrorModel(self.family, network, parameters)

    def information(
        self, regressors: NetworkRegressors, index: Array, first_row: int = 0, n_draws: int = 1
    ) -> Iterator[tuple[slice, InformationSet]]:
        """Yield blocks of rows and what is known of each (row, edge). ``index`` is (edge, row)."""
        edges = self.network.edges
        past = regressors.feature_filter(self.error_model.sizes)
        for block in blocks(index.shape[1] - first_row, n_draws * len(edges)):
            rows = slice(first_row + block.start, first_row + block.stop)
            periods = regressors.periods[rows, None]
            yield rows, regressors.information(past, index[:, rows].T, periods, edges)

    def each_draw(self) -> Iterator["NetworkFit"]:
        """Yield the fit with one draw at a time. They share its error model and its ceiling."""
        assert self.draws is not None
        for draw in self.draws:
            fit = replace(self, draws=draw[None])
            vars(fit).update(error_model=self.error_model, ceiling=self.ceiling)
            yield fit

    @cached_property
    def ceiling(self) -> Ceiling | None:
        """What holds forecasts back; None if they are to follow the equations anywhere."""
        network = self.network
        is_lifted = not network.ceiling or network.coef_bound is None
        if self.training is None or is_lifted or not network.depth:
            return None
        return Ceiling(network, self.training, self.coef, self.pooled_peak, self.draws)

    def for_layout(self, layout: Layout, state: State) -> "NetworkFit":
        """Return the fit, whose attributes are ``state``, for the nodes of ``layout``."""
        if (layout.shape, layout.labels) == (self.layout.shape, self.layout.labels):
            return self
        state = state | state_for(layout, self, state)
        training = self.training and self.training.with_series(layout.series_in(self.layout))
        peak = 0.0 if self.ceiling is None else float(self.ceiling.peak.max())
        fit = NetworkFit.of(state, layout, training, self.workers)
        return replace(fit, pooled_peak=peak, draws=self.draws)


def state_for(layout: Layout, fit: NetworkFit, state: State) -> State:
    """Return a pooled fit's state on other nodes: every edge has the shared parameters."""
    network = fit.network
    if network.one_mode and not is_one_mode(layout.shape, layout.labels):
        raise ValueError(
            "This model's senders and receivers are the same nodes, so both axes need every node."
        )
    resolve_peers(network.peers, layout, network)
    selection = layout.series_in(fit.layout)
    cells = np.arange(network.n_cells).reshape(network.grid)
    source = selection.values(cells, fill=-1)
    is_edge = replace(network, grid=layout.grid).mask
    is_new = source < 0
    source[is_new] = np.where(is_edge, network.edges[0], 0)[is_new]
    attributes = attributes_at(
        state, fit.layout.shape, layout.public(source.ravel()), is_new.ravel()
    )
    variance = np.average(state["scale_"] ** 2, weights=state["n_obs_"])
    attributes["scale_"][layout.public((is_new & is_edge).ravel())] = math.sqrt(variance)
    return attributes | {
        "_law_": fit.error_model.saved,
        "_fill_": means_with_series(state["_fill_"], selection),
        "_filled_lags_": None if fit.filled_lags is None else selection.values(fit.filled_lags, 1),
    }
