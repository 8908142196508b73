"""A model's own forecast distribution, with the methods that sktime expects of one."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri
from sktime.base._proba._base import BaseDistribution

from .._numerics.normal import LOG_SQRT_2PI
from .._panel.join import is_default
from .._panel.labels import name_some
from .._support.typing import Array
from ._curve import LEVELS, SCORES, QuantileCurve
from ._smoothing import smooth_knots

_WEIGHTS = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()  # Of the knots, in a mean.


def moments_of(quantiles: Array) -> tuple[Array, Array]:
    """Return the mean and variance, given the quantiles at ``LEVELS`` on the last axis."""
    mean = quantiles @ _WEIGHTS
    return mean, (quantiles - mean[..., None]) ** 2 @ _WEIGHTS


class LabelledDistribution(BaseDistribution):
    """A distribution for each (row, column). A subclass computes on arrays of that shape.

    Its methods take a frame or a Series, whose labels choose the cells, or an array for all cells.
    The density at a point mass is its probability.
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sktime_bin",
        "maintainers": "sktime_bin",
        "distr:measuretype": "mixed",
    }

    def _quantile(self, levels: Array) -> Array:
        raise NotImplementedError

    def _level(self, values: Array) -> Array:
        raise NotImplementedError

    def _log_density(self, values: Array) -> Array:
        raise NotImplementedError

    def _mean_distance(self, values: Array | None) -> Array:
        """Return E|X - values|, or E|X - X'|."""
        raise NotImplementedError

    def ppf(self, p: Any) -> pd.DataFrame:
        return self._evaluated(type(self)._quantile, p)

    def cdf(self, x: Any) -> pd.DataFrame:
        return self._evaluated(type(self)._level, x)

    def log_pdf(self, x: Any) -> pd.DataFrame:
        return self._evaluated(type(self)._log_density, x)

    def pdf(self, x: Any) -> pd.DataFrame:
        return pd.DataFrame(np.exp(self.log_pdf(x)))

    def energy(self, x: Any = None) -> pd.DataFrame:
        """Return E|X - x|, or E|X - X'|, summed over the columns."""
        if x is None:
            by_cell = self._frame(self._mean_distance(None))
        else:
            by_cell = self._evaluated(type(self)._mean_distance, x)
        return by_cell.sum(axis=1, skipna=False).to_frame("energy")

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, self.columns)

    def _evaluated(self, method: Callable[[Self, Array], Array], x: Any) -> pd.DataFrame:
        if isinstance(x, pd.Series):
            x = x.to_frame(self.columns[0] if len(self.columns) == 1 else x.name)
        if not isinstance(x, pd.DataFrame):
            x = self._frame(self._broadcast(np.asarray(x, dtype=float)))
        x = x.set_axis(_meant(x.index, self.index)).set_axis(
            _meant(x.columns, self.columns), axis=1
        )
        has_all_cells = x.index.equals(self.index) and x.columns.equals(self.columns)
        cells = self if has_all_cells else self._loc(x.index, x.columns)
        values = x.to_numpy(dtype=float, na_value=np.nan)
        found = np.where(np.isnan(values), np.nan, method(cells, values))
        return pd.DataFrame(found, x.index, x.columns)

    def _broadcast(self, values: Array) -> Array:
        is_the_column = values.ndim == 1 and len(self.columns) == 1
        try:
            return np.broadcast_to(values[:, None] if is_the_column else values, self.shape)
        except ValueError:
            raise ValueError(
                f"The array has shape {values.shape}, but the distribution has {self.shape}. "
                "For some of its cells, pass a DataFrame with their labels."
            ) from None

    def _loc(self, rowidx: Any = None, colidx: Any = None) -> Self:
        """Select cells by label. sktime's method would give the last one for an unknown label."""
        for labels, known, axis in (rowidx, self.index, "rows"), (colidx, self.columns, "columns"):
            if labels is not None and len(unknown := np.flatnonzero(known.get_indexer(labels) < 0)):
                raise KeyError(
                    f"The distribution lacks the {axis} {name_some(pd.Index(labels)[unknown], 3)}; "
                    f"it has {name_some(known, 3)}. Use its labels, or pass an array of its shape."
                )
        return super()._loc(rowidx, colidx)


def _meant(given: pd.Index, labels: pd.Index) -> pd.Index:
    """An axis that pandas numbered for want of labels is matched by position, as an array's is."""
    is_unlabelled = is_default(given) and set(given).isdisjoint(labels)
    return labels if is_unlabelled and len(given) == len(labels) else given


class BernoulliDistribution(LabelledDistribution):
    """1 with the probability ``chance``, and else 0."""

    _tags: ClassVar[dict[str, Any]] = {"distr:measuretype": "discrete"}

    def __init__(self, chance: Array, index: Any = None, columns: Any = None) -> None:
        self.chance = chance
        super().__init__(index=index, columns=columns)

    def mean(self) -> pd.DataFrame:
        return self._frame(self.chance)

    def var(self) -> pd.DataFrame:
        return self._frame(self.chance * (1 - self.chance))

    def _quantile(self, levels: Array) -> Array:
        return np.asarray(np.heaviside(levels - (1 - self.chance), 0))

    def _level(self, values: Array) -> Array:
        return np.asarray((values >= 0) * (1 - self.chance * (values < 1)))

    def _log_density(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(
                np.log(self.chance * (values == 1) + (1 - self.chance) * (values == 0))
            )

    def _mean_distance(self, values: Array | None) -> Array:
        if values is None:
            return np.asarray(2 * self.chance * (1 - self.chance))
        return np.asarray(self.chance * np.abs(1 - values) + (1 - self.chance) * np.abs(values))


class ForecastDistribution(LabelledDistribution):
    """The ``QuantileCurve`` through ``knots`` of a normal score, censored at two limits."""

    def __init__(
        self,
        knots: Array,
        lower: Array,
        upper: Array,
        means: Array,
        variances: Array,
        index: Any = None,
        columns: Any = None,
    ) -> None:
        self.knots = knots
        self.lower = lower
        self.upper = upper
        self.means = means
        self.variances = variances
        super().__init__(index=index, columns=columns)

    @classmethod
    def of_quantiles(
        cls,
        quantiles: Array,
        n_draws: Array,
        limits: tuple[float, float],
        spread: float,
        means: pd.DataFrame,
        variances: pd.DataFrame,
    ) -> "ForecastDistribution":
        """Take (row, column, level) at ``LEVELS``. ``smooth_knots`` describes the rest."""
        flat = quantiles.reshape(-1, len(LEVELS))
        knots = smooth_knots(flat, n_draws.ravel(), limits, spread).reshape(quantiles.shape)
        least = quantiles[..., 0]
        is_certain = (least == quantiles[..., -1]) & ~np.isin(least, limits)
        lower, upper = (np.where(is_certain, least, limit) for limit in limits)
        moments = means.to_numpy(), variances.to_numpy()
        return cls(knots, lower, upper, *moments, means.index, means.columns)

    def mean(self) -> pd.DataFrame:
        return self._frame(self.means)

    def var(self) -> pd.DataFrame:
        return self._frame(self.variances)

    def _quantile(self, levels: Array) -> Array:
        values = QuantileCurve(self.knots).values(ndtri(levels))
        return np.asarray(np.clip(values, self.lower, self.upper))

    def _level(self, values: Array) -> Array:
        levels = ndtr(QuantileCurve(self.knots).scores(values)[0])
        levels = np.select([values >= self.upper, values < self.lower], [1.0, 0.0], levels)
        return np.where(np.isnan(self.knots[..., 0]), np.nan, levels)

    def _log_density(self, values: Array) -> Array:
        scores, log_slope = QuantileCurve(self.knots).scores(values)
        cases = [
            (np.isnan(scores), np.nan),
            ((values < self.lower) | (values > self.upper), -np.inf),
            (self.lower == self.upper, 0.0),
            (values == self.lower, log_ndtr(scores)),
            (values == self.upper, log_ndtr(-scores)),
        ]
        inside = -0.5 * scores**2 - LOG_SQRT_2PI - log_slope
        return np.select([case for case, _ in cases], [value for _, value in cases], inside)

    def _mean_distance(self, values: Array | None) -> Array:
        quantiles = np.clip(self.knots, self.lower[..., None], self.upper[..., None])
        if values is None:
            return np.asarray(quantiles @ (_WEIGHTS * (4 * LEVELS - 2)))
        return np.asarray(np.abs(quantiles - values[..., None]) @ _WEIGHTS)
