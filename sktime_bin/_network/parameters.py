"""A fit's parameters: as arrays, as attributes, as given to ``from_params``, and as saved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.state import State, attributes_at, means_with_series
from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support import options
from .._support.parallel import Workers
from .._support.typing import Array
from .fitting.lad import LADLoss
from .fitting.least_squares import OLSLoss, SeparateOLSLoss, TruncatedOLSLoss
from .fitting.loss import ErrorModel, NetworkLoss
from .fitting.tobit import TobitLoss
from .forecasting.ceiling import Ceiling
from .forecasting.normal import CensoredNormal, ConstantScale
from .forecasting.two_piece import TwoPiece
from .regressors.design import InformationSet, NetworkRegressors, StandIns
from .regressors.features import TypicalSizes, blocks
from .regressors.network import Network
from .settings import NetworkSettings, has_varying_scale, is_one_mode, resolve_peers

EdgeDistribution = CensoredNormal | TwoPiece
_LOSSES: dict[str, type[NetworkLoss]] = {
    "lad": LADLoss,
    "mle": TobitLoss,
    "ols": OLSLoss,
    "truncated_ols": TruncatedOLSLoss,
    "separate_ols": SeparateOLSLoss,
}


def loss_for(network: Network) -> NetworkLoss:
    return _LOSSES[network.method](network)


@dataclass(frozen=True)
class NetworkFit:
    """The parameters of the fitted edges, and the data that they came from, if any."""

    network: Network
    layout: Layout
    coef: Array  # (edge, c)
    scale: Array  # (edge,)
    saved_errors: dict[str, Any] | None  # The error model, if the fit needed it.
    means: StandIns  # The training means.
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
        scale = _read_attribute(state, "scale_", layout.shape).ravel()[network.edges]
        means = StandIns(state["_fill_"]["values"], state["_fill_"]["covariates"])
        data = means, training, state["_filled_lags_"]
        return cls(network, layout, coef, scale, state["_law_"], *data, workers)

    @cached_property
    def loss(self) -> NetworkLoss:
        return loss_for(self.network)

    def training_regressors(self) -> NetworkRegressors:
        assert self.training is not None
        return NetworkRegressors.for_fit(
            self.network, self.training, self.filled_lags, self.workers
        )

    @cached_property
    def error_model(self) -> ErrorModel:
        """The one that the fit saved, or else one that is estimated now."""
        if self.saved_errors is not None:
            saved = dict(self.saved_errors)
            saved["sizes"] = TypicalSizes(*saved["sizes"])
            return self.loss.saved_error_model(self.network, **saved)
        if self.training is None:
            return ConstantScale(self.network, self.network.spread(self.scale))
        return self.loss.error_model(self.training_regressors, self.coef, self.scale)

    @property
    def reads_features(self) -> bool:
        """Whether the error model reads the whole past, however short the equation's lags."""
        return self.training is not None and self.loss.reads_features(self.scale)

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
            own = replace(self, draws=draw[None])
            vars(own).update(error_model=self.error_model, ceiling=self.ceiling)
            yield own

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


def saved_error_model(errors: ErrorModel | None) -> dict[str, Any] | None:
    """Return arrays and plain containers. A constant scale is in ``scale_`` already."""
    if errors is None or errors.sizes is None:
        return None
    saved = {field.name: getattr(errors, field.name) for field in fields(errors)[1:]}
    return saved | {"sizes": tuple(errors.sizes)}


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
    own = attributes_at(state, fit.layout.shape, layout.public(source.ravel()), is_new.ravel())
    variance = np.average(state["scale_"] ** 2, weights=state["n_obs_"])
    own["scale_"][layout.public((is_new & is_edge).ravel())] = math.sqrt(variance)
    return own | {
        "_law_": saved_error_model(fit.error_model),
        "_fill_": means_with_series(state["_fill_"], selection),
        "_filled_lags_": None if fit.filled_lags is None else selection.values(fit.filled_lags, 1),
    }


def coefficient_attributes(network: Network, layout: Layout, coef: Array) -> State:
    """Split (edge, c) coefficients into the fitted attributes."""
    cells = network.spread(coef)
    columns: dict[str, int | slice] = {"intercept_": 0}
    columns |= {f"{name}_coef_": own for name, own in network.blocks.items()}
    return {name: layout.public(cells[:, own].copy()) for name, own in columns.items()}


def read_coefficients(state: State, network: Network, layout: Layout) -> Array:
    """Join the attributes into (edge, c) coefficients."""
    coef = np.empty((network.n_cells, network.n_coefficients))
    coef[:, 0] = _read_attribute(state, "intercept_", layout.shape).ravel()
    for name, own in network.blocks.items():
        count = own.stop - own.start
        slopes = _read_attribute(state, f"{name}_coef_", (*layout.shape, count))
        if count:
            coef[:, own] = slopes.reshape(len(coef), count)
    return coef.take(network.edges, axis=0)


def _read_attribute(state: State, name: str, shape: tuple[int, ...]) -> Array:
    """Return a fitted attribute, which a user may have reassigned."""
    value = np.asarray(state[name], dtype=float)
    if value.shape != shape:
        raise ValueError(
            f"{name} has shape {value.shape}, but this model needs {shape}. To change the "
            "structure, use from_params."
        )
    if value.size and not np.isfinite(value).all():
        raise ValueError(f"{name} must be finite.")
    return value


def given_slopes(
    intercept: Any, slopes: dict[str, Any], given_options: dict[str, Any]
) -> tuple[dict[str, Array], Layout]:
    """Shape the slopes given to ``from_params``, and default the options that they imply."""
    leads = [np.shape(value)[:2] for value in slopes.values() if np.ndim(value) == 3]
    shape = np.shape(intercept) or (leads[0] if leads else ())
    if len(shape) > 2:
        raise ValueError(f"intercept must have the shape of one period, got {shape}.")
    parts = {
        name: options.check_slopes(f"{name}_coef", value, shape) for name, value in slopes.items()
    }
    options.lags_for("lags", given_options, parts["ar"].shape[-1])
    given_options.setdefault("peers", "auto" if parts["peer"].shape[-1] else None)
    return parts, Layout.plain(shape, parts["covariate"].shape[-1])


def given_state(
    network: Network,
    layout: Layout,
    intercept: Any,
    slopes: dict[str, Array],
    scale: Any,
    log_unit: float,
) -> State:
    """Return the fitted state of a model with known values. Absent lags are 0, or at a limit."""
    has_levels = network.peer_levels and slopes["peer_level"].shape[-1] > 0
    network = replace(network, peer_levels=has_levels)
    if network.log_unit is not None:
        network = replace(network, log_unit=options.check_number("log_unit", log_unit, 0))
    sources = {
        "peer": "the peers",
        "smoothed": "half_lives",
        "seasonal": "season",
        "peer_level": "the peers",
    }
    for name, source in sources.items():
        own = network.blocks[name]
        if slopes[name].shape[-1] != own.stop - own.start:
            raise ValueError(
                f"{name}_coef has {slopes[name].shape[-1]} terms; {source} would need "
                f"{own.stop - own.start}."
            )
    level = options.check_parameter("intercept", intercept, layout.shape)
    parts = [level[..., None], *(slopes[name] for name in network.blocks)]
    coef = np.concatenate(parts, axis=-1).reshape(level.size, -1)
    scale = options.check_parameter("scale", scale, layout.shape).ravel()[network.edges]
    if (scale < 0).any():
        raise ValueError("scale must not be negative.")
    return coefficient_attributes(network, layout, coef[network.edges]) | {
        "scale_": layout.public(network.spread(scale)),
        "_spec_": network.saved(),
        "_filled_lags_": None,
        "_law_": None,
        "log_unit_": network.log_unit,
        "_fill_": {
            "values": np.zeros(layout.grid).clip(network.lower, network.upper),
            "covariates": np.zeros((1, 1, layout.n_covariates)),
        },
    }


def upgraded_state(state: State, version: int) -> State:
    """Add what a format lacked: later options at their defaults, and their empty coefficients.

    Format 2 saved no error model, so it is estimated when needed, given the coefficients.
    """
    empty = np.zeros((*np.shape(state["intercept_"]), 0))
    if version == 1:
        return state | {
            "_filled_lags_": None,
            "smoothed_coef_": empty,
            "seasonal_coef_": empty.copy(),
        }
    if version == 2:
        settings = NetworkSettings(**state["_spec_"])
        varies = has_varying_scale(settings, Layout(**state["_layout_"]))
        spec = replace(settings, varying_scale=varies).saved()
        return state | {"_spec_": spec, "_law_": None, "log_unit_": None, "peer_level_coef_": empty}
    return state
