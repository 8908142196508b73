"""A model's own forecast distribution, with the methods that sktime expects of one."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sktime.base._proba._base import BaseDistribution

from .._numerics.normal import LOG_SQRT_2PI
from .._support.typing import Array

_SCORES = np.linspace(-6, 6, 401)
LEVELS = ndtr(_SCORES)  # The quantiles that stand for a distribution.


def moments_of(quantiles: Array) -> tuple[Array, Array]:
    """Return the mean and variance, given the quantiles at ``LEVELS`` on the last axis."""
    weights = np.exp(-0.5 * _SCORES**2)
    weights /= weights.sum()
    mean = quantiles @ weights
    return mean, (quantiles - mean[..., None]) ** 2 @ weights


class ForecastDistribution(BaseDistribution):
    """A distribution for each (row, column), whose quantile is linear in the normal score.

    ``scores`` and ``values`` have its rising knots on their last axis. Equal values make a point
    mass, and equal scores a gap.
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sktime_bin",
        "maintainers": "sktime_bin",
        "distr:measuretype": "mixed",
    }

    def __init__(
        self,
        scores: Array,
        values: Array,
        means: Array,
        variances: Array,
        index: Any = None,
        columns: Any = None,
    ) -> None:
        self.scores = scores
        self.values = values
        self.means = means
        self.variances = variances
        super().__init__(index=index, columns=columns)

    @classmethod
    def of_quantiles(cls, quantiles: Array, *rest: Any) -> "ForecastDistribution":
        return cls(np.broadcast_to(_SCORES, quantiles.shape), quantiles, *rest)

    @classmethod
    def of_chances(cls, chance: Array, index: Any, columns: Any) -> "ForecastDistribution":
        """Return Bernoulli distributions."""
        jump = -ndtri(chance)[..., None]
        scores = jump + np.array([-100.0, 0.0, 0.0, 100.0])
        values = 0 * jump + np.array([0.0, 0.0, 1.0, 1.0])
        return cls(scores, values, chance, chance * (1 - chance), index, columns)

    def mean(self) -> pd.DataFrame:
        return pd.DataFrame(self.means, self.index, self.columns)

    def var(self) -> pd.DataFrame:
        return pd.DataFrame(self.variances, self.index, self.columns)

    def ppf(self, p: pd.DataFrame) -> pd.DataFrame:
        own, p = self._at(p)
        found = _interpolated(own.scores, own.values, ndtri(p.to_numpy(dtype=float)), False)[0]
        return pd.DataFrame(found, p.index, p.columns)

    def cdf(self, x: pd.DataFrame) -> pd.DataFrame:
        own, x = self._at(x)
        return pd.DataFrame(own._below(x.to_numpy(dtype=float), True), x.index, x.columns)

    def pdf(self, x: pd.DataFrame) -> pd.DataFrame:
        """Return the density; at a point mass, its probability."""
        own, x = self._at(x)
        at = x.to_numpy(dtype=float)
        mass = own._below(at, True) - own._below(at, False)
        score, slope = _interpolated(own.values, own.scores, at, True)
        is_inside = (own.values[..., 0] <= at) & (at <= own.values[..., -1])
        density = is_inside * slope * np.exp(-0.5 * score**2 - LOG_SQRT_2PI)
        is_mass = (own.values == at[..., None]).sum(axis=-1) > 1
        return pd.DataFrame(np.where(is_mass, mass, density), x.index, x.columns)

    def log_pdf(self, x: pd.DataFrame) -> pd.DataFrame:
        with np.errstate(divide="ignore"):
            return pd.DataFrame(np.log(self.pdf(x)))

    def energy(self, x: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return E|X - x|, or E|X - X'|, summed over the columns."""
        levels = ndtr(self.scores)
        levels[..., 0], levels[..., -1] = 0.0, 1.0
        mass = np.diff(levels)
        middles = (self.values[..., 1:] + self.values[..., :-1]) / 2
        if x is None:
            by_cell = 2 * (mass * middles * (levels[..., 1:] + levels[..., :-1] - 1)).sum(axis=-1)
        else:
            by_cell = (mass * np.abs(middles - pd.DataFrame(x).to_numpy(float)[..., None])).sum(
                axis=-1
            )
        return pd.DataFrame({"energy": by_cell.sum(axis=1)}, self.index)

    def _at(self, x: pd.DataFrame) -> tuple["ForecastDistribution", pd.DataFrame]:
        """Return the distributions that have the labels of ``x``. A Series is the one column."""
        table = x.to_frame(self.columns[0]) if isinstance(x, pd.Series) else x
        return self.loc[table.index, table.columns], table

    def _below(self, x: Array, inclusive: bool) -> Array:
        found = ndtr(_interpolated(self.values, self.scores, x, inclusive)[0])
        passes = np.greater_equal if inclusive else np.greater
        ends = [passes(x, self.values[..., -1]), passes(x, self.values[..., 0])]
        return np.select(ends, [1.0, found], 0.0 * found)


def _interpolated(knots: Array, values: Array, at: Array, to_right: bool) -> tuple[Array, Array]:
    """Return each cell's piecewise linear function and its slope. At a jump, take one side."""
    passed = knots <= at[..., None] if to_right else knots < at[..., None]
    ends = np.clip(passed.sum(axis=-1, keepdims=True), 1, knots.shape[-1] - 1) + np.array([-1, 0])
    (left, right), (low, high) = (
        np.moveaxis(np.take_along_axis(own, ends, axis=-1), -1, 0) for own in (knots, values)
    )
    slope = (high - low) / np.where(right > left, right - left, np.inf)
    return low + slope * (np.clip(at, left, right) - left), slope
