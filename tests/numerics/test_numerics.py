"""The model-free numerics, against SciPy, mpmath and quadrature."""

import itertools

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose
from oracles import gaussian
from scipy import optimize, special, stats
from statsmodels.stats.correlation_tools import corr_nearest

from sktime_bin._numerics import bfgs, elementary, normal
from sktime_bin._numerics.bivariate import log_bivariate_cdf
from sktime_bin._numerics.correlation import EIGENVALUE_FLOOR, nearest_correlation
from sktime_bin._numerics.ghk import surprise_order
from sktime_bin._numerics.orthant import log_orthant


@njit
def scalar_functions(x, positive):
    out = np.empty((7, len(x)))
    for i in range(len(x)):
        out[0, i] = elementary.exp(x[i])
        out[1, i] = elementary.log(positive[i])
        out[2, i] = elementary.digamma(abs(x[i]) + 0.5)
        out[3, i] = normal.cdf(x[i] / 20)
    normal.log_cdf_and_slope(x, out[4], out[5], len(x))
    normal.quantile_from_log(out[4], out[6], len(x))
    return out


def test_scalar_functions_match_scipy():
    x = np.concatenate([np.linspace(-690, 690, 4001), np.linspace(-8, 8, 4001)])
    exp, log, digamma, cdf, log_cdf, slope, quantile = scalar_functions(x, np.exp(x))
    assert_allclose(exp, np.exp(x), rtol=5e-16)
    assert_allclose(log, np.log(np.exp(x)), rtol=1e-15)
    assert_allclose(digamma, special.digamma(np.abs(x) + 0.5), atol=5e-15)
    assert_allclose(cdf, special.ndtr(x / 20), rtol=1e-12)
    assert_allclose(log_cdf, special.log_ndtr(x), rtol=1e-14, atol=1e-15)
    below = x < 5
    assert_allclose(1 / slope[below], special.erfcx(-x[below] / 2**0.5) * (np.pi / 2) ** 0.5, 1e-13)
    assert_allclose(quantile[below], x[below], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("r", [-0.999999, -0.99, -0.6, 0.0, 0.05, 0.45, 0.93, 0.9999])
def test_bivariate_matches_quadrature_in_centre_and_tails(r):
    points = [
        (0.3, -1.1),
        (2.0, 2.001),
        (-1.5, 1.5),
        (-3.0, -2.5),
        (-9.0, 4.0),
        (7.0, -6.5),
        (-30, -28),
    ]
    h, k = np.array(points).T
    found = log_bivariate_cdf(h, k, np.ones(len(h)), r)
    expected = np.array([gaussian.log_bivariate(*point, r) for point in points])
    assert_allclose(np.exp(found), np.exp(expected), rtol=0, atol=1e-14)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_bivariate_matches_scipy_on_random_points():
    rng = np.random.default_rng(0)
    for r in np.tanh(rng.uniform(-4, 4, 30)):
        points = rng.normal(scale=2, size=(100, 2))
        found = np.exp(log_bivariate_cdf(*points.T, np.ones(100), r))
        expected = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(points)
        assert_allclose(found, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "loading", [[0.5, -0.7, 0.3], [0.999, 0.998, -0.9], [0.9995, 0.9995, 0.999]]
)
def test_trivariate_matches_quadrature_in_centre_and_tails(loading):
    loading, rng = np.array(loading), np.random.default_rng(1)
    index = rng.normal(size=(16, 3)) * np.repeat([1, 4], 8)[:, None]
    sign = rng.choice([-1.0, 1.0], size=(16, 3))
    found = log_orthant(index, sign, gaussian.one_factor_correlation(loading), 0).log_p
    expected = [gaussian.log_one_factor(*row, loading) for row in zip(index, sign, strict=True)]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("k", "error"), [(5, 0.005), (12, 0.02), (40, 0.1)])
def test_ghk_is_as_accurate_as_documented(k, error):
    rng = np.random.default_rng(k)
    loading = rng.uniform(-0.9, 0.9, k)
    index = rng.normal(size=(12, k)) * np.repeat([1, 3], 6)[:, None]
    sign = rng.choice([-1.0, 1.0, 0.0], size=(12, k), p=[0.45, 0.45, 0.1])
    found = log_orthant(index, sign, gaussian.one_factor_correlation(loading), 1024).log_p
    expected = [gaussian.log_one_factor(*row, loading) for row in zip(index, sign, strict=True)]
    assert_allclose(found, expected, rtol=0, atol=error)


@pytest.mark.parametrize(("k", "error"), [(1, 1e-14), (2, 1e-14), (3, 1e-13), (4, 5e-4), (7, 5e-4)])
def test_all_patterns_sum_to_one(k, error):
    rng = np.random.default_rng(k)
    corr = np.atleast_2d(np.corrcoef(rng.normal(size=(k, k + 6))))
    sign = np.array(list(itertools.product([-1.0, 1.0], repeat=k)))
    index = np.tile(rng.normal(size=k), (len(sign), 1))
    assert abs(np.exp(log_orthant(index, sign, corr, 1024).log_p).sum() - 1) < error


@pytest.mark.parametrize("k", [1, 2, 3, 6])
def test_orthant_gradient_matches_finite_differences(k):
    rng = np.random.default_rng(k)
    corr = np.atleast_2d(np.corrcoef(rng.normal(size=(k, k + 6))))
    index = rng.normal(scale=1.5, size=(30, k))
    sign = rng.choice([-1.0, 1.0, 0.0], size=(30, k), p=[0.4, 0.4, 0.2])
    order = surprise_order(index, sign, corr)
    found = log_orthant(index, sign, corr, 128, True, order)

    def slope(move_index, move_corr):
        up = log_orthant(index + move_index, sign, corr + move_corr, 128, order=order).log_p
        down = log_orthant(index - move_index, sign, corr - move_corr, 128, order=order).log_p
        return (up - down) / 2e-5

    for j in range(k):
        assert_allclose(found.by_index[:, j], slope(1e-5 * np.eye(k)[j], 0), rtol=1e-5, atol=1e-6)
    for pair, (i, j) in enumerate(zip(*np.tril_indices(k, -1), strict=True)):
        move = np.zeros((k, k))
        move[i, j] = move[j, i] = 1e-5
        assert_allclose(found.by_pair[:, pair], slope(0, move), rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*Maximum iteration")
def test_nearest_correlation_matches_statsmodels():
    matrix = np.triu(np.random.default_rng(0).uniform(-0.9, 0.9, (7, 7)), 1)
    matrix = matrix + matrix.T + np.eye(7)
    found = nearest_correlation(matrix)
    assert np.linalg.eigvalsh(matrix)[0] < 0 < np.linalg.eigvalsh(found)[0]
    assert_allclose(found, corr_nearest(matrix, threshold=EIGENVALUE_FLOOR), atol=1e-6)


def test_bfgs_minimises_rosenbrock():
    state = bfgs.new_states(np.full((1, 8), -0.5), 0.01 * np.eye(8))[0]
    while state[bfgs.SCALARS, bfgs.STATUS] == bfgs.RUNNING:
        point = state[bfgs.TRIAL, :8]
        bfgs.step(state, float(optimize.rosen(point)), optimize.rosen_der(point), 1e-16, 500)
    assert state[bfgs.SCALARS, bfgs.STATUS] == bfgs.CONVERGED
    assert_allclose(state[bfgs.POINT, :8], 1, atol=1e-6)
