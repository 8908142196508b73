"""A law gives the distribution of any edge in any period, from what is known by then."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._support.typing import Array
from ..fitting.regressions import Span, linear
from ..regressors import features as memory
from ..regressors.conditions import Conditions
from ..regressors.design import Regressors
from ..regressors.transform import typical_height
from ..settings import Settings
from .distributions import CensoredNormal, censored_side
from .two_piece import TwoPieceLaw

# The terms of a pooled Tobit's log scale.
SCALE_TERMS = [memory.CHANGE, memory.CHANGE + 1, memory.HEIGHT + 1, memory.ODDS + 1, memory.NOVELTY]


@dataclass(frozen=True)
class FixedScaleLaw:
    """Normal errors whose scale, for each cell, never changes."""

    settings: Settings
    scale: Array
    shift: Array | None = None  # Moves the index of edges that never left a limit beyond it.
    sizes = None  # It remembers nothing.

    @classmethod
    def with_fallbacks(
        cls, settings: Settings, scale: Array, regressors: Regressors, coef: Array
    ) -> "FixedScaleLaw":
        """Give the edges whose likelihood has no maximum a scale, so that nothing is certain.

        It is their root mean squared error, and at least a small change of the network's. An edge
        that is forecast at a limit leaves it by Laplace's rule of succession, by a typical height.
        """
        network = regressors.network
        transform = settings.transform
        index, y = regressors.index(coef)
        seen = ~np.isnan(index + y)
        n_rows = seen.sum(axis=1)
        error = np.where(seen, y - index.clip(0.0, settings.width), 0.0)
        rms = np.hypot.reduce(error, axis=1) / np.sqrt(np.maximum(n_rows, 1))
        small = memory.Sizes.of(network, regressors.timeline).resolution
        weights = regressors.timeline.values.reshape(-1, network.n_cells)
        typical = typical_height(weights, network.edges, transform.lower)
        small, typical = transform.forward(np.array([small, typical]))

        side = censored_side((coef[:, 0] - network.lower).clip(0.0, settings.width), settings.width)
        side *= (scale == 0) & ~coef[:, 1:].any(axis=1)
        leaves = np.minimum((np.count_nonzero(error, axis=1) + 1) / (n_rows + 2), 0.5)
        scale = np.select([scale > 0, side != 0], [scale, typical], np.maximum(rms, small))
        return cls(settings, network.spread(scale), network.spread(-side * scale * ndtri(leaves)))

    def distribution(self, conditions: Conditions) -> CensoredNormal:
        index = conditions.index
        if self.shift is not None:
            index = index + self.shift[conditions.cells]
        return CensoredNormal(self.settings.transform, index, self.scale[conditions.cells])


@dataclass(frozen=True)
class VaryingScaleLaw:
    """Normal errors whose log scale is linear in ``SCALE_TERMS``, alike for all edges."""

    settings: Settings
    sizes: memory.Sizes
    low: Array  # The span of the terms.
    high: Array
    coef: Array

    def distribution(self, conditions: Conditions) -> CensoredNormal:
        assert conditions.terms is not None
        terms = conditions.terms[SCALE_TERMS]
        Span(self.low, self.high).clip(terms)
        scale = np.exp(linear(self.coef, terms))
        return CensoredNormal(self.settings.transform, conditions.index, scale)


Law = FixedScaleLaw | VaryingScaleLaw | TwoPieceLaw


def saved_law(law: VaryingScaleLaw | TwoPieceLaw) -> dict[str, Any]:
    """Return arrays and plain containers."""
    saved = {field.name: getattr(law, field.name) for field in fields(law)[1:]}
    return saved | {"sizes": tuple(law.sizes)}


def opened_law(settings: Settings, saved: dict[str, Any]) -> Law:
    saved = saved | {"sizes": memory.Sizes(*saved["sizes"])}
    return (VaryingScaleLaw if settings.method == "mle" else TwoPieceLaw)(settings, **saved)
