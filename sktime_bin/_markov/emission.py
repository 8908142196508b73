"""How a model is put together: a mean, a variance and an error distribution, on a hidden chain.

A model supplies a :class:`Variance`, and an :class:`Emission` with its kernels, starts and filter.
``theta`` is always the whole vector: the emission's parameters, then the chain's.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from .._panel.timeline import Timeline
from .._support.typing import Array
from .chain import Chain
from .distributions import DISTRIBUTIONS
from .fitting.kernels import Kernels
from .fitting.least_squares import LinearFit
from .mean import LinearMean, Switching
from .parameters import Blocks, Parameter, TableRow, Vector
from .regressors import ChainSeries, PaddedPanel, PeriodFlags
from .settings import MarkovSettings

if TYPE_CHECKING:
    from .forecasting.filter import Filter

# The rough cost of a likelihood with its gradient: for the call, for each period, for each edge
# in each period, and for each parameter in each period.
_CALL_SECONDS, _PERIOD_SECONDS, _EDGE_SECONDS, _TERM_SECONDS = 2e-6, 2e-8, 6e-9, 5e-10

_Part = TypeVar("_Part")


class Variance(ABC):
    """The errors' conditional variance. A subclass is a frozen dataclass.

    Where a method takes a ``fit``, the parameters are in its standard units.
    """

    switches: bool
    n_arch: int = 0  # How many earlier residuals, and so earlier regimes, a density reads.

    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def check(self, block: Blocks) -> None:
        """Refuse values that are wrong together, though each is in its range."""

    @abstractmethod
    def constant(self, deviation: Array) -> dict[str, Any]:
        """Return the blocks, other than zeros, that give each outcome this standard deviation."""

    @abstractmethod
    def deviations(self, block: Blocks) -> Array:
        """Return the size of the errors as ``(..., regime, outcome)``."""

    def features(self, block: Blocks) -> list[Array]:
        """Return what tells regimes apart beside their scale, as ``(..., regime, feature)``.

        A difference of 1 in a feature is a large one.
        """
        return []

    @abstractmethod
    def to_free(self, block: Blocks, fit: LinearFit) -> None:
        """Replace rows of parameters by their free form, in place: the inverse of ``constrain``.

        Values on a bound are moved inside it. The free gradient is 0 there, so BFGS would never
        leave.
        """

    @abstractmethod
    def information(self) -> dict[str, Any]:
        """Guess one period's Fisher information on each block's free parameters.

        It only scales the first steps of BFGS, so it can be rough.
        """

    def precision(self, fit: LinearFit) -> Array:
        """Guess the errors' inverse covariance: one period's information on the means."""
        return np.ones((1, 1))

    @abstractmethod
    def directions(self, vector: Vector, theta: Array, fit: LinearFit, notes: Array) -> list[Array]:
        """Return the directions along which standard errors take finite differences.

        A step of 1e-4 along each must be small and stay inside the bounds. A parameter on a bound
        gets no direction, and its entry of ``notes`` says why.
        """

    def narrowest_root(self, block: Blocks, fit: LinearFit) -> Array:
        """Return the Cholesky factor of the calmest regime's covariance."""
        return np.reshape(self.deviations(block).min(), (1, 1))

    def relative_scales(self, block: Blocks, fit: LinearFit) -> Array:
        """Return each regime's smallest scale over ``fit.typical_change``, as (row, regime)."""
        return np.asarray(self.deviations(block)[..., 0] / fit.typical_change)

    @abstractmethod
    def is_on_floor(self, block: Blocks, fit: LinearFit) -> Array:
        """Flag the rows in which some regime's scale is as small as it may be."""

    @abstractmethod
    def scale_ratios(self, block: Blocks, fit: LinearFit, row: Array, regime: Array) -> Array:
        """For each (row, regime) pair, return its smallest ratio of scale to another regime."""


class Emission(ABC):
    """The density of a period's values, given the past and the regimes. It may be pickled."""

    kernels: ClassVar[Kernels]
    filter: ClassVar[type["Filter[Any]"]]
    # The fields of ``kernel_data`` that the kernels write to. Each task gets a new copy of them.
    scratch_fields: ClassVar[tuple[str, ...]] = ()
    has_exact_score: ClassVar[bool] = False  # Whether the filter has a gradient.
    least_depth: ClassVar[int] = 0
    is_persistent: ClassVar[bool] = True  # If not, a filled lag starts at the series' mean.

    def __init__(
        self,
        settings: MarkovSettings,
        variance: Variance,
        regimes: tuple[int, ...],
        outcomes: tuple[int, ...] = (),
    ) -> None:
        """``regimes`` and ``outcomes`` are the axes of the mean's attributes."""
        m = settings.n_regimes
        switching = Switching(
            level=m > 1 and settings.switching_level,
            ar=m > 1 and settings.switching_ar,
            covariates=m > 1 and settings.switching_covariates,
        )
        mean = LinearMean(
            regimes=regimes,
            outcomes=outcomes,
            lags=tuple(settings.lags),
            n_covariates=settings.n_covariates,
            switching=switching,
            mean_form=settings.form == "mean",
            fit_intercept=settings.fit_intercept,
        )
        self.settings = settings
        self.mean = _reused(mean)
        self.variance = variance
        self.distribution = DISTRIBUTIONS[settings.distribution]
        self.n_outcomes = mean.n_outcomes  # How many series share one chain.
        # How many past periods a density reads directly, and how many past regimes.
        self.depth = max(self.mean.max_lag + variance.n_arch, self.least_depth)
        memory = self.mean.regime_memory + variance.n_arch
        self.chain = Chain(m, memory, settings.n_drivers, settings.initial)
        self.error_parameters = self._error_parameters()
        declared = self.mean.parameters + self.error_parameters
        self.vector = _reused(Vector(declared + self.chain.parameters))
        # A fit has fewer free parameters than this if some regressors are collinear.
        self.n_free = sum(parameter.n_free for parameter in declared) + self.chain.n_free

    def _error_parameters(self) -> tuple[Parameter, ...]:
        return self.variance.parameters() + self.distribution.parameters()

    # Each model supplies these.

    @abstractmethod
    def _with_settings(self, settings: MarkovSettings) -> "Emission": ...

    @abstractmethod
    def check_sizes(self) -> None:
        """Refuse options that do not go together, or that are past a limit."""

    @abstractmethod
    def kernel_data(self, fit: LinearFit, periods: PeriodFlags) -> Any:
        """Return the NamedTuple that the compiled functions read. Periods are ``padded``."""

    @abstractmethod
    def table_size(self) -> tuple[int, int]:
        """Return how many scratch rows and extra columns the kernels need in a block's table."""

    @abstractmethod
    def starts(self, fit: LinearFit, numbers: range) -> Array:
        """Return these starts in standard units: one plain guess, then seeded random ones.

        The distribution's shape and the initial probabilities are filled in later.
        """

    # A model may replace these.

    def check_can_be_fitted(self) -> None:
        if self.chain.n_regimes > 1 and not (self.variance.switches or self.mean.switches.any()):
            raise ValueError(
                "Nothing differs between the regimes: switch something, or set n_regimes=1."
            )

    def needs_one_start(self, n_periods: int) -> bool:
        """Test whether one start is enough to find the best maximum on so many periods."""
        return self.chain.n_regimes == 1 and not self.variance.n_arch

    def regression_rows(self, periods: PeriodFlags) -> Array:
        """Flag the periods that least squares is fitted to."""
        return periods.usable

    def is_approximate(self, periods: PeriodFlags) -> bool:
        """Test whether gaps make the compiled likelihood differ from the filter's.

        The kernels take a rough forecast for a missing lag, and skip a period that is not usable.
        """
        if (periods.usable & ~periods.complete).any():
            return True
        return self.chain.n_regimes > 1 and bool((periods.updates & ~periods.usable).any())

    # What follows from the parts.

    def with_regimes(self, n_regimes: int) -> "Emission":
        if n_regimes == self.chain.n_regimes:
            return self
        return self._with_settings(replace(self.settings, n_regimes=n_regimes))

    @property
    def has_many_maxima(self) -> bool:
        """Whether the best maximum is often one that few starts reach, so the search tries more."""
        m = self.chain.n_regimes
        only_a_level = self.n_outcomes == 1 and not (
            self.variance.switches or self.mean.slopes_switch or self.chain.n_drivers
        )
        return m > 2 or (m == 2 and not only_a_level)

    def pass_seconds(self, n_periods: int) -> float:
        """Return the rough cost of one likelihood with its gradient, for batching."""
        by_period = _PERIOD_SECONDS + _EDGE_SECONDS * self.chain.n_edges
        by_parameter = _TERM_SECONDS * (n_periods + self.n_free)
        return _CALL_SECONDS + n_periods * by_period + self.n_free * by_parameter

    def panel(self, timeline: Timeline) -> PaddedPanel:
        return PaddedPanel(timeline, self.depth, self.n_outcomes, self.settings)

    def periods(self, series: ChainSeries) -> PeriodFlags:
        return PeriodFlags.of(series, self.mean, self.variance.n_arch, self.depth, self.settings)

    def check_values(self, block: Blocks) -> None:
        """Refuse values that a user may have given."""
        for parameter in self.error_parameters:
            if parameter.low > -np.inf and parameter.fixed is None:
                parameter.check(block[parameter.name])
        self.variance.check(block)

    def table_rows(self, covariates: list[str], outcomes: list[str]) -> list[TableRow]:
        """List the parameters by equation, then the chain's. ``covariates`` ends in the drivers."""
        n_covariates = self.mean.n_covariates
        rows = list(self.mean.table_rows(covariates[:n_covariates], outcomes))
        for parameter in self.error_parameters:
            rows += parameter.table_rows(self.vector.positions[parameter.name], outcomes)
        rows.sort(key=lambda row: row.outcome)
        return rows + self.chain.table_rows(self.vector, covariates[n_covariates:])


@functools.lru_cache(maxsize=128)
def _reused(part: _Part) -> _Part:
    """Return an equal object from an earlier call, whose cached properties are already filled."""
    return part
