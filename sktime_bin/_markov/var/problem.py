"""One standardised unit, as the search and the inference see a vector autoregression."""

import numpy as np

from ..._support.typing import Array
from ..chain import ALIASED
from ..emission import ExactScore, Problem, Starts
from ..likelihood import build_kernels
from ..plan import round_up
from ..series import Fill, Series
from ..stepping import Dynamics
from . import densities, periods, starts, transforms
from .predictor import VARPredictor
from .regression import SCALE_FLOOR, Regression, by_regressor
from .settings import Settings
from .stability import radius_within
from .structure import Data, Structure
from .univariate import autoregressive_starts

climb, evaluate = build_kernels(
    "var", transforms.expand, densities.emit, densities.pull, transforms.contract
)

_ON_FLOOR = 1.1
# A regime is spurious if it has few periods for each of an equation's own parameters, and in some
# direction a scale that is a small share of another regime's.
_FEW_PERIODS, _SMALL_SCALE = 3, 0.15
# Or if it has so few, and its growth times its chance of lasting passes the data's by this factor.
_RUNAWAY = 1.1
# Levels give the order unless the slopes set the regimes this many times further apart.
_SLOPES_DOMINATE = 4.0
# The information that a period gives on a free scale, and on an entry below it.
_SCALE_INFORMATION, _FACTOR_INFORMATION = 1.5, 1.0
_LEAST_EIGENVALUE = 1e-12  # Of the regressors' correlations.


class VARProblem(Problem):
    climb = staticmethod(climb)
    evaluate = staticmethod(evaluate)
    has_exact_score = True

    def __init__(
        self,
        settings: Settings,
        structure: Structure,
        series: Series,
        usable: Array,
        fit: Regression,
    ) -> None:
        m = structure.n_regimes
        k = structure.n_outcomes
        self.settings = settings
        self.structure = structure
        self.series = series
        self.usable = usable
        self.fit = fit
        self.kept = fit.kept[structure.lagged.stop :]
        self.whitener = np.linalg.cholesky(fit.covariance)
        self.columns = structure.columns(fit.kept)
        slots = self.columns[:, None] * k + np.arange(k)[:, None]
        self.slots = np.where(fit.kept, slots, -1)
        self.n_coefficients = int(self.slots.max()) + 1
        self.n_free = self.n_coefficients + structure.n_covariances * k * (k + 1) // 2
        self.n_scratch_rows = densities.n_scratch_rows(m, k)
        self.log_unit = np.log(fit.spread[:k]) @ series.target
        self.y = self._by_period(fit.y)
        self.x = self._by_period(fit.x)
        self.absent = self._by_period(~fit.seen)
        self._starts = Starts(np.empty((0, structure.vector.size)), np.empty((0, m, m)))
        if structure.depth:
            self._allow_for_gaps(series)

    def _by_period(self, rows: Array) -> Array:
        """Spread the usable periods over all that the kernels read."""
        result = np.zeros((len(rows), round_up(len(self.usable))), dtype=rows.dtype)
        result[:, np.flatnonzero(self.usable)] = rows
        return result

    def _allow_for_gaps(self, series: Series) -> None:
        """The kernels skip a period that lacks a lag, or take a rough forecast for that lag."""
        structure = self.structure
        k = structure.n_outcomes
        conditioned = periods.opening(structure, series) & (not self.settings.informed_opening)
        skipped = (periods.informing(series, conditioned) & ~self.usable).any()
        filled = (self.usable & ~periods.complete_periods(structure, series)).any()
        self.is_shortcut = bool(filled or (structure.n_regimes > 1 and skipped))
        if self.is_shortcut:
            raw = np.concatenate([series.values, series.covariates])
            standard = (raw - self.fit.centre[:, None]) / self.fit.spread[:, None]
            self.standard = series._replace(values=standard[:k], covariates=standard[k:])
            self.fill = Fill.of(self.standard)

    def _predictor(self, own: Array, dynamics: Dynamics) -> VARPredictor:
        informed = self.settings.informed_opening
        return VARPredictor(self.structure, own, self.standard, self.fill, dynamics, informed)

    def exact(self, own: Array, dynamics: Dynamics) -> Array:
        return self._predictor(own, dynamics).log_likelihood()

    def exact_score(self, own: Array, dynamics: Dynamics) -> ExactScore:
        return self._predictor(own, dynamics).score(self.usable)

    def kernel_data(self) -> Data:
        structure = self.structure
        m = structure.n_regimes
        k = structure.n_outcomes
        return Data(
            y=self.y,
            x=self.x,
            seen=~self.absent.T,
            partial=np.asarray(self.absent.any(axis=0)),
            switches=structure.switches,
            places=structure.places,
            slots=self.slots,
            first_covariance=structure.vector.spans["covariance"].start,
            first_factor=self.n_coefficients,
            factor_stride=k * (k + 1) // 2 * structure.switching_variance,
            whitener=self.whitener,
            floor=self.fit.floor,
            root=np.zeros((m, k, k)),
            precision=np.zeros((m, k, k)),
            log_constant=np.zeros(m),
            work=np.zeros((k, k)),
        )

    def starts(self, count: int) -> Starts:
        if self.structure.n_outcomes == 1 and self.structure.n_regimes > 1:
            own, transition = autoregressive_starts(self.settings, self.series, self.usable, count)
            return Starts(self.to_standard_units(own), transition)
        if numbers := range(len(self._starts.own), count):
            more = starts.starting_values(self.structure, self.fit, self.settings.seed, numbers)
            self._starts = Starts(*map(np.concatenate, zip(self._starts, more, strict=True)))
        return Starts(self._starts.own[:count], self._starts.transition[:count])

    def to_free(self, own: Array) -> Array:
        structure = self.structure
        free = np.empty((len(own), self.n_free))
        moving = self.slots >= 0
        free[:, self.slots[moving]] = own[:, structure.places[moving]]
        covariance = structure.covariances(own)[:, : structure.n_covariances]
        factors = transforms.free_factors(covariance, self.whitener, self.fit.floor)
        free[:, self.n_coefficients :] = factors.reshape(len(own), -1)
        return free

    def _products(self) -> Array:
        """Return the products of the distinct regressors, if the regimes shared the periods."""
        m = self.structure.n_regimes
        products = self.fit.x @ self.fit.x.T / m
        return starts.tied_products(self.columns, np.broadcast_to(products, (m, *products.shape)))

    def information(self) -> Array:
        """Guess as if the regimes were observed, so that collinearity does not slow the search."""
        structure = self.structure
        k = structure.n_outcomes
        size = self.n_coefficients
        result = np.zeros((self.n_free, self.n_free))
        result[:size, :size] = np.kron(self._products(), np.linalg.inv(self.fit.covariance))
        each = np.where(np.eye(k), _SCALE_INFORMATION, _FACTOR_INFORMATION)[np.tri(k, dtype=bool)]
        each *= self.fit.y.shape[1] / structure.n_covariances
        result[size:, size:] = np.diag(np.tile(each, structure.n_covariances))
        return result + np.eye(self.n_free)

    def to_data_units(self, own: Array) -> Array:
        structure = self.structure
        k = structure.n_outcomes
        spread = self.fit.spread
        coef = own[..., structure.places] * (spread[:k, None] / by_regressor(structure, spread, 1))
        coef[..., 0] += self.fit.centre[:k] - coef @ by_regressor(structure, self.fit.centre, 0)
        return structure.joined(coef, structure.covariances(own) * np.outer(spread[:k], spread[:k]))

    def to_standard_units(self, own: Array) -> Array:
        structure = self.structure
        k = structure.n_outcomes
        spread = self.fit.spread
        coef = own[..., structure.places]
        coef[..., 0] -= self.fit.centre[:k] - coef @ by_regressor(structure, self.fit.centre, 0)
        coef /= spread[:k, None] / by_regressor(structure, spread, 1)
        return structure.joined(coef, structure.covariances(own) / np.outer(spread[:k], spread[:k]))

    def _factors(self, own: Array) -> Array:
        return transforms.factors(self.structure.covariances(own), self.whitener, self.fit.floor)

    def _narrowest(self, factor: Array) -> Array:
        """Return each regime's scale in its narrowest direction, over a typical period's."""
        relative = np.nan_to_num(factor / self.fit.typical[:, None])
        return np.asarray(np.linalg.svd(relative, compute_uv=False)[..., -1])

    def collapsed(self, own: Array, periods: Array) -> Array:
        structure = self.structure
        k = structure.n_outcomes
        factor = self._factors(own)
        on_floor = (self._narrowest(factor) < _ON_FLOOR * SCALE_FLOOR).any(axis=1)
        flagged = np.asarray(on_floor | self.fit.singular)
        if structure.switching_variance:
            # The other outcomes and their lags can be spent on fitting one direction exactly.
            n_spent = (k - 1) * len(structure.lags) * (not structure.switching_ar)
            few = periods < _FEW_PERIODS * (k + n_spent + structure.switches.sum())
            start, regime = np.nonzero(few & ~flagged[:, None])
            relative = np.linalg.solve(factor[start, regime, None], factor[start])
            widest = np.linalg.svd(relative, compute_uv=False).max(axis=(1, 2))
            flagged[start[widest * _SMALL_SCALE > 1]] = True
        return flagged

    def relative_scales(self, own: Array) -> Array | None:
        return None if self.structure.n_covariances == 1 else self._narrowest(self._factors(own))

    def runs_away(self, own: Array, periods: Array, stay: Array) -> Array:
        structure = self.structure
        flagged = np.zeros(periods.shape, dtype=bool)
        few = periods < _FEW_PERIODS * (structure.switches.sum() + structure.switching_variance)
        if structure.switching_ar and few.any():
            plain = structure.joined(self.fit.coef[None], self.fit.covariance)
            usual = radius_within(structure, structure.vector.split(plain)["ar"][0])
            growth = radius_within(structure, structure.vector.split(own)["ar"][few])
            flagged[few] = stay[few] * growth > _RUNAWAY * max(1.0, float(usual))
        return np.asarray(flagged.any(axis=1))

    def traits(self, own: Array) -> Array:
        structure = self.structure
        covariance = structure.covariances(own)
        scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
        unit = scale.min(axis=-3, keepdims=True)
        coef = own[..., structure.places] / unit
        coef[..., structure.lagged] *= np.tile(unit.mT, len(structure.lags))
        below = np.tri(structure.n_outcomes, k=-1, dtype=bool)
        correlation = (covariance / scale / scale.mT)[..., below]
        parts = [coef.reshape(*coef.shape[:-2], -1), np.log(scale[..., 0]), correlation]
        return np.concatenate(parts, axis=-1)

    def sort_keys(self, own: Array) -> Array:
        """Order by whichever level, scale or slope of one outcome sets the regimes furthest apart.

        Each is measured by its term in Bhattacharyya's distance, summed over pairs of regimes.
        """
        structure = self.structure
        k = structure.n_outcomes
        coef = own[structure.places]
        shift = by_regressor(structure, self.fit.centre / self.fit.spread, 0)
        level = coef[..., 0] - coef @ shift
        variance = np.diagonal(structure.covariances(own), axis1=1, axis2=2)
        both = variance + variance[:, None]

        def distance(squares: Array) -> Array:
            return np.asarray((squares / (4 * both)).sum(axis=(0, 1)))

        apart = coef - coef[:, None]
        levels = np.maximum(distance((level - level[:, None]) ** 2), distance(apart[..., 0] ** 2))
        scales = np.log(both / (2 * np.sqrt(variance * variance[:, None]))).sum(axis=(0, 1)) / 2
        candidates = [(levels if structure.switching_level else -np.ones(k), level)]
        candidates.append((scales, variance))
        x = self.fit.x - self.fit.x.mean(axis=1, keepdims=True)
        products = x @ x.T / x.shape[1]
        groups = [np.arange(1 + i, structure.lagged.stop, k) for i in range(k)]
        groups += [np.array([j]) for j in range(structure.lagged.stop, len(x))]
        for group in groups:
            if structure.switches[group].any():
                squares = apart[..., group] @ products[np.ix_(group, group)] * apart[..., group]
                slopes = distance(squares.sum(axis=-1)) / _SLOPES_DOMINATE
                candidates.append((slopes, coef[..., group].sum(axis=-1)))
        distances, keys = zip(*candidates, strict=True)
        return np.hstack(keys)[:, np.concatenate(distances).argmax()]

    def directions(self, own: Array) -> tuple[list[Array], Array]:
        """Each direction moves the errors by about their own size, whatever is collinear."""
        structure = self.structure
        k = structure.n_outcomes
        notes = np.full(structure.vector.size, "", dtype=object)
        notes[structure.places[..., ~self.fit.kept]] = ALIASED
        roots = self.whitener @ self._factors(own)
        narrowest = roots[np.linalg.slogdet(roots)[1].argmin()]
        products = self._products() / self.fit.y.shape[1]
        size = np.sqrt(products.diagonal())
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        by_column = vectors / size[:, None] / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        free = np.kron(by_column, narrowest).T
        coef = np.where(self.slots >= 0, free[:, self.slots], 0.0)
        directions = list(structure.joined(coef, np.zeros(())))
        sharing = np.arange(structure.n_regimes).reshape(structure.n_covariances, -1)
        for regimes in sharing:
            root = roots[regimes[0]]
            for i, j in zip(*np.tril_indices(k), strict=True):
                direction = np.zeros(structure.vector.size)
                change = np.outer(root[:, i], root[:, j])
                structure.covariances(direction)[regimes] = change + change.T
                directions.append(direction)
        return directions, notes
