"""The parameters of the two-piece distribution: one set of regressions that all edges share.

LAD and least squares fit a centre and say nothing else of the errors. An edge that is nearly always
zero has too few of them for a distribution of its own, so what is known of an edge enters as terms:
a logistic regression gives the probability of a link, and two more regressions give the spread
below and above the centre.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..._support.typing import Array
from ..regressors import features
from ..regressors.design import InformationSet, NetworkRegressors
from ..regressors.network import Network
from ..regressors.running_terms import CHANGE, EXCESS, LAST_EXCESS, ODDS, PRIOR_SHARE
from . import two_piece_kernels as kernels
from .base import LEAST_PROBABILITY
from .terms import TermRange, linear
from .two_piece_kernels import CENTRE, STANDARD_INDEX, unsaturated
from .two_piece_likelihoods import fit_logistic, fit_piece

_MOST_EFFECTIVE_ROWS = 50_000  # Rows are not independent, so the prior never fades beyond this.
_LEAST_SEASONAL_RATIO = 0.01
_ERROR_OF_A_REPEAT = 0.1  # In the edge's mean absolute changes.

# A piece's scale has these terms, after the log probability of a link and before a flag for a
# positive centre. Its shape has the first few.
_PIECE_TERMS = [
    CHANGE + 1,
    CENTRE,
    CHANGE,
    LAST_EXCESS,
    EXCESS,
    EXCESS + 1,
    ODDS,
    ODDS + 1,
    PRIOR_SHARE,
    STANDARD_INDEX,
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


@dataclass(frozen=True)
class TwoPieceRegression:
    """Each array holds the coefficients of one regression."""

    network: Network
    sizes: features.TypicalSizes
    low: Array  # The range of the terms.
    high: Array
    link: Array  # The log odds of a link.
    top: Array | None  # The log odds of the upper limit, given a link.
    lower: tuple[Array, ...] = ()  # The lower piece's log scale, and its shape.
    upper: tuple[Array, ...] = ()

    @classmethod
    def estimated(cls, regressors: NetworkRegressors, coef: Array) -> "TwoPieceRegression":
        """Fit the regressions to a sample of the rows, given the (edge, c) coefficients."""
        network = regressors.network
        sizes = features.TypicalSizes.of(network, regressors.timeline)
        known, excess, weight = _training_sample(regressors, coef, sizes)
        terms = _terms(network, sizes, known)
        weight = weight * min(1.0, _MOST_EFFECTIVE_ROWS / max(weight.sum(), 1.0))
        sample = _Sample(terms, excess, weight, network.transform.max_excess)
        link = sample.fit_link()
        without_pieces = cls(network, sizes, *TermRange.of(terms), link, sample.fit_upper_limit())
        centre = without_pieces.predict(known)[0]
        lower, upper = sample.fit_pieces(link, centre, sizes.resolution)
        return replace(without_pieces, lower=lower, upper=upper)

    def saved(self) -> dict[str, Any]:
        """Return everything but the network, in plain containers."""
        parameters = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return parameters | {"sizes": tuple(self.sizes)}

    @classmethod
    def restored(cls, network: Network, saved: dict[str, Any]) -> "TwoPieceRegression":
        parameters: dict[str, Any] = saved | {"sizes": features.TypicalSizes(*saved["sizes"])}
        return cls(network, **parameters)

    def predict(self, known: InformationSet) -> Array:
        """Return the arrays of a ``TwoPiece``, along the first axis."""
        parameters = kernels.parameters(_inputs(self.network, known), self._equations)
        return parameters.reshape(len(parameters), *known.location.shape)

    @cached_property
    def _equations(self) -> kernels.Equations:
        """A regression that is absent, or not fitted yet, has only an intercept of 0."""
        absent = np.zeros(1)
        terms = kernels.FIRST_TERM + np.arange(len(self.low))
        of_piece = np.array([kernels.LOG_LINK, *terms[_PIECE_TERMS], kernels.HAS_CENTRE])
        regressions = [(self.link, terms), (absent if self.top is None else self.top, terms)]
        for piece in self.lower, self.upper:
            regressions += [(coef, of_piece) for coef in piece or (absent, absent)]
        limits = np.array([self.low, self.high])
        return kernels.Equations.of(regressions, limits, _constants(self.network, self.sizes))


class _Sample(NamedTuple):
    """The training rows that the regressions are fitted to."""

    terms: Array  # (term, row)
    excess: Array
    weight: Array
    max_excess: float

    def fit_link(self) -> Array:
        prior = np.zeros(1 + len(self.terms))
        prior[1 + STANDARD_INDEX] = _PRIOR_ODDS_SLOPE
        return fit_logistic(self.terms, self.excess > 0, self.weight, prior)

    def fit_upper_limit(self) -> Array | None:
        if self.max_excess == math.inf:
            return None
        linked = self.excess > 0
        prior = np.append(np.zeros(len(self.terms) - 1), [_PRIOR_ODDS_SLOPE, 0.0])
        at_upper = self.excess[linked] == self.max_excess
        return fit_logistic(self.terms[:, linked], at_upper, self.weight[linked], prior)

    def fit_pieces(
        self, link: Array, centre: Array, resolution: float
    ) -> list[tuple[Array, Array]]:
        """Return the coefficients of the log scale and the shape, below and above the centre."""
        terms, excess, weight, max_excess = self
        chance = expit(linear(link, terms)).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        piece_terms = np.vstack([np.log(chance), terms[_PIECE_TERMS], centre > 0])
        prior = np.zeros(1 + len(piece_terms))
        prior[2] = 1.0  # The scale is the mean absolute change.
        # A fit passes through some rows exactly, which says nothing of its errors. A weight that
        # merely repeats is no such accident: it counts as half a small error on either side.
        is_exact = np.abs(excess - centre) <= 1e-9 * centre
        repeats = is_exact & np.isclose(terms[LAST_EXCESS], np.log(resolution + excess))
        weight = np.where(repeats, weight / 2, weight)
        change = np.exp(terms[CHANGE + 1])
        uncensored = (excess > 0) & (excess < max_excess)
        pieces = []
        for sign, distance_to_limit in (-1, centre), (1, max_excess - centre):
            move = sign * (excess - centre)
            rows = np.flatnonzero(np.where(is_exact, repeats, move > 0) & uncensored)
            distance = unsaturated(move[rows], distance_to_limit[rows])
            distance /= kernels.shrinkage_near_limit(change[rows], distance_to_limit[rows])
            distance = np.where(repeats[rows], _ERROR_OF_A_REPEAT * change[rows], distance)
            row_weight = weight[rows] * len(rows) / max(weight[rows].sum(), 1e-300)
            row_terms = piece_terms.take(rows, axis=1)
            pieces.append(fit_piece(row_terms, _N_SHAPE_TERMS, distance, row_weight, prior))
        return pieces


def _constants(network: Network, sizes: features.TypicalSizes) -> kernels.Constants:
    return kernels.Constants(
        max_excess=float(network.transform.max_excess),
        level=float(network.quantile),
        hurdle=bool(network.hurdle),
        resolution=float(sizes.resolution),
        common_change=math.exp(sizes.changes.mean()),
    )


def _inputs(network: Network, known: InformationSet) -> kernels.Inputs:
    assert known.terms is not None
    transform = network.transform
    season = np.empty((2, 0))
    if known.seasonal is not None and known.seasonal_ratio is not None:
        season = np.empty((2, *known.location.shape))
        season[0] = transform.inverse(known.seasonal)
        season[1] = np.log(known.seasonal_ratio + _LEAST_SEASONAL_RATIO)
    terms = np.ascontiguousarray(known.terms).reshape(len(known.terms), -1)
    latent = np.ravel(transform.inverse(known.location))
    return kernels.Inputs(terms, latent, season.reshape(2, -1), known.seasonal is not None)


def _terms(network: Network, sizes: features.TypicalSizes, known: InformationSet) -> Array:
    """Return the features' terms, then those of the index, the season and the upper limit."""
    return kernels.all_terms(_inputs(network, known), _constants(network, sizes))


def _training_sample(
    regressors: NetworkRegressors, coef: Array, sizes: features.TypicalSizes
) -> tuple[InformationSet, Array, Array]:
    """Draw complete rows; return what was known before them, their excesses and their weights."""
    rows, edges, weight = _drawn_rows(regressors)
    index = regressors.index_at(coef, rows, edges)
    complete = ~np.isnan(index)
    periods = regressors.periods[rows[complete]]
    cells = regressors.network.edges[edges[complete]]
    known = regressors.information(
        regressors.feature_filter(sizes), index[complete], periods, cells
    )
    return known, regressors.target_excesses(periods, cells), weight[complete]


def _drawn_rows(regressors: NetworkRegressors) -> tuple[Array, Array, Array]:
    """Return rows in rising order, an edge for each, and their weights.

    The weights stand for the rows left out, and favour recent ones.
    """
    network = regressors.network
    periods = regressors.periods
    edges = network.edges
    linked = (regressors.targets > network.scaled_lower)[:, edges]
    kinds = linked[periods] + np.int8(2) * linked[np.maximum(periods - 1, 0)]
    kinds[np.isnan(regressors.targets)[periods][:, edges]] = -1
    half_life = max(_SHORTEST_HALF_LIFE, _ROWS_IN_A_HALF_LIFE / len(edges))
    recency = regressors.recency(half_life)
    uniform = np.random.default_rng(network.seed).random(kinds.shape, dtype=np.float32)
    rates = np.empty((len(periods), 4))
    drawn = np.zeros(kinds.shape, dtype=bool)
    for kind in range(4):
        of_kind = kinds == kind
        expected = max(recency @ of_kind.sum(axis=1), 1e-300)
        rates[:, kind] = np.minimum(_ROWS_OF_A_KIND * recency, expected) / expected
        drawn |= of_kind & (uniform < rates[:, kind, None].astype(np.float32))
    rows, chosen = np.nonzero(drawn)
    return rows, chosen, recency[rows] / rates[rows, kinds[rows, chosen]]
