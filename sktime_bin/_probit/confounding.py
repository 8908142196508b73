"""Whether discovered cross effects may stand in for site quality, good years or a season.

Under the model, nothing in the past predicts a generalised residual g. So a regressor x that the
model lacks has the score test  z = Σ g x / √(Σ_rows (Σ_outcomes g x)²).  What the fit has taken up
of x stays in the denominator, so the test errs towards silence.
"""

import numpy as np
from scipy.special import ndtri

from .._panel.timeline import Timeline
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning
from .design import Design
from .moments import Residuals
from .peer_terms import PeerMeans
from .settings import Settings

_FALSE_ALARMS = 0.001  # The level of each test.
_LONGEST_SEASON = 366
_CAUSES = {"region": "good and bad periods", "richness": "rich and poor units"}


def warn_of_confounding(
    n_discovered: int, timeline: Timeline, design: Design, coef: Array, settings: Settings
) -> None:
    """Warn if a term that the model lacks predicts its residuals. The design is not merged."""
    residual = Residuals.of(design.linear_index(coef), design.sign).value.T
    lacking = tuple(name for name in _CAUSES if name not in settings.peers)
    terms = PeerMeans.of(lacking, timeline.values, timeline.age).regressors()
    causes = []
    for name, term in zip(lacking, terms, strict=True):
        x = np.broadcast_to(term, timeline.values.shape)[design.period, design.unit]
        if _is_significant((residual * x).sum(axis=1)):
            causes.append(_CAUSES[name])
    if settings.season is None and _recurs(residual, design.period):
        causes.append("a cycle")
    if causes:
        warn(
            f"{n_discovered} cross effects are discovered, but the residuals show "
            f"{' and '.join(causes)}, which can pass for interactions. "
            "DynamicMultivariateProbit.recommended() allows for these with "
            "peers=['region', 'richness']; give season= too if the data have one.",
            DataWarning,
        )


def _recurs(residual: Array, period: Array) -> bool:
    """Test whether the periods' total residuals are like those some periods earlier."""
    totals = np.zeros((period.max() + 1, residual.shape[1]))
    np.add.at(totals, period, residual)
    lengths = range(2, min(len(totals) // 2, _LONGEST_SEASON) + 1)
    return any(
        _is_significant((totals[length:] * totals[:-length]).sum(axis=1), len(lengths))
        for length in lengths
    )


def _is_significant(scores: Array, n_tests: int = 1) -> bool:
    return bool(scores.sum() > -ndtri(_FALSE_ALARMS / n_tests) * np.linalg.norm(scores))
