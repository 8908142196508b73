"""What a forecast is asked for: its steps, its sums and its columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._panel.layout import Layout
from .._support.limits import check_cells
from .._support.options import check_flag, check_integer, check_levels
from .._support.typing import Array
from .totals import Totals

Columns = dict[Any, Array]  # By a quantile's level or by name, each as (origin, step, series).

POINT = "forecast"
LINK_PROBABILITY = "link_probability"
LOWER, UPPER = "lower", "upper"

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_LARGEST_SCORE = 8.0  # A level that is further out rounds to 1.


def shortfall_name(level: float) -> str:
    return f"shortfall_{level}"


class ForecastRequest(NamedTuple):
    """Step 0 is the first period after an origin."""

    steps: Array  # Rising.
    point: bool = True
    quantiles: tuple[float, ...] = ()
    shortfall: tuple[float, ...] = ()
    link_probability: bool = False
    totals: Totals | None = None
    cumulative: bool = False
    n_paths: int | None = None  # None leaves it to the model.
    confidence: float | None = None  # The level of an interval for the point forecast.

    @classmethod
    def checked(
        cls,
        steps: Array,
        quantiles: Any,
        total: Any,
        weights: Any,
        cumulative: Any,
        n_paths: Any,
        layout: Layout,
    ) -> "ForecastRequest":
        """Read the options that ``forecast`` and ``backtest`` share."""
        return cls(
            steps,
            quantiles=check_levels("quantiles", quantiles),
            totals=Totals.checked(total, weights, layout),
            cumulative=check_flag("cumulative", cumulative),
            n_paths=None if n_paths is None else check_integer("n_paths", n_paths, 1),
        )

    @property
    def horizon(self) -> int:
        return int(self.steps[-1]) + 1

    @property
    def names(self) -> list[Any]:
        """The columns, in the order of a table."""
        return [
            *[POINT] * self.point,
            *[LOWER, UPPER] * (self.confidence is not None),
            *self.quantiles,
            *map(shortfall_name, self.shortfall),
            *[LINK_PROBABILITY] * self.link_probability,
        ]

    @property
    def has_levels(self) -> bool:
        return bool(self.quantiles or self.shortfall)

    @property
    def has_sums(self) -> bool:
        return self.totals is not None or (self.cumulative and self.horizon > 1)

    def path_count(self, default: int) -> int:
        return default if self.n_paths is None else check_integer("n_paths", self.n_paths, 1)

    def width(self, n_series: int) -> int:
        """Return how many series the result has, for a model of ``n_series``."""
        return n_series if self.totals is None else self.totals.n_totals

    def points(self) -> "ForecastRequest":
        """Return the request for the point forecasts alone."""
        return self._replace(
            point=True, quantiles=(), shortfall=(), link_probability=False, confidence=None
        )

    def unsigned(self) -> "ForecastRequest":
        return self if self.totals is None else self._replace(totals=self.totals.unsigned())

    def empty_columns(self, n_origins: int, n_series: int) -> Columns:
        width = self.width(n_series)
        check_cells(horizon=n_origins * len(self.steps), series=width, columns=len(self.names))
        return {name: np.empty((n_origins, len(self.steps), width)) for name in self.names}

    def summed(self, means: Array, closed: Array | None) -> Array:
        """Return the means of the sums, given (origin, every step, series) of the series'."""
        if closed is not None and self.has_sums:
            means = np.where(closed, 0.0, means)
        if self.totals is not None:
            means = self.totals.of(means)
        return np.asarray((means.cumsum(axis=1) if self.cumulative else means)[:, self.steps])

    def exact_columns(self, quantiles: Callable[[Array], Array]) -> Columns:
        """Return the quantiles and shortfalls, given a function from levels to (level, ...)."""
        columns: Columns = {}
        if self.quantiles:
            columns |= zip(self.quantiles, quantiles(np.array(self.quantiles)), strict=True)
        for level in self.shortfall:
            levels, weights = _tail_quadrature(level)
            columns[shortfall_name(level)] = np.tensordot(weights, quantiles(levels), 1)
        return columns


def _tail_quadrature(level: float) -> tuple[Array, Array]:
    """Return levels and weights that average a quantile function over the nearer tail.

    The rule is Gauss and Legendre's in the normal score, where even a heavy tail is smooth.
    """
    nearest = min(abs(float(ndtri(level))), _LARGEST_SCORE)
    scores = nearest + (_LARGEST_SCORE - nearest) * (_NODES + 1) / 2
    weights = _NODE_WEIGHTS * np.exp(-0.5 * scores**2)
    return ndtr(-scores if level <= 0.5 else scores), weights / weights.sum()
