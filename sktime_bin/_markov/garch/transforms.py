"""The unconstrained parameters that the optimiser moves.

Those of the mean come first. Each regime then has three, or four with leverage:

    long-run variance                          floor · cosh(x)
    1 - persistence                            LEAST_SLACK ** sin²(x / 4)
    the shocks' share of the persistence       sin²(x)
    the falls' share of the shocks' part       sin²(x)

Then 1 / df lies between its limits by a squared sine, and an estimated first variance is
floor + x². Every bound is reached at a finite, ordinary stationary point, so a maximum on a
boundary is found as quickly as any other.
"""

import math

import numpy as np

from ..._numerics.jit import helper, short_loops
from ..._numerics.pointers import tail
from ..._support.typing import Array
from ..student import df_at, df_slope, starting_angles
from .densities import Data
from .settings import Settings, persistence

LEVEL, SLACK, REACTION, FALLS = range(4)  # A regime's free parameters.
LEAST_SLACK = 1e-6

_LOG_SLACK = math.log(LEAST_SLACK)
_SLACK_PACE = 0.25  # Makes a unit step about as large as one in the other parameters.
# An estimated first variance leaves the long-run one free to grow without bound as the persistence
# nears 1. Below about this slack the level therefore sets omega, which the data do pin down.
_SLIGHT_SLACK = 0.01
_LARGEST_LEVEL = 40.0  # In free units. It stops the variance of an empty regime from overflowing.
# A bound is a stationary point whether or not it is a maximum, so starts are kept off it.
_LEAST_FLOORS, _LEAST_SHARE = 1.5, 2e-3


@helper
def expand(data: Data, free: Array, theta: Array) -> None:
    short_loops()
    at = data.at
    n_coef = len(data.columns)
    width = 3 + data.has_leverage
    for i in range(at.omega):
        theta[i] = 0.0
    for j in range(n_coef):
        theta[data.columns[j]] = free[j]
    for k in range(data.n_regimes):
        x = tail(free, n_coef + k * width)
        slack = math.exp(_LOG_SLACK * math.sin(_SLACK_PACE * x[SLACK]) ** 2)
        reaction = (1.0 - slack) * math.sin(x[REACTION]) ** 2
        falls = math.sin(x[FALLS]) ** 2 if data.has_leverage else 0.5
        rise = 2.0 * reaction * (1.0 - falls)
        excess = math.cosh(min(abs(x[LEVEL]), _LARGEST_LEVEL)) - 1.0
        pace = slack + _SLIGHT_SLACK * data.estimates_start
        theta[at.omega + k] = data.floor * (slack + pace * excess)
        theta[at.arch + k] = rise
        theta[at.leverage + k] = max(2.0 * reaction * (2.0 * falls - 1.0), -rise)
        theta[at.garch + k] = (1.0 - slack) * math.cos(x[REACTION]) ** 2
    shared = tail(free, n_coef + data.n_regimes * width)
    theta[at.df] = df_at(shared[0] if data.student else 0.0)
    theta[at.start] = data.floor + shared[int(data.student)] ** 2 if data.estimates_start else 0.0


@helper
def contract(data: Data, free: Array, theta: Array, gradient: Array, by_free: Array) -> None:
    short_loops()
    at = data.at
    n_coef = len(data.columns)
    width = 3 + data.has_leverage
    for j in range(n_coef):
        by_free[j] += gradient[data.columns[j]]
    for k in range(data.n_regimes):
        x = tail(free, n_coef + k * width)
        by_x = tail(by_free, n_coef + k * width)
        angle = _SLACK_PACE * x[SLACK]
        slack = math.exp(_LOG_SLACK * math.sin(angle) ** 2)
        share = math.sin(x[REACTION]) ** 2
        falls = math.sin(x[FALLS]) ** 2 if data.has_leverage else 0.5
        by_arch = gradient[at.arch + k]
        by_leverage = gradient[at.leverage + k]
        by_garch = gradient[at.garch + k]
        by_floors = gradient[at.omega + k] * data.floor
        by_reaction = 2.0 * (by_arch * (1.0 - falls) + by_leverage * (2.0 * falls - 1.0))
        by_persistence = share * by_reaction + (1.0 - share) * by_garch
        if abs(x[LEVEL]) < _LARGEST_LEVEL:
            pace = slack + _SLIGHT_SLACK * data.estimates_start
            by_x[LEVEL] += by_floors * pace * math.sinh(x[LEVEL])
        level = math.cosh(min(abs(x[LEVEL]), _LARGEST_LEVEL))
        by_log_slack = slack * (by_floors * level - by_persistence)
        by_x[SLACK] += by_log_slack * _LOG_SLACK * _SLACK_PACE * math.sin(2.0 * angle)
        by_x[REACTION] += (by_reaction - by_garch) * (1.0 - slack) * math.sin(2.0 * x[REACTION])
        if data.has_leverage:
            by_falls = 2.0 * (1.0 - slack) * share * (2.0 * by_leverage - by_arch)
            by_x[FALLS] += by_falls * math.sin(2.0 * x[FALLS])
    slot = n_coef + data.n_regimes * width
    if data.student:
        by_free[slot] += df_slope(theta[at.df], free[slot]) * gradient[at.df]
        slot += 1
    if data.estimates_start:
        by_free[slot] += 2.0 * free[slot] * gradient[at.start]


def free_variance_parameters(settings: Settings, floor: float, block: dict[str, Array]) -> Array:
    """Return the free parameters after the mean's, for rows of natural ones."""
    lasting = persistence(block)
    reaction = lasting - block["garch"]
    tiny = np.finfo(float).tiny
    x = np.empty((*lasting.shape, 4))
    x[..., SLACK] = np.log1p(-lasting) / _LOG_SLACK
    x[..., REACTION] = reaction / (lasting + tiny)
    x[..., FALLS] = 0.5 + block["leverage"] / (4 * reaction + tiny)
    shares = x[..., SLACK:]
    shares[...] = np.arcsin(np.sqrt(np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)))
    x[..., SLACK] /= _SLACK_PACE
    slack = 1 - lasting
    excess = (block["omega"] / floor - slack) / (slack + _SLIGHT_SLACK * settings.estimates_start)
    x[..., LEVEL] = np.arccosh(np.maximum(1 + excess, _LEAST_FLOORS))
    parts = [x[..., : 3 + settings.leverage].reshape(len(x), -1)]
    if settings.student:
        parts.append(starting_angles(block["df"]))
    if settings.estimates_start:
        parts.append(np.sqrt(np.maximum(block["start"], _LEAST_SHARE)))
    return np.column_stack(parts)
