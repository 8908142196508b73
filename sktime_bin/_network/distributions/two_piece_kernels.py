"""From what is known of many edges to the parameters of their ``TwoPiece``, compiled.

A few cells at a time have their terms in a *tile*, (row, cell), which stays in the first cache.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.elementary import exp, log
from ..._numerics.jit import helper, kernel, one_copy, scalar
from ..._numerics.linalg import fill
from ..._numerics.pointers import aligned_rows, row, tail
from ..._support.typing import Array
from ..regressors.running_terms import CHANGE, N_TERMS
from .base import LEAST_PROBABILITY
from .two_piece_likelihoods import LEAST_SHAPE, MOST_SHAPE

_LEAST = 1e-300
# Where the index lies between the limits, each piece keeps this share of its side's probability.
_LEAST_PIECE = 0.02
_FARTHEST = 4.0  # An index counts as at most this many of the network's changes from a limit.
_LARGEST_ROOT = 1e150  # Its square is finite.
_NARROWEST = 1e-12  # The least distance to a limit, in the edge's usual changes.
_CELLS_AT_ONCE = 128
_TERMS_A_PASS = 4

# The terms after the features' are the log centre and the index in two units. Then come two for
# any season, and two for any upper limit.
CENTRE, STANDARD_INDEX = N_TERMS, N_TERMS + 1
LOG_LINK, HAS_CENTRE, FIRST_TERM = range(3)  # The rows of a tile.
# The regressions. A piece has one for its log scale, and then one for its shape.
_LINK, _TOP, _LOWER, _UPPER = 0, 1, 2, 4


class Inputs(NamedTuple):
    features: Array  # (term, cell)
    latent: Array  # The index as an excess, which may be beyond a limit.
    season: Array  # (2, cell): the seasonal mean as such an excess, and the network's log ratio.
    has_season: bool


class Constants(NamedTuple):
    max_excess: float
    level: float  # Of the fitted quantile.
    hurdle: bool
    resolution: float
    common_change: float  # The network's.


class Equations(NamedTuple):
    intercepts: Array  # (regression,)
    n_terms: Array
    slopes: Array  # (regression, term), with zeros up to a whole pass.
    rows: Array  # The row of the tile that each slope is of.
    limits: Array  # (2, term): the range for which they are trusted.
    constants: Constants

    @classmethod
    def of(
        cls, regressions: list[tuple[Array, Array]], limits: Array, constants: Constants
    ) -> "Equations":
        """Each regression is its coefficients, and rows for at least all its slopes."""
        shape = len(regressions), limits.shape[1] + _TERMS_A_PASS
        slopes, rows = np.zeros(shape), np.full(shape, FIRST_TERM, dtype=np.int64)
        n_terms = np.array([len(coef) - 1 for coef, _ in regressions], dtype=np.int64)
        for i, ((coef, tile_rows), n) in enumerate(zip(regressions, n_terms, strict=True)):
            slopes[i, :n], rows[i, :n] = coef[1:], tile_rows[:n]
        intercepts = np.array([coef[0] for coef, _ in regressions], dtype=float)
        return cls(intercepts, n_terms, slopes, rows, limits, constants)


def all_terms(inputs: Inputs, constants: Constants) -> Array:
    """Return (term, cell), without limits."""
    n_terms = N_TERMS + 3 + 2 * inputs.has_season + 2 * (constants.max_excess < math.inf)
    limits = np.repeat([[-math.inf], [math.inf]], n_terms, axis=1)
    equations = Equations.of([], limits, constants)
    terms = np.empty((n_terms, len(inputs.latent)))
    _evaluate(inputs, equations, _new_tile(equations), terms)
    return terms


def parameters(inputs: Inputs, equations: Equations) -> Array:
    """Return the arrays of a ``TwoPiece``, as (field, cell)."""
    found = np.empty((8, len(inputs.latent)))
    _evaluate(inputs, equations, _new_tile(equations), found)
    return found


def saturated(distance: Array, distance_to_limit: Array) -> Array:
    """Return  L · (1 - exp(-distance / L))  for a limit that is L away, if there is one."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        move = -distance_to_limit * np.expm1(-distance / np.maximum(distance_to_limit, _LEAST))
    return np.where(distance_to_limit < math.inf, move, distance)


def unsaturated(move: Array, distance_to_limit: Array) -> Array:
    """Undo ``saturated``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.minimum(move / np.maximum(distance_to_limit, _LEAST), 1 - 1e-16)
        distance = -distance_to_limit * np.log1p(-share)
    return np.where(distance_to_limit < math.inf, distance, move)


def shrinkage_near_limit(change: Array, distance_to_limit: Array) -> Array:
    """Return  L / (L + change),  the factor of a piece's scale when its limit is L away.

    An edge's usual change sets the scale, but a weight near a limit cannot move that far.
    """
    return np.asarray(1 / (1 + change / np.maximum(distance_to_limit, _NARROWEST * change)))


def _new_tile(equations: Equations) -> Array:
    """The last two rows are for the change, and for a linear predictor."""
    return aligned_rows(FIRST_TERM + equations.limits.shape[1] + 2, _CELLS_AT_ONCE)


@scalar
def _clip(x: float, low: float, high: float) -> float:
    """Keep NaN."""
    x = low if x < low else x
    return high if x > high else x


@helper
def _distance_terms(
    latent: Array, limit: float, change: Array, common: float, tile: Array, term: int, n: int
) -> None:
    """Write two terms:  asinh(d / the edge's usual change)  and  d / the network's,  clipped.

    d is the index less ``limit``. The first suits edges of different scales, and the second edges
    whose errors have one scale.
    """
    one_copy()
    in_edge_changes, in_network_changes = row(tile, term, 0), row(tile, term + 1, 0)
    for i in range(n):
        size = min(abs(latent[i] - limit) / change[i], _LARGEST_ROOT)
        in_edge_changes[i] = math.copysign(
            log(size + math.sqrt(size * size + 1.0)), latent[i] - limit
        )
    inverse = 1.0 / common
    for i in range(n):
        in_network_changes[i] = _clip((latent[i] - limit) * inverse, -_FARTHEST, _FARTHEST)


@helper
def _log_excesses(latent: Array, constants: Constants, out: Array, n: int) -> None:
    one_copy()
    for i in range(n):
        excess = min(latent[i], constants.max_excess) if latent[i] > 0.0 else 0.0
        out[i] = log(excess + constants.resolution)


@helper
def _fill_terms(inputs: Inputs, equations: Equations, first: int, n: int, tile: Array) -> None:
    one_copy()
    constants, limits = equations.constants, equations.limits
    latent, change = tail(inputs.latent, first), row(tile, len(tile) - 2, 0)
    log_change = row(inputs.features, CHANGE + 1, first)
    for i in range(n):
        change[i] = exp(log_change[i])
    _log_excesses(latent, constants, row(tile, FIRST_TERM + CENTRE, 0), n)
    term = FIRST_TERM + STANDARD_INDEX
    _distance_terms(latent, 0.0, change, constants.common_change, tile, term, n)
    term += 2
    if inputs.has_season:
        _log_excesses(row(inputs.season, 0, first), constants, row(tile, term, 0), n)
        ratio, ratio_term = row(inputs.season, 1, first), row(tile, term + 1, 0)
        for i in range(n):
            ratio_term[i] = ratio[i]
        term += 2
    if constants.max_excess < math.inf:
        _distance_terms(
            latent, constants.max_excess, change, constants.common_change, tile, term, n
        )
    for term in range(limits.shape[1]):
        low, high = limits[0, term], limits[1, term]
        clipped = row(tile, FIRST_TERM + term, 0)
        if term < N_TERMS:
            source = row(inputs.features, term, first)
            for i in range(n):
                clipped[i] = _clip(source[i], low, high)
        else:
            for i in range(n):
                clipped[i] = _clip(clipped[i], low, high)
    low, high = exp(limits[0, CHANGE + 1]), exp(limits[1, CHANGE + 1])
    for i in range(n):
        change[i] = _clip(change[i], low, high)


@helper
def _linear(equations: Equations, regression: int, tile: Array, n: int) -> None:
    """Fill the tile's last row with a regression's predictor, four terms to a pass."""
    one_copy()
    predictor = row(tile, len(tile) - 1, 0)
    slopes, rows = row(equations.slopes, regression, 0), row(equations.rows, regression, 0)
    fill(predictor, equations.intercepts[regression], n)
    for k in range(0, equations.n_terms[regression], _TERMS_A_PASS):
        a, b, c, d = slopes[k], slopes[k + 1], slopes[k + 2], slopes[k + 3]
        w, x = row(tile, rows[k], 0), row(tile, rows[k + 1], 0)
        y, z = row(tile, rows[k + 2], 0), row(tile, rows[k + 3], 0)
        for i in range(n):
            predictor[i] += (a * w[i] + b * x[i]) + (c * y[i] + d * z[i])


@helper
def _logistic(equations: Equations, regression: int, tile: Array, out: Array, n: int) -> None:
    one_copy()
    _linear(equations, regression, tile, n)
    predictor = row(tile, len(tile) - 1, 0)
    for i in range(n):
        out[i] = exp(-predictor[i])
    for i in range(n):
        out[i] = 1.0 / (1.0 + out[i])


@helper
def _fill_masses(
    latent: Array, equations: Equations, first: int, n: int, tile: Array, out: Array
) -> None:
    """Fill the centre and the three probabilities, and the tile's rows that follow from them.

    The index and the probabilities may disagree on whether the fitted quantile is at a limit.
    With a hurdle the probabilities decide, and otherwise they give way.
    """
    one_copy()
    max_excess, level = equations.constants.max_excess, equations.constants.level
    centre, at_zero = row(out, 0, first), row(out, 1, first)
    to_centre, below_upper = row(out, 2, first), row(out, 3, first)
    link, has_centre = row(tile, LOG_LINK, 0), row(tile, HAS_CENTRE, 0)
    _logistic(equations, _LINK, tile, link, n)
    for i in range(n):
        link[i] = _clip(link[i], LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY)
        at_zero[i] = 1.0 - link[i]
        centre[i] = _clip(latent[i], 0.0, max_excess)
    if max_excess < math.inf:
        _logistic(equations, _TOP, tile, below_upper, n)
        for i in range(n):
            below_upper[i] = 1.0 - link[i] * _clip(
                below_upper[i], LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY
            )
    else:
        fill(below_upper, 1.0, n)
    below = level * (1.0 - _LEAST_PIECE)
    above = level + _LEAST_PIECE * (1.0 - level)
    if equations.constants.hurdle:
        for i in range(n):
            if_linked = max_excess if below_upper[i] < level else centre[i]
            centre[i] = 0.0 if at_zero[i] >= level else if_linked
    else:
        for i in range(n):
            at_zero[i] = min(at_zero[i], below) if centre[i] > 0.0 else max(at_zero[i], level)
        for i in range(n if max_excess < math.inf else 0):
            consistent = (
                max(below_upper[i], above) if centre[i] < max_excess else min(below_upper[i], below)
            )
            below_upper[i] = max(consistent, at_zero[i] + LEAST_PROBABILITY**2)
    for i in range(n):
        zero, not_upper = at_zero[i], below_upper[i]
        if_positive = level if centre[i] < max_excess else not_upper
        to_centre[i] = if_positive if centre[i] > 0.0 else zero
        has_centre[i] = 1.0 if centre[i] > 0.0 else 0.0
    for i in range(n):
        link[i] = log(link[i])


@helper
def _fill_pieces(equations: Equations, first: int, n: int, tile: Array, out: Array) -> None:
    one_copy()
    change, predictor = row(tile, len(tile) - 2, 0), row(tile, len(tile) - 1, 0)
    centre = row(out, 0, first)
    for side, regression in enumerate((_LOWER, _UPPER)):
        scale, shape = row(out, 4 + 2 * side, first), row(out, 5 + 2 * side, first)
        limit = equations.constants.max_excess if side else 0.0
        _linear(equations, regression, tile, n)
        for i in range(n):
            distance_to_limit = max(abs(limit - centre[i]), _NARROWEST * change[i])
            scale[i] = exp(predictor[i]) / (1.0 + change[i] / distance_to_limit)
        _logistic(equations, regression + 1, tile, shape, n)
        for i in range(n):
            shape[i] = LEAST_SHAPE + (MOST_SHAPE - LEAST_SHAPE) * shape[i]


@kernel
def _evaluate(inputs: Inputs, equations: Equations, tile: Array, out: Array) -> None:
    """Fill ``out`` with the parameters or, if there are no regressions yet, with the terms."""
    n_cells = len(inputs.latent)
    for first in range(0, n_cells, _CELLS_AT_ONCE):
        n = min(_CELLS_AT_ONCE, n_cells - first)
        _fill_terms(inputs, equations, first, n, tile)
        if len(equations.slopes):
            _fill_masses(tail(inputs.latent, first), equations, first, n, tile, out)
            _fill_pieces(equations, first, n, tile, out)
            continue
        for term in range(len(out)):
            for i in range(n):
                out[term, first + i] = tile[FIRST_TERM + term, i]
