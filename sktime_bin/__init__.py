"""scikit-learn estimators for panels that change over time."""

from . import (
    adapters,
    baselines,
    datasets,
    exceptions,
    metrics,
    model_selection,
    peers,
    plotting,
    preprocessing,
)
from ._markov.ar.estimator import MarkovSwitchingAR
from ._markov.garch.estimator import MarkovSwitchingGARCH
from ._markov.var.estimator import MarkovSwitchingVAR
from ._network.estimator import CensoredNetworkAR
from ._panel.pairs import make_xy
from ._precompile import precompile
from ._probit.estimator import DynamicMultivariateProbit
from ._tables.edges import from_edges
from ._tables.long import from_long
from ._workflow.append import append
from ._workflow.forecast import forecast

__version__ = "0.5.0"  # The middle number is the saved format.

__all__ = [
    "CensoredNetworkAR",
    "DynamicMultivariateProbit",
    "MarkovSwitchingAR",
    "MarkovSwitchingGARCH",
    "MarkovSwitchingVAR",
    "adapters",
    "append",
    "baselines",
    "datasets",
    "exceptions",
    "forecast",
    "from_edges",
    "from_long",
    "make_xy",
    "metrics",
    "model_selection",
    "peers",
    "plotting",
    "precompile",
    "preprocessing",
]
