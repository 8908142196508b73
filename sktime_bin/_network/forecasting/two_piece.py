"""The error model of every loss but Tobit: one set of regressions that all edges share.

These losses fit one quantile and say nothing else of the errors. An edge that is nearly always
zero has too few of them for a distribution of its own, so what is known of an edge enters as terms:
a logistic regression gives the probability of a link, and two more regressions give the spread
below and above the fitted quantile.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ..._numerics.normal import LOG_SQRT_2PI
from ..._support.typing import Array
from ..fitting.regressions import TermRange, fit_logistic, fit_piece, linear, shape_from
from ..regressors import features
from ..regressors.design import InformationSet, NetworkRegressors
from ..regressors.network import Network
from ..settings import Transform
from .normal import censored_side

_LEAST = 1e-300
_LARGEST_SCORE = 6.5  # Means are integrated up to this normal score.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
LEAST_PROBABILITY = 1e-10  # No link is more certain than this, either way.
# Where the index lies between the limits, each piece keeps this share of its side's probability.
_LEAST_PIECE = 0.02
_MOST_EFFECTIVE_ROWS = 50_000  # Rows are not independent, so the prior never fades beyond this.
_LEAST_SEASONAL_RATIO = 0.01
_ERROR_OF_A_REPEAT = 0.1  # In the edge's mean absolute changes.
_FARTHEST = 4.0  # An index counts as at most this many of the network's changes from a limit.

# The terms that follow those of the features.
_CENTRE, _STANDARD_INDEX = features.N_TERMS, features.N_TERMS + 1
# A piece's scale has these terms, after the log probability of a link and before a flag for a
# positive centre. Its shape has the first few.
_PIECE_TERMS = [
    features.CHANGE + 1,
    _CENTRE,
    features.CHANGE,
    features.LAST_HEIGHT,
    features.HEIGHT,
    features.HEIGHT + 1,
    features.ODDS,
    features.ODDS + 1,
    features.NOVELTY,
    _STANDARD_INDEX,
]
_N_SHAPE_TERMS = 3
# With few rows the model tends to Tobit's, whose log odds are near twice the standardised index.
_PRIOR_ODDS_SLOPE = 2.0

# The regressions are fitted to about this many rows of each kind: with and without a link, after
# a period with and without one. So rare kinds all count, and the cost does not grow with the data.
_ROWS_OF_A_KIND = 10_000
# A row's weight halves in this many periods, or in as many as hold this many rows if that is more.
_SHORTEST_HALF_LIFE = 60
_ROWS_IN_A_HALF_LIFE = 20_000


class TwoPiece(NamedTuple):
    """A mass at each limit, and a piece on each side of the fitted quantile, its ``centre``.

    A piece lies at the distance  scale · (exp(shape · |Z|) - 1) / shape  from the centre, with Z
    standard normal: half a normal distribution if the shape is near 0, and else half a log-normal
    one. Towards a limit the distance is squeezed, so that the piece never reaches it.
    """

    transform: Transform
    centre: Array
    at_zero: Array  # The probability of the lower limit.
    to_centre: Array  # Of that and the lower piece.
    to_top: Array  # Of everything but the upper limit.
    lower_scale: Array
    lower_shape: Array
    upper_scale: Array
    upper_shape: Array

    def _piece(self, above: Array) -> tuple[Array, Array, Array, Array]:
        """Return the mass, scale and shape of the chosen pieces, and their room to the limit."""
        return (
            np.where(above, self.to_top - self.to_centre, self.to_centre - self.at_zero),
            np.where(above, self.upper_scale, self.lower_scale),
            np.where(above, self.upper_shape, self.lower_shape),
            np.where(above, self.transform.width - self.centre, self.centre),
        )

    def draw(self, levels: Array) -> Array:
        """Return the heights at uniform levels."""
        return self.quantile(levels)

    def quantile(self, level: Array | float) -> Array:
        above = level > self.to_centre
        mass, scale, shape, room = self._piece(above)
        beyond = np.where(above, self.to_top - level, level - self.at_zero)
        share = np.clip(beyond / np.maximum(mass, _LEAST), 1e-16, 1.0)
        move = _squeezed(scale * np.expm1(-shape * ndtri(share / 2)) / shape, room)
        heights = np.where(level > self.at_zero, self.centre + np.where(above, move, -move), 0.0)
        if self.transform.width < math.inf:
            heights = np.where(level > self.to_top, self.transform.width, heights)
        return np.asarray(np.clip(heights, 0.0, self.transform.width))

    def link_probability(self) -> Array:
        return np.asarray(1 - self.at_zero)

    def mean(self) -> Array:
        width = self.transform.width
        mass, *lower = self._piece(np.array(False))
        mean = (self.to_top - self.at_zero) * self.centre - mass * _mean_move(*lower)
        mass, scale, shape, room = self._piece(np.array(True))
        if width < math.inf:
            return np.asarray(
                mean + mass * _mean_move(scale, shape, room) + (1 - self.to_top) * width
            )
        return np.asarray(
            mean + mass * scale * (2 * np.exp(shape**2 / 2) * ndtr(shape) - 1) / shape
        )

    def _located(self, height: Array) -> tuple[Array, Array, Array, Array]:
        """Return each height's side, its piece's mass, its |Z| and that one's log derivative."""
        above = (height >= self.centre) & (self.centre < self.transform.width)
        mass, scale, shape, room = self._piece(above)
        distance = _unsqueezed(np.abs(height - self.centre), room)
        growth = np.log1p(shape * distance / scale)
        log_slope = distance / np.maximum(room, _LEAST) - growth - np.log(scale)
        return above, mass, growth / shape, log_slope

    def log_density(self, height: Array) -> Array:
        """Return the log density; at a limit, the log probability."""
        _, mass, z, log_slope = self._located(height)
        side = censored_side(height, self.transform.width)
        mass = np.select([side < 0, side > 0], [self.at_zero, 1 - self.to_top], 2 * mass)
        inside = log_slope - 0.5 * z * z - LOG_SQRT_2PI
        return np.asarray(np.log(np.maximum(mass, _LEAST)) + np.where(side == 0, inside, 0.0))

    def noise(self, height: Array, uniform: Array) -> Array:
        """Return the levels that ``draw`` takes to these heights, at random where many do."""
        above, mass, z, _ = self._located(height)
        beyond = 2 * mass * ndtr(-z)
        side = censored_side(height, self.transform.width)
        return np.select(
            [np.isnan(height), side < 0, side > 0, above],
            [
                uniform,
                uniform * self.at_zero,
                1 - uniform * (1 - self.to_top),
                self.to_top - beyond,
            ],
            self.at_zero + beyond,
        )


def _squeezed(distance: Array, room: Array) -> Array:
    """Return  room · (1 - exp(-distance / room)),  which is the distance if the room is endless."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        move = -room * np.expm1(-distance / np.maximum(room, _LEAST))
    return np.where(room < math.inf, move, distance)


def _unsqueezed(move: Array, room: Array) -> Array:
    """Undo ``_squeezed``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        distance = -room * np.log1p(-np.minimum(move / np.maximum(room, _LEAST), 1 - 1e-16))
    return np.where(room < math.inf, distance, move)


def _mean_move(scale: Array, shape: Array, room: Array) -> Array:
    """Integrate a piece's squeezed distance over |Z| by Gauss and Legendre's rule."""
    total = np.zeros(np.shape(scale))
    for node, weight in zip((_NODES + 1) * _LARGEST_SCORE / 2, _NODE_WEIGHTS, strict=True):
        density = _LARGEST_SCORE * math.exp(-0.5 * node * node - LOG_SQRT_2PI)
        total += weight * density * _squeezed(scale * np.expm1(shape * node) / shape, room)
    return total


@dataclass(frozen=True)
class TwoPieceRegression:
    """Each array holds the coefficients of one regression."""

    network: Network
    sizes: features.TypicalSizes
    low: Array  # The range of the terms.
    high: Array
    link: Array
    top: Array | None  # For the upper limit, given a link.
    lower: tuple[Array, ...] = ()  # For its log scale, and for its shape.
    upper: tuple[Array, ...] = ()

    @classmethod
    def estimated(cls, regressors: NetworkRegressors, coef: Array) -> "TwoPieceRegression":
        """Fit the regressions to a sample of the rows, given the (edge, c) coefficients."""
        network = regressors.network
        width = network.transform.width
        sizes = features.TypicalSizes.of(network, regressors.timeline)
        known, height, weight = _training_sample(regressors, coef, sizes)
        terms = _terms(network, sizes, known)
        weight = weight * min(1.0, _MOST_EFFECTIVE_ROWS / max(weight.sum(), 1.0))
        linked = height > 0
        prior = np.zeros(1 + len(terms))
        prior[1 + _STANDARD_INDEX] = _PRIOR_ODDS_SLOPE
        link = fit_logistic(terms, linked, weight, prior)
        top = None
        if width < math.inf:
            prior = np.append(np.zeros(len(terms) - 1), [_PRIOR_ODDS_SLOPE, 0.0])
            top = fit_logistic(terms[:, linked], height[linked] == width, weight[linked], prior)
        model = cls(network, sizes, *TermRange.of(terms), link, top)

        centre, *_, piece_terms = model._masses(known.location, terms)
        prior = np.zeros(1 + len(piece_terms))
        prior[2] = 1.0  # The scale is the mean absolute change.
        # A fit passes through some rows exactly, which says nothing of its errors. A weight that
        # merely stays as it was is no such accident: it counts as a small error on either side.
        is_exact = np.abs(height - centre) <= 1e-9 * centre
        stays = is_exact & np.isclose(
            terms[features.LAST_HEIGHT], np.log(sizes.resolution + height)
        )
        small = _ERROR_OF_A_REPEAT * np.exp(terms[features.CHANGE + 1])
        weight = np.where(stays, weight / 2, weight)
        pieces = []
        for sign, room in (-1, centre), (1, width - centre):
            move = sign * (height - centre)
            rows = np.flatnonzero(np.where(is_exact, stays, move > 0) & linked & (height < width))
            distance = np.where(stays[rows], small[rows], _unsqueezed(move[rows], room[rows]))
            distance /= np.where(stays, 1.0, _narrowing(terms, room))[rows]
            own = weight[rows] * len(rows) / max(weight[rows].sum(), 1e-300)
            own_terms = piece_terms.take(rows, axis=1)
            pieces.append(fit_piece(own_terms, _N_SHAPE_TERMS, distance, own, prior))
        return replace(model, lower=pieces[0], upper=pieces[1])

    def distribution(self, known: InformationSet) -> TwoPiece:
        terms = _terms(self.network, self.sizes, known)
        TermRange(self.low, self.high).clip(terms)
        *masses, piece_terms = self._masses(known.location, terms)
        centre = masses[0]
        rooms = centre, self.network.transform.width - centre
        pieces = []
        for (for_scale, for_shape), room in zip((self.lower, self.upper), rooms, strict=True):
            pieces.append(np.exp(linear(for_scale, piece_terms)) * _narrowing(terms, room))
            pieces.append(shape_from(linear(for_shape, piece_terms[:_N_SHAPE_TERMS])))
        return TwoPiece(self.network.transform, *masses, *pieces)

    def _masses(self, index: Array, terms: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the centre and the three probabilities of ``TwoPiece``, and the pieces' terms.

        The index and the probabilities may disagree on whether the fitted quantile is at a limit.
        With a hurdle the probabilities decide, and otherwise they give way.
        """
        network = self.network
        level = network.quantile
        width = network.transform.width
        centre = network.transform.heights(index)
        link = _probability(self.link, terms)
        at_zero = 1 - link
        to_top = np.ones(link.shape)
        if self.top is not None:
            to_top -= link * _probability(self.top, terms)
        if network.hurdle:
            centre = np.select([at_zero >= level, to_top < level], [0.0, width], centre)
        else:
            below = level * (1 - _LEAST_PIECE)
            above = level + _LEAST_PIECE * (1 - level)
            at_zero = np.where(centre > 0, np.minimum(at_zero, below), np.maximum(at_zero, level))
            if self.top is not None:
                to_top = np.where(centre < width, to_top.clip(above), np.minimum(to_top, below))
                to_top = np.maximum(to_top, at_zero + LEAST_PROBABILITY**2)
        to_centre = np.where(centre > 0, np.where(centre < width, level, to_top), at_zero)
        piece_terms = np.concatenate([np.log(link)[None], terms[_PIECE_TERMS], (centre > 0)[None]])
        return centre, at_zero, to_centre, to_top, piece_terms


def _narrowing(terms: Array, room: Array) -> Array:
    """Return a factor for a piece's scale, so that a narrow room takes the place of the change."""
    change = np.exp(terms[features.CHANGE + 1])
    return np.asarray(1 / (1 + change / np.maximum(room, 1e-12 * change)))


def _probability(coef: Array, terms: Array) -> Array:
    return np.asarray(expit(linear(coef, terms)).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


def _terms(network: Network, sizes: features.TypicalSizes, known: InformationSet) -> Array:
    """Return the features' terms, then those of the index, the season and the upper limit.

    The index is measured in the edge's own changes, and in the network's, since its errors may
    have a scale of their own or that of all edges.
    """
    assert known.terms is not None
    transform = network.transform
    resolution = sizes.resolution
    latent = transform.inverse(known.location)
    change = np.exp(known.terms[features.CHANGE + 1])

    def beyond(limit: float) -> list[Array]:
        common = (latent - limit) / math.exp(sizes.changes.mean())
        return [np.arcsinh((latent - limit) / change), common.clip(-_FARTHEST, _FARTHEST)]

    more = [np.log(latent.clip(0.0, transform.width) + resolution), *beyond(0.0)]
    if known.seasonal is not None and known.seasonal_ratio is not None:
        more.append(np.log(transform.heights(np.nan_to_num(known.seasonal)) + resolution))
        more.append(np.log(known.seasonal_ratio + _LEAST_SEASONAL_RATIO))
    if transform.width < math.inf:
        more += beyond(transform.width)
    return np.concatenate([known.terms, np.broadcast_arrays(*more)])


def _training_sample(
    regressors: NetworkRegressors, coef: Array, sizes: features.TypicalSizes
) -> tuple[InformationSet, Array, Array]:
    """Draw complete rows; return what was known before them, their heights and their weights."""
    rows, edges, weight = _drawn_rows(regressors)
    index = regressors.index_at(coef, rows, edges)
    complete = ~np.isnan(index)
    periods = regressors.periods[rows[complete]]
    cells = regressors.network.edges[edges[complete]]
    known = regressors.information(
        regressors.feature_filter(sizes), index[complete], periods, cells
    )
    return known, regressors.heights(periods, cells), weight[complete]


def _drawn_rows(regressors: NetworkRegressors) -> tuple[Array, Array, Array]:
    """Return rows in rising order, an edge for each, and their weights.

    The weights stand for the rows left out, and favour recent ones.
    """
    network = regressors.network
    periods = regressors.periods
    edges = network.edges
    linked = (regressors.targets > network.floor)[:, edges]
    kinds = linked[periods] + np.int8(2) * linked[np.maximum(periods - 1, 0)]
    kinds[np.isnan(regressors.targets)[periods][:, edges]] = -1
    half_life = max(_SHORTEST_HALF_LIFE, _ROWS_IN_A_HALF_LIFE / len(edges))
    recency = regressors.recency(half_life)
    uniform = np.random.default_rng(network.seed).random(kinds.shape, dtype=np.float32)
    rates = np.empty((len(periods), 4))
    drawn = np.zeros(kinds.shape, dtype=bool)
    for kind in range(4):
        own = kinds == kind
        expected = max(recency @ own.sum(axis=1), 1e-300)
        rates[:, kind] = np.minimum(_ROWS_OF_A_KIND * recency, expected) / expected
        drawn |= own & (uniform < rates[:, kind, None].astype(np.float32))
    rows, chosen = np.nonzero(drawn)
    return rows, chosen, recency[rows] / rates[rows, kinds[rows, chosen]]
