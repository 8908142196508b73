"""The log-likelihood of one series or pool as a function of the whole parameter vector."""

from typing import Any

import numpy as np

from .._numerics import bfgs
from .._numerics.linalg import solve_normal_equations
from .._numerics.scaling import standardise
from .._support.typing import Array
from .chain import plan_of
from .emission import Emission, Problem
from .initial import new_table
from .plan import DRIVERS, FLOOR, GIVEN, Workspace, round_up
from .series import Series, complete
from .stepping import Dynamics

# A block holds about this many numbers for the edges, within limits on its periods.
_BLOCK_CELLS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 2**13, 48, 496
_KEPT_BYTES = 2**23  # A series whose tables are smaller keeps them all.
_CACHE_LINE = 8  # Numbers. Rows an odd count of lines long do not evict each other.


def usable_periods(emission: Emission, series: Series) -> Array:
    """Say which periods enter the likelihood."""
    usable = emission.usable(series)
    return usable & complete(series.drivers) if len(series.drivers) else usable


class Surface:
    """An emission's problem together with the chain's data, in standard units."""

    def __init__(self, emission: Emission, problem: Problem, series: Series, usable: Array) -> None:
        self.emission = emission
        self.problem = problem
        self.usable = usable
        self.n_usable = int(np.count_nonzero(usable))
        self.n_own = emission.own.size
        drivers = series.drivers.copy()
        self.driver_mean = self.driver_spread = np.empty(0)
        self.drivers_kept = np.empty(0, dtype=bool)
        if len(drivers):
            self.driver_mean, self.driver_spread = standardise(drivers)
            self.drivers_kept = _not_aliased(drivers[:, usable])
            drivers[~self.drivers_kept] = 0.0
        self.reset = series.resets()
        self.periods = emission.chain.periods(self.reset, usable, series.acting(drivers))
        self.plan = plan_of(emission.chain, self.n_own, problem.n_free, problem.n_scratch_rows)
        self._evaluating: tuple[Any, ...] | None = None  # The arguments that ``evaluate`` reuses.

    @property
    def n_parameters(self) -> int:
        m = self.plan.n_regimes
        n_dropped = (
            m * (m - 1) * (len(self.drivers_kept) - int(np.count_nonzero(self.drivers_kept)))
        )
        return self.problem.n_free + self.emission.chain.n_free - n_dropped

    @property
    def pass_seconds(self) -> float:
        return self.emission.pass_seconds(self.periods.shape[1])

    def kernel_arguments(self, n_periods: int | None = None) -> tuple[Any, ...]:
        """Return what both kernels take first, with new scratch space."""
        data = self.problem.kernel_data()
        data = type(data)(*map(_writable, data))
        periods = self.periods[:, :n_periods]
        return data, self.plan, periods, self._workspace(periods.shape[1])

    def _workspace(self, n_periods: int) -> Workspace:
        plan = self.plan
        longest = _BLOCK_CELLS // (plan.n_states * plan.n_regimes)
        longest = min(max(longest, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        length = round_up(-(-n_periods // -(-n_periods // longest)))
        n_blocks = -(-n_periods // length)
        n_lines = (self.problem.margin + length) // _CACHE_LINE + 1
        shape = plan.inverse + 1, (n_lines | 1) * _CACHE_LINE
        n_kept = n_blocks if 8 * n_blocks * shape[0] * shape[1] <= _KEPT_BYTES else 1
        return Workspace(
            block_length=length,
            tables=np.empty((n_kept + 1, *shape)),
            states=np.full((n_blocks + 2, plan.n_states), 1 / plan.n_states),
            reduction=new_table(plan.n_regimes),
            vectors=np.zeros((3, plan.n_parameters + plan.n_regimes)),
        )

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """Return the compiled log-likelihood by period, and its gradient."""
        if self._evaluating is None:
            self._evaluating = self.kernel_arguments()
        *arguments, space = self._evaluating
        space.vectors[0, : len(theta)] = theta
        by_period = np.empty(self.periods.shape[1])
        type(self.problem).evaluate(*arguments, space, by_period)
        return by_period[: len(self.usable)], space.vectors[1, : len(theta)].copy()

    def by_period(self, theta: Array) -> Array:
        """Return the log-likelihood of each period, without any shortcut."""
        if not self.problem.is_shortcut:
            return self.evaluate(theta)[0]
        exact = self.problem.exact(theta[: self.n_own], self._dynamics(theta))
        return np.where(self.usable, exact, 0.0)

    def exact_evaluate(self, theta: Array) -> tuple[Array, Array]:
        """Return what :meth:`evaluate` does, without any shortcut. It needs ``has_exact_score``."""
        if not self.problem.is_shortcut:
            return self.evaluate(theta)
        vector = self.emission.vector
        dynamics = self._dynamics(theta)
        score = self.problem.exact_score(theta[: self.n_own], dynamics)
        drivers = self.periods[DRIVERS:, : len(self.usable)]
        by = self.emission.chain.pull_back(dynamics, drivers, score.by_log_moves, score.by_log_laws)
        block = vector.split(theta)
        for name in ("transition", "initial"):
            by[name] /= np.maximum(block[name], FLOOR)
        gradient = vector.join(self.emission.own.split(score.by_own) | by)
        return np.where(self.usable, score.by_period, 0.0), gradient

    def _dynamics(self, theta: Array) -> Dynamics:
        periods = self.periods[:, : len(self.usable)]
        block = self.emission.vector.split(theta)
        return self.emission.chain.dynamics(block, periods[DRIVERS:], self.reset)

    def starts(self, count: int) -> Array:
        """Return the first ``count`` starting vectors."""
        own, transition = self.problem.starts(count)
        theta = np.zeros((count, self.plan.n_parameters))
        theta[:, : self.n_own] = own
        theta[:, self.plan.transition : self.plan.slope] = transition.reshape(count, -1)
        theta[:, self.plan.initial :] = 1 / self.plan.n_regimes
        return theta

    def given_laws(self, theta: Array) -> Array:
        """Return a given initial law for each row: it refers to the regimes in final order."""
        law = self.emission.settings.initial_law
        assert law is not None
        keys = np.array([self.problem.sort_keys(own) for own in theta[:, : self.n_own]])
        return np.asarray(law[keys.argsort(axis=1, kind="stable").argsort(axis=1)])

    def new_states(self, theta: Array) -> tuple[Array, Array]:
        """Return the BFGS states that start at these rows, and the array of what they reach."""
        chain = self.emission.chain
        n_free = self.problem.n_free
        block = self.emission.vector.split(theta)
        points = np.concatenate(
            [self.problem.to_free(theta[:, : self.n_own]), chain.to_free(block)], 1
        )
        inverse = np.zeros((points.shape[1],) * 2)
        inverse[:n_free, :n_free] = _inverse(self.problem.information())
        inverse[n_free:, n_free:] = np.diag(1 / chain.information(self.n_usable))
        reached = np.zeros((len(theta), theta.shape[1] + chain.n_regimes))
        if chain.initial_kind == GIVEN:
            reached[:, self.plan.initial : theta.shape[1]] = self.given_laws(theta)
        return bfgs.new_states(points, inverse), reached

    def to_data_units(self, theta: Array) -> Array:
        result = theta.copy()
        result[..., : self.n_own] = self.problem.to_data_units(theta[..., : self.n_own])
        if self.plan.n_drivers:
            self.emission.vector.split(result)["slope"] /= self.driver_spread
        return result

    def to_standard_units(self, theta: Array) -> Array:
        result = theta.copy()
        result[..., : self.n_own] = self.problem.to_standard_units(theta[..., : self.n_own])
        if self.plan.n_drivers:
            self.emission.vector.split(result)["slope"] *= self.driver_spread * self.drivers_kept
        return result


def _not_aliased(drivers: Array) -> Array:
    columns = np.vstack([np.ones(drivers.shape[1]), drivers])
    factor = columns @ columns.T
    solve_normal_equations(factor, np.zeros(len(factor)))
    return np.asarray(factor.diagonal()[1:] > 0)


def _inverse(information: Array) -> Array:
    try:
        return np.linalg.inv(information)
    except np.linalg.LinAlgError:
        return np.diag(1 / information.diagonal())


def _writable(field: Any) -> Any:
    """Keep to one signature, even for the read-only arrays that a cluster's workers get."""
    if isinstance(field, np.ndarray) and not field.flags.carray:
        return np.array(field, order="C")
    return field
