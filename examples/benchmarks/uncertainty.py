"""What parameter uncertainty and confidence intervals cost, beside the same work without them."""

from functools import partial

from common import in_turn  # isort: split

import numpy as np
from arch.data import sp500
from sklearn.base import clone

import sktime_bin as sb


def work(model, panel, **columns):
    return sb.forecast(model.fit(panel), 8, **columns)


if __name__ == "__main__":
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    economy = sb.datasets.load_fedfunds().frame.dropna().set_index("quarter")
    flights, rodents = sb.datasets.load_flight_delays().data, sb.datasets.load_rodents().data
    cases = {
        "Hamilton's model, GNP": (sb.MarkovSwitchingAR(2, 4), sb.datasets.load_gnp().data),
        "VAR(2), 84 quarters": (sb.MarkovSwitchingVAR(1, 2), economy[-84:]),
        "GJR-t, 5,030 days": (sb.MarkovSwitchingGARCH(1, leverage=True, distribution="t"), returns),
        "Tobit, 25 days of flights": (sb.CensoredNetworkAR(method="mle"), flights[-25:]),
        "LAD, the same": (sb.CensoredNetworkAR(), flights[-25:]),
        "Recommended network, flights": (sb.CensoredNetworkAR.recommended(season=7), flights),
        "Recommended probit, rodents": (sb.DynamicMultivariateProbit.recommended(), rodents),
    }
    print(
        "| A fit and eight periods' bands | Plain | With the option | Points alone | confidence |"
    )
    print("|---|---|---|---|---|")
    for name, (plain, panel) in cases.items():
        uncertain = clone(plain).set_params(parameter_uncertainty=True)
        bands = partial(work, panel=panel, quantiles=[0.05, 0.95])
        jobs = [
            partial(bands, plain),
            partial(bands, uncertain),
            partial(bands, plain, confidence=0.9),
        ]
        jobs += [partial(work, model, panel) for model in (plain, uncertain)]
        times = in_turn(*jobs)
        ratios = times[1] / times[0], times[4] / times[3], times[2] / times[0]
        print(
            f"| {name} | {1e3 * times[0]:.0f} ms | {' | '.join(f'{own:.1f}x' for own in ratios)} |"
        )
