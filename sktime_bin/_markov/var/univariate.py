"""The starts of a VAR with one outcome: those of the autoregression that it equals."""

import numpy as np

from ..._support.typing import Array
from ..ar import settings as ar
from ..ar.emission import AREmission
from ..emission import Starts
from ..series import Series
from .settings import Settings


def autoregressive_starts(settings: Settings, series: Series, usable: Array, count: int) -> Starts:
    """Return them in the units of the data, so that both estimators find the same maximum."""
    emission = AREmission(
        ar.Settings(
            **vars(settings), form="intercept", n_arch=0, leverage=False, distribution="normal"
        )
    )
    problem = emission.pose(series, usable)
    assert problem is not None
    own, transition = problem.starts(count)
    block = emission.own.split(problem.to_data_units(own))
    parts = block["level"][..., None], block["ar"], block["covariate"]
    coef = np.concatenate(parts, axis=-1)[:, :, None]
    variance = block["scale"][..., None, None] ** 2
    return Starts(settings.structure(1).joined(coef, variance), transition)
