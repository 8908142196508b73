"""Fit each large case in a process of its own, and report its time and peak resident memory."""

import resource
import subprocess
import sys
import time

from common import hamilton_panel, network_panel, probit_pair  # isort: split

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR

CASES = {
    "300 nodes, 230 periods": (CensoredNetworkAR(), lambda: [network_panel(230, 300)]),
    "100 species, 500 sites, 50 periods": (
        DynamicMultivariateProbit(),
        lambda: probit_pair(50, 500, 100),
    ),
    "1,000 series of 1,000 periods, 4 lags": (
        MarkovSwitchingAR(lags=4),
        lambda: [hamilton_panel(1000, 1000)],
    ),
    "One series of a million periods, 4 lags": (
        MarkovSwitchingAR(lags=4),
        lambda: [hamilton_panel(10**6, 1)],
    ),
}


def run(name):
    model, make_data = CASES[name]
    data, times = make_data(), []
    model.set_params(n_jobs=2)
    for job in (lambda: model.fit(*data), lambda: model.predict(data[0]), model.summary):
        started = time.perf_counter()
        job()
        times.append(f"{time.perf_counter() - started:.1f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"| {name} | {' | '.join(times)} | {peak / 1e9:.2f} GB |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run(sys.argv[1])
    else:
        print(
            "| Case, two workers | `fit` | `predict` | `summary` | Peak resident memory |\n"
            "|---|---|---|---|---|",
            flush=True,
        )
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
