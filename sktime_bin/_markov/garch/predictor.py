"""A switching GARCH at given parameters: its predictive mixtures and simulated paths."""

import math

import numpy as np

from ..._numerics.jit import kernel
from ..._panel.timeline import fill_missing
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Components
from ..series import Fill, Series
from ..stepping import Dynamics, draw_regimes
from ..tracking import TrackingPredictor
from .beliefs import Beliefs, Mixtures, Model, track
from .periods import Periods
from .settings import Settings, first_variance

_BLOCK_CELLS = 2**16  # Periods times edges.


class GARCHPredictor(TrackingPredictor[Beliefs, Mixtures]):
    """Missing covariates, and lags from before the series began, take the values in ``fill``."""

    def __init__(
        self,
        settings: Settings,
        block: dict[str, Array],
        series: Series,
        periods: Periods,
        fill: Fill,
        dynamics: Dynamics,
    ) -> None:
        self.settings = settings
        self.periods = periods
        self.dynamics = dynamics
        self.block_length = _BLOCK_CELLS // (dynamics.n_edges + settings.reach)
        self.opening = periods.opening
        self.informs = periods.informs
        self.df = float(block["df"]) if settings.student else math.inf
        self.unit = unit = math.sqrt(block["omega"].max())
        base = np.atleast_1d(block["intercept"])
        if settings.n_covariates:
            base = base + fill_missing(series.covariates.T, fill.covariates) @ block["covariate"]
        self.model = Model(
            y=series.values[0] / unit,
            base=base / unit,
            lags=np.array(settings.lags, dtype=np.int64),
            ar=np.array(block["ar"]),
            omega=block["omega"] / unit**2,
            arch=np.array(block["arch"]),
            leverage=np.array(block["leverage"]),
            garch=np.array(block["garch"]),
            first=first_variance(settings, block) / unit**2,
            df=self.df,
            log_unit=math.log(unit),
            cold_mean=float(fill.mean[0] / unit),
            cold_variance=float((fill.spread[0] / unit) ** 2),
        )

    def _beliefs(self) -> Beliefs:
        return Beliefs.new(self.settings.n_regimes, self.settings.reach)

    def _track(self, start: int, n: int, now: Beliefs, n_kept: int) -> tuple[Mixtures, Array]:
        out = Mixtures.new(n_kept, self.settings.n_regimes)
        log_likelihood = np.empty(n)
        scratch = np.empty_like(now.variance), np.empty_like(now.lagged)
        track(self.model, self.periods, self.dynamics, start, now, scratch, out, log_likelihood)
        return out, log_likelihood

    def _components(self, start: int, mixtures: Mixtures) -> Components:
        m = self.settings.n_regimes
        mean = np.repeat(self.unit * mixtures.mean[:, None, None], m, axis=1)
        deviation = self.unit * np.sqrt(mixtures.variance[..., None])
        log_density = mixtures.log_density[:, ::m]
        return Components(
            start, mixtures.predicted, mixtures.filtered, log_density, mean, deviation
        )

    def simulate(self, first: int, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        n_periods, n_paths = shape
        reach = self.settings.reach
        check_cells(n_paths=n_paths, periods_with_lags=n_periods + reach)
        now, predicted = self._before(first)
        choosing, shocking, guessing = rng.spawn(3)
        previous, regimes = draw_regimes(self.dynamics, predicted, first, shape, choosing)
        values = np.empty((reach + n_periods, n_paths))
        if self.dynamics.reset[first]:
            h = np.tile(self.model.first, (n_paths, 1))
            doubt = math.sqrt(self.model.cold_variance) * guessing.standard_normal((reach, n_paths))
            values[:reach] = self.model.cold_mean + doubt
        else:
            h = now.variance[previous]
            values[:reach] = np.roll(_draw_lags(now, n_paths, guessing), -first, axis=0)
        values[reach:] = self._noise(shape, shocking)
        _simulate(self.model, first, regimes, h, values)
        values *= self.unit
        return values[reach:, :, None]


def _draw_lags(now: Beliefs, n_paths: int, rng: np.random.Generator) -> Array:
    """Return the lags of each path as (slot, path), drawing those that were missing."""
    lagged = np.repeat(now.lagged[:, None], n_paths, axis=1)
    slots = np.flatnonzero(now.doubtful)
    if len(slots):
        values, vectors = np.linalg.eigh(np.nan_to_num(now.covariance[np.ix_(slots, slots)]))
        root = vectors * np.sqrt(np.maximum(values, 0))
        lagged[slots] += root @ rng.standard_normal((len(slots), n_paths))
    return lagged


@kernel
def _simulate(model: Model, first: int, regimes: Array, h: Array, values: Array) -> None:
    """Turn the noise that follows the lags in ``values`` into paths. ``h`` is (path, regime)."""
    reach = len(values) - len(regimes)
    for t in range(len(regimes)):
        base = model.base[first + t if len(model.base) > 1 else 0]
        for path in range(len(h)):
            e = math.sqrt(h[path, regimes[t, path]]) * values[reach + t, path]
            fall = e * e if e < 0.0 else 0.0
            for k in range(h.shape[1]):
                news = model.arch[k] * e * e + model.leverage[k] * fall
                h[path, k] = model.omega[k] + news + model.garch[k] * h[path, k]
            mean = base
            for position in range(len(model.lags)):
                mean += model.ar[position] * values[reach + t - model.lags[position], path]
            values[reach + t, path] = mean + e
