"""The terms and regressions behind a network's distribution, against loops and other software."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import network
from oracles.probit import derivative
from scipy import stats
from scipy.special import expit

from sktime_bin import CensoredNetworkAR
from sktime_bin._network.distributions import two_piece_likelihoods as regressions
from sktime_bin._network.regressors import features, running_terms


def test_the_features_equal_loops_across_gaps():
    rng = np.random.default_rng(0)
    panel = network.multiplicative(rng, 40, 4)
    panel[[7, 8, 38], 1, 2] = np.nan
    fit = CensoredNetworkAR.recommended().fit(panel)._fitted()
    resolution = 0.25
    sizes = features.TypicalSizes(resolution, np.zeros(2), np.zeros(2))
    past = features.FeatureFilter(fit.network, sizes, fit.training)
    terms = past.terms(np.array([40]), np.array([6]))[:, 0]  # The edge 1 -> 2.

    def log_odds(past, half_life):
        periods, links, _, _ = network.remembered(past, half_life)
        return np.log((links + 0.1) / (periods - links + 0.1))

    own, back = panel[:, 1, 2], panel[:, 2, 1]
    for i, half_life in enumerate([3, 30]):
        _, _, height, change = network.remembered(own, half_life)
        assert terms[running_terms.ODDS + i] == pytest.approx(log_odds(own, half_life))
        assert terms[running_terms.ODDS_BACK + i] == pytest.approx(log_odds(back, half_life))
        assert terms[running_terms.EXCESS + i] == pytest.approx(np.log(resolution + height))
        change += resolution * expit(-log_odds(own, 30))
        shrunk = (1 - terms[running_terms.PRIOR_SHARE]) * np.log(change)
        assert terms[running_terms.CHANGE + i] == pytest.approx(shrunk)
    assert_allclose(
        terms[[running_terms.LINKED, running_terms.LINKED_BACK]], [own[-1] > 0, back[-1] > 0]
    )
    for term, links, n_edges in [
        (running_terms.SENDER_ODDS, (panel[-1, 1] > 0).sum(), 3),
        (running_terms.RECEIVER_ODDS, (panel[-1, :, 2] > 0).sum(), 3),
        (running_terms.NETWORK_ODDS, (panel[-1] > 0).sum(), 12),
    ]:
        assert terms[term] == pytest.approx(np.log((links + 0.5) / (n_edges - links + 0.5)))


def test_the_link_regression_equals_statsmodels_where_its_prior_fades():
    rng = np.random.default_rng(0)
    terms = rng.normal(1, 1, size=(3, 5000))
    event = rng.logistic(size=5000) < -2 + np.array([1.0, -0.5, 0.2]) @ terms
    weight = rng.integers(1, 4, 5000)
    found = regressions.fit_logistic(terms, event, 1e5 * weight, np.zeros(4))
    other = sm.GLM(event, sm.add_constant(terms.T), sm.families.Binomial(), freq_weights=weight)
    assert_allclose(found, other.fit().params, rtol=1e-5)


def test_a_pieces_likelihood_is_half_a_shifted_log_normal():
    rng = np.random.default_rng(0)
    x = np.vstack([np.ones(50), rng.normal(size=(2, 50))])
    distance, weight = rng.lognormal(size=(2, 50))

    def log_likelihood(coef):
        scale = np.exp(coef[:3] @ x)
        shape = 0.01 + 1.99 * expit(coef[3:] @ x[:2])
        density = 2 * stats.lognorm.pdf(distance, shape, -scale / shape, scale / shape)
        return weight @ np.log(density / (2 * stats.norm.pdf(0)))

    coef = np.array([0.2, 0.3, -0.1, -0.5, 0.4])
    found = regressions._piece_likelihood(coef[:3], coef[3:], x, distance, weight)
    assert found.value == pytest.approx(log_likelihood(coef))
    assert_allclose(found.gradient, derivative(log_likelihood, coef), rtol=1e-6)
    hessian = derivative(lambda point: derivative(log_likelihood, point), coef)
    assert_allclose(found.information, -hessian, rtol=1e-3)


@pytest.mark.parametrize("shape", [(20, 20), (3, 5), (300, 1)])
def test_the_terms_of_all_cells_equal_those_of_each(shape):
    rng = np.random.default_rng(1)
    panel = np.maximum(rng.normal(size=(33, *shape)), 0) * (1 - np.eye(*shape))
    fit = CensoredNetworkAR.recommended().fit(panel[:30])._fitted()
    state = features.FeatureFilter(fit.network, fit.error_model.sizes, fit.training).before(30)
    state = state.repeated(3)
    state.take_in(panel[30:].reshape(3, -1))
    cells = rng.permutation(panel[0].size)
    assert_allclose(state.terms()[..., cells], state.terms(cells), atol=1e-12)
