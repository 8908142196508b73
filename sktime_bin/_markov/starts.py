"""Which parameters are free, where the search starts, and its first guess at the curvature."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Array
from . import structure as s
from .series import Problem

_SWITCHES = ("switching_level", "switching_ar", "switching_covariates", "switching_variance")
_SPELLS, _QUICK, _RARE = range(3)
_KINDS = (_QUICK, _SPELLS, _RARE, _QUICK, _QUICK, _RARE, _QUICK, _SPELLS, _QUICK)


def free_slots(structure: s.Structure, spec: dict[str, Any], kept: Array) -> Array:
    """Give each natural parameter its free parameter, or -1. Do not change the result."""
    switches = tuple(spec[name] for name in _SWITCHES)
    return _free_slots(structure, switches, spec["leverage"], tuple(kept.tolist()))


@functools.lru_cache(maxsize=64)
def _free_slots(
    structure: s.Structure, switches: tuple[bool, ...], leverage: bool, kept: tuple[bool, ...]
) -> Array:
    slots, d = np.arange(structure.size), structure.n_covariates
    block, dropped = structure.split(slots), ~np.array(kept, dtype=bool)
    for name, switching in zip(("level", "ar", "covariate", "scale"), switches, strict=True):
        if not switching:
            block[name][1:] = block[name][0]
    block["covariate"][:, dropped[:d]] = block["slope"][..., dropped[d:]] = -1
    block["transition"][:, -1] = block["slope"][:, -1] = -1
    block["initial"][-1 if structure.initial_kind == s.ESTIMATED else slice(None)] = -1
    if not leverage:
        block["leverage"][...] = -1
    if not structure.student:
        block["df"][...] = -1
    slots[slots >= 0] = np.unique(slots[slots >= 0], return_inverse=True)[1]
    return slots


class _Recipes(NamedTuple):
    """The part of the starts that does not depend on the data; a row for each start."""

    theta: Array  # Everything but the data's levels and least-squares slopes.
    keep: Array  # How much of the least-squares autoregression to keep.
    shares: Array  # The quantile at which each regime's level lies.
    spread: Array  # Scales the distance between the levels.
    extra_ar: Array


@functools.lru_cache(maxsize=16)
def _recipes(structure: s.Structure, switches: tuple[bool, ...], seed: int, count: int) -> _Recipes:
    """Draw starts from three kinds of maximum in turn, after one plain guess.

    Regimes may be long spells that explain the persistence of the series, quick alternation on
    top of a stronger autoregression, or rare outliers.
    """
    m, p = structure.n_regimes, len(structure.lags)
    level, ar, covariates, variance = switches
    theta, draws = (
        np.zeros((count, structure.size)),
        np.random.default_rng(seed).random((count, 2, structure.size)),
    )
    block, u, v = (structure.split(a) for a in (theta, draws[:, 0], draws[:, 1]))
    kind = np.array(_KINDS)[(np.arange(count) - 1) % len(_KINDS)]
    kind[0] = _SPELLS
    spells, quick, rare = ((kind == own)[:, None] for own in (_SPELLS, _QUICK, _RARE))
    regime, ladder = np.arange(m), np.linspace(-1, 1, m) * (m > 1)

    shares = (regime + np.where(quick, 0.2 + 0.6 * u["level"], u["level"])) / m
    shares[0] = (regime + 0.4) / m
    odd = rare & (regime == (np.cumsum(rare)[:, None] % 2) * (m - 1))
    shares = np.where(rare, (shares + 0.5) / 2, shares)
    shares = np.where(odd, np.abs((regime > 0) - 0.06 * u["level"]), shares)
    stay = np.where(quick, 0.03 + 0.62 * u["initial"], 0.99 - 0.35 * u["initial"] ** 2)
    stay = np.where(
        odd, 0.05 + 0.55 * u["initial"], np.where(rare, 0.97 - 0.1 * u["initial"], stay)
    )
    stay[0] = 0.85
    leave = (0.2 + u["transition"]) * (1 - np.eye(m))
    leave[0] = 1 - np.eye(m)
    leave *= ((1 - stay) / np.maximum(leave.sum(axis=-1), 1e-300))[..., None]
    block["transition"][...] = leave + stay[..., None] * np.eye(m)

    block["scale"][...] = np.where(quick, 0.55, 0.7) + 0.2 * v["df"][:, None]
    block["scale"][0] = 0.8 if level and m > 1 else 1.0
    if variance:
        block["scale"][1:] *= np.exp(np.where(odd, 1.0, 1.6 * u["scale"] - 0.8))[1:]
        block["scale"][0] *= np.exp(ladder * (0.1 if level else 0.5))
    for name, size, switching in (
        ("ar", 0.5 / np.sqrt(max(p, 1)), ar),
        ("covariate", 0.7, covariates),
    ):
        if switching:
            block[name][...] = size * (2 * u[name] - 1)
            block[name][0] = 0.0 if level else 0.3 * size * ladder[:, None]
    block["arch"][...] = (0.03 + 0.3 * u["arch"]) / max(structure.n_arch, 1)
    block["df"][...], block["initial"][...] = 8.0, 1 / m

    keep = np.where(spells & level, np.clip(2 * u["df"][:, None] - 0.7, 0, 1), 1.0)
    # If something else switches, some starts leave the regimes to it.
    spread = np.where((ar or covariates or variance) & (v["leverage"] > 0.6), 0.1, 1.0) * (
        level and m > 1
    )
    spread[0] = level and m > 1
    extra_ar = 0.6 * v["ar"][:, 0] - 0.3
    extra_ar[:, :1] = 0.25 + 0.5 * v["ar"][:, 0, :1]
    extra_ar[:, 1:2] -= 0.1
    return _Recipes(
        theta, keep, shares, spread[:, None], extra_ar * (quick & structure.lagged_regimes)
    )


def starting_values(
    structure: s.Structure, problem: Problem, spec: dict[str, Any], count: int
) -> Array:
    """Return ``count`` rows of natural parameters, built around the least-squares fit.

    Levels lie at quantiles of the series, of its residuals, or in between.
    """
    recipes = _recipes(structure, tuple(spec[name] for name in _SWITCHES), spec["seed"], count)
    p, x, theta, keep = (
        len(structure.lags),
        problem.regressors,
        recipes.theta.copy(),
        recipes.keep.copy(),
    )
    block, ar, slopes = structure.split(theta), problem.coef[1 : 1 + p], problem.coef[1 + p :]
    persistence = abs(float(ar.sum()))
    keep[0] = persistence > 0.6 or not spec["switching_level"]
    plain = problem.y - slopes @ x[1 + p :]
    surprises = np.array([plain, plain - ar @ x[1 : 1 + p]])
    means = surprises.sum(axis=1) / len(plain)
    surprises.sort()
    low, high = (
        surprises[:, (recipes.shares * (len(plain) - 1) + 0.5).astype(int)] - means[:, None, None]
    )
    block["level"] += means[0] if structure.mean_form else means[0] + keep * (means[1] - means[0])
    block["level"] += (low + keep * (high - low)) * recipes.spread
    if p and not structure.mean_form and spec["switching_ar"]:
        block["ar"] /= max(1.0, float(np.sqrt(x[1] @ x[1] / len(plain))) / 2)
    block["ar"] += (keep * ar + max(0.0, 1 - persistence**2) * recipes.extra_ar)[:, None]
    block["covariate"] += slopes
    return theta


def inverse_curvature(structure: s.Structure, problem: Problem, slots: Array) -> Array:
    """Guess the inverse Hessian in the free parameters, as if the regimes were observed.

    With it the search is indifferent to collinear lags and to the length of the series.
    """
    m, p, n = structure.n_regimes, len(structure.lags), len(problem.y)
    x, size = problem.regressors, slots.max() + 1
    products = x @ x.T
    if structure.mean_form:
        # A lag enters as a deviation from its level, and a level is offset by its own lags.
        products -= products[0] * products[0, :, None] / n
        products[0, 0] = n
        own = products.diagonal() * max((1 - problem.coef[1 : 1 + p].sum()) ** 2, 0.25)
        lagged, products = products[1 : 1 + p, 1 : 1 + p], np.diag(own)
        products[1 : 1 + p, 1 : 1 + p] = lagged
    information = np.zeros((size + 1, size + 1))  # The last row collects what is fixed.
    block = structure.split(slots)
    for regime in range(m):
        own = np.concatenate(
            [block["level"][regime : regime + 1], block["ar"][regime], block["covariate"][regime]]
        )
        information[own[:, None], own] += products / m
    diagonal = np.full(size + 1, 1.0)
    diagonal[block["scale"]] += 1.5 * n / len(set(block["scale"].tolist()))
    diagonal[block["arch"]] += 0.5 * n
    diagonal[block["leverage"]] += 0.25 * n
    diagonal[block["df"]] += 0.5 * n
    diagonal[block["transition"]] += 1.5 * n / m
    diagonal[block["slope"]] += 0.05 * n / m
    return np.linalg.inv((information + np.diag(diagonal))[:size, :size])
