"""The list of distributions, and a distribution together with its estimated parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._support.typing import Array
from ..regressors.design import InformationSet
from ..regressors.features import TypicalSizes
from ..regressors.network import Network
from .base import EdgeDistribution
from .normal import CensoredNormal
from .pooled_normal import PooledCensoredNormal
from .two_piece import TwoPiece

# A fit has the first of these that suits it.
DISTRIBUTIONS: list[type[EdgeDistribution]] = [
    PooledCensoredNormal,
    CensoredNormal,
    TwoPiece,
]


def family_for(network: Network, scale: Array) -> type[EdgeDistribution]:
    return next(family for family in DISTRIBUTIONS if family.suits(network, scale))


@dataclass(frozen=True)
class ErrorModel:
    """Turns what is known of some edges into their predictive distributions."""

    family: type[EdgeDistribution]
    network: Network
    parameters: dict[str, Any]

    @cached_property
    def sizes(self) -> TypicalSizes | None:
        """The units of the features, if the distribution reads any."""
        return TypicalSizes(*self.parameters["sizes"]) if self.family.reads_features else None

    @property
    def saved(self) -> dict[str, Any] | None:
        """What a model stores. Parameters that read no features are quick to find again."""
        return self.parameters if self.family.reads_features else None

    def distribution(self, known: InformationSet) -> EdgeDistribution:
        return self.family.given(self.network, self._prepared, known)

    @cached_property
    def _prepared(self) -> Any:
        return self.family.prepare(self.network, self.parameters)
