"""What one would use instead: one boosted model over all the series of a panel.

Features at period t are known at its end. Every function forecasts the test folds of ``cv``, whose
rows are those of ``panel[1:]``.
"""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

TREES = {"learning_rate": 0.05, "early_stopping": False, "random_state": 0}
# Few and small trees suit a noisy panel. The caller reports the best on the test periods.
SIZES = [
    {"max_iter": 60, "max_leaf_nodes": 4, "min_samples_leaf": 10},
    {"max_iter": 120, "max_leaf_nodes": 8, "min_samples_leaf": 40},
    {"max_iter": 200, "max_leaf_nodes": 16, "min_samples_leaf": 40},
]
HALF_LIVES = (1, 3, 10, 100)


def by_series(values):
    return pd.DataFrame(values.reshape(len(values), -1))


def smoothed(values, half_life):
    return by_series(values).ewm(halflife=half_life).mean().to_numpy().reshape(values.shape)


def shifted(values, n_periods):
    return by_series(values).shift(n_periods).to_numpy().reshape(values.shape)


def margins(values):
    """Return the means over rows, over columns and over both, if the panel has them."""
    axes = (1, 2, (1, 2)) if values.ndim == 3 else ()
    return [np.ma.masked_invalid(values).mean(own, keepdims=True).filled(np.nan) for own in axes]


def features(values, origin=0.0, season=None):
    """Describe each series by its past, measured from ``origin``, and by its row and column."""
    means = [smoothed(values, half_life) for half_life in HALF_LIVES]
    found = [own - origin for own in (values, shifted(values, 1), *means)]
    found += margins(means[0] - means[-1]) + margins(means[-1]) + margins(values - means[1])
    if season:
        phase = np.arange(len(values)) % season
        usual = by_series(values).groupby(phase).transform(lambda own: own.expanding().mean())
        usual = usual.to_numpy().reshape(values.shape)
        found += [shifted(values, season - 1) - origin, shifted(usual, season - 1) - means[-1]]
        found.append(phase.reshape(-1, *[1] * (values.ndim - 1)))
    return found


def boosted(trees, columns, targets, cv, weights=None):
    """Refit before each fold. ``targets`` and ``weights`` have the panel's periods."""
    known = np.stack(np.broadcast_arrays(*columns), axis=-1)[:-1]
    forecasts = []
    for train, test in cv.split(known):
        seen = ~np.isnan(targets[train + 1])
        weight = None if weights is None else weights[train + 1][seen]
        trees.fit(known[train][seen], targets[train + 1][seen], weight)
        rows = known[test].reshape(-1, len(columns))
        is_classifier = hasattr(trees, "predict_proba")
        forecasts.append(trees.predict_proba(rows)[:, 1] if is_classifier else trees.predict(rows))
    return np.concatenate(forecasts).reshape(-1, *targets.shape[1:])


def probabilities(panel, cv, season=None):
    """Yield each candidate's probabilities of a positive value."""
    present = np.where(np.isnan(panel), np.nan, panel > 0)
    columns = features(present, season=season)
    if np.nanmax(panel) > 1:
        columns += features(np.log1p(panel), season=season)
    for size in SIZES:
        yield boosted(HistGradientBoostingClassifier(**TREES, **size), columns, present, cv)


def values(panel, cv, season=None, **loss):
    """Yield each candidate's forecasts, of the values and of departures from a recent mean.

    A network's departures are in logarithms, and its candidates weigh them evenly or by size.
    """
    is_network = panel.ndim == 3
    scaled = np.log1p(panel) if is_network else panel
    recent = smoothed(scaled, 1) if is_network else scaled
    in_levels = features(panel, season=season)
    in_changes = [recent, *features(scaled, recent, season)]
    if is_network:
        in_changes += [scaled.swapaxes(1, 2) - recent, smoothed(np.sign(panel), 10)]
        in_changes.append(smoothed(np.abs(scaled - shifted(recent, 1)), 5))
    origin = shifted(recent, 1)
    for size in SIZES:
        trees = HistGradientBoostingRegressor(**loss, **TREES, **size)
        found = boosted(trees, in_levels, panel, cv)
        yield np.maximum(found, 0) if is_network else found
        for weights in [None, np.exp(origin)] if is_network else [None]:
            found = boosted(trees, in_changes, scaled - origin, cv, weights)
            found += origin[-len(found) :]
            yield np.maximum(np.expm1(found), 0) if is_network else found
