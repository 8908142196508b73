"""The log-likelihood of one series or pool, in standard units."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics import bfgs
from ..._numerics.linalg import independent_columns
from ..._numerics.scaling import standardise
from ..._support.typing import Array
from ..chain import plan_of
from ..emission import Emission
from ..forecasting.filter import Filter, FilterData
from ..mean import LinearMean, tied_products
from ..parameters import ALIASED, Parameter, Vector
from ..regressors import ChainSeries, PeriodFlags, TrainingMoments, up_to_last
from .least_squares import LinearFit, regress
from .plan import DRIVERS, FLOOR, LikelihoodWorkspace, round_up
from .transitions import new_table

# A block holds about this many numbers for the edges, within limits on its periods.
_BLOCK_CELLS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 2**13, 48, 496
_KEPT_BYTES = 2**23  # A series whose tables are smaller keeps them all.
# Numbers in a cache line. A table's rows are an odd number of lines long, so that they do not evict
# each other from the cache.
_CACHE_LINE = 8
# In the mean form, the information on a level is multiplied by (1 - Σ ar)², or at least by this.
_LEAST_LEVEL_SHARE = 0.25
_LEAST_EIGENVALUE = 1e-12  # Of the regressors' correlations.
_FORGOTTEN = 1e-8  # The two filters agree in a period whose log-likelihoods differ by less.


class LogLikelihood:
    """The likelihood of one pool, with its free parameters and the conversion of its units.

    ``evaluate`` runs the compiled kernels. If gaps make those approximate, ``by_period`` and
    ``exact_evaluate`` run the filter of ``forecasting/`` instead.
    """

    def __init__(
        self, emission: Emission, series: ChainSeries, periods: PeriodFlags, fit: LinearFit
    ) -> None:
        self.emission = emission
        self.periods = periods
        self.fit = fit
        self.n_usable = int(np.count_nonzero(periods.usable))
        drivers = series.drivers.copy()
        self.driver_mean = driver_spread = np.empty(0)
        self.drivers_kept = np.empty(0, dtype=bool)
        m = emission.chain.n_regimes
        self.n_free = emission.chain.n_free
        if len(drivers):
            self.driver_mean, driver_spread = standardise(drivers)
            columns = np.vstack([np.ones(self.n_usable), drivers[:, periods.usable]])
            self.drivers_kept = independent_columns(columns @ columns.T)[1:]
            drivers[~self.drivers_kept] = 0.0
            self.n_free -= m * (m - 1) * int(np.count_nonzero(~self.drivers_kept))
        self.chain_data = emission.chain.periods(
            periods.reset, periods.usable, series.fill_first_drivers(drivers)
        )
        kept = tuple(fit.kept.tolist())
        self.columns, self.free_index = _free_index(emission.mean, emission.error_parameters, kept)
        n_emission_free = int(self.free_index.max()) + 1
        self.n_free += n_emission_free
        n_scratch_rows, self.margin = emission.table_size()
        self.plan = plan_of(emission.chain, len(self.free_index), n_emission_free, n_scratch_rows)
        self.data = emission.kernel_data(fit, periods)
        self.units = _units(emission, fit.spread, driver_spread)
        self.is_approximate = emission.is_approximate(periods)
        if self.is_approximate:
            self.series = series.with_values(fit.values)
            self.moments = TrainingMoments.of(self.series)
        self._evaluating: tuple[Any, ...] | None = None  # The arguments that ``evaluate`` reuses.

    @classmethod
    def of(
        cls, emission: Emission, series: ChainSeries, periods: PeriodFlags
    ) -> "LogLikelihood | None":
        """Standardise a series with enough usable periods; None if it is constant."""
        fills = emission.is_persistent and emission.settings.missing_lags == "fill"
        fit = regress(emission.mean, series, emission.regression_rows(periods), fills)
        return None if fit is None else cls(emission, series, periods, fit)

    # Values and gradients.

    def kernel_arguments(self, n_periods: int | None = None) -> tuple[Any, ...]:
        """Return what both kernels take first, with new scratch space."""
        scratch = self.emission.scratch_fields
        data = type(self.data)._make(
            np.zeros_like(field) if name in scratch else _writable(field)
            for name, field in zip(self.data._fields, self.data, strict=True)
        )
        periods = self.chain_data[:, :n_periods]
        return data, self.plan, periods, self._workspace(periods.shape[1])

    def _workspace(self, n_periods: int) -> LikelihoodWorkspace:
        plan = self.plan
        longest = _BLOCK_CELLS // (plan.n_states * plan.n_regimes)
        longest = min(max(longest, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        fewest_blocks = math.ceil(n_periods / longest)
        length = round_up(math.ceil(n_periods / fewest_blocks))
        n_blocks = math.ceil(n_periods / length)
        n_lines = (self.margin + length) // _CACHE_LINE + 1
        shape = plan.inverse_norm_row + 1, (n_lines | 1) * _CACHE_LINE
        n_kept = n_blocks if 8 * n_blocks * shape[0] * shape[1] <= _KEPT_BYTES else 1
        return LikelihoodWorkspace(
            block_length=length,
            tables=np.empty((n_kept + 1, *shape)),
            states=np.full((n_blocks + 2, plan.n_states), 1 / plan.n_states),
            reduction=new_table(plan.n_regimes),
            vectors=np.zeros((4, plan.n_parameters + plan.n_regimes)),
            free_index=_writable(self.free_index),
        )

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """Return the compiled log-likelihood by period, and its gradient."""
        if self._evaluating is None:
            self._evaluating = self.kernel_arguments()
        *arguments, space = self._evaluating
        space.vectors[0, : len(theta)] = theta
        by_period = np.empty(self.chain_data.shape[1])
        self.emission.kernels.evaluate(*arguments, space, by_period)
        return by_period[: len(self.periods.usable)], space.vectors[1, : len(theta)].copy()

    def by_period(self, theta: Array) -> Array:
        """Return the exact log-likelihood of each period."""
        if not self.is_approximate:
            return self.evaluate(theta)[0]
        return np.where(self.periods.usable, self._filter(theta).log_likelihood(), 0.0)

    def by_period_near(self, theta: Array) -> Callable[[Array], Array]:
        """Return a cheaper :meth:`by_period` that is valid for points near ``theta``.

        Some periods after a segment's last gap the two filters agree, so the exact one need only
        run up to there. With drivers it must run in full, since its prior averages the transitions
        of all periods.
        """
        periods = self.periods
        if self.has_exact_gradient or self.emission.chain.n_drivers:
            return self.by_period
        agrees = np.abs(self.by_period(theta) - self.evaluate(theta)[0]) < _FORGOTTEN
        needs_exact = up_to_last(~agrees, periods.reset)
        is_filtered = needs_exact | periods.reset | ~periods.seen
        if is_filtered.mean() > 0.5:
            return self.by_period
        flags = PeriodFlags._make(flag[is_filtered] for flag in periods)
        data = FilterData(
            self.series.take(is_filtered), flags, self.moments, self._drivers[:, is_filtered]
        )

        def by_period(point: Array) -> Array:
            result = self.evaluate(point)[0]
            exact = self.emission.filter(self.emission, point, data).log_likelihood()
            result[needs_exact] = np.where(flags.usable, exact, 0.0)[needs_exact[is_filtered]]
            return result

        return by_period

    @property
    def has_exact_gradient(self) -> bool:
        return self.emission.has_exact_score or not self.is_approximate

    def exact_evaluate(self, theta: Array) -> tuple[Array, Array]:
        """Return the exact log-likelihood by period with its gradient, if it has one."""
        if not self.is_approximate:
            return self.evaluate(theta)
        exact_filter = self._filter(theta)
        score = exact_filter.score()
        by_chain = self.emission.chain.chain_rule(
            exact_filter.dynamics, self._drivers, score.by_log_transitions, score.by_log_initial
        )
        for name in ("transition", "initial"):
            by_chain[name] /= np.maximum(exact_filter.block[name], FLOOR)
        gradient = score.by_emission + self.emission.vector.join(by_chain)
        return np.where(self.periods.usable, score.by_period, 0.0), gradient

    @property
    def _drivers(self) -> Array:
        return self.chain_data[DRIVERS:, : len(self.periods.usable)]

    def _filter(self, theta: Array) -> Filter[Any]:
        data = FilterData(self.series, self.periods, self.moments, self._drivers)
        return self.emission.filter(self.emission, theta, data)

    # The free parameters.

    def starts(self, numbers: range) -> Array:
        theta = self.emission.starts(self.fit, numbers)
        for name, shape in self.emission.distribution.shapes().items():
            theta[:, self.emission.vector.spans[name]] = shape.start
        theta[:, self.plan.initial :] = 1 / self.plan.n_regimes
        return theta

    def new_states(self, theta: Array) -> Array:
        """Return the BFGS states that start at these rows."""
        emission = self.emission
        free = theta.copy()
        block = emission.vector.split(free)
        emission.variance.to_free(block, self.fit)
        for name, shape in emission.distribution.shapes().items():
            block[name][...] = shape.to_free(block[name])
        n = self.plan.first_free
        points = np.empty((len(theta), n + emission.chain.n_free))
        moving = (self.free_index >= 0).nonzero()[0]
        points[:, self.free_index[moving]] = free[:, moving]
        points[:, n:] = emission.chain.to_free(block)
        return bfgs.new_states(points, self._inverse_information(points.shape[1]))

    def _inverse_information(self, size: int) -> Array:
        """Guess the inverse Hessian as if the regimes were observed.

        With it the search is indifferent to collinear lags and to the length of the series.
        """
        emission = self.emission
        shapes = emission.distribution.shapes()
        guess = emission.variance.information()
        guess |= {name: shape.information for name, shape in shapes.items()}
        diagonal = np.ones(size + 1)  # The last entry collects what is fixed.
        diagonal[self.free_index] += (
            self.n_usable * emission.vector.join(guess)[: len(self.free_index)]
        )
        diagonal[self.plan.first_free : size] = emission.chain.information(self.n_usable)
        inverse = np.diag(1 / diagonal[:size])
        products = self._products()
        precision = emission.variance.precision(self.fit)
        n = len(products) * len(precision)
        of_mean = (products[:, None, :, None] * precision[:, None]).reshape(n, n) + np.eye(n)
        try:
            inverse[:n, :n] = np.linalg.inv(of_mean)
        except np.linalg.LinAlgError:
            inverse[:n, :n] = np.diag(1 / of_mean.diagonal())
        return inverse

    def _products(self) -> Array:
        """Return X'X for the mean's free coefficients, if each regime had 1 / M of each period."""
        mean = self.emission.mean
        products = self.fit.products
        if mean.mean_form:
            # A lag enters as a deviation from its level, and a level times 1 - Σ ar.
            lags = mean.lagged
            centred = products - products[0] * products[0, :, None] / products[0, 0]
            centred[0, 0] = products[0, 0]
            share = max((1 - self.fit.coef[0, lags].sum()) ** 2, _LEAST_LEVEL_SHARE)
            products = np.diag(centred.diagonal() * share)
            products[lags, lags] = centred[lags, lags]
        return tied_products(self.columns, products[None] / len(self.columns))

    def directions(self, theta: Array) -> tuple[Array, Array]:
        """Return the directions for finite differences, and a note for each entry without one."""
        emission = self.emission
        vector = emission.vector
        notes = np.full(vector.size, "", dtype=object)
        notes[emission.mean.positions[..., ~self.fit.kept]] = ALIASED
        directions = [
            *self._mean_directions(theta),
            *emission.variance.directions(vector, theta, self.fit, notes),
            *emission.distribution.directions(vector, theta, notes),
            *emission.chain.directions(vector, theta, self.drivers_kept, notes),
        ]
        return np.array(directions), notes

    def _mean_directions(self, theta: Array) -> Array:
        """Return directions that each change the residuals by about one standard deviation.

        They follow the eigenvectors of X'X, so that collinear regressors do not make a step tiny.
        """
        emission = self.emission
        products = self._products() / self.fit.x.shape[1]
        size = np.sqrt(products.diagonal())
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        by_column = vectors / size[:, None] / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        root = emission.variance.narrowest_root(emission.vector.split(theta), self.fit)
        free = np.kron(by_column, root).T
        moving = emission.mean.positions[..., self.fit.kept]
        directions = np.zeros((len(free), len(theta)))
        directions[:, moving] = free[:, self.free_index[moving]]
        return directions

    # The units.

    def to_data_units(self, theta: Array) -> Array:
        """Convert parameters with any leading axes. The map is affine."""
        theta = theta * self.units
        theta[..., self.emission.mean.positions[..., 0]] += self._intercept_shift(theta)
        return theta

    def to_standard_units(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[..., self.emission.mean.positions[..., 0]] -= self._intercept_shift(theta)
        self.emission.vector.split(theta)["slope"] *= self.drivers_kept
        return np.asarray(theta / self.units)

    def _intercept_shift(self, theta: Array) -> Array:
        """Return what centring takes from the intercepts, given slopes in the data's units."""
        mean = self.emission.mean
        centre = self.fit.centre
        return np.asarray(
            centre[: mean.n_outcomes] - theta[..., mean.positions] @ mean.offsets(centre)
        )


@functools.lru_cache(maxsize=64)
def _free_index(
    mean: LinearMean, others: tuple[Parameter, ...], kept: tuple[bool, ...]
) -> tuple[Array, Array]:
    """Return ``mean.columns``, and the free parameter's number for each emission entry."""
    k = mean.n_outcomes
    columns = mean.columns(np.array(kept))
    of_mean = np.empty(mean.positions.size, dtype=np.int64)
    of_mean[mean.positions] = np.where(kept, columns[:, None] * k + np.arange(k)[:, None], -1)
    of_others = Vector(others).free_index()
    return columns, np.append(of_mean, np.where(of_others < 0, -1, of_others + of_mean.max() + 1))


def _units(emission: Emission, spread: Array, driver_spread: Array) -> Array:
    """Return the size of a standard unit of each parameter."""
    mean = emission.mean
    outcome_unit = spread[: mean.n_outcomes]
    units = np.ones(emission.vector.size)
    units[mean.positions] = outcome_unit[:, None] / mean.by_regressor(spread, 1.0)
    positions = emission.vector.positions
    for parameter in emission.error_parameters:
        if parameter.power:
            unit = (
                np.outer(outcome_unit, outcome_unit)
                if parameter.is_covariance
                else outcome_unit[0] ** parameter.power
            )
            units[positions[parameter.name]] = unit
    if len(driver_spread):
        units[positions["slope"]] = 1 / driver_spread
    return units


def _writable(field: Any) -> Any:
    """Copy a read-only or strided array, for which numba would compile the kernels again."""
    if isinstance(field, np.ndarray) and not field.flags.carray:
        return np.array(field, order="C")
    return field
