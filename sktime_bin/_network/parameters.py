"""A fit's parameters as attributes: read and written, given to ``from_params``, and upgraded."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.state import State
from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from .regressors.network import Network
from .settings import NetworkSettings, has_varying_scale


def coefficient_attributes(network: Network, layout: Layout, coef: Array) -> State:
    """Split (edge, c) coefficients into the fitted attributes."""
    cells = network.to_cells(coef)
    columns: dict[str, int | slice] = {"intercept_": 0}
    columns |= {f"{name}_coef_": block for name, block in network.blocks.items()}
    return {name: layout.public(cells[:, block].copy()) for name, block in columns.items()}


def read_coefficients(state: State, network: Network, layout: Layout) -> Array:
    """Join the attributes into (edge, c) coefficients."""
    coef = np.empty((network.n_cells, network.n_coefficients))
    coef[:, 0] = read_attribute(state, "intercept_", layout.shape).ravel()
    for name, block in network.blocks.items():
        count = block.stop - block.start
        slopes = read_attribute(state, f"{name}_coef_", (*layout.shape, count))
        if count:
            coef[:, block] = slopes.reshape(len(coef), count)
    return coef.take(network.edges, axis=0)


def read_attribute(state: State, name: str, shape: tuple[int, ...]) -> Array:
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
        block = network.blocks[name]
        if slopes[name].shape[-1] != block.stop - block.start:
            raise ValueError(
                f"{name}_coef has {slopes[name].shape[-1]} terms; {source} would need "
                f"{block.stop - block.start}."
            )
    level = options.check_parameter("intercept", intercept, layout.shape)
    parts = [level[..., None], *(slopes[name] for name in network.blocks)]
    coef = np.concatenate(parts, axis=-1).reshape(level.size, -1)
    scale = options.check_parameter("scale", scale, layout.shape).ravel()[network.edges]
    if (scale < 0).any():
        raise ValueError("scale must not be negative.")
    return coefficient_attributes(network, layout, coef[network.edges]) | {
        "scale_": layout.public(network.to_cells(scale)),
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
