"""Amounts as exports write them, and columns without a header."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sktime_bin import from_edges, from_long
from sktime_bin.exceptions import DataWarning

NAN = np.nan


def read(texts):
    return from_long(pd.DataFrame({"t": range(len(texts)), "y": texts}), time="t")


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ([" $12.50", "$8", "-$3.25", "$-1", "n/a"], [12.5, 8, -3.25, -1, NAN]),
        (["$2,300", "$940", "0"], [2300, 940, 0]),
        (["£1,204.50", "£.75"], [1204.5, 0.75]),
        (["1.204,50 €", "3,20\xa0€", "-7 €"], [1204.5, 3.2, -7]),
        (["R$ 4,75", "R$ 1.000,00"], [4.75, 1000]),
        (["CHF 1'250.50", "CHF 3"], [1250.5, 3]),
        (["12 EUR", "13 eur"], [12, 13]),
        (["2.5%", "-0.75 %", "0", ".."], [2.5, -0.75, 0, NAN]),
    ],
    ids=ascii,
)
def test_one_currency_or_percent_sign_is_dropped(texts, expected):
    assert_array_equal(read(texts), expected)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["$3", "€4"], r"'€4' in row 1, but also '\$3'.*one unit"),
        (["5%", "0.05"], "one unit"),
        (["$3", "($4.00)"], "minus sign"),
        (["1,250 €", "3 €"], "decimals or thousands.*str.replace"),
        (["2,300", "40", ".."], r"decimals or thousands.*na_values=\['..'\]"),
        (["2.300", "4,5", ":"], r"decimals or thousands.*na_values=\[':'\]"),
    ],
    ids=ascii,
)
def test_unclear_amounts_are_refused(texts, message):
    with pytest.raises(ValueError, match=message):
        read(texts)


@pytest.mark.parametrize(
    ("text", "marker", "expected"),
    [
        ("t;y|1;2.300|2;940|3;...", "...", [2300, 940, NAN]),
        ("t;y|1;2.300|2;2.410|3;:", ":", [2300, 2410, NAN]),
        ("id;2001;2002|a;2.300;2.410|b;940;..", "..", [2300, 940, 2410, NAN]),
    ],
)
def test_a_point_that_may_mark_thousands_gets_advice_that_works(text, marker, expected):
    def panel(**options):
        lines = io.StringIO(text.replace("|", "\n"))
        table = pd.read_csv(lines, sep=";", thousands=".", decimal=",", **options)
        return from_long(table, time="t", unit="id" if "id" in table else None)

    with pytest.warns(DataWarning, match=rf"could mark thousands.*na_values=\['{marker}'\]"):
        panel()
    assert_array_equal(panel(na_values=[marker]).values.ravel(), expected)


@pytest.mark.parametrize(
    "texts",
    [["2.300", "0.940", ":"], ["2.300", "2.41", "3", ":"], ["3.459", "3.512", "."]],
    ids=str,
)
def test_three_decimals_are_no_thousands(texts):
    assert read(texts)[0] == float(texts[0])


@pytest.mark.parametrize(("library", "header"), [(pd, "Unnamed: 0"), (pl, "")])
def test_a_key_needs_no_header(library, header):
    days = pd.date_range("2022-05-01", periods=2)
    saved = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, days)
    table = library.read_csv(io.StringIO(saved.to_csv()))
    panel = from_long(table, time=header)
    assert_array_equal(panel, saved)
    assert_array_equal(panel.get_index(panel.dims[0]), days)
    assert from_edges(table, time=header, source="a", target="b").shape == (2, 4, 4)
    by_unit = library.read_csv(io.StringIO(",t,y\nx,1,5\nz,1,6"))
    assert_array_equal(from_long(by_unit, time="t", unit=header), [[[5], [6]]])


def test_the_column_without_a_header_is_suggested():
    with pytest.raises(ValueError, match="call it 'Unnamed: 0'"):
        from_long(pd.read_csv(io.StringIO(",y\n2022-05-01,1")), time="date")
