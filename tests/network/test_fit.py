"""The network's estimators, against exhaustive search, R, statsmodels and simulation."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from oracles.probit import derivative
from scipy import optimize, stats

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning, DegenerateSeriesWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest

EDGES = ~np.eye(12, dtype=bool)
tolerates_fallbacks = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


def coefficients(model):
    return np.concatenate(
        [
            np.asarray(model.intercept_)[..., None],
            model.ar_coef_,
            model.peer_coef_,
            model.covariate_coef_,
        ],
        -1,
    )


def edge_regression(weights, i=0, j=1):
    x = np.column_stack([weights[:-1, i, j], network.triangles(weights)[:-1, i, j]])
    return sm.add_constant(x), weights[1:, i, j]


def test_tobit_equals_aer(flights, reference):
    expected, model = (
        reference("network_flights_tobit"),
        CensoredNetworkAR(method="mle").fit(flights),
    )
    assert_allclose(coefficients(model)[EDGES], expected["coef"], rtol=1e-5)
    assert_allclose(model.scale_[EDGES], expected["scale"], rtol=1e-5)
    assert_allclose(model.log_likelihood_[EDGES], expected["log_likelihood"], rtol=1e-9)
    assert_allclose(
        model.summary().std_error.to_numpy().reshape(132, 4)[:, :3],
        expected["std_error"],
        rtol=1e-5,
    )
    assert_allclose(model.aic_[EDGES], 8 - 2 * model.log_likelihood_[EDGES])


def test_tobit_sandwich_equals_finite_differences(flights):
    x, y = edge_regression(flights.values / 100)
    table = (
        CensoredNetworkAR(method="mle").fit(flights / 100).summary(covariance="sandwich").iloc[:4]
    )

    def rows(theta):
        law = stats.norm(x @ theta[:3], theta[3])
        return np.where(y > 0, law.logpdf(y), law.logcdf(0))

    point = table.estimate.to_numpy()
    hessian = derivative(lambda t: derivative(rows, t).sum(axis=0), point)
    influence = derivative(rows, point) @ np.linalg.inv(hessian)
    assert_allclose(table.std_error, np.sqrt((influence**2).sum(axis=0)), rtol=1e-4)


@tolerates_fallbacks
def test_lad_reaches_the_global_minima(reference):
    weights = np.load(Path(__file__).parents[1] / "reference/network_simulated.npz")["weights"]
    exact, model = (
        np.array(reference("network_simulated")["exact_loss"]),
        CensoredNetworkAR(coef_bound=None).fit(weights),
    )
    assert_allclose(
        np.abs(weights[1:] - model.predict(weights[:-1])).sum(axis=0), model.loss_, rtol=1e-9
    )
    assert (model.loss_[EDGES] > exact * (1 - 1e-7)).all() and model.converged_.all()
    assert (model.loss_[EDGES] < exact * (1 + 1e-7)).sum() >= 128


@tolerates_fallbacks
@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([0, 0, 0, 1, 1, 2, 3, 7]) | st.integers(0, 400).map(lambda n: n / 37),
        min_size=8,
        max_size=22,
    ),
    st.integers(0, 3),
    st.sampled_from([0.5, 0.5, 0.2, 0.85]),
    st.sampled_from([None, None, 2.0, 0.3]),
)
def test_lad_equals_exhaustive_search(values, lags, quantile, bound):
    values = np.array(values, dtype=float)
    y = values[lags:]
    x = np.column_stack(
        [np.ones(len(y))] + [values[lags - lag : -lag] for lag in range(1, lags + 1)]
    )
    assume(np.linalg.matrix_rank(x) == lags + 1 and np.ptp(y) > 0)
    model = CensoredNetworkAR(lags, quantile=quantile, coef_bound=bound).fit(values)
    assert model.converged_
    assert model.loss_ == pytest.approx(
        network.quantile_loss(y, x @ coefficients(model), quantile), abs=1e-9
    )
    if bound is None or model.status_ != "unidentified":
        assert model.loss_ == pytest.approx(
            network.exhaustive_loss(x, y, quantile, bound), abs=1e-6
        )


@tolerates_fallbacks
@pytest.mark.parametrize("bound", [None, 0.3])
def test_descent_from_starts_survives_ties(bound):
    """Too many rows for the solver's own exhaustive search, and counts full of ties and zeros."""
    errors = np.random.default_rng(0).integers(-3, 4, size=(72, 60))
    panel = np.round(network.simulate(errors, np.linspace(-0.5, 1.5, 60), 0.6))
    model = CensoredNetworkAR(2, coef_bound=bound).fit(panel)
    designs = [sm.add_constant(np.column_stack([y[1:-1], y[:-2]])) for y in panel.T]
    exact = [
        network.exhaustive_loss(x, y[2:], bound=bound)
        for x, y in zip(designs, panel.T, strict=True)
    ]
    assert model.converged_.all() and model.n_iter_.max() < 300
    assert (
        np.isclose(model.loss_, exact).mean() >= 0.9
        and (model.loss_ < 1.05 * np.array(exact)).all()
    )


@tolerates_fallbacks
@pytest.mark.parametrize("n_periods", [21, 101])
@pytest.mark.parametrize("options", [{"peers": None}, {"lags": 3}, {"quantile": 0.75}])
def test_rounding_does_not_choose_between_tied_fits(n_periods, options):
    """Counts give the loss flat stretches, and other units round differently along them."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(0.5, 8, (20, 20)), (n_periods, 20, 20))
    expected = CensoredNetworkAR(**options).fit(counts).predict(counts)
    for factor in (3, 1e-8, 1.7e8):
        found = CensoredNetworkAR(**options).fit(factor * counts).predict(factor * counts)
        assert_allclose(found / factor, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("quantile", [0.25, 0.5, 0.9])
def test_without_censoring_lad_is_quantile_regression(quantile):
    y = network.simulate(np.random.default_rng(0).normal(size=1500), 10, 0.5)[20:]
    model = CensoredNetworkAR(2, quantile=quantile).fit(y)
    other = sm.QuantReg(y[2:], sm.add_constant(np.column_stack([y[1:-1], y[:-2]]))).fit(
        quantile, p_tol=1e-10, max_iter=10**5
    )
    assert_allclose(coefficients(model), other.params, atol=1e-4)
    assert_allclose(model.summary().std_error, other.bse, rtol=0.25)


def test_least_squares_equal_statsmodels(flights):
    x, y = edge_regression(flights.values)
    for method, threshold, rows in (
        ("ols", 0, y >= 0),
        ("truncated_ols", 30, (y > 0) & (x[:, 1] > 30)),
    ):
        model = CensoredNetworkAR(method=method, threshold=threshold).fit(flights)
        other = sm.OLS(y[rows], x[rows]).fit()
        assert_allclose(coefficients(model)[0, 1], other.params)
        assert_allclose([model.loss_[0, 1], model.scale_[0, 1] ** 2], [other.ssr, other.scale])
        assert_allclose(model.summary().std_error[:3], other.bse)
        assert_allclose(model.summary(covariance="sandwich").std_error[:3], other.HC0_se)


def test_separate_least_squares_follow_theorem_13():
    rng = np.random.default_rng(0)
    weights = network.simulate(rng.standard_t(2.5, (20_000, 3, 3)), 0.0, 0.5, 0.3)
    model = CensoredNetworkAR(method="separate_ols", threshold=3.0).fit(weights)
    x, y = edge_regression(weights)
    small = np.sqrt(3 * x.mean(axis=0))
    own, peer = ((y > 0) & (x[:, a] > 3) & (x[:, b] <= small[b]) for a, b in ((1, 2), (2, 1)))
    slopes = [
        x[own, 1] @ y[own] / (x[own, 1] ** 2).sum(),
        x[peer, 2] @ y[peer] / (x[peer, 2] ** 2).sum(),
    ]
    assert_allclose(coefficients(model)[0, 1, 1:], slopes)
    assert_allclose(model.summary().std_error[:3], model.bootstrap(60).std_error[:3], rtol=0.35)
    assert np.isfinite(
        CensoredNetworkAR(method="separate_ols").fit(weights[:300]).forecast(2)
    ).all()


def test_lad_and_mle_are_consistent_where_ols_is_not():
    weights = network.simulate(np.random.default_rng(1).normal(size=(6000, 4, 4)), -0.2, 0.5, 0.3)
    bias = {
        method: np.abs(
            coefficients(CensoredNetworkAR(method=method).fit(weights))[EDGES[:4, :4]].mean(0)
            - [-0.2, 0.5, 0.3]
        )
        for method in ("lad", "mle", "ols")
    }
    assert bias["lad"].max() < 0.03 and bias["mle"].max() < 0.02 and bias["ols"][:2].min() > 0.1


@pytest.mark.parametrize("law", [stats.t(1.5), stats.lognorm(1, loc=-1)], ids=["heavy", "skewed"])
def test_lad_beats_mle_away_from_the_normal(law):
    panel = network.simulate(law.rvs((1500, 40), random_state=0), 0.3, 0.5)
    lad, mle = (
        ((coefficients(CensoredNetworkAR(method=m).fit(panel)) - [0.3, 0.5]) ** 2).mean(0)
        for m in ("lad", "mle")
    )
    assert (lad < mle / 2).all()


@pytest.mark.parametrize("method", ["lad", "mle"])
@pytest.mark.parametrize("own", [1.0, 1.02, 1.1])
def test_an_explosive_series_is_recovered(method, own):
    y = network.simulate(np.random.default_rng(2).normal(size=300), 0.5, own)
    model = CensoredNetworkAR(method=method).fit(y)
    standard_error = np.sqrt(np.pi / 2 / 300) / y.std()  # Of a median regression's slope.
    assert model.status_ == "ok" and abs(model.ar_coef_[0] - own) < 3.5 * standard_error
    assert model.intercept_ == pytest.approx(0.5, abs=0.3)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(5)], ids=["normal", "t"])
def test_lad_intervals_cover(law):
    panel = network.simulate(law.rvs((2000, 600), random_state=0), 0.3, 0.5)
    table, truth = CensoredNetworkAR(n_init=2).fit(panel).summary(), np.tile([0.3, 0.5], 600)
    coverage = ((table.lower < truth) & (truth < table.upper)).groupby("parameter").mean()
    assert coverage.between(0.92, 0.98).all()


@pytest.mark.parametrize("method", ["lad", "mle"])
def test_bootstrap_agrees_with_the_asymptotics(method):
    panel = network.simulate(np.random.default_rng(3).normal(size=(800, 10)), 0.5, 0.5)
    starts = {"n_init": 1} if method == "lad" else {}
    model = CensoredNetworkAR(method=method, **starts).fit(panel)
    assert (model.bootstrap(100).std_error / model.summary().std_error).mean() == pytest.approx(
        1, abs=0.12
    )


@tolerates_fallbacks
@pytest.mark.parametrize("lags", [1, 7])
def test_rolling_forecasts_are_sane_and_beat_no_change(flights, lags):
    cv, recent = RollingWindowSplit(115, test_size=6), flights[-176:]
    result = backtest(CensoredNetworkAR(lags), recent, cv=cv, n_jobs=2)
    assert (
        len(result.actual) == 60 and result.r_abs < backtest(NaiveForecaster(), recent, cv=cv).r_abs
    )
    assert (result.predictions.values <= 3 * flights.values.max(axis=0)).all()


def test_the_bound_holds_and_is_reported(flights):
    model = CensoredNetworkAR(coef_bound=0.1, peers=None).fit(flights)
    y = flights.values[:, EDGES]
    size = np.abs(model.ar_coef_[EDGES][:, 0]) * y[:-1].std(axis=0) / y[1:].std(axis=0)
    assert size.max() == pytest.approx(0.1)
    assert_array_equal(model.status_[EDGES] == "on_bound", size > 0.1 - 1e-9)


@pytest.mark.parametrize("method", ["lad", "mle", "ols", "truncated_ols", "separate_ols"])
def test_degenerate_edges_get_a_status_and_a_sane_forecast(flights, method):
    panel = flights[:, :5, :5].copy()
    panel[:, 0, 1], panel[:, 0, 2], panel[:, 0, 3], panel[:, 0, 4] = 0, 7, 0, np.nan
    panel[90, 0, 3], panel[:, 1, 0] = 500, panel[:, 1, 0] // 200
    with pytest.warns(DegenerateSeriesWarning, match="ATL -> BOS") as caught:
        model = CensoredNetworkAR(method=method).fit(panel)
    assert len(caught) == 1 and (model.status_[0, [1, 2, 4]] != "ok").all()
    assert model.status_[0, 3] != "ok" or method == "ols"
    with warnings.catch_warnings():
        if method == "separate_ols":  # Its slopes are noisy enough to meet the ceiling.
            warnings.simplefilter("ignore", DegenerateSeriesWarning)
        points = model.predict(panel), model.forecast(3)
    for values in points:
        assert np.isfinite(values).all() and values[:, 0, 3].max() <= 500
        assert_allclose(values[:, 0, [1, 2]] - [0, 7], 0, atol=1e-12)
    # No link is impossible, so a silent edge has a mean, if a small one beside the others' 200.
    mean = model.predict_mean(panel)
    assert np.isfinite(mean).all() and mean[:, 0, 3].max() <= 500
    assert_allclose(mean[-1, 0, [1, 2]], [0, 7], atol=0.5)
    assert np.isfinite(model.log_density(panel)[:, 0, 1:4]).all()
    table = model.summary().loc["ATL"].loc["BOS"]
    assert table.std_error.isna().all() and (table.note != "").all()
    assert len(model.stability()) == 20


def test_a_dummy_that_separates_the_zeros_keeps_its_effect():
    weekend = np.arange(300) % 7 > 4
    y = np.where(weekend, 0, 10 + np.random.default_rng(0).normal(size=300))
    X, target = make_xy(y, known=weekend)
    with pytest.warns(DegenerateSeriesWarning, match="penalised"):
        tobit = CensoredNetworkAR(method="mle").fit(X, target)
    for model in (tobit, CensoredNetworkAR().fit(X, target)):
        assert model.predict(X)[weekend[1:]].max() < 1e-9


def test_bad_networks_are_refused(flights):
    negative = flights.copy()
    negative[4, 1, 0] = -1
    for options, panel, message in [
        ({}, negative, r"-1 at period 2001-01-05, series \(BOS, ATL\)"),
        ({"directed": False}, flights, "not symmetric"),
        ({}, flights[:, :, ::-1], "different orders"),
        ({"peers": "triangles"}, flights[:, :3], "square network"),
        ({"peers": "triangle"}, flights, "Did you mean 'triangles'"),
        ({"peers": lambda weights: weights[0]}, flights, "one period's weights"),
        ({"method": "mle", "quantile": 0.9}, flights, "needs method='lad'"),
    ]:
        with pytest.raises(ValueError, match=message):
            CensoredNetworkAR(**options).fit(panel)


def test_the_diagonal_is_ignored_unless_it_is_wanted(flights):
    panel = flights.values[:, :4, :4]
    looped = panel + np.eye(4) * flights.values[:, 5:6, 6:7]
    with pytest.warns(DataWarning, match="diagonal") as caught:
        model = CensoredNetworkAR().fit(looped)
    assert len(caught) == 1 and model.status_[0, 0] == "ignored"
    assert_array_equal(model.predict(looped), CensoredNetworkAR().fit(panel).predict(panel))
    assert CensoredNetworkAR(self_loops=True).fit(looped).predict(looped)[:, 0, 0].max() > 0


@pytest.mark.parametrize("seed", [36, 66, 104, 108, 138, 182, 217, 384])
def test_tobit_converges_where_rounding_defeats_its_last_steps(seed):
    """Cauchy outliers put the scale far below that of least squares."""
    rng = np.random.default_rng(seed)
    x = rng.standard_cauchy(30)
    y = np.maximum(x - 2 + 0.1 * rng.standard_cauchy(30), 0)
    model = CensoredNetworkAR(0, method="mle").fit(*make_xy(y, known=x))

    def loss(theta):
        law = stats.norm(theta[0] + theta[1] * x[1:], np.exp(theta[2]))
        return -np.where(y[1:] > 0, law.logpdf(y[1:]), law.logcdf(0)).sum()

    start = [*model.coef_, np.log(model.scale_)]
    assert model.status_ == "ok" and model.n_iter_ < 50
    assert model.loss_ == pytest.approx(
        optimize.minimize(loss, start, method="Nelder-Mead").fun, abs=1e-5
    )


def test_tobit_reports_uncensored_rows_that_lie_on_a_line():
    x = np.random.default_rng(0).normal(size=40)
    with pytest.warns(DegenerateSeriesWarning, match="without error"):
        model = CensoredNetworkAR(0, method="mle").fit(*make_xy(np.maximum(1 + 2 * x, 0), known=x))
    assert_allclose(model.coef_, [1, 2])
