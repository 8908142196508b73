"""Where the search starts: each start sorts the periods into regimes, and fits each regime.

For a large model EM steps follow, since BFGS learns the curvature of large covariances slowly.
"""

from collections.abc import Callable

import numpy as np

from ..._support.typing import Array
from ..emission import Emission
from ..fitting.least_squares import LinearFit
from ..mean import tied_products

_PRIOR_PERIODS = 2.0  # Each regime gets this many periods' worth of the one-regime fit,
_PRIOR_TRANSITIONS = 0.5  # and each transition is counted this many more times.
_RIDGE = 1e-9
_CLUSTER_ROUNDS, _MOST_CLUSTERED = 6, 2_000
_WINDOWS = (1, 3, 9)  # Periods over which a feature may be averaged, to find longer spells.
_EVEN_SHARES = 3.0  # Dirichlet's parameter for the shares of the regimes.
_RARE_SHARE = 0.15  # The most periods that a rare regime starts with.
_MOST_SPELLS = 4  # For each regime.

# EM steps.
_LEAST_ENTRIES = 140  # Of the regimes' covariances. With fewer, BFGS is as quick.
_LEAST_PERIODS = 1_000  # A shorter series has many maxima, and its starts should stay diverse.
_MOST_CELLS = 2**24  # Periods times pairs of variables.
_MOST_STEPS = 40
_LEAST_GAIN = 2e-5  # In log-likelihood for each period.
_LOG_RANGE = 50.0  # No regime's density is taken to be further below the highest.

# The M step of EM; see ``_maximise``.
_MStep = Callable[[Array, Array], tuple[Array, Array, Array]]


class _Partitions:
    """Ways to give each usable period a regime. A start's number seeds its random choices."""

    def __init__(self, emission: Emission, fit: LinearFit) -> None:
        self.m = emission.chain.n_regimes
        self.n = fit.y.shape[1]
        self.shocks = np.linalg.solve(fit.root, fit.residuals)
        self.values = _standardised(fit.y, fit.seen)
        self.regressors = fit.x[1:][(emission.mean.switches & fit.kept)[1:]]
        # The kinds take turns, and the first gives the plain guess.
        self.kinds: list[Callable[[np.random.Generator], Array]] = []
        if emission.mean.switching.level:
            self.kinds += [self.by_values, self.by_shocks, self.by_rare_shocks]
        if emission.variance.switches:
            self.kinds += [self.by_size, self.by_rare_size]
        if len(self.regressors):
            self.kinds += [self.by_slope]
        self.kinds += [self.by_time, self.by_episode]
        if emission.mean.switching.level:
            self.kinds += [self.by_direction]

    def draw(self, seed: int, number: int) -> Array:
        if self.m == 1:
            return np.zeros(self.n, dtype=int)
        rng = np.random.default_rng([seed if number else 0, number])
        turn, kind = divmod(number, len(self.kinds))
        regimes = self.kinds[kind](rng)
        if self.m > 2 and turn % 2:
            # Regimes may be of different kinds, so the last comes from another partition.
            other = self.kinds[rng.integers(len(self.kinds))](rng)
            regimes = np.where(other == self.m - 1, other, np.minimum(regimes, self.m - 2))
        return regimes

    def by_values(self, rng: np.random.Generator) -> Array:
        return _clusters(self.values, self.m, rng)

    def by_shocks(self, rng: np.random.Generator) -> Array:
        return _clusters(_averaged(self.shocks, rng), self.m, rng)

    def by_direction(self, rng: np.random.Generator) -> Array:
        features = self.values if rng.random() < 0.5 else self.shocks
        return self._ranked(_projected(features, rng), rng)

    def by_rare_shocks(self, rng: np.random.Generator) -> Array:
        """Set apart the periods whose shocks point furthest in the direction of one outlier's."""
        return self._with_rare(self.shocks[:, self._outlier(rng)] @ self.shocks, rng)

    def by_size(self, rng: np.random.Generator) -> Array:
        weight = rng.exponential(size=len(self.shocks))
        return self._ranked(_averaged(weight @ self.shocks**2, rng, _WINDOWS[1:]), rng)

    def by_rare_size(self, rng: np.random.Generator) -> Array:
        return self._with_rare(_averaged((self.shocks**2).sum(axis=0), rng), rng)

    def by_slope(self, rng: np.random.Generator) -> Array:
        """Rank the periods by their score for a coefficient."""
        regressor = self.regressors[rng.integers(len(self.regressors))]
        score = _projected(self.shocks, rng) * (regressor - regressor.mean())
        return self._ranked(_averaged(score, rng), rng)

    def by_time(self, rng: np.random.Generator) -> Array:
        n_spells = rng.integers(self.m, _MOST_SPELLS * self.m + 1)
        ends = np.cumsum(rng.dirichlet(np.full(n_spells, _EVEN_SHARES))) * self.n
        return np.asarray(np.searchsorted(ends, np.arange(self.n)) % self.m)

    def by_episode(self, rng: np.random.Generator) -> Array:
        """Set apart one short spell, around what is likely a large shock."""
        distance = np.abs(np.arange(self.n) - self._outlier(rng))
        return self._with_rare(-distance, rng)

    def _outlier(self, rng: np.random.Generator) -> int:
        """Draw a period, with probability proportional to the fourth power of its shock's size."""
        cumulated = np.cumsum((self.shocks**2).sum(axis=0) ** 2)
        return int(np.searchsorted(cumulated, rng.random() * cumulated[-1]))

    def _ranked(self, feature: Array, rng: np.random.Generator) -> Array:
        return _cut(feature, rng.dirichlet(np.full(self.m, _EVEN_SHARES)))

    def _with_rare(self, feature: Array, rng: np.random.Generator) -> Array:
        """Give the last regime to the few largest, and sort the rest in one of the other ways."""
        n_rare = int(max(1.0, _RARE_SHARE * self.n) ** rng.random())
        rare = feature >= np.partition(feature, -n_rare)[-n_rare]
        if self.m == 2:
            return rare.astype(int)
        usual = [self.by_direction, self.by_size, self.by_time]
        return np.where(
            rare, self.m - 1, np.minimum(usual[rng.integers(len(usual))](rng), self.m - 2)
        )


def _standardised(y: Array, seen: Array) -> Array:
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    centred = (y - y.sum(axis=1, keepdims=True) / count) * seen
    spread = np.sqrt((centred**2).sum(axis=1, keepdims=True) / count)
    return np.asarray(centred / np.maximum(spread, 1.0))


def _projected(features: Array, rng: np.random.Generator) -> Array:
    return np.asarray(rng.standard_normal(len(features)) @ features)


def _averaged(
    features: Array, rng: np.random.Generator, windows: tuple[int, ...] = _WINDOWS
) -> Array:
    """Return moving sums along the last axis, over a window chosen at random."""
    result = features.copy()
    for step in range(1, windows[rng.integers(len(windows))] // 2 + 1):
        result[..., step:] += features[..., :-step]
        result[..., :-step] += features[..., step:]
    return result


def _cut(feature: Array, shares: Array) -> Array:
    ranks = (np.cumsum(shares[:-1]) * (len(feature) - 1)).astype(int)
    return np.searchsorted(np.sort(feature)[ranks], feature)


def _clusters(features: Array, m: int, rng: np.random.Generator) -> Array:
    """Return a few rounds of k-means from spread-out seeds, on a sample of a long series."""
    sample = features[:, :: -(-features.shape[1] // _MOST_CLUSTERED)]
    centres = np.empty((m, len(sample)))
    distance = np.ones(sample.shape[1])
    for regime in range(m):
        cumulated = np.cumsum(distance)
        centres[regime] = sample[:, np.searchsorted(cumulated, rng.random() * cumulated[-1])]
        to_new = ((sample - centres[regime, :, None]) ** 2).sum(axis=0)
        distance = np.minimum(distance, to_new) if regime else to_new

    def nearest(points: Array) -> Array:
        closeness = centres @ points - (centres**2).sum(axis=1, keepdims=True) / 2
        return np.asarray(closeness.argmax(axis=0))

    for _ in range(_CLUSTER_ROUNDS):
        members = nearest(sample) == np.arange(m)[:, None]
        centres = members @ sample.T / np.maximum(members.sum(axis=1, keepdims=True), 1)
    return nearest(features)


def starting_values(emission: Emission, fit: LinearFit, numbers: range) -> Array:
    """Return these starts. Each is the least-squares fit to the regimes of a partition."""
    m = emission.chain.n_regimes
    k = emission.n_outcomes
    q = len(emission.mean.switches)
    partitions = _Partitions(emission, fit)
    variables = np.concatenate([fit.x, fit.residuals])
    prior = variables @ variables.T / partitions.n
    prior[:q, :q] = fit.products / partitions.n
    prior[q:, q:] = fit.covariance
    products = np.empty((len(numbers), m, q + k, q + k))
    transition_counts = np.empty((len(numbers), m, m))
    for start, number in enumerate(numbers):
        regimes = partitions.draw(emission.settings.seed, number)
        for regime in range(m):
            in_regime = variables.compress(regimes == regime, axis=1)
            products[start, regime] = in_regime @ in_regime.T
        transition_counts[start].flat = np.bincount(regimes[:-1] * m + regimes[1:], minlength=m * m)
    columns = emission.mean.columns(fit.kept)

    def maximise(products: Array, transition_counts: Array) -> tuple[Array, Array, Array]:
        return _maximise(emission, columns, products + _PRIOR_PERIODS * prior, transition_counts)

    if _needs_em(emission, fit):
        steps = _ExpectationMaximisation(variables, maximise)
        for start in range(len(numbers)):
            steps.improve(products[start], transition_counts[start])
    errors, covariance, transition = maximise(products, transition_counts)
    theta = emission.vector.join(
        {"covariance": covariance, "transition": transition}, (len(numbers),)
    )
    theta[:, emission.mean.positions] = fit.coef - errors[..., :q]
    return theta


def _maximise(
    emission: Emission, columns: Array, products: Array, transition_counts: Array
) -> tuple[Array, Array, Array]:
    """Fit each regime to its products of regressors and residuals, with any leading axes.

    Returns the coefficients that turn those into its errors, their covariance, and the transitions.
    """
    k = emission.n_outcomes
    q = len(emission.mean.switches)
    change = _changes(columns, products[..., :q, :q], products[..., :q, q:])
    identity = np.broadcast_to(np.eye(k), (*change.shape[:-1], k))
    errors = np.concatenate([-change, identity], axis=-1)
    squares = errors @ products @ errors.mT
    counts = products[..., :1, :1]
    if not emission.variance.switches:
        squares = squares.sum(axis=-3, keepdims=True)
        counts = counts.sum(axis=-3, keepdims=True)
    transition_counts = transition_counts + _PRIOR_TRANSITIONS
    return (
        errors,
        squares / counts,
        transition_counts / transition_counts.sum(axis=-1, keepdims=True),
    )


def _changes(columns: Array, xx: Array, xe: Array) -> Array:
    """Regress the residuals, with ties between regimes, as (..., regime, outcome, regressor)."""
    products = tied_products(columns, xx)
    size = products.shape[-1]
    target = np.zeros((*xx.shape[:-3], size + 1, xe.shape[-1]))
    for regime, numbers in enumerate(columns):
        target[..., numbers, :] += xe[..., regime, :, :]
    change = np.zeros_like(target)  # The last row is for the aliased.
    ridged = products * (1 + _RIDGE * np.eye(size))
    change[..., :size, :] = np.linalg.solve(ridged, target[..., :size, :])
    return np.asarray(change[..., columns, :].mT)


def _needs_em(emission: Emission, fit: LinearFit) -> bool:
    """Test whether the model is large, and least squares maximises it given the regimes."""
    n = fit.y.shape[1]
    k = emission.n_outcomes
    size = len(emission.mean.switches) + k
    n_entries = emission.chain.n_regimes * k * (k + 1) // 2
    is_large = n_entries >= _LEAST_ENTRIES and n >= _LEAST_PERIODS
    fits_in_memory = n * size * (size + 1) // 2 <= _MOST_CELLS
    all_switch = emission.variance.switches and emission.mean.switches.all()
    is_regular = fit.seen.all() and not fit.is_singular
    return bool(is_large and fits_in_memory and all_switch and is_regular)


class _ExpectationMaximisation:
    """EM steps for large models, each of which is little more than two matrix products.

    Both the log densities and the sufficient statistics are linear in the pairwise products of the
    ``variables``, the regressors and residuals, so those are computed once. The E step is
    approximate: it advances the forward and backward recursions by one period, for all periods at
    once. That is enough where many outcomes make each period's regime nearly certain.
    """

    def __init__(self, variables: Array, maximise: _MStep) -> None:
        self.first, self.second = np.triu_indices(len(variables))
        self.pairs = np.concatenate(
            [variable * variables[i:] for i, variable in enumerate(variables)]
        )
        self.maximise = maximise

    def improve(self, products: Array, transition_counts: Array) -> None:
        """Replace one start's products and transition counts by their expectations, repeatedly."""
        m = len(transition_counts)
        n = self.pairs.shape[1]
        predicted = np.full((m, n), 1 / m)  # Each regime's chance, given the periods before.
        later = np.ones((m, n))  # The likelihood of the periods after, given each regime.
        previous = -np.inf
        for _ in range(_MOST_STEPS):
            errors, covariance, transition = self.maximise(products, transition_counts)
            log_density = self._log_density(errors, covariance)
            largest = log_density.max(axis=0)
            density = np.exp(np.maximum(log_density - largest, -_LOG_RANGE))
            filtered = density * predicted
            mass = filtered.sum(axis=0)
            filtered /= mass
            predicted[:, 1:] = transition.T @ filtered[:, :-1]
            onward = density * later
            onward /= (onward * predicted).sum(axis=0)
            later[:, :-1] = transition @ onward[:, 1:]
            smoothed = filtered * later
            smoothed /= smoothed.sum(axis=0)

            transition_counts[...] = transition * (filtered[:, :-1] @ onward[:, 1:].T)
            sums = smoothed @ self.pairs.T
            products[:, self.first, self.second] = products[:, self.second, self.first] = sums
            log_likelihood = np.mean(largest + np.log(mass))
            if not log_likelihood > previous + _LEAST_GAIN:
                break
            previous = log_likelihood

    def _log_density(self, errors: Array, covariance: Array) -> Array:
        """Return (regime, period), up to a constant."""
        form = errors.mT @ np.linalg.solve(covariance, errors)
        weights = form[:, self.first, self.second] * np.where(self.first == self.second, 0.5, 1.0)
        return np.asarray(-weights @ self.pairs - np.linalg.slogdet(covariance)[1][:, None] / 2)
