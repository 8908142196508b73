"""What a model supplies to be driven by the chain. ``ar/`` is the worked example.

An :class:`Emission` describes the model. It poses each series as a :class:`Problem` for fitting and
inference, and reads one at given parameters with a :class:`Predictor`. ``own`` is always the
emission's part of the parameter vector, laid out by ``Emission.own``. All three may be pickled.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._support.typing import Array
from .chain import Chain
from .likelihood import Compiled
from .parameters import Parameter, Vector
from .series import Fill, Series
from .settings import ChainSettings
from .stepping import Dynamics

# The rough cost of a likelihood with its gradient: in all, for each period, for each edge of it.
_CALL_SECONDS, _PERIOD_SECONDS, _EDGE_SECONDS = 2e-6, 2e-8, 6e-9


class Starts(NamedTuple):
    """Starting values in standard units, a row for each start."""

    own: Array
    transition: Array  # (start, M, M)


class Components(NamedTuple):
    """The one-step predictive mixtures of a run of periods.

    There is a component for each history, or else for each edge.
    """

    start: int
    predicted: Array  # (period, edge): the law before the period's value is seen
    filtered: Array  # (period, edge): the law after
    log_density: Array  # (period, component) of the period's targets, jointly
    mean: Array  # (period, component, outcome)
    deviation: Array  # (period, component, outcome): standard deviations


class ExactScore(NamedTuple):
    """An exact likelihood, with the derivatives of its sum over the usable periods."""

    by_period: Array
    by_own: Array
    by_log_moves: Array  # As ``Dynamics.moves``, in their logarithms.
    by_log_laws: Array


class Predictor(ABC):
    """One series under given parameters, in the units of the data. Future periods are missing."""

    informs: Array  # (period,) True where the density updates the regime's law.
    opening: Array  # (period,) True in the first periods, which a fit conditions on.
    df: float = math.inf  # Components are normal, or Student t with these degrees of freedom.

    @abstractmethod
    def blocks(self) -> Iterator[Components]:
        """Yield the mixtures of all periods, in order, as one block or several.

        Every observed target has a finite log density, whatever is missing before it. Through
        missing periods the mixtures give the forecast: its mean and variance are theirs.
        """

    def mean_blocks(self, first: int) -> Iterator[Components]:
        """Yield the same from period ``first`` or earlier. A mixture may be cut to its mean."""
        return self.blocks()

    @abstractmethod
    def simulate(self, first: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Draw ``(period, path, outcome)`` values from period ``first`` on, given those before.

        More periods extend the same paths. See ``stepping.draw_regimes``.
        """


class Problem(ABC):
    """One series, or a joined pool, in standard units. The search sees nothing else of it."""

    climb: ClassVar[Compiled]  # The two kernels of ``build_kernels``, as static methods.
    evaluate: ClassVar[Compiled]

    n_free: int  # The emission's free parameters; no more than its natural ones.
    kept: Array  # For each covariate, False if it is aliased.
    log_unit: Array | float  # What a period's log density loses in the units of the data.
    n_scratch_rows: int = 0  # Rows of a block's tables for the emission's own use,
    margin: int = 0  # and how many more columns than periods they need.
    # Whether the compiled likelihood only approximates ``exact``, as it may with gaps.
    is_shortcut: bool = False
    plain_start_suffices: bool = False  # Unless more than the usual starts are asked for.
    has_exact_score: ClassVar[bool] = False  # Whether ``exact_score`` spares finite differences.

    @abstractmethod
    def kernel_data(self) -> Any:
        """Return the NamedTuple of numbers and arrays that the compiled functions read.

        Arrays along time are ``series.padded``. Each task calls this, so scratch space may be new.
        """

    @abstractmethod
    def starts(self, count: int) -> Starts:
        """Return one plain guess, then seeded random ones. A larger count extends the list."""

    @abstractmethod
    def to_free(self, own: Array) -> Array:
        """Invert ``expand`` for rows of parameters, moving them off any bound."""

    @abstractmethod
    def information(self) -> Array:
        """Guess minus the Hessian in the free parameters, as a positive definite matrix."""

    @abstractmethod
    def to_data_units(self, own: Array) -> Array:
        """Convert parameters with any leading axes, by an affine map."""

    @abstractmethod
    def to_standard_units(self, own: Array) -> Array:
        """Invert :meth:`to_data_units`."""

    @abstractmethod
    def collapsed(self, own: Array, periods: Array) -> Array:
        """Flag the rows that are spurious maxima, given each regime's expected periods."""

    @abstractmethod
    def traits(self, own: Array) -> Array:
        """Describe the regimes as (..., M, trait), in units where 1 is a large difference.

        This finds duplicate regimes and repeated maxima, and matches a resample to the fit.
        """

    @abstractmethod
    def sort_keys(self, own: Array) -> Array:
        """Return a number for each regime of one vector. Regimes are put in rising order."""

    @abstractmethod
    def directions(self, own: Array) -> tuple[list[Array], Array]:
        """Return the ways in which ``own`` can move, and a note on each entry that cannot.

        A step of 1e-4 along each must be small and stay inside the bounds. Other notes are "".
        """

    def relative_scales(self, own: Array) -> Array | None:
        """Return each regime's scale over a typical period's, as (row, M), if scales switch.

        The search then also passes over a regime that is a chance cluster of a few close values.
        """
        return None

    def runs_away(self, own: Array, periods: Array, stay: Array) -> Array:
        """Flag the rows in which a regime of a few periods makes the forecasts explode.

        ``stay`` is each regime's probability of lasting. The search passes over these too.
        """
        return np.zeros(len(own), dtype=bool)

    def is_trending(self) -> bool:
        """Test for a trend that the model cannot follow, of which the fit then warns."""
        return False

    def explodes(self, own: Array, transition: Array) -> bool:
        """Test whether forecasts grow much faster than the series, of which the fit then warns."""
        return False

    def exact(self, own: Array, dynamics: Dynamics) -> Array:
        """Return each period's log-likelihood, if ``is_shortcut``.

        The best maximum is then refined on this, and inference uses it, by finite differences.
        """
        raise NotImplementedError

    def exact_score(self, own: Array, dynamics: Dynamics) -> ExactScore:
        """Return :meth:`exact` with its derivatives, if ``has_exact_score``."""
        raise NotImplementedError


class Emission(ABC):
    """The density of a period's values, given the past and the regimes."""

    def __init__(
        self,
        settings: ChainSettings,
        parameters: tuple[Parameter, ...],
        *,
        depth: int,
        memory: int = 0,
        n_outcomes: int = 1,
    ) -> None:
        self.settings = settings
        self.depth = depth  # How many past periods a density reads directly.
        self.n_outcomes = n_outcomes  # How many series share one chain.
        self.chain = Chain(settings.n_regimes, memory, settings.n_drivers, settings.initial_kind)
        self.own, self.vector = _vectors(parameters, self.chain)

    @property
    @abstractmethod
    def n_free(self) -> int:
        """The number of the emission's free parameters, if no covariate is aliased."""

    @property
    def has_one_maximum(self) -> bool:
        """Whether one start is enough."""
        return False

    @property
    def has_many_maxima(self) -> bool:
        """Whether the best maximum is often one that few starts reach, so the search tries more."""
        chain = self.chain
        return chain.n_regimes > (1 if chain.n_drivers else 2)

    def pass_seconds(self, n_periods: int) -> float:
        """Return the rough cost of one likelihood with its gradient, for batching."""
        return _CALL_SECONDS + n_periods * (_PERIOD_SECONDS + _EDGE_SECONDS * self.chain.n_edges)

    @abstractmethod
    def usable(self, series: Series) -> Array:
        """Say which periods enter the likelihood. The chain also needs their drivers."""

    @abstractmethod
    def opening(self, series: Series) -> Array:
        """Say which periods a fit conditions on, even if nothing is missing."""

    @abstractmethod
    def pose(self, series: Series, usable: Array) -> Problem | None:
        """Standardise a series with enough usable periods; None if it is constant."""

    @abstractmethod
    def fallback(self, mean: Array, spread: Array) -> Array:
        """Return parameters that give each outcome this mean and spread, with no dynamics."""

    @abstractmethod
    def table_rows(self, covariates: list[str], outcomes: list[str]) -> list[tuple[str, int]]:
        """Name the parameters that ``summary`` shows, with their places in ``own``."""

    @abstractmethod
    def predictor(self, own: Array, series: Series, fill: Fill, dynamics: Dynamics) -> Predictor:
        """Return the series as these parameters see it."""


@functools.lru_cache(maxsize=64)
def _vectors(parameters: tuple[Parameter, ...], chain: Chain) -> tuple[Vector, Vector]:
    return Vector(parameters), Vector(parameters + chain.parameters)
