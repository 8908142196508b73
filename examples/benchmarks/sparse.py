"""From an edge list of 5,000 nodes, 100,000 pairs and 100 days to a dated forecast.

Each model runs in a process of its own. The peak resident memory includes the edge list.
"""

import resource
import subprocess
import sys

import common  # noqa: F401  # isort: split
import numpy as np
import pandas as pd

from sktime_bin import CensoredNetworkAR, forecast, from_long

N_NODES, N_PAIRS, N_DAYS = 5000, 100_000, 100
MODELS = {
    "pooled=True": CensoredNetworkAR(pooled=True),
    'pooled=True, method="mle"': CensoredNetworkAR(pooled=True, method="mle"),
    "recommended()": CensoredNetworkAR.recommended(),
    "recommended(season=7)": CensoredNetworkAR.recommended(season=7),
}


def edge_list():
    rng = np.random.default_rng(0)
    source, target = np.divmod(rng.choice(N_NODES**2, N_PAIRS, replace=False), N_NODES)
    names = np.array([f"node {i}" for i in range(N_NODES)], dtype=object)
    rate = 0.2 + rng.exponential(2, N_PAIRS)
    pairs = pd.DataFrame({"source": names[source], "target": names[target]})
    days = (
        pairs.assign(day=day, trips=rng.poisson(rate)).query("trips > 0")
        for day in pd.date_range("2024-01-01", periods=N_DAYS)
    )
    return pd.concat(days, ignore_index=True)


def peak():
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.1f} GB"


def run(name):
    table = edge_list()
    panel = from_long(table, time="day", unit=["source", "target"], value="trips", fill_value=0)
    model = MODELS[name].fit(panel)
    peaks = []
    for horizon in (1, 7):
        assert len(forecast(model, horizon)) == horizon * N_PAIRS
        peaks.append(peak())
    print(f"| `{name}` | {len(table):,} | {' | '.join(peaks)} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run(sys.argv[1])
    else:
        print("| Model | Rows | One day ahead | Seven days |\n|---|---|---|---|", flush=True)
        for name in MODELS:
            subprocess.run([sys.executable, __file__, name], check=True)
