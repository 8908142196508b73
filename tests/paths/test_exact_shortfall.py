"""The one-step shortfall, against adaptive quadrature of densities and of quantile functions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import sktime_bin as sb
from sktime_bin._network.distributions.mixture import mixture_shortfall
from sktime_bin._network.distributions.normal import CensoredNormal
from sktime_bin._network.distributions.two_piece import TwoPiece
from sktime_bin._network.transform import Transform
from sktime_bin.baselines import NaiveForecaster

LEVELS = [0.001, 0.025, 0.4, 0.7, 0.95, 0.999]


def shortfalls(model, horizon=1, **options):
    """Return (level, row)."""
    table = sb.forecast(model, horizon, shortfall=LEVELS, **options)
    return table[[f"shortfall_{level}" for level in LEVELS]].to_numpy().T


def integral(function, cuts):
    pieces = pairwise(cuts)
    return sum(integrate.quad(function, a, b, epsabs=1e-13, limit=200)[0] for a, b in pieces)


def hansen_density(df, skew):
    if df is None:
        return lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    c = special.gamma((df + 1) / 2) / (np.sqrt(np.pi * (df - 2)) * special.gamma(df / 2))
    a = 4 * skew * c * (df - 2) / (df - 1)
    b = np.sqrt(1 + 3 * skew**2 - a**2)

    def density(z):
        u = (b * z + a) / (1 - skew if b * z + a < 0 else 1 + skew)
        return b * c * (1 + u * u / (df - 2)) ** (-(df + 1) / 2)

    return density


def mixture_tail_mean(weights, means, scales, density, level):
    side = -1 if level <= 0.5 else 1
    share = min(level, 1 - level)

    def moment(limit, power):
        def weighted(x):
            parts = zip(weights, means, scales, strict=True)
            return x**power * sum(w * density((side * x - m) / s) / s for w, m, s in parts)

        modes = [side * mean + step for mean in means for step in (-5, 0, 5)]
        return integral(weighted, [limit, *sorted(x for x in modes if x > limit), np.inf])

    limit = optimize.brentq(lambda x: moment(x, 0) - share, -100, 100, xtol=1e-11)
    return side * moment(limit, 1) / share


@pytest.mark.parametrize(("df", "skew"), [(None, None), (3.0, None), (5.0, -0.4), (4.0, 0.6)])
def test_a_rare_regime_counts_in_full(df, skew):
    weights, means, scales = [0.0005, 0.9995], [-50.0, 0.5], [2.0, 1.0]
    model = sb.MarkovSwitchingAR.from_params(
        transition_matrix=[weights] * 2, intercept=means, scale=scales, df=df, skew=skew
    )
    density = hansen_density(df, skew or 0.0)
    expected = [mixture_tail_mean(weights, means, scales, density, level) for level in LEVELS]
    assert_allclose(shortfalls(model)[:, 0], expected, rtol=1e-6)


def test_each_outcome_of_a_var_has_its_mixture():
    weights, means = [0.01, 0.99], np.array([[-8.0, 20.0], [0.0, 1.0]])
    model = sb.MarkovSwitchingVAR.from_params(
        transition_matrix=[weights] * 2, intercept=means, covariance=[[1, 1], [1, 4]]
    )
    normal = hansen_density(None, 0.0)
    expected = [
        [mixture_tail_mean(weights, means[:, j], [j + 1] * 2, normal, level) for j in range(2)]
        for level in LEVELS
    ]
    assert_allclose(shortfalls(model), expected, rtol=1e-6)


def averaged_quantiles(quantiles, n=20_000):
    """Average (level, row) quantiles over each tail, by the midpoint rule in the level's root."""
    root = (np.arange(n) + 0.5) / n
    found = []
    for level in LEVELS:
        beyond = min(level, 1 - level) * root**2
        found.append(2 * root @ quantiles(beyond if level <= 0.5 else 1 - beyond) / n)
    return np.array(found)


def test_uncertain_parameters_are_one_mixture():
    returns = np.random.default_rng(0).standard_t(5, 150)
    model = sb.MarkovSwitchingGARCH(1, distribution="skewt", parameter_uncertainty=True)
    model.fit(returns)
    tails = shortfalls(model)[:, 0]
    for level, found in zip(LEVELS[1:5:3], tails[1:5:3], strict=True):

        def quantile(root, level=level):
            beyond = min(level, 1 - level) * np.maximum(root, 0.003) ** 5
            levels = beyond if level <= 0.5 else 1 - beyond
            return 5 * root**4 * model.forecast_quantiles(1, levels)[:, 0]

        assert_allclose(found, integrate.fixed_quad(quantile, 0, 1, n=30)[0], rtol=1e-5)


@pytest.mark.parametrize("strategy", ["last", "mean", "smoothed"])
@pytest.mark.parametrize("offset", [0.0, -1.0], ids=["censored", "free"])
def test_the_baseline_averages_its_own_quantiles(strategy, offset):
    rng = np.random.default_rng(1)
    panel = rng.poisson([0.1, 2.0, 30.0, 1.0, 1.0], (40, 5)) + offset
    panel[-2:, 1] = panel[:-1, 3] = panel[:, 4] = np.nan
    model = NaiveForecaster(strategy).fit(panel)
    expected = averaged_quantiles(
        lambda levels: model.forecast_quantiles(2, levels).reshape(-1, 10)
    )
    assert_allclose(shortfalls(model, 2), expected, atol=1e-6)


def test_the_baselines_total_averages_its_own_quantiles():
    panel = np.random.default_rng(2).normal(size=(30, 1))
    model = NaiveForecaster("mean").fit(panel)
    expected = averaged_quantiles(
        lambda levels: np.quantile(panel[1:], levels, method="weibull")[:, None]
    )
    assert_allclose(shortfalls(model, total=True), expected, atol=1e-6)


def tail_mean_from_survival(survival, width, kinks, level):
    """Integrate the tail's own survival function over the heights."""

    def within_tail(height):
        if level > 0.5:
            return min(survival(height) / (1 - level), 1.0)
        return max(1 - (1 - survival(height)) / level, 0.0)

    cuts = sorted({0.0, width, *(kink for kink in kinks if kink < width)})
    if survival(1e-12) > 1 - level > survival(min(width, 1e9) * (1 - 1e-12)):
        crossing = optimize.brentq(lambda x: survival(x) - 1 + level, 1e-12, min(width, 1e9))
        cuts = sorted([*cuts, crossing])
    return integral(within_tail, cuts)


@pytest.mark.parametrize("unit", [None, 2.0])
@pytest.mark.parametrize("width", [np.inf, 6.0])
@pytest.mark.parametrize("locations", [[-2.5], [1.5], [-1.0, 0.5, 2.0]])
def test_censored_normals(unit, width, locations):
    def survival(height):
        value = height if unit is None else np.log1p(height / unit)
        return special.ndtr((np.array(locations) - value) / 0.8).mean()

    location = np.array(locations)[:, None]
    parts = CensoredNormal(Transform(0.0, width, unit), location, np.full(location.shape, 0.8))
    for level in LEVELS:
        expected = tail_mean_from_survival(survival, width, [20.0], level)
        assert_allclose(mixture_shortfall(parts, level), expected, rtol=1e-6, atol=1e-9)


def two_piece_survival(height, width, centre, at_zero, to_centre, to_top, *pieces):
    is_above = height >= centre
    scale, shape = pieces[2:] if is_above else pieces[:2]
    room, move = width - centre if is_above else centre, abs(height - centre)
    if move >= room:
        return 1 - to_top if is_above else 1 - at_zero
    distance = move if room == np.inf else -room * np.log1p(-move / room)
    further = 2 * stats.norm._sf(np.log1p(shape * distance / scale) / shape)
    if is_above:
        return 1 - to_top + (to_top - to_centre) * further
    return 1 - at_zero - (to_centre - at_zero) * further


RARE = 0.0, 0.98, 0.98, 0.999, 1.0, 0.3, 1.5, 0.8
USUAL = 3.0, 0.01, 0.5, 0.98, 1.0, 0.01, 1.5, 0.5
HIGH_QUANTILE = 5.0, 0.0001, 0.9, 0.9999, 2.0, 1.5, 0.5, 1.0
LOW_QUANTILE = 0.5, 0.02, 0.1, 0.99, 0.4, 0.2, 2.0, 0.3


@pytest.mark.parametrize("width", [np.inf, 8.0])
@pytest.mark.parametrize(
    "members", [[RARE], [USUAL], [HIGH_QUANTILE], [LOW_QUANTILE], [RARE, USUAL, LOW_QUANTILE]]
)
def test_two_pieces(width, members):
    fields = np.array(members)
    if width == np.inf:
        fields[:, 3] = 1.0

    def survival(height):
        return np.mean([two_piece_survival(height, width, *member) for member in fields])

    parts = TwoPiece(Transform(0.0, width, None), *fields.T.copy()[..., None])
    for level in LEVELS:
        expected = tail_mean_from_survival(survival, width, [*fields[:, 0], 100.0], level)
        assert_allclose(mixture_shortfall(parts, level), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mle"},
        {"method": "mle", "transform": "log", "pooled": True, "parameter_uncertainty": True},
        {"pooled": True},
        {"pooled": True, "transform": "log", "parameter_uncertainty": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("has_gap", [False, True])
def test_a_networks_two_tails_make_its_mean(options, has_gap):
    rng = np.random.default_rng(3)
    panel = np.maximum(rng.normal(rng.uniform(-1, 3, (3, 3)), 1, (120, 3, 3)), 0) * (1 - np.eye(3))
    if has_gap:
        panel[-1, 0, 1] = np.nan
    model = sb.CensoredNetworkAR(**options).fit(panel)
    table = sb.forecast(model, 1, shortfall=[0.5, 0.5 + 1e-12])
    assert_allclose(table.iloc[:, 1:].mean(axis=1), model.predict_mean(panel[-1:]).ravel(), 1e-6)
