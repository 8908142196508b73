"""Which maximum MarkovSwitchingAR returns, how its regimes are numbered, and its intervals."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles.markov import simulate_hamilton, simulate_two_levels
from scipy import stats
from sklearn.base import clone
from statsmodels.datasets import macrodata, nile

from sktime_bin import MarkovSwitchingAR, make_xy
from sktime_bin.exceptions import DegenerateSeriesWarning


def test_a_maximum_that_few_starts_reach_is_found():
    """Four quarters around 1980 form a regime. Broad starts stop 8.6 below it."""
    rate = macrodata.load_pandas().data.tbilrate.to_numpy()
    model = MarkovSwitchingAR(lags=2, form="intercept", switching_ar=True).fit(rate)
    lagged = np.column_stack([rate[1:-1], rate[:-2]])
    other = sm.tsa.MarkovRegression(rate[2:], 2, exog=lagged)
    slopes = np.column_stack([model.intercept_, model.ar_coef_]).T.ravel()
    ours = np.r_[model.transition_matrix_[:, 0], slopes, model.scale_[0] ** 2]
    assert model.log_likelihood_ == pytest.approx(other.loglike(ours), abs=1e-6)
    assert model.status_ == "ok" and model.n_starts_ > 10
    assert model.log_likelihood_ > other.fit().llf + 8


def test_starts_are_added_only_where_needed(gnp):
    assert MarkovSwitchingAR(lags=4).fit(gnp).n_starts_ == 10
    assert 30 <= MarkovSwitchingAR(3, 1).fit(gnp).n_starts_ <= 200
    assert [MarkovSwitchingAR(3, 1, n_init=n).fit(gnp).n_starts_ for n in (4, 250)] == [4, 250]


@pytest.mark.parametrize("lags", [0, 1, 2])
@pytest.mark.parametrize("n_regimes", [2, 3])
def test_a_chance_cluster_is_not_the_best_fit(n_regimes, lags):
    flow = nile.load_pandas().data.volume.to_numpy()
    model = MarkovSwitchingAR(n_regimes, lags, switching_variance=True, n_init=200).fit(flow)
    assert model.status_ == "ok" and model.scale_.min() > 0.1 * model.scale_.max()


def test_a_lasting_calm_is_not_taken_for_a_chance_cluster():
    y = np.random.default_rng(0).normal(size=200) * np.repeat([1, 0.04, 1], [90, 20, 90])
    model = MarkovSwitchingAR(lags=0, switching_variance=True).fit(y)
    assert model.status_ == "ok"
    assert_allclose(model.scale_, [0.04, 1], rtol=0.3)


def test_a_few_periods_may_not_make_the_forecasts_explode():
    """The highest maximum gives the fall of 2008 a regime with a slope of 2.2."""
    investment = macrodata.load_pandas().data.realinv.to_numpy()
    model = MarkovSwitchingAR(form="intercept", switching_ar=True).fit(investment)
    assert model.status_ == "ok"
    assert_allclose(model.forecast(40), investment[-1], rtol=0.5)


def test_auto_begins_with_ten_starts(gnp):
    auto, ten = (MarkovSwitchingAR(3, 1, n_init=n).fit(gnp) for n in ("auto", 10))
    assert MarkovSwitchingAR().n_init == "auto"
    assert (auto.n_starts_, auto.log_likelihood_) == (ten.n_starts_, ten.log_likelihood_)
    with pytest.raises(ValueError, match="n_init"):
        MarkovSwitchingAR(n_init="many").fit(gnp)


def test_a_maximum_that_was_passed_over_is_reported_and_can_be_kept():
    investment = macrodata.load_pandas().data.realinv.to_numpy()
    model = MarkovSwitchingAR(form="intercept", switching_ar=True).fit(investment)
    assert model.spurious_reason_ == "explosive"
    assert model.spurious_log_likelihood_ > model.log_likelihood_ + 2
    with pytest.warns(DegenerateSeriesWarning, match="explo"):
        kept = clone(model).set_params(keep_spurious=True).fit(investment)
    assert (kept.status_, kept.spurious_reason_) == ("ok", "explosive")
    other = sm.tsa.MarkovRegression(investment[1:], 2, exog=investment[:-1])
    values = (
        kept.transition_matrix_[:, 0],
        kept.intercept_,
        kept.ar_coef_[:, 0],
        kept.scale_[0] ** 2,
    )
    expected = other.loglike(np.hstack(values))
    assert_allclose([kept.log_likelihood_, model.spurious_log_likelihood_], expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
@pytest.mark.parametrize(
    ("n_regimes", "lags", "reason", "status"),
    [(2, 2, "chance_cluster", "ok"), (3, 1, "variance_floor", "collapsed")],
)
def test_a_narrow_regime_is_kept_only_on_request(n_regimes, lags, reason, status):
    flow = nile.load_pandas().data.volume.to_numpy()
    model = MarkovSwitchingAR(n_regimes, lags, switching_variance=True, n_init=200).fit(flow)
    kept = clone(model).set_params(keep_spurious=True).fit(flow)
    assert (model.spurious_reason_, kept.status_) == (reason, status)
    assert kept.log_likelihood_ == pytest.approx(model.spurious_log_likelihood_)
    assert kept.scale_.min() < 0.02 * kept.scale_.max()


def test_nothing_is_reported_if_the_highest_maximum_stands(gnp):
    model = MarkovSwitchingAR(lags=4).fit(gnp)
    assert np.isnan(model.spurious_log_likelihood_) and model.spurious_reason_ == ""


def test_pausing_hopeless_starts_loses_nothing():
    panel = simulate_hamilton(1000, 6, seed=5)
    raced, unraced = (MarkovSwitchingAR(lags=4, n_init=n).fit(panel) for n in (10, 11))
    assert_allclose(raced.log_likelihood_, unraced.log_likelihood_, atol=1e-6)


def test_regimes_are_ordered_by_what_separates_them():
    turbulent = simulate_two_levels(600, 12, seed=0, levels=(0, 0), scales=(1, 3), stay=0.97)
    model = MarkovSwitchingAR(switching_variance=True, n_init=3).fit(turbulent)
    assert (np.diff(model.scale_) > 0).all() and (np.diff(model.intercept_) < 0).any()
    assert (np.diff(model.fit(simulate_two_levels(600, 12, seed=0)).intercept_) > 0).all()
    assert (np.diff(model.scale_) < 0).any()


def test_resamples_are_matched_to_the_fit():
    """Level and scale separate these regimes about equally, and order them in opposite ways."""
    y = simulate_two_levels(600, 1, seed=1, levels=(0, 1.5), scales=(2, 1), ar=0, stay=0.97)[:, 0]
    model = MarkovSwitchingAR(lags=0, switching_variance=True).fit(y)
    rows = ["intercept[0]", "intercept[1]", "scale[0]", "scale[1]"]
    assert_allclose(model.bootstrap(100).std_error[rows], model.summary().std_error[rows], rtol=0.3)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_bootstrap_intervals_have_the_width_of_their_level(level):
    """The mean of normal noise has a known law."""
    y = np.random.default_rng(0).normal(size=100)
    mean = MarkovSwitchingAR(1, 0).fit(y).bootstrap(400, level=level).loc["intercept"]
    width = 2 * stats.norm.ppf(0.5 + level / 2) * y.std() / 10
    assert mean.upper - mean.lower == pytest.approx(width, rel=0.15)


def test_errors_of_transition_slopes_equal_a_logits():
    """Regimes this far apart are as good as observed, so each row of moves is a plain logit."""
    rng = np.random.default_rng(0)
    driver = 5 + 10 * rng.normal(size=1500)
    regime = np.zeros(1500, dtype=int)
    for t in range(1, 1500):
        regime[t] = rng.logistic() > [1 + 0.1 * driver[t], -0.5 - 0.05 * driver[t]][regime[t - 1]]
    X, y = make_xy(20 * regime + rng.normal(size=1500), known=driver)
    model = MarkovSwitchingAR(lags=0, transition_covariates=0, initial="estimated", n_init=2)
    table = model.fit(X, y).summary()
    slopes = table[table.index.str.contains("].", regex=False)]
    assert len(slopes) == 2
    for before in (0, 1):
        from_regime = regime[:-1] == before
        logit = sm.Logit(
            regime[1:][from_regime] == 0, sm.add_constant(driver[1:][from_regime])
        ).fit(disp=False)
        found = slopes.iloc[before][["estimate", "std_error"]].astype(float)
        assert_allclose(found, [logit.params[1], logit.bse[1]], rtol=0.02)
