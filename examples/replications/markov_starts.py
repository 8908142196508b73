"""How often the default ten starts come within 0.01 of the best of 300, on series like GNP.

python markov_starts.py [series]
"""

import sys
import warnings

import numpy as np

from sktime_bin import MarkovSwitchingAR
from sktime_bin.datasets import load_gnp


def main(count=200):
    panel = MarkovSwitchingAR(lags=4).fit(load_gnp().data).simulate(235, n_paths=count).T[100:]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        one, default, thorough = (
            MarkovSwitchingAR(lags=4, n_jobs=2, verbose=True, **options).fit(panel).log_likelihood_
            for options in ({"n_init": 1}, {}, {"n_init": 300, "random_state": 1})
        )
    best = np.maximum(default, thorough)
    for name, found in (("one start", one), ("the default", default)):
        print(f"{name}: within 0.01 of the best on {(found > best - 0.01).sum()} of {count} series")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
