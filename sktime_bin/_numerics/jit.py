"""The one numba policy.

Kernels release the GIL and may fuse multiply-adds, but never assume NaN away. Nothing is
compiled until first use. With ``NUMBA_DISABLE_JIT=1`` everything runs as plain Python.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types
from numba.extending import intrinsic

from . import interpreted, notice

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# Helpers allocate nothing, so they need no reference counts, and Python never calls them.
_HELPER: dict[str, Any] = _COMMON | {"no_cpython_wrapper": True, "_nrt": False}
# numba wraps a pending exception once for each array that a kernel returns.
_MOST_WRAPPINGS = 100


def kernel(function: _Function) -> _Function:
    """Compile an entry point, cached on disk where a cache folder is writable.

    Arrays, also those inside tuples, are made C-contiguous and writeable on the way in, so there
    is one signature even for the read-only views that memory maps and cluster workers hand over.
    That takes a copy, so an array that the kernel fills must be both already.
    """
    why_uncached = None
    if config.DISABLE_JIT:
        compiled: Any = interpreted.entry_point(function)
    else:
        compiled = njit(**_COMMON)(function)
        why_uncached = _attach_cache(compiled, function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if why_uncached is not None:
            notice.announce(why_uncached)
        try:
            return compiled(*map(_normalise, arguments))
        except SystemError as error:
            # A Ctrl-C that lands while numba boxes several results comes out wrapped.
            cause: BaseException | None = error
            for _ in range(_MOST_WRAPPINGS):
                if isinstance(cause, SystemError):
                    cause = cause.__cause__
            raise (cause if isinstance(cause, KeyboardInterrupt) else error) from None

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(_Function, call)


def _attach_cache(compiled: Any, function: Callable[..., Any]) -> str | None:
    """Give a kernel its disk cache, or say why it has none."""
    try:
        from .cache import KernelCache

        if not hasattr(compiled, "_cache"):
            return notice.OTHER_NUMBA
        compiled._cache = KernelCache(function)
    except (ImportError, AttributeError, TypeError):
        return notice.OTHER_NUMBA
    except (RuntimeError, OSError):
        return notice.NO_SOURCE
    return None


def _normalise(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags
        if flags.c_contiguous and flags.writeable and flags.aligned:
            return np.asarray(argument)
        return np.array(argument, order="C")
    if isinstance(argument, tuple):
        # This keeps the class of a named tuple, which is part of the signature.
        return tuple.__new__(type(argument), map(_normalise, argument))
    return argument


def _compile(function: _Function, **options: Any) -> _Function:
    if config.DISABLE_JIT:
        return cast(_Function, interpreted.with_ieee_math(function))
    return cast(_Function, njit(**_HELPER | options)(function))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It cannot allocate or be called from Python."""
    return _compile(function)


def summing(function: _Function) -> _Function:
    """Compile a helper whose sums may be reordered, which lets them vectorise."""
    return _compile(function, fastmath={"contract", "reassoc"})


def scalar(function: _Function) -> _Function:
    """Compile a small helper that is inlined into the loops that call it."""
    return _compile(function, forceinline=True)


def merged(function: _Function) -> _Function:
    """Mark a helper that numba pastes into its callers.

    Each level of calls optimises everything below it again, so pasting the middle levels saves
    compile time.
    """
    return _compile(function, inline="always")


def _marker(*attributes: str) -> Callable[[], None]:
    """Return a no-op whose call gives the enclosing compiled function these LLVM attributes."""
    if config.DISABLE_JIT:
        return lambda: None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return cast(Callable[[], None], intrinsic(lambda typing: (types.none(), generate)))


# Called first in a function, to save compile time: keep one copy of a vector loop instead of one
# for each caller; or neither vectorise nor unroll a function whose loops are short.
one_copy = _marker("noinline")
short_loops = _marker("noinline", "optsize")
