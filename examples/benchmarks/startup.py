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
FITS = {
    "Probit": "DynamicMultivariateProbit().fit(noise > 0)",
    "Probit, recommended": "DynamicMultivariateProbit.recommended().fit(noise > 0)",
    "Markov AR": "MarkovSwitchingAR().fit(noise[:, 0, 0])",
    "GARCH": "MarkovSwitchingGARCH().fit(noise[:, 0, 0])",
    "VAR": "MarkovSwitchingVAR().fit(noise[:, 0])",
    "VAR with gaps": "MarkovSwitchingVAR().fit(np.where(noise < 2, noise, np.nan)[:, 0])",
    "Network": "CensoredNetworkAR().fit(np.maximum(noise + 1, 0))",
    "Network, recommended": "CensoredNetworkAR.recommended().fit(np.maximum(noise + 1, 0))",
}


def first_fit(fit, cache):
    command = [sys.executable, "-W", "ignore", "-c", CHILD.format(fit)]
    return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


if __name__ == "__main__":
    print("| Estimator | Empty cache | Later process |\n|---|---|---|")
    for name, fit in FITS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold = first_fit(fit, cache)
            warm = min(first_fit(fit, cache) for _ in range(2))
        print(f"| {name} | {cold:.1f} s | {warm:.2f} s |", flush=True)
