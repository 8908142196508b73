"""The law of every method but Tobit: one set of regressions that all edges share.

These methods fit one quantile and say nothing else of the errors. An edge that is nearly always
zero has too few of them for a law of its own, so what is known of an edge enters as terms: a
logistic regression gives the probability of a link, and two more regressions give the spread
below and above the fitted quantile.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..._support.typing import Array
from ..fitting.regressions import Span, fit_logistic, fit_piece, linear, shape_from
from ..regressors import features as memory
from ..regressors.conditions import Conditions, Sample
from ..settings import Settings
from .distributions import TwoPiece, unsqueezed

LEAST_PROBABILITY = 1e-10  # No link is more certain than this, either way.
# Where the index lies between the limits, each piece keeps this share of its side's probability.
_LEAST_PIECE = 0.02
_MOST_EFFECTIVE_ROWS = 50_000  # Rows are not independent, so the prior never fades beyond this.
_LEAST_SEASONAL_RATIO = 0.01
_ERROR_OF_A_REPEAT = 0.1  # In the edge's mean absolute changes.
_FARTHEST = 4.0  # An index counts as at most this many of the network's changes from a limit.

# The terms that follow those of the memory.
_CENTRE, _STANDARD_INDEX = memory.N_TERMS, memory.N_TERMS + 1
# A piece's scale has these terms, after the log probability of a link and before a flag for a
# positive centre. Its shape has the first few.
_PIECE_TERMS = [
    memory.CHANGE + 1,
    _CENTRE,
    memory.CHANGE,
    memory.LAST_HEIGHT,
    memory.HEIGHT,
    memory.HEIGHT + 1,
    memory.ODDS,
    memory.ODDS + 1,
    memory.NOVELTY,
    _STANDARD_INDEX,
]
_N_SHAPE_TERMS = 3
# With few rows the law tends to Tobit's, whose log odds are near twice the standardised index.
_PRIOR_ODDS_SLOPE = 2.0


@dataclass(frozen=True)
class TwoPieceLaw:
    """Each array holds the coefficients of one regression."""

    settings: Settings
    sizes: memory.Sizes
    low: Array  # The span of the terms.
    high: Array
    link: Array
    top: Array | None  # For the upper limit, given a link.
    lower: tuple[Array, ...] = ()  # For its log scale, and for its shape.
    upper: tuple[Array, ...] = ()

    @classmethod
    def estimated(cls, settings: Settings, sizes: memory.Sizes, sample: Sample) -> "TwoPieceLaw":
        conditions, height, weight = sample
        width = settings.transform.width
        terms = _terms(settings, sizes, conditions)
        weight = weight * min(1.0, _MOST_EFFECTIVE_ROWS / max(weight.sum(), 1.0))
        linked = height > 0
        prior = np.zeros(1 + len(terms))
        prior[1 + _STANDARD_INDEX] = _PRIOR_ODDS_SLOPE
        link = fit_logistic(terms, linked, weight, prior)
        top = None
        if width < math.inf:
            prior = np.append(np.zeros(len(terms) - 1), [_PRIOR_ODDS_SLOPE, 0.0])
            top = fit_logistic(terms[:, linked], height[linked] == width, weight[linked], prior)
        law = cls(settings, sizes, *Span.of(terms), link, top)

        centre, *_, piece_terms = law._masses(conditions.index, terms)
        prior = np.zeros(1 + len(piece_terms))
        prior[2] = 1.0  # The scale is the mean absolute change.
        # A fit passes through some rows exactly, which says nothing of its errors. A weight that
        # merely stays as it was is no such accident: it counts as a small error on either side.
        is_exact = np.abs(height - centre) <= 1e-9 * centre
        stays = is_exact & np.isclose(terms[memory.LAST_HEIGHT], np.log(sizes.resolution + height))
        small = _ERROR_OF_A_REPEAT * np.exp(terms[memory.CHANGE + 1])
        weight = np.where(stays, weight / 2, weight)
        pieces = []
        for sign, room in (-1, centre), (1, width - centre):
            move = sign * (height - centre)
            rows = np.flatnonzero(np.where(is_exact, stays, move > 0) & linked & (height < width))
            distance = np.where(stays[rows], small[rows], unsqueezed(move[rows], room[rows]))
            distance /= np.where(stays, 1.0, _narrowing(terms, room))[rows]
            own = weight[rows] * len(rows) / max(weight[rows].sum(), 1e-300)
            own_terms = piece_terms.take(rows, axis=1)
            pieces.append(fit_piece(own_terms, _N_SHAPE_TERMS, distance, own, prior))
        return replace(law, lower=pieces[0], upper=pieces[1])

    def distribution(self, conditions: Conditions) -> TwoPiece:
        terms = _terms(self.settings, self.sizes, conditions)
        Span(self.low, self.high).clip(terms)
        *masses, piece_terms = self._masses(conditions.index, terms)
        centre = masses[0]
        rooms = centre, self.settings.transform.width - centre
        pieces = []
        for (for_scale, for_shape), room in zip((self.lower, self.upper), rooms, strict=True):
            pieces.append(np.exp(linear(for_scale, piece_terms)) * _narrowing(terms, room))
            pieces.append(shape_from(linear(for_shape, piece_terms[:_N_SHAPE_TERMS])))
        return TwoPiece(self.settings.transform, *masses, *pieces)

    def _masses(self, index: Array, terms: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the centre and the three probabilities of ``TwoPiece``, and the pieces' terms.

        The index and the probabilities may disagree on whether the fitted quantile is at a limit.
        With a hurdle the probabilities decide, and otherwise they give way.
        """
        settings = self.settings
        level = settings.quantile
        width = settings.transform.width
        centre = settings.transform.heights(index)
        link = _probability(self.link, terms)
        at_zero = 1 - link
        to_top = np.ones(link.shape)
        if self.top is not None:
            to_top -= link * _probability(self.top, terms)
        if settings.hurdle:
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
    change = np.exp(terms[memory.CHANGE + 1])
    return np.asarray(1 / (1 + change / np.maximum(room, 1e-12 * change)))


def _probability(coef: Array, terms: Array) -> Array:
    return np.asarray(expit(linear(coef, terms)).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


def _terms(settings: Settings, sizes: memory.Sizes, conditions: Conditions) -> Array:
    """Return the memory's terms, then those of the index, the season and the upper limit.

    The index is measured in the edge's own changes, and in the network's, since its errors may
    have a scale of their own or that of all edges.
    """
    assert conditions.terms is not None
    transform = settings.transform
    resolution = sizes.resolution
    latent = transform.inverse(conditions.index)
    change = np.exp(conditions.terms[memory.CHANGE + 1])

    def beyond(limit: float) -> list[Array]:
        common = (latent - limit) / math.exp(sizes.changes.mean())
        return [np.arcsinh((latent - limit) / change), common.clip(-_FARTHEST, _FARTHEST)]

    more = [np.log(latent.clip(0.0, transform.width) + resolution), *beyond(0.0)]
    if conditions.seasonal is not None and conditions.seasonal_ratio is not None:
        more.append(np.log(transform.heights(np.nan_to_num(conditions.seasonal)) + resolution))
        more.append(np.log(conditions.seasonal_ratio + _LEAST_SEASONAL_RATIO))
    if transform.width < math.inf:
        more += beyond(transform.width)
    return np.concatenate([conditions.terms, np.broadcast_arrays(*more)])
