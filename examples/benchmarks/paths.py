"""Looking ahead: the cost of paths beside arch, a fit and the random numbers; and its growth.

The panels are simulated in the shapes of real ones, so that the script needs no other data.
"""

import copy
from functools import partial

from common import in_turn, network_panel, peak_bytes  # isort: split

import numpy as np
from arch import arch_model
from arch.data import sp500

import sktime_bin as sb
from sktime_bin.model_selection import backtest

BAND = [0.1, 0.9]
RNG = np.random.default_rng(0)


def report(work, ours, peer_name, peer):
    ours(), peer()
    mine, theirs = in_turn(ours, peer)
    print(f"| {work} | {mine:.3g} s | {peer_name} | {theirs:.3g} s | {mine / theirs:.3g} |")


def normal_draws(n_values):
    """Return a job that draws this many normal numbers, a cache's worth at a time."""
    out = np.empty(2**15)

    def job():
        for _ in range(n_values // len(out)):
            RNG.standard_normal(out=out)

    return job


def last_rows(n_rows, n_test):
    return [(np.arange(n_rows - n_test), np.arange(n_rows - n_test, n_rows))]


def garch():
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    levels = [0.01, 0.05]

    def with_arch():
        fit = arch_model(returns, o=1, dist="t").fit(disp="off", last_obs=len(returns) - 259)
        found = fit.forecast(
            horizon=10, start=len(returns) - 250, method="simulation", simulations=20_000
        )
        return np.quantile(found.simulations.values[..., -1], levels, axis=1)

    for n_regimes in 1, 2:
        model = sb.MarkovSwitchingGARCH(n_regimes, leverage=True, distribution="t")
        cv = last_rows(len(returns) - 1, 259)
        ours = partial(backtest, model, returns, cv=cv, horizon=10, quantiles=levels)
        work = f"GJR-t, n_regimes={n_regimes}: ten days from 250 origins"
        report(work, ours, "arch, one regime", with_arch)


def rail():
    model = sb.CensoredNetworkAR.recommended(season=12).fit(network_panel(228, 50))
    ours = partial(sb.forecast, model, 12, quantiles=BAND)
    work = "Recommended network, 50 nodes: 12 periods with quantiles"
    report(work, ours, "Its normal draws", normal_draws(2000 * 12 * 2500))
    print(f"| The same: peak of arrays | {peak_bytes(ours) / 1e9:.2f} GB | | | |")


def influenza():
    wave = np.sin(2 * np.pi * np.arange(416) / 52)[:, None, None]
    panel = 1.0 * (
        wave - 1 + 0.4 * RNG.normal(size=(416, 1, 1)) + RNG.normal(size=(416, 140, 1)) > 0
    )
    model = sb.DynamicMultivariateProbit.recommended(season=52)
    ours = partial(backtest, model, panel, cv=last_rows(415, 55), horizon=4)
    work = "Recommended probit, 140 units: four periods from 52 origins"
    report(work, ours, "Its normal draws, unshared", normal_draws(52 * 10_000 * 4 * 140))


def trade():
    panel = network_panel(21, 69)
    panel[RNG.random(panel.shape) < 0.02] = np.nan
    X, y = sb.make_xy(panel)
    model = sb.CensoredNetworkAR.recommended()
    fit = partial(model.fit, X[:-5], y[:-5])
    work = "The same network model, 69 nodes, 2% missing: five one-step forecasts"
    report(work, partial(fit().predict, X[-5:]), "A fit", fit)


def pairs():
    panel = RNG.poisson(RNG.lognormal(size=(100_000, 1)), (100, 100_000, 1)).astype(float)
    fit = partial(sb.CensoredNetworkAR.recommended().fit, panel)
    ours = partial(sb.forecast, fit(), 1, quantiles=BAND)
    report("The same, 100,000 pairs: one-step quantiles", ours, "A fit", fit)


def growth():
    def returns(n):
        return sb.MarkovSwitchingGARCH(1, distribution="t").fit(RNG.standard_t(5, (1000, n)))

    def community(n):
        return sb.DynamicMultivariateProbit.recommended().fit(RNG.random((30, n, 10)) < 0.3)

    def network(n):
        return sb.CensoredNetworkAR.recommended().fit(network_panel(100, n))

    total = {"total": True, "cumulative": True}
    cases = [
        ("GARCH, 5 series", returns(5), returns(50), 20_000, {}),
        ("Their total", returns(5), returns(50), 20_000, total),
        ("Probit, 200 series, total", community(20), community(200), 2000, total),
        ("Network, 144 cells", network(12), network(38), 2000, {}),
        ("Their total", network(12), network(38), 2000, total),
    ]
    print("\n| Ten times the | Paths | Series | Horizon | Paths: memory |\n|---|---|---|---|---|")
    for name, small, large, n_paths, options in cases:
        run = partial(sb.forecast, quantiles=BAND, n_paths=n_paths, **options)
        jobs = [
            partial(run, small, 10),
            partial(run, small, 10, n_paths=10 * n_paths),
            partial(run, large, 10),
            partial(run, small, 100),
        ]
        jobs[0]()
        times = in_turn(*jobs)
        ratios = [*times[1:] / times[0], peak_bytes(jobs[1]) / peak_bytes(jobs[0])]
        print(f"| {name} | {' | '.join(f'{ratio:.1f}x' for ratio in ratios)} |")


def two_workers():
    models = {
        "Network, 30 nodes": sb.CensoredNetworkAR.recommended().fit(network_panel(100, 30)),
        "Probit, 500 series": sb.DynamicMultivariateProbit().fit(RNG.random((30, 50, 10)) < 0.3),
        "GARCH, 50 series": sb.MarkovSwitchingGARCH(1).fit(RNG.standard_t(5, (1000, 50))),
    }
    print("\n| Ten periods' totals | One worker | Speed-up with two |\n|---|---|---|")
    for name, model in models.items():
        pair = (copy.copy(model).set_params(n_jobs=n_jobs) for n_jobs in (1, 2))
        one, two = in_turn(*(partial(sb.forecast, m, 10, quantiles=BAND, total=True) for m in pair))
        print(f"| {name} | {one:.2f} s | {one / two:.2f}x |")


if __name__ == "__main__":
    print("| Work | Ours | Peer | Its time | Ours over it |\n|---|---|---|---|---|")
    for case in garch, rail, influenza, trade, pairs, growth, two_workers:
        case()
