"""A label whose values are the sum of the others' is named, on any key."""

import numpy as np
import pandas as pd
import pytest

from sktime_bin import from_edges, from_long
from sktime_bin.exceptions import DataWarning

KEYS = ["a", "b", "c"]


def flows(n_labels=4, n_periods=12, draw=lambda rng, n: rng.lognormal(5, 1, n), seed=0):
    levels = [range(n_periods), [f"a{i}" for i in range(n_labels)], list("pqr"), list("xyz")]
    table = pd.MultiIndex.from_product(levels, names=["t", *KEYS]).to_frame(index=False)
    return table.assign(v=draw(np.random.default_rng(seed), len(table)))


def with_sum(table, key):
    others = [name for name in table if name not in (key, "v")]
    return pd.concat([table, table.groupby(others, as_index=False).v.sum().assign(**{key: "All"})])


def edges(table, **options):
    return from_edges(
        table[table.c == "x"], time="t", source="a", target="b", weight="v", **options
    )


def units(table):
    return from_long(table, time="t", unit=["a", "b"], variable="c", value="v")


@pytest.mark.parametrize("key", KEYS)
def test_any_key(key):
    table = with_sum(flows(), key)
    readers = [units] + [edges, lambda table: edges(table, bipartite=True)] * (key != "c")
    for read in readers:
        with pytest.warns(
            DataWarning, match=f"Column '{key}' has the label 'All', whose"
        ) as caught:
            read(table)
        assert len(caught) == 1


def test_wide_tables():
    table = with_sum(flows(), "a").query("b == 'p' and c == 'x'")
    with pytest.warns(DataWarning, match="Column 'All' is the sum.*value="):
        from_long(table.pivot(index="t", columns="a", values="v"), time="t")
    by_year = table.assign(t=table.t + 2000).pivot(index="a", columns="t", values="v")
    with pytest.warns(DataWarning, match="label 'All'"):
        from_long(by_year, time="year", unit="a")


@pytest.mark.parametrize("read", [edges, units])
@pytest.mark.parametrize("n_labels", [2, 6, 150])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.round(),
        lambda table: table.astype({"v": "float32"}),
        lambda table: table.assign(v=(table.v * 1000).round(-3)),
        lambda table: table.sample(frac=0.97, random_state=0),
        lambda table: table.assign(v=table.v.mask(np.arange(len(table)) % 31 == 0)),
    ],
    ids=["rounded", "single", "thousands", "absent rows", "blanks"],
)
def test_rounding_and_missing_cells(read, n_labels, spoil):
    with pytest.warns(DataWarning, match="label 'All'"):
        read(spoil(with_sum(flows(n_labels), "a")))


@pytest.mark.parametrize(
    "draw", [lambda rng, n: rng.normal(0, 9, n).round(1), lambda rng, n: rng.poisson(0.7, n)]
)
def test_signed_values_and_small_counts(draw):
    with pytest.warns(DataWarning, match="label 'All'"):
        units(with_sum(flows(draw=draw), "a"))


def test_one_period_of_long_numbers_is_enough():
    table = pd.DataFrame({"t": 1, "u": [0, 4, 8], "v": [1_234_567, 234_500, 1_000_067]})
    with pytest.warns(DataWarning, match="label 0,"):
        from_long(table, time="t", unit="u")


@pytest.mark.parametrize("n_periods", [3, 10, 40, 400])
@pytest.mark.parametrize("mean", [0.5, 2, 50])
def test_a_sum_only_on_average_is_none(n_periods, mean):
    for seed in range(10):
        counts = np.random.default_rng(seed).poisson([mean, mean, 2 * mean], (n_periods, 3))
        from_long(pd.DataFrame(counts, columns=KEYS).rename_axis("t"), time="t")


def test_twins_beside_a_small_column_are_no_sum():
    rng = np.random.default_rng(0)
    close = 300 + rng.normal(0, 1, 200).cumsum()
    table = pd.DataFrame({"close": close, "high": close + rng.random(200), "rate": rng.random(200)})
    from_long(table.round(2).rename_axis("t"), time="t")
