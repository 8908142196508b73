"""The unconstrained parameters that the optimiser moves.

Every bounded parameter reaches its bound at a finite, ordinary stationary point, so a maximum on a
boundary is found as quickly as any other, where a logarithm would drift for ever:

    scale   floor · cosh(x)
    ARCH    x², for rises and for falls separately if there is leverage
    df      1 / df between its limits by a squared sine

``slots`` gives each natural parameter's free parameter, or -1 if it is fixed. A parameter that
does not switch has the same free one in every regime.
"""

import functools
import math

import numpy as np

from ..._numerics.jit import helper, short_loops
from ..._support.typing import Array
from ..student import df_at, df_slope, starting_angles
from .structure import Data, Structure

_LARGEST_SCALE = 30.0  # In free units. It stops the scale of an empty regime from overflowing.
# A bound is a stationary point whether or not it is a maximum, so starts are kept off it.
_LEAST_FLOORS, _LEAST_ARCH = 1.5, 2e-3


@functools.lru_cache(maxsize=64)
def free_slots(structure: Structure, kept: tuple[bool, ...]) -> Array:
    """Give each natural parameter its free parameter, or -1. Do not change the result."""
    slots = np.arange(structure.vector.size)
    block = structure.vector.split(slots)
    for name, switching in (
        ("level", structure.switching_level),
        ("ar", structure.switching_ar),
        ("covariate", structure.switching_covariates),
        ("scale", structure.switching_variance),
    ):
        if not switching:
            block[name][1:] = block[name][0]
    block["covariate"][:, ~np.array(kept, dtype=bool)] = -1
    if not structure.leverage:
        block["leverage"][...] = -1
    if not structure.student:
        block["df"][...] = -1
    slots[slots >= 0] = np.unique(slots[slots >= 0], return_inverse=True)[1]
    return slots


@helper
def expand(data: Data, free: Array, theta: Array) -> None:
    short_loops()
    tree = data.tree
    for i in range(len(data.slots)):
        slot = data.slots[i]
        x = free[slot] if slot >= 0 else 0.0
        if tree.scale <= i < tree.arch:
            x = data.floor * math.cosh(min(abs(x), _LARGEST_SCALE))
        elif tree.arch <= i <= tree.leverage:
            x = x * x - (theta[tree.arch] if i == tree.leverage and slot >= 0 else 0.0)
        elif i == tree.df:
            x = df_at(x)
        theta[i] = x


@helper
def contract(data: Data, free: Array, theta: Array, gradient: Array, by_free: Array) -> None:
    short_loops()
    tree = data.tree
    if data.slots[tree.leverage] >= 0:
        gradient[tree.arch] -= gradient[tree.leverage]
    for i in range(len(data.slots)):
        slot = data.slots[i]
        if slot < 0:
            continue
        x = free[slot]
        slope = 1.0
        if tree.scale <= i < tree.arch:
            slope = data.floor * math.sinh(x) if abs(x) < _LARGEST_SCALE else 0.0
        elif tree.arch <= i <= tree.leverage:
            slope = 2.0 * x
        elif i == tree.df:
            slope = df_slope(theta[i], x)
        by_free[slot] += slope * gradient[i]


def to_free(structure: Structure, slots: Array, floor: float, own: Array) -> Array:
    """Return starting points for rows of natural parameters."""
    x = own.copy()
    block = structure.vector.split(x)
    block["scale"][...] = np.arccosh(np.maximum(block["scale"] / floor, _LEAST_FLOORS))
    if structure.n_arch:
        fall = block["arch"][:, 0] + block["leverage"]
        block["arch"][...] = np.sqrt(np.maximum(block["arch"], _LEAST_ARCH))
        block["leverage"][...] = np.sqrt(np.maximum(fall, _LEAST_ARCH))
    if structure.student:
        block["df"][...] = starting_angles(block["df"])
    free = np.empty((len(own), slots.max() + 1))
    is_free = slots >= 0
    free[:, slots[is_free]] = x[:, is_free]
    return free
