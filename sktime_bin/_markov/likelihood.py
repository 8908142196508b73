"""Joining an emission to the chain in compiled code: the log-likelihood, and the climb.

The gradient is the expected complete-data score: one forward pass, one backward pass, and the
derivatives of each log density and log transition weighted by its smoothed probability.

Periods go through in blocks that fit the cache. A short series keeps them all. A long one filters
each block again from a saved state on the way back, which is faster than reading it from main
memory, and so its memory barely grows with length.
"""

from collections.abc import Callable
from typing import Any

from .._numerics import bfgs
from .._numerics.jit import kernel, merged, short_loops
from .._numerics.linalg import copy, fill, total
from .._numerics.pointers import row, tail
from .._support.typing import Array
from .plan import Plan, Workspace
from .recursions import filter_block, smooth_block
from .transitions import contract_chain, expand_chain

Compiled = Callable[..., None]


def build_kernels(
    name: str, expand: Compiled, emit: Compiled, pull: Compiled, contract: Compiled
) -> tuple[Compiled, Compiled]:
    """Return the kernels ``climb`` and ``evaluate`` for an emission. Each compiles on first use.

    The four functions are ``@helper`` or ``@merged``. ``data`` is ``Problem.kernel_data()``, and
    the emission's parameters lead every vector.

    ``expand(data, free, theta)``
        Fill the natural parameters from the free ones.
    ``emit(data, theta, start, n, table)``
        Fill ``table[history, :n]`` with the log densities of the periods from ``start``. The
        ``Problem.n_scratch_rows`` rows after the histories are the emission's own. Each evaluation
        emits all blocks in order; one may be emitted again just before it is pulled.
    ``pull(data, theta, start, n, table, weights, gradient)``
        Add the derivatives of  Σ weights[history, t] · log density[history, t].  Blocks come last
        to first, ``table`` is as ``emit`` left it, and ``weights`` has scratch rows like it.
    ``contract(data, free, theta, gradient, by_free)``
        Add the same derivatives in the free parameters to ``by_free``, which starts at zero.
    """

    @merged
    def log_likelihood(
        data: Any, plan: Plan, periods: Array, space: Workspace, by_period: Array
    ) -> float:
        """Fill the gradient, which in P holds for changes that keep the sums of its rows."""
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
        for turn in range(2 * n_blocks):
            forwards = turn < n_blocks
            block = turn if forwards else 2 * n_blocks - 1 - turn
            start = block * space.block_length
            n = min(space.block_length, periods.shape[1] - start)
            table = tables[block % n_kept]
            if forwards or block < n_blocks - n_kept:
                emit(data, theta, start, n, table)
                before = row(space.states, block, 0)
                filter_block(plan, natural, periods, start, n, table, before, space.reduction)
            if forwards:
                result += total(row(table, plan.top, 0), n)
                if len(by_period):
                    copy(tail(by_period, start), row(table, plan.top, 0), n)
            else:
                smooth_block(
                    plan, natural, periods, start, n, table, back, carried, space.reduction, score
                )
                pull(data, theta, start, n, table, back, gradient)
        return result

    def climb(
        data: Any,
        plan: Plan,
        periods: Array,
        space: Workspace,
        states: Array,
        reached: Array,
        budget: int,
        max_iter: int,
        tol: float,
    ) -> None:
        """Advance each running BFGS state by at most ``budget`` evaluations.

        ``reached`` holds the natural parameters of its best point, then each regime's periods.
        """
        short_loops()
        theta = space.vectors[0]
        gradient = space.vectors[1]
        by_free = space.vectors[2]
        size = plan.n_parameters
        for start in range(len(states)):
            state = states[start]
            scalars = row(state, bfgs.SCALARS, 0)
            trial = state[bfgs.TRIAL]
            copy(tail(theta, 0), row(reached, start, 0), size)
            for _ in range(budget):
                if scalars[bfgs.STATUS] != bfgs.RUNNING:
                    break
                expand(data, trial, theta)
                expand_chain(plan, tail(trial, 0), tail(theta, 0))
                value = -log_likelihood(data, plan, periods, space, theta[:0])
                fill(tail(by_free, 0), 0.0, size)
                contract(data, trial, theta, gradient, by_free)
                contract_chain(plan, tail(trial, 0), tail(gradient, 0), tail(by_free, 0))
                for i in range(size):
                    by_free[i] = -by_free[i]
                bfgs.advance(state, value, tail(by_free, 0), tol, max_iter)
                if scalars[bfgs.VALUE] == value or scalars[bfgs.EVALUATIONS] == 1.0:
                    copy(row(reached, start, 0), tail(theta, 0), size)
                    copy(row(reached, start, size), tail(gradient, size), plan.n_regimes)

    def evaluate(data: Any, plan: Plan, periods: Array, space: Workspace, by_period: Array) -> None:
        """Fill each period's log-likelihood, and the gradient, at the workspace's parameters."""
        short_loops()
        log_likelihood(data, plan, periods, space, by_period)

    climb.__qualname__ = f"climb_{name}"
    evaluate.__qualname__ = f"evaluate_{name}"
    return kernel(climb), kernel(evaluate)
