"""Filling the kernel cache ahead of use, by running every estimator on a tiny panel.

Running the public methods, rather than listing signatures, compiles exactly what users will call.
tests/test_environment.py names any kernel that is not reached: add a model to ``_models``, or a
method to ``_use``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._markov.ar.estimator import MarkovSwitchingAR
from ._markov.ar.known_lags import SHORTEST_RUN
from ._markov.garch.estimator import MarkovSwitchingGARCH
from ._markov.var.estimator import MarkovSwitchingVAR
from ._network.estimator import CensoredNetworkAR
from ._probit.estimator import DynamicMultivariateProbit
from ._support.parallel import Workers
from ._support.typing import Array
from ._support.warn import silenced
from ._workflow.forecast import forecast

__all__ = ["precompile"]

_N_PERIODS = 60
_N_SPECIES = 24  # The fewest outcomes whose lags are treated as sparse.
_N_SERIES = 4  # The fewest outcomes whose joint probability is simulated.


def precompile(*, verbose: bool | int = False) -> None:
    """Compile every estimator's kernels into the disk cache, so that no later fit waits for them.

    Call it when building an image, or before starting many workers. Kernels that are already
    cached are only loaded.

    Parameters
    ----------
    verbose : bool, default=False
        Show a progress bar.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> sb.precompile()
    """
    models = list(_models())
    workers = Workers.checked(1, verbose)
    # The panels are noise, so whatever the fits warn of is of no interest.
    with silenced(), workers.progress(len(models), "precompile") as advance:
        for model, panel in models:
            _use(model, panel)
            _use(model, _with_gap(panel))
            advance(1)


def _models() -> Iterator[tuple[Any, Array]]:
    """Yield estimators that reach every kernel between them, each with a panel."""
    noise = np.random.default_rng(0).normal(size=(_N_PERIODS, _N_SERIES, _N_SERIES))
    presence = (noise > 0).astype(float)
    weights = np.maximum(noise + 1, 0)
    series = noise[:, 0, 0]

    yield DynamicMultivariateProbit(n_points=16), presence
    yield DynamicMultivariateProbit(), presence[..., :2]
    community = np.tile(presence, _N_SPECIES // _N_SERIES)
    yield (
        DynamicMultivariateProbit(half_lives=2, peers="region", hierarchical=True, n_factors=1),
        community,
    )
    yield DynamicMultivariateProbit(method="joint", n_points=16, max_iter=2), presence
    yield MarkovSwitchingAR(), np.resize(series, 2 * SHORTEST_RUN)
    yield MarkovSwitchingAR(form="intercept", n_arch=1, distribution="t", n_init=1), series
    yield MarkovSwitchingGARCH(n_init=1), series
    yield MarkovSwitchingVAR(n_init=1), noise[:, 0, :2]
    for method in ("lad", "mle", "ols"):
        yield CensoredNetworkAR(method=method), weights
    yield CensoredNetworkAR(method="mle", half_lives=2, transform="log", pooled=True), weights


def _with_gap(panel: Array) -> Array:
    panel = panel.copy()
    panel[-3] = np.nan
    return panel


def _use(model: Any, panel: Array) -> None:
    """Call the methods that have kernels of their own."""
    model.fit(panel)
    model.predict(panel)
    model.log_density(panel)
    model.forecast(3)
    model.simulate(2)
    forecast(model, 2, quantiles=[0.5], total=True, n_paths=2)
    model.summary()
    if hasattr(model, "forecast_quantiles"):
        model.forecast_quantiles(2, [0.5])
    if hasattr(model, "decode"):
        model.decode()
        model.regime_probabilities()
