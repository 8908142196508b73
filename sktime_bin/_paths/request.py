"""What a forecast is asked for: its steps, its sums and its columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._panel.layout import Layout
from .._support.limits import check_cells
from .._support.options import check_flag, check_integer, check_levels
from .._support.typing import Array
from .totals import Totals

Columns = dict[Any, Array]  # By a quantile's level or by name, each as (origin, step, series).

POINT = "forecast"
LINK_PROBABILITY = "link_probability"
LOWER, UPPER = "lower", "upper"


def shortfall_name(level: float) -> str:
    return f"shortfall_{level}"


def shortfall_beyond(
    quantile: Array, level: float, mean_excess: Callable[[Array, float], Array]
) -> Array:
    """Return the mean of the nearer tail:  q + side · E max(side · (X - q), 0) / its probability.

    ``mean_excess(q, side)`` is that expectation, with a side of -1 for the lower tail and 1 for the
    upper. The formula holds also where the quantile ``q`` has a mass of its own, and an error in
    ``q`` changes it only to second order (Rockafellar and Uryasev).
    """
    side, share = (-1.0, level) if level <= 0.5 else (1.0, 1 - level)
    return np.asarray(quantile + side * mean_excess(quantile, side) / share)


class ForecastRequest(NamedTuple):
    """The steps, columns and sums that are wanted. Step 0 is the first period after an origin."""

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
        names: list[Any] = [POINT] if self.point else []
        if self.confidence is not None:
            names += [LOWER, UPPER]
        names += [*self.quantiles, *map(shortfall_name, self.shortfall)]
        if self.link_probability:
            names.append(LINK_PROBABILITY)
        return names

    @property
    def has_levels(self) -> bool:
        """Whether any quantile or shortfall is asked for."""
        return bool(self.quantiles or self.shortfall)

    @property
    def has_sums(self) -> bool:
        """Whether values are added up, over series or over periods."""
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
        """Return the request with absolute weights, so that no terms of a total cancel."""
        return self if self.totals is None else self._replace(totals=self.totals.unsigned())

    def empty_columns(self, n_origins: int, n_series: int) -> Columns:
        width = self.width(n_series)
        check_cells(horizon=n_origins * len(self.steps), series=width, columns=len(self.names))
        return {name: np.empty((n_origins, len(self.steps), width)) for name in self.names}

    def summed(self, means: Array, closed: Array | None) -> Array:
        """Turn the series' means, (origin, every step, series), into those that are asked for."""
        if closed is not None and self.has_sums:
            means = np.where(closed, 0.0, means)
        if self.totals is not None:
            means = self.totals.of(means)
        return np.asarray((means.cumsum(axis=1) if self.cumulative else means)[:, self.steps])

    def exact_columns(
        self, quantiles: Callable[[Array], Array], shortfall: Callable[[float], Array]
    ) -> Columns:
        """Return the columns from a model's formulas. ``quantiles`` returns (level, ...)."""
        columns: Columns = {}
        if self.quantiles:
            columns |= zip(self.quantiles, quantiles(np.array(self.quantiles)), strict=True)
        return columns | {shortfall_name(level): shortfall(level) for level in self.shortfall}
