"""A pooled fit on other nodes than its own: every edge has the shared parameters."""

import math

import numpy as np

from .._core.state import State, attributes_at, means_with_series
from .._panel.layout import Layout
from .fitted import FittedNetwork
from .forecasting.normal import FixedScaleLaw, saved_law
from .regressors.network import is_one_mode, resolve_peers


def state_for(layout: Layout, fit: FittedNetwork, state: State) -> State:
    """Return the fitted state for the edges of ``layout``. The law stays that of the fit."""
    settings = fit.settings
    if settings.one_mode and not is_one_mode(layout.shape, layout.labels):
        raise ValueError(
            "This model's senders and receivers are the same nodes, so both axes need every node."
        )
    resolve_peers(settings.peers, layout, settings.kind)
    selection = layout.series_in(fit.layout)
    cells = np.arange(fit.network.n_cells).reshape(fit.network.grid)
    source = selection.values(cells, fill=-1)
    is_edge = settings.network(layout).mask
    is_new = source < 0
    source[is_new] = np.where(is_edge, fit.network.edges[0], 0)[is_new]
    own = attributes_at(state, fit.layout.shape, layout.public(source.ravel()), is_new.ravel())
    variance = np.average(state["scale_"] ** 2, weights=state["n_obs_"])
    own["scale_"][layout.public((is_new & is_edge).ravel())] = math.sqrt(variance)
    return own | {
        "_law_": None if isinstance(fit.law, FixedScaleLaw) else saved_law(fit.law),
        "_fill_": means_with_series(state["_fill_"], selection),
        "_filled_lags_": None if fit.filled_lags is None else selection.values(fit.filled_lags, 1),
    }
