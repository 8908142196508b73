"""Time MarkovSwitchingAR on one thread: against statsmodels, and on large panels.

python markov.py [series]
"""

import sys
import time

from common import hamilton_panel, in_turn, seconds  # isort: split

import statsmodels.api as sm

from sktime_bin import MarkovSwitchingAR
from sktime_bin.datasets import load_gnp


def against_statsmodels():
    gnp = load_gnp().data.values

    def peer():
        return sm.tsa.MarkovAutoregression(gnp, k_regimes=2, order=4, switching_ar=False).fit()

    best = peer().llf
    print("| Work | Ours | statsmodels | Ratio | Log-likelihood gained |\n|---|---|---|---|---|")
    for work, n_init in (("Hamilton GNP, defaults", 10), ("The same, n_init=1", 1)):
        model = MarkovSwitchingAR(lags=4, n_init=n_init).fit(gnp)
        ours, theirs = in_turn(lambda model=model: [model.fit(gnp) for _ in range(20)], peer)
        ours /= 20
        print(
            f"| {work} | {1e3 * ours:.2f} ms | {1e3 * theirs:,.0f} ms | {theirs / ours:,.0f}x "
            f"| {model.log_likelihood_ - best:+.0e} |"
        )


def large_panel(n_series):
    """Time each step once. The sum of the log-likelihoods shows that no maximum was lost."""
    panel = hamilton_panel(1000, n_series)
    model = MarkovSwitchingAR(lags=4).fit(panel[:, :2])
    model.predict(panel[:, :2])
    model.summary()
    print(f"\n{n_series:,} series of 1,000 periods, 4 lags")
    for name, job in (
        ("fit", lambda: model.fit(panel)),
        ("predict", lambda: model.predict(panel)),
        ("summary", model.summary),
    ):
        started = time.perf_counter()
        job()
        print(f"{name}: {time.perf_counter() - started:.2f} s")
    print(f"log-likelihood: {model.log_likelihood_.sum():.2f}")


def many_maxima():
    gnp = load_gnp().data.values
    print("\nGNP with one lag, where the default search is thorough")
    for options in ({"switching_variance": True}, {"switching_ar": True}, {"n_regimes": 3}):
        model = MarkovSwitchingAR(**options)
        print(f"{options}: {1e3 * seconds(lambda model=model: model.fit(gnp)):.1f} ms")


def pools():
    print("\nA pooled fit, over fits of one series each")
    for n_periods, n_series in ((200, 40), (20, 400)):
        panel = hamilton_panel(n_periods, n_series)
        models = MarkovSwitchingAR(pooled=True), MarkovSwitchingAR()
        pooled, apart = in_turn(*(lambda m=m, y=panel: m.fit(y) for m in models))
        print(f"{n_series} series of {n_periods}: {1e3 * pooled:.0f} ms, {pooled / apart:.2f}x")


def main(n_series=1000):
    against_statsmodels()
    large_panel(n_series)
    many_maxima()
    pools()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
