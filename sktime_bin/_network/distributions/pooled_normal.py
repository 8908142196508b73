"""The predictive distribution of a pooled Tobit, whose scale follows each edge's past.

A free scale for each edge would be an incidental parameter, which biases the slopes where edges are
mostly zero. So the log scale is linear in a few features, with coefficients that all edges share.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._support.typing import Array
from ..regressors import features
from ..regressors.design import InformationSet, NetworkRegressors
from ..regressors.network import Network
from ..regressors.running_terms import CHANGE, EXCESS, ODDS, PRIOR_SHARE
from ..regressors.stacked import StackedRows, stack_rows
from .base import FittedEquation
from .normal import CensoredNormal
from .pooled_normal_likelihood import TobitLikelihood
from .terms import TermRange, linear

SCALE_TERMS = [CHANGE, CHANGE + 1, EXCESS + 1, ODDS + 1, PRIOR_SHARE]
_FEWEST_CONSTANT_ROWS = 5


@dataclass(frozen=True)
class PooledCensoredNormal(CensoredNormal):
    """Its parameters are the log scale's ``coef``, and the ``low`` and ``high`` of each term."""

    reads_features = True

    @classmethod
    def suits(cls, network: Network, scale: Array) -> bool:
        """A scale of 0 means that the likelihood had no maximum."""
        return network.varying_scale and bool(scale.all())

    @classmethod
    def estimate(cls, equation: FittedEquation) -> dict[str, Any]:
        """A fit finds the parameters with its slopes. This serves models saved without them."""
        network = equation.network
        stack = stack_with_scale_terms(equation.regressors())
        beta = stack.standardised(network.from_lower_limit(equation.coef[0]))
        return parameters_from(stack, TobitLikelihood(stack, network).gamma_given(beta))

    @classmethod
    def given(cls, network: Network, parameters: Any, known: InformationSet) -> Self:
        assert known.terms is not None
        terms = known.terms[SCALE_TERMS]
        TermRange(parameters["low"], parameters["high"]).clip(terms)
        return cls(network.transform, known.location, np.exp(linear(parameters["coef"], terms)))


def parameters_from(stack: StackedRows, gamma: Array) -> dict[str, Any]:
    """Return the parameters, given the log scale's coefficients in the units of the stack."""
    assert stack.scale_terms is not None and stack.sizes and stack.centre is not None
    low, high = (end + stack.centre for end in TermRange.of(stack.scale_terms))
    intercept = gamma[0] + math.log(stack.y_spread) - gamma[1:] @ stack.centre
    coef = np.append(intercept, gamma[1:])
    return {"sizes": tuple(stack.sizes), "low": low, "high": high, "coef": coef}


def stack_with_scale_terms(regressors: NetworkRegressors) -> StackedRows:
    stack = stack_rows(regressors, left_out=_constant_edges(regressors))
    sizes = features.TypicalSizes.of(regressors.network, regressors.timeline)
    terms = stack.of_rows(_scale_terms(regressors, sizes))
    centre = terms.mean(axis=1)
    terms -= centre[:, None]
    return stack._replace(scale_terms=terms, centre=centre, sizes=sizes)


def _constant_edges(regressors: NetworkRegressors) -> Array:
    """Mark the edges that stay at one uncensored weight, unless all do.

    Slopes that repeat the last weight fit such an edge exactly, so with a scale of its own it would
    outweigh the rest.
    """
    network = regressors.network
    edges = network.edges
    targets = regressors.targets[regressors.periods[0] :]
    highest = np.fmax.reduce(targets, axis=0)[edges]
    constant = highest == np.fmin.reduce(targets, axis=0)[edges]
    constant &= (~np.isnan(targets)).sum(axis=0)[edges] >= _FEWEST_CONSTANT_ROWS
    constant &= (network.scaled_lower < highest) & (
        highest - network.scaled_lower < network.scaled_max_excess
    )
    return np.asarray(constant & ~constant.all())


def _scale_terms(regressors: NetworkRegressors, sizes: features.TypicalSizes) -> Array:
    """Return (term, edge, row)."""
    edges = regressors.network.edges
    periods = regressors.unpadded(regressors.periods)
    past = features.FeatureFilter(regressors.network, sizes, regressors.timeline)
    terms = np.empty((len(SCALE_TERMS), len(edges), len(periods)))
    for rows in features.blocks(len(periods), len(edges)):
        block = periods[rows]
        found = past.terms(block.repeat(len(edges)), np.tile(edges, len(block)))[SCALE_TERMS]
        terms[..., rows] = found.reshape(len(terms), len(block), -1).swapaxes(1, 2)
    return terms
