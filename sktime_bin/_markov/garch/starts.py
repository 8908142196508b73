"""Where the search starts. ``likelihood.py`` defines the slack, the reaction and the falls."""

import functools
from typing import Any

import numpy as np

from ..chain import StartDraws, transitions_from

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
_SHOCK_SHARE = (0.3, 0.95)  # The share of a long-run variance that comes from the shocks.
_FALLS = (0.4, 0.95)  # The falls' share of the reaction to shocks.

# The plain guess.
_PLAIN_STAY, _PLAIN_LOG_LEVEL, _PLAIN_SLACK, _PLAIN_SHOCK_SHARE, _PLAIN_FALLS = (
    0.99, 0.5, 0.025, 0.78, 0.7,
)  # fmt: skip


@functools.lru_cache(maxsize=32)
def variance_starts(m: int, leverage: bool, seed: int, count: int) -> dict[str, Any]:
    """Return the blocks that do not depend on the data: the plain guess, then random starts."""
    between = StartDraws(seed, count).between
    kind = np.array(_KINDS)[(np.arange(count) - 1) % len(_KINDS), None]
    rare = (kind == _RARE) & (np.arange(m) == m - 1) & (m > 1)
    stay = np.select(
        [rare, kind == _RARE, kind == _QUICK],
        [between(bounds, m) for bounds in (_STAY_RARE, _STAY_USUAL, _STAY_QUICK)],
        between(_STAY_SPELL, m),
    )
    rank = np.linspace(-1, 1, m) if m > 1 else np.zeros(1)
    log_level = rank * between(_LOG_LEVEL_RANGE, m) + rare * _LOG_LEVEL_RARE
    slack = np.exp(between(_LOG_SLACK, m))
    shock_share = between(_SHOCK_SHARE, m)
    falls = between(_FALLS, m)
    stay[0] = _PLAIN_STAY
    log_level[0] = rank * _PLAIN_LOG_LEVEL
    slack[0] = _PLAIN_SLACK
    shock_share[0] = _PLAIN_SHOCK_SHARE
    falls[0] = _PLAIN_FALLS

    # shock_share = reaction / (1 - garch), and the shocks take at most half of the persistence.
    reaction = np.minimum(slack * shock_share / (1 - shock_share), (1 - slack) / 2)
    tilt = 2 * falls - 1 if leverage else 0.0
    return {
        "omega": np.exp(log_level) * slack,
        "arch": reaction * (1 - tilt),
        "leverage": 2 * reaction * tilt,
        "garch": 1 - slack - reaction,
        "initial_variance": 1.0,
        "transition": transitions_from(stay, between(_LEAVE, m, m)) if m > 1 else 1.0,
    }
