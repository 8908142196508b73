"""Where the search starts, and its first guess at the curvature."""

import functools
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..chain import transitions_from
from .regression import Regression
from .settings import Settings

# Regimes may be long spells with a GARCH each, or alternate quickly like the components of a
# mixture, in which the most turbulent may be rare. After the plain guess, starts take turns.
_SPELLS, _QUICK, _RARE = range(3)
_KINDS = (_QUICK, _SPELLS, _RARE)

# Ranges of random starts, in standard units. The probability of staying in a regime:
_STAY_SPELL, _STAY_QUICK = (0.96, 0.999), (0.1, 0.9)
_STAY_USUAL, _STAY_RARE = (0.85, 0.99), (0.05, 0.6)
_LEAVE = (0.2, 1.2)  # The odds of each other regime.
_LOG_LEVEL_RANGE = (0.2, 1.4)  # The calmest and wildest regimes lie this far from the variance.
_LOG_LEVEL_RARE = 0.7  # Added to a rare regime.
_LOG_SLACK = (-5.0, -0.7)  # Of 1 - persistence.
_MEMORY = (0.3, 0.95)  # The share of a long-run variance that comes from the shocks.
_FALLS = (0.4, 0.95)  # The falls' share of the reaction to shocks.
_DF = 8.0

# The plain guess.
_PLAIN_STAY, _PLAIN_LOG_LEVEL, _PLAIN_SLACK, _PLAIN_MEMORY, _PLAIN_FALLS = (
    0.99, 0.5, 0.025, 0.78, 0.7,
)  # fmt: skip

# The information that a period in a regime gives on its free parameters, and on those of the mean
# and the degrees of freedom.
_REGIME_INFORMATION = (0.04, 0.04, 1.0, 0.06)
_MEAN_INFORMATION, _DF_INFORMATION = 1.8, 0.3


class Recipes(NamedTuple):
    """The part of the starts that does not depend on the data; a row for each start."""

    omega: Array
    arch: Array
    leverage: Array
    garch: Array
    df: float
    start: float
    transition: Array


@functools.lru_cache(maxsize=32)
def recipes(m: int, leverage: bool, seed: int, count: int) -> Recipes:
    """Return the plain guess, then random starts that are the same however many there are."""
    rng = np.random.default_rng(seed)

    def between(bounds: tuple[float, float], *shape: int) -> Array:
        return rng.spawn(1)[0].uniform(*bounds, size=(count, *shape))

    kind = np.array(_KINDS)[(np.arange(count) - 1) % len(_KINDS), None]
    rare = (kind == _RARE) & (np.arange(m) == m - 1) & (m > 1)
    stay = np.select(
        [rare, kind == _RARE, kind == _QUICK],
        [between(bounds, m) for bounds in (_STAY_RARE, _STAY_USUAL, _STAY_QUICK)],
        between(_STAY_SPELL, m),
    )
    rank = np.linspace(-1, 1, m) * (m > 1)
    log_level = rank * between(_LOG_LEVEL_RANGE, m) + rare * _LOG_LEVEL_RARE
    slack = np.exp(between(_LOG_SLACK, m))
    memory = between(_MEMORY, m)
    falls = between(_FALLS, m)
    stay[0] = _PLAIN_STAY
    log_level[0] = rank * _PLAIN_LOG_LEVEL
    slack[0] = _PLAIN_SLACK
    memory[0] = _PLAIN_MEMORY
    falls[0] = _PLAIN_FALLS

    # memory = reaction / (1 - garch), and the shocks take at most half of the persistence.
    reaction = np.minimum(slack * memory / (1 - memory), (1 - slack) / 2)
    tilt = 2 * falls - 1 if leverage else 0.0
    return Recipes(
        omega=np.exp(log_level) * slack,
        arch=reaction * (1 - tilt),
        leverage=2 * reaction * tilt,
        garch=1 - slack - reaction,
        df=_DF,
        start=1.0,
        transition=transitions_from(stay if m > 1 else np.ones_like(stay), between(_LEAVE, m, m)),
    )


def information(settings: Settings, fit: Regression, n_periods: int) -> Array:
    """Guess minus the Hessian in the free parameters."""
    m = settings.n_regimes
    n_coef = len(fit.columns)
    by_regime = [own / m for own in _REGIME_INFORMATION[: 3 + settings.leverage]]
    per_period = [0.0] * n_coef + by_regime * m + [_DF_INFORMATION] * settings.student
    per_period += [0.0] * settings.estimates_start
    result = np.diag(1.0 + n_periods * np.array(per_period))
    result[:n_coef, :n_coef] = _MEAN_INFORMATION * fit.products
    return result
