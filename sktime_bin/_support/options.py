"""Checks of scalar options, with errors that name the option and what it accepts."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .limits import LONGEST_LAG, MOST, MOST_ITERATIONS
from .typing import Array
from .warn import warn


def warn_no_effect(option: str, reason: str) -> None:
    """Say that an option, written as in a call such as ``"forgetting=5"``, changes no result."""
    warn(f"{option} has no effect: {reason.removesuffix('.')}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``; otherwise suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return str(value)
    near = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise ValueError(f"{name} must be one of {list(choices)}, got {value!r}.{hint}")


def check_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int within bounds. ``maximum`` defaults to the limit for ``name``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    maximum = MOST.get(name) if maximum is None else maximum
    if maximum is not None and int(value) > maximum:
        raise ValueError(f"{name}={int(value):,} is past the limit of {maximum:,}.")
    return int(value)


def check_max_iter(value: Any) -> int:
    """Return ``max_iter``, cut to a count that no optimiser needs and no kernel overflows on."""
    return min(check_integer("max_iter", value, 1), MOST_ITERATIONS)


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, allow_low: bool = False
) -> float:
    """Return ``value`` as a float between ``low`` and ``high``, both excluded by default."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (allow_low and number == low):
            return number
    interval = f"{'[' if allow_low else '('}{low:g}, {high:g})"
    raise ValueError(f"{name} must be a number in {interval}, got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool; text such as ``"False"`` is refused."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_lags(name: str, value: Any) -> tuple[int, ...]:
    """Expand ``p`` to lags 1 to ``p``; keep a list of lags in the order given."""
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        if len(value[: LONGEST_LAG + 1]) > LONGEST_LAG:
            raise ValueError(f"{name} names more lags than the limit of {LONGEST_LAG:,}.")
        lags = tuple(check_integer(f"Each of {name}", lag, 1, LONGEST_LAG) for lag in value)
        if len(set(lags)) < len(lags):
            raise ValueError(f"{name} names a lag twice: {value!r}.")
        return lags
    return tuple(range(1, check_integer(name, value, 0, LONGEST_LAG) + 1))


def check_half_lives(value: Any) -> tuple[float, ...]:
    """Return one half-life or several, in periods, in the order given. Infinity is a plain mean."""
    given = [] if value is None else np.ravel(np.asarray(value, dtype=object)).tolist()
    half_lives = tuple(
        math.inf if item == math.inf else check_number("Each of half_lives", item, 0)
        for item in given
    )
    if len(set(half_lives)) < len(half_lives):
        raise ValueError(f"half_lives names a half-life twice: {value!r}.")
    return half_lives


def check_missing_lags(value: Any) -> str:
    """Return what a fit does with a row whose lag is missing."""
    return check_choice("missing_lags", value, ("drop", "fill"))


def check_quantiles(quantiles: Any, name: str = "quantiles") -> Array:
    """Return probabilities strictly between 0 and 1 as a 1-D array."""
    levels = [check_number(f"Each of {name}", q, 0, 1) for q in np.ravel(quantiles).tolist()]
    if not levels:
        raise ValueError("quantiles is empty: give at least one probability.")
    return np.array(levels)


def check_levels(name: str, levels: Any) -> tuple[float, ...]:
    """Return the distinct ones among such probabilities, of which there may be none."""
    if levels is None or not np.size(levels):
        return ()
    return tuple(dict.fromkeys(check_quantiles(levels, name).tolist()))


def check_parameter(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return a value given to ``from_params`` as a finite array broadcast to ``shape``."""
    array = np.asarray(value, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}.")
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}.") from None


def check_slopes(name: str, value: Any, lead: tuple[int, ...]) -> Array:
    """Return slopes as ``(*lead, count)``. For a single slope the last axis may be left out."""
    if value is None:
        return np.zeros((*lead, 0))
    array = np.asarray(value, dtype=float)
    if array.ndim == 0 or array.shape == lead:
        array = array[..., None]
    return check_parameter(name, array, (*lead, array.shape[-1]))


def lags_for(name: str, options: dict[str, Any], count: int) -> tuple[int, ...]:
    """Default the option ``name`` to ``count`` lags, and check that it names that many."""
    lags = check_lags(name, options.setdefault(name, count))
    if len(lags) != count:
        raise ValueError(
            f"{name}={options[name]!r} names {len(lags)} lags, but the values have {count}."
        )
    return lags


def seed_from(random_state: Any) -> int:
    """Reduce any scikit-learn or NumPy ``random_state`` to one integer seed."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return check_integer("random_state", random_state, 0)
