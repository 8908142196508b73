"""Looking several periods ahead: exact means and regime probabilities, and simulated paths."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.jit import kernel
from .._support.typing import Array
from . import structure as s
from .filtering import Filter


class Origin(NamedTuple):
    """What is known just before the first future period, for each history that ends in it."""

    weight: Array  # (history,)
    regime: Array  # (history,)
    lagged: Array  # (history, reach): the deviations u, or the values y, most recent first
    shocks: Array  # (history, n_arch): the scaled residuals, most recent first
    base: Array  # (period, regime): level + b·w
    moves: Array  # (period or 1, regime, regime)
    ar: Array  # (regime, reach), zero at the lags that are left out


def origin(source: Filter, columns: Array) -> Origin:
    """Read the filter at the first of the consecutive future ``columns``."""
    structure, given = source.structure, source.parameters
    block = next(source.blocks(int(columns[0])))
    t, edges, d = int(columns[0]) - block.start, block.edges, structure.n_covariates
    regime, here = s.digits(structure, edges, 0), structure.margin + t
    lagged, shocks = (
        np.empty((len(edges), structure.reach)),
        np.empty((len(edges), structure.n_arch)),
    )
    for ago in range(1, structure.reach + 1):
        then = s.digits(structure, edges, ago) if structure.lagged_regimes else regime
        lagged[:, ago - 1] = block.work[block.plan[s.LAGGED] + then, here - ago]
    for ago in range(1, structure.n_arch + 1):
        leaf = block.tree[s.LEAF + ago, block.densities]
        shocks[:, ago - 1] = block.work[block.plan[s.RESIDUAL] + leaf, here - ago]
    future = source.data[s.W :, structure.margin + columns]
    moves = given["transition"][None]
    if structure.n_drivers:
        logit = np.einsum("ijr,rt->tij", given["slope"], future[d:])
        moves = moves * np.exp(logit - logit.max(axis=-1, keepdims=True)) + 1e-300
        moves /= moves.sum(axis=-1, keepdims=True)
    ar = np.zeros((structure.n_regimes, structure.reach))
    ar[:, np.array(structure.lags, dtype=int) - 1] = given["ar"]
    base = given["level"] + future[:d].T @ given["covariate"].T
    weight = block.predicted[:, t]
    return Origin(weight / weight.sum(), regime, lagged, shocks, base, moves, ar)


def expected_path(source: Filter, columns: Array) -> Array:
    """Return exact means (first row) and regime probabilities (the others) of future periods.

    Given the current regime, the next one is independent of the lags, so E[lags · 1{S = j}]
    follows a linear recursion whatever switches. ARCH does not move the mean.
    """
    start, m = origin(source, columns), source.structure.n_regimes
    law = start.weight.reshape(m, -1).sum(axis=1)
    lagged = ((start.regime == np.arange(m)[:, None]) * start.weight) @ start.lagged
    result = np.empty((1 + m, len(columns)))
    for t, base in enumerate(start.base):
        if t:
            move = start.moves[t % len(start.moves)]
            law, lagged = law @ move, move.T @ lagged
        deviation = (start.ar * lagged).sum(axis=1)
        result[0, t], result[1:, t] = (deviation + law * base).sum(), law
        newest = deviation if source.structure.mean_form else deviation + law * base
        lagged = np.column_stack([newest, lagged])[:, :-1]
    return result


def simulate_paths(source: Filter, columns: Array, n_paths: int, seed: list[int]) -> Array:
    """Return values as (path, period). A longer horizon extends the same paths."""
    start, given = origin(source, columns), source.parameters
    choosing, shocking = np.random.default_rng([*seed, source.number]).spawn(2)
    uniform = choosing.random((len(columns), n_paths))
    if source.structure.student:
        df = float(given["df"])
        noise = shocking.standard_t(df, uniform.shape) * np.sqrt((df - 2) / df)
    else:
        noise = shocking.standard_normal(uniform.shape)
    history = np.searchsorted(np.cumsum(start.weight)[:-1], uniform[0], side="right")
    known = start.regime[history], start.lagged[history], start.shocks[history]
    variance = given["scale"], given["arch"], float(given["leverage"])
    _simulate(*known, *start[4:], *variance, source.structure.mean_form, uniform, noise)
    return noise.T


def future_quantiles(
    source: Filter, columns: Array, levels: Array, n_paths: int, seed: int
) -> Array:
    """Return quantiles as (level, period): exact for the first period, simulated after it."""
    result = np.quantile(simulate_paths(source, columns, n_paths, [seed]), levels, axis=0)
    result[:, :1] = source.quantiles(columns[:1], levels)
    return np.asarray(result)


@kernel
def _simulate(
    regime: Array,
    lagged: Array,
    shocks: Array,
    base: Array,
    moves: Array,
    ar: Array,
    scale: Array,
    arch: Array,
    leverage: float,
    mean_form: bool,
    uniform: Array,
    noise: Array,
) -> None:
    """Turn ``noise`` into the values."""
    n_periods, n_paths = noise.shape
    reach, q = ar.shape[1], len(arch)
    for t in range(n_periods):
        move = moves[t % len(moves)]
        for path in range(n_paths):
            now = regime[path]
            if t:
                left, before, now = uniform[t, path], now, 0
                while now < len(scale) - 1 and left >= move[before, now]:
                    left -= move[before, now]
                    now += 1
            variance, deviation = 1.0, 0.0
            for ago in range(q - 1, -1, -1):
                z = shocks[path, ago]
                variance += (arch[ago] + (leverage if ago == 0 and z < 0.0 else 0.0)) * z * z
                shocks[path, ago] = (
                    shocks[path, ago - 1] if ago else math.sqrt(variance) * noise[t, path]
                )
            for ago in range(reach - 1, -1, -1):
                deviation += ar[now, ago] * lagged[path, ago]
                lagged[path, ago] = lagged[path, max(ago - 1, 0)]
            deviation += scale[now] * math.sqrt(variance) * noise[t, path]
            regime[path], noise[t, path] = now, base[t, now] + deviation
            if reach:
                lagged[path, 0] = deviation if mean_form else noise[t, path]
