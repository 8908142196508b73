"""The probit on a large community, beside one LogisticRegression a species.

    python examples/benchmarks/probit.py [panel.npy]

Without a file of shape (years, sites, species), it simulates one the size of the North American
Breeding Bird Survey. The fits take many seconds, so each is timed once.
"""

import resource
import sys
import time

from common import probit_pair  # isort: split

import numpy as np
from scipy.special import ndtri
from sklearn.linear_model import LogisticRegression

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.peers import Neighbours

EVERY = 4  # The peer fits every fourth species, and its time is scaled up.


def survey(n_years=6, n_sites=3059, k=303):
    """Simulate mostly rare species with ranges, at sites that miss a quarter of the years."""
    rng = np.random.default_rng(0)
    habitat = rng.normal(size=(n_sites, 6)) @ rng.normal(0, 0.6, (6, k))
    latent = 2 * ndtri(rng.beta(0.5, 2.8, k).clip(1e-3)) + habitat
    panel = (latent + rng.normal(size=(n_years, n_sites, k)) > 0).astype(float)
    panel[rng.random((n_years, n_sites)) < 0.25] = np.nan
    return panel


def once(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def logistic_seconds(panel):
    X, y = (part.reshape(-1, panel.shape[2]) for part in make_xy(panel))
    complete = ~np.isnan(X + y).any(axis=1)
    X, y = X[complete], y[complete]
    chosen = [outcome for outcome in y.T[::EVERY] if outcome.std() > 0]
    seconds = once(lambda: [LogisticRegression(max_iter=1000).fit(X, own) for own in chosen])
    return seconds * y.shape[1] / len(chosen)


def community(panel):
    for model in (DynamicMultivariateProbit.recommended(), DynamicMultivariateProbit()):
        model.fit(panel[:, :60, :40]).summary()  # Compiles.
    ours = once(lambda: DynamicMultivariateProbit.recommended().fit(panel))
    memory = peak_memory()
    nearest = Neighbours.nearest(np.random.default_rng(0).random((panel.shape[1], 2)), 8)
    model = DynamicMultivariateProbit.recommended(peers=["region", "richness", nearest])
    with_neighbours = once(lambda: model.fit(panel))
    most_memory = peak_memory()
    peer = logistic_seconds(panel)
    print(f"Panel of shape {panel.shape}; LogisticRegression on the lags {peer:.1f} s")
    print(f"Recommended options {ours:.1f} s, {peer / ours:.1f}x, peak memory {memory:.2f} GB")
    print(f"With 8 neighbours a site {with_neighbours:.1f} s, peak memory {most_memory:.2f} GB")
    default = once(lambda: DynamicMultivariateProbit().fit(panel))
    print(f"Default options {default:.1f} s, {peer / default:.1f}x")


def summary():
    X, y = probit_pair(50, 500, 100)
    model = DynamicMultivariateProbit()
    fit = once(lambda: model.fit(X, y))
    table = once(model.summary)
    print(
        f"100 species at 500 sites: fit {fit:.1f} s, summary {table:.1f} s, {table / fit:.2f} fits"
    )


if __name__ == "__main__":
    community(np.load(sys.argv[1]).astype(float) if len(sys.argv) > 1 else survey())
    summary()
