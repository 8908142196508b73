"""The regressors of every probit equation, with a row for each period and unit."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.scaling import standardise
from ..._panel.timeline import Timeline
from ..._regressors.regional import peer_effect
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..settings import ProbitSettings
from .running import PresenceCounts, peer_means

_MOST_TERNARY_DIGITS = 39  # 3**39 fits in an int64.


class ProbitDesign(NamedTuple):
    """The regressors of all equations. Covariates are standardised; the others have no units.

    Coefficients are ``(outcome, c)``: the intercept, the lags in order, the smoothed prevalences,
    the peer terms, then the covariates, a season's waves first. A missing regressor is 0, in a row
    that its equation leaves out.
    """

    timeline: Timeline
    settings: ProbitSettings
    columns: Array  # (all columns, rows); the first is the constant
    chosen: Array  # (outcome, c): the columns that each equation uses
    sign: Array  # (outcome, rows): +1 present, -1 absent, 0 out of that equation's likelihood
    weight: Array  # (rows,): how many equal rows each stands for
    period: Array  # (rows,): in the timeline
    unit: Array
    centre: Array  # (outcome, c)
    spread: Array
    variance: Array  # (outcome, c): of each column, which scales its ridge penalty

    @property
    def n_covariates(self) -> int:
        return int(self.timeline.covariates.shape[3])

    def to_natural(self, coef: Array, outcomes: Any = slice(None)) -> Array:
        return unstandardised(coef, self.centre[outcomes], self.spread[outcomes])

    def to_standard(self, natural: Array) -> Array:
        coef = natural * self.spread
        coef[:, 0] += (natural * self.centre).sum(axis=1)
        return coef

    def linear_index(self, coef: Array) -> Array:
        """Return the linear index as ``(outcome, rows)``."""
        shared = self.shared
        if len(self.columns) == len(shared):
            return np.asarray(coef @ self.columns)
        index = coef[:, shared] @ self.columns[self.chosen[0, shared]]
        for position in np.flatnonzero(~shared):
            index += coef[:, position, None] * self.columns[self.chosen[:, position]]
        return np.asarray(index)

    @property
    def shared(self) -> Array:
        """Say which coefficients have the same column in all equations."""
        return np.asarray((self.chosen == self.chosen[0]).all(axis=0))

    def groups(self) -> Array:
        """Number the coefficient groups: the own regressors, then each lag's cross effects."""
        k, c = self.chosen.shape
        n_lags = len(self.settings.lags)
        if not self.settings.cross_lags:
            return np.tile(np.arange(c), (k, 1))
        n_own = c - n_lags * (k - 1)
        lag = np.repeat(np.arange(n_lags), k)
        lagged = np.where(np.tile(np.eye(k, dtype=bool), n_lags), 1 + lag, n_own + lag)
        others = np.tile(np.arange(1 + n_lags, n_own), (k, 1))
        return np.column_stack([np.zeros(k, dtype=int), lagged, others])

    def unmerged(self) -> "ProbitDesign":
        """Return the design with all its rows, in order of time, as a design effect needs them."""
        is_merged = (np.diff(self.period) < 0).any() or (self.weight > 1).any()
        return build_design(self.timeline, self.settings) if is_merged else self

    def rarer_count(self) -> Array:
        """Count each outcome's presences or its absences, whichever are fewer."""
        observed = np.abs(self.sign) @ self.weight
        return np.asarray((observed - np.abs(self.sign @ self.weight)) / 2)

    def cells(self) -> Array:
        """Mark the timeline's targets that enter a likelihood. The design must not be merged."""
        marked = np.zeros(self.timeline.values.shape, dtype=bool)
        marked[self.period, self.unit] = self.sign.T != 0
        return marked

    def with_lags(self, lagged: Array) -> "ProbitDesign":
        """Return the design with new imputed values for its missing lags."""
        k = len(self.chosen)
        columns = self.columns.copy()
        age = self.timeline.age[self.period]
        for position, lag in enumerate(self.settings.lags):
            rows = np.flatnonzero(age >= lag)
            values = np.nan_to_num(lagged[self.period[rows] - lag, self.unit[rows]])
            columns[1 + position * k : 1 + (position + 1) * k, rows] = values.T
        variance = _variances(columns, self.weight)
        return self._replace(columns=columns, variance=variance[self.chosen])


def unstandardised(coef: Array, centre: Array, spread: Array) -> Array:
    """Convert coefficients, or changes in them, to the data's units."""
    natural = coef / spread
    natural[..., 0] -= (natural * centre).sum(axis=-1)
    return natural


def build_design(
    timeline: Timeline,
    settings: ProbitSettings,
    lagged: Array | None = None,
    *,
    merge: bool = False,
) -> ProbitDesign:
    """Collect the rows in which some equation has its target and all its regressors.

    ``lagged`` stands in for the timeline's values as lags. With ``merge``, equal rows are counted
    once where 0/1 lags are the only regressors.
    """
    n_units, k = timeline.values.shape[1:]
    n_sets, d = timeline.covariates.shape[2:]
    columns, targets, period = _all_rows(timeline, settings, lagged)
    chosen = _chosen_columns(k, settings, n_sets, d)
    covariates = slice(len(columns) - n_sets * d, None)

    missing = np.isnan(columns)
    missing[missing.all(axis=1)] = False  # A regressor never observed is dropped, not its rows.
    if settings.cross_lags and n_sets == 1:
        incomplete = missing.any(axis=0)
    else:
        incomplete = np.array([missing[used].any(axis=0) for used in chosen])
    sign = np.subtract(targets, 0.5, order="C")
    sign *= 2.0
    unusable = np.isnan(sign) | incomplete
    sign[unusable] = 0.0
    rows = np.flatnonzero(~unusable.all(axis=0))
    columns = _take_rows(columns, rows)
    sign = _take_rows(sign, rows)

    weight = np.ones(len(rows))
    all_binary = not d and not settings.n_running and lagged is None
    if merge and all_binary and len(columns) + k <= _MOST_TERNARY_DIGITS:
        kept, weight = _distinct_rows(columns, sign)
        columns = columns.take(kept, axis=1)
        sign = sign.take(kept, axis=1)
        rows = rows[kept]

    centre = np.zeros(len(columns))
    spread = np.ones(len(columns))
    if d:
        pooled = n_sets if settings.hierarchical else 1
        centre[covariates], spread[covariates] = _standardise(columns[covariates], pooled)
    variance = _variances(columns, weight)
    run, unit = np.divmod(rows, n_units)
    scales = centre[chosen], spread[chosen], variance[chosen]
    return ProbitDesign(
        timeline, settings, columns, chosen, sign, weight, period[run], unit, *scales
    )


def _all_rows(
    timeline: Timeline, settings: ProbitSettings, lagged: Array | None
) -> tuple[Array, Array, Array]:
    """Return regressors and targets as ``(column, row)``, and the period of each run of units."""
    depth = settings.depth
    padded, where = timeline.padded(depth)
    source = padded.values
    if lagged is not None:
        source = timeline._replace(values=lagged, targets=lagged).spread(where).values
    n_periods, n_units, k = padded.values.shape
    n_sets, d = padded.covariates.shape[2:]
    parts = [source[depth - lag : n_periods - lag] for lag in settings.lags]
    if settings.half_lives:
        counts = PresenceCounts.of(padded.values, padded.first, settings.half_lives)
        parts.extend(counts.in_periods(slice(depth, None)).regressors())
    if settings.peers:
        peers = peer_means(settings.peers, padded.values, padded.age)
        parts.extend(peers.in_periods(slice(depth, None)).regressors())
    n_columns = 1 + len(parts) * k + n_sets * d
    check_cells(regressors=n_columns, periods=n_periods - depth, units=n_units)
    columns = np.empty((n_columns, n_periods - depth, n_units))
    columns[0] = 1.0
    for position, part in enumerate(parts):
        columns[1 + position * k : 1 + (position + 1) * k] = part.transpose(2, 0, 1)
    if d:
        covariates = padded.covariates[depth:].reshape(-1, n_units, n_sets * d)
        columns[1 + len(parts) * k :] = covariates.transpose(2, 0, 1)
    period = np.zeros(n_periods, dtype=int)
    period[where] = np.arange(len(where))
    targets = explained_targets(padded, settings)
    return columns.reshape(n_columns, -1), targets[depth:].reshape(-1, k).T, period[depth:]


def explained_targets(timeline: Timeline, settings: ProbitSettings) -> Array:
    """Return the targets, with NaN for those that are left to the initial equation.

    A series without a past has far larger errors than the others, and at a new unit they are highly
    correlated. In one likelihood they would distort the coefficients and correlations of all rows.
    """
    if not settings.skips_first:
        return timeline.targets
    targets = timeline.targets.copy()
    unseen = np.ones(targets.shape[1:], dtype=bool)
    for period, first in enumerate(timeline.first):
        unseen |= first
        targets[period, unseen] = np.nan
        unseen &= np.isnan(timeline.values[period])
    return targets


def _chosen_columns(k: int, settings: ProbitSettings, n_sets: int, d: int) -> Array:
    """Return each equation's columns. There are ``n_sets`` sets of ``d`` covariates: 1, or k."""
    outcome = np.arange(k)[:, None]
    n_lags = len(settings.lags)
    n_blocks = n_lags + settings.n_running
    own_columns = 1 + np.arange(n_blocks) * k + outcome
    lagged = own_columns[:, :n_lags]
    if settings.cross_lags:
        lagged = np.tile(1 + np.arange(n_lags * k), (k, 1))
    covariates = 1 + n_blocks * k + np.arange(d) + outcome * (d if n_sets > 1 else 0)
    parts = [np.zeros_like(outcome), lagged, own_columns[:, n_lags:], covariates]
    return np.concatenate(parts, axis=1).astype(np.int64)


def _take_rows(table: Array, rows: Array) -> Array:
    consecutive = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
    return table[:, rows[0] : rows[-1] + 1].copy() if consecutive else table.take(rows, axis=1)


def _distinct_rows(columns: Array, sign: Array) -> tuple[Array, Array]:
    """Return one of each set of equal rows, and the size of the set."""
    digits = np.concatenate([np.nan_to_num(columns[1:], nan=2.0), sign + 1]).astype(np.int64)
    keys = 3 ** np.arange(len(digits), dtype=np.int64) @ digits
    _, kept, counts = np.unique(keys, return_index=True, return_counts=True)
    return kept, counts.astype(float)


def _standardise(covariates: Array, n_pooled: int) -> tuple[Array, Array]:
    """Standardise in place. A prior across outcomes needs one scale for all their columns."""
    if n_pooled == 1:
        return standardise(covariates)
    by_outcome = covariates.reshape(n_pooled, len(covariates) // n_pooled, -1)
    for_all = np.hstack(list(by_outcome))
    centre, spread = standardise(for_all)
    by_outcome[:] = np.split(for_all, n_pooled, axis=1)
    return np.tile(centre, n_pooled), np.tile(spread, n_pooled)


def _variances(columns: Array, weight: Array) -> Array:
    """Return the variance of each column's observed values, and set the others to 0."""
    count = np.full(len(columns), weight.sum())
    total = columns @ weight
    for column in np.flatnonzero(np.isnan(total)):
        missing = np.isnan(columns[column])
        columns[column, missing] = 0.0
        count[column] -= weight[missing].sum()
        total[column] = columns[column] @ weight
    count = np.maximum(count, 1)
    square = np.einsum("ij,ij,j->i", columns, columns, weight)
    return np.asarray(np.maximum(square / count - (total / count) ** 2, 0))


class InitialEquation(NamedTuple):
    """The equation of a series that was never observed (Heckman's treatment of initial conditions).

    Such a series has no lags or smoothed prevalences. In the main equation those absorb most of
    what a unit's covariates say, so the slopes there would be too small for it. This equation also
    has the square of each standardised covariate that is constant in time, since a species does
    best at some elevation, for instance, and worse on both sides of it.
    """

    coef: Array  # (outcome, regressor): the intercept, peer terms, covariates and squares
    centre: Array  # Of each of the user's covariates.
    spread: Array  # inf if one varies in time.

    @classmethod
    def unfitted(cls, covariates: Array, k: int) -> "InitialEquation":
        """Take the scales of ``(period, unit, 1 or outcome, d)`` covariates."""
        lowest, highest = np.fmin.reduce(covariates), np.fmax.reduce(covariates)
        if not lowest.size:
            return cls(np.zeros((k, 0)), np.empty(0), np.empty(0))
        centre, spread = standardise(lowest.reshape(-1, lowest.shape[-1]).T.copy())
        varies = (lowest < highest).any(axis=(0, 1))
        return cls(np.zeros((k, 0)), centre, np.where(varies, np.inf, spread))

    def with_squares(self, covariates: Array) -> Array:
        """Return a timeline's covariates, which end with the user's, followed by their squares."""
        given = covariates[..., covariates.shape[-1] - len(self.centre) :]
        return np.concatenate([covariates, ((given - self.centre) / self.spread) ** 2], axis=-1)

    def linear_index(self, covariates: Array, peer_terms: list[Array]) -> Array:
        intercept, peer_coef, slopes = np.hsplit(self.coef, [1, 1 + len(peer_terms)])
        offset = intercept[:, 0] + np.einsum(
            "...id,id->...i", self.with_squares(covariates), slopes
        )
        return np.asarray(offset + peer_effect(peer_terms, peer_coef))
