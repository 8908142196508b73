"""Hamilton's filter (equations 7 and 8 of Kasahara and Shimotsu) and smoother, for the likelihood.

They take the log density of each history in a block of periods, and give back its smoothed
probability. For an edge from the state a to the state b:

    weight_t[edge]   = P_t[edge] · density_t[edge] / largest density_t
    norm_t           = Σ prior_t[a] · weight_t[edge]
    prior_{t+1}[b]   = Σ over the edges into b of  prior_t[a] · weight_t[edge] / norm_t
    future_t[a]      = Σ over the edges from a of  weight_t[edge] · future_{t+1}[b] / norm_t
    smoothed_t[edge] = prior_t[a] · weight_t[edge] · future_{t+1}[b] / norm_t

``table`` holds the forward pass, in the rows that ``Plan`` names, and ``back`` the backward pass in
the same layout. Every loop but the two recursions runs along time and vectorises.
"""

from ..._numerics.elementary import exp, log
from ..._numerics.jit import helper, merged, one_copy, short_loops
from ..._numerics.linalg import fill, total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from .plan import FLOOR, LOG_RANGE, RESET, USABLE, Plan
from .transitions import (
    INITIAL,
    add_initial_score,
    add_transition_score,
    fill_transitions,
    initial_probabilities,
)


@helper
def _weights(plan: Plan, usable: Array, n: int, table: Array) -> None:
    """Fill each edge's weight, and leave the largest log density in the likelihood's row."""
    one_copy()
    m = plan.n_regimes
    largest = row(table, plan.likelihood_row, 0)
    fill(largest, -1 / FLOOR, n)
    for history in range(plan.n_densities):
        log_density = row(table, history, 0)
        for t in range(n):
            largest[t] = log_density[t] if log_density[t] > largest[t] else largest[t]
    per_pair = plan.n_states // m
    for regime in range(m):
        for previous in range(m):
            transition = row(table, plan.transition_row + previous * m + regime, 0)
            first = (regime * m + previous) * per_pair
            for edge in range(first, first + per_pair):
                log_density = row(table, edge if plan.n_densities > m else regime, 0)
                weight = row(table, plan.weight_row + edge, 0)
                for t in range(n):
                    gap = log_density[t] - largest[t] if usable[t] > 0.0 else 0.0
                    weight[t] = transition[t] * exp(-LOG_RANGE if gap < -LOG_RANGE else gap)


@helper
def _forward(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    before: Array,
    reduction: Array,
) -> None:
    """Fill the priors, each still multiplied by the norm of the period before it.

    ``before`` holds the states' probabilities before the block. Those after it are written to the
    ``n_states`` entries that follow.
    """
    short_loops()
    m = plan.n_regimes
    n_states = plan.n_states
    width = table.shape[1]
    norm = row(table, plan.norm_row, 0)
    inverse = row(table, plan.inverse_norm_row, 0)
    reset = row(periods, RESET, start)
    for state in range(n_states):
        row(table, plan.prior_row + state, 0)[0] = before[state]
    factor = 1.0
    for t in range(n):
        prior = row(table, plan.prior_row, t)
        weight = row(table, plan.weight_row, t)
        if reset[t] > 0.0:
            # Regimes before a series starts are taken to equal its first.
            initial_probabilities(theta, plan, periods, start + t, reduction)
            for state in range(n_states):
                prior[state * width] = 0.0
            for regime in range(m):
                prior[regime * plan.steady_stride * width] = reduction[INITIAL, regime]
            factor = 1.0
        mass = other_mass = 0.0
        if m == 2:
            # Unrolled for speed: two new states have the same two predecessors.
            half = n_states // 2 * width
            for offset in range(0, half, width):
                first = prior[2 * offset] * factor
                second = prior[2 * offset + width] * factor
                low = tail(weight, 2 * offset)
                high = tail(weight, 2 * (offset + half))
                value = first * low[0] + second * low[width]
                other = first * high[0] + second * high[width]
                prior[offset + 1] = value + FLOOR
                prior[offset + half + 1] = other + FLOOR
                mass += value
                other_mass += other
        else:
            old = 0
            for state in range(n_states):
                value = 0.0
                for _ in range(m):
                    value += prior[old * width] * weight[0]
                    weight = tail(weight, width)
                    old += 1
                prior[state * width + 1] = value * factor + FLOOR
                mass += value * factor
                old = old if old < n_states else 0
        inverse[t] = factor
        norm[t] = mass + other_mass
        factor = 1.0 / (mass + other_mass)
    for state in range(n_states):
        before[n_states + state] = row(table, plan.prior_row + state, 0)[n] * factor


@helper
def _normalise(plan: Plan, usable: Array, n: int, table: Array) -> None:
    """Make the priors sum to 1, and fill each period's log-likelihood and 1 / norm."""
    one_copy()
    norm = row(table, plan.norm_row, 0)
    inverse = row(table, plan.inverse_norm_row, 0)
    log_likelihood = row(table, plan.likelihood_row, 0)  # So far, the largest log density.
    for state in range(plan.n_states):
        prior = row(table, plan.prior_row + state, 0)
        for t in range(n):
            prior[t] *= inverse[t]
    for t in range(n):
        # Adding 0 · norm keeps a NaN, which the fast logarithm would lose.
        log_likelihood[t] = (
            log_likelihood[t] + log(norm[t]) + 0.0 * norm[t] if usable[t] > 0.0 else 0.0
        )
        inverse[t] = 1.0 / norm[t]


@helper
def _keep_usable(target: Array, source: Array, usable: Array, n: int) -> None:
    """Copy the usable periods, with 0 for the others. One regime needs no other filter."""
    one_copy()
    for t in range(n):
        target[t] = source[t] if usable[t] > 0.0 else 0.0


@merged
def filter_with_transitions(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    before: Array,
    reduction: Array,
) -> None:
    """Filter a table whose transition rows are filled. ``theta`` is read only at a reset."""
    usable = row(periods, USABLE, start)
    _weights(plan, usable, n, table)
    _forward(plan, theta, periods, start, n, table, before, reduction)
    _normalise(plan, usable, n, table)


@merged
def filter_block(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    before: Array,
    reduction: Array,
) -> None:
    """Fill the states' probabilities and each period's log-likelihood."""
    usable = row(periods, USABLE, start)
    if plan.n_regimes == 1:
        _keep_usable(row(table, plan.likelihood_row, 0), row(table, 0, 0), usable, n)
    else:
        fill_transitions(plan, theta, periods, start, n, table)
        filter_with_transitions(plan, theta, periods, start, n, table, before, reduction)


@helper
def _backward(plan: Plan, reset: Array, n: int, table: Array, back: Array, carried: Array) -> None:
    """Fill ``back``'s prior rows with ``future``: the scaled likelihood of the later periods.

    ``carried`` brings it from the next block, and takes it to the previous one. At a reset, the
    derivatives in the initial distribution go to ``back``'s weight rows.
    """
    short_loops()
    m = plan.n_regimes
    n_states = plan.n_states
    width = table.shape[1]
    inverse = row(table, plan.inverse_norm_row, 0)
    span = n_states * width
    half = span // m
    for state in range(n_states):
        row(back, plan.prior_row + state, 0)[n] = carried[state]
    for t in range(n - 1, -1, -1):
        future = row(back, plan.prior_row, t)
        weight = row(table, plan.weight_row, t)
        factor = inverse[t]
        for offset in range(0, half, width):
            if m == 2:
                first = future[offset + 1] * factor
                second = future[offset + half + 1] * factor
                low = tail(weight, 2 * offset)
                high = tail(weight, 2 * offset + span)
                future[2 * offset] = first * low[0] + second * high[0]
                future[2 * offset + width] = first * low[width] + second * high[width]
                continue
            for old in range(m * offset, m * (offset + width), width):
                value = 0.0
                for regime in range(m):
                    value += weight[old + regime * span] * future[offset + regime * half + 1]
                future[old] = value * factor
        if reset[t] > 0.0:
            for regime in range(m):
                by_initial = future[regime * plan.steady_stride * width]
                row(back, plan.weight_row + regime, t)[0] = by_initial
            for state in range(n_states):
                future[state * width] = 1.0
    for state in range(n_states):
        carried[state] = row(back, plan.prior_row + state, 0)[0]


@helper
def _smooth(plan: Plan, usable: Array, n: int, table: Array, back: Array) -> None:
    """Fill ``back`` with the smoothed probability of each transition and usable history."""
    one_copy()
    m = plan.n_regimes
    inverse = row(table, plan.inverse_norm_row, 0)
    per_pair = plan.n_states // m
    for regime in range(m):
        for previous in range(m):
            count = row(back, plan.transition_row + previous * m + regime, 0)
            fill(count, 0.0, n)
            for source in range(previous * per_pair, (previous + 1) * per_pair):
                edge = regime * plan.n_states + source
                prior = row(table, plan.prior_row + source, 0)
                weight = row(table, plan.weight_row + edge, 0)
                future = row(back, plan.prior_row + edge // m, 1)
                smoothed = row(back, edge if plan.n_densities > m else regime, 0)
                # Without memory, all edges into a regime have one history, so they add up.
                adds = plan.n_densities == m and previous > 0
                for t in range(n):
                    probability = (prior[t] * future[t]) * (weight[t] * inverse[t])
                    count[t] += probability
                    smoothed[t] = probability * usable[t] + (smoothed[t] if adds else 0.0)


@merged
def smooth_block(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    back: Array,
    carried: Array,
    reduction: Array,
    gradient: Array,
) -> None:
    """Fill ``back``'s first rows with the histories' smoothed weights; add the chain's score."""
    usable = row(periods, USABLE, start)
    if plan.n_regimes == 1:
        _keep_usable(row(back, 0, 0), usable, usable, n)
        gradient[plan.n_parameters] += total(usable, n)
        return
    reset = row(periods, RESET, start)
    _backward(plan, reset, n, table, back, carried)
    _smooth(plan, usable, n, table, back)
    add_transition_score(plan, theta, periods, start, n, table, back, gradient)
    for t in range(n):
        if reset[t] > 0.0:
            by_initial = row(back, plan.weight_row, t)
            stride = back.shape[1]
            add_initial_score(
                theta, plan, periods, start + t, by_initial, stride, reduction, gradient
            )
