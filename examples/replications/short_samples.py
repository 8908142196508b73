"""Coverage of 90% bands and intervals on short samples. Usage: short_samples.py [n_samples]

But for the last table, the data come from the plain simulators below, and each fit is judged on
many futures of its sample.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin.exceptions import PanelWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest

warnings.simplefilter("ignore", PanelWarning)
n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 300
BURN_IN, N_FUTURES, HORIZON = 60, 400, 8


def switching(levels, slopes, staying, scale, n_periods, rng):
    """Yield each period's values on all futures, which share the first ``n_periods``."""
    regime, recent = np.zeros(N_FUTURES, dtype=int), np.zeros((4, N_FUTURES))
    for t in range(n_periods + HORIZON):
        size = 1 if t < n_periods else N_FUTURES
        regime = np.where(rng.random(size) < np.take(staying, regime), regime, 1 - regime)
        recent = np.vstack([slopes @ recent + scale * rng.normal(size=size), recent[:-1]])
        yield np.take(levels, regime) + recent[0]


def vector(own_slope, n_periods, rng):
    first = own_slope * np.eye(4) + 0.05 * np.eye(4, k=1) - 0.025 * np.eye(4, k=-1)
    root = np.linalg.cholesky(0.3 + 0.7 * np.eye(4))
    last = before = np.zeros((N_FUTURES, 4))
    for t in range(n_periods + HORIZON):
        errors = rng.normal(size=(1 if t < n_periods else N_FUTURES, 4)) @ root.T
        last, before = last @ first.T + 0.1 * before + errors, last
        yield last


def network(slope, n_periods, rng):
    """Edges with a mean of 4, which are seldom zero: a band that reaches 0 covers 95%."""
    weights = np.zeros((N_FUTURES, 3, 4))
    for t in range(n_periods + HORIZON):
        errors = rng.normal(size=(1 if t < n_periods else N_FUTURES, 3, 4))
        weights = np.maximum(4 * (1 - slope) + slope * weights + errors, 0)
        yield weights


def with_error(shares):
    """Format the mean of each column, with its standard error."""
    errors = np.std(shares, axis=0) / np.sqrt(len(shares))
    pairs = zip(np.mean(shares, axis=0), errors, strict=True)
    return " | ".join(f"{mean:.3f} ({error:.3f})" for mean, error in pairs)


def bands(model, simulator, n_periods, seed):
    """Return the coverage and the width, as (plain or with the option, one or eight ahead)."""
    periods = np.array(list(simulator(BURN_IN + n_periods, np.random.default_rng(seed))))
    sample, futures = periods[BURN_IN:-HORIZON, 0], periods[[-HORIZON, -1]]
    found = []
    for option in False, True:
        fit = clone(model).set_params(parameter_uncertainty=option, random_state=seed).fit(sample)
        low, high = fit.forecast_quantiles(HORIZON, [0.05, 0.95], n_paths=4800)[:, [0, -1], None]
        inside = (low <= futures) & (futures <= high)
        found.append([own.reshape(2, -1).mean(axis=1) for own in (inside, high - low)])
    return np.swapaxes(found, 0, 1)


def forecast_bands():
    gnp = partial(
        switching, [-0.36, 1.16], np.array([0.01, -0.06, -0.25, -0.21]), [0.75, 0.9], 0.77
    )
    slow = partial(switching, [-1, 2], np.array([0.4, 0.1, 0, -0.1]), [0.9, 0.95], 1)
    ar, var = sb.MarkovSwitchingAR(2, 4), sb.MarkovSwitchingVAR(1, 2)
    cases = {
        "AR(4), the GNP fit": (ar, gnp, 60),
        "AR(4), long spells": (ar, slow, 60),
        **{
            f"VAR(2), own slopes {slope + 0.1:.2g}": (var, partial(vector, slope), 84)
            for slope in (0.4, 0.7, 0.85)
        },
        **{
            f"{method}, slope {slope}": (
                sb.CensoredNetworkAR(method=method),
                partial(network, slope),
                25,
            )
            for method in ("mle", "lad")
            for slope in (0.5, 0.8)
        },
    }
    print(
        "| Case | Plain, 1 | 8 | With the option, 1 | 8 | Wider at ten times the periods, 1 | 8 |"
    )
    for name, (model, simulator, n_periods) in cases.items():
        shares = [bands(model, simulator, n_periods, seed)[0].ravel() for seed in range(n_samples)]
        long = [
            bands(model, simulator, 10 * n_periods, seed)[1] for seed in range(1 + n_samples // 6)
        ]
        plain, wider = np.mean(long, axis=0)
        ratios = " | ".join(f"{ratio - 1:.1%}" for ratio in wider / plain)
        print(f"| {name} | {with_error(shares)} | {ratios} |", flush=True)


def probabilities(model, n_periods, n_sites, k, seed):
    """Return the coverage for common and rare species one period ahead, then three."""
    rng = np.random.default_rng(seed)
    intercept = np.append(rng.normal(-0.4, 0.4, k // 2), rng.normal(-2, 0.3, k // 2))
    effects = np.diag(rng.normal(0.8, 0.2, k)) + rng.normal(0, 0.08, (k, k))
    root = np.linalg.cholesky(0.2 + 0.8 * np.eye(k))

    def after(present):
        return 1.0 * (intercept + present @ effects.T + rng.normal(size=present.shape) @ root.T > 0)

    panel = [np.zeros((n_sites, k))]
    for _ in range(BURN_IN + n_periods):
        panel.append(after(panel[-1]))
    later = after(after(np.tile(panel[-1], (5 * N_FUTURES, 1, 1))))
    true = np.array([ndtr(intercept + own @ effects.T).mean(axis=0) for own in (panel[-1:], later)])
    fit = clone(model).set_params(random_state=seed).fit(np.array(panel[-n_periods:]))
    table = sb.forecast(fit, 3, confidence=0.9, n_paths=1000)
    low, high = (table[end].to_numpy().reshape(3, n_sites, k)[::2] for end in ("lower", "upper"))
    return ((low <= true) & (true <= high)).reshape(2, n_sites, 2, -1).mean(axis=(1, 3)).ravel()


def probability_intervals():
    probit = sb.DynamicMultivariateProbit
    print("\n| Probit | Common, 1 | Rare, 1 | Common, 3 | Rare, 3 |")
    for shape in (25, 30, 8), (12, 10, 12):
        for name, model in {"defaults": probit(), "recommended": probit.recommended()}.items():
            shares = [probabilities(model, *shape, seed) for seed in range(1 + n_samples // 5)]
            print(f"| {shape}, {name} | {with_error(shares)} |", flush=True)


def impulse_bands():
    slopes, root = np.array([[0.7, 0.1], [0.2, 0.6]]), np.array([[1, 0], [0.4, 0.9]])
    true = np.array([np.linalg.matrix_power(slopes, step) @ root for step in range(HORIZON + 1)])
    shares = []
    for seed in range(n_samples):
        series = np.random.default_rng(seed).normal(size=(BURN_IN + 84, 2)) @ root.T
        for t in range(1, len(series)):
            series[t] += slopes @ series[t - 1]
        model = sb.MarkovSwitchingVAR(1, random_state=seed).fit(series[BURN_IN:])
        low, high = model.impulse_response_bands(
            HORIZON, orthogonal=True, level=0.9, n_resamples=99
        )
        shares.append(((low <= true) & (true <= high))[[1, 2, 4, 8]].mean(axis=(1, 2)))
    print(f"\n| Impulse responses at steps 1, 2, 4 and 8 | {with_error(shares)} |")


def real_series():
    """Refit every period on a rolling window."""
    economy = sb.datasets.load_fedfunds().frame.dropna().set_index("quarter")
    flights = sb.datasets.load_flight_delays().data
    cases = {
        "GNP, AR(4), 60 quarters": (sb.MarkovSwitchingAR(2, 4), sb.datasets.load_gnp().data, 60),
        "The funds rate's VAR(2), 84 quarters": (sb.MarkovSwitchingVAR(1, 2), economy, 84),
        "Flights, Tobit, 25 days": (sb.CensoredNetworkAR(method="mle"), flights, 25),
    }
    print("\n| Rolling windows | Plain, 1 | 4 | With the option, 1 | 4 |")
    for name, (model, panel, window) in cases.items():
        rolling = partial(
            backtest,
            X=panel[: window + 4 + n_samples],
            cv=RollingWindowSplit(window),
            horizon=[1, 4],
            quantiles=[0.05, 0.95],
        )
        found = [rolling(model.set_params(parameter_uncertainty=own)) for own in (False, True)]
        shares = [f"{own[h].coverage(0.05, 0.95):.3f}" for own in found for h in (1, 4)]
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    forecast_bands()
    probability_intervals()
    impulse_bands()
    real_series()
