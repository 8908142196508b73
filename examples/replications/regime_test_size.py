"""How often regime_test finds a second regime in a linear autoregression.

With 39 resamples a p-value is a multiple of 2.5%, so the 5% and 10% tests are as exact as with
more; only their power is a little lower. Usage: regime_test_size.py [number of series]
"""

import sys
import warnings

import numpy as np
from scipy.signal import lfilter

from sktime_bin import MarkovSwitchingAR
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import regime_test

N_PERIODS, BURN_IN, AR, N_RESAMPLES = 200, 100, 0.5, 39
n_series = int(sys.argv[1]) if len(sys.argv) > 1 else 300

noise = np.random.default_rng(0).normal(size=(BURN_IN + N_PERIODS, n_series))
panel = lfilter([1.0], [1.0, -AR], noise, axis=0)[BURN_IN:]
warnings.simplefilter("ignore", DegenerateSeriesWarning)  # Some second regimes are redundant.
p_values = regime_test(MarkovSwitchingAR(lags=1), panel, n_resamples=N_RESAMPLES).p_value

print(f"{np.isfinite(p_values).sum()} series of {N_PERIODS} periods, AR(1) with slope {AR}")
for level in (0.05, 0.1, 0.5):
    error = np.sqrt(level * (1 - level) / n_series)
    print(f"The {level:.0%} test rejects {(p_values <= level).mean():.3f} (error {error:.3f})")
