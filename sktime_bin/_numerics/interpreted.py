"""What kernels need to run as plain Python, under ``NUMBA_DISABLE_JIT=1``."""

import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._support.typing import Array

# Where compiled code returns NaN or infinity, Python's math module raises. NumPy's does not.
_NON_RAISING = ("exp", "expm1", "log", "log1p", "log2", "sqrt")
_IEEE_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _NON_RAISING})


def with_ieee_math(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give the function's module a ``math`` that behaves as it does when compiled."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _IEEE_MATH
    return function


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a kernel in which overflow and division by zero pass silently, as when compiled."""

    @functools.wraps(with_ieee_math(function))
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(a) if type(a) is float else a for a in arguments))

    return call


class Pointer:
    """A place in an array. Unlike the compiled pointer, it refuses to leave that array."""

    __slots__ = ("memory", "start")

    def __init__(self, memory: Array, start: int) -> None:
        self.memory = memory
        self.start = start

    def __getitem__(self, index: int) -> Any:
        return self.memory[self._place(index)]

    def __setitem__(self, index: int, value: Any) -> None:
        self.memory[self._place(index)] = value

    def _place(self, index: int) -> int:
        place = self.start + int(index)
        if place < 0:
            raise IndexError(f"index {place} is before the start of the array")
        return place


def tail(vector: Array | Pointer, start: int) -> Pointer:
    if isinstance(vector, Pointer):
        return Pointer(vector.memory, vector.start + int(start))
    return Pointer(vector.reshape(-1), int(start))


def row(table: Array, index: int, start: int) -> Pointer:
    return tail(table, index * table.shape[1] + start)
