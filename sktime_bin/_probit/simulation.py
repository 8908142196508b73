"""Forecasting and simulating  Y_t = 1{C + Σ A_l Y_{t-l} + B w_t + ε_t > 0}."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from .._numerics.jit import kernel
from .._numerics.linalg import add_scaled
from .._panel.timeline import Timeline, fill_missing
from .._support.parallel import SERIAL
from .._support.typing import Array
from .design import build_design
from .joint import estimate

# Probabilities stay this far inside (0, 1), so that every log loss is finite.
_MARGIN = 1e-15
_CELLS_AT_ONCE = 2**18


class Parameters(NamedTuple):
    lags: tuple[int, ...]
    intercept: Array
    ar_coef: Array
    covariate_coef: Array
    correlation: Array

    @property
    def depth(self) -> int:
        return max(self.lags, default=0)

    def offset(self, covariates: Array) -> Array:
        """Return C + B w for covariates on the internal axes."""
        return np.asarray(
            self.intercept + np.einsum("tuid,id->tui", covariates, self.covariate_coef)
        )

    def errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        k = len(self.intercept)
        draws = rng.standard_normal((int(np.prod(shape)), k))
        return (draws @ np.linalg.cholesky(self.correlation).T).reshape(*shape, k)

    def run(self, paths: Array, shocks: Array, drawn: Array) -> None:
        """Overwrite the ``drawn`` cells of ``paths``, and add the lags' effect to ``shocks``."""
        effects = np.ascontiguousarray(self.ar_coef.transpose(0, 2, 1))
        _run(paths, shocks, drawn, np.array(self.lags, dtype=np.int64), effects)


@kernel
def _run(paths: Array, shocks: Array, drawn: Array, lags: Array, effects: Array) -> None:
    n_periods, n_units, k = shocks.shape
    depth = len(paths) - n_periods
    for t in range(n_periods):
        for unit in range(n_units):
            latent = shocks[t, unit]
            for position in range(len(lags)):
                before = paths[depth + t - lags[position], unit]
                for j in range(k):
                    if before[j] > 0.0:
                        add_scaled(latent, before[j], effects[position, j], k)
            for j in range(k):
                if drawn[t, unit, j]:
                    paths[depth + t, unit, j] = 1.0 if latent[j] > 0.0 else 0.0


def probability(index: Array) -> Array:
    return np.clip(ndtr(index), _MARGIN, 1 - _MARGIN)


def linear_index(
    model: Parameters, timeline: Timeline, rows: Array, fill: dict[str, Array], cross_lags: bool
) -> tuple[Array, Array]:
    """Return the index for ``rows``, with gaps filled, and where no gap had to be filled."""
    padded, where = timeline.padded(model.depth)
    periods = where[rows]
    covariates = padded.covariates[periods]
    index = model.offset(fill_missing(covariates, fill["covariates"]))
    complete = np.ones(index.shape, dtype=bool)
    complete &= ~(np.isnan(covariates) & (model.covariate_coef != 0)).any(axis=-1)
    for lag, effect in zip(model.lags, model.ar_coef, strict=True):
        lagged = padded.values[periods - lag]
        index += fill_missing(lagged, fill["values"]) @ effect.T
        missing = np.isnan(lagged)
        if cross_lags:
            missing = (missing & ~fill["never_seen"]).any(axis=-1, keepdims=True)
        complete &= ~missing
    return index, complete


def future_paths(
    model: Parameters, timeline: Timeline, horizon: int, fill: dict[str, Array], n: int, seed: int
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of ``n`` paths over the last periods, with their indices.

    Both have axes (period, path, unit, outcome). A longer horizon extends the same paths.
    """
    padded, _ = timeline.padded(model.depth)
    recent = fill_missing(padded.values[-horizon - model.depth :], fill["values"])
    offset = model.offset(fill_missing(padded.covariates[-horizon:], fill["covariates"]))
    n_units, k = recent.shape[1:]
    size = max(1, _CELLS_AT_ONCE // (n_units * k))
    for batch, start in enumerate(range(0, n, size)):
        count = min(size, n - start)
        errors = model.errors(np.random.default_rng([seed, batch]), (horizon, count * n_units))
        paths, latent = np.tile(recent, (1, count, 1)), errors + np.tile(offset, (1, count, 1))
        model.run(paths, latent, np.ones(latent.shape, dtype=bool))
        shape = (horizon, count, n_units, k)
        yield paths[model.depth :].reshape(shape), (latent - errors).reshape(shape)


def bootstrap_draw(
    model: Parameters, training: Timeline, drawn: Array, spec: dict[str, Any], seed: list[int]
) -> Array:
    """Redraw the ``drawn`` cells from the model, refit, and return all estimates in one vector.

    Covariates, initial periods and gaps stay as observed.
    """
    padded, where = training.padded(model.depth)
    paths = padded.values.copy()
    mask = np.zeros(paths.shape, dtype=bool)
    mask[where] = drawn
    offset = model.offset(np.nan_to_num(padded.covariates[model.depth :]))
    shocks = offset + model.errors(np.random.default_rng(seed), offset.shape[:2])
    model.run(paths, shocks, mask[model.depth :])
    values = np.where(np.isnan(training.values), np.nan, paths[where])
    targets = np.where(drawn, paths[where], training.targets)
    design = build_design(training._replace(values=values, targets=targets), spec, merge=True)
    fit = estimate(design, spec, SERIAL)
    coef = np.where(fit.kept, design.to_natural(fit.coef), np.nan)
    corr = fit.pairwise if spec["method"] == "two_step" else fit.correlation
    return np.append(coef, np.where(fit.estimated, corr, np.nan)[np.tril_indices(len(corr), -1)])
