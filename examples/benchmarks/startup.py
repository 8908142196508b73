"""Time each estimator's first fit: with an empty numba cache, and again in a later process.

Both times run from after ``import sklearn``'s estimators, and include importing sktime_bin.
"""

import os
import subprocess
import sys
import tempfile

CHILD = """
import time, numpy as np, sklearn.linear_model
started = time.perf_counter()
import sktime_bin
noise = np.random.default_rng(0).normal(size=(150, 4, 4))
sktime_bin.{}
print(time.perf_counter() - started)
"""
FITS = [
    "DynamicMultivariateProbit().fit(noise > 0)",
    "MarkovSwitchingAR().fit(noise[:, 0, 0])",
    "CensoredNetworkAR().fit(np.maximum(noise + 1, 0))",
]


def first_fit(fit, cache):
    command = [sys.executable, "-W", "ignore", "-c", CHILD.format(fit)]
    return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


if __name__ == "__main__":
    print("| Estimator | Empty cache (target 20 s) | Later process (target 1.5 s) |\n|---|---|---|")
    for fit in FITS:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = first_fit(fit, cache), min(first_fit(fit, cache) for _ in range(3))
        print(f"| `{fit.partition('(')[0]}` | {cold:.1f} s | {warm:.2f} s |")
