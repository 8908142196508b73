"""A unit that ``from_long(active=...)`` declares closed gets no forecast, and is in no total."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning, PanelWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest

MONTHS = pd.date_range("2016-01-01", periods=60, freq="MS")
SHOPS = pd.DataFrame({"region": ["east", "east", "west", "west"], "shop": [1, 2, 3, 4]})
SALES = SHOPS.merge(pd.DataFrame({"month": MONTHS}), how="cross")
SALES["sales"] = np.random.default_rng(0).normal(50, 2, len(SALES))
WHILE_OPEN = SALES[(SALES.shop != 2) | (SALES.month < "2019-01")]
CLOSED = {2: (None, "2018-12-20")}
IS_CLOSED = [False, True, False, False]


def panel(table=WHILE_OPEN, active=CLOSED, unit="shop", **options):
    return sb.from_long(table, time="month", unit=unit, value="sales", active=active, **options)


def lacking(model, horizon=1):
    return np.isnan(model.forecast(horizon)[-1]).reshape(4, -1).all(axis=1).tolist()


@pytest.mark.parametrize(
    "model",
    [NaiveForecaster("mean"), sb.MarkovSwitchingAR(n_regimes=1), sb.CensoredNetworkAR(pooled=True)],
    ids=lambda model: type(model).__name__,
)
def test_a_closed_unit_is_left_out(model):
    model = pickle.loads(pickle.dumps(model.fit(*sb.make_xy(panel()))))
    assert lacking(model, 2) == IS_CLOSED
    assert_allclose(sb.forecast(model, 2, total=True).forecast, 150, rtol=0.05)


@pytest.mark.parametrize(
    ("active", "expected"),
    [
        ({("east", 2): (None, "2018-12-20")}, IS_CLOSED),
        (CLOSED, IS_CLOSED),
        (pd.DataFrame({"Shop": [2.0], "closed": "2018-12-20", "region": "east"}), IS_CLOSED),
        (SHOPS[1:2].assign(closed="2018-12-20").set_index(["region", "shop"]), IS_CLOSED),
        (pd.DataFrame({"region": ["east"], "closed": "2018-12-20"}), [True, True, False, False]),
        (
            pd.DataFrame({"region": ["east", None], "shop": [2, 4], "closed": "2018-12-20"}),
            [False, True, False, True],
        ),
    ],
    ids=["tuples", "one key", "columns", "index", "a region", "a blank key"],
)
def test_units_with_several_keys(active, expected):
    table = SALES[~SALES.shop.isin(SHOPS.shop[expected]) | (SALES.month < "2019-01")]
    data = panel(table, active, ["region", "shop"], fill_value=0)
    assert_array_equal(data[35:37, :, 0].isnull(), [[False] * 4, expected])
    assert lacking(NaiveForecaster().fit(data)) == expected


def test_keys_that_could_close_too_much_are_refused():
    misnamed = pd.DataFrame({"region": ["east"], "store": 2, "closed": "2018-12-20"})
    with pytest.raises(ValueError, match=r"'store' of active.*'shop'"):
        panel(active=misnamed, unit=["region", "shop"])
    with pytest.raises(ValueError, match="just one of the keys"):
        panel(WHILE_OPEN.assign(floor=2), unit=["floor", "shop"])
    with pytest.raises(ValueError, match="lists 9, but none is a unit"):
        panel(active={9: (None, "2018-12-20")})


def test_an_outcome_with_the_units_label_stays_open():
    table = WHILE_OPEN.merge(pd.DataFrame({"product": [1, 2]}), how="cross")
    model = NaiveForecaster().fit(panel(table, variable="product"))
    assert_array_equal(np.isnan(model.forecast(1)[0]).T, [IS_CLOSED] * 2)


def test_without_units_the_outcomes_close():
    wide = WHILE_OPEN.pivot(index="month", columns="shop", values="sales")
    for data in (
        sb.from_long(wide, time="month", active=CLOSED),
        panel(unit=None, variable="shop"),
    ):
        assert lacking(NaiveForecaster().fit(data)) == IS_CLOSED
    with pytest.raises(ValueError, match="needs unit="):
        panel(SALES[SALES.shop == 2], unit=None)


def test_zeros_after_the_closing_are_expected_and_sales_are_not():
    zeros = SALES.assign(sales=SALES.sales.where(SALES.index.isin(WHILE_OPEN.index), 0))
    assert_array_equal(panel(zeros), panel())
    with pytest.warns(DataWarning, match="2 have rows outside"):
        panel(SALES)


def test_span():
    late = SALES[(SALES.shop != 2) | SALES.month.isin(MONTHS[[3, 5]])]
    assert_array_equal(panel(late, "span", fill_value=0)[2:5, 1, 0] > 0, [False, True, False])
    assert panel(late, "span", fill_value=0).isnull().sum() == 3
    with pytest.warns(PanelWarning, match="no effect.*table or dict"):
        panel(active="span")


def test_later_periods_may_close_and_open_it():
    def update_with_a_blank_unit(model, data):
        return model.update(data.reindex(shop=SHOPS.shop.values))

    for add in (sb.append, NaiveForecaster.update, update_with_a_blank_unit):
        model = NaiveForecaster().fit(panel(active=None)[:36])
        add(model, panel(WHILE_OPEN[WHILE_OPEN.month == MONTHS[36]]))
        assert lacking(model) == IS_CLOSED
        add(model, panel(WHILE_OPEN[WHILE_OPEN.month == MONTHS[37]], None))
        assert lacking(model) == IS_CLOSED
        add(model, panel(SALES[SALES.month == MONTHS[38]], None))
        assert not any(lacking(model))


@pytest.mark.parametrize("declared", ["at the fit", "in the update"])
@pytest.mark.parametrize("months", [MONTHS[38:39], MONTHS[37:42], MONTHS[40:43]], ids=len)
@pytest.mark.parametrize("keys", [{}, {"unit": None, "variable": "shop"}], ids=["unit", "outcome"])
def test_update_takes_a_table_without_it_as_append_does(declared, months, keys):
    at_fit, later = (CLOSED, None) if declared == "at the fit" else (None, CLOSED)
    training = panel(active=at_fit, **keys)[:38]
    table = panel(WHILE_OPEN[WHILE_OPEN.month.isin(months)], later, **keys)
    assert 2 not in table.shop
    updated = NaiveForecaster("mean").fit(training).update(table)
    appended = sb.append(NaiveForecaster("mean").fit(training), table)
    assert lacking(updated) == IS_CLOSED
    pd.testing.assert_frame_equal(sb.forecast(updated, 2), sb.forecast(appended, 2))


def test_update_takes_a_pair_with_covariates_without_it():
    rain = pd.Series(np.random.default_rng(1).normal(size=len(MONTHS)), MONTHS, name="rain")
    later = panel(WHILE_OPEN[WHILE_OPEN.month.isin(MONTHS[37:42])], None)
    found = []
    for table in (later, later.reindex(shop=SHOPS.shop.values)):
        model = sb.MarkovSwitchingAR(n_regimes=1).fit(*sb.make_xy(panel()[:38], past=rain))
        found.append(sb.forecast(model.update(*sb.make_xy(table, past=rain)), 1))
    pd.testing.assert_frame_equal(*found)


def test_update_still_refuses_a_table_without_an_open_unit():
    model = NaiveForecaster().fit(panel()[:35])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="lacks 2"):  # It is open in the first of these periods.
        model.update(panel()[35:38].drop_sel(shop=2))
    with pytest.raises(ValueError, match="lacks 2, 3"):
        model.update(panel()[36:38].drop_sel(shop=[2, 3]))
    with pytest.raises(ValueError, match="unknown 9"):
        model.update(panel()[36:38].assign_coords(shop=[1, 9, 3, 4]))
    assert pickle.dumps(model) == before


def test_a_backtest_leaves_it_out_of_totals():
    cv = RollingWindowSplit(30, test_size=10)
    result = backtest(NaiveForecaster("mean"), panel(), cv=cv, total=True)
    expected = WHILE_OPEN.groupby("month").sales.sum()[result.actual.get_index("month")]
    assert_allclose(result.actual, expected)
    assert_allclose(result.predictions, expected, rtol=0.1)
