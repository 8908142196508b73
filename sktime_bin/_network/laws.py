"""The error laws of all edges, and draws from them that keep their dependence."""

from collections.abc import Iterator

import numpy as np

from .._panel.timeline import observed_mean
from .._support.limits import MOST
from .._support.typing import Array
from .edges import Network
from .errors import EmpiricalErrors, Errors, GaussianErrors
from .settings import Settings

# Blocks of draws double in size, so that a short simulation wastes few.
_FIRST_DRAWS = 2**13
_DRAWS_AT_ONCE = 2**18
# A pooled edge with fewer residuals than this, and than half the best-observed one, borrows them.
_FEWEST_RESIDUALS = 12
_SHORTEST_HALF_LIFE = 30.0  # Of the residuals' weights: any shorter leaves too few for the tails.
_MOST_HALVINGS = 30
_MOST_CELLS_FOR_POWER = 500_000
_BISECTIONS = 7
_KNEE = 0.25  # Errors stop shrinking with the index below this share of the edge's mean weight.


class Laws:
    """Built from the training index and targets, (edge, row), measured from the lower limit.

    LAD fixes only one quantile of the errors. A pooled fit has the rows to learn more: there an
    error is a draw from the edge's law times  (1 + max(0, index) / knee) ** power, and the
    law forgets old residuals as the usual level forgets old weights.
    """

    def __init__(self, settings: Settings, scale: Array, index: Array, y: Array) -> None:
        self.scale = scale
        self.residual = y - index
        self.side = censored_side(y, settings.width) * ~np.isnan(self.residual)
        self.gaussian = (scale > 0) & (settings.method == "mle" or not y.size)
        self._anchor = settings.quantile if settings.method == "lad" else None
        self._typical = float(y[y > 0].mean()) if (y > 0).any() else 1.0
        self._built: dict[int, Errors] = {}
        self.power = 0.0
        self.knee = np.ones(len(scale))
        self.row_weights: Array | None = None
        if settings.pooled and settings.method == "lad" and y.size:
            half_life = max(max(settings.half_lives, default=np.inf), _SHORTEST_HALF_LIFE)
            halvings = np.arange(y.shape[1])[::-1] / half_life
            self.row_weights = 0.5 ** np.minimum(halvings, _MOST_HALVINGS)
            self._pool(index, y)

    def _pool(self, index: Array, y: Array) -> None:
        """Learn from all edges how errors grow with the index, and lend residuals to short ones."""
        level = observed_mean(y, 1)
        lenders = nearest_lenders((~np.isnan(self.residual)).sum(axis=1), level)
        self.knee = _KNEE * np.where(level > 0, level, self._typical)[lenders]
        height = np.log1p(np.maximum(index, 0.0) / self.knee[:, None])
        size = np.abs(self.residual)
        size = np.where(size > 1e-9 * index, size, 0.0)
        self.power = _stretch_power(height, size, (index > 0) & ~np.isnan(y))
        self.residual *= np.exp(-self.power * height)
        for edge in np.flatnonzero(lenders != np.arange(len(y))):
            # Turning them round keeps the two edges' errors from being equal.
            self.residual[edge] = np.roll(self.residual[lenders[edge]], edge + 1)
            self.side[edge] = np.roll(self.side[lenders[edge]], edge + 1)

    def stretch(self, index: Array, edges: Array | int | slice) -> Array | float:
        """Return what multiplies the errors of ``edges`` at an (edge, ...) index."""
        return stretch(index, self.knee[edges, None], self.power)

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, edge: int) -> Errors:
        if self.gaussian[edge]:
            return GaussianErrors(self.scale[edge])
        if edge not in self._built:
            self._built[edge] = EmpiricalErrors(
                self.residual[edge], self.side[edge], self._anchor, self._typical, self.row_weights
            )
        return self._built[edge]

    def groups(self) -> Iterator[tuple[Array | int, Errors]]:
        """Yield edges with their law: all the Gaussian ones at once, then each other one."""
        if self.gaussian.any():
            yield self.gaussian, GaussianErrors(self.scale[self.gaussian, None])
        for edge in np.flatnonzero(~self.gaussian).tolist():
            yield edge, self[edge]

    def quantiles(self, levels: Array) -> Array:
        """Return the errors' quantiles, as (edge, level)."""
        result = np.empty((len(self), len(levels)))
        for edges, law in self.groups():
            result[edges] = law.quantiles(levels)
        return result

    def draws(
        self, network: Network, n_paths: int, seed: int, *, mirrored: bool = False
    ) -> Iterator[Array]:
        """Yield one period's errors after another, as (path, cell).

        Empirical errors are whole training periods, drawn with replacement. Gaussian ones are
        random combinations of training periods, so they have the residuals' correlation without
        its matrix; if ``mirrored``, half the paths have the opposite errors of the others.
        """
        completing, choosing, mixing = np.random.default_rng(seed).spawn(3)
        pool = self._completed(completing)
        factor = self._factor(pool)
        mixer = None if factor is None else network.spread(factor, axis=1)
        pool = network.spread(np.where(self.gaussian, 0.0, pool), axis=1)
        n_draws = _FIRST_DRAWS
        for _ in range(MOST["n_periods"]):  # Each round yields at least one period.
            n_periods = max(1, n_draws // (n_paths * network.n_cells))
            count = n_periods * n_paths
            n_draws = min(2 * n_draws, _DRAWS_AT_ONCE)
            errors = None
            if self.gaussian.any():
                rank = int(self.gaussian.sum()) if mixer is None else len(mixer)
                normal = mixing.standard_normal((n_periods, n_paths, rank))
                if mirrored:
                    normal[:, n_paths - n_paths // 2 :] = -normal[:, : n_paths // 2]
                errors = self._mixed(network, normal.reshape(count, rank), mixer)
            if not self.gaussian.all():
                chosen = pool[self._rows_at(choosing.random(count), len(pool))]
                errors = chosen if errors is None else np.add(errors, chosen, out=errors)
            assert errors is not None
            yield from errors.reshape(n_periods, n_paths, -1)

    def _rows_at(self, uniform: Array, n_rows: int) -> Array:
        if self.row_weights is None:
            return (uniform * n_rows).astype(int)
        passed = np.cumsum(self.row_weights)
        return np.searchsorted(passed, uniform * passed[-1])

    def _completed(self, rng: np.random.Generator) -> Array:
        """Return the training errors as (row, edge); censored ones are drawn edge by edge."""
        if not self.residual.size:
            return np.zeros((1, len(self)))
        uniform = 1 - rng.random(self.residual.shape)
        pool = np.empty(uniform.shape)
        for edges, law in self.groups():
            pool[edges] = law.completed(self.residual[edges], self.side[edges], uniform[edges])
        return pool.T

    def _factor(self, pool: Array) -> Array | None:
        """Return F, with F'F the Gaussian errors' covariance; None if they are independent."""
        n_gaussian = self.gaussian.sum()
        if not n_gaussian or len(pool) < 2:
            return None
        scale = self.scale[self.gaussian]
        own = (pool[:, self.gaussian] - pool[:, self.gaussian].mean(axis=0)) / scale
        own = np.linalg.qr(own, mode="r") if n_gaussian < len(pool) else own
        factor = np.zeros((len(own), len(self)))
        size = np.maximum(np.linalg.norm(own, axis=0), 1e-300)
        factor[:, self.gaussian] = own / size * scale
        return factor

    def _mixed(self, network: Network, normal: Array, mixer: Array | None) -> Array:
        if mixer is not None:
            return np.asarray(normal @ mixer)
        errors = np.zeros((len(normal), len(self)))
        errors[:, self.gaussian] = normal * self.scale[self.gaussian]
        return network.spread(errors, axis=1)


def censored_side(y: Array, width: float) -> Array:
    """Return -1 for a weight at the lower limit, 1 at the upper one, and otherwise 0."""
    return np.asarray((y == width).astype(np.int8) - (y == 0))


def stretch(index: Array, knee: Array, power: float) -> Array | float:
    return np.asarray((1 + np.maximum(index, 0.0) / knee) ** power) if power else 1.0


def _stretch_power(height: Array, size: Array, used: Array) -> float:
    """Fit  E size = c_edge · exp(power · height)  by gamma quasi-likelihood, within [0, 1]."""
    edges = np.flatnonzero((used & (size > 0)).any(axis=1))
    edges = edges[:: 1 + len(edges) * used.shape[1] // _MOST_CELLS_FOR_POWER]
    used = used[edges]
    count = used.sum(axis=1)
    size = np.where(used, size[edges], 0.0)
    height = np.where(used, height[edges], 0.0)
    height -= used * (height.sum(axis=1) / count)[:, None]
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        power = (low + high) / 2
        scaled = size * np.exp(-power * height)
        # Subtracting the power is a weak prior at 0, which keeps a few rows from deciding.
        rising = count @ ((scaled * height).sum(axis=1) / scaled.sum(axis=1)) > power
        low, high = (power, high) if rising else (low, power)
    return low


def nearest_lenders(n_residuals: Array, level: Array) -> Array:
    """Return each edge's own number or, if it has few residuals, that of one of like level."""
    enough = n_residuals >= min(_FEWEST_RESIDUALS, n_residuals.max() / 2)
    lenders = np.flatnonzero(enough)
    lenders = lenders[np.argsort(level[lenders], kind="stable")]
    wanted = np.where(np.isnan(level), np.median(level[lenders]), level)
    midpoints = (level[lenders[1:]] + level[lenders[:-1]]) / 2
    return np.where(enough, np.arange(len(level)), lenders[np.searchsorted(midpoints, wanted)])
