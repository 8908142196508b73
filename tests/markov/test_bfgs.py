"""The optimiser of the Markov-switching models stops, whatever the function does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from sktime_bin._numerics import bfgs


def minimise(function, gradient, *, max_iter=200, curvature=1.0):
    """Return the final status, the point and the number of evaluations."""
    state = bfgs.new_states(np.array([[-1.2, 1.0]]), np.diag([curvature] * 2))[0]
    scalars = state[bfgs.SCALARS]
    for _ in range(bfgs.most_evaluations(max_iter)):
        trial = state[bfgs.TRIAL, :2].copy()
        bfgs.step(state, float(function(trial)), gradient(trial), 1e-14, max_iter)
        if scalars[bfgs.STATUS] != bfgs.RUNNING:
            break
    return scalars[bfgs.STATUS], state[bfgs.POINT, :2], scalars[bfgs.EVALUATIONS]


@pytest.mark.parametrize("curvature", [1.0, -1.0, np.nan, np.inf])
def test_rosenbrocks_minimum_is_found_from_any_first_curvature(curvature):
    status, point, _ = minimise(rosen, rosen_der, curvature=curvature)
    assert status == bfgs.CONVERGED
    assert_allclose(point, 1, atol=1e-5)


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("wall", [-2.0, -1.2, 0.0])
def test_values_and_gradients_that_are_not_finite_stop_it(poison, wall):
    def spoilt(function):
        return lambda x: np.where(x[0] > wall, poison, function(x))

    for pair in ((spoilt(rosen), rosen_der), (rosen, spoilt(rosen_der))):
        status, point, _ = minimise(*pair)
        assert status == bfgs.STOPPED and point[0] <= max(wall, -1.2)


def test_an_endless_descent_stops_at_max_iter():
    status, point, n_evaluations = minimise(np.sum, np.ones_like, max_iter=20)
    assert (status, n_evaluations) == (bfgs.STOPPED, 21) and (point < -100).all()


def test_endless_line_searches_stop_too():
    """Each step succeeds only after many failures."""
    calls = iter(range(10**6))

    def grudging(_):
        call = next(calls)
        return np.nan if call % 14 else -float(call)

    status, _, n_evaluations = minimise(grudging, lambda _: np.full(2, 1e8), max_iter=50)
    assert (status, n_evaluations) == (bfgs.STOPPED, bfgs.most_evaluations(50))
