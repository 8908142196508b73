"""Other parameters that the data could have given: bootstrap refits, and posterior draws."""

from typing import NamedTuple

import numpy as np

from .._paths.random_numbers import RandomNumbers
from .._support.limits import check_cells
from .._support.options import check_integer
from .._support.parallel import Workers
from .._support.typing import Array
from .emission import Emission
from .fitting.likelihood import LogLikelihood
from .fitting.pools import fit_pool, pool_seconds
from .fitting.posterior import posterior_draws
from .forecasting.forecaster import FittedChain
from .forecasting.futures import ChainFutures
from .padding import padded_regimes, positions_within
from .regressors import ChainSeries, TrainingMoments

# A fit of such status has no standard errors.
WITHOUT_ERRORS = ("constant", "too_few", "collapsed")
_SHRINKAGES = np.linspace(1, 0, 6)[1:]  # The shares of an explosive step that are tried in turn.


class FittedPool(NamedTuple):
    """Series that share their parameters, with their fit."""

    emission: Emission
    members: list[ChainSeries]
    moments: list[TrainingMoments]
    theta: Array
    status: str
    common: Emission  # The panel's, which may have more regimes.

    @property
    def positions(self) -> Array:
        """Where ``theta`` lies in the panel's vector."""
        return positions_within(self.emission, self.common)

    @property
    def n_periods(self) -> int:
        return sum(len(member.first) for member in self.members)

    def likelihood(self) -> tuple[LogLikelihood, Array]:
        """Return what the fit maximised, and the estimates in its units."""
        series = ChainSeries.join(self.members)
        likelihood = LogLikelihood.of(self.emission, series, self.emission.periods(series))
        assert likelihood is not None
        return likelihood, likelihood.to_standard_units(self.theta)


def resample(pool: FittedPool, seed: list[int]) -> list[ChainSeries]:
    """Simulate each segment on from its presample, keeping its covariates and gaps."""
    emission = pool.emission
    redrawn = []
    for number, (member, moments) in enumerate(zip(pool.members, pool.moments, strict=True)):
        values = member.values.copy()
        usable = emission.periods(member).usable
        starts = np.flatnonzero(member.first) - emission.depth
        for start, stop in zip(starts, [*starts[1:], len(usable)], strict=True):
            if not usable[start:stop].any():
                continue
            first = int(usable[start:stop].argmax())
            segment = member.take(slice(start, stop))
            covariates = np.concatenate([segment.covariates, segment.drivers])[:, None, first:]
            fitted = FittedChain(emission, pool.theta[None], segment, moments)
            chain = ChainFutures(fitted, np.array([first]), covariates)
            numbers = RandomNumbers.seeded(seed[0], 1).stream(*seed[1:], number, start)
            paths = chain.paths(chain.starts[0], chain.noise(chain.horizon, numbers))
            values[:, start + first : stop] = paths[:, 0].T
        redrawn.append(member._replace(values=np.where(np.isnan(member.values), np.nan, values)))
    return redrawn


def refits(pools: list[FittedPool], n_resamples: int, seed: list[int], workers: Workers) -> Array:
    """Return bootstrap refits as (resample, pool, parameter); NaN where one failed."""
    count = check_integer("n_resamples", n_resamples, 2)
    common = pools[0].common
    check_cells(n_resamples=count, parameters=len(pools) * common.vector.size)
    estimates = workers.each(
        _refit,
        lambda i: (pools[i % len(pools)], [*seed, i]),
        count * len(pools),
        pool_seconds(common, pools[0].n_periods, 1),
        "bootstrap",
    )
    return np.reshape(estimates, (count, len(pools), -1))


def _refit(pool: FittedPool, seed: list[int]) -> Array:
    """Refit a resample from the estimates, with its regimes matched to theirs."""
    if pool.status not in WITHOUT_ERRORS:
        fit = fit_pool(pool.emission, resample(pool, seed), pool.theta, match=True)
        if fit.status == "ok":
            return padded_regimes(fit.theta, pool.emission, pool.common)
    return np.full(pool.common.vector.size, np.nan)


def plausible_parameters(pool: FittedPool, count: int, seed: list[int]) -> Array:
    """Return posterior draws as (draw, parameter), in the layout of the panel's vector.

    A fit without standard errors repeats its estimates.
    """
    emission = pool.emission
    draws = np.tile(pool.theta, (count, 1))
    if pool.status not in WITHOUT_ERRORS:
        likelihood, theta = pool.likelihood()
        posterior = posterior_draws(likelihood, theta, count, np.random.default_rng(seed))
        draws = likelihood.to_data_units(kept_stable(emission, theta, posterior))
    return padded_regimes(draws, emission, pool.common)


def kept_stable(emission: Emission, origin: Array, moved: Array) -> Array:
    """Shrink each explosive row of ``moved`` towards ``origin``, until it is stable.

    Only the mean's coefficients are shrunk. Where the origin itself is explosive, a row may grow as
    fast as the origin does.
    """
    positions = emission.mean.positions
    origin = np.broadcast_to(origin, moved.shape)

    def growth(theta: Array) -> Array:
        transition = emission.vector.split(theta)["transition"]
        return emission.mean.spectral_radii(theta[:, positions], transition)

    moved = moved.copy()
    step = moved[:, positions] - origin[:, positions]
    bound = np.abs(moved[:, positions][..., emission.mean.lagged]).sum(axis=-1).max(axis=(1, 2))
    rows = np.flatnonzero(bound > 1)  # With Σ |ar| <= 1 no eigenvalue need be computed.
    rows = rows[growth(moved[rows]) > 1]
    limit = np.maximum(growth(origin[rows]), 1.0)
    for share in _SHRINKAGES:
        if not len(rows):
            break
        moved[rows[:, None, None, None], positions] = (
            origin[rows][:, positions] + share * step[rows]
        )
        explodes = growth(moved[rows]) > limit
        rows, limit = rows[explodes], limit[explodes]
    return moved
