"""The density of each period in each regime, and its derivatives.

    e_t = y_t - coef · x_t = sqrt(h[S_t, t]) ε_t
    h[k, t + 1] = omega[k] + (arch[k] + leverage[k] [e_t < 0]) e_t² + garch[k] h[k, t]

Each h starts at its long-run value, or at one that is estimated. Where e_t is missing, regime k
here takes h[k, t] for e_t². That is exact for one regime. With more, ``filter.py`` corrects it.

A block's table has a row of log densities for each regime, then one of shocks, then three for each
regime. Only the recursion and its adjoint are serial; every other loop vectorises along time.

The free parameters x of a regime are defined through these quantities:

    reaction = arch + leverage / 2      persistence = reaction + garch      slack = 1 - persistence

    in the place of   x sets                                    to
    omega             the long-run variance, omega / slack      floor · cosh(x)
    garch             slack                                     LEAST_SLACK ** sin²(x / 4)
    arch              reaction / persistence                    sin²(x)
    leverage          falls = (arch + leverage) / (2 reaction)  sin²(x)

An estimated first variance is floor + x². Every bound is reached at a finite x, so BFGS converges
to a maximum on a boundary as quickly as to any other.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.elementary import log
from ..._numerics.jit import helper, merged, one_copy, scalar, short_loops, summing
from ..._numerics.linalg import add_scaled, assign, dot, fill
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..distributions import constrain_shape, density_of, log_densities, scores, shape_chain_rule
from ..parameters import Blocks

_HAS_SHOCK, _CONTINUES = range(2)  # Rows of ``GARCHData.flags``.
_DECAY, _PRECISION, _LOG_TAIL, _N_ROWS = range(4)  # A regime's rows in the table.

LEAST_SLACK = 1e-6
_LOG_SLACK = math.log(LEAST_SLACK)
_SLACK_PACE = 0.25  # Makes a unit step about as large as one in the other parameters.
# With an estimated first variance, the data determine omega but not the long-run variance, which
# grows without bound as the slack nears 0. So this is added to the slack where it scales omega:
#     omega = floor · (slack + (slack + _SLIGHT_SLACK) (cosh(x) - 1))
_SLIGHT_SLACK = 0.01
_LARGEST_LEVEL = 40.0  # In free units. It stops the variance of an empty regime from overflowing.
_LEAST_FLOORS, _LEAST_SHARE = 1.5, 2e-3  # They keep a start off the bounds.


class GARCHData(NamedTuple):
    """One standardised series, as the kernels read it."""

    n_regimes: int
    has_leverage: bool
    estimates_start: bool
    family: int  # Of the errors' distribution.
    # Where blocks start in the vector. The mean's precede omega; arch, leverage and garch follow.
    omega: int
    shape: int
    start: int
    floor: float  # Of a long-run variance.
    values: Array  # (1 + regressors, period): y and x, or 0 where there is no shock.
    flags: Array  # (2, period): 1 if there is a shock; 1 unless the next period starts afresh.
    variance: Array  # (regime, period + 1): scratch space for h.
    carried: Array  # (regime,): the derivative in h at the start of the block last gone through.


def n_scratch_rows(n_regimes: int) -> int:
    return 1 + _N_ROWS * n_regimes


def persistence(block: Blocks) -> Array:
    """Return the share of a regime's excess variance that is expected to last another period."""
    return np.asarray(block["arch"] + block["leverage"] / 2 + block["garch"])


def long_run_variance(block: Blocks) -> Array:
    """Return the variance at which each regime would settle if it lasted for ever."""
    return np.asarray(block["omega"] / (1 - persistence(block)))


def first_variance(block: Blocks, is_estimated: bool) -> Array:
    """Return each regime's variance in the first period of a series."""
    if is_estimated:
        return np.full(len(block["omega"]), block["initial_variance"])
    return long_run_variance(block)


@scalar
def _places(data: GARCHData, k: int) -> tuple[int, int, int, int]:
    """Return where a regime's omega, arch, leverage and garch lie in the vector."""
    first = data.omega + k
    m = data.n_regimes
    return first, first + m, first + 2 * m, first + 3 * m


@helper
def constrain(data: GARCHData, free: Array, theta: Array) -> None:
    short_loops()
    for k in range(data.n_regimes):
        omega, arch, leverage, garch = _places(data, k)
        slack = math.exp(_LOG_SLACK * math.sin(_SLACK_PACE * free[garch]) ** 2)
        reaction = (1.0 - slack) * math.sin(free[arch]) ** 2
        falls = math.sin(free[leverage]) ** 2 if data.has_leverage else 0.5
        rise = 2.0 * reaction * (1.0 - falls)
        excess = math.cosh(min(abs(free[omega]), _LARGEST_LEVEL)) - 1.0
        omega_scale = slack + _SLIGHT_SLACK * data.estimates_start
        theta[omega] = data.floor * (slack + omega_scale * excess)
        theta[arch] = rise
        theta[leverage] = max(2.0 * reaction * (2.0 * falls - 1.0), -rise)
        theta[garch] = (1.0 - slack) * math.cos(free[arch]) ** 2
    theta[data.start] = data.floor + free[data.start] ** 2
    constrain_shape(tail(free, data.shape), tail(theta, data.shape))


def unconstrain(block: Blocks, floor: float, estimates_start: bool) -> None:
    """Invert :func:`constrain` in place, for rows of parameters, and off any bound."""

    def angle(share: Array) -> Array:
        return np.asarray(np.arcsin(np.sqrt(share.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))))

    regime_persistence = persistence(block)
    slack = 1 - regime_persistence
    reaction = regime_persistence - block["garch"]
    tiny = np.finfo(float).tiny
    excess = (block["omega"] / floor - slack) / (slack + _SLIGHT_SLACK * estimates_start)
    block["omega"][...] = np.arccosh(np.maximum(1 + excess, _LEAST_FLOORS))
    block["garch"][...] = angle(np.log1p(-regime_persistence) / _LOG_SLACK) / _SLACK_PACE
    block["arch"][...] = angle(reaction / (regime_persistence + tiny))
    block["leverage"][...] = angle(0.5 + block["leverage"] / (4 * reaction + tiny))
    block["initial_variance"][...] = np.sqrt(np.maximum(block["initial_variance"], _LEAST_SHARE))


@helper
def chain_rule(data: GARCHData, free: Array, theta: Array, gradient: Array) -> None:
    short_loops()
    for k in range(data.n_regimes):
        omega, arch, leverage, garch = _places(data, k)
        angle = _SLACK_PACE * free[garch]
        slack = math.exp(_LOG_SLACK * math.sin(angle) ** 2)
        share = math.sin(free[arch]) ** 2
        falls = math.sin(free[leverage]) ** 2 if data.has_leverage else 0.5
        by_floors = gradient[omega] * data.floor
        by_reaction = 2.0 * (
            gradient[arch] * (1.0 - falls) + gradient[leverage] * (2.0 * falls - 1.0)
        )
        by_falls = 2.0 * (1.0 - slack) * share * (2.0 * gradient[leverage] - gradient[arch])
        by_share = (by_reaction - gradient[garch]) * (1.0 - slack)
        by_persistence = share * by_reaction + (1.0 - share) * gradient[garch]
        level = math.cosh(min(abs(free[omega]), _LARGEST_LEVEL))
        by_log_slack = slack * (by_floors * level - by_persistence)
        omega_scale = slack + _SLIGHT_SLACK * data.estimates_start
        is_capped = abs(free[omega]) >= _LARGEST_LEVEL
        gradient[omega] = 0.0 if is_capped else by_floors * omega_scale * math.sinh(free[omega])
        gradient[garch] = by_log_slack * _LOG_SLACK * _SLACK_PACE * math.sin(2.0 * angle)
        gradient[arch] = by_share * math.sin(2.0 * free[arch])
        gradient[leverage] = by_falls * math.sin(2.0 * free[leverage])
    gradient[data.start] *= 2.0 * free[data.start]
    shape_chain_rule(tail(free, data.shape), tail(theta, data.shape), tail(gradient, data.shape))


@helper
def _forward_regime(
    data: GARCHData, theta: Array, k: int, start: int, n: int, table: Array
) -> None:
    one_copy()
    m = data.n_regimes
    at = _places(data, k)
    omega, rise, garch = theta[at[0]], theta[at[1]], theta[at[3]]
    fall = rise + theta[at[2]]
    regime_persistence = 0.5 * (rise + fall) + garch
    first = theta[data.start] if data.estimates_start else omega / (1.0 - regime_persistence)
    has_shock = row(data.flags, _HAS_SHOCK, start)
    continues = row(data.flags, _CONTINUES, start)
    h = row(data.variance, k, start)
    out = row(table, k, 0)
    e = row(table, m, 0)
    first_row = m + 1 + _N_ROWS * k
    decay = row(table, first_row + _DECAY, 0)  # The derivative of h[t + 1] in h[t].
    precision = row(table, first_row + _PRECISION, 0)

    for t in range(n):
        news = omega + (fall if e[t] < 0.0 else rise) * e[t] * e[t]
        out[t] = news if continues[t] > 0.0 else first
        decay[t] = continues[t] * (garch if has_shock[t] > 0.0 else regime_persistence)
    latest = h[0] if start else first
    h[0] = latest
    for t in range(n):
        latest = out[t] + decay[t] * latest
        h[t + 1] = latest

    for t in range(n):
        precision[t] = 1.0 / h[t]
    density = density_of(data.family, tail(theta, data.shape))
    log_densities(density, e, precision, row(table, first_row + _LOG_TAIL, 0), out, n)
    for t in range(n):
        out[t] = has_shock[t] * (out[t] - 0.5 * log(h[t]))


@merged
def forward(data: GARCHData, theta: Array, start: int, n: int, table: Array) -> None:
    e = row(table, data.n_regimes, 0)
    assign(e, row(data.values, 0, start), n)
    for j in range(data.omega):
        add_scaled(e, -theta[j], row(data.values, 1 + j, start), n)
    for k in range(data.n_regimes):
        _forward_regime(data, tail(theta, 0), k, start, n, table)


@helper
def _density_scores(
    data: GARCHData,
    theta: Array,
    k: int,
    start: int,
    n: int,
    table: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Carry a regime's weights to the shocks, to its variances and to the distribution's shape."""
    one_copy()
    m = data.n_regimes
    has_shock = row(data.flags, _HAS_SHOCK, start)
    e = row(table, m, 0)
    precision = row(table, m + 1 + _N_ROWS * k + _PRECISION, 0)
    log_tail = row(table, m + 1 + _N_ROWS * k + _LOG_TAIL, 0)
    weight = row(back, k, 0)
    by_e = row(back, m, 0)
    by_h = row(back, m + 1, 0)
    slope = row(back, m + 2, 0)
    for t in range(n):
        weight[t] *= has_shock[t]
    density = density_of(data.family, tail(theta, data.shape))
    scores(density, e, precision, log_tail, weight, slope, tail(gradient, data.shape), n)
    for t in range(n):
        by_e[t] += slope[t]
        by_h[t] = -0.5 * precision[t] * (slope[t] * e[t] + weight[t])


@helper
def _run_back(by_h: Array, decay: Array, later: float, n: int) -> float:
    """Run the adjoint of the variance recursion:  total[t] = direct[t] + decay[t] total[t + 1].

    ``by_h[t]`` holds direct[t] on entry, and total[t + 1] on return. ``later`` is total[n], and the
    result is total[0].
    """
    one_copy()
    for t in range(n - 1, -1, -1):
        direct = by_h[t]
        by_h[t] = later
        later = direct + decay[t] * later
    return later


@summing
def _recursion_scores(
    data: GARCHData,
    theta: Array,
    k: int,
    start: int,
    n: int,
    table: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Carry the derivatives in each next variance to the shocks and the regime's parameters."""
    one_copy()
    m = data.n_regimes
    omega, arch, leverage, garch = _places(data, k)
    rise = theta[arch]
    fall = rise + theta[leverage]
    has_shock = row(data.flags, _HAS_SHOCK, start)
    continues = row(data.flags, _CONTINUES, start)
    h = row(data.variance, k, start)
    e = row(table, m, 0)
    by_e = row(back, m, 0)
    by_next = row(back, m + 1, 0)
    by_first = by_omega = by_arch = by_leverage = by_garch = 0.0
    for t in range(n):
        weight = by_next[t] * continues[t]
        expected = h[t] * (1.0 - has_shock[t])
        square = e[t] * e[t]
        by_first += by_next[t] - weight
        by_omega += weight
        by_arch += weight * (square + expected)
        by_leverage += weight * ((square if e[t] < 0.0 else 0.0) + 0.5 * expected)
        by_garch += weight * h[t]
        by_e[t] += 2.0 * weight * (fall if e[t] < 0.0 else rise) * e[t]
    by_long_run = 0.0 if data.estimates_start else by_first
    gradient[data.start] += by_first - by_long_run
    slack = 1.0 - (0.5 * (rise + fall) + theta[garch])
    by_persistence = by_long_run * theta[omega] / (slack * slack)
    gradient[omega] += by_omega + by_long_run / slack
    gradient[arch] += by_arch + by_persistence
    gradient[leverage] += by_leverage + 0.5 * by_persistence
    gradient[garch] += by_garch + by_persistence


@merged
def backward(
    data: GARCHData, theta: Array, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    m = data.n_regimes
    natural = tail(theta, 0)
    score = tail(gradient, 0)
    by_e = row(back, m, 0)
    fill(by_e, 0.0, n)
    for k in range(m):
        _density_scores(data, natural, k, start, n, table, back, score)
        decay = row(table, m + 1 + _N_ROWS * k + _DECAY, 0)
        earliest = _run_back(row(back, m + 1, 0), decay, data.carried[k], n)
        # The first block begins with padding, whose derivative is not needed. Storing 0 there
        # leaves ``carried`` ready for the next evaluation.
        data.carried[k] = earliest if start else 0.0
        _recursion_scores(data, natural, k, start, n, table, back, score)
    for j in range(data.omega):
        score[j] -= dot(by_e, row(data.values, 1 + j, start), n)
