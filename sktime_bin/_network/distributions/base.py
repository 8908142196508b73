"""The protocol of a predictive distribution. Forecasts, paths and residuals use nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ..._numerics import normal
from ..._support.typing import Array
from ..regressors.design import InformationSet, NetworkRegressors
from ..regressors.network import Network
from ..transform import Transform

LEAST_PROBABILITY = 1e-10  # No link is more certain than this, either way.


class FittedEquation(NamedTuple):
    """The estimates whose errors a distribution is to describe."""

    network: Network
    coef: Array  # (edge, c)
    scale: Array  # (edge,)
    regressors: Callable[[], NetworkRegressors]  # Builds the training rows, which takes time.


@dataclass(frozen=True)
class EdgeDistribution(ABC):
    """The distributions of some edges' excesses, censored at 0 and at ``transform.max_excess``.

    A subclass adds its fields, which are arrays with an element for each forecast. Arguments
    broadcast against them. The class methods estimate the distribution and build its instances.
    """

    # Whether ``given`` reads ``known.terms``. The parameters then hold ``sizes``, the fields of a
    # TypicalSizes, and must suit any edge, since a pooled model may gain nodes.
    reads_features: ClassVar[bool] = False
    has_centred_errors: ClassVar[bool] = False  # Whether the index is the uncensored mean.

    transform: Transform

    @classmethod
    @abstractmethod
    def suits(cls, network: Network, scale: Array) -> bool:
        """Say whether a fit with these options, and these scales by edge, has this distribution."""

    @classmethod
    @abstractmethod
    def estimate(cls, equation: FittedEquation) -> dict[str, Any]:
        """Return the parameters, as arrays and plain containers, since models save them."""

    @classmethod
    def prepare(cls, network: Network, parameters: dict[str, Any]) -> Any:
        """Return the parameters in the form that ``given`` reads. It is called once."""
        return parameters

    @classmethod
    @abstractmethod
    def given(cls, network: Network, parameters: Any, known: InformationSet) -> Self:
        """Return the distributions of the edges of which ``known`` is known."""

    @abstractmethod
    def survival(self, excess: Array) -> Array:
        """Return the probability of a greater excess; at the upper limit, that of the limit."""

    @abstractmethod
    def quantile(self, level: Array | float) -> Array:
        """Return the excesses at these levels, which may have leading axes of their own."""

    @abstractmethod
    def log_density(self, excess: Array) -> Array:
        """Return the log density; at a limit, the log probability."""

    @abstractmethod
    def partial_moment(self, excess: Array, side: float) -> Array:
        """Return  E max(side · (X - excess), 0),  for a side of 1 or -1."""

    @abstractmethod
    def widened(self, factor: Array) -> Self:
        """Return the distributions with their errors multiplied by ``factor``."""

    # These follow from the above. A subclass may have quicker formulas.

    def link_probability(self) -> Array:
        return self.survival(np.zeros(()))

    def mean(self) -> Array:
        return self.partial_moment(np.zeros(()), 1.0)

    def draw(self, scores: Array) -> Array:
        """Return the excesses at standard normal scores."""
        return self.quantile(ndtr(scores))

    def scores(self, excess: Array, uniform: Array) -> Array:
        """Undo ``draw`` for positive excesses. At the upper limit, ``uniform`` picks the score."""
        beyond = self.survival(excess) * np.where(excess == self.transform.max_excess, uniform, 1.0)
        return np.where(np.isnan(excess), np.nan, normal.quantile(1 - beyond))

    def map_arrays(self, function: Callable[[Array], Array]) -> Self:
        """Return the distributions with each array reshaped or cut by ``function``."""
        arrays: dict[str, Any] = {
            field.name: function(getattr(self, field.name)) for field in fields(self)[1:]
        }
        return replace(self, **arrays)


def censored_side(excess: Array, max_excess: float) -> Array:
    """Return -1 for an excess at the lower limit, 1 at the upper one, and otherwise 0."""
    return np.asarray((excess == max_excess).astype(np.int8) - (excess == 0))
