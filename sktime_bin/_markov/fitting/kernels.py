"""Joining an emission to the chain in compiled code: the log-likelihood, and its maximisation.

The gradient is the expected complete-data score: one forward pass, one backward pass, and the
derivatives of each log density and log transition weighted by its smoothed probability.

Periods go through in blocks that fit the cache. A short series keeps them all. A long one filters
each block again from a saved state on the way back, which is faster than reading it from main
memory, and so its memory barely grows with length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._numerics import bfgs
from ..._numerics.jit import kernel, merged, short_loops
from ..._numerics.linalg import copy, fill, total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from .hamilton import filter_block, smooth_block
from .plan import LikelihoodWorkspace, Plan
from .transitions import constrain_chain, free_chain_gradient

Compiled = Callable[..., None]


class Kernels(NamedTuple):
    maximise: Compiled
    evaluate: Compiled


def build_kernels(
    name: str, constrain: Compiled, forward: Compiled, backward: Compiled, chain_rule: Compiled
) -> Kernels:
    """Return an emission's kernels. Each compiles on first use.

    The four functions are ``@helper`` or ``@merged``. ``data`` is ``Emission.kernel_data()``, and
    ``free`` holds the free value that sets each entry of ``theta``, or 0.

    ``constrain(data, free, theta)``
        Fill the parameters that have bounds. The others are free as they are.
    ``forward(data, theta, start, n, table)``
        Fill ``table[history, :n]`` with the log densities of the periods from ``start``. The rows
        after the histories are the emission's scratch space. Each evaluation goes through all
        blocks in order, and may do one again just before its backward pass.
    ``backward(data, theta, start, n, table, weights, gradient)``
        Add the derivatives of  Σ weights[history, t] · log density[history, t].  Blocks come last
        to first, ``table`` is as ``forward`` left it, and ``weights`` has scratch rows like it.
    ``chain_rule(data, free, theta, gradient)``
        Turn the derivatives in the bounded parameters into those in ``free``, in place.
    """

    @merged
    def log_likelihood(
        data: Any, plan: Plan, periods: Array, space: LikelihoodWorkspace, by_period: Array
    ) -> float:
        """Return the log-likelihood and fill its gradient.

        The derivatives in the transition matrix are valid only for changes after which its rows
        still sum to 1.
        """
        tables = space.tables
        theta = space.vectors[0]
        gradient = space.vectors[1]
        natural = tail(theta, 0)
        score = tail(gradient, 0)
        n_kept = len(tables) - 1
        n_blocks = len(space.states) - 2
        back = tables[n_kept]
        carried = row(space.states, n_blocks + 1, 0)
        fill(score, 0.0, len(gradient))
        fill(carried, 1.0, plan.n_states)
        result = 0.0
        # One loop makes both passes, so that ``forward`` is compiled into it only once.
        for turn in range(2 * n_blocks):
            forwards = turn < n_blocks
            block = turn if forwards else 2 * n_blocks - 1 - turn
            start = block * space.block_length
            n = min(space.block_length, periods.shape[1] - start)
            table = tables[block % n_kept]
            if forwards or block < n_blocks - n_kept:
                forward(data, theta, start, n, table)
                before = row(space.states, block, 0)
                filter_block(plan, natural, periods, start, n, table, before, space.reduction)
            if forwards:
                result += total(row(table, plan.likelihood_row, 0), n)
                if len(by_period):
                    copy(tail(by_period, start), row(table, plan.likelihood_row, 0), n)
            else:
                smooth_block(
                    plan, natural, periods, start, n, table, back, carried, space.reduction, score
                )
                backward(data, theta, start, n, table, back, gradient)
        return result

    def maximise(
        data: Any,
        plan: Plan,
        periods: Array,
        space: LikelihoodWorkspace,
        states: Array,
        reached: Array,
        budget: int,
        max_iter: int,
        tol: float,
    ) -> None:
        """Advance each running BFGS state by at most ``budget`` evaluations.

        ``reached`` gets theta at each run's best point, then each regime's expected periods there.
        """
        short_loops()
        theta = space.vectors[0]
        gradient = space.vectors[1]
        by_free = space.vectors[2]
        free = space.vectors[3]
        size = plan.n_parameters
        for start in range(len(states)):
            state = states[start]
            scalars = row(state, bfgs.SCALARS, 0)
            trial = state[bfgs.TRIAL]
            copy(tail(theta, 0), row(reached, start, 0), size)
            for _ in range(budget):
                if scalars[bfgs.STATUS] != bfgs.RUNNING:
                    break
                for i in range(len(space.free_index)):
                    index = space.free_index[i]
                    theta[i] = free[i] = trial[index] if index >= 0 else 0.0
                constrain(data, tail(free, 0), tail(theta, 0))
                constrain_chain(plan, tail(trial, 0), tail(theta, 0))
                value = -log_likelihood(data, plan, periods, space, theta[:0])
                fill(tail(by_free, 0), 0.0, size)
                chain_rule(data, tail(free, 0), tail(theta, 0), tail(gradient, 0))
                for i in range(len(space.free_index)):
                    index = space.free_index[i]
                    if index >= 0:
                        by_free[index] += gradient[i]
                free_chain_gradient(plan, tail(trial, 0), tail(gradient, 0), tail(by_free, 0))
                for i in range(size):
                    by_free[i] = -by_free[i]
                bfgs.advance(state, value, tail(by_free, 0), tol, max_iter)
                if scalars[bfgs.VALUE] == value or scalars[bfgs.EVALUATIONS] == 1.0:
                    copy(row(reached, start, 0), tail(theta, 0), size)
                    copy(row(reached, start, size), tail(gradient, size), plan.n_regimes)

    def evaluate(
        data: Any, plan: Plan, periods: Array, space: LikelihoodWorkspace, by_period: Array
    ) -> None:
        """Fill each period's log-likelihood, and the gradient, at the workspace's parameters."""
        short_loops()
        log_likelihood(data, plan, periods, space, by_period)

    maximise.__qualname__ = f"maximise_{name}"
    evaluate.__qualname__ = f"evaluate_{name}"
    return Kernels(kernel(maximise), kernel(evaluate))
