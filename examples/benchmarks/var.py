"""MarkovSwitchingVAR without lags against hmmlearn's GaussianHMM, on one thread.

Both fit means, full covariances, transitions and initial probabilities, from as many starts.
hmmlearn runs its faster implementation to its default tolerance of 0.01, where ours is 1e-9. The
last columns are for our default search, which adds starts until its best maximum is confirmed.
"""

from common import in_turn  # isort: skip

import logging

import numpy as np
from hmmlearn.hmm import GaussianHMM

from sktime_bin import MarkovSwitchingVAR
from sktime_bin.datasets import load_fedfunds

N_STARTS = 8  # Below ten, our search adds none.
logging.getLogger("hmmlearn").setLevel(logging.ERROR)


def simulated(n_periods, k, m):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(m, k, k)) / np.sqrt(k)
    model = MarkovSwitchingVAR.from_params(
        transition_matrix=0.9 * np.eye(m) + 0.1 / m,
        intercept=rng.normal(size=(m, k)),
        covariance=root @ root.mT + 0.5 * np.eye(k),
    )
    return model.simulate(n_periods)


def compare(name, y, m):
    def theirs():
        options = {"covariance_type": "full", "n_iter": 500, "implementation": "scaling"}
        fits = [GaussianHMM(m, random_state=i, **options).fit(y) for i in range(N_STARTS)]
        return max(fit.monitor_.history[-1] for fit in fits)

    def ours(**options):
        model = MarkovSwitchingVAR(m, 0, switching_variance=True, initial="estimated", **options)
        return model.fit(y)

    best, equal, default = theirs(), ours(n_init=N_STARTS), ours()
    peer, own, usual = in_turn(theirs, lambda: ours(n_init=N_STARTS), ours)
    print(
        f"{name:<28}{m:>8}{1e3 * peer:>13.0f}{1e3 * own:>9.1f}{peer / own:>8.1f}x"
        f"{equal.log_likelihood_ - best:>+10.2f}{default.n_starts_:>16}{1e3 * usual:>8.1f}"
        f"{default.log_likelihood_ - best:>+10.2f}",
        flush=True,
    )


fed = load_fedfunds()
economy = np.column_stack([fed.covariates, fed.data])[4:]
print(
    f"{'':<28}{'regimes':>8}{'hmmlearn, ms':>13}{'ours':>9}{'ratio':>9}{'log-lik.':>10}"
    f"{'default: starts':>16}{'ms':>8}{'log-lik.':>10}"
)
compare("fed funds, 222 by 3", economy, 2)
compare("its differences", np.diff(economy, axis=0), 3)
compare("simulated, 2,000 by 3", simulated(2_000, 3, 3), 3)
compare("simulated, 20,000 by 2", simulated(20_000, 2, 2), 2)
compare("simulated, 5,000 by 10", simulated(5_000, 10, 4), 4)
