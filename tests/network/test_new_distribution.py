"""One class and one registration give a network a new distribution, in every tool."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import sktime_bin as sb
from sktime_bin._network.distributions import registry
from sktime_bin._network.distributions.base import EdgeDistribution


@dataclass(frozen=True)
class CensoredLogistic(EdgeDistribution):
    """max(0, location + scale · L), with L standard logistic and one scale for all edges."""

    location: np.ndarray
    scale: np.ndarray

    @classmethod
    def suits(cls, network, scale):
        return network.method == "lad"

    @classmethod
    def estimate(cls, equation):
        index, y = equation.regressors().index(equation.coef)
        return {"scale": np.mean((y - index)[y > np.maximum(index, 0)]) / np.log(4)}

    @classmethod
    def given(cls, network, parameters, known):
        scale = np.full(known.location.shape, parameters["scale"])
        return cls(network.transform, known.location, scale)

    def survival(self, excess):
        return expit((self.location - excess) / self.scale)

    def quantile(self, level):
        return np.maximum(self.location + self.scale * logit(level), 0)

    def log_density(self, excess):
        errors = stats.logistic(self.location, self.scale)
        return np.where(excess > 0, errors.logpdf(excess), errors.logcdf(0))

    def partial_moment(self, excess, side):
        def beyond(limit):
            return self.scale * np.logaddexp(0, side * (self.location - limit) / self.scale)

        return beyond(excess) - (beyond(0) if side < 0 else 0)

    def widened(self, factor):
        return replace(self, scale=self.scale * factor)


@pytest.fixture
def panel(monkeypatch):
    monkeypatch.setattr(registry, "DISTRIBUTIONS", [CensoredLogistic, *registry.DISTRIBUTIONS])
    errors = np.random.default_rng(0).logistic(0, 0.5, (1500, 3, 3))
    return np.maximum(1.5 + errors, 0) * (1 - np.eye(3))


@pytest.mark.parametrize("uncertain", [False, True])
def test_every_forecast_follows_it(panel, uncertain):
    panel[-2, 0, 1] = np.nan
    model = sb.CensoredNetworkAR(pooled=True, peers=None, parameter_uncertainty=uncertain)
    model = pickle.loads(pickle.dumps(model.fit(panel)))
    truth = stats.logistic(1.5, 0.5)
    table = sb.forecast(
        model, 2, quantiles=[0.9], shortfall=[0.9], link_probability=True, n_paths=20_000
    )
    for median, *found in table.loc[:, 0, 1].to_numpy():
        assert median == pytest.approx(1.5, abs=0.1)
        about = stats.logistic(median, 0.5)
        high = about.ppf(0.9)
        assert_allclose(found, [high, about.expect(lb=high) / 0.1, about.sf(0)], rtol=0.02)
    assert_allclose(model.predict_mean(panel[-2:])[:, 0, 1], truth.expect(lb=0), rtol=0.04)
    assert sb.forecast(model, 1, total=True).forecast.item() == pytest.approx(9.1, rel=0.04)


def test_its_densities_and_residuals_are_calibrated(panel):
    model = sb.CensoredNetworkAR(pooled=True, peers=None).fit(panel)
    y, truth = panel[1:, 0, 1], stats.logistic(1.5, 0.5)
    expected = np.where(y > 0, truth.logpdf(y), truth.logcdf(0)).mean()
    assert model.log_density(panel)[:, 0, 1].mean() == pytest.approx(expected, abs=0.01)
    for kind in "quantile", "standardized":
        assert np.nanstd(model.residuals(kind)) == pytest.approx(1, abs=0.04)
