"""Sites that were never surveyed, and species that were surveyed in other years or alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sktime_bin as sb
from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.exceptions import DataWarning

ELEVATION = np.append(np.random.default_rng(0).normal(size=400), [-1.5, 0.0, 1.5])
SITES = pd.DataFrame({"site": [f"s{i}" for i in range(403)], "elevation": 1000 + 500 * ELEVATION})
NICHE = np.column_stack([-ELEVATION, 0.8 * ELEVATION - 0.3, 1 - ELEVATION**2])


@pytest.fixture(scope="module")
def survey():
    """The last three sites are blank. A site's own quality and the noise have a variance of 1."""
    rng = np.random.default_rng(1)
    values = NICHE + 0.6 * rng.normal(size=(403, 3)) + 0.8 * rng.normal(size=(8, 403, 3)) > 0
    coords = {"year": range(2004, 2012), "site": SITES.site.tolist(), "species": list("abc")}
    return xr.DataArray(np.where(np.arange(403)[:, None] < 400, values, np.nan), coords)


@pytest.fixture(scope="module")
def surveyed(survey):
    return DynamicMultivariateProbit.recommended().fit(*make_xy(survey[:, :400], known=SITES))


def test_an_unsurveyed_site_follows_its_covariates(survey, surveyed):
    expected = stats.norm.cdf(NICHE[400:])
    X = make_xy(survey[-2:, 400:], known=SITES)[0]
    assert_allclose(surveyed.predict(X, history="fresh")[0], expected, atol=0.05)
    with_blanks = DynamicMultivariateProbit.recommended().fit(*make_xy(survey, known=SITES))
    forecast = with_blanks.forecast(3, n_paths=400)[:, 400:]
    assert_allclose(forecast[0], expected, atol=0.05)
    assert_allclose(forecast[2, :, :2], expected[:, :2], atol=0.05)  # Those without a peak.
    paths = with_blanks.simulate(1, n_paths=2000)[:, 0, 400:]
    assert_allclose(paths.mean(axis=0), forecast[0], atol=0.04)


def test_a_forecast_names_the_sites_that_it_leaves_out(surveyed):
    for sites in (SITES, SITES.set_index("site"), SITES.set_index("site").elevation.to_xarray()):
        with pytest.warns(DataWarning, match="lacks the units s400, s401, s402"):
            sb.forecast(surveyed, 1, covariates=sites)
    assert len(sb.forecast(surveyed, 1, covariates=SITES[:400])) == 400 * 3


def test_it_names_them_by_all_their_keys(survey):
    sites = SITES.assign(valley=np.arange(len(SITES)) % 2)
    log = survey[:, :400].to_series().rename("seen").reset_index().merge(sites)
    time, _, species = survey.dims
    panel = sb.from_long(log, time=time, unit=["valley", "site"], variable=species, value="seen")
    model = DynamicMultivariateProbit().fit(*make_xy(panel, known=sites))
    for table in sites, sites.set_index(["site", "valley"]):
        with pytest.warns(DataWarning, match=r"lacks the units \(0, 's400'\), \(1, 's401'\)"):
            sb.forecast(model, 1, covariates=table)


def test_one_fresh_row_is_dated_by_the_period_forecast(survey):
    model = DynamicMultivariateProbit().fit(survey[:, :300])
    found = model.predict(survey[-1:, 300:302], history="fresh", labelled=True)
    assert found.year.values.tolist() == [2012]


def test_first_visits_change_only_the_initial_equation(survey):
    panel = survey.values[:, :400].copy()
    panel[:-1, 200:] = np.nan
    model, without = (DynamicMultivariateProbit.recommended() for _ in range(2))
    assert_allclose(model.fit(panel).summary(), without.fit(panel[:, :200]).summary(), atol=1e-6)
    assert not np.allclose(model.initial_coef_, without.initial_coef_, atol=1e-3)


def test_outcomes_that_cover_different_years_keep_their_rows():
    chances = np.linspace(0.1, 0.8, 6)
    panel = (np.random.default_rng(0).random((20, 40, 6)) < chances).astype(float)
    panel[10:, :, :3] = panel[:9, :, 3:] = np.nan
    model = DynamicMultivariateProbit.recommended().fit(panel)
    assert model.n_obs_ == 19 * 40 and (model.status_ == "ok").all()
    assert_allclose(model.forecast(1)[0].mean(axis=0), chances, atol=0.07)


@pytest.mark.parametrize("shape", [(3, 12, 5), (30, 1, 5), (30, 5), (30, 12, 1), (30,)], ids=str)
def test_recommended_takes_short_and_narrow_panels(shape):
    panel = np.random.default_rng(0).random(shape) < 0.3
    forecast = DynamicMultivariateProbit.recommended().fit(panel).forecast(3, n_paths=200)
    assert forecast.shape == (3, *shape[1:]) and forecast.mean() == pytest.approx(0.3, abs=0.15)


def test_a_focal_species_may_have_a_value_for_each_site(rodents):
    model = DynamicMultivariateProbit.recommended().fit(rodents[:-1])
    X, seen = rodents[-2:-1], rodents[-1].sel(species="DO")
    padded = rodents[-1:].where(rodents.species == "DO")
    expected = model.predict_conditional(X, padded)
    for values in (seen, seen.values, seen.values[None], seen.to_pandas()[::-1]):
        assert_array_equal(model.predict_conditional(X, {"DO": values}), expected)
    both = model.predict_joint(X, padded.where(rodents.species != "DM", 1))
    assert_array_equal(model.predict_joint(X, {"DO": seen, "DM": 1}), both)
    with pytest.raises(ValueError, match=r"observed\['DO'\] has shape \(5,\)"):
        model.predict_conditional(X, {"DO": seen.values[:5]})
