"""How often the default search comes within 0.01 of the best sound maximum of many more starts.

python markov_starts.py [simulated series] [real series]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata, nile

from sktime_bin import MarkovSwitchingAR
from sktime_bin.datasets import load_gnp


def like_gnp(count):
    panel = MarkovSwitchingAR(lags=4).fit(load_gnp().data).simulate(235, n_paths=count).T[100:]
    one, default, thorough = (
        MarkovSwitchingAR(lags=4, **options).fit(panel).log_likelihood_
        for options in ({"n_init": 1}, {}, {"n_init": 300, "random_state": 1})
    )
    best = np.maximum(default, thorough)
    for name, found in (("one start", one), ("the default", default)):
        print(f"{name}: within 0.01 of the best on {(found > best - 0.01).sum()} of {count} series")


def real_series():
    macro = macrodata.load_pandas().data
    series = {name: macro[name][1:] for name in ("tbilrate", "infl", "unemp", "realint")}
    for name in ("realgdp", "realcons", "realinv"):
        series[name] = 100 * np.log(macro[name]).diff()[1:]
    return {"nile": nile.load_pandas().data.volume} | series


def on_real_series(count):
    """Compare with 200 starts from another seed."""
    forms = {"mean": 1, "intercept": 2}
    series = list(real_series().items())[:count]
    rows = []
    for (name, y), n_regimes, switching, form in itertools.product(
        series, (2, 3), ("level", "ar", "variance"), forms
    ):
        model = MarkovSwitchingAR(n_regimes, forms[form], form=form)
        model.set_params(**{f"switching_{switching}": True}).fit(y.to_numpy())
        found, n_starts = model.log_likelihood_, model.n_starts_
        model.set_params(n_init=200, random_state=1).fit(y.to_numpy())
        rows.append((name, n_regimes, switching, form, n_starts, model.log_likelihood_ - found))
    table = pd.DataFrame(rows, columns=["series", "regimes", "switching", "form", "starts", "gap"])
    missed = table[table.gap > 0.01]
    print(f"Real series: within 0.01 on {len(table) - len(missed)} of {len(table)} fits")
    print(table.groupby(["regimes", "switching"]).starts.mean().round(), missed, sep="\n")


def main(n_simulated=200, n_real=8):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        like_gnp(n_simulated)
        on_real_series(n_real)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
