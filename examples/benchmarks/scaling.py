"""Measure how time and memory grow with ten times the data, and what a second worker brings."""

from common import hamilton_panel, in_turn, network_panel, peak_bytes, probit_pair  # isort: split

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR


def growth():
    probit, markov = DynamicMultivariateProbit(), MarkovSwitchingAR(lags=4)
    lad, tobit = CensoredNetworkAR(), CensoredNetworkAR(method="mle")
    cases = [
        (
            "Probit, 100 to 1,000 periods",
            probit,
            probit_pair(100, 100, 9),
            probit_pair(1000, 100, 9),
        ),
        ("Probit, 100 to 1,000 units", probit, probit_pair(100, 100, 9), probit_pair(100, 1000, 9)),
        (
            "Markov, 2,000 to 20,000 periods",
            markov,
            [hamilton_panel(2000, 3)],
            [hamilton_panel(20_000, 3)],
        ),
        ("Markov, 20 to 200 series", markov, [hamilton_panel(200, 20)], [hamilton_panel(200, 200)]),
    ]
    for name, model in (("LAD", lad), ("Tobit", tobit)):
        cases.append(
            (
                f"{name}, 500 to 5,000 periods",
                model,
                [network_panel(500, 12)],
                [network_panel(5000, 12)],
            )
        )
        cases.append(
            (
                f"{name}, 380 to 3,782 edges",
                model,
                [network_panel(230, 20)],
                [network_panel(230, 62)],
            )
        )
    print("| Ten times the data | Time | Memory |\n|---|---|---|")
    for name, model, *sizes in cases:
        jobs = [lambda model=model, data=data: model.fit(*data) for data in sizes]
        (short, long), (little, much) = in_turn(*jobs), map(peak_bytes, jobs)
        print(f"| {name} | {long / short:.1f}x | {much / little:.1f}x |")


def two_workers():
    probit, markov, network = (
        DynamicMultivariateProbit(),
        MarkovSwitchingAR(lags=4),
        CensoredNetworkAR(),
    )
    print("\n| Fit | One worker | Speed-up with two |\n|---|---|---|")
    for name, model, data in [
        ("Probit, 50 x 500 x 40", probit, probit_pair(50, 500, 40)),
        (
            "Joint probit, 50 x 30 x 6",
            DynamicMultivariateProbit(method="joint"),
            probit_pair(50, 30, 6),
        ),
        ("Markov, 60 series of 1,000", markov, [hamilton_panel(1000, 60)]),
        ("Markov, one series of 50,000", markov, [hamilton_panel(50_000, 1)]),
        ("LAD, 100 nodes", network, [network_panel(230, 100)]),
        ("Tobit, 200 nodes", CensoredNetworkAR(method="mle"), [network_panel(230, 200)]),
        ("Small: probit, 100 x 50 x 2", probit, probit_pair(100, 50, 2)),
        ("Small: Markov, one series of 135", markov, [hamilton_panel(135, 1)]),
        ("Small: LAD, 12 nodes", network, [network_panel(230, 12)]),
    ]:
        one, two = in_turn(
            *(lambda m=model, n=n, d=data: m.set_params(n_jobs=n).fit(*d) for n in (1, 2))
        )
        print(f"| {name} | {one:.3g} s | {one / two:.2f}x |")


if __name__ == "__main__":
    growth()
    two_workers()
