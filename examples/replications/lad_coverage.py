"""Coverage of 95% LAD intervals (Bykhovskaya's Theorem 10) on networks of 2,000 periods.

    python lad_coverage.py [networks]

Each network has 6 nodes, so 30 edges, with y = max(0, 0.2 + 0.4 y + 0.3 triangles + u).
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

from sktime_bin import CensoredNetworkAR
from sktime_bin.peers import Triangles

TRUTH = np.array([0.2, 0.4, 0.3])
ERRORS = {
    "normal": stats.norm(),
    "t(3)": stats.t(3),
    "skewed": stats.gumbel_r(-stats.gumbel_r.median()),
    "Laplace": stats.laplace(),
}


def main(count=40):
    rows = {}
    for name, errors in tqdm(ERRORS.items()):
        networks = errors.rvs((2000, count, 6, 6), random_state=0)
        networks[0] = 0
        for t in range(1, 2000):
            index = TRUTH[0] + TRUTH[1] * networks[t - 1] + TRUTH[2] * Triangles()(networks[t - 1])
            networks[t] = np.maximum(index + networks[t], 0) * (1 - np.eye(6))
        models = [CensoredNetworkAR(n_jobs=2).fit(networks[:, i]) for i in range(count)]
        for bandwidth in (0.5, 0.1):
            table = pd.concat(model.summary(bandwidth=bandwidth) for model in models)
            truth = np.resize(TRUTH, len(table))
            rows[name, bandwidth] = (
                ((table.lower < truth) & (truth < table.upper)).groupby("parameter").mean()
            )
    print(pd.DataFrame(rows).T.rename_axis(["errors", "bandwidth"]).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
