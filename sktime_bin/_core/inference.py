"""From each observation's influence to a covariance, and from there to a table.

To first order an estimate's error is a sum of one influence an observation. A model supplies
those, or an inverse Hessian, and the rows of its table. ``summary``, ``cov_params`` and
``bootstrap`` of every model end here.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._panel.layout import Layout
from .._support.limits import check_cells
from .._support.options import check_choice, check_number
from .._support.typing import Array


def check_level(level: float) -> float:
    return check_number("level", level, 0, 1)


def check_covariance(covariance: Any, choices: Sequence[str]) -> str:
    """Return one of ``choices``. ``"cluster_time"`` is another name for ``"cluster_period"``."""
    if "cluster_period" in choices:
        choices = [*choices, "cluster_time"]
    return check_choice("covariance", covariance, choices).replace("_time", "_period")


class Clusters(NamedTuple):
    """Groups of observations that may depend on each other. By default each stands alone."""

    n_clusters: float = np.inf
    membership: Any = None  # (cluster, observation), sparse. None if influences come as totals.

    @classmethod
    def of(cls, labels: Array) -> "Clusters":
        distinct, codes = np.unique(labels, return_inverse=True)
        entries = np.ones(len(codes)), (codes, np.arange(len(codes)))
        return cls(len(distinct), sparse.csr_array(entries))

    @property
    def df(self) -> float:
        """The degrees of freedom of Student's t; NaN for fewer than two clusters."""
        return self.n_clusters - 1 if self.n_clusters >= 2 else np.nan

    @property
    def correction(self) -> float:
        """The small-sample factor ``G / (G - 1)``."""
        return 1 + 1 / self.df

    def covariance(self, influence: Array) -> Array:
        """Return the covariance of the estimates, from ``(observation, parameter)``."""
        totals = self._totals(influence)
        return np.asarray(totals.T @ totals * self.correction)

    def variance(self, influence: Array) -> Array:
        """Return the diagonal of :meth:`covariance` without forming the rest."""
        totals = self._totals(influence)
        return np.asarray(np.einsum("ij,ij->j", totals, totals) * self.correction)

    def _totals(self, influence: Array) -> Array:
        return influence if self.membership is None else self.membership @ influence


class ParameterTable(NamedTuple):
    """The rows of a model's tables. Every array has one entry a row."""

    labels: pd.Index
    estimate: Array
    notes: Array  # Why a row has no standard error, or why it cannot be trusted; else "".
    low: Array | float = -np.inf  # The parameter's range. A finite ``high`` needs a finite ``low``.
    high: Array | float = np.inf
    closed: Array | bool = False  # Whether a limit is an ordinary value, as 0 is for an ARCH term.

    def summary(self, std_error: Array, level: float, df: float = np.inf) -> pd.DataFrame:
        """Tabulate Wald tests and intervals: normal, or Student's with ``df``."""
        tail = 0.5 + level / 2
        margin = std_error * (special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))
        lower, upper = self._moved(np.array([-margin, margin]))
        return self._frame(std_error, lower, upper, df)

    def bootstrap(self, draws: Array, usable: Array, level: float) -> pd.DataFrame:
        """Tabulate percentile intervals for the ``usable`` rows.

        ``draws`` is ``(refit, row)``, or ``(refit, draw, row)`` if a refit gives several. A refit
        that gave a row only NaN has failed: it is left out, and counted in the note.
        """
        n_refits, n_rows = len(draws), draws.shape[-1]
        n_failed = np.isnan(draws).reshape(n_refits, -1, n_rows).all(axis=1).sum(axis=0)
        notes = self.notes.astype(object)
        for row in np.flatnonzero(usable & (n_failed > 0)):
            failure = f"{n_failed[row]} of {n_refits} refits failed and are left out"
            notes[row] = f"{notes[row]}; {failure}" if notes[row] else failure
        enough = usable & (n_refits - n_failed >= 2)
        draws = np.where(enough, draws.reshape(-1, n_rows), 0.0)
        quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
        spread = np.nanstd(draws, axis=0, ddof=1)
        lower, upper = quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        spread, lower, upper = np.where(enough, [spread, lower, upper], np.nan)
        return self._replace(notes=notes)._frame(spread, lower, upper, np.inf)

    def cov_params(
        self, covariance_of: Callable[[Array], Array], option: str, label: Any
    ) -> pd.DataFrame:
        """Label the covariance of all rows, or of those that ``summary().loc[label]`` gives.

        ``covariance_of`` gets the rows' positions. ``option`` is the argument that took ``label``.
        """
        positions = pd.Series(np.arange(len(self.labels)), self.labels)
        if label is not None:
            positions = _rows_of(positions, option, label)
        try:
            check_cells(rows=len(positions), columns=len(positions))
        except ValueError as error:
            raise ValueError(
                f"The covariance of {len(positions):,} parameters is too large. Ask for one "
                f"{option} at a time, with {option}=..."
            ) from error
        matrix = covariance_of(positions.to_numpy())
        return pd.DataFrame(matrix, positions.index, positions.index)

    def _moved(self, step: Array) -> Array:
        """Move the estimates by ``step`` on the scale that makes their range the whole line.

        That is the logit of a probability, Fisher's z of a correlation and the log of a scale. In
        a closed range they move as they are, and stop at the limit.
        """
        with np.errstate(all="ignore"):
            above, below = self.estimate - self.low, self.high - self.estimate
            logit = np.log(above / below) + step * (1 / above + 1 / below)
            between = self.low + (above + below) * special.expit(logit)
            positive = self.low + above * np.exp(step / above)
        plain = np.clip(self.estimate + step, self.low, self.high)
        bounded = np.where(np.isfinite(self.high), between, positive)
        return np.where(self.closed | np.isinf(self.low), plain, bounded)

    def _frame(self, std_error: Array, lower: Array, upper: Array, df: float) -> pd.DataFrame:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = self.estimate / std_error
        tail = special.ndtr(-np.abs(z)) if df == np.inf else special.stdtr(df, -np.abs(z))
        columns = {
            "estimate": self.estimate,
            "std_error": std_error,
            "z": z,
            "p_value": 2 * tail,
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame(np.column_stack(list(columns.values())), self.labels, list(columns))
        if (self.notes != "").any():
            table["note"] = self.notes.astype(object)
        return table


def _rows_of(positions: pd.Series, option: str, label: Any) -> pd.Series:
    """Return the rows of one series. A tuple is one label, or one for each of the first levels."""
    index = positions.index
    if index.nlevels == 1:
        raise ValueError(f"This fit has one set of parameters, so leave out {option}.")
    label = tuple(label) if isinstance(label, list) else label
    for depth in range(index.nlevels - 1, 0, -1):
        owners = index.droplevel(list(range(depth, index.nlevels)))
        is_match = np.array([owner == label for owner in owners])
        if is_match.any():
            return positions[is_match].droplevel(list(range(depth)))
    first = index.droplevel(-1)[0]
    raise ValueError(f"{option}={label!r} has no parameters. The first is {first!r}.")


def block_diagonal(positions: Array, size: int, block_of: Callable[[Array], Array]) -> Array:
    """Return the covariance at ``positions`` of separate fits with ``size`` parameters each.

    ``block_of`` gets the numbers of some fits and returns ``(fit, size, size)``. The model takes
    separate fits to be independent.
    """
    fit, within = np.divmod(positions, size)
    fits, which = np.unique(fit, return_inverse=True)
    blocks = block_of(fits)
    matrix = np.where(fit[:, None] == fit, blocks[which[:, None], within[:, None], within], 0.0)
    unknown = np.isnan(np.diag(matrix))
    return np.where(unknown[:, None] | unknown, np.nan, matrix)


def series_index(layout: Layout, series: Array, axes: list[str]) -> pd.Index:
    """Index series by the panel's labels; ``axes`` names the two axes where it does not."""
    if not layout.shape:
        return pd.Index(["y"] * len(series))
    cells = np.unravel_index(series, layout.shape)
    levels = [
        pd.Index(layout.axis_labels(axis), tupleize_cols=False)[cell]
        for axis, cell in enumerate(cells)
    ]
    defaults = axes if len(cells) == 2 else ["series"]
    dims = [dim or default for dim, default in zip(layout.dims, defaults, strict=True)]
    return (
        pd.MultiIndex.from_arrays(levels, names=dims)
        if len(cells) == 2
        else levels[0].rename(dims[0])
    )


def parameter_index(layout: Layout, series: Array, names: list[str], axes: list[str]) -> pd.Index:
    """Index the same parameters for each of several series."""
    if not layout.shape:
        return pd.Index(names, name="parameter")
    lead = series_index(layout, np.repeat(series, len(names)), axes)
    levels = [lead.get_level_values(level) for level in range(lead.nlevels)]
    parameters = np.tile(np.array(names, dtype=object), len(series))
    return pd.MultiIndex.from_arrays([*levels, parameters], names=[*lead.names, "parameter"])
