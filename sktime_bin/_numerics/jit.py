"""The one numba policy.

Kernels release the GIL and may fuse multiply-adds, but never assume NaN away. Nothing is
compiled until first use.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# Helpers allocate nothing, so they need no reference counts, and Python never calls them.
_HELPER: dict[str, Any] = _COMMON | {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile an entry point, cached on disk where a cache folder is writable.

    Arrays are made C-contiguous and writeable on the way in, so there is one signature even
    for the read-only views that memory maps and cluster workers hand over.
    """
    try:
        compiled = njit(cache=True, **_COMMON)(function)
    except RuntimeError:
        compiled = njit(**_COMMON)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*map(_normalise, arguments))
        except SystemError as error:
            # A Ctrl-C that lands while numba boxes several results comes out wrapped.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise (cause if isinstance(cause, KeyboardInterrupt) else error) from None

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(_Function, call)


def _normalise(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags
        if flags.c_contiguous and flags.writeable and flags.aligned:
            return np.asarray(argument)
        return np.array(argument, order="C")
    return argument


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It cannot allocate or be called from Python."""
    return cast(_Function, njit(**_HELPER)(function))


def summing(function: _Function) -> _Function:
    """Compile a helper whose sums may be reordered, which lets them vectorise."""
    return cast(_Function, njit(**_HELPER | {"fastmath": {"contract", "reassoc"}})(function))


def scalar(function: _Function) -> _Function:
    """Compile a small helper that is inlined into the loops that call it."""
    return cast(_Function, njit(forceinline=True, **_HELPER)(function))


def merged(function: _Function) -> _Function:
    """Mark a helper that numba pastes into its callers.

    Each level of calls optimises everything below it again, so pasting the middle levels saves
    compile time.
    """
    return cast(_Function, njit(inline="always", **_HELPER)(function))


def _marker(*attributes: str) -> Callable[[], None]:
    """Return a no-op whose call gives the enclosing compiled function these LLVM attributes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return cast(Callable[[], None], intrinsic(lambda typing: (types.none(), generate)))


# Called first in a function, to save compile time: keep one copy of a vector loop instead of one
# for each caller; or neither vectorise nor unroll a function whose loops are short.
one_copy = _marker("noinline")
short_loops = _marker("noinline", "optsize")
