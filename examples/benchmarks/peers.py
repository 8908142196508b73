"""Time sktime_bin and each peer on the same data, check that our optimum is as good, print ratios.

One thread, warm, through the public ``fit``. Peers get their design matrices ready made; ours
are built inside the timed call. R is timed inside R, and skipped where it is absent.
"""

import json
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

from common import REFERENCE, probit_pair, seconds  # isort: split

import numpy as np
import pandas as pd
import statsmodels.api as sm

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy
from sktime_bin.datasets import load_gnp
from sktime_bin.peers import Triangles


def report(work, peer, ours, theirs, check, holds):
    print(
        f"| {work} | {peer} | {1e3 * ours:.2f} ms | {1e3 * theirs:,.0f} ms "
        f"| {theirs / ours:,.0f}x | {check} |"
    )
    if not holds:
        raise SystemExit(f"{work}: our optimum is worse than {peer}'s.")


def in_r(package, table):
    """Return R's time and numbers, or None."""
    if shutil.which("Rscript") is None:
        print(f"Skipped {package}: R is not installed.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        done = subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), package, path],
            capture_output=True,
            text=True,
        )
    if done.returncode == 3:
        print(f"Skipped {package}: the R package is not installed.")
        return None
    if done.returncode:
        raise SystemExit(done.stderr)
    time, *numbers = map(float, done.stdout.split("RESULT")[1].replace("NA", "nan").split())
    return time, np.array(numbers)


def markov():
    gnp = load_gnp().data.values

    def peer():
        return sm.tsa.MarkovAutoregression(gnp, k_regimes=2, order=4, switching_ar=False).fit()

    theirs, best = seconds(peer), peer().llf
    for work, options in [
        ("Hamilton GNP, defaults", {}),
        ("The same, n_init=1", {"n_init": 1}),
    ]:
        model = MarkovSwitchingAR(lags=4, **options)
        ours = seconds(lambda model=model: model.fit(gnp))
        gain = model.log_likelihood_ - best
        report(work, "statsmodels", ours, theirs, f"log-likelihood {gain:+.0e}", gain > -1e-6)


def probit(shape, method, package):
    X, y = probit_pair(*shape)
    k, model = shape[2], DynamicMultivariateProbit(method=method)
    table = pd.DataFrame(np.concatenate([y, X], axis=-1).reshape(-1, 2 * k + 1))
    table.columns = [f"y{i}" for i in range(k)] + [f"x{i}" for i in range(k + 1)]
    if not (found := in_r(package, table)):
        return
    ours, (theirs, numbers) = seconds(lambda: model.fit(X, y)), found
    if method == "joint":
        # One function values both optima: VGAM's own log-likelihood is off in the sixth decimal.
        coef = numbers[:8].reshape(2, 4)
        peer = DynamicMultivariateProbit.from_params(
            intercept=coef[:, 0],
            ar_coef=coef[:, 1:3],
            covariate_coef=coef[:, 3:],
            correlation=[[1, numbers[8]], [numbers[8], 1]],
        )
        gain = model.log_likelihood_ - peer.log_density(X, y).sum()
        check, holds = f"log-likelihood {gain:+.0e}", gain > -1e-6
    else:
        coef = np.column_stack([model.intercept_, model.ar_coef_[0], model.covariate_coef_])
        gap = np.abs(np.append(coef, model.pairwise_correlation_) - numbers).max()
        check, holds = f"estimates within {gap:.0e}", gap < 1e-5
    work = f"{method.replace('_', '-').capitalize()} probit, {' x '.join(map(str, shape))}"
    report(work, package, ours, theirs, check, holds)


def network():
    weights, edges = (
        np.load(REFERENCE / "network_simulated.npz")["weights"],
        ~np.eye(12, dtype=bool),
    )
    exact = np.array(json.loads((REFERENCE / "network_simulated.json").read_text())["exact_loss"])
    y = weights[1:, edges].T
    x = np.stack(
        [np.ones(y.shape), weights[:-1, edges].T, Triangles()(weights)[:-1, edges].T], axis=-1
    )
    table = pd.DataFrame(
        {
            "edge": np.repeat(range(132), 229),
            "y": y.ravel(),
            "x0": x[..., 1].ravel(),
            "x1": x[..., 2].ravel(),
        }
    )

    def compare(peer, theirs, coef):
        """Time and judge both sides on the edges that the peer could fit."""
        fitted = ~np.isnan(coef).any(axis=1)
        triangles = Triangles()(weights)[:, edges][:, fitted, None]
        pair = make_xy(weights[:, edges][:, fitted], past=triangles)
        lad = CensoredNetworkAR(coef_bound=None)
        ours = seconds(lambda: lad.fit(*pair))
        loss = np.abs(y - np.maximum(np.einsum("etc,ec->et", x, coef), 0)).sum(axis=1)
        least = exact[fitted] * (1 + 1e-7)
        missed = (lad.loss_ > least).sum()
        check = (
            f"global minima missed: ours {missed}, theirs {(loss[fitted] > least).sum()}; "
            f"they raised on {(~fitted).sum()} other edges"
        )
        report(f"LAD, {fitted.sum()} edges", peer, ours, theirs, check, missed <= 4)

    def quantile_regression():
        with warnings.catch_warnings(action="ignore"):
            return np.array([sm.QuantReg(*edge).fit(0.5).params for edge in zip(y, x, strict=True)])

    if found := in_r("quantreg", table):
        compare("quantreg crq", found[0], found[1].reshape(132, 3))
    compare("statsmodels QuantReg", seconds(quantile_regression), quantile_regression())
    if found := in_r("AER", table):
        tobit = CensoredNetworkAR(method="mle")
        ours = seconds(lambda: tobit.fit(weights))
        gain = (tobit.log_likelihood_[edges] - found[1]).min()
        report(
            "Tobit, 132 edges",
            "AER",
            ours,
            found[0],
            f"log-likelihood {gain:+.0e} at worst",
            gain > -1e-6,
        )


if __name__ == "__main__":
    print("| Work | Peer | Ours | Theirs | Ratio | Check |\n|---|---|---|---|---|---|")
    markov()
    probit((100, 50, 2), "two_step", "lavaan")
    probit((50, 36, 9), "two_step", "lavaan")
    probit((100, 50, 2), "joint", "VGAM")
    network()
